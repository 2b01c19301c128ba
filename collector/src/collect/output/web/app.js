// Asks the collector every two seconds, and keeps what the user has chosen.

import { $, classes, count, duration, get, html, linkName, show, sum } from "./draw.js";
import { flowPath, flowTable } from "./flows.js";
import { quantiles, ranking, series } from "./plots.js";
import { topology } from "./topology.js";

const REFRESH_MS = 2000, TYPING_MS = 200;
/** A link is slow if its median is so many times that of a typical link. */
const SLOW = 3;

const state = { summary: null, plots: null, found: { flows: [] }, link: null, flow: null };
const namespaceName = ({ namespace }) => `${namespace ?? "2016 format"}`;
const median = link => link.delay_ns?.p50 ?? -1;

/** The summary's rows of the chosen namespace, with the slowest link first. */
function currentView() {
  const ours = rows => rows.filter(row => namespaceName(row) === $("namespace").value);
  const keys = ["namespaces", "nodes", "links", "paths", "losses", "drops"];
  const view = Object.fromEntries(keys.map(key => [key, ours(state.summary[key])]));
  view.links.sort((a, b) => median(b) - median(a));
  const timed = view.links.map(median).filter(nanos => nanos >= 0);
  const losses = Map.groupBy(view.losses, loss => `${loss.from} ${loss.to} ${loss.links - 1}`);
  for (const link of view.links) {
    link.isSlow = median(link) > SLOW * timed[timed.length >> 1];
    link.lost = sum(losses.get(`${link.from} ${link.to} ${link.declining}`) ?? [], "packets");
  }
  view.link = view.links.find(link => linkName(link) === state.link) ?? view.links[0];
  return view;
}

function tiles({ namespaces: [totals], losses, drops, nodes, paths }) {
  if (!totals) return [];
  const { packets, delay_ns: delay, pot } = totals;
  const dropped = sum(drops, "packets"), unproven = pot.failed + pot.replayed;
  const lost = Math.max(sum(losses, "packets") + dropped, totals.missing);
  const arrived = packets.delivered + packets.observed;
  const share = ((100 * lost) / (arrived + lost || 1)).toFixed(2);
  const tile = (name, value, detail, isBad) =>
    html("div", { class: classes({ tile: true, loss: isBad }) },
      html("h3", {}, name), html("strong", {}, value), html("small", {}, detail));
  return [
    tile("Packets through", count(arrived), `${count(totals.with_gaps)} with gaps in the path`),
    tile("Lost or dropped", count(lost), `${share}%, ${count(dropped)} dropped by nodes`, lost),
    tile("Median path delay", duration(delay?.p50), `p99 ${duration(delay?.p99)}`),
    tile("Reordered", count(totals.reordered), `${count(totals.duplicates)} duplicates`),
    tile("Path changes", count(totals.path_changes),
      `${paths.length}${state.summary.paths.length < 100 ? "" : "+"} paths over ${count(nodes.length)} nodes`),
    ...(pot.passed + unproven
      ? [tile("Failed proofs of transit", count(unproven), `${count(pot.passed)} passed`, unproven)]
      : []),
  ];
}

function draw() {
  if (!state.summary) return;
  const view = currentView(), width = id => $(id).clientWidth;
  const flows = state.found.flows.filter(flow => namespaceName(flow) === $("namespace").value);
  const flow = flows.find(flow => flow.name === state.flow) ?? flows[0];
  const choose = link => {
    state.link = linkName(link);
    attempt(loadPlots);
  };
  const search = words => {
    $("search").value = words;
    attempt(loadFlows);
  };
  show("tiles", tiles(view));
  show("topology", topology(view, width("topology"), flow?.path ?? [], { choose, search }));
  show("findings", state.summary.findings.map(({ kind, text }) =>
    html("li", { class: kind }, html("span", { class: "tag" }, kind), text.replaceAll(" > ", " → "))));
  show("ranking", ranking(width("ranking"), view.links, view.link, choose));
  show("series", series(width("series"), state.plots?.series));
  show("quantiles", quantiles(width("quantiles"), state.plots?.quantiles));
  for (const name of document.querySelectorAll(".link-name")) {
    name.textContent = view.link ? `Link ${linkName(view.link)}` : "Link";
  }
  show("flows", flowTable(flows, flow, chosen => {
    state.flow = chosen.name;
    draw();
  }));
  $("flow-name").textContent = flow?.name ?? "";
  show("flow", flowPath(flow, view));
}

async function loadSummary() {
  const summary = (state.summary = await get("summary"));
  const names = summary.namespaces.map(namespaceName), chosen = $("namespace").value;
  if (`${names}` !== `${[...$("namespace").options].map(option => option.value)}`) {
    show("namespace", names.map(name => new Option(name, name, false, name === chosen)));
  }
  $("namespace-choice").hidden = !names.length;
  const counts = { records: summary.records, "captured frames": summary.frames, exporters: summary.exporters, flows: summary.flows };
  const said = Object.entries(counts).filter(([, n]) => n).map(([name, n]) => `${count(n)} ${name}`);
  $("status").textContent = said.join(" · ") || "Waiting for reports";
  $("status").className = "";
}

async function loadPlots() {
  const { link } = currentView(), asked = state.link;
  const { namespace, from, to, declining } = link ?? {};
  const plots = link?.delay_ns ? await get("link", { namespace, from, to, declining }) : null;
  if (asked === state.link) state.plots = plots;
}

async function loadFlows() {
  const words = $("search").value, namespace = $("namespace").value;
  const scope = /^\d+$/.test(namespace) ? ` namespace:${namespace}` : "";
  const found = await get("flows", { q: words + scope }).catch(error => ({ flows: [], error }));
  // The user has typed on, and a later answer is coming.
  if (words !== $("search").value) return;
  state.found = found;
  const shown = found.matches > found.flows.length ? `${found.flows.length} of ` : "";
  $("matches").textContent = found.error?.message ?? `${shown}${count(found.matches)} found, most loss first`;
  $("matches").classList.toggle("loss", Boolean(found.error));
}

async function attempt(...loads) {
  try {
    for (const load of loads) await load();
  } catch {
    $("status").textContent = "The collector does not answer; this is its last data";
    $("status").className = "loss";
  }
  draw();
}

async function refresh() {
  if (!document.hidden || !state.summary) await attempt(loadSummary, loadPlots, loadFlows);
  setTimeout(refresh, REFRESH_MS);
}

let typing;
$("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(attempt, TYPING_MS, loadFlows);
};
$("namespace").onchange = () => attempt(loadPlots, loadFlows);
window.onresize = draw;
refresh();
