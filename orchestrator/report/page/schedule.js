// Each slotframe as a grid of slots and channel offsets.

const KIND_TONES = { broadcast: IDLE, data: colour(0), "6p": colour(3), shared: colour(2), eb: colour(5) };
const [MOST_GRIDS, MOST_USES] = [8, 12];
const OFTEN = 0.05; // one node's collisions in a cell, against its turns since the warm-up
const kindTone = (kind) => (Object.hasOwn(KIND_TONES, kind) ? KIND_TONES[kind] : colour(6 + run.kinds.indexOf(kind)));
const collisions = new Map(run.collisions.map(([end, id, handle, slot, offset, count, first]) =>
  [`${end} ${id} ${handle} ${slot} ${offset}`, { count, first }]));

// What is drawn: every cell, the values of the tracks that they came from, and the cell being read.
const shownSchedule = { cells: [], sources: [], reading: null };
const COLLISION_TIMES = run.collisions.map((each) => [each.at(-1)]).sort(([a], [b]) => a - b);
const scheduled = () => (view.node === null ? [...nodes.keys()] : [view.node]);

// The slotframes in use, each with the cells of all chosen nodes gathered by their place in the grid.
function gatherGrids() {
  const grids = new Map();
  for (const id of scheduled()) {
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

function describePlace({ slot, offset, cells, collided }, most) {
  const senders = cells.filter((cell) => cell.tx), shown = senders.length ? senders : cells;
  const uses = shown.map(({ id, tx, neighbour, kind }) =>
    (tx ? `${id} → ${neighbour ?? "all"} (${kind})` : `${id} listens${neighbour ? ` to ${neighbour}` : ""} (${kind})`));
  const more = uses.length > most ? ` and ${number(uses.length - most)} more` : "";
  const frames = largest(Object.values(collided).map((counts) => sum([...counts.values()])));
  const clash = frames ? ` ${plural(frames, "frame")} collided here in the whole run.` : "";
  return `Slot ${slot}, offset ${offset}: ${uses.slice(0, most).join(", ")}${more}.${clash}`;
}

const inOrder = (places) => [...places.values()].sort((a, b) => a.slot - b.slot || a.offset - b.offset);

function drawGrid({ handle, length, places }, width, tallest) {
  const left = 20, step = (width - left - 2) / length, wide = Math.max(step, 2.5);
  const row = Math.max(step < 6 ? 8 : 12, Math.min(step < 6 ? 0 : 4 * step, 50, tallest / run.offsets)), height = row * run.offsets;
  const lines = Array.from({ length: run.offsets + 1 }, (_, n) => `M${left} ${n * row + 1}h${step * length}`);
  if (step >= 6) for (let n = 0; n <= length; n++) lines.push(`M${left + n * step} 1v${height}`);
  const cells = inOrder(places).map((place) => {
    const senders = place.cells.filter((cell) => cell.tx), [first] = senders.length ? senders : place.cells;
    const tone = kindTone(first.kind), inset = step >= 10 ? 1.5 : 0, hollow = !senders.length;
    const box = { x: left + place.slot * step + inset, y: 1 + place.offset * row + inset, width: wide - 2 * inset, height: row - 2 * inset, rx: inset * 1.5 };
    const count = new Set(senders.map((cell) => cell.id)).size;
    const label = String((view.node !== null ? first.neighbour : count > 1 ? count : null) ?? "");
    const collided = largest(Object.values(place.collided).flatMap((counts) => [...counts.values()]));
    const mark = collided >= Math.max(5, (OFTEN * (run.end - run.traffic[0])) / run.slot / length) ? BAD : WARN;
    const element = svg("g", { class: hollow || tone === IDLE ? "cell pale" : "cell" },
      svg("rect", { ...box, fill: tone, ...(hollow && { "fill-opacity": 0.2, stroke: tone }) }),
      collided > 0 && (step >= 10
        ? svg("path", { class: "collided", fill: mark, stroke: "var(--card)", d: `M${box.x + box.width + 1} ${box.y - 1}h-10l10 10z` })
        : svg("rect", { ...box, height: Math.max(3, row / 4), class: "collided", fill: mark })),
      label && box.width >= label.length * 5.5 + 1 && row >= 12 &&
        svg("text", { x: box.x + box.width / 2, y: box.y + box.height / 2 + 1, style: "font-size:10px" }, label));
    shownSchedule.cells.push({ key: `${handle} ${length} ${place.slot} ${place.offset}`, handle, place, box, element });
    return element;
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

// Draws it again only if a cell has changed, or if `anew`.
function drawSchedule(anew) {
  const sources = [
    latest(COLLISION_TIMES, view.time),
    ...scheduled().flatMap((id) => cellTracks(id).map((name) => latest(run.tracks[id][name], view.time))),
  ];
  if (!anew && sources.every((source, index) => source === shownSchedule.sources[index])) return;
  Object.assign(shownSchedule, { cells: [], sources });
  const box = byId("schedule"), grids = gatherGrids(), width = widthOf(box);
  const drawn = grids.slice(0, MOST_GRIDS).flatMap((grid) => drawGrid(grid, width, (nodes.size > 40 ? 440 : 270) / Math.min(grids.length, 2)));
  box.replaceChildren(...(grids.length ? drawn : [empty(nodes.get(view.node)?.cells === null ? "It does not log its cells." : "No cells at this time.")]));
  const kinds = new Set(grids.flatMap((grid) => [...grid.places.values()].flatMap((place) => place.cells.map((cell) => cell.kind))));
  byId("schedule-title").textContent = view.node === null ? "Schedule of the network" : `Schedule of node ${view.node}`;
  for (const id of ["schedule-legend", "cell", "cell-list"]) byId(id).hidden = !grids.length;
  byId("schedule-legend").replaceChildren(...legendItems([
    ...[...kinds].map((kind) => [kind, kindTone(kind)]),
    ["only listens", IDLE, "outline"],
    ...(box.querySelector(".collided") ? [["collisions, rare in the whole run", WARN, "corner"], ["frequent", BAD, "corner"]] : []),
    [`A number is ${view.node === null ? "how many nodes may send" : "the neighbour"}.`],
    ...(grids.length > MOST_GRIDS ? [[`${plural(grids.length - MOST_GRIDS, "more slotframe")}: select a node to see its own.`]] : []),
    ...stepNote("schedule"),
  ]));
  readCell(shownSchedule.cells.find(({ key }) => key === shownSchedule.reading));
  listCells();
}

// Frames one of the cells that are drawn, or none, and tells its links.
function readCell(cell) {
  shownSchedule.reading = cell?.key;
  byId("schedule").querySelector(".halo")?.remove();
  cell?.element.ownerSVGElement.append(svg("rect", { ...cell.box, class: "halo" }));
  byId("cell").className = cell ? "" : "help";
  byId("cell").textContent = cell ? describePlace(cell.place, MOST_USES) : "Point at a cell for its links, or use the arrow keys.";
}

function listCells() {
  if (!byId("cell-list").open) return;
  const several = new Set(shownSchedule.cells.map(({ handle }) => handle)).size > 1;
  byId("cells").replaceChildren(...shownSchedule.cells.map(({ handle, place }) =>
    html("li", {}, several && `Slotframe ${handle}. `, describePlace(place, view.node === null ? MOST_USES : Infinity))));
}

// A cell may be narrower than a finger, so the nearest is taken.
function pointAtCell({ target, clientX, clientY }) {
  const grid = target.closest("svg");
  if (!grid) return;
  const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(grid.getScreenCTM().inverse());
  const cell = leastBy(shownSchedule.cells.filter(({ element }) => element.ownerSVGElement === grid), ({ box }) => {
    const gap = Math.hypot(x - clamp(x, box.x, box.x + box.width), y - clamp(y, box.y, box.y + box.height));
    return gap <= 12 ? gap : Infinity;
  });
  if (cell && cell.key !== shownSchedule.reading) readCell(cell);
}

// Up and down go through every cell in turn. Left and right go to the next slot that has one.
function stepThroughCells(event) {
  const { cells, reading } = shownSchedule, at = cells.findIndex(({ key }) => key === reading);
  const elsewhere = ({ handle, place }) => handle !== cells[at]?.handle || place.slot !== cells[at].place.slot;
  const moves = {
    ArrowDown: cells[at + 1], ArrowUp: cells[Math.max(at - 1, 0)], Home: cells[0], End: cells.at(-1),
    ArrowRight: cells.slice(at + 1).find(elsewhere), ArrowLeft: cells.slice(0, Math.max(at, 1)).findLast(elsewhere),
  };
  if (!Object.hasOwn(moves, event.key) || event.altKey || event.metaKey) return;
  event.preventDefault();
  if (moves[event.key]) readCell(moves[event.key]);
}

fill(byId("schedule"), { pointermove: pointAtCell, pointerdown: pointAtCell, keydown: stepThroughCells }, []);
byId("cell-list").addEventListener("toggle", listCells);
addEventListener("beforeprint", listCells);
