// The controls, and what each one redraws.

const SLIDER_STEPS = Number(byId("time").max);
const REPLAY_MS = 20000;
let cursors = [];
let playing = null;

function drawMoment() {
  const [start, stop] = run.traffic, { time } = view;
  const phase = time >= run.end ? "end" : time < start ? "warm-up" : time < stop ? "traffic" : "drain";
  byId("clock").textContent = `${number(time, 1)} s, ${phase}`;
  drawMap();
  drawSchedule();
  drawGame();
  for (const move of cursors) move(time);
}

function drawAll() {
  drawStory();
  cursors = drawPlots();
  drawMoment();
}

function setTime(time) {
  view.time = Math.max(0, Math.min(run.end, time));
  view.decision = null;
  byId("time").value = run.end ? (view.time / run.end) * SLIDER_STEPS : SLIDER_STEPS;
  drawMoment();
}

function select(id) {
  view.node = id;
  view.decision = null;
  byId("selection").value = id ?? "";
  for (const row of byId("nodes").tBodies[0].rows) row.classList.toggle("selected", Number(row.dataset.node) === id);
  drawAll();
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = "Replay";
}

function play() {
  const from = view.time < run.end ? view.time : 0, began = performance.now();
  const frame = () => {
    setTime(from + ((performance.now() - began) / REPLAY_MS) * run.end);
    if (view.time < run.end) playing = requestAnimationFrame(frame);
    else pause();
  };
  byId("play").textContent = "Pause";
  frame();
}

fill(byId("selection"), { change: ({ target }) => select(target.value ? Number(target.value) : null) },
  run.nodes.map(({ id }) => html("option", { value: id }, `Node ${id}`)));
fill(byId("colouring"), { change: ({ target }) => { view.colouring = target.value; drawMap(); } },
  Object.entries(COLOURINGS).map(([value, { label }]) => html("option", { value }, label)));
byId("time").addEventListener("input", ({ target }) => { pause(); setTime((target.value / SLIDER_STEPS) * run.end); });
byId("play").addEventListener("click", () => (playing === null ? play() : pause()));
document.addEventListener("click", ({ target }) => {
  const id = target.closest("[data-node]")?.dataset.node;
  if (id) {
    select(Number(id));
    byId("node").scrollIntoView({ block: "nearest" });
  }
});

drawTable();
drawAll();
let drawnWidth = document.body.clientWidth;
addEventListener("resize", () => {
  if (drawnWidth !== document.body.clientWidth) drawAll();
  drawnWidth = document.body.clientWidth;
});
