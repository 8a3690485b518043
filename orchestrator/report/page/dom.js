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

// Sets only the attributes that differ, which keeps a large map quick. Null removes one.
function update(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null) element.removeAttribute(name);
    else if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const FORMATS = [0, 1, 2, 3].map((digits) =>
  new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
const number = (value, digits = 0) => (value == null ? "–" : FORMATS[digits].format(value));
const seconds = (time) => `${number(time, 1)} s`;
const brief = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 3 });
const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const mean = (values) => sum(values) / Math.max(1, values.length);
const largest = (values, floor = 0) => values.reduce((most, value) => Math.max(most, value ?? most), floor);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
// The item for which `cost` is least; none if it is infinite for all.
const leastBy = (items, cost) =>
  items.reduce((best, item) => (cost(item) < best.cost ? { item, cost: cost(item) } : best), { cost: Infinity }).item;
const colour = (index) => `var(--c${index % 8})`;
const [GOOD, WARN, BAD, IDLE, JAM] = ["good", "warn", "bad", "idle", "jam"].map((name) => `var(--${name})`);

const legendItems = (items) => items.map(([label, tone, style]) =>
  html("span", {}, tone && html("i", { class: style, style: `--tone:${tone}` }), label));
const empty = (text) => html("p", { class: "empty" }, text);
const widthOf = (box) => Math.max(box.clientWidth, 200);
