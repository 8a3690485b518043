// Where things go on the map: its frame and zoom, the size of a node, and a spot of its own for each.

const PAD = 24, LARGEST_RADIUS = 13, RADIUS_FOR_IDS = largest([...nodes.keys()]) > 999 ? 11 : 8;

// The box around everywhere that a node ever is and the jammers near by, and the usual distance between neighbours.
const FIELD = (() => {
  const places = run.nodes.flatMap(({ id }) => run.tracks[id].place.map(([, place]) => place));
  const spans = (points) => [0, 1].map((axis) =>
    [-largest(points.map((p) => -p[axis]), -Infinity), largest(points.map((p) => p[axis]), -Infinity)]);
  const box = spans(places), margin = largest(box.map(([low, high]) => high - low), 100) / 2;
  const near = run.jammers.map(({ place }) => place).filter((place) =>
    place && box.every(([low, high], axis) => place[axis] >= low - margin && place[axis] <= high + margin));
  const starts = run.nodes.map(({ id }) => run.tracks[id].place[0][1]);
  const nearest = starts.filter((_, index) => index % Math.ceil(starts.length / 100) === 0)
    .map(([x, y]) => starts.reduce((least, [u, v]) => Math.min(least, Math.hypot(x - u, y - v) || Infinity), 1e9))
    .sort((a, b) => a - b);
  const whole = spans([...places, ...near]);
  return {
    size: whole.map(([low, high]) => high - low), middle: whole.map(([low, high]) => (low + high) / 2),
    pitch: nearest[nearest.length >> 1],
  };
})();

// `centre` is in metres. At a `zoom` of 1 the whole field fits.
const camera = { zoom: 1, centre: FIELD.middle };

// The map's size in pixels, its pixels to the metre, the radius of a node, and the pixel of a place.
function frame() {
  const width = widthOf(byId("map")), [across, down] = FIELD.size, tallest = nodes.size > 40 ? 560 : nodes.size > 16 ? 460 : 340;
  const fit = Math.min((width - 2 * PAD) / (across || 1e-9), (tallest - 2 * PAD) / (down || 1e-9), 120 / FIELD.pitch);
  // A crowd on one spot needs more room than its field.
  const height = Math.max(down * fit + 2 * PAD, clamp((nodes.size * 600) / width, 160, Math.min(tallest, width)));
  const scale = fit * camera.zoom, size = [width, height];
  // Nodes are large enough for their ids if, so large, they would cover no more than a fifth of the field.
  const area = Math.min(width, across * fit + PAD) * Math.min(height, down * fit + PAD) * camera.zoom ** 2;
  const roomy = nodes.size * Math.PI * RADIUS_FOR_IDS ** 2 <= area / 5 && FIELD.pitch * scale > RADIUS_FOR_IDS / 2;
  const most = Math.sqrt((0.45 * width * height * camera.zoom ** 2) / (Math.PI * nodes.size));
  const radius = Math.min(clamp(FIELD.pitch * scale * 0.33, roomy ? RADIUS_FOR_IDS : 2.5, LARGEST_RADIUS), most);
  const pixel = (place) => size.map((length, axis) => length / 2 + (place[axis] - camera.centre[axis]) * scale);
  const inside = ([x, y], margin = 0) => x >= margin && x <= width - margin && y >= margin && y <= height - margin;
  return { width, height, size, scale, radius, pixel, inside };
}

// Multiplies the zoom, keeping the pixel `about` in its place, and then shifts the picture by some pixels.
function moveCamera(factor, about, shift = [0, 0]) {
  const { size, scale } = frame(), zoom = clamp(camera.zoom * factor, 1, 1000), grown = zoom / camera.zoom;
  camera.zoom = zoom;
  camera.centre = size.map((length, axis) => {
    const offset = about ? about[axis] - length / 2 : 0;
    const centre = camera.centre[axis] + offset / scale - (offset + shift[axis]) / (scale * grown);
    return clamp(centre, FIELD.middle[axis] - FIELD.size[axis] / 2, FIELD.middle[axis] + FIELD.size[axis] / 2);
  });
  if (zoom === 1) camera.centre = FIELD.middle;
}

// Brings a place into view, and with `closely`, near enough for the ids to show.
function lookAt(place, closely) {
  const { zoom } = camera;
  while (closely && frame().radius < RADIUS_FOR_IDS && camera.zoom < 1000) camera.zoom *= 1.5;
  if (camera.zoom > zoom || (zoom > 1 && !frame().inside(frame().pixel(place), frame().radius))) camera.centre = place;
}

// The pixel of each node that is there. A node that would overlap an earlier one goes to a free spot near by, and is `nudged`.
function spread(states, { pixel, inside, radius }) {
  const gap = 2 * radius + 1, squares = new Map(), spots = new Map(), tried = new Map();
  const square = (x, y) => Math.floor(x / gap) * 65536 + Math.floor(y / gap);
  const blocker = ([x, y]) => {
    for (const dx of [-gap, 0, gap]) {
      for (const dy of [-gap, 0, gap]) {
        const found = squares.get(square(x + dx, y + dy))?.find(([u, v]) => Math.hypot(x - u, y - v) < gap - 0.01);
        if (found) return found;
      }
    }
    return null;
  };
  const near = (wanted, other) => {
    const [x, y] = wanted, home = square(x, y), heading = Math.atan2(y - other[1], x - other[0]);
    const free = (spot) => !blocker(spot) && (inside(spot, radius) || !inside(wanted, radius));
    const aside = [other[0] + gap * Math.cos(heading), other[1] + gap * Math.sin(heading)];
    if (free(aside)) return aside;
    // Outwards on a sunflower's spiral, from where the last search in this square ended.
    for (let step = tried.get(home) ?? 1; step < 50 * nodes.size; step++) {
      const reach = 0.2 * gap * Math.sqrt(step), spot = [x + reach * Math.cos(2.4 * step), y + reach * Math.sin(2.4 * step)];
      tried.set(home, step);
      if (free(spot)) return spot;
    }
    return wanted;
  };
  for (const { id, place, state } of [...roots.map((root) => states.get(root)), ...states.values()]) {
    if (spots.has(id) || state === ABSENT) continue;
    const wanted = pixel(place), other = blocker(wanted), spot = other ? near(wanted, other) : wanted;
    squares.set(square(...spot), [...(squares.get(square(...spot)) ?? []), spot]);
    spots.set(id, { id, x: spot[0], y: spot[1], nudged: Boolean(other) });
  }
  return spots;
}
