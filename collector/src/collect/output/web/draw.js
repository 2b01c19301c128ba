// Elements, numbers and requests. Text only ever enters the page as text.

export const $ = id => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const empty = text => html("p", { class: "empty" }, text);

/** The names whose values are true. */
export const classes = names => Object.keys(names).filter(name => names[name]).join(" ");

/** Attributes that let the mouse and the keyboard choose an element. */
export const action = act => ({
  tabindex: 0,
  onclick: act,
  onkeydown: event => void (event.key === "Enter" && act()),
});

export const table = (headings, rows) =>
  html("table", {},
    html("thead", {}, html("tr", {}, headings.map(text => html("th", {}, text)))),
    html("tbody", {}, rows));

/** Replaces the content of an element, and keeps the keyboard's place in it. */
export function show(id, ...content) {
  const stops = () => [...$(id).querySelectorAll("[tabindex]")];
  const place = stops().indexOf(document.activeElement);
  $(id).replaceChildren(...content.flat());
  stops()[place]?.focus({ preventScroll: true });
}

export function duration(nanos) {
  if (nanos == null) return "–";
  const units = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"]];
  const [size, unit] = units.find(([size]) => Math.abs(nanos) >= size) ?? [1, "ns"];
  return `${Number((nanos / size).toPrecision(3))} ${unit}`;
}

export const count = number =>
  number.toLocaleString("en", number < 1e6 ? {} : { notation: "compact", maximumSignificantDigits: 3 });

export const sum = (rows, key) => rows.reduce((total, row) => total + row[key], 0);

export const linkName = link => `${link.from} → ${"? → ".repeat(link.declining)}${link.to}`;

export async function get(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  const response = await fetch(`api/${path}?${new URLSearchParams(given)}`);
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  // A wide node ID has more bits than a number, so it stays a string.
  return JSON.parse(text, (_, value, context) =>
    Number.isInteger(value) && !Number.isSafeInteger(value) ? (context?.source ?? value) : value);
}
