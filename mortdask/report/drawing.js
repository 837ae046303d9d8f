// Three kinds of chart in SVG: lines with bands, intervals in rows, and heat maps.
"use strict";
// Each line differs in dash and marker too, so none is told by colour alone.
const COLOURS = ["#14578a", "#c25400", "#00795c", "#a03f86", "#5f5f5f", "#8a6d00", "#2b8fcb"];
const DASHES = ["", "8 4", "2 3", "10 3 2 3", "4 4"];
const CIRCLE = "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0";
const MARKERS = [
  CIRCLE,
  "M-4-4h8v8h-8z", // square
  "M0-5l5 9h-10z", // triangle
  "M0-5l5 5-5 5-5-5z", // diamond
  "M0 5l5-9h-10z", // triangle, upside down
  "M-5-2h10v4h-10z", // bar
];
const INK = "#1d2730";
const SOFT_INK = "#4d5964";
const shortNumber = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const finite = Number.isFinite;

// Returns the style of a chart's nth line.
function styleOf(n) {
  return {
    colour: COLOURS[n % COLOURS.length],
    dash: DASHES[n % DASHES.length],
    marker: MARKERS[n % MARKERS.length],
  };
}

function rounded(value, digits) {
  return Number(value.toPrecision(digits));
}

// Adds an SVG element to `parent`, and returns it.
function add(parent, tag, attributes, text) {
  const node = document.createElementNS(document.querySelector("svg").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text ?? "";
  return parent.appendChild(node);
}

// Returns at most `most` round numbers between `low` and `high`.
function ticks([low, high], most) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = unit * [1, 2, 5, 10, 20].find((size) => (high - low) / (unit * size) <= most);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => rounded((first + i) * step, 10));
}

// Returns the lowest and the highest value, moved apart by a share of their distance.
function extent(values, margin = 0) {
  const known = values.filter(finite);
  const low = Math.min(...known);
  const high = Math.max(...known);
  const room = high > low ? (high - low) * margin : 1;
  return [low - room, high + room];
}

// On a logarithmic axis, a tick is a power of ten.
function tickLabel(tick, log) {
  const value = log ? rounded(10 ** tick, 1) : tick;
  return Math.abs(value) >= 10000 ? shortNumber.format(value) : String(value);
}

// Returns a function that places the values from `low` to `high` between two pixels.
function scale([low, high], from, to) {
  return (value) => Number((from + ((value - low) / (high - low)) * (to - from)).toFixed(1));
}

// Empties the section's chart and draws its axes, at the width that it really has. `xs` and `ys`
// are their ranges. A chart without a `yLabel` has rows in place of a vertical axis.
function drawAxes(section, { xs, ys, xLabel, yLabel, log, height, left = 52 }) {
  const svg = section.querySelector("figure > svg");
  const width = Math.max(section.clientWidth, 280);
  height ??= Math.min(380, width * 0.8);
  const right = width - 16;
  const top = 26;
  const bottom = height - 42;
  svg.replaceChildren();
  section.querySelector(".legend").replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const x = scale(xs, left, right);
  const y = scale(ys, bottom, top);

  for (const tick of yLabel ? ticks(ys, 7) : []) {
    if (log && !Number.isInteger(tick)) continue;
    add(svg, "line", { x1: left, x2: right, y1: y(tick), y2: y(tick), stroke: "#e3e8ec" });
    add(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tickLabel(tick, log));
  }
  for (const tick of ticks(xs, (right - left) / 55)) {
    // Beside a vertical axis, the horizontal one has years or ages, which are whole.
    if (yLabel && !Number.isInteger(tick)) continue;
    const from = yLabel ? bottom : top;
    add(svg, "line", { x1: x(tick), x2: x(tick), y1: from, y2: bottom + 4, stroke: "#cfd6dc" });
    add(svg, "text", { x: x(tick), y: bottom + 18, "text-anchor": "middle" }, tick);
  }
  const middle = (left + right) / 2;
  add(svg, "text", { x: middle, y: height - 5, "text-anchor": "middle", fill: SOFT_INK }, xLabel);
  add(svg, "text", { x: 0, y: 13, fill: SOFT_INK }, yLabel ?? "");
  return { svg, x, y };
}

// Adds a name to the section's legend, and returns the small picture to draw its key in.
function legendKey(section, name) {
  const item = section.querySelector(".legend").appendChild(document.createElement("li"));
  const key = add(item, "svg", { width: 36, height: 14, "aria-hidden": true });
  item.append(name);
  return key;
}

function pointsOf({ x, y }, xs, ys) {
  return ys.flatMap((value, i) => (finite(value) ? [`${x(xs[i])},${y(value)}`] : []));
}

function drawBands(axes, series) {
  for (const [lower, upper] of series.bands ?? []) {
    const along = pointsOf(axes, series.xs, lower);
    const back = pointsOf(axes, series.xs, upper).reverse();
    const points = [...along, ...back].join(" ");
    add(axes.svg, "polygon", { points, fill: series.style?.colour ?? INK, opacity: 0.17 });
  }
}

function drawDots(section, { svg, x, y }, series) {
  const colour = series.style?.colour ?? INK;
  const dot = { r: 2.2, stroke: colour, fill: series.dots === "open" ? "#fff" : colour };
  series.ys.forEach((value, i) => {
    if (finite(value)) add(svg, "circle", { cx: x(series.xs[i]), cy: y(value), ...dot });
  });
  const key = legendKey(section, series.name);
  add(key, "path", { d: CIRCLE, transform: "translate(18 7) scale(.7)", ...dot });
}

// The line's marker, and its interval if it has one, stand at the position `end`.
function drawLine(section, axes, series, end) {
  const { svg, x, y } = axes;
  const { colour, dash, marker } = series.style ?? { colour: INK, dash: "" };
  const width = series.style ? 2 : 1;
  const stroke = { fill: "none", stroke: colour, "stroke-width": width, "stroke-dasharray": dash };
  add(svg, "polyline", { points: pointsOf(axes, series.xs, series.ys).join(" "), ...stroke });
  if (series.interval) {
    const [y1, y2] = series.interval.map((value) => y(value));
    add(svg, "line", { x1: x(end), x2: x(end), y1, y2, stroke: colour, "stroke-width": 1.5 });
  }
  const last = series.ys.at(-1);
  if (marker && finite(last)) {
    add(svg, "path", { d: marker, fill: colour, transform: `translate(${x(end)} ${y(last)})` });
  }
  const key = legendKey(section, series.name);
  add(key, "line", { x1: 0, x2: 30, y1: 7, y2: 7, ...stroke });
  if (marker) add(key, "path", { d: marker, fill: colour, transform: "translate(30 7)" });
}

// A series has a `name`, `xs` and `ys`; and perhaps a `style`, `bands`, `dots` in place of a line,
// or an `interval` at its end.
function lineChart(section, allSeries, options) {
  const values = allSeries.flatMap((series) => [series.ys, series.interval ?? [], series.bands ?? []]);
  const [first, last] = extent(allSeries.flatMap((series) => series.xs));
  const room = (last - first) * 0.012;
  // The intervals stand side by side, after the last year.
  const withInterval = allSeries.filter((series) => series.interval);
  const gap = Math.min(room * 1.5, (room * 20) / (withInterval.length || 1));
  const xs = [first - room, last + gap * withInterval.length + room / 2];
  const axes = drawAxes(section, { xs, ys: extent(values.flat(Infinity), 0.04), ...options });
  for (const series of allSeries) {
    drawBands(axes, series);
    if (series.dots) {
      drawDots(section, axes, series);
    } else if (series.interval) {
      drawLine(section, axes, series, last + gap * (1 + withInterval.indexOf(series)));
    } else {
      drawLine(section, axes, series, series.xs.at(-1));
    }
  }
}

// A row has a `name`, and `values`: central, then the 2.5%, 10%, 90% and 97.5% points. One that is
// `chosen` stands out.
function intervalChart(section, rows, xLabel) {
  const longestName = Math.max(...rows.map((row) => row.name.length));
  const left = Math.min(section.clientWidth * 0.42, 14 + 7.5 * longestName);
  const letters = Math.floor((left - 10) / 7);
  const xs = extent(rows.flatMap((row) => row.values), 0.03);
  const ys = [rows.length - 0.5, -0.5];
  const { svg, x, y } = drawAxes(section, { xs, ys, xLabel, height: 68 + 17 * rows.length, left });
  rows.forEach(({ name, values, chosen }, i) => {
    const [central, low95, low80, high80, high95] = values;
    const colour = COLOURS[chosen ? 1 : 0];
    const label = name.length > letters ? `${name.slice(0, letters - 1)}…` : name;
    const weight = chosen ? 700 : 400;
    add(svg, "text", { x: left - 6, y: y(i) + 4, "text-anchor": "end", "font-weight": weight }, label);
    add(svg, "path", { d: `M${x(low95)} ${y(i)}H${x(high95)}`, stroke: colour });
    add(svg, "path", { d: `M${x(low80)} ${y(i)}H${x(high80)}`, stroke: colour, "stroke-width": 5 });
    const transform = `translate(${x(central)} ${y(i)})`;
    add(svg, "path", { d: CIRCLE, transform, fill: "#fff", stroke: INK });
  });
}

// Returns where each cell along an axis ends: at the next, but not over a gap in the data.
function cellEnds(starts) {
  const gaps = starts.slice(1).map((start, i) => start - starts[i]);
  const medianGap = gaps.toSorted((a, b) => a - b)[Math.floor(gaps.length / 2)] ?? 1;
  return starts.map((start, i) => start + Math.min(gaps[i] ?? medianGap, medianGap));
}

// Returns for each class of value one SVG path, with a rectangle for each of its cells.
function cellsByClass(map, limits, { x, y }) {
  const rights = cellEnds(map.years).map((year) => x(year));
  const tops = cellEnds(map.ages).map((age) => y(age));
  const paths = Array(limits.length + 1).fill("");
  map.values.forEach((row, i) => {
    const left = x(map.years[i]);
    row.forEach((value, j) => {
      if (!finite(value)) return;
      const limitsReached = limits.filter((limit) => value >= limit).length;
      paths[limitsReached] += `M${left} ${y(map.ages[j])}H${rights[i]}V${tops[j]}H${left}z`;
    });
  });
  return paths;
}

function className(low, high, unit) {
  if (low === undefined) return `below ${high}${unit}`;
  if (high === undefined) return `${low}${unit} or more`;
  return `${low} to ${high}${unit}`;
}

// A map has `years`, `ages`, and `values` by year. The `limits` cut the values into classes, and
// each class has one of the `fills`. A line is drawn at the year `divide`, if there is one.
function heatMap(section, maps, { limits, fills, unit, divide }) {
  const range = (axis) => extent(maps.flatMap((map) => [map[axis][0], cellEnds(map[axis]).at(-1)]));
  const ys = range("ages");
  const axes = drawAxes(section, { xs: range("years"), ys, xLabel: "Year", yLabel: "Age" });
  const { svg, x, y } = axes;
  const id = `${section.id}-hatch`;
  const hatch = add(svg, "pattern", { id, width: 4, height: 4, patternUnits: "userSpaceOnUse" });
  add(hatch, "path", { d: "M0 0l4 4", stroke: "#4a2200", "stroke-width": 0.7 });

  function paint(parent, d, { colour, hatched }) {
    add(parent, "path", { d, fill: colour, "shape-rendering": "crispEdges" });
    if (hatched) add(parent, "path", { d, fill: `url(#${id})` });
  }

  for (const map of maps) {
    cellsByClass(map, limits, axes).forEach((d, i) => paint(svg, d, fills[i]));
  }
  if (divide) {
    const line = { x1: x(divide), x2: x(divide), y1: y(ys[0]), y2: y(ys[1]) - 6 };
    add(svg, "line", { ...line, stroke: "#000", "stroke-width": 1.5 });
  }
  fills.forEach((fill, i) => {
    const key = legendKey(section, className(limits[i - 1], limits[i], unit));
    paint(key, "M12 0h24v14h-24z", fill);
  });
}
