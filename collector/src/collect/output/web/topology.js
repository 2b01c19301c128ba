// The nodes in columns by their distance from where traffic enters, and the links between them.

import { action, classes, count, duration, empty, html, linkName, sum, svg } from "./draw.js";

const MAX_NODES = 300;
const ROW = 110, RADIUS = 17, MIN_LINK = 72;

/** The nodes of each column, from the top. */
function arrange(nodes, links, paths) {
  const onward = Map.groupBy(links, link => link.from);
  const byId = new Map(nodes.map(node => [node.node_id, node]));
  const starts = [...paths.map(path => path.nodes[0]), ...byId.keys()];
  const columns = [], placed = new Set();
  const isNew = id => byId.has(id) && !placed.has(id) && placed.add(id);
  const reached = new Set(links.map(link => link.to));
  const spread = front => {
    for (let depth = 0; front.length; depth++) {
      (columns[depth] ??= []).push(...front.map(id => byId.get(id)));
      front = front.flatMap(id => (onward.get(id) ?? []).map(link => link.to)).filter(isNew);
    }
  };
  spread(starts.filter(id => !reached.has(id)).filter(isNew));
  // With traffic in both directions, every node is reached from another.
  for (const id of starts) spread([id].filter(isNew));
  // Each node goes near those that feed it, so that few links cross.
  const inward = Map.groupBy(links, link => link.to), heights = new Map();
  for (const column of columns) {
    const height = ({ node_id }) => {
      const known = (inward.get(node_id) ?? []).filter(link => heights.has(link.from));
      return known.reduce((total, link) => total + heights.get(link.from), 0) / (known.length || 1);
    };
    column.sort((a, b) => height(a) - height(b));
    column.forEach((node, row) => heights.set(node.node_id, row - (column.length - 1) / 2));
  }
  return columns;
}

/** A curve from the edge of one node to that of another, which `bend` moves to its left. */
function curve(a, b, bend) {
  const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  const via = {
    x: (a.x + b.x) / 2 + (bend * (b.y - a.y)) / length,
    y: (a.y + b.y) / 2 - (bend * (b.x - a.x)) / length - (a === b ? 60 : 0),
  };
  const edge = (node, gap) => {
    const angle = Math.atan2(via.y - node.y, via.x - node.x);
    const [dx, dy] = [Math.cos(angle), Math.sin(angle)];
    return { x: node.x + (node.half + gap) * dx, y: node.y + (RADIUS + gap) * dy, angle };
  };
  const [start, end] = [edge(a, 2), edge(b, 11)];
  return {
    d: `M${start.x} ${start.y}Q${via.x} ${via.y} ${end.x} ${end.y}`,
    x: (start.x + 2 * via.x + end.x) / 4,
    y: (start.y + 2 * via.y + end.y) / 4,
    end,
  };
}

function drawLink(link, [a, b], { isTwoWay, busiest, isChosen, choose }) {
  const skipped = Math.abs(Math.abs(a.column - b.column) - 1);
  const { d, x, y, end } = curve(a, b, skipped ? 44 + 12 * skipped : isTwoWay ? 26 : 0);
  const isBelow = isTwoWay && b.column < a.column;
  const delay = link.delay_ns, turn = (end.angle * 180) / Math.PI;
  const slope = (Math.atan((b.y - a.y) / (b.x - a.x)) * 180) / Math.PI || 0;
  const label = delay?.p50 == null && delay?.skew ? duration(-delay.skew) : duration(delay?.p50);
  const tones = { slow: link.isSlow, skew: link.skew_suspected, loss: link.lost && !link.isSlow };
  const lost = link.lost > 0 && `${count(link.lost)} lost`;
  // Between two opposite links there is no room, so each has its lines on its outer side.
  const first = [delay && label, isTwoWay ? count(link.packets) : link.declining && "via ?"];
  const second = lost || (!isTwoWay && `${count(link.packets)} pkts`);
  const secondY = !isTwoWay ? 21 : isBelow ? 33 : -25;
  const kind = classes({ link: true, chosen: isChosen, ...tones });
  return svg("g", { class: kind, "data-link": linkName(link), ...action(() => choose(link)) },
    svg("title", {}, `${linkName(link)}: ${count(link.packets)} packets, p99 ${duration(delay?.p99)}`),
    svg("path", { class: "halo", d }),
    svg("path", {
      class: classes({ wire: true, declining: link.declining }),
      d, "stroke-width": 1.2 + (4.3 * link.packets) / busiest,
    }),
    svg("path", {
      class: "head", d: "M-9 0L2 -6.5V6.5z",
      transform: `translate(${end.x} ${end.y}) rotate(${turn})`,
    }),
    svg("g", { transform: `translate(${x} ${y}) rotate(${slope})` },
      svg("text", { y: isBelow ? 20 : -12 }, first.filter(Boolean).join(" · ")),
      second && svg("text", { class: lost ? "loss" : "traffic", y: secondY }, second)));
}

/** Loss that is known only to lie somewhere between two nodes. */
function drawStretch(loss, [a, b]) {
  const { d, x, y } = curve(a, b, -96);
  return svg("g", { class: "stretch loss" },
    svg("path", { d }), svg("text", { x, y: y + 14 }, `${count(loss.packets)} lost`));
}

function drawNode(node, { x, y, half }, { drops, isChosen, search }) {
  const dropped = sum(drops.filter(drop => drop.node_id === node.node_id), "packets");
  const facts = [
    `${count(node.packets)} packets`,
    node.transit_delay_ns && `median transit ${duration(node.transit_delay_ns.p50)}`,
    node.queue_depth_max && `queue up to ${node.queue_depth_max}`,
    node.declined && `declined ${count(node.declined)}`,
    node.congested && `congested ${count(node.congested)}`,
  ];
  const kind = classes({ node: true, chosen: isChosen, drop: dropped, declines: node.declined });
  return svg("g", { class: kind, ...action(() => search(`node:${node.node_id}`)) },
    svg("title", {}, `Node ${node.node_id}: ${facts.filter(Boolean).join(", ")}`),
    svg("rect", { x: x - half, y: y - RADIUS, width: 2 * half, height: 2 * RADIUS, rx: RADIUS }),
    svg("text", { class: "id", x, y: y + 4.5 }, `${node.node_id}`),
    dropped && svg("text", { class: "loss", x, y: y + RADIUS + 18 }, `${count(dropped)} dropped`));
}

export function topology(view, room, path, { choose, search }) {
  if (!view.nodes.length) return empty("No paths yet. They need reports with node IDs.");
  const nodes = view.nodes.length <= MAX_NODES ? view.nodes
    : view.nodes.toSorted((a, b) => b.packets - a.packets).slice(0, MAX_NODES);
  const columns = arrange(nodes, view.links, view.paths);
  const half = Math.max(RADIUS, ...nodes.map(node => 4.3 * `${node.node_id}`.length + 8));
  const margin = half + 26, gaps = Math.max(columns.length - 1, 1);
  const step = Math.min(260, Math.max((room - 2 * margin) / gaps, 2 * half + MIN_LINK));
  const width = Math.max(room, 2 * margin + step * gaps);
  const height = ROW * Math.max(...columns.map(column => column.length)) + 32;
  const places = new Map(columns.flatMap((nodes, column) => nodes.map((node, row) => [node.node_id, {
    x: width / 2 + step * (column - (columns.length - 1) / 2),
    y: height / 2 + ROW * (row - (nodes.length - 1) / 2),
    column, half,
  }])));
  const ends = ({ from, to }) => [places.get(from), places.get(to)];
  const isDrawn = link => ends(link).every(Boolean);
  const pairs = new Set(view.links.map(link => `${link.from} ${link.to}`));
  const named = path.filter(id => id != null);
  const busiest = Math.max(...view.links.map(link => link.packets));
  const stretches = view.losses.filter(loss => loss.links > 1 && isDrawn(loss));
  const picture = svg("svg", { width, height, role: "group", "aria-label": "Nodes and links" },
    stretches.slice(0, 8).map(loss => drawStretch(loss, ends(loss))),
    view.links.filter(isDrawn).map(link => drawLink(link, ends(link), {
      isTwoWay: pairs.has(`${link.to} ${link.from}`),
      isChosen: named.some((id, place) => id === link.from && named[place + 1] === link.to),
      busiest, choose,
    })),
    nodes.map(node => drawNode(node, places.get(node.node_id), {
      drops: view.drops, isChosen: named.includes(node.node_id), search,
    })));
  const note = `The busiest ${MAX_NODES} of ${count(view.nodes.length)} nodes`;
  return nodes === view.nodes ? picture : [html("p", { class: "note" }, note), picture];
}
