// The map under a pointer, fingers and the keyboard.

const DRAG_PX = 5, REACH_PX = 16, ZOOM_STEP = 2;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const pointers = new Map(); // those that are down, with their last pixels
let press = null; // a press that has not become a drag: where it began, and the node that was there

function pixelOf({ clientX, clientY }) {
  const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(drawing.plot.getScreenCTM().inverse());
  return [x, y];
}

function nodeAt([x, y]) {
  const away = (spot) => Math.hypot(spot.x - x, spot.y - y);
  return leastBy([...drawing.spots.values()], (spot) => (away(spot) <= REACH_PX ? away(spot) : Infinity))?.id;
}

// The nearest node in a direction; one straight ahead is preferred to one at the side. With none selected, the first.
function nodeTowards([dx, dy]) {
  const from = drawing.spots.get(view.node);
  if (!from) return [...drawing.spots.keys()][0];
  return leastBy([...drawing.spots.values()], ({ x, y }) => {
    const ahead = (x - from.x) * dx + (y - from.y) * dy, aside = Math.abs((x - from.x) * dy - (y - from.y) * dx);
    return ahead > 0.5 ? ahead + 2 * aside : Infinity;
  })?.id;
}

// Where the selected node is drawn, if it is in view.
function selectedPixel() {
  const spot = drawing.spots.get(view.node);
  return spot && frame().inside([spot.x, spot.y]) ? [spot.x, spot.y] : null;
}

// Without a pixel to zoom about, it is the selected node's, or the middle.
function zoomMap(factor, about, shift) {
  moveCamera(factor, about ?? selectedPixel(), shift);
  drawMap(networkAt(view.time));
}

fill(byId("map"), {
  // The node is noted at the press, since in a replay it may have moved on by the release.
  pointerdown(event) {
    if (event.button) return;
    const at = pixelOf(event);
    byId("map").setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, at);
    press = pointers.size === 1 ? { at, id: nodeAt(at) } : null;
  },
  pointermove(event) {
    const was = pointers.get(event.pointerId), at = pixelOf(event), apart = ([x, y], [u, v]) => Math.hypot(x - u, y - v);
    if (!was || (press && apart(at, press.at) < DRAG_PX)) return;
    const other = [...pointers.values()].find((each) => each !== was);
    press = null;
    pointers.set(event.pointerId, at);
    if (other) zoomMap(apart(at, other) / (apart(was, other) || 1), other);
    else zoomMap(1, at, [at[0] - was[0], at[1] - was[1]]);
  },
  pointerup({ pointerId }) {
    if (pointers.delete(pointerId) && press?.id) select(press.id === view.node ? null : press.id, { closely: false });
  },
  pointercancel: ({ pointerId }) => pointers.delete(pointerId),
  // A plain wheel scrolls the page. A trackpad's pinch comes as a wheel with Ctrl.
  wheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomMap(Math.exp(-clamp(event.deltaY, -40, 40) / 100), pixelOf(event));
  },
  keydown(event) {
    const { key } = event, factor = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 0 }[key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (factor !== undefined) zoomMap(factor);
    else if (key === "Escape") select(null);
    else if (key in ARROWS) select(nodeTowards(ARROWS[key]) ?? view.node, { closely: false });
    else return;
    event.preventDefault();
  },
}, []);

for (const [id, factor] of [["zoom-in", ZOOM_STEP], ["zoom-out", 1 / ZOOM_STEP], ["zoom-fit", 0]]) {
  byId(id).addEventListener("click", () => zoomMap(factor));
}
