"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const menus = ["population", "sex", "model", "scenario", "age"].map((id) => document.getElementById(id));
const chart = document.getElementById("chart");
const frame = { left: 64, right: 880, top: 14, bottom: 388 };

// The inverse of `_encoded` in page.py, for `count` series of one length.
function decode([step, text], count) {
  const codes = text.match(/(![^!]*!|[^!?])\??/g) || [];
  const length = codes.length / count;
  return Array.from({ length: count }, (_, series) => {
    let level = 0;
    return codes.slice(series * length, (series + 1) * length).map((code) => {
      level += code[0] === "!" ? Number(code.split("!")[1]) : data.alphabet.indexOf(code[0]) - 30;
      return code.endsWith("?") ? NaN : level * step;
    });
  });
}

function fill(menu, names) {
  const before = menu.value;
  menu.replaceChildren(...names.map((name) => new Option(name, name)));
  if (names.includes(before)) menu.value = before;
}

// Each menu offers only what exists for the choices to its left.
function chosen() {
  let rows = data.forecasts;
  menus.slice(0, 4).forEach((menu, column) => {
    fill(menu, [...new Set(rows.map((row) => row[column]))]);
    rows = rows.filter((row) => row[column] === menu.value);
  });
  fill(menus[4], rows[0][5].map(String));
  return rows[0];
}

function add(tag, attributes, text) {
  const node = document.createElementNS(chart.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text ?? "";
  return chart.appendChild(node);
}

function ticks(low, high) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / 8));
  const step = unit * [1, 2, 5, 10, 20].find((size) => (high - low) / (unit * size) <= 9);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(10));
}

function draw() {
  const row = chosen();
  const age = Number(menus[4].value);
  const seriesOf = (forecast) => decode(forecast[6][forecast[5].indexOf(age)], 5);
  const [central, low95, low80, high80, high95] = seriesOf(row);
  const years = central.map((_, i) => row[4] + i * data.every);
  const base = data.forecasts.find((other) => other !== row && other[3] === "baseline" && [0, 1, 2].every((i) => other[i] === row[i]));
  const baseline = base ? seriesOf(base)[0] : [];
  const past = data.history.find((other) => other[0] === row[0] && other[1] === row[1]);
  const observed = past[3].includes(age) ? decode(past[4][past[3].indexOf(age)], 1)[0] : [];

  const values = [...observed, ...low95, ...high95, ...central, ...baseline].filter(Number.isFinite);
  const margin = (Math.max(...values) - Math.min(...values)) * 0.04 || 1;
  const [low, high] = [Math.min(...values) - margin, Math.max(...values) + margin];
  const [first, last] = [Math.min(past[2][0], years[0]) - 1, Math.max(years.at(-1), past[2].at(-1))];
  const x = (year) => frame.left + ((year - first) / (last - first)) * (frame.right - frame.left);
  const y = (value) => frame.bottom - ((value - low) / (high - low)) * (frame.bottom - frame.top);
  const points = (series) => series.flatMap((value, i) => (Number.isFinite(value) ? [`${x(years[i])},${y(value)}`] : []));

  chart.replaceChildren();
  for (const tick of ticks(low, high)) {
    add("line", { x1: frame.left, x2: frame.right, y1: y(tick), y2: y(tick), stroke: "#e3e8ec" });
    add("text", { x: frame.left - 8, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  for (const tick of ticks(first, last).filter(Number.isInteger)) {
    add("text", { x: x(tick), y: frame.bottom + 22, "text-anchor": "middle" }, tick);
  }
  for (const [lower, upper] of [[low95, high95], [low80, high80]]) {
    add("polygon", { points: [...points(lower), ...points(upper).reverse()].join(" "), fill: "#1f77b4", opacity: 0.2 });
  }
  add("polyline", { points: points(baseline).join(" "), fill: "none", stroke: "#55616c", "stroke-dasharray": "6 4" });
  add("polyline", { points: points(central).join(" "), fill: "none", stroke: "#14578a", "stroke-width": 2 });
  observed.forEach((value, i) => Number.isFinite(value) && add("circle", { cx: x(past[2][i]), cy: y(value), r: 2.2 }));

  const final = (series) => +series.at(-1).toPrecision(4);
  document.getElementById("caption").textContent =
    `${row.slice(0, 4).join(", ")}: ${data.label} at age ${age} in ${years.at(-1)} is ${final(central)} ` +
    `(${data.units}); 95% interval ${final(low95)} to ${final(high95)}.`;
}

menus.forEach((menu) => menu.addEventListener("change", draw));
draw();
