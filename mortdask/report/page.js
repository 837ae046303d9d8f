// The menus, the downloads, and which sections are shown for the chosen forecast.
"use strict";
const nameMenus = ["population", "sex", "model", "scenario"].map((id) => document.getElementById(id));
const ageMenu = document.getElementById("age");

function csvCell(value) {
  if (typeof value !== "string") return finite(value) ? value : "";
  // A spreadsheet would run a label that starts like a formula.
  const harmless = value.replace(/^[=+\-@]/, "'$&");
  return `"${harmless.replaceAll('"', '""')}"`;
}

function download(name, rows) {
  const text = rows.map((row) => row.map(csvCell).join(",")).join("\n");
  const link = document.createElement("a");
  // The byte-order mark tells Excel that the file is UTF-8.
  link.href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  link.download = `${name}.csv`;
  link.click();
}

// Draws a section if it `hasContent`, and else hides it. `draw` is a function of sections.js.
function show(id, hasContent, draw, ...rest) {
  const section = document.getElementById(id);
  if (!section) return;
  section.hidden = !hasContent;
  if (!hasContent) return;
  const { caption, table } = draw(section, ...rest);
  section.querySelector("figcaption").textContent = caption;
  section.querySelector("button").onclick = () => download(id, table);
}

// Offers these names, and keeps the menu's choice if it is among them.
function fill(menu, names) {
  const before = menu.value;
  menu.replaceChildren(...names.map((name) => new Option(name, name)));
  if (names.includes(before)) menu.value = before;
}

// Returns the chosen forecast. Each menu offers only what exists for the choices to its left.
function chosenForecast() {
  let candidates = data.forecasts;
  nameMenus.forEach((menu, place) => {
    const names = new Set(candidates.map((forecast) => forecast.names[place]));
    fill(menu, [...names]);
    candidates = candidates.filter((forecast) => forecast.names[place] === menu.value);
  });
  const [forecast] = candidates;
  fill(ageMenu, forecast.ages.map(String));
  return forecast;
}

// Returns the forecasts whose names are this one's, except perhaps at `place`.
function siblingsOf(forecast, place) {
  const agrees = (name, i) => i === place || name === forecast.names[i];
  return data.forecasts.filter((other) => other.names.every(agrees));
}

function lastYearOf(forecast) {
  return unpackAxis(forecast.years).at(-1);
}

function showPaths(view) {
  const comparable = (place) =>
    siblingsOf(view.forecast, place).filter((other) => other.ages.includes(view.age));
  const models = comparable(MODEL);
  const scenarios = comparable(SCENARIO);
  const year = lastYearOf(view.forecast);
  const countries = comparable(POPULATION).filter((other) => lastYearOf(other) === year);
  show("fan", true, drawFan, view);
  show("models", models.length > 1, drawComparison, view, models, MODEL);
  show("scenarios", scenarios.length > 1, drawComparison, view, scenarios, SCENARIO);
  show("countries", countries.length > 1, drawCountries, view, countries, year);
}

function showAges({ forecast, past }) {
  const scenarios = siblingsOf(forecast, SCENARIO);
  const baseline = scenarios.find((other) => other.names[SCENARIO] === data.baseline);
  // The largest reports have these details for the baseline alone.
  const detailed = forecast.schedules ? forecast : baseline;
  show("cohorts", detailed?.cohorts, drawCohorts, detailed);
  show("schedules", detailed, drawSchedules, detailed, past);
  show("improvement", detailed, drawImprovement, detailed, past);
  show("residuals", baseline?.residuals, drawResiduals, baseline);
}

function draw() {
  show("flows", data.flows?.length, drawFlows);
  show("calibration80", data.calibration, drawCalibration, 80);
  show("calibration95", data.calibration, drawCalibration, 95);
  if (!data.forecasts) return;
  const forecast = chosenForecast();
  const past = data.history.find(
    ({ names }) => names[POPULATION] === forecast.names[POPULATION] && names[SEX] === forecast.names[SEX],
  );
  const view = { forecast, age: Number(ageMenu.value), past };
  showPaths(view);
  showAges(view);
}

for (const menu of [...nameMenus, ageMenu]) menu?.addEventListener("change", draw);
addEventListener("resize", draw);
draw();
