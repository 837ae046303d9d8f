"""Forecasts that once looked right and were not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mortdask
from mortdask.data.reading import read_series
from mortdask.dynamics.arima import fit_arima
from mortdask.errors import grouped
from mortdask.fitting.pandemic import shock_years
from mortdask.lifetable.closure import shared_slope
from mortdask.lifetable.table import life_expectancy
from tests.support import cli, counts, gompertz, job, write_job


def caught(work):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        work()
    return " | ".join(str(one.message) for one in seen)


def struck(frame, years=(2020, 2021), by=1.25):
    """A pandemic that spares the young."""
    hit = frame["year"].isin(years) & (frame["age"] >= 40)
    return frame.assign(mx=frame["mx"] * np.where(hit, by, 1))


CALM = gompertz(range(1980, 2022), noise=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_arima_keeps_the_variance_of_a_walk_with_a_gap(seed):
    years = np.array([*range(1985, 2020), 2022, 2023])
    walk = np.random.default_rng(seed).normal(-1, 1, 39).cumsum()[years - 1985]
    process = fit_arima(years, walk, 2023).process(16, drift_uncertainty=False)
    assert 1.5 < np.sqrt(process.covariance()[-1, 0, 0]) < 9  # The truth is 4.


def test_arima_on_the_real_series_that_collapsed(shared):
    cases = [(shared / "faults/walk-with-gap.csv", None, None), ("sample", "JPN", "female")]
    cases += [(shared / "data/hmd", *who) for who in (("FRATNP", "female"), ("ITA", "male"))]
    for source, population, sex in cases:
        options = {"years": [1950, 2023], "exclude_years": [2020, 2021]}
        arima, walk = (
            mortdask.fit(source, "lee-carter", population, sex, dynamics=kind, **options)
            .forecast(2040, 2000)
            .query(year=2040, age=0)["sd"]
            .item()
            for kind in ("arima", "random-walk")
        )
        assert 0.5 < arima / walk < 1.5


def test_a_parameter_with_no_innovations_needs_no_arima():
    model = mortdask.fit(CALM, "dynamic-gompertz", dynamics="arima", rectangularisation=False)
    assert 0.1 < model.forecast(2040, 500).query(year=2040, age=65)["sd"].item() < 2


@pytest.mark.parametrize("kind", ["lee-carter", "simple-projection", "apc", "m7", "jam-jar"])
@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_pandemic_years_shape_neither_trend_nor_level(kind, jump_off):
    calm = counts(1e8).query("sex == 'male'")
    hit = calm.assign(deaths=calm["deaths"] * np.where(calm["year"] > 2008, 1.3, 1))
    after, without = (
        mortdask.fit(data, kind, jump_off=jump_off, **options).forecast(2030, 300, ages=65)
        for data, options in (
            (hit, {"pandemic_years": [2009, 2010]}),
            (calm, {"years": [1975, 2008]}),
        )
    )
    assert after.query()["year"].min() == 2011
    assert np.allclose(after.draws(year=2030), without.draws(year=2030), atol=1e-3)
    ours, theirs = (r.query("mx", year="2011:2013", age=70)["central"] for r in (after, without))
    excess = np.log(ours / theirs).to_numpy()
    assert excess[0] == pytest.approx(np.log(1.3) / 2, abs=0.03)
    assert np.allclose(excess[1:] / excess[:-1], 0.5)


def test_a_shock_is_found_from_the_data_and_its_cost_is_stated():
    data = struck(gompertz(range(1950, 1991), noise=0.01), years=(1989, 1990))
    text = caught(lambda: mortdask.fit(data, "lee-carter"))
    taken, spared = (
        mortdask.fit(data, "lee-carter", **options)
        .forecast(2010, 10)
        .query(year=2010, age=65)["central"]
        .item()
        for options in ({}, {"pandemic_years": [1989, 1990]})
    )
    assert "pandemic_years = [1989, 1990]" in text
    assert f"e65 in 2010 would move by {spared - taken:+.2f}" in text
    for options in ({"pandemic_years": [1989, 1990]}, {"years": [1950, 1988]}):
        assert "shock" not in caught(lambda o=options: mortdask.fit(data, "lee-carter", **o))


@pytest.mark.slow
def test_no_ordinary_year_of_hmd_is_a_shock_and_the_pandemics_are(shared):
    found = {
        (series.name, int(year)): shock_years(series.select((1870, year)))
        for series in read_series(shared / "data/hmd", sexes=["female", "male"])
        for year in series.years[(series.years >= 1918)]
    }
    assert not [key for key, years in found.items() if years and 1950 <= key[1] < 2020]
    assert found["USA/male", 2021] == [2020, 2021]
    assert found["SWE/female", 1918] == [1918]


def test_the_us_annuity_without_the_pandemic(shared):
    values = [
        mortdask.fit(shared / "data/hmd", "cbd", "USA", "male", years=[1970, 2021], **options)
        .forecast(2075, 10)
        .query("cohort_annuity_due", interest=0.03, year=2025, age=65)["central"]
        .item()
        for options in ({}, {"pandemic_years": [2020, 2021]})
    ]
    assert values == pytest.approx([13.92, 15.09], abs=0.01)


@pytest.mark.parametrize("kind", ["ensemble", "lee-carter"])
def test_scenarios_leave_the_recovery_from_a_pandemic_alone(kind):
    model = mortdask.fit(struck(CALM), kind, pandemic_years=[2020, 2021], jump_off="observed")
    rates = model.forecast(2050, 10, scenarios={"still": {"pace": 0}}).query(
        "mx", year=2050, age="30,70"
    )
    last_usual = CALM.query("year == 2019 and age in (30, 70)")["mx"].to_numpy()
    still = rates.query("scenario == 'still'")["central"].to_numpy()
    assert np.allclose(still, last_usual * np.exp(-2 * 0.02), rtol=0.025)


@pytest.mark.parametrize(
    ("kind", "ages"), [(k, a) for k in ("lee-carter", "ch", "apc") for a in (None, [65, 110])]
)
def test_volatility_scales_later_shocks_only(kind, ages):
    scenario = {"volatility": 2, "start": 2025} | ({"ages": ages} if ages else {})
    model = mortdask.fit(counts(1e8), kind, sex="male", drift_uncertainty=False)
    drawn = model.forecast(2030, 2000, scenarios={"wild": scenario}).draws("mx", age=[60, 70])
    wild, base = (np.log(drawn.sel(scenario=name)) for name in ("wild", "baseline"))
    assert np.allclose(wild.sel(year=2024), base.sel(year=2024), atol=2e-4)
    ratio = (wild.diff("year").std("draw") / base.diff("year").std("draw")).sel(year=2025)
    least = (
        1.5 if kind != "lee-carter" else 1.99
    )  # Part of their year's change is from earlier shocks.
    assert least < ratio.sel(age=70) < 2.01
    assert (abs(ratio.sel(age=60) - 1) < 0.01) == bool(ages)


def test_the_long_term_rate_tapers():
    scenario = {"long_term_rate": 0.02, "convergence_years": 1, "taper": [85, 105]}
    results = mortdask.fit(CALM, "lee-carter").forecast(2030, 10, scenarios={"s": scenario})
    found = results.query("improvement", scenario="s", year=2030, age=[60, 85, 95, 110])["central"]
    assert np.allclose(found, [0.02, 0.02, 0.01, 0], atol=1e-9)


def test_a_notebook_names_a_scenario_that_starts_outside_the_forecast():
    model = mortdask.fit(CALM, "lee-carter")
    with pytest.raises(mortdask.InputError, match="the forecast ends before it"):
        model.simulate(2030, 10, scenario={"shock": 0.2, "start": 2040})
    assert "starts in 2015" in caught(
        lambda: model.simulate(2030, 10, scenario={"shock": 1, "start": 2015})
    )


def test_the_extension_never_takes_men_below_women():
    women = gompertz(ages=range(85), level=-12.5, slope=0.118)
    men = gompertz(ages=range(85), level=-8.6, slope=0.075).assign(sex="male")
    both = pd.concat([women, men])
    table = mortdask.life_table(both, years=2010).pivot(index="age", columns="sex", values="mx")
    female, male = (
        mortdask.fit(both, "lee-carter", sex=sex).forecast(2020, 10).life_table()["mx"]
        for sex in ("female", "male")
    )
    assert (table["male"] > table["female"]).all()
    assert (male > female).all()


def test_the_shared_slope_is_mortcasts(shared):
    rates = pd.read_csv(shared / "reference/mortcast/cokannisto_2010_2015.csv").query("age < 100")
    ages = rates["age"].to_numpy()
    slope = shared_slope(
        *(rates[[s]].to_numpy().T for s in ("female", "male")), ages, np.diff(ages, append=100.0)
    )
    expected = pd.read_csv(shared / "reference/mortcast/cokannisto_params.csv")["d"].iloc[-1]
    assert slope[0] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("cut", "most"), [(85, 0.05), (90, 0.018)])
def test_the_extensions_error_on_hmd(shared, cut, most):
    def e0(series):
        return life_expectancy(series.closed.single_ages().mx, 0, series.sex)

    every = [
        one.select((1960, 2019))
        for one in read_series(shared / "data/hmd", sexes=["female", "male"])
    ]
    errors = np.concatenate([e0(one.select(ages=(0, cut - 1))) - e0(one) for one in every])
    assert np.abs(errors).mean() < most
    assert abs(errors.mean()) < most / 3


def test_what_an_actuary_would_reject_is_warned_of():
    twisted = CALM.assign(
        mx=CALM["mx"] * np.exp(-0.003 * (CALM["age"] - 60) * (CALM["year"] - 2000))
    )
    assert "adult rates fall with age" in caught(
        lambda: mortdask.fit(twisted, "lee-carter").simulate(2060, 10)
    )
    certain = gompertz(noise=1e-5)
    assert "no future is that certain" in caught(
        lambda: mortdask.fit(certain, "lee-carter").forecast(2040, measures="qx")
    )
    wild = gompertz(noise=0.3, level=-10.5)
    assert "cannot pin down" in caught(lambda: mortdask.fit(wild, "lee-carter").forecast(2080))
    assert not caught(lambda: mortdask.fit(CALM, "lee-carter").forecast(2060))


def test_men_far_below_women_are_warned_of(tmp_path):
    both = pd.concat([CALM, gompertz(range(1980, 2022), pace=0.03, noise=0.01).assign(sex="male")])
    data = {"source": both, "populations": None, "sexes": None, "years": None}
    assert "men's rates fall far below" in caught(
        lambda: mortdask.run(job(data=data), tmp_path, workers=1)
    )


def test_routine_notes_are_apart_from_warnings_and_both_are_grouped(tmp_path):
    counts(2e5).to_csv(tmp_path / "small.csv", index=False)
    tables = job(data={"source": "small.csv", "sexes": ["female", "male"]})
    done = cli("run", write_job(tmp_path / "job.toml", tables), "--workers", 1)
    results = mortdask.open(tmp_path / "job.zarr")
    assert [line[:5] for line in done.stderr.splitlines() if "zero rates" in line] == ["note:"]
    assert results.notes()["note"].str.contains("zero rates").sum() == 2
    assert "zero rates" not in results.warnings().to_csv()
    assert grouped([("A", "3 cells"), ("B", "14 cells"), ("B", "late")]) == [
        "A: 3 cells (likewise B)",
        "B: late",
    ]
