// What each section shows for the chosen forecast: its chart, its caption and its table.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const menus = ["population", "sex", "model", "scenario", "age"].map((id) => document.getElementById(id));
const [POPULATION, SEX, MODEL, SCENARIO] = [0, 1, 2, 3];
const STATISTICS = ["central", "lower 95%", "lower 80%", "upper 80%", "upper 95%"];
const BANDS = "The bands hold 80 and 95 of 100 simulated futures.";
const [DEEP_RED, RED, BLUES] = [["#e07b28", true], ["#fbd3ac", true], ["#f1f5f8", "#c6dbec", "#85b3d6", "#3f7fb5", "#123f6b"].map((fill) => [fill])];

// The inverses of `_encoded` and `_axis` in charts.py.
function decode([step, rows, text]) {
  const codes = text.match(/(![^!]*!|[^!?])\??/g) || [];
  const length = codes.length / rows;
  return Array.from({ length: rows }, (_, row) => {
    let level = 0;
    return codes.slice(row * length, (row + 1) * length).map((code) => {
      level += code[0] === "!" ? Number(code.split("!")[1]) : data.alphabet.indexOf(code[0]) - 30;
      return code.endsWith("?") ? NaN : +(level * step).toPrecision(8);
    });
  });
}
const axis = (held) => (Array.isArray(held) ? held : Array.from({ length: held.count }, (_, i) => held.from + i * held.by));
const mapOf = ([years, ages, values]) => ({ years: axis(years), ages: axis(ages), values: decode(values) });
const cellsOf = (map, ...labels) => map.values.flatMap((row, i) => row.map((value, j) => [...labels, map.years[i], map.ages[j], value]));
const fanOf = (forecast, age) => decode(forecast.fans[forecast.ages.indexOf(age)]);
const bandsOf = ([, low95, low80, high80, high95]) => (low95 ? [[low95, high95], [low80, high80]] : []);
const rowsOf = (xs, columns, ...labels) => xs.map((x, i) => [...labels, x, ...columns.map((column) => column[i])]);
const capital = (text) => text[0].toUpperCase() + text.slice(1);

function download(name, rows) {
  // A spreadsheet would run a label that starts like a formula.
  const cell = (value) => (typeof value === "string" ? `"${value.replace(/^[=+\-@]/, "'$&").replaceAll('"', '""')}"` : finite(value) ? value : "");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", rows.map((row) => row.map(cell).join(",")).join("\n")], { type: "text/csv" }));
  link.download = `${name}.csv`;
  link.click();
}

// `draw` returns the caption and the table. A section without content stays hidden.
function show(id, content, draw) {
  const section = document.getElementById(id);
  if (!section) return;
  section.hidden = !content;
  if (!content) return;
  const [caption, table] = draw(section);
  section.querySelector("figcaption").textContent = caption;
  section.querySelector("button").onclick = () => download(id, table);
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
    fill(menu, [...new Set(rows.map((row) => row.names[column]))]);
    rows = rows.filter((row) => row.names[column] === menu.value);
  });
  fill(menus[4], rows[0].ages.map(String));
  return rows[0];
}

function drawPaths(forecast, age, past, differingIn) {
  const measure = `${data.label} at ${age ? `age ${age}` : "birth"}`;
  const labels = { xLabel: "Year", yLabel: `${capital(measure)} (${data.units})` };
  const seen = past.ages.includes(age) ? decode(past.values[past.ages.indexOf(age)])[0] : [];
  const observed = { name: "observed", xs: axis(past.years), ys: seen, dots: true };
  const but = (column) => forecast.names.filter((_, i) => i !== column).join(", ");
  show("fan", true, (section) => {
    const [fan, xs] = [fanOf(forecast, age), axis(forecast.years)];
    const final = (row) => +fan[row].at(-1).toPrecision(4);
    lineChart(section, [{ name: "central forecast", xs, ys: fan[0], bands: bandsOf(fan), style: styleOf(0) }, observed], labels);
    return [
      `${forecast.names.join(", ")}: ${measure} in ${xs.at(-1)} is ${final(0)} (${data.units}); 95% interval ${final(1)} to ${final(4)}. ${BANDS}`,
      [["series", "year", ...STATISTICS], ...rowsOf(observed.xs, [seen], "observed"), ...rowsOf(xs, fan, "forecast")],
    ];
  });
  for (const [id, column] of [["models", MODEL], ["scenarios", SCENARIO]]) {
    const others = differingIn(column).filter((other) => other.ages.includes(age));
    show(id, others.length > 1, (section) => {
      const series = others.map((other, n) => {
        const fan = fanOf(other, age);
        return { name: other.names[column], xs: axis(other.years), ys: fan[0], fan, interval: [fan[1].at(-1), fan[4].at(-1)], style: styleOf(n) };
      });
      lineChart(section, [...series, observed], labels);
      return [
        `${but(column)}: each central forecast, with its 95% interval in the last year at the right.`,
        [[id.slice(0, -1), "year", ...STATISTICS], ...series.flatMap((one) => rowsOf(one.xs, one.fan, one.name))],
      ];
    });
  }
  const year = axis(forecast.years).at(-1);
  const countries = differingIn(POPULATION).filter((other) => other.ages.includes(age) && axis(other.years).at(-1) === year);
  show("countries", countries.length > 1, (section) => {
    const rows = countries.map((other) => ({ name: other.names[POPULATION], values: fanOf(other, age).map((row) => row.at(-1)), chosen: other === forecast }));
    rows.sort((a, b) => b.values[0] - a.values[0]);
    intervalChart(section, rows.filter((row) => row.values.every(finite)), capital(measure));
    return [
      `${but(POPULATION)}: ${measure} in ${year}. The ring is the central forecast; the bar holds 80 and the line 95 of 100 simulated futures.`,
      [["population", ...STATISTICS], ...rows.map((row) => [row.name, ...row.values])],
    ];
  });
}

function drawAges(forecast, baseline, past) {
  // The largest reports have these for the baseline alone.
  const own = forecast.schedules ? forecast : baseline;
  const name = own?.names.join(", ");
  show("cohorts", own?.cohorts, (section) => {
    const [age, xs, [period, ...fan]] = [own.cohorts[0], axis(own.cohorts[1]), decode(own.cohorts[2])];
    const series = [
      { name: "as their lives unfold (cohort)", xs, ys: fan[0], bands: bandsOf(fan), style: styleOf(0) },
      { name: "at that year's rates (period)", xs, ys: period, style: styleOf(1) },
    ];
    lineChart(section, series, { xLabel: `Year of reaching age ${age}`, yLabel: `Years of life left at ${age}` });
    return [
      `${name}: those who are ${age} in ${xs.at(-1)} can expect ${fan[0].at(-1).toFixed(1)} more years, against ${period.at(-1).toFixed(1)} if mortality then stood still. ${fan[1] ? BANDS : ""}`,
      [["year", "period", ...STATISTICS.slice(0, fan.length)], ...rowsOf(xs, [period, ...fan])],
    ];
  });
  show("schedules", own, (section) => {
    const curves = (held, kind) => {
      const map = mapOf(held);
      return map.values.map((logs, i) => ({ name: `${map.years[i]}, ${kind}`, xs: map.ages, ys: logs.map((log) => 3 + log / Math.LN10) }));
    };
    const series = [
      ...curves(past.schedules, "observed").map((one, i, all) => ({ ...one, dots: i === all.length - 1 || "open" })),
      ...curves(own.schedules, "forecast").map((one, i) => ({ ...one, style: styleOf(i) })),
    ];
    lineChart(section, series, { xLabel: "Age", yLabel: "Deaths per 1,000 a year", log: true });
    return [
      `${name}: each step up the scale is ten times the risk.`,
      [["series", "age", "deaths per 1,000"], ...series.flatMap((one) => rowsOf(one.xs, [one.ys.map((log) => +(10 ** log).toPrecision(3))], one.name))],
    ];
  });
  show("improvement", own, (section) => {
    const [before, after] = [past.improvement, own.improvement].map(mapOf);
    before.values = before.values.filter((_, i) => before.years[i] < after.years[0]);
    const style = { limits: [-1, 0, 0.5, 1, 2, 3], fills: [DEEP_RED, RED, ...BLUES], unit: "%", divide: after.years[0] };
    heatMap(section, [before, after].filter((map) => map.values.length), style);
    return [
      `${name}: the yearly fall in death rates, observed and smoothed to the left of the line, and forecast to its right. Hatching marks a rise. A generation runs along a diagonal.`,
      [["series", "year", "age", "yearly fall, %"], ...cellsOf(before, "observed"), ...cellsOf(after, "forecast")],
    ];
  });
  show("residuals", baseline?.residuals, (section) => {
    const [map, step] = [mapOf(baseline.residuals), baseline.residuals[2][0]];
    const limits = [-7.5, -2.5, 2.5, 7.5].map((steps) => +(steps * step).toPrecision(3));
    heatMap(section, [map], { limits, fills: [BLUES[3], BLUES[1], BLUES[0], RED, DEEP_RED], unit: "" });
    return [
      `${baseline.names.slice(0, SCENARIO).join(", ")}: residuals, hatched where more died than the model fits. Patches or diagonals are patterns that it misses; speckle is chance.`,
      [["year", "age", "residual"], ...cellsOf(map)],
    ];
  });
}

function drawStoreWide() {
  const tableOf = (records) => [Object.keys(records[0]), ...records.map(Object.values)];
  show("flows", data.flows?.length, (section) => {
    const [xs, ...fan] = Object.keys(data.flows[0]).slice(1).map((key) => data.flows.map((row) => row[key]));
    lineChart(section, [{ name: "central forecast", xs, ys: fan[0], bands: bandsOf(fan), style: styleOf(0) }], { xLabel: "Year", yLabel: "Payments in the year" });
    return [`Expected payments under ${data.flows[0].model}, not discounted. ${BANDS}`, tableOf(data.flows)];
  });
  for (const level of [80, 95]) {
    show(`calibration${level}`, data.calibration, (section) => {
      const series = [...new Set(data.calibration.map((row) => row.model))].map((name, n) => {
        const rows = data.calibration.filter((row) => row.model === name);
        return { name, xs: rows.map((row) => row.horizon), ys: rows.map((row) => 100 * row[`coverage${level}`]), style: styleOf(n) };
      });
      const promised = { name: "as promised", xs: extent(series.flatMap((one) => one.xs)), ys: [level, level] };
      lineChart(section, [promised, ...series], { xLabel: "Years ahead", yLabel: "Outcomes within the interval, %" });
      return [`A model below the ${level}% line was too sure of itself.`, tableOf(data.calibration)];
    });
  }
}

function draw() {
  drawStoreWide();
  if (!data.forecasts) return;
  const forecast = chosen();
  const differingIn = (column) => data.forecasts.filter((other) => other.names.every((name, i) => i === column || name === forecast.names[i]));
  const past = data.history.find((other) => [POPULATION, SEX].every((i) => other.names[i] === forecast.names[i]));
  drawPaths(forecast, Number(menus[4].value), past, differingIn);
  drawAges(forecast, differingIn(SCENARIO).find((other) => other.names[SCENARIO] === data.baseline), past);
}

menus.forEach((menu) => menu?.addEventListener("change", draw));
addEventListener("resize", draw);
draw();
