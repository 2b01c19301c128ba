// The flows that a search found, and one flow's path.

import { action, classes, count, duration, empty, html, table } from "./draw.js";

const cell = (text, tone = "") => html("td", { class: tone }, text);

export function flowTable(flows, chosen, choose) {
  if (!flows.length) return empty("No flow matches.");
  const row = flow =>
    html("tr", { class: classes({ chosen: flow === chosen }), ...action(() => choose(flow)) },
      cell(flow.name),
      cell(count(flow.packets)),
      cell(count(flow.lost), classes({ loss: flow.lost })),
      cell(duration(flow.delay_ns)));
  return table(["Flow", "Packets", "Lost", "Delay"], flows.map(row));
}

/** Each hop with the link that leads to it, as far as that is known. */
function hops(flow, view) {
  let from = null, declining = 0;
  return flow.path.map((id, place) => {
    const link = view.links.find(it => it.from === from && it.to === id && it.declining === declining);
    [from, declining] = id == null ? [from, declining + 1] : [id, 0];
    const node = view.nodes.find(node => node.node_id === id);
    return { id, link, node, delay: flow.link_delays_ns[place] };
  });
}

export function flowPath(flow, view) {
  if (!flow) return empty("Choose a flow.");
  if (!flow.path.length) return empty("No packet of this flow has shown a whole path.");
  const all = hops(flow, view);
  const length = hop => Math.abs(hop.delay ?? hop.link?.delay_ns?.p50 ?? 0);
  const longest = Math.max(1, ...all.map(length));
  // A link leads past nodes that declined, and none past a gap.
  const why = place => (all.slice(place).find(hop => hop.id != null)?.link ? "declined" : "gap");
  const row = (hop, place) => {
    const { id, link, node, delay } = hop;
    const tone = classes({ slow: link?.isSlow, skew: delay < 0 }), bar = html("div");
    bar.style.width = `${(100 * length(hop)) / longest}%`;
    return html("tr", { class: classes({ unknown: id == null }) },
      cell(id == null ? why(place) : `${id}`),
      cell(delay == null ? "" : duration(delay), tone),
      cell(length(hop) && bar, `bar ${tone}`),
      ...[link?.delay_ns?.p50, link?.delay_ns?.p99, node?.transit_delay_ns?.p50]
        .map(nanos => cell(nanos == null ? "" : duration(nanos))),
      cell(link?.lost && count(link.lost), "loss"));
  };
  const counts = {
    reordered: flow.reordered,
    duplicates: flow.duplicates,
    "failed proofs of transit": flow.pot_failed,
    "path changes": flow.path_changes,
  };
  const events = Object.entries(counts).filter(([, n]) => n).map(([name, n]) => `${name}: ${count(n)}`);
  const earlier = ({ until, path }) =>
    `Until ${new Date(until).toLocaleString()}: ${path.map(id => id ?? "?").join(" → ")}`;
  return [
    table(["Node", "Last packet", "", "Link p50", "Link p99", "In node", "Link loss"], all.map(row)),
    ...[events.join(" · "), ...flow.earlier_paths.map(earlier)].filter(Boolean).map(text => html("p", {}, text)),
  ];
}
