import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mortdask
from tests.support import cli, counts, job

ONE = {"sex": "male", "model": "lc", "scenario": "baseline"}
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
        ("jam_jar", {}, "patches", 20),
    ],
)
def test_each_plot_draws_its_series(results, name, options, drawn, count):
    ax = getattr(mortdask.plot, name)(results, **options)
    ax.figure.canvas.draw()
    assert len(getattr(ax, drawn)) == count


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


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_reports_menus_draw_the_chosen_forecast_in_chromium(mixed, tmp_path):
    mortdask.write_report(mixed, path := tmp_path / "report.html")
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
    shown = re.search(
        r"worse: life expectancy at age 65 in 2030 is ([\d.]+) .*? "
        r"interval ([\d.]+) to ([\d.]+)\.<",
        page,
    )
    row = mixed.query(model="lee-carter", scenario="worse", age=65, year=2030).iloc[0]
    assert [*map(float, shown.groups())] == pytest.approx(
        row[["central", "q0.025", "q0.975"]].tolist(), abs=0.006
    )
    assert (page.count("<polygon"), page.count("<circle"), page.count("<img")) == (2, 36, 0)
