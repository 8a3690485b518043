// The controls, what each one redraws, and the address that names what they show.

const SLIDER_STEPS = Number(byId("time").max);
const REPLAY_MS = 20000;
const ADDRESS_MS = 350; // browsers refuse to change the address more often
let cursors = [];
let playing = null;
let addressing = null;

function drawMoment(anew) {
  const [start, stop] = run.traffic, { time } = view, states = networkAt(time);
  const phase = time >= run.end ? "end" : time < start ? "warm-up" : time < stop ? "traffic" : "drain";
  byId("clock").textContent = `${seconds(time)}, ${phase}`;
  fill(byId("time"), { "aria-valuetext": byId("clock").textContent }, []).value = run.end ? (time / run.end) * SLIDER_STEPS : SLIDER_STEPS;
  if (selectedPixel()) lookAt(states.get(view.node).place, false); // a node that is in view stays there
  drawMap(states);
  drawSchedule(anew);
  drawPresent(states);
  for (const move of cursors) move(time);
}

function drawAll() {
  byId("selection").value = view.node ?? "";
  byId("colouring").value = view.colouring;
  markRow(byId("nodes"), byId("nodes").querySelector(`[data-id="${view.node}"]`));
  drawMarks();
  drawStory();
  cursors = drawPlots();
  drawMoment(true);
}

// With `closely`, the map zooms in on the node if it shows no ids.
function select(id, { closely = true } = {}) {
  view.node = id;
  if (id !== null) lookAt(valueAt(id, "place", view.time), closely);
  drawAll();
  writeAddress();
}

function setTime(time) {
  view.time = clamp(time, 0, run.end);
  drawMoment(false);
  writeAddress();
}

function jumpTo(time) {
  pause();
  setTime(time);
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Replay";
}

function play() {
  const from = view.time < run.end ? view.time : 0, began = performance.now();
  const step = () => {
    setTime(from + ((performance.now() - began) / REPLAY_MS) * run.end);
    if (view.time < run.end) playing = requestAnimationFrame(step);
    else pause();
  };
  byId("play").textContent = "Pause";
  step();
}

// Writes the view into the address, as in #node=7&time=250&colour=delivery. Defaults are left out.
// A stream of changes, as in a replay, is written a few times a second.
function writeAddress() {
  const fields = Object.entries({
    node: view.node, time: view.time < run.end ? +view.time.toFixed(6) : null, colour: view.colouring === "dodag" ? null : view.colouring,
  }).filter(([, value]) => value !== null);
  const hash = String(new URLSearchParams(fields));
  if (hash === location.hash.slice(1) || addressing?.writes >= 3) return;
  addressing ??= { writes: 0, timer: setTimeout(() => { addressing = null; writeAddress(); }, 3 * ADDRESS_MS) };
  addressing.writes++;
  history.replaceState(null, "", hash ? `#${hash}` : location.href.split("#")[0]);
}

// Shows what the address names. Whatever it gets wrong has its default.
function readAddress() {
  const fields = new URLSearchParams(location.hash.slice(1)), time = parseFloat(fields.get("time")), id = Number(fields.get("node"));
  pause();
  view.time = Number.isNaN(time) ? run.end : clamp(time, 0, run.end);
  view.colouring = Object.hasOwn(COLOURINGS, fields.get("colour")) ? fields.get("colour") : "dodag";
  select(nodes.has(id) ? id : null);
}

fill(byId("selection"), { change: ({ target }) => select(target.value ? Number(target.value) : null) },
  run.nodes.map(({ id }) => html("option", { value: id }, `Node ${id}`)));
fill(byId("colouring"), { change: ({ target }) => { view.colouring = target.value; setTime(view.time); } },
  Object.entries(COLOURINGS).map(([value, { label }]) => html("option", { value }, label)));
byId("time").addEventListener("input", ({ target }) => jumpTo((target.value / SLIDER_STEPS) * run.end));
byId("play").addEventListener("click", () => (playing === null ? play() : pause()));
byId("findings").addEventListener("click", ({ target }) => {
  if (!target.dataset.node) return;
  select(Number(target.dataset.node));
  byId("map").scrollIntoView();
});
makeChoosable(byId("decisions"), (row) => jumpTo(Number(row.dataset.time)));

hideUnlogged();
drawTable();
drawFaultList();
readAddress();
addEventListener("hashchange", readAddress);
addEventListener("pagehide", pause);

let drawnWidth = byId("map").clientWidth;
function fitWidth() {
  if (drawnWidth !== byId("map").clientWidth) drawAll();
  drawnWidth = byId("map").clientWidth;
}
addEventListener("resize", fitWidth);
matchMedia("print").addEventListener("change", fitWidth);
