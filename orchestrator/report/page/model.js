// The run's data, and the network's state at any time. history.py writes the tracks.

const run = JSON.parse(byId("data").textContent);
const nodes = new Map(run.nodes.map((node) => [node.id, node]));
const roots = run.nodes.filter((node) => node.root).map((node) => node.id);
const view = { time: run.end, node: null, colouring: "dodag", decision: null };

const [SCANNING, SYNCHRONISED, DEAD] = [0, 1, 2];
const [TX, RX, SHARED] = [1, 2, 4];
const CELL_FIELDS = 5;

// The last slot may end after the run does, so the end of the slider means "after everything".
const horizon = (time) => (time >= run.end ? Infinity : time);

function valueAt(id, name, time) {
  const track = run.tracks[id][name] ?? [];
  return track.findLast(([changed]) => changed <= horizon(time))?.[1] ?? [];
}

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
  const states = new Map(run.nodes.map(({ id }) => [id, {
    id,
    state: valueAt(id, "state", time)[0] ?? SCANNING,
    parent: valueAt(id, "parent", time)[0] ?? null,
    channel: valueAt(id, "channel", time)[0] ?? null,
    place: valueAt(id, "place", time),
  }]));
  for (const each of states.values()) {
    let top = each;
    for (let hops = 0; states.has(top.parent) && hops < states.size; hops++) top = states.get(top.parent);
    each.root = nodes.get(top.id).root && top.state !== DEAD ? top.id : null;
  }
  return states;
}
