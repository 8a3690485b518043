// The map: the nodes where they stand, each with a line to its parent, and the faults and jammers.

const grade = (share, good, fair) => (share == null ? IDLE : share >= good ? GOOD : share >= fair ? WARN : BAD);
const gradeLegend = (what, good, fair) =>
  [[what], [`${good}% or more`, GOOD], [`${fair}% or more`, WARN], ["less", BAD]];
const dodagTone = (each) => (each.root === null ? IDLE : colour(roots.indexOf(each.root)));
const channelTone = (channel) => (channel == null ? IDLE : colour(channel + 7));

// The bins of the plots that have ended by the slider's time, and when the last of them ended.
const binsOver = () => clamp(binAt(horizon(view.time)), 0, run.series.delayMs.length);
const binsEnd = () => run.series.start + binsOver() * run.series.width;

function deliveredOf(id) {
  const [generated, delivered] = ["generated", "delivered"].map((name) => sum(run.series.nodes[id][name].slice(0, binsOver())));
  return generated ? delivered / generated : null;
}

const COLOURINGS = {
  dodag: {
    label: "DODAGs",
    node: dodagTone,
    edge: dodagTone,
    legend: () => (roots.length > 8 ? [] : roots.map((id, index) => [`root ${id}`, colour(index)])),
  },
  delivery: {
    label: "Delivery",
    node: ({ id }) => grade(deliveredOf(id), 0.99, 0.9),
    edge: () => IDLE,
    legend: () => [
      ...gradeLegend(`Delivered, of its packets made until ${seconds(Math.min(view.time, binsEnd()))}:`, 99, 90), ["none made", IDLE],
    ],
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

const MOST_JAMMERS = 300; // that are drawn at once

// The nodes and their edges are made once and then updated, so that a replay is quick and takes clicks.
const drawing = (() => {
  const [below, edges, links, motes, over] = ["", "", "", "", "over"].map((name) => svg("g", { class: name || null }));
  const parts = new Map(run.nodes.map(({ id, root }) => {
    const [edge, title, shape, label] = [svg("line"), svg("title"), svg(root ? "rect" : "circle"), svg("text", {}, id)];
    const mote = svg("g", { "data-id": id }, title, shape, label);
    edges.append(edge);
    motes.append(mote);
    return [id, { edge, mote, title, shape, label }];
  }));
  const plot = svg("svg", {}, below, edges, links, motes, over);
  byId("map").append(plot);
  return { plot, below, links, over, parts, spots: new Map() };
})();

const between = (from, to) => {
  const [a, b] = [drawing.spots.get(from), drawing.spots.get(to)];
  return { x1: a.x.toFixed(1), y1: a.y.toFixed(1), x2: b.x.toFixed(1), y2: b.y.toFixed(1) };
};

function drawMap(states) {
  const now = frame(), { radius } = now, colouring = COLOURINGS[view.colouring], route = new Set(routeOf(view.node, states));
  drawing.spots = spread(states, now);
  update(drawing.plot, { viewBox: `0 0 ${now.width} ${now.height}` });
  byId("map").classList.toggle("zoomed", camera.zoom > 1);
  for (const id of ["zoom-out", "zoom-fit"]) update(byId(id), { "aria-disabled": camera.zoom > 1 ? null : true });
  for (const each of states.values()) {
    const parent = drawing.spots.has(each.parent) && states.get(each.parent), there = drawing.spots.has(each.id);
    update(drawing.parts.get(each.id).mote, { display: there ? null : "none" });
    if (there) drawMote(each, radius, colouring.node(each));
    else update(drawing.parts.get(each.id).mote, { class: null });
    update(drawing.parts.get(each.id).edge, !parent ? { class: null, stroke: null } : {
      ...between(each.id, parent.id), class: parent.state === DEAD ? "edge broken" : "edge", stroke: colouring.edge(each, states),
      "stroke-width": Math.max(1.2, radius / 5) * (route.has(each.id) ? 2.2 : 1),
    });
  }
  const heard = view.node === null ? { links: [] } : heardAt(view.node, view.time, states);
  const jammers = run.jammers.toSorted((a, b) => isOn(b, view.time) - isOn(a, view.time)).slice(0, MOST_JAMMERS);
  const links = overruledLinks(view.time).filter(({ node, to }) => drawing.spots.has(node) && drawing.spots.has(to));
  drawing.below.replaceChildren(svg("g", {},
    jammers.map((jammer) => drawJammer(jammer, now)),
    heard.links.map(([id]) => svg("line", { ...between(view.node, id), class: "neighbour", "data-to": id }))));
  drawing.links.replaceChildren(svg("g", {}, links.map(drawOverruled)));
  drawing.over.replaceChildren(svg("g", {}, drawFlags(radius), drawRuler(now), drawing.spots.has(view.node) && drawSelected(radius)));

  const joined = [...states.values()].filter((each) => each.root !== null).length, unknown = [...states.values()].filter(isUnknown).length;
  byId("map-count").textContent =
    `${number(joined)} of ${number(drawing.spots.size)} joined${unknown ? `, ${number(unknown)} with no parent seen` : ""}`;
  byId("map-legend").replaceChildren(...legendItems([...colouring.legend(states), ...mapKeys(heard, radius)]));
}

// A key for each kind of thing that is on the map now.
function mapKeys({ sampled }, radius) {
  const on = run.jammers.filter((jammer) => isOn(jammer, view.time)), everywhere = on.some(({ place }) => !place);
  const keys = {
    ".hollow:not(.dead, .unknown)": ["not joined", IDLE, "outline"],
    ".unknown": ["no parent seen", IDLE, "outline dotted"],
    ".dead": ["dead", BAD, "outline"],
    ".broken": ["its parent is dead", BAD, "dashes"],
    ".overruled": ["link set by an event", WARN, "dashes"],
    ".flag": [`fault in the last ${brief(RECENT_S)} s`, BAD, "flag"],
    ".jammed": [`${plural(on.length, "jammer")} on${everywhere ? ", covering every node" : ""}`, JAM, "pale"],
    ".jammer.off": ["jammer off", JAM, "dots"],
    ".neighbour": [`node ${view.node} ${sampled === null ? "hears" : `heard at ${seconds(sampled)}`}`, "var(--muted)", "dots"],
    ".mote rect": ["Squares are roots."],
  };
  return [
    ...Object.keys(keys).filter((selector) => drawing.plot.querySelector(selector)).map((selector) => keys[selector]),
    ...([...drawing.spots.values()].some(({ nudged }) => nudged) ? [["Nodes that would overlap are drawn apart."]] : []),
    ...(radius < RADIUS_FOR_IDS ? [["Zoom in for the ids."]] : []),
    ...stepNote("map"),
  ];
}

function drawMote(each, radius, tone) {
  const { id, root } = nodes.get(each.id), { mote, title, shape, label } = drawing.parts.get(id), { x, y } = drawing.spots.get(id);
  const hollow = each.root === null, dead = each.state === DEAD, unknown = isUnknown(each);
  const doing = dead ? "dead" : root ? "root"
    : each.parent !== null ? `parent ${each.parent}` : unknown ? "no parent seen" : each.state === SYNCHRONISED ? "no parent" : "scanning";
  update(mote, { class: `mote${hollow ? " hollow" : ""}${dead ? " dead" : unknown ? " unknown" : ""}`, transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})` });
  update(shape, {
    ...(root ? { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, rx: radius / 5 } : { r: radius }),
    fill: hollow ? "var(--card)" : tone, stroke: dead ? BAD : hollow ? IDLE : root && radius < RADIUS_FOR_IDS ? "var(--ink)" : null,
    "stroke-width": Math.max(1.2, radius / 6),
  });
  const size = radius * Math.min(1.1, 2.6 / String(id).length);
  update(label, radius < RADIUS_FOR_IDS ? { display: "none" } : { display: null, style: `--size:${size.toFixed(1)}px` });
  if (title.textContent !== `Node ${id}: ${doing}`) title.textContent = `Node ${id}: ${doing}`;
}

// A ring around the selected node, and its id if it is too small to hold it.
function drawSelected(radius) {
  const { x, y } = drawing.spots.get(view.node), ring = radius * (nodes.get(view.node).root ? 1.4 : 1) + 3;
  return [
    svg("circle", { class: "halo", cx: x, cy: y, r: ring }),
    radius < RADIUS_FOR_IDS && svg("text", { class: "note name", x, y: y > PAD + ring ? y - ring - 4 : y + ring + 14 }, view.node),
  ];
}

function drawJammer(jammer, { width, height, scale, pixel }) {
  const on = isOn(jammer, view.time), title = svg("title", {}, tellJammer(jammer));
  if (!jammer.place) return on && svg("rect", { class: "jammed", width, height }, title);
  const [x, y] = pixel(jammer.place), disc = { cx: x, cy: y, r: jammer.place[2] * scale };
  return svg("g", {}, title,
    on && svg("circle", { ...disc, class: "jammed" }),
    svg("circle", { ...disc, class: on ? "jammer" : "jammer off" }),
    svg("path", { class: "jammer", d: `M${x - 6} ${y}h12m-6 -6v12m-4 -10l8 8m0 -8l-8 8` }));
}

function drawOverruled({ node, to, prr, directed }) {
  const line = between(node, to), [x1, y1, x2, y2] = Object.values(line).map(Number), length = Math.hypot(x2 - x1, y2 - y1);
  return [
    svg("line", { ...line, class: "overruled" }),
    length > 70 && svg("text", { class: "note", x: (x1 + x2) / 2, y: (y1 + y2) / 2 - 4, "text-anchor": "middle" },
      `${directed ? `${node} → ${to}: ` : ""}PRR ${brief(100 * prr)}%`),
  ];
}

function drawFlags(radius) {
  const ids = new Set(recentFaults(view.time).flatMap(({ node, to }) => [node, to]));
  return [...ids].filter((id) => drawing.spots.has(id)).map((id) => {
    const { x, y } = drawing.spots.get(id);
    return svg("path", { class: "flag", "data-at": id, d: `M${x + radius + 2} ${y - radius - 9}l7 12h-14z` });
  });
}

function drawRuler({ width, height, scale }) {
  const metres = ticks(0, width / scale / 2, 4, false)[1];
  return sum(FIELD.size) > 0 && [
    svg("path", { class: "rule", style: "stroke:var(--muted)", d: `M3 ${height - 8}v4h${metres * scale}v-4` }),
    svg("text", { class: "note", x: metres * scale + 9, y: height - 3 }, `${brief(metres)} m`),
  ];
}
