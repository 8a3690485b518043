// Building elements. Text only ever goes in as text nodes, so nothing in a run can become markup.

const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null) element.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child != null && child !== false) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const FORMATS = [0, 1, 2, 3].map((digits) =>
  new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
const number = (value, digits = 0) => (value == null ? "–" : FORMATS[digits].format(value));
const brief = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 3 });
const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values, floor = 0) => values.reduce((most, value) => Math.max(most, value ?? most), floor);
const colour = (index) => `var(--c${index % 8})`;
const [GOOD, WARN, BAD, IDLE] = ["good", "warn", "bad", "idle"].map((name) => `var(--${name})`);

const legendItems = (items) => items.map(([label, tone, style]) =>
  html("span", {}, tone && html("i", { class: style, style: `--tone:${tone}` }), label));
const empty = (text) => html("p", { class: "empty" }, text);
const widthOf = (box) => Math.max(box.clientWidth, 200);
