// Draws `mission`, which page.py writes just above, and makes the table sort and filter.
"use strict";

const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b", "#7f7f7f"];
const SYMBOLS = ["circle", "square", "diamond"];
const ALARM = "#c1272d";
const PAGE = 200;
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
function usualRange(y) {
  const ordinary = sorted(y.filter((_, i) => !isOdd(i)));
  const values = ordinary.length ? ordinary : sorted(y);
  if (!values.length) return [-1, 1];
  const at = (share) => values[Math.round(share * (values.length - 1))];
  const reach = Math.max(5 * (at(0.9) - at(0.1)), 60);
  const [low, high] = [Math.max(at(0), at(0.1) - reach), Math.min(at(1), at(0.9) + reach)];
  const margin = Math.max(0.08 * (high - low), 1);
  return [low - margin, high + margin];
}

function points(name, rows, x, y, marker, shown = y) {
  const about = (i) =>
    `${mission.name[i]}<br>${mission.station[i]}, ${mission.time[i].slice(0, 16)}<br>` +
    `${shown[i]} ns, ${mission.sun[i]}° from the Sun<br>` +
    mission.verdict[i] + (mission.out[i] ? ", stands out" : "");
  return {
    type, name, marker, mode: "markers", hoverinfo: "text", customdata: rows,
    x: rows.map((i) => x[i]), y: rows.map((i) => y[i]), text: rows.map(about),
  };
}

function draw(id, x, y, keys, xaxis, { shown = y, more = [] } = {}) {
  const rows = everyPass.filter((i) => y[i] !== null);
  const size = rows.length > 500 ? 4 : 7;
  const traces = grouped(rows, keys).map(([name, members], n) => {
    const symbol = SYMBOLS[Math.floor(n / COLOURS.length) % SYMBOLS.length];
    return points(name, members, x, y, { size, symbol, color: COLOURS[n % COLOURS.length] }, shown);
  });
  const [low, high] = usualRange(y);
  const inset = 0.025 * (high - low);
  const edge = y.map((value) => Math.min(Math.max(value, low + inset), high - inset));
  const isOff = (i) => y[i] < low || y[i] > high;
  const off = rows.filter(isOff);
  const arrows = off.map((i) => (y[i] < low ? "triangle-down" : "triangle-up"));
  const ring = { size: 11, symbol: "circle-open", color: ALARM, line: { width: 1.5 } };
  traces.push(
    ...more,
    points("suspect, or stands out", rows.filter(isOdd), x, y, ring, shown),
    points("off the scale", off, x, edge, { size: 10, symbol: arrows, color: ALARM }, shown),
  );
  const layout = {
    height: 340, margin: { l: 60, r: 10, t: 28, b: 45 }, hovermode: "closest", showlegend: true,
    font: { family: "system-ui, sans-serif", size: 12 }, legend: { font: { size: 11 } },
    xaxis: { zeroline: false, ...xaxis },
    yaxis: { range: [low, high], title: { text: "ns, round trip" }, exponentformat: "none" },
  };
  const config = {
    responsive: true, displaylogo: false, doubleClick: "reset", showSendToCloud: false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
  };
  return Plotly.newPlot(id, traces.filter((trace) => trace.x.length), layout, config).then((plot) =>
    plot.on("plotly_click", ({ points: [point] }) => {
      if (point.customdata !== undefined) location.href = mission.link[point.customdata];
    }),
  );
}

function drawAll() {
  const utc = { type: "date", title: { text: "UTC" } };
  const fitted = everyPass.filter((i) => mission.wind[i] !== null);
  const wind = {
    type, name: "fitted solar wind", mode: "markers", hoverinfo: "skip",
    marker: { size: 2.5, color: "black" },
    x: fitted.map((i) => mission.sun[i]), y: fitted.map((i) => mission.wind[i]),
  };
  const change = mission.equipment.map(() => null);
  const calibrated = everyPass.filter((i) => mission.equipment[i] !== null);
  for (const [, rows] of grouped(calibrated, mission.unit)) {
    const median = sorted(rows.map((i) => mission.equipment[i]))[rows.length >> 1];
    for (const i of rows) change[i] = mission.equipment[i] - median;
  }
  const angle = { title: { text: "degrees from the Sun" } };
  return Promise.all([
    draw("time", mission.time, mission.residual, mission.series, utc),
    draw("sun", mission.sun, mission.unbiased, mission.series, angle, { more: [wind] }),
    draw("equipment", mission.time, change, mission.unit, utc, { shown: mission.equipment }),
  ]);
}

function makeTableLive() {
  const table = document.querySelector("#passes table");
  const [filter, more, count] = ["filter", "more", "shown"].map((id) => document.getElementById(id));
  const rows = [...table.tBodies[0].rows].map((element) => {
    const cells = [...element.cells].map((cell) => cell.textContent.trim());
    element.hidden = false;
    return { element, cells, text: cells.join(" ").toLowerCase() };
  });
  let limit = PAGE;

  function show() {
    const words = filter.value.toLowerCase().split(/\s+/);
    const matching = rows.filter((row) => words.every((word) => row.text.includes(word)));
    table.tBodies[0].replaceChildren(...matching.slice(0, limit).map((row) => row.element));
    count.textContent = `${matching.length} of ${rows.length} passes. Click a heading to sort.`;
    more.hidden = matching.length <= limit;
  }

  function sortBy(heading, column) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const key = heading.classList.contains("number") ? Number : String;
    rows.sort((one, other) => {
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
  filter.oninput = show;
  more.onclick = () => {
    limit += 5 * PAGE;
    show();
  };
  show();
}

makeTableLive();
(everyPass.length ? drawAll() : Promise.resolve()).then(() => (document.body.dataset.drawn = "yes"));
