// The plots. Those over time follow the slider, and add a line for the selected node.

const BINS = run.series.delayMs.map((_, bin) => bin);
const perBin = (name, combine) => BINS.map((bin) => combine(Object.values(run.series.nodes).map((node) => node[name][bin])));
const WHOLE_RUN = { start: 0, width: Math.max(run.end, 1) / BINS.length };
const motes = run.nodes.filter((node) => !node.root);

const ENOUGH_PACKETS = 20;

// Where packets are few, neighbouring bins are pooled, or the line would only jump between extremes.
function ratios(parts, wholes, scale) {
  const first = wholes.findIndex(Boolean), last = wholes.findLastIndex(Boolean);
  const reach = Math.min(10, Math.floor((ENOUGH_PACKETS / 2) * (last - first + 1) / (sum(wholes) || 1)));
  return BINS.map((bin) => {
    const [part, whole] = [parts, wholes].map((values) => sum(values.slice(Math.max(0, bin - reach), bin + reach + 1)));
    return whole && bin >= first && bin <= last ? (scale * part) / whole : null;
  });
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
  queue: perBin("queue", (lengths) => sum(lengths) / Math.max(1, motes.length)),
  cells: motes.map(({ id }) => txCells(id)),
};

// Returns the functions that move each plot's cursor.
function drawPlots() {
  const own = run.series.nodes[view.node];
  const selected = (values) => (own ? [[`node ${view.node}`, colour(1), values()]] : []);
  const cells = (combine) => BINS.map((bin) => combine(totals.cells.map((counts) => counts[bin])));
  drawHistogram();
  drawLosses();
  drawEnergy();
  byId("plot-frames").replaceChildren(barList(Object.entries(run.frames), colour(0)));
  return [
    timeChart(byId("plot-delivery"), run.series, [
      ["all packets, by when made", colour(0), ratios(totals.delivered, totals.generated, 100)],
      ...selected(() => ratios(own.delivered, own.generated, 100)),
    ], { yMax: 100 }),
    timeChart(byId("plot-queues"), run.series, [
      ["longest", colour(3), totals.longest], ["mean peak", colour(0), totals.queue], ...selected(() => own.queue),
    ], { yMax: Math.min(run.queue, 8), wholeY: true }),
    timeChart(byId("plot-cells"), WHOLE_RUN, [
      ["most", colour(3), cells(largest)],
      ["mean", colour(0), cells((counts) => sum(counts) / Math.max(1, motes.length))],
      ...selected(() => txCells(view.node)),
    ], { wholeY: true }),
    timeChart(byId("plot-delays"), run.series, [["all packets, by when made", colour(0), ratios(run.series.delayMs, totals.delivered, 1)]]),
  ];
}

function drawHistogram() {
  const box = byId("plot-histogram"), { width, counts } = run.delay;
  if (run.delay.mean === null) return box.replaceChildren(empty("No packet was delivered."));
  columnChart(box, counts.map((value, index) => {
    const last = index === counts.length - 1, from = brief(index * width);
    const range = last ? `over ${from}` : `${from} to ${brief((index + 1) * width)}`;
    return { value, tone: last ? colour(3) : colour(0), title: `${range} ms: ${plural(value, "packet")}` };
  }), { step: width, wholeY: true });
  box.append(html("div", { class: "legend" }, legendItems([
    ...["p50", "p95", "p99", "max"].map((key) => [`${key} ${number(run.delay[key])}`]),
    ...(counts.at(-1) ? [["all slower", colour(3)]] : []),
  ])));
}

function drawLosses() {
  const reasons = Object.entries(run.dropped).map(([reason, count]) => [reason.replaceAll("_", " "), count]);
  byId("plot-losses").replaceChildren(...(run.causes.length
    ? [barList(run.causes, BAD), html("h3", {}, "By the reason for the drop"), barList(reasons, IDLE)]
    : [empty("No packet was lost.")]));
}

function drawEnergy() {
  const box = byId("plot-energy");
  const measured = motes.filter((node) => node.duty_cycle_pct !== null).sort((a, b) => b.duty_cycle_pct - a.duty_cycle_pct);
  if (!measured.length) return box.replaceChildren(empty("Radio time was not measured."));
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
