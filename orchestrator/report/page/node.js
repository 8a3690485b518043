// The selected node: its story, and its decisions in GT-TSCH's game.

const TERMS = {
  t: "Time", asked: "Asked", cells: "Had", l_min: "Needed", added: "Added by the game", l_rx: "Offered", l: "Best", r: "R", etx: "ETX", q: "Q",
  q_max: "Q_max", alpha: "α", beta: "β", gamma: "γ", paused: "Paused",
};

const section = (heading, lines) => [html("h3", {}, heading), html("ul", {}, lines.map((line) => html("li", {}, line)))];

// Draws what does not depend on the time. The story's "State" is of the end, so `drawPresent` has it.
function drawStory() {
  byId("node").hidden = view.node === null;
  if (view.node === null) return;
  byId("node-title").textContent = `Node ${view.node}`;
  const parts = Object.entries(nodes.get(view.node).story).filter(([heading]) => heading !== "State");
  byId("story").replaceChildren(byId("moment"),
    ...parts.map(([heading, lines]) => html("div", {}, section(`${heading}, over the whole run`, lines))));
  drawDecisions();
}

function drawPresent(states) {
  if (view.node === null) return;
  const ended = view.time >= run.end;
  byId("moment").replaceChildren(...(ended
    ? section("At the end", nodes.get(view.node).story.State)
    : section(`At ${seconds(view.time)}`, [tellRoute(states), ...tellHeard(states)])));
  drawGame();
}

function tellRoute(states) {
  const { id, state, parent, root } = states.get(view.node), route = routeOf(id, states), last = states.get(route.at(-1));
  if (state === DEAD) return "It is dead.";
  if (state === ABSENT) return "It has not been added yet.";
  if (nodes.get(id).root) return "It is a root.";
  if (root !== null) return `It is ${plural(route.length - 1, "hop")} from its root: ${route.join(" -> ")}.`;
  if (isUnknown(states.get(id))) return "Its frames show no parent.";
  if (parent === null) return state === SYNCHRONISED ? "It is synchronised, and has no parent." : "It is scanning for a beacon.";
  const why = last.state === DEAD ? `node ${last.id} is dead`
    : last.parent === null ? `node ${last.id} ${nodes.get(last.id).inferred ? "shows" : "has"} no parent` : `node ${last.id} has node ${last.parent} as its parent`;
  return `Its parents lead to no root: ${route.join(" -> ")}, and ${why}.`;
}

function tellHeard(states) {
  const { links, more, sampled } = heardAt(view.node, view.time, states);
  if (!isUp(states.get(view.node))) return [];
  const who = [...new Set(links.map(([, prr]) => prr))].map((prr) => {
    const ids = links.filter((link) => link[1] === prr).map(([id]) => id);
    return `node${ids.length > 1 ? "s" : ""} ${ids.join(", ")} (PRR ${prr}%)`;
  }).join("; ") || "no live node";
  const others = more ? ` Left out: ${plural(more, "more node")} in range.` : "";
  return [`${sampled === null ? "It hears" : `At ${seconds(sampled)} it heard`} ${who}.${others}`];
}

function drawDecisions() {
  const kept = run.games[view.node]?.kept;
  byId("game").hidden = !kept;
  if (!kept) return;
  // Equation 1 alone would have asked for l_min.
  for (const each of kept) each.added = Math.max(0, each.asked - each.l_min);
  const keys = [...new Set([...Object.keys(TERMS), ...Object.keys(kept[0])])].filter((key) => key in kept[0]);
  const shown = (each, key) => key === "t" ? seconds(each.t) : !(key in each) ? "–"
    : key === "paused" ? (each.paused ? "yes" : "no")
    : key === "added" && each.added ? html("strong", {}, `+${each.added}`) : brief(+each[key].toFixed(2));
  byId("decisions").replaceChildren(
    html("thead", {}, html("tr", {}, keys.map((key) => html("th", {}, TERMS[key] ?? key)))),
    html("tbody", {}, kept.map((each) => html("tr", { "data-time": each.t }, keys.map((key) => html("td", {}, shown(each, key)))))));
}

// Shows the last decision before the slider's time.
function drawGame() {
  if (!run.games[view.node]) return;
  const { kept, first, total } = run.games[view.node], table = byId("decisions");
  const index = kept.findLastIndex(({ t }) => t <= horizon(view.time)), game = kept[index];
  const row = table.tBodies[0].rows[index];
  if (!row?.matches(".selected")) markRow(table, row);
  const gap = total > kept.length && index === first - 1 && view.time > game.t ? " Its next decisions are not kept." : "";
  const some = total > kept.length ? ` These are the first and last of ${number(total)} decisions.` : "";
  byId("game-text").textContent = `${game ? tellDecision(game) : `By ${seconds(view.time)} it had made no decision.`}${gap} ` +
    `The game went beyond Equation 1 in ${number(kept.filter(({ added }) => added).length)} of the ` +
    `${plural(kept.length, "decision")} below.${some}`;
  if (game) drawPayoff(game);
  else byId("payoff").replaceChildren();
}

function tellDecision({ t, cells, l_min, l_rx, asked, added }) {
  const why = added ? `, which is ${number(added)} more than Equation 1`
    : asked < l_min ? ", as it had no more free slots to propose"
    : asked > l_rx ? ": it named its need, so that the parent gets more" : "";
  return `At ${seconds(t)} it had ${plural(cells, "data cell")} and needed at least ${number(l_min)} more. ` +
    `Its parent offered ${number(l_rx)}, and it asked for ${number(asked)}${why}.`;
}

function drawPayoff({ alpha, beta, gamma, r, etx, q, q_max, l_min, l_rx, asked }) {
  const payoff = (l) => alpha * r * Math.log(l + 1) - l * (beta * (etx - 1) + gamma * (1 - q / q_max));
  const box = byId("payoff"), xMax = Math.max(l_min, l_rx, asked, 3) + 1;
  const points = Array.from({ length: 81 }, (_, n) => [(n * xMax) / 80, payoff((n * xMax) / 80)]);
  const values = points.map(([, value]) => value);
  if (!values.every(Number.isFinite)) return box.replaceChildren();
  const chart = axes(box, { xMax, yMin: Math.min(...values), yMax: Math.max(...values), wholeX: true });
  const { plot, x, y, top, bottom } = chart;
  if (l_rx >= l_min) {
    plot.prepend(svg("rect", { x: x(l_min) - 3, y: top, width: x(l_rx) - x(l_min) + 6, height: bottom - top, fill: GOOD, opacity: 0.15 }));
  }
  plot.append(trace(chart, points, colour(0)), svg("circle", { cx: x(asked), cy: y(payoff(asked)), r: 5, fill: colour(1) }));
  box.append(html("div", { class: "legend" }, legendItems([
    ["payoff, by the number of cells added", colour(0)], ["asked for", colour(1)],
    ...(l_rx >= l_min ? [["from needed (l_min) to offered (l_rx)", GOOD, "pale"]] : []),
  ])));
}
