"""The plots and the report show the store's own figures."""

import html
import io
import json
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.report import charts
from mortdask.report.packing import pack_rows
from tests.support import cli, counts, job

ONE = {"sex": "male", "model": "lc", "scenario": "baseline"}
BOOK = pd.DataFrame({"sex": ["female"], "age": [70], "amount": [1000]})
LABEL = "<img src=x>&</script>$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A store with an awkward label, a failure, warnings, a scenario and a backtest."""
    data = {"source": counts(2e5).assign(population=LABEL), "populations": [LABEL]}
    models = {"lee-carter": {}, "brief": {"kind": "lee-carter", "years": [1994, 1995]}}
    tables = job(
        models,
        data=data,
        scenarios={"worse": {"stress": 9}},
        backtest={"origins": [2000], "horizon": 5},
    )
    store = tmp_path_factory.mktemp("mixed")
    mortdask.backtest(tables, store, workers=1)
    return mortdask.run(tables, store, workers=1)


def test_the_fan_shows_history_and_forecast(results):
    ax = mortdask.plot.fan(results, age=65, **ONE)
    observed, central = ax.lines
    assert (observed.get_xdata()[0], observed.get_xdata()[-1]) == (1950, 2017)
    assert np.array_equal(central.get_ydata(), results.query(age=65, **ONE)["central"])
    assert len(ax.collections) == 2


@pytest.mark.parametrize(
    ("name", "options", "drawn", "count"),
    [
        ("compare", {"by": "scenario"}, "lines", 4),
        ("compare", {"by": "model"}, "collections", 2),
        ("countries", {}, "collections", 2),
        ("fitted", {}, "lines", 4),
        ("parameters", {}, "lines", 2),
        ("residuals", {}, "collections", 1),
        ("survival", {"cohort": [1920, 1940, 1955]}, "lines", 3),
        ("schedules", {}, "lines", 3),
        ("improvement", {}, "lines", 1),
        ("cohorts", {}, "collections", 2),
        ("cash_flows", {"book": BOOK, "year": 2015}, "collections", 2),
        ("jam_jar", {}, "patches", 20),
    ],
)
def test_each_plot_draws_its_series(results, name, options, drawn, count):
    ax = getattr(mortdask.plot, name)(results, **options)
    ax.figure.canvas.draw()
    assert len(getattr(ax, drawn)) == count


def test_a_label_that_starts_with_an_underscore_is_in_the_legend():
    fit = mortdask.fit(counts().assign(population="_own"), "lee-carter", sex="male")
    legend = mortdask.plot.compare(fit.forecast(2020, draws=10), "population").get_legend()
    assert legend.get_texts()[0].get_text().endswith("_own")


def test_calibration_draws_the_backtests_coverage(mixed):
    line = mortdask.plot.calibration(mixed).lines[0]
    assert np.array_equal(
        line.get_ydata(), mixed.ranking(["age", "horizon"]).query("age == 0")["coverage95"]
    )


DRIVE = """<script>
for (const [id, value] of [["scenario", "worse"], ["age", "65"]]) {
  document.getElementById(id).value = value;
  document.getElementById(id).dispatchEvent(new Event("change"));
}
const files = {};
URL.createObjectURL = (blob) => "#";
Blob = class { constructor(parts) { files.last = parts[1]; } };
HTMLAnchorElement.prototype.click = function () { files[this.download] = files.last; };
document.querySelectorAll("section:not([hidden]) button").forEach((button) => button.click());
document.body.style.width = "340px";
draw();
files.overflow = document.body.scrollWidth - document.body.clientWidth;
document.body.appendChild(document.createElement("output")).textContent = JSON.stringify(files);
</script></body>"""


def test_the_report_is_self_contained_and_escapes_labels(mixed, tmp_path):
    assert cli("report", mixed.store.location, "--out", tmp_path / "report.html").exit_code == 0
    page = (tmp_path / "report.html").read_text()
    assert "<img" not in page
    assert not re.search(r"https?://|<link", page)
    assert all(
        text in page
        for text in ("at least 3 years", "zero rates", "coverage95", "SHA-256", "&lt;img")
    )


def in_chromium(store, tmp_path, **valuation):
    """The page after its menus were used, and the tables that its buttons gave."""
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    mortdask.write_report(store, path := tmp_path / "report.html", **valuation)
    path.write_text(path.read_text().replace("</body>", DRIVE))
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command = [
        "chromium",
        *options,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        path.as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    files = json.loads(html.unescape(re.search("<output>(.*)</output>", page)[1]))
    assert files.pop("overflow") == 0
    return page, {name[:-4]: pd.read_csv(io.StringIO(text)) for name, text in files.items()}


def test_the_reports_menus_draw_the_chosen_forecast_in_chromium(mixed, tmp_path):
    page, tables = in_chromium(mixed, tmp_path)
    shown = re.search(
        r"worse: life expectancy at age 65 in 2030 is ([\d.]+) .*? "
        r"interval ([\d.]+) to ([\d.]+)\. ",
        page,
    )
    row = mixed.query(model="lee-carter", scenario="worse", age=65, year=2030).iloc[0]
    assert [*map(float, shown.groups())] == pytest.approx(
        row[["central", "q0.025", "q0.975"]].tolist(), abs=0.006
    )
    fan = re.search('<section id="fan".*?</section>', page, re.DOTALL)[0]
    assert (fan.count("<polygon"), fan.count("<circle"), page.count("<img")) == (2, 36, 0)
    held = mixed.ranking(["age", "horizon"]).query("age == 0").sort_values("horizon")
    assert tables["calibration95"]["coverage95"].tolist() == pytest.approx(
        held["coverage95"].tolist()
    )
    assert "forecasts are failed, and are not shown" in page


def test_each_download_holds_the_stores_figures(results, tmp_path):
    page, tables = in_chromium(results, tmp_path, book=BOOK, year=2015, interest=0.03)
    first = {"sex": "female", "model": "lc", "scenario": "baseline"}
    for name, labels in (("models", {"model": None}), ("scenarios", {"scenario": None})):
        expected = results.query(age=65, **first | labels)["q0.9"]
        assert tables[name]["upper 80%"].to_numpy() == pytest.approx(expected, abs=0.006)
    cohorts = results.query("cohort_ex", age=65, year=tables["cohorts"]["year"].tolist(), **first)
    assert tables["cohorts"]["central"].to_numpy() == pytest.approx(cohorts["central"], abs=0.006)
    mx = results.query("mx", age=80, year=[2069, 2070], **first)["central"]
    rate = tables["schedules"].query("series == '2070, forecast' and age == 80")["deaths per 1,000"]
    assert rate.item() == pytest.approx(1000 * mx[1], rel=0.01)
    fall = tables["improvement"].query("year == 2070 and age == 80")["yearly fall, %"]
    assert fall.item() == pytest.approx(100 * (1 - mx[1] / mx[0]), abs=0.06)
    assert len(tables["residuals"]) == results.fit(**first)["residuals"].size
    assert tables["flows"]["central"][0] == 1000
    assert f"worth {results.value(BOOK, year=2015, interest=0.03)['mean'][0]:,.0f}" in page


def test_small_changes_take_a_letter_and_others_are_written_out():
    values = np.array([[0, 30, 0, 31, np.nan], [-31, -30, -30, 1e6, np.inf]])
    assert pack_rows(values, step=1).text == "Uy0!31!!-31!?" + "!-31!VU!1000030!!-1000000!?"


def test_the_page_is_the_same_when_workers_share_its_charts(results, tmp_path, monkeypatch):
    mortdask.write_report(results, tmp_path / "alone.html")
    monkeypatch.setattr(charts, "_FEWEST_FORECASTS_TO_FORK", 1)
    mortdask.write_report(results, tmp_path / "shared.html")
    assert (tmp_path / "shared.html").read_bytes() == (tmp_path / "alone.html").read_bytes()
