// Each slotframe as a grid of slots and channel offsets.

const KIND_TONES = { broadcast: IDLE, data: colour(0), "6p": colour(3), shared: colour(2), eb: colour(5) };
const OFTEN = 0.05; // one node's collisions in a cell, against its turns since the warm-up
const kindTone = (kind) => (Object.hasOwn(KIND_TONES, kind) ? KIND_TONES[kind] : colour(6 + run.kinds.indexOf(kind)));
const collisions = new Map(run.collisions.map(([end, id, handle, slot, offset, count, first]) =>
  [`${end} ${id} ${handle} ${slot} ${offset}`, { count, first }]));

// The slotframes in use, each with the cells of all chosen nodes gathered by their place in the grid.
function gatherGrids() {
  const grids = new Map();
  for (const id of view.node === null ? nodes.keys() : [view.node]) {
    for (const { handle, length, cells } of slotframesAt(id, view.time)) {
      const name = `${handle} ${length}`;
      if (!grids.has(name)) grids.set(name, { handle, length, places: new Map() });
      const { places } = grids.get(name);
      for (const cell of cells) {
        const offset = cell.channel % run.offsets, key = `${cell.slot} ${offset}`;
        if (!places.has(key)) places.set(key, { slot: cell.slot, offset, cells: [], collided: { [TX]: new Map(), [RX]: new Map() } });
        places.get(key).cells.push({ ...cell, id });
        const end = cell.tx ? TX : RX, found = collisions.get(`${end} ${id} ${handle} ${key}`);
        if (found && found.first <= horizon(view.time)) places.get(key).collided[end].set(id, found.count);
      }
    }
  }
  return [...grids.values()].sort((a, b) => a.length - b.length || a.handle - b.handle);
}

function describePlace({ slot, offset, cells, collided }) {
  const senders = cells.filter((cell) => cell.tx), shown = senders.length ? senders : cells;
  const uses = shown.map(({ id, tx, neighbour, kind }) =>
    (tx ? `${id} → ${neighbour ?? "all"} (${kind})` : `${id} listens${neighbour ? ` to ${neighbour}` : ""} (${kind})`));
  const more = uses.length > 8 ? ` and ${number(uses.length - 8)} more` : "";
  const frames = largest(Object.values(collided).map((counts) => sum([...counts.values()])));
  const clash = frames ? ` ${plural(frames, "frame")} collided here in the whole run.` : "";
  return `Slot ${slot}, offset ${offset}: ${uses.slice(0, 8).join(", ")}${more}.${clash}`;
}

function drawGrid({ handle, length, places }, width, tallest) {
  const left = 20, step = (width - left - 2) / length, wide = Math.max(step, 2.5);
  const row = Math.max(step < 6 ? 8 : 12, Math.min(step < 6 ? 0 : 4 * step, 50, tallest / run.offsets)), height = row * run.offsets;
  const lines = Array.from({ length: run.offsets + 1 }, (_, n) => `M${left} ${n * row + 1}h${step * length}`);
  if (step >= 6) for (let n = 0; n <= length; n++) lines.push(`M${left + n * step} 1v${height}`);
  const cells = [...places.values()].map((place) => {
    const senders = place.cells.filter((cell) => cell.tx), [first] = senders.length ? senders : place.cells;
    const tone = kindTone(first.kind), inset = step >= 10 ? 1.5 : 0, hollow = !senders.length;
    const box = { x: left + place.slot * step + inset, y: 1 + place.offset * row + inset, width: wide - 2 * inset, height: row - 2 * inset, rx: inset * 1.5 };
    const count = new Set(senders.map((cell) => cell.id)).size;
    const label = String((view.node !== null ? first.neighbour : count > 1 ? count : null) ?? "");
    const collided = largest(Object.values(place.collided).flatMap((counts) => [...counts.values()]));
    const mark = collided >= Math.max(5, (OFTEN * (run.end - run.traffic[0])) / run.slot / length) ? BAD : WARN;
    const tell = () => { byId("cell").textContent = describePlace(place); };
    return svg("g", { class: hollow || tone === IDLE ? "cell pale" : "cell", click: tell, pointerenter: tell },
      svg("rect", { ...box, fill: tone, ...(hollow && { "fill-opacity": 0.2, stroke: tone }) }),
      collided > 0 && (step >= 10
        ? svg("path", { class: "collided", fill: mark, stroke: "var(--card)", d: `M${box.x + box.width + 1} ${box.y - 1}h-10l10 10z` })
        : svg("rect", { ...box, height: Math.max(3, row / 4), class: "collided", fill: mark })),
      label && box.width >= label.length * 5.5 + 1 && row >= 12 &&
        svg("text", { x: box.x + box.width / 2, y: box.y + box.height / 2 + 1, style: "font-size:10px" }, label));
  });
  return [
    html("h3", {}, `Slotframe ${handle}: ${plural(length, "slot")} × channel offsets`),
    svg("svg", { viewBox: `0 0 ${width} ${height + 18}` },
      svg("path", { class: "rule", d: lines.join("") }),
      Array.from({ length: run.offsets }, (_, n) => (row >= 12 || n % 2 === 0) &&
        svg("text", { x: left - 6, y: (n + 0.5) * row + 5, "text-anchor": "end" }, n)),
      ticks(0, length, width / 50, true).filter((slot) => slot < length).map((slot) =>
        svg("text", { x: Math.min(left + (slot + 0.5) * step, width - 10), y: height + 15, "text-anchor": "middle" }, slot)),
      cells),
  ];
}

function drawSchedule() {
  const box = byId("schedule"), grids = gatherGrids();
  const drawn = grids.slice(0, 8).flatMap((grid) => drawGrid(grid, widthOf(box), (nodes.size > 40 ? 440 : 270) / Math.min(grids.length, 2)));
  box.replaceChildren(...(grids.length ? drawn : [empty("No cells at this time.")]));
  const kinds = new Set(grids.flatMap((grid) => [...grid.places.values()].flatMap((place) => place.cells.map((cell) => cell.kind))));
  byId("schedule-title").textContent = view.node === null ? "Schedule of the network" : `Schedule of node ${view.node}`;
  byId("schedule-legend").replaceChildren(...legendItems([
    ...[...kinds].map((kind) => [kind, kindTone(kind)]),
    ["only listens", IDLE, "outline"],
    ["rare collisions", WARN, "corner"],
    ["frequent", BAD, "corner"],
  ]));
  byId("cell").textContent = `A number is ${view.node === null ? "how many nodes may send" : "the neighbour"}. Point at a cell for its links.`;
}
