// Faults and jammers: which are in force at a time, their marks under the slider, and their list.

const RECENT_S = Number((run.end / 50).toPrecision(1)); // for how long the map flags a fault
const MOST_TOLD = 200;

const isOn = ({ start, stop }, time) => start <= time && (stop === null || time < stop);

// The periods in which any jammer is on.
const JAMMED = run.jammers.toSorted((a, b) => a.start - b.start).reduce((periods, { start, stop }) => {
  const end = Math.min(stop ?? run.end, run.end), last = periods.at(-1);
  if (last && start <= last[1]) last[1] = Math.max(last[1], end);
  else periods.push([start, end]);
  return periods;
}, []);

// The faults from `start` on, in groups that begin at least `apart` seconds from each other.
function faultsApart(start, apart) {
  const groups = [];
  for (const fault of run.faults.filter(({ t }) => t >= start)) {
    if (fault.t - groups.at(-1)?.[0].t < apart) groups.at(-1).push(fault);
    else groups.push([fault]);
  }
  return groups;
}

const recentFaults = (time) => run.faults.filter(({ t }) => t <= horizon(time) && t > time - RECENT_S);

// The latest `link` event of each direction or pair that has had one by `time`.
function overruledLinks(time) {
  const links = new Map();
  for (const fault of run.faults.filter(({ t, action }) => action === "link" && t <= horizon(time))) {
    if (!fault.directed) links.delete(`${fault.to} ${fault.node}`);
    links.set(`${fault.node} ${fault.to}`, fault);
  }
  return [...links.values()];
}

const tellFault = ({ t, action, node, text }) => text ?? `At ${seconds(t)}, ${action} at node ${node}`;
const tellFaults = (group) =>
  [...group.slice(0, 5).map(tellFault), ...(group.length > 5 ? [`and ${number(group.length - 5)} more`] : [])].join("\n");

function tellJammer({ start, stop, channels, duty, place }) {
  const when = `From ${brief(start)} s to ${stop === null || stop > run.end ? "the end" : `${brief(stop)} s`}`;
  const where = place ? `within ${brief(place[2])} m of (${brief(place[0])}, ${brief(place[1])})` : "everywhere";
  return `${when}, a jammer destroys ${brief(100 * duty)}% of the frames on channel${channels.length === 1 ? "" : "s"} ` +
    `${channels.join(", ")}, ${where}`;
}

function drawMarks() {
  const share = (time) => `${(100 * Math.min(time, run.end)) / (run.end || 1)}%`;
  const mark = (kind, time, style, text, ...children) =>
    html("button", { class: kind, style, title: text, "aria-label": text, tabindex: -1, click: () => jumpTo(time) }, children);
  byId("marks").replaceChildren(
    ...JAMMED.map(([from, to]) =>
      mark("jammed", from, `left:${share(from)};width:${share(to - from)}`, `Jamming from ${brief(from)} s to ${brief(to)} s`)),
    ...faultsApart(0, (12 * run.end) / widthOf(byId("slider"))).map((group) =>
      mark("fault", group[0].t, `left:${share(group[0].t)}`, tellFaults(group), "▲")));
}

// A line goes to its time, and selects its node.
function drawFaultList() {
  const entries = [
    ...run.faults.slice(0, MOST_TOLD).map((fault) => [fault.t, fault.node, tellFault(fault), BAD, "flag"]),
    ...run.jammers.slice(0, MOST_TOLD).map((jammer) => [jammer.start, null, tellJammer(jammer), JAM]),
  ].sort(([a], [b]) => a - b);
  const untold = run.faults.length + run.jammers.length - entries.length;
  byId("faults").hidden = !entries.length;
  fill(byId("fault-list"), {}, [
    entries.map(([time, node, text, tone, shape]) => html("li", {}, html("button", {
      click: () => {
        jumpTo(time);
        select(node);
        byId("map").scrollIntoView({ block: "nearest" });
      },
    }, html("i", { class: shape, style: `--tone:${tone}` }), text))),
    untold > 0 && html("li", { class: "muted" }, `${number(untold)} more are marked on the slider and the map.`),
  ]);
}
