// The nodes where they stand, each with a line to its parent.

const grade = (share, good, fair) => (share == null ? IDLE : share >= good ? GOOD : share >= fair ? WARN : BAD);
const gradeLegend = (what, good, fair) =>
  [[what], [`${good}% or more`, GOOD], [`${fair}% or more`, WARN], ["less", BAD]];
const dodagTone = (each) => (each.root === null ? IDLE : colour(roots.indexOf(each.root)));
const channelTone = (channel) => (channel == null ? IDLE : colour(channel + 7));

const COLOURINGS = {
  dodag: {
    label: "DODAGs",
    node: dodagTone,
    edge: dodagTone,
    legend: () => (roots.length > 8 ? [] : roots.map((id, index) => [`root ${id}`, colour(index)])),
  },
  delivery: {
    label: "Delivery",
    node: ({ id }) => grade(nodes.get(id).generated ? nodes.get(id).delivered / nodes.get(id).generated : null, 0.99, 0.9),
    edge: () => IDLE,
    legend: () => gradeLegend("Its packets delivered, whole run:", 99, 90),
  },
  quality: {
    label: "Link quality",
    node: () => "var(--muted)",
    edge: ({ id, parent }) => grade(nodes.get(id).acked[parent], 0.9, 0.6),
    legend: () => gradeLegend("Attempts acknowledged, whole run:", 90, 60),
  },
  ...(Object.values(run.tracks).some((tracks) => tracks.channel) && {
    channel: {
      label: "Channels",
      node: (each) => channelTone(each.channel),
      edge: (each, states) => channelTone(states.get(each.parent).channel),
      legend: (states) => [["Receives on offset"], ...[...new Set([...states.values()].map((each) => each.channel))]
        .filter((channel) => channel !== null).sort((a, b) => a - b).map((channel) => [`${channel}`, channelTone(channel)])],
    },
  }),
};

// The box around everywhere that a node ever is, and the usual distance between neighbours.
const FIELD = (() => {
  const places = run.nodes.flatMap(({ id }) => run.tracks[id].place.map(([, place]) => place));
  const span = (axis) => [-largest(places.map((p) => -p[axis]), -Infinity), largest(places.map((p) => p[axis]), -Infinity)];
  const starts = run.nodes.map(({ id }) => run.tracks[id].place[0][1]);
  const nearest = starts.filter((_, index) => index % Math.ceil(starts.length / 100) === 0)
    .map(([x, y]) => starts.reduce((least, [u, v]) => Math.min(least, Math.hypot(x - u, y - v) || Infinity), 1e9))
    .sort((a, b) => a - b);
  return { x: span(0), y: span(1), pitch: nearest[nearest.length >> 2] };
})();

function drawMap() {
  const box = byId("map"), states = networkAt(view.time), colouring = COLOURINGS[view.colouring];
  const width = widthOf(box), pad = 24, [across, down] = [FIELD.x, FIELD.y].map(([low, high]) => high - low);
  const tallest = nodes.size > 40 ? 560 : 340;
  const scale = Math.min((width - 2 * pad) / (across || 1e-9), (tallest - 2 * pad) / (down || 1e-9), 120 / FIELD.pitch);
  const height = Math.max(160, down * scale + 2 * pad), radius = Math.max(2.5, Math.min(13, FIELD.pitch * scale * 0.3));
  const at = ({ place: [x, y] }) =>
    [width / 2 + (x - FIELD.x[0] - across / 2) * scale, height / 2 + (y - FIELD.y[0] - down / 2) * scale];
  const line = (from, to, attributes, ...children) => {
    const [[x1, y1], [x2, y2]] = [at(from), at(to)];
    return svg("line", { x1, y1, x2, y2, ...attributes }, children);
  };

  const path = new Set();
  for (let id = view.node; states.has(id) && !path.has(id); id = states.get(id).parent) path.add(id);
  const heard = view.node === null ? [] : nodes.get(view.node).hears.map(([id, prr]) =>
    line(states.get(view.node), states.get(id), { class: "neighbour" }, svg("title", {}, `PRR ${number(prr * 100)}% from node ${id}`)));
  const edges = [...states.values()].filter((each) => states.has(each.parent)).map((each) =>
    line(each, states.get(each.parent), {
      class: "edge", stroke: colouring.edge(each, states), "stroke-width": Math.max(1.2, radius / 5) * (path.has(each.id) ? 2.2 : 1),
    }));
  const motes = [...states.values()].map((each) => drawMote(each, at(each), radius, colouring.node(each)));
  const metres = ticks(0, width / scale / 2, 4, false)[1];
  const ruler = across + down > 0 && [
    svg("path", { class: "rule", style: "stroke:var(--muted)", d: `M1 ${height + 5}v4h${metres * scale}v-4` }),
    svg("text", { x: metres * scale + 7, y: height + 11 }, `${brief(metres)} m`),
  ];
  box.replaceChildren(svg("svg", { viewBox: `0 0 ${width} ${height + 14}` }, ruler, heard, edges, motes));

  const all = [...states.values()], joined = all.filter((each) => each.root !== null).length;
  const dead = all.filter((each) => each.state === DEAD).length;
  byId("map-count").textContent = `${number(joined)} of ${number(nodes.size)} joined`;
  byId("map-legend").replaceChildren(...legendItems([
    ...colouring.legend(states),
    ...(joined + dead < nodes.size ? [["not joined", IDLE, "outline"]] : []),
    ...(dead ? [["dead", BAD, "outline"]] : []),
    [view.node === null ? "Squares are roots. Click a node for its story." : "Dotted: the nodes that it hears at the end."],
  ]));
}

function drawMote(each, [x, y], radius, tone) {
  const { id, root } = nodes.get(each.id), hollow = each.root === null, size = root ? Math.max(radius, 5) : radius;
  const paint = hollow
    ? { fill: "var(--card)", stroke: each.state === DEAD ? BAD : IDLE, "stroke-width": Math.max(1, radius / 6) }
    : { fill: tone };
  const doing = each.state === DEAD ? "dead" : root ? "root"
    : each.parent !== null ? `parent ${each.parent}` : each.state === SYNCHRONISED ? "no parent" : "scanning";
  return svg("g", {
    class: hollow ? "mote hollow" : "mote", "data-id": id, transform: `translate(${x} ${y})`,
    click: () => select(id === view.node ? null : id),
  },
  svg("title", {}, `Node ${id}: ${doing}`),
  svg("circle", { r: size * 1.6, fill: "transparent" }),
  id === view.node && svg("circle", { class: "halo", r: size * (root ? 1.45 : 1) + 3 }),
  root ? svg("rect", { x: -size, y: -size, width: 2 * size, height: 2 * size, rx: size / 4, ...paint })
    : svg("circle", { r: size, ...paint }),
  radius >= 8 && svg("text", { style: `font-size:${radius * (id > 999 ? 0.65 : id > 99 ? 0.82 : 0.95)}px` }, id));
}
