// Each function here draws the chart of one section, and returns its caption and its table.
//
// A `view` is what the menus have chosen: the `forecast`, the `age`, and the `past` of its series.
// A fan is five rows by year: the central path, then the 2.5%, 10%, 90% and 97.5% points.
"use strict";
// The places in a forecast's `names`.
const [POPULATION, SEX, MODEL, SCENARIO] = [0, 1, 2, 3];
const STATISTICS = ["central", "lower 95%", "lower 80%", "upper 80%", "upper 95%"];
const BANDS = "The bands hold 80 and 95 of 100 simulated futures.";
// Bad news is orange, and hatched too.
const DEEP_ORANGE = { colour: "#e07b28", hatched: true };
const ORANGE = { colour: "#fbd3ac", hatched: true };
const BLUES = ["#f1f5f8", "#c6dbec", "#85b3d6", "#3f7fb5", "#123f6b"].map((colour) => ({ colour }));

function capitalised(text) {
  return text[0].toUpperCase() + text.slice(1);
}

function measureAt(age) {
  return age ? `${data.label} at age ${age}` : `${data.label} at birth`;
}

function namesWithout(forecast, place) {
  return forecast.names.filter((_, i) => i !== place).join(", ");
}

function fanOf(forecast, age) {
  return unpackRows(forecast.fans[forecast.ages.indexOf(age)]);
}

// Returns a fan as a chart's first line, with its bands if it has quantiles.
function fanSeries(name, xs, fan) {
  const [central, low95, low80, high80, high95] = fan;
  const bands = low95 ? [[low95, high95], [low80, high80]] : [];
  return { name, xs, ys: central, bands, style: styleOf(0) };
}

function observedSeries({ past, age }) {
  const place = past.ages.indexOf(age);
  const ys = place < 0 ? [] : unpackRows(past.values[place])[0];
  return { name: "observed", xs: unpackAxis(past.years), ys, dots: true };
}

function labelsOfPaths(age) {
  return { xLabel: "Year", yLabel: `${capitalised(measureAt(age))} (${data.units})` };
}

// Returns a table's row for each x, with any labels, the x, and each column's value there.
function rowsOf(xs, columns, ...labels) {
  return xs.map((x, i) => [...labels, x, ...columns.map((column) => column[i])]);
}

// Returns a table's row for each cell of a map.
function cellsOf(map, ...labels) {
  return map.values.flatMap((row, i) => rowsOf(map.ages, [row], ...labels, map.years[i]));
}

function tableOf(records) {
  return [Object.keys(records[0]), ...records.map(Object.values)];
}

function drawFan(section, view) {
  const { forecast, age } = view;
  const years = unpackAxis(forecast.years);
  const fan = fanOf(forecast, age);
  const observed = observedSeries(view);
  lineChart(section, [fanSeries("central forecast", years, fan), observed], labelsOfPaths(age));
  const [central, low95, , , high95] = fan.map((row) => rounded(row.at(-1), 4));
  return {
    caption:
      `${forecast.names.join(", ")}: ${measureAt(age)} in ${years.at(-1)} is ${central} ` +
      `(${data.units}); 95% interval ${low95} to ${high95}. ${BANDS}`,
    table: [
      ["series", "year", ...STATISTICS],
      ...rowsOf(observed.xs, [observed.ys], "observed"),
      ...rowsOf(years, fan, "forecast"),
    ],
  };
}

// The `forecasts` differ only in their name at `place`, which is a model's or a scenario's.
function drawComparison(section, view, forecasts, place) {
  const lines = forecasts.map((forecast, n) => {
    const fan = fanOf(forecast, view.age);
    const [central, low95, , , high95] = fan;
    return {
      name: forecast.names[place],
      xs: unpackAxis(forecast.years),
      ys: central,
      interval: [low95.at(-1), high95.at(-1)],
      style: styleOf(n),
      fan,
    };
  });
  lineChart(section, [...lines, observedSeries(view)], labelsOfPaths(view.age));
  return {
    caption:
      `${namesWithout(view.forecast, place)}: each central forecast, with its 95% interval in ` +
      "the last year at the right.",
    table: [
      [place === MODEL ? "model" : "scenario", "year", ...STATISTICS],
      ...lines.flatMap((line) => rowsOf(line.xs, line.fan, line.name)),
    ],
  };
}

// The `forecasts` differ only in their population, and all end in `year`.
function drawCountries(section, view, forecasts, year) {
  const rows = forecasts.map((forecast) => ({
    name: forecast.names[POPULATION],
    values: fanOf(forecast, view.age).map((row) => row.at(-1)),
    chosen: forecast === view.forecast,
  }));
  rows.sort((a, b) => b.values[0] - a.values[0]);
  const measure = measureAt(view.age);
  intervalChart(section, rows.filter((row) => row.values.every(finite)), capitalised(measure));
  return {
    caption:
      `${namesWithout(view.forecast, POPULATION)}: ${measure} in ${year}. The ring is the central ` +
      "forecast; the bar holds 80 and the line 95 of 100 simulated futures.",
    table: [["population", ...STATISTICS], ...rows.map((row) => [row.name, ...row.values])],
  };
}

function drawCohorts(section, forecast) {
  const [age, packedYears, packedRows] = forecast.cohorts;
  const years = unpackAxis(packedYears);
  // In a large store the fan has only its central path.
  const [period, ...fan] = unpackRows(packedRows);
  const lines = [
    fanSeries("as their lives unfold (cohort)", years, fan),
    { name: "at that year's rates (period)", xs: years, ys: period, style: styleOf(1) },
  ];
  const labels = { xLabel: `Year of reaching age ${age}`, yLabel: `Years of life left at ${age}` };
  lineChart(section, lines, labels);
  return {
    caption:
      `${forecast.names.join(", ")}: those who are ${age} in ${years.at(-1)} can expect ` +
      `${fan[0].at(-1).toFixed(1)} more years, against ${period.at(-1).toFixed(1)} if mortality ` +
      `then stood still. ${fan.length > 1 ? BANDS : ""}`,
    table: [
      ["year", "period", ...STATISTICS.slice(0, fan.length)],
      ...rowsOf(years, [period, ...fan]),
    ],
  };
}

// Returns a line by age for each year of a surface of ln m, as log10 of deaths per 1,000.
function schedulesOf(packed, kind) {
  const { years, ages, values } = unpackSurface(packed);
  return values.map((logs, i) => ({
    name: `${years[i]}, ${kind}`,
    xs: ages,
    ys: logs.map((log) => 3 + log / Math.LN10),
  }));
}

function drawSchedules(section, forecast, past) {
  const observed = schedulesOf(past.schedules, "observed");
  const future = schedulesOf(forecast.schedules, "forecast");
  observed.forEach((line, i) => (line.dots = i === observed.length - 1 ? "filled" : "open"));
  future.forEach((line, i) => (line.style = styleOf(i)));
  const lines = [...observed, ...future];
  lineChart(section, lines, { xLabel: "Age", yLabel: "Deaths per 1,000 a year", log: true });
  const table = [["series", "age", "deaths per 1,000"]];
  for (const line of lines) {
    const rates = line.ys.map((log) => rounded(10 ** log, 3));
    table.push(...rowsOf(line.xs, [rates], line.name));
  }
  const caption = `${forecast.names.join(", ")}: each step up the scale is ten times the risk.`;
  return { caption, table };
}

function drawImprovement(section, forecast, past) {
  const before = unpackSurface(past.improvement);
  const after = unpackSurface(forecast.improvement);
  // Another model may be fitted to later years than this one.
  before.values = before.values.filter((_, i) => before.years[i] < after.years[0]);
  const maps = [before, after].filter((map) => map.values.length);
  heatMap(section, maps, {
    limits: [-1, 0, 0.5, 1, 2, 3],
    fills: [DEEP_ORANGE, ORANGE, ...BLUES],
    unit: "%",
    divide: after.years[0],
  });
  return {
    caption:
      `${forecast.names.join(", ")}: the yearly fall in death rates, observed and smoothed to the ` +
      "left of the line, and forecast to its right. Hatching marks a rise. A generation runs " +
      "along a diagonal.",
    table: [
      ["series", "year", "age", "yearly fall, %"],
      ...cellsOf(before, "observed"),
      ...cellsOf(after, "forecast"),
    ],
  };
}

function drawResiduals(section, baseline) {
  const map = unpackSurface(baseline.residuals);
  const limits = [-7.5, -2.5, 2.5, 7.5].map((steps) => rounded(steps * map.step, 3));
  const fills = [BLUES[3], BLUES[1], BLUES[0], ORANGE, DEEP_ORANGE];
  heatMap(section, [map], { limits, fills, unit: "" });
  return {
    caption:
      `${namesWithout(baseline, SCENARIO)}: residuals, hatched where more died than the model ` +
      "fits. Patches or diagonals are patterns that it misses; speckle is chance.",
    table: [["year", "age", "residual"], ...cellsOf(map)],
  };
}

function drawFlows(section) {
  // The keys are the model, the year, and then the rows of a fan.
  const keys = Object.keys(data.flows[0]).slice(1);
  const [years, ...fan] = keys.map((key) => data.flows.map((row) => row[key]));
  const labels = { xLabel: "Year", yLabel: "Payments in the year" };
  lineChart(section, [fanSeries("central forecast", years, fan)], labels);
  return {
    caption: `Expected payments under ${data.flows[0].model}, not discounted. ${BANDS}`,
    table: tableOf(data.flows),
  };
}

// `level` is 80 or 95.
function drawCalibration(section, level) {
  const models = [...new Set(data.calibration.map((row) => row.model))];
  const lines = models.map((name, n) => {
    const rows = data.calibration.filter((row) => row.model === name);
    const xs = rows.map((row) => row.horizon);
    const ys = rows.map((row) => 100 * row[`coverage${level}`]);
    return { name, xs, ys, style: styleOf(n) };
  });
  const horizons = extent(lines.flatMap((line) => line.xs));
  const promised = { name: "as promised", xs: horizons, ys: [level, level] };
  const labels = { xLabel: "Years ahead", yLabel: "Outcomes within the interval, %" };
  lineChart(section, [promised, ...lines], labels);
  return {
    caption: `A model below the ${level}% line was too sure of itself.`,
    table: tableOf(data.calibration),
  };
}
