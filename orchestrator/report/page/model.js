// The run's data, and the network's state at any time. history.py and air.py write the tracks.

const run = JSON.parse(byId("data").textContent);
const nodes = new Map(run.nodes.map((node) => [node.id, node]));
const roots = run.nodes.filter((node) => node.root).map((node) => node.id);
// Firmware logs neither its cells nor its queue, and an external node need not.
const withCells = run.nodes.filter((node) => node.cells !== null);
const withQueues = run.nodes.filter((node) => !node.inferred || run.series.nodes[node.id].queue.some(Boolean));
const view = { time: run.end, node: null, colouring: "dodag" };

const [SCANNING, SYNCHRONISED, DEAD, ABSENT] = [0, 1, 2, 3];
const isUp = ({ state }) => state !== DEAD && state !== ABSENT;
const [TX, RX, SHARED] = [1, 2, 4];
const CELL_FIELDS = 5;

// The last slot may end after the run does, so the end of the slider means "after everything".
const horizon = (time) => (time >= run.end ? Infinity : time);

const binAt = (time) => Math.floor((time - run.series.start) / run.series.width);

// The last of these items, which begin with their rising times, that has begun by `time`.
function latest(items, time) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle][0] <= horizon(time)) low = middle + 1;
    else high = middle;
  }
  return items[low - 1];
}

const valueAt = (id, name, time) => latest(run.tracks[id][name] ?? [], time)?.[1] ?? [];

function unpack(packed) {
  const cells = [];
  for (let at = 1; at < packed.length; at += CELL_FIELDS) {
    const [slot, channel, kind, flags, neighbour] = packed.slice(at, at + CELL_FIELDS);
    cells.push({
      slot, channel, kind: run.kinds[kind], neighbour: neighbour || null,
      tx: Boolean(flags & TX), rx: Boolean(flags & RX), shared: Boolean(flags & SHARED),
    });
  }
  return cells;
}

const cellTracks = (id) => Object.keys(run.tracks[id]).filter((name) => name.startsWith("cells"));

function slotframesAt(id, time) {
  return cellTracks(id)
    .map((name) => [Number(name.slice("cells".length)), valueAt(id, name, time)])
    .filter(([, packed]) => packed.length)
    .map(([handle, packed]) => ({ handle, length: packed[0], cells: unpack(packed) }));
}

// Each node's state, parent, channel, place, and the root that its parents lead to, if any.
function networkAt(time) {
  const states = new Map(run.nodes.map(({ id, absent }) => [id, {
    id,
    state: valueAt(id, "state", time)[0] ?? (absent ? ABSENT : SCANNING),
    parent: valueAt(id, "parent", time)[0] ?? null,
    channel: valueAt(id, "channel", time)[0] ?? null,
    place: valueAt(id, "place", time),
  }]));
  for (const each of states.values()) {
    let top = each;
    for (let hops = 0; states.has(top.parent) && hops < states.size; hops++) top = states.get(top.parent);
    each.root = nodes.get(top.id).root && isUp(top) ? top.id : null;
  }
  return states;
}

// Whether a live node that logs no parent shows none in its frames either. It may be joined all the same.
const isUnknown = (each) => nodes.get(each.id).inferred && isUp(each) && each.parent === null && each.root === null;

// A node and its ancestors, up to a root, a node with no parent, or a loop.
function routeOf(id, states) {
  const route = new Set();
  for (; states.has(id) && !route.has(id); id = states.get(id).parent) route.add(id);
  return [...route];
}

// The best of the live nodes that a node hears, as [id, PRR in %], and how many more are in range.
// If the links have changed since they were last sampled, `sampled` is the time of that sample.
function heardAt(id, time, states) {
  const [count = 0, ...packed] = valueAt(id, "hears", time), [start, stop] = latest(run.linkPeriods, time);
  const best = Array.from({ length: packed.length / 2 }, (_, n) => packed.slice(2 * n, 2 * n + 2));
  const alive = (node) => isUp(states.get(node));
  return {
    links: best.filter(([peer]) => alive(id) && alive(peer)),
    more: count - best.length,
    sampled: stop !== null && time >= stop ? start : null,
  };
}

// What to tell the reader if the history of the "map" or the "schedule" was thinned.
const stepNote = (part) => (run.steps[part] ? [[`A change may show up to ${brief(+run.steps[part].toPrecision(2))} s late.`]] : []);
