// Three kinds of chart in SVG: lines with bands, intervals in rows, and heat maps.
"use strict";
// Each line differs in dash and marker too, so none is told by colour alone.
const COLOURS = ["#14578a", "#c25400", "#00795c", "#a03f86", "#5f5f5f", "#8a6d00", "#2b8fcb"];
const DASHES = ["", "8 4", "2 3", "10 3 2 3", "4 4"];
const MARKERS = ["M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0", "M-4-4h8v8h-8z", "M0-5l5 9h-10z", "M0-5l5 5-5 5-5-5z", "M0 5l5-9h-10z", "M-5-2h10v4h-10z"];
const styleOf = (n) => ({ colour: COLOURS[n % COLOURS.length], dash: DASHES[n % DASHES.length], marker: MARKERS[n % MARKERS.length] });
const finite = Number.isFinite;
const shortNumber = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const written = (value) => (Math.abs(value) >= 10000 ? shortNumber.format(value) : String(value));

function add(parent, tag, attributes, text) {
  const node = document.createElementNS(document.querySelector("svg").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text ?? "";
  return parent.appendChild(node);
}

function ticks(low, high, most) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = unit * [1, 2, 5, 10, 20].find((size) => (high - low) / (unit * size) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(10));
}

function extent(values, margin = 0) {
  const known = values.filter(finite);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const room = high > low ? (high - low) * margin : 1;
  return [low - room, high + room];
}

// Empties the section's chart and draws its axes, at the width that it really has.
function axes(section, { xs, ys, xLabel, yLabel, log, height, left = 52 }) {
  const svg = section.querySelector("figure > svg");
  const width = Math.max(section.clientWidth, 280);
  height ??= Math.min(380, width * 0.8);
  const [right, top, bottom] = [width - 16, 26, height - 42];
  svg.replaceChildren();
  section.querySelector(".legend").replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const x = (value) => +(left + ((value - xs[0]) / (xs[1] - xs[0])) * (right - left)).toFixed(1);
  const y = (value) => +(bottom - ((value - ys[0]) / (ys[1] - ys[0])) * (bottom - top)).toFixed(1);
  const whole = (tick) => Number.isInteger(tick);
  for (const tick of yLabel ? ticks(...ys, 7).filter((tick) => !log || whole(tick)) : []) {
    add(svg, "line", { x1: left, x2: right, y1: y(tick), y2: y(tick), stroke: "#e3e8ec" });
    add(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, written(log ? +(10 ** tick).toPrecision(1) : tick));
  }
  for (const tick of ticks(...xs, (right - left) / 55).filter((tick) => !yLabel || whole(tick))) {
    add(svg, "line", { x1: x(tick), x2: x(tick), y1: yLabel ? bottom : top, y2: bottom + 4, stroke: "#cfd6dc" });
    add(svg, "text", { x: x(tick), y: bottom + 18, "text-anchor": "middle" }, tick);
  }
  add(svg, "text", { x: (left + right) / 2, y: height - 5, "text-anchor": "middle", fill: "#4d5964" }, xLabel);
  add(svg, "text", { x: 0, y: 13, fill: "#4d5964" }, yLabel ?? "");
  return { svg, x, y, left };
}

function legend(section, name, draw) {
  const item = section.querySelector(".legend").appendChild(document.createElement("li"));
  draw(add(item, "svg", { width: 36, height: 14, "aria-hidden": true }));
  item.append(name);
}

// A series has `xs` and `ys`, and perhaps `bands`, `dots` or an `interval` at its end.
function lineChart(section, series, options) {
  const values = series.flatMap((one) => [...one.ys, ...(one.interval ?? []), ...(one.bands ?? []).flat(2)]);
  const [first, last] = extent(series.flatMap((one) => one.xs));
  const room = (last - first) * 0.012;
  const intervals = series.filter((one) => one.interval).length;
  const gap = Math.min(room * 1.5, (room * 20) / (intervals || 1));
  const { svg, x, y } = axes(section, { xs: [first - room, last + gap * intervals + room / 2], ys: extent(values, 0.04), ...options });
  series.forEach((one) => {
    const { colour, dash, marker } = one.style ?? { colour: "#1d2730", dash: "" };
    const points = (ys) => ys.flatMap((value, i) => (finite(value) ? [`${x(one.xs[i])},${y(value)}`] : []));
    const stroke = { fill: "none", stroke: colour, "stroke-width": one.style ? 2 : 1, "stroke-dasharray": dash };
    for (const [lower, upper] of one.bands ?? []) {
      add(svg, "polygon", { points: [...points(lower), ...points(upper).reverse()].join(" "), fill: colour, opacity: 0.17 });
    }
    if (one.dots) {
      const dot = { r: 2.2, stroke: colour, fill: one.dots === "open" ? "#fff" : colour };
      one.ys.forEach((value, i) => finite(value) && add(svg, "circle", { cx: x(one.xs[i]), cy: y(value), ...dot }));
      return legend(section, one.name, (key) => add(key, "path", { d: MARKERS[0], transform: "translate(18 7) scale(.7)", ...dot }));
    }
    add(svg, "polyline", { points: points(one.ys).join(" "), ...stroke });
    const end = one.interval ? x(last + gap * (1 + series.filter((other) => other.interval).indexOf(one))) : x(one.xs.at(-1));
    if (one.interval) add(svg, "line", { x1: end, x2: end, y1: y(one.interval[0]), y2: y(one.interval[1]), stroke: colour, "stroke-width": 1.5 });
    if (marker && finite(one.ys.at(-1))) add(svg, "path", { d: marker, fill: colour, transform: `translate(${end} ${y(one.ys.at(-1))})` });
    legend(section, one.name, (key) => {
      add(key, "line", { x1: 0, x2: 30, y1: 7, y2: 7, ...stroke });
      if (marker) add(key, "path", { d: marker, fill: colour, transform: "translate(30 7)" });
    });
  });
}

// A row has a `name`, and `values`: central, then the 2.5%, 10%, 90% and 97.5% points.
function intervalChart(section, rows, xLabel) {
  const left = Math.min(section.clientWidth * 0.42, 14 + 7.5 * Math.max(...rows.map((row) => row.name.length)));
  const xs = extent(rows.flatMap((row) => row.values), 0.03);
  const { svg, x, y } = axes(section, { xs, ys: [rows.length - 0.5, -0.5], xLabel, height: 68 + 17 * rows.length, left });
  const letters = Math.floor((left - 10) / 7);
  rows.forEach(({ name, values: [central, low95, low80, high80, high95], chosen }, i) => {
    const colour = COLOURS[chosen ? 1 : 0];
    const label = name.length > letters ? `${name.slice(0, letters - 1)}…` : name;
    add(svg, "text", { x: left - 6, y: y(i) + 4, "text-anchor": "end", "font-weight": chosen ? 700 : 400 }, label);
    add(svg, "path", { d: `M${x(low95)} ${y(i)}H${x(high95)}`, stroke: colour });
    add(svg, "path", { d: `M${x(low80)} ${y(i)}H${x(high80)}`, stroke: colour, "stroke-width": 5 });
    add(svg, "path", { d: MARKERS[0], transform: `translate(${x(central)} ${y(i)})`, fill: "#fff", stroke: "#1d2730" });
  });
}

// A map has `years`, `ages` and `values` by year. Bad news is orange, and hatched too.
function heatMap(section, maps, { limits, fills, unit, divide }) {
  // A cell reaches to the next, but not over a gap in the data.
  const ends = (axis) => {
    const gaps = axis.slice(1).map((value, i) => value - axis[i]);
    const usual = gaps.toSorted((a, b) => a - b)[gaps.length >> 1] ?? 1;
    return axis.map((value, i) => value + Math.min(gaps[i] ?? usual, usual));
  };
  const spans = (name) => extent(maps.flatMap((map) => [map[name][0], ends(map[name]).at(-1)]));
  const ys = spans("ages");
  const { svg, x, y } = axes(section, { xs: spans("years"), ys, xLabel: "Year", yLabel: "Age" });
  const hatch = add(svg, "pattern", { id: `${section.id}-hatch`, width: 4, height: 4, patternUnits: "userSpaceOnUse" });
  add(hatch, "path", { d: "M0 0l4 4", stroke: "#4a2200", "stroke-width": 0.7 });
  const paint = (parent, d, [fill, hatched]) => {
    add(parent, "path", { d, fill, "shape-rendering": "crispEdges" });
    if (hatched) add(parent, "path", { d, fill: `url(#${hatch.id})` });
  };
  for (const map of maps) {
    const [rights, tops, paths] = [ends(map.years).map(x), ends(map.ages).map(y), fills.map(() => "")];
    map.values.forEach((row, i) => row.forEach((value, j) => {
      const [left, bin] = [x(map.years[i]), limits.filter((limit) => value >= limit).length];
      if (finite(value)) paths[bin] += `M${left} ${y(map.ages[j])}H${rights[i]}V${tops[j]}H${left}z`;
    }));
    paths.forEach((d, bin) => paint(svg, d, fills[bin]));
  }
  if (divide) add(svg, "line", { x1: x(divide), x2: x(divide), y1: y(ys[0]), y2: y(ys[1]) - 6, stroke: "#000", "stroke-width": 1.5 });
  fills.forEach((fill, bin) => {
    const [low, high] = [limits[bin - 1], limits[bin]];
    const name = low === undefined ? `below ${high}${unit}` : high === undefined ? `${low}${unit} or more` : `${low} to ${high}${unit}`;
    legend(section, name, (key) => paint(key, "M12 0h24v14h-24z", fill));
  });
}
