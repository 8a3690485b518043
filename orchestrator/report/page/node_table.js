// The table of nodes, as they were at the end.

// The key, the heading, its unit, the digits shown, and when a value deserves attention.
const COLUMNS = [
  ["id", "Node"], ["parent", "Parent"], ["hops", "Hops"], ["rank", "Rank"], ["joined_s", "Joined", "s", 1],
  ["generated", "Made", "packets", 0], ["delivered", "Delivered", "packets", 0],
  ["pdr", "Delivery", "%", 1, (value) => value < 99], ["lost", "Lost here", "packets", 0, (value) => value > 0],
  ["delay_ms", "Delay", "ms", 0], ["cells", "Cells"], ["duty_cycle_pct", "Duty cycle", "%", 2],
  ["mean_current_ma", "Current", "mA", 3], ["battery_days", "Battery", "days", 0], ["died_s", "Battery empty", "s", 1, () => true],
].filter(([key]) => (key !== "cells" || withCells.length) && (key !== "died_s" || run.nodes.some((node) => node.died_s)));

function tableRow(node) {
  const values = { ...node, pdr: node.generated ? (100 * node.delivered) / node.generated : null };
  return html("tr", { "data-id": node.id }, COLUMNS.map(([key, , , digits, alarming]) => {
    const value = values[key];
    if (value === null) return html("td", {}, key === "parent" && node.root ? "root" : "–");
    return html("td", { "data-value": value, class: alarming?.(value) ? "bad" : null },
      digits === undefined ? value : number(value, digits));
  }));
}

function drawTable() {
  byId("nodes").append(
    html("thead", {}, html("tr", {}, COLUMNS.map(([, heading, unit]) =>
      html("th", {}, html("button", {}, heading, html("small", {}, unit)))))),
    html("tbody", {}, run.nodes.map(tableRow)));
  makeSortable(byId("nodes"));
  makeChoosable(byId("nodes"), (row) => select(Number(row.dataset.id)));
}
