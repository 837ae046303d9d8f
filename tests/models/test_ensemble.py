"""The ensemble, and what is asked across its populations."""

import tomllib
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.models.ensemble import standard
from tests.support import ROOT, counts, gompertz, job


def test_the_ensemble_carries_a_pandemic_neither_as_trend_nor_as_level():
    calm = gompertz(range(1980, 2022), noise=0.01)
    struck = calm.assign(mx=calm["mx"] * np.where(calm["year"] >= 2020, 1.25, 1))
    after, without = (
        mortdask.fit(frame, "ensemble", years=[1980, last]).simulate(2060, 2000, ages=0)
        for frame, last in ((struck, 2021), (calm, 2019))
    )
    late = {"year": slice(2035, 2060)}
    assert np.allclose(after["ex_central"].sel(late), without["ex_central"].sel(late), atol=0.01)
    assert after["ex_central"].sel(year=2022) < without["ex_central"].sel(year=2022) - 0.5
    assert float(after["ex"][-1].std()) == pytest.approx(float(without["ex"][-1].std()), rel=0.1)


def test_a_short_series_gets_wider_intervals_and_both_stay_plausible():
    short, long = (
        mortdask.fit(
            "sample", "ensemble", "USA", "male", joint="none", years=[first, 2010]
        ).simulate(2060, 1000, ages=0)
        for first in (2005, 1950)
    )
    assert short["ex"][-1].std() > 1.3 * long["ex"][-1].std()
    assert 79 < long["ex_central"][-1] < 89


@pytest.mark.slow
def test_the_ensemble_meets_its_targets_under_the_protocol(shared, tmp_path):
    tables = tomllib.loads((ROOT / "jobs/backtest.toml").read_text())
    tables["data"]["source"], tables["forecast"]["draws"] = shared / "data/hmd", 1000
    tables["models"] = {
        name: tables["models"][name] for name in ("ensemble", "lee-carter-observed")
    }
    scores = mortdask.backtest(tables, tmp_path / "store").ranking().set_index(["model", "age"])
    ours, theirs = scores.loc["ensemble"], scores.loc["lee-carter-observed"]
    assert theirs["mae"][0] == pytest.approx(0.79, abs=0.03)
    assert ours["mae"][0] <= 0.51
    assert 0.75 <= ours["coverage80"][0] <= 0.86
    assert 0.92 <= ours["coverage95"][0] <= 0.98
    assert ours["mae"][65] <= theirs["mae"][65]
    assert ours["log_rate_mae"][0] <= theirs["log_rate_mae"][0]


def run(tmp_path, frame, models=None, **tables):
    frame.to_csv(tmp_path / "data.csv", index=False)
    data = {"source": str(tmp_path / "data.csv"), "populations": None, "sexes": None, "years": None}
    carry_out = mortdask.backtest if "backtest" in tables else mortdask.run
    return carry_out(
        job(models or {"ensemble": {}}, data=data, **tables), tmp_path / "s", workers=1
    )


def test_short_lives_gain_faster_and_less_surely_than_long_ones(tmp_path):
    pool = pd.concat(
        gompertz(level=level, pace=0.01, noise=0.002).assign(population=name)
        for name, level in (("poor", -7.6), ("rich", -9.7))
    )
    table = (
        run(tmp_path, pool).query("ex", age=0, year=[2011, 2030]).set_index(["year", "population"])
    )
    gained, spread = table["central"][2030] - table["central"][2011], table["sd"][2030]
    assert gained["poor"] > 2 * gained["rich"] > 0
    assert spread["poor"] > 1.5 * spread["rich"]


def test_nothing_after_an_origin_enters_its_forecast():
    calm = counts()
    later = calm.assign(deaths=calm["deaths"] * np.where(calm["year"] > 2000, 2, 1))
    as_it_was, with_later_change = (
        mortdask.fit(frame, "ensemble", sex="male", years=[1975, 2000]).simulate(2020, 20)["ex"]
        for frame in (calm, later)
    )
    assert np.array_equal(as_it_was, with_later_change)


def test_a_small_populations_schedule_is_smooth_and_keeps_its_hump():
    fit = mortdask.fit(counts(1e5), "ensemble", sex="male")
    mx = (
        fit.forecast(2030, draws=400)
        .query("mx", year=[2011, 2030], age="all")
        .set_index(["year", "age"])
    )
    logs = np.log(mx["central"][2030])
    assert (np.diff(logs[40:100]) > 0).all()
    assert np.abs(np.diff(logs[40:100], 2)).max() < 0.02
    assert logs[22] - logs[12] > 2 * (logs[32] - logs[22])
    assert (mx["sd"] / mx["central"])[2011, 105] > 0.02


def test_a_pool_takes_any_ages_years_and_spacing_and_a_short_series_fails_alone(tmp_path):
    whole = counts(2e7).query("sex == 'female'")
    parts = {
        "all": whole,
        "old": whole.query("age >= 60"),
        "early": whole.query("year <= 2005"),
        "spaced": whole.query("year % 5 == 0"),
        "short": whole.query("year > 2008"),
    }
    # The short series fails, and the others must be in the store all the same.
    with suppress(mortdask.IncompleteError):
        run(tmp_path, pd.concat(part.assign(population=name) for name, part in parts.items()))
    table = mortdask.open(tmp_path / "s").query("ex", age=65, year=2030).set_index("population")
    assert set(table.index) == set(parts) - {"short"}
    assert table["central"].to_numpy() == pytest.approx(table["central"]["all"], abs=0.8)


def test_five_year_tables_give_a_sensible_forecast(shared):
    path = shared / "faults/five-year-tables.csv"
    now = mortdask.life_table(path, quantity="mx", sex="female").query("age == 0")["ex"].iloc[-1]
    fit = mortdask.fit(mortdask.read(path, quantity="mx", sex="female"), "ensemble")
    row = fit.forecast(2050, draws=500).query("ex", age=0, year=2050).iloc[0]
    assert now + 2 < row["central"] < now + 9
    assert 1 < row["sd"] < 4


@pytest.mark.parametrize("age", [0, 40, 65])
def test_a_level_and_its_life_expectancy_at_any_age_give_each_other(age):
    levels = np.array([45.0, 70.0, 85.0, 100.0])
    expectancies = standard.expectancy_of(levels, age)
    assert (np.diff(expectancies) > 0).all()
    assert standard.level_of(expectancies, age) == pytest.approx(levels)


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    pool = pd.concat(
        counts(size, n).assign(population=f"P{n}") for n, size in enumerate((1e6, 4e6, 2e7))
    )
    models = {"ensemble": {}, "lee-carter": {}}
    return run(tmp_path_factory.mktemp("three"), pool, models, forecast={"draws": 600})


def test_populations_share_shocks_and_are_averaged_draw_by_draw(three):
    cell = {"sex": "male", "age": 0, "year": 2030, "model": "ensemble"}
    draws = three.draws("ex", **cell).values.reshape(3, -1)
    assert 0.2 < np.corrcoef(draws)[0, 1] < 0.6
    mean = three.query("ex", across="population", weights={"P0": 1, "P1": 1, "P2": 2}, **cell)
    assert mean["q0.9"][0] == pytest.approx(np.quantile([0.25, 0.25, 0.5] @ draws, 0.9), rel=1e-5)
    assert not mean.attrs["notes"]
    alone = three.query("ex", across="population", **cell | {"model": "lee-carter"})
    assert "independent" in alone.attrs["notes"][0]


def test_models_are_mixed_and_not_averaged(three):
    cell = {"sex": "male", "age": 0, "year": 2030, "population": "P2"}
    each = three.query("ex", **cell)
    mixed = three.query("ex", across="model", **cell)
    variance = (each["sd"] ** 2).mean() + each["mean"].var(ddof=0)
    assert mixed["sd"][0] == pytest.approx(variance**0.5, rel=0.1)


def test_a_backtest_scores_rates_means_and_gaps_by_decade(tmp_path):
    pool = pd.concat(counts(1e7, n).assign(population=f"P{n}") for n in range(2))
    results = run(tmp_path, pool, backtest={"origins": [1995], "horizon": 15})
    each = (
        results.scores()
        .query("age == 0 and year == 2005")
        .set_index(["sex", "population"])["error"]
    )
    mean, gap = (results.scores(of).query("age == 0 and year == 2005") for of in ("mean", "gap"))
    assert mean["error"].to_numpy() == pytest.approx(each.groupby("sex").mean(), abs=1e-4)
    assert gap["error"].to_numpy() == pytest.approx(each["female"] - each["male"], abs=1e-4)
    rates = results.ranking("decade", of="rates")
    assert rates["decade"].tolist() == ["1-10", "11-20"]
    assert rates["n"].tolist() == [4 * 5 * 10, 4 * 5 * 5]
    assert rates["coverage95"][0] > 0.8
