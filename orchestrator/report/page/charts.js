// Axes, lines and bars, drawn at the size of their box.

const MARGIN = { left: 42, right: 12, top: 10, bottom: 22 };

function ticks(low, high, count, whole) {
  const rough = Math.max((high - low) / count, whole ? 1 : 1e-9);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= rough * 0.999);
  const first = Math.floor(low / step), last = Math.ceil(high / step - 1e-9);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

// Replaces the box's content with empty axes. The y axis grows to a round number.
function axes(box, { xMin = 0, xMax, yMin = 0, yMax, unit = "", height = 170, wholeX, wholeY, xTicks = true }) {
  const width = widthOf(box), rows = ticks(yMin, yMax > yMin ? yMax : yMin + 1, 5, wholeY);
  const [low, high] = [rows[0], rows.at(-1)];
  const x = (value) => MARGIN.left + ((value - xMin) / (xMax - xMin || 1)) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => MARGIN.top + ((high - value) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);
  const columns = xTicks ? ticks(xMin, xMax, width / 60, wholeX).filter((value) => value >= xMin && value <= xMax) : [];
  const plot = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": box.closest("section").querySelector("h2").textContent },
    rows.map((value) => [
      svg("line", { class: "rule", x1: x(xMin), x2: x(xMax), y1: y(value), y2: y(value) }),
      svg("text", { x: x(xMin) - 5, y: y(value) + 4, "text-anchor": "end" },
        Math.abs(value) >= 10000 ? `${brief(value / 1000)}k` : brief(value)),
    ]),
    columns.map((value) => svg("text",
      { x: Math.min(x(value), width - 22), y: height - 6, "text-anchor": "middle" }, brief(value) + unit)));
  box.replaceChildren(plot);
  return { plot, x, y, top: y(high), bottom: y(low) };
}

// A null value leaves a gap.
function trace({ x, y }, points, tone) {
  let pen = "M";
  const steps = points.map(([across, value]) => {
    if (value == null) { pen = "M"; return ""; }
    const step = `${pen}${x(across).toFixed(1)} ${y(value).toFixed(1)}${pen === "M" ? "h0" : ""}`;
    pen = "L";
    return step;
  });
  return svg("path", { class: "trace", d: steps.join(""), stroke: tone });
}

// Each of `lines` is [label, tone, a value per bin]. The warm-up and the drain are shaded.
function timeChart(box, { start, width }, lines, options = {}) {
  const yMax = largest(lines.flatMap(([, , values]) => values), options.yMax ?? 0);
  const chart = axes(box, { ...options, xMin: start, xMax: run.end, yMax, unit: " s", wholeX: true });
  const { plot, x, top, bottom } = chart;
  for (const [from, to] of [[start, run.traffic[0]], [run.traffic[1], run.end]]) {
    plot.prepend(svg("rect", { class: "wash", x: x(from), y: top, width: Math.max(0, x(to) - x(from)), height: bottom - top }));
  }
  const faults = faultsApart(start, (run.end - start) / widthOf(box)), jammed = JAMMED.filter(([, stop]) => stop > start);
  for (const [from, to] of jammed) {
    const left = x(Math.max(from, start));
    plot.append(svg("rect", { class: "jammed", x: left, y: top, width: Math.max(1, x(to) - left), height: bottom - top }));
  }
  for (const group of faults) {
    const at = x(group[0].t);
    plot.append(svg("line", { class: "fault", x1: at, x2: at, y1: top, y2: bottom }, svg("title", {}, tellFaults(group))));
  }
  const keys = [
    ...(faults.length ? [["fault", BAD, "dashes"]] : []), ...(jammed.length ? [["jammer on", JAM, "pale"]] : []),
    ...(start < run.traffic[0] || run.traffic[1] < run.end ? [["warm-up or drain", "var(--wash)", "boxed"]] : []),
  ];
  for (const [, tone, values] of lines) {
    plot.append(trace(chart, values.map((value, bin) => [Math.min(run.end, start + (bin + 0.5) * width), value]), tone));
  }
  const cursor = svg("line", { class: "cursor", y1: top, y2: bottom });
  const legend = html("div", { class: "legend" });
  plot.append(cursor);
  plot.addEventListener("click", (event) => {
    const across = event.clientX - plot.getBoundingClientRect().left;
    jumpTo(start + ((across - x(start)) / (x(run.end) - x(start) || 1)) * (run.end - start));
  });
  box.append(legend);
  // Moves the cursor, and reads the lines off at it.
  return (time) => {
    const bin = Math.floor((time - start) / width);
    fill(cursor, { x1: x(time), x2: x(time), visibility: time >= start && time < run.end ? "visible" : "hidden" }, []);
    legend.replaceChildren(...legendItems(lines.map(([label, tone, values]) =>
      [time < run.end && values[bin] != null ? `${label}: ${brief(+values[bin].toFixed(1))}` : label, tone])), ...legendItems(keys));
  };
}

// Each of `bars` has a value, a tone, a title and perhaps a click handler; each is `step` wide.
function columnChart(box, bars, { step = 1, ...options }) {
  const chart = axes(box, { ...options, xMax: bars.length * step, yMax: largest(bars.map((bar) => bar.value)) });
  const { plot, x, y, bottom } = chart, width = x(step) - x(0);
  bars.forEach(({ value, tone, title, click }, index) => plot.append(svg("rect", {
    x: x(index * step), y: y(value), width: width > 4 ? width - 1 : width + 0.3, height: bottom - y(value), fill: tone, click,
  }, svg("title", {}, title))));
  return chart;
}

function barList(rows, tone) {
  const most = largest(rows.map(([, value]) => value));
  return html("div", { class: "bars" }, rows.toSorted((a, b) => b[1] - a[1]).map(([label, value]) => [
    html("span", {}, label),
    html("i", { style: `width:${(100 * value) / most}%;background:${tone}` }),
    html("b", {}, number(value)),
  ]));
}
