// Draws `mission`, which page.py writes just above, and keeps the plots and the table to one
// selection of passes: the text of the filter, and spans of time, and of angle and distance from the Sun.
"use strict";

const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b", "#7f7f7f"];
const SYMBOLS = ["circle", "square", "diamond"];
const ALARM = "#c1272d";
const PAGE = 200;
const MONTH_MS = 30 * 86400e3;
const ON_PAPER = { width: 670, height: 370 }; // pixels, at 96 to the inch, within A4's margins
const everyPass = mission.name.map((_, i) => i);
// Thousands of points are quick only with WebGL, which not every browser has.
const hasWebGl = () => Boolean(document.createElement("canvas").getContext("webgl"));
const type = everyPass.length > 2500 && hasWebGl() ? "scattergl" : "scatter";

function grouped(rows, keys) {
  const groups = new Map();
  for (const i of rows) (groups.get(keys[i]) ?? groups.set(keys[i], []).get(keys[i])).push(i);
  return [...groups].sort();
}

const sorted = (values) => values.filter((value) => value !== null).sort((a, b) => a - b);
const isOdd = (i) => mission.out[i] || mission.verdict[i].startsWith("suspect");

// The range of the ordinary passes, so that one bad pass does not flatten the others.
function usualRange(y, rows) {
  const ordinary = sorted(rows.filter((i) => !isOdd(i)).map((i) => y[i]));
  const values = ordinary.length ? ordinary : sorted(rows.map((i) => y[i]));
  if (!values.length) return [-1, 1];
  const at = (share) => values[Math.round(share * (values.length - 1))];
  const reach = Math.max(5 * (at(0.9) - at(0.1)), 60);
  const [low, high] = [Math.max(at(0), at(0.1) - reach), Math.min(at(1), at(0.9) + reach)];
  const margin = Math.max(0.08 * (high - low), 1);
  return [low - margin, high + margin];
}

// On a logarithmic axis Plotly takes the logarithms of the limits.
function logRange(y, rows) {
  const values = sorted(rows.map((i) => y[i])).filter((value) => value > 0);
  return values.length ? [Math.log10(values[0]) - 0.2, Math.log10(values.at(-1)) + 0.2] : [0, 3];
}

// Over more than a decade, only 1, 2 and 5 have room for a label.
const logTicks = ([low, high] = [0, 2]) => ({ minorloglabels: "complete", ...(high - low > 1 && { dtick: "D2" }) });

function points(name, rows, x, y, marker, { shown, unit }) {
  const about = (i) =>
    `${mission.name[i]}<br>${mission.station[i]}, ${mission.time[i].slice(0, 16)}<br>` +
    `${shown[i]} ${unit}, ${mission.sun[i]}° from the Sun<br>` +
    mission.verdict[i] + (mission.out[i] ? ", stands out" : "");
  return {
    type, name, marker, mode: "markers", hoverinfo: "text", customdata: rows,
    x: rows.map((i) => x[i]), y: rows.map((i) => y[i]), text: rows.map(about),
  };
}

// The selection. A span is null while it is not narrowed.
const choice = { words: [], time: null, sun: null, distance: null };
const asTime = (text) => Date.parse(`${text.replace(" ", "T")}${text.length > 10 ? "Z" : ""}`);
const AXES = {
  time: { title: "UTC", type: "date", asNumber: asTime },
  sun: { title: "degrees from the Sun", type: "linear", asNumber: Number },
  distance: { title: "closest approach to the Sun, solar radii", type: "log", asNumber: (end) => 10 ** end },
};

function isWithin(axis, value) {
  if (!choice[axis]) return true;
  const [low, high] = choice[axis].map(AXES[axis].asNumber);
  return value !== null && low <= value && value <= high;
}

const isChosen = (row) =>
  choice.words.every((word) => row.text.includes(word)) &&
  isWithin("time", row.time) &&
  ["sun", "distance"].every((axis) => isWithin(axis, mission[axis][row.pass] ?? null));

const table = document.querySelector("#passes table");
const passByName = new Map(mission.name.map((name, i) => [name, i]));
const tableRows = [...table.tBodies[0].rows].map((element) => {
  const cells = [...element.cells].map((cell) => cell.textContent.trim());
  const pass = passByName.get(cells[0]);
  const stamp = pass === undefined ? cells[1] : mission.time[pass];
  element.hidden = false;
  return { element, cells, pass, text: cells.join(" ").toLowerCase(), time: stamp ? asTime(stamp) : null };
});

function equipmentChanges() {
  const change = mission.equipment.map(() => null);
  const calibrated = everyPass.filter((i) => mission.equipment[i] !== null);
  for (const [, rows] of grouped(calibrated, mission.unit)) {
    const median = sorted(rows.map((i) => mission.equipment[i]))[rows.length >> 1];
    for (const i of rows) change[i] = mission.equipment[i] - median;
  }
  return change;
}

// One line for each ephemeris, which is broken where there are no passes for a month.
function fittedErrors(rows) {
  const known = rows.filter((i) => mission.ephemeris[i] !== null);
  return grouped(known, mission.curve).map(([, members], n) => {
    const gapBefore = (i, at) => at && asTime(mission.time[i]) - asTime(mission.time[members[at - 1]]) > MONTH_MS;
    const broken = members.flatMap((i, at) => (gapBefore(i, at) ? [null, i] : [i]));
    return {
      type, name: "fitted error", showlegend: n === 0, mode: "lines", hoverinfo: "skip",
      line: { color: "black", width: 1.2 },
      x: broken.map((i) => mission.time[i] ?? null), y: broken.map((i) => mission.ephemeris[i] ?? null),
    };
  });
}

function fittedWind(rows) {
  const known = rows.filter((i) => mission.wind[i] !== null);
  return [{
    type, name: "fitted solar wind", mode: "markers", hoverinfo: "skip",
    marker: { size: 2.5, color: "black" },
    x: known.map((i) => mission.sun[i]), y: known.map((i) => mission.wind[i]),
  }];
}

function fittedContent(rows) {
  const known = rows.filter((i) => mission.tecOfWind[i] !== null);
  known.sort((a, b) => mission.distance[a] - mission.distance[b] || mission.sun[a] - mission.sun[b]);
  return [{
    type, name: "fitted solar wind", mode: "lines", hoverinfo: "skip",
    line: { color: "black", width: 1.2 },
    x: known.map((i) => mission.distance[i]), y: known.map((i) => mission.tecOfWind[i]),
  }];
}

// Each plot's element, axis, values and their sigmas, the passes that share a colour, and any fitted curve.
const PLOTS = [
  { id: "time", axis: "time", y: mission.residual, sigma: mission.noise, keys: mission.series },
  { id: "left", axis: "time", y: mission.left, sigma: mission.scatter, keys: mission.series },
  { id: "ephemeris", axis: "time", y: mission.withoutWind, sigma: mission.scatter, keys: mission.series, fitted: fittedErrors },
  { id: "sun", axis: "sun", y: mission.withoutEphemeris, sigma: mission.scatter, keys: mission.series, fitted: fittedWind },
  { id: "plasma", axis: "distance", y: mission.tec, sigma: mission.tecSigma, keys: mission.station, fitted: fittedContent, unit: "TECU", isLog: true },
  { id: "equipment", axis: "time", y: equipmentChanges(), keys: mission.unit, shown: mission.equipment },
].filter(({ id, y }) => {
  const hasValues = y.some((value) => value !== null);
  if (!hasValues) document.getElementById(id)?.parentElement.remove();
  return hasValues;
});

function traces({ axis, y, sigma, keys, shown = y, fitted, unit = "ns", isLog }, rows, range) {
  const x = mission[axis];
  const label = { shown, unit };
  const size = rows.length > 500 ? 4 : 7;
  const names = [...new Set(keys)].sort(); // of all the passes, so that a colour stays with its name
  const byColour = grouped(rows, keys).map(([name, members]) => {
    const n = names.indexOf(name);
    const symbol = SYMBOLS[Math.floor(n / COLOURS.length) % SYMBOLS.length];
    const color = COLOURS[n % COLOURS.length];
    const bars = sigma && { error_y: { array: members.map((i) => sigma[i]), color: `${color}80`, thickness: 1, width: 0 } };
    return { ...points(name, members, x, y, { size, symbol, color }, label), ...bars };
  });
  const inset = 0.025 * (range[1] - range[0]);
  const [low, high, bottom, top] = [...range, range[0] + inset, range[1] - inset].map((end) => (isLog ? 10 ** end : end));
  const edge = y.map((value) => Math.min(Math.max(value, bottom), top));
  const off = rows.filter((i) => y[i] < low || y[i] > high);
  const arrows = off.map((i) => (y[i] < low ? "triangle-down" : "triangle-up"));
  const ring = { size: 11, symbol: "circle-open", color: ALARM, line: { width: 1.5 } };
  return [
    ...byColour,
    ...(fitted?.(rows) ?? []),
    points("suspect, or stands out", rows.filter(isOdd), x, y, ring, label),
    points("off the scale", off, x, edge, { size: 10, symbol: arrows, color: ALARM }, label),
  ].filter((trace) => trace.x.length);
}

function draw(plot, chosen, size) {
  const rows = chosen.filter((i) => plot.y[i] !== null);
  const range = plot.zoomedTo ?? (plot.isLog ? logRange : usualRange)(plot.y, rows);
  const { title, type: scale } = AXES[plot.axis];
  const span = choice[plot.axis] ? { range: [...choice[plot.axis]] } : { autorange: true };
  const layout = {
    ...size, margin: { l: 60, r: 10, t: 28, b: 45 }, hovermode: "closest", showlegend: true,
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { font: { size: 10 }, orientation: "h", x: 0, y: 1, yanchor: "bottom", maxheight: 0.4 },
    xaxis: { zeroline: false, type: scale, title: { text: title }, ...span, ...(scale === "log" && logTicks(span.range)) },
    yaxis: {
      range: [...range], type: plot.isLog ? "log" : "linear", exponentformat: "none", ...(plot.isLog && logTicks(range)),
      title: { text: plot.unit ?? "ns, round trip" },
    },
  };
  const config = {
    displaylogo: false, doubleClick: false, showSendToCloud: false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  };
  return Plotly.react(plot.id, traces(plot, rows, range), layout, config);
}

let limit = PAGE;
const onScreen = () => ({ width: table.parentElement.clientWidth, height: 340 });

function show(size = onScreen()) {
  const chosen = tableRows.filter(isChosen);
  table.tBodies[0].replaceChildren(...chosen.slice(0, limit).map((row) => row.element));
  const spans = [
    choice.words.length && `with "${choice.words.join(" ")}"`,
    choice.time && `from ${choice.time.map((time) => time.slice(0, 16)).join(" to ")}`,
    choice.sun && `at ${choice.sun.map((angle) => angle.toFixed(1)).join(" to ")}° from the Sun`,
    choice.distance && `at ${choice.distance.map((end) => (10 ** end).toFixed(1)).join(" to ")} solar radii`,
  ].filter(Boolean);
  const element = (id) => document.getElementById(id);
  element("shown").textContent = [`${chosen.length} of ${tableRows.length} passes`, ...spans].join(", ");
  element("rest").textContent = chosen.length > limit ? `${chosen.length - limit} more are not shown. ` : "";
  element("more").hidden = chosen.length <= limit;
  element("reset").disabled = !spans.length && !PLOTS.some((plot) => plot.zoomedTo);
  const passes = chosen.map((row) => row.pass).filter((i) => i !== undefined).sort((a, b) => a - b);
  return Promise.all(PLOTS.map((plot) => draw(plot, passes, size)));
}

function showAll() {
  Object.assign(choice, { words: [], time: null, sun: null, distance: null });
  document.getElementById("filter").value = "";
  for (const plot of PLOTS) plot.zoomedTo = null;
  show();
}

// A zoom in x selects passes in all plots and the table. A zoom in y applies to its own plot.
function follow(plot, element) {
  element.on("plotly_relayout", (change) => {
    const span = (axis) => (`${axis}.range[0]` in change ? [0, 1].map((end) => change[`${axis}.range[${end}]`]) : null);
    choice[plot.axis] = change["xaxis.autorange"] ? null : (span("xaxis") ?? choice[plot.axis]);
    plot.zoomedTo = change["yaxis.autorange"] ? [...element.layout.yaxis.range] : (span("yaxis") ?? plot.zoomedTo);
    show();
  });
  element.on("plotly_doubleclick", showAll);
  element.on("plotly_click", ({ points: [point] }) => {
    if (point.customdata !== undefined) location.href = mission.link[point.customdata];
  });
}

function sortBy(heading, column) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const key = heading.classList.contains("number") ? Number : String;
  tableRows.sort((one, other) => {
    const [a, b] = [one.cells[column], other.cells[column]];
    return !a - !b || sign * ((key(a) > key(b)) - (key(a) < key(b))); // empty cells go last
  });
  show();
}

[...table.tHead.rows[0].cells].forEach((heading, column) => {
  heading.tabIndex = 0;
  heading.onclick = () => sortBy(heading, column);
  heading.onkeydown = (event) => event.key === "Enter" && sortBy(heading, column);
});
document.getElementById("filter").oninput = ({ target }) => {
  choice.words = target.value.toLowerCase().split(/\s+/).filter(Boolean);
  show();
};
document.getElementById("reset").onclick = showAll;
document.getElementById("more").onclick = () => {
  limit += 5 * PAGE;
  show();
};
// For printing, resize the plots to the paper and open the folded lists.
let isPrinting = false;
window.onbeforeprint = () => {
  isPrinting = true;
  for (const folded of document.querySelectorAll("details")) folded.open = true;
  show(ON_PAPER);
};
window.onafterprint = () => {
  isPrinting = false;
  show();
};
window.onresize = () => isPrinting || show();

show().then((elements) => {
  elements.forEach((element, n) => follow(PLOTS[n], element));
  document.body.dataset.drawn = "yes";
});
