// The plots. Those over time follow the slider, and add a line for the selected node.

const BINS = run.series.delayMs.map((_, bin) => bin);
const perBin = (name, combine, among = run.nodes) => BINS.map((bin) => combine(among.map(({ id }) => run.series.nodes[id][name][bin])));
const WHOLE_RUN = { start: 0, width: Math.max(run.end, 1) / BINS.length };
const motesOf = (among) => among.filter((node) => !node.root);

const ENOUGH_PACKETS = 20;
const NO_PACKETS = `No packet was ${run.nodes.some((node) => node.inferred) ? "seen" : "made"}.`;

// The bins in which a fault comes, or jamming starts or stops.
const BREAKS = [...new Set([...run.faults.map(({ t }) => t), ...JAMMED.flat()].map(binAt))].sort((a, b) => a - b);

// A line of ratios, as [label, tone, values]. Where packets are few, neighbouring bins are pooled, or it would only
// jump between extremes. No pool spans a break, or a loss would show before its cause.
function ratioLine(label, tone, parts, wholes, scale) {
  const first = wholes.findIndex(Boolean), last = wholes.findLastIndex(Boolean);
  const reach = Math.min(10, Math.floor((ENOUGH_PACKETS / 2) * (last - first + 1) / (sum(wholes) || 1)));
  const values = BINS.map((bin) => {
    const from = Math.max(0, bin - reach, BREAKS.findLast((each) => each <= bin) ?? 0);
    const to = Math.min(bin + reach + 1, BREAKS.find((each) => each > bin) ?? Infinity);
    const [part, whole] = [parts, wholes].map((each) => sum(each.slice(from, to)));
    return whole && bin >= first && bin <= last ? (scale * part) / whole : null;
  });
  const pooled = reach && first >= 0 ? `, over ${brief(+((2 * reach + 1) * run.series.width).toPrecision(2))} s` : "";
  return [label + pooled, tone, values];
}

function txCells(id) {
  const counts = BINS.map(() => 0);
  for (const name of cellTracks(id)) {
    const track = run.tracks[id][name];
    track.forEach(([time, packed], index) => {
      const count = unpack(packed).filter((cell) => cell.tx && cell.neighbour !== null).length;
      const [from, to] = [time, track[index + 1]?.[0] ?? Infinity].map((each) => Math.floor(each / WHOLE_RUN.width));
      for (let bin = from; bin < Math.min(to, counts.length); bin++) counts[bin] += count;
    });
  }
  return counts;
}

const totals = {
  generated: perBin("generated", sum),
  delivered: perBin("delivered", sum),
  longest: perBin("queue", largest),
  queue: perBin("queue", mean, motesOf(withQueues)),
  cells: motesOf(withCells).map(({ id }) => txCells(id)),
};

const REPLIES = sum(totals.delivered) > sum(run.series.timed);

// Takes out what no node logs, and says which nodes the rest leaves out.
function hideUnlogged() {
  for (const [id, among] of [["schedule", withCells], ["plot-cells", withCells], ["plot-queues", withQueues]]) {
    byId(id).closest("section").hidden = !among.length;
  }
  const notes = [["cells", withCells], ["queues", withQueues]].filter(([, among]) => among.length < nodes.size).map(([what, among]) =>
    (among.length ? `The ${what} shown are those of ${number(among.length)} of the ${number(nodes.size)} nodes: the others log none.` : `No node logs its ${what}, so none are shown.`));
  byId("unlogged").hidden = !notes.length;
  byId("unlogged").textContent = withCells.length + withQueues.length ? notes.join(" ") : "The page has no schedule or queue lengths, as no node logs any.";
}

// Returns the functions that move each plot's cursor.
function drawPlots() {
  const own = run.series.nodes[view.node];
  const selected = (values, among) => (among.includes(nodes.get(view.node)) ? [[`node ${view.node}`, colour(1), values()]] : []);
  const cells = (combine) => BINS.map((bin) => combine(totals.cells.map((counts) => counts[bin])));
  drawHistogram();
  drawLosses();
  drawEnergy();
  byId("plot-frames").replaceChildren(barList(Object.entries(run.frames), colour(0)));
  return [
    !sum(totals.generated) ? noChart("plot-delivery", NO_PACKETS) : timeChart(byId("plot-delivery"), run.series, [
      ratioLine("all packets by when made", colour(0), totals.delivered, totals.generated, 100),
      ...(own ? [ratioLine(`node ${view.node}`, colour(1), own.delivered, own.generated, 100)] : []),
    ], { yMax: 100 }),
    timeChart(byId("plot-queues"), run.series, [
      ["longest", colour(3), totals.longest], ["mean peak", colour(0), totals.queue], ...selected(() => own.queue, withQueues),
    ], { yMax: Math.min(run.queue, 8), wholeY: true }),
    timeChart(byId("plot-cells"), WHOLE_RUN, [
      ["most", colour(3), cells(largest)],
      ["mean", colour(0), cells(mean)],
      ...selected(() => txCells(view.node), withCells),
    ], { wholeY: true }),
    !sum(run.series.timed) ? noChart("plot-delays", "No packet was delivered.") : timeChart(byId("plot-delays"), run.series, [
      ratioLine(`all ${REPLIES ? "but replies" : "packets"} by when made`, colour(0), run.series.delayMs, run.series.timed, 1),
    ]),
  ].filter(Boolean);
}

const noChart = (id, why) => byId(id).replaceChildren(empty(why));

function drawHistogram() {
  const box = byId("plot-histogram"), { width, counts } = run.delay;
  if (run.delay.mean === null) return noChart(box.id, "No packet was delivered.");
  columnChart(box, counts.map((value, index) => {
    const last = index === counts.length - 1, from = brief(index * width);
    const range = last ? `over ${from}` : `${from} to ${brief((index + 1) * width)}`;
    return { value, tone: last ? colour(3) : colour(0), title: `${range} ms: ${plural(value, "packet")}` };
  }), { step: width, wholeY: true });
  box.append(html("div", { class: "legend" }, legendItems([
    ...["p50", "p95", "p99", "max"].map((key) => [`${key} ${number(run.delay[key])}`]),
    ...(counts.at(-1) ? [["all slower", colour(3)]] : []),
    ...(REPLIES ? [["Replies are left out."]] : []),
  ])));
}

function drawLosses() {
  const reasons = Object.entries(run.dropped).map(([reason, count]) => [reason.replaceAll("_", " "), count]);
  byId("plot-losses").replaceChildren(...(reasons.length
    ? [barList(run.causes, BAD), html("h3", {}, "By the reason for the drop"), barList(reasons, IDLE)]
    : [empty(sum(totals.generated) ? "No packet was lost." : NO_PACKETS)]));
}

function drawEnergy() {
  const box = byId("plot-energy");
  const measured = motesOf(run.nodes).filter((node) => node.duty_cycle_pct !== null).sort((a, b) => b.duty_cycle_pct - a.duty_cycle_pct);
  if (!measured.length) return noChart(box.id, "Radio time was not measured.");
  const { plot, x, bottom } = columnChart(box, measured.map(({ id, duty_cycle_pct, mean_current_ma }) => ({
    value: duty_cycle_pct, tone: id === view.node ? colour(1) : colour(2), click: () => select(id),
    title: `Node ${id}: ${number(duty_cycle_pct, 2)}%, ${number(mean_current_ma, 3)} mA`,
  })), { xTicks: false });
  if (x(1) - x(0) >= 16) {
    plot.append(...measured.map(({ id }, index) => svg("text", { x: x(index + 0.5), y: bottom + 16, "text-anchor": "middle" }, id)));
  }
  const [first] = measured.filter((node) => node.battery_days !== null).sort((a, b) => a.battery_days - b.battery_days);
  if (first) {
    box.append(html("div", { class: "legend" }, `Shortest battery life: ${number(first.battery_days)} days, at node ${first.id}`));
  }
}
