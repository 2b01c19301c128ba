// The plots of delay.

import { action, classes, duration, empty, linkName, svg } from "./draw.js";

const HEIGHT = 180, BOTTOM = HEIGHT - 22, TOP = 8, LEFT = 56, RIGHT = 26;
const RANKED = 8;
const NONE = "Delay needs timestamps in the trace.";

const scale = ([low, high], [from, to]) => value =>
  from + ((to - from) * (value - low)) / (high - low || 1);

/** Round values that reach from zero to all of `values`. */
function ticks(values) {
  const [low, high] = [Math.min(0, ...values), Math.max(4, ...values)];
  const rough = (high - low) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

/** A curve of [x, value] over an area up to [x, , top], with `labels` of [x, text] below. */
function plot(width, title, points, labels) {
  const levels = ticks(points.flatMap(point => point.slice(1)));
  const x = scale([labels[0][0], labels.at(-1)[0]], [LEFT, width - RIGHT]);
  const y = scale([levels[0], levels.at(-1)], [BOTTOM, TOP]);
  const line = value => points.map(point => `${x(point[0])} ${y(value(point))}`).join("L");
  const floor = `L${x(points.at(-1)[0])} ${y(0)}L${x(points[0][0])} ${y(0)}z`;
  return svg("svg", { width, height: HEIGHT, role: "img", "aria-label": title },
    levels.flatMap(level => [
      svg("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(level), y2: y(level) }),
      svg("text", { x: LEFT - 8, y: y(level) + 4, "text-anchor": "end" }, level ? duration(level) : "0"),
    ]),
    labels.map(([at, text]) => svg("text", { x: x(at), y: HEIGHT - 4, "text-anchor": "middle" }, text)),
    svg("path", { class: "area", d: `M${line(point => point.at(-1))}${floor}` }),
    svg("path", { class: "curve", d: `M${line(point => point[1])}h0` }));
}

export function series(width, points) {
  if (!points?.length) return empty(NONE);
  const [start, end] = [points[0][0], points.at(-1)[0]];
  const label = share => {
    const time = start + share * (end - start), clock = new Date(time).toTimeString().slice(0, 8);
    return [time, end - start < 4000 && share ? `+${duration((time - start) * 1e6)}` : clock];
  };
  return plot(width, "Delay over time", points, (end > start ? [0, 1 / 3, 2 / 3, 1] : [0]).map(label));
}

export function quantiles(width, points) {
  if (!points?.length) return empty(points ? "Every delay is negative: the clocks disagree." : NONE);
  const nines = share => -Math.log10(1 - share);
  const labels = [[0, "min"], [0.5, "p50"], [0.9, "p90"], [0.99, "p99"], [0.999, "p99.9"]];
  const place = ([share, value]) => [nines(share), value];
  return plot(width, "Delay by percentile", points.map(place), labels.map(place));
}

/** The first of `links`, on a logarithmic scale. */
export function ranking(width, links, chosen, choose) {
  links = links.filter(link => link.delay_ns?.p50 != null).slice(0, RANKED);
  if (!links.length) return empty(NONE);
  const log = nanos => Math.log10(Math.max(nanos, 1));
  const low = Math.floor(log(Math.min(...links.map(link => link.delay_ns.p50))));
  const high = Math.max(low + 1, Math.ceil(log(Math.max(...links.map(link => link.delay_ns.p99)))));
  const left = 20 + 6.5 * Math.max(...links.map(link => linkName(link).length));
  const x = scale([low, high], [left, width - 70]), row = BOTTOM / RANKED;
  const powers = Array.from({ length: high - low + 1 }, (_, n) => low + n)
    .filter((_, n) => n % Math.ceil((high - low) / 4) === 0);
  return svg("svg", { width, height: HEIGHT, role: "group", "aria-label": "The slowest links" },
    powers.flatMap(power => [
      svg("line", { class: "grid", x1: x(power), x2: x(power), y1: 0, y2: BOTTOM }),
      svg("text", { x: x(power), y: HEIGHT - 4, "text-anchor": "middle" }, duration(10 ** power)),
    ]),
    links.map((link, place) => {
      const y = row * (place + 0.5), { p50, p99 } = link.delay_ns;
      const kind = { rank: true, chosen: link === chosen, slow: link.isSlow, skew: link.skew_suspected };
      return svg("g", { class: classes(kind), ...action(() => choose(link)) },
        svg("rect", { y: y - row / 2, width, height: row, rx: 4 }),
        svg("text", { x: 6, y: y + 4 }, linkName(link)),
        svg("line", { x1: x(log(p50)), x2: x(log(p99)), y1: y, y2: y }),
        svg("circle", { cx: x(log(p50)), cy: y, r: 4 }),
        svg("text", { x: width - 6, y: y + 4, "text-anchor": "end" }, duration(p50)));
    }));
}
