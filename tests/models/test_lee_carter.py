"""Lee-Carter with its options, and the simple projection."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.models.helpers import (
    fits_of,
    us_females,
)
from tests.support import counts, gompertz


def central(model, until=2030, age=0, measure="ex"):
    return model.simulate(until, 2, measures=measure, ages=age)[f"{measure}_central"].sel(age=age)


@pytest.mark.parametrize(("adjust", "name"), [("none", "none"), ("deaths", "dt"), ("e0", "e0")])
@pytest.mark.parametrize(("jump_off", "column"), [("fitted", "fit"), ("observed", "actual")])
def test_lee_carter_agrees_with_demography(shared, adjust, name, jump_off, column):
    folder = shared / "reference/demography"
    theirs = pd.read_csv(folder / f"lca_{name}_0_100_params.csv").groupby("parameter")["value"]
    model = mortdask.fit(
        shared / "data/ew-male.csv", "lee-carter", adjust=adjust, jump_off=jump_off, ages=[0, 100]
    )
    assert np.allclose(model.dataset["a"], theirs.get_group("ax"), atol=1e-6)
    assert np.allclose(model.dataset["b1"], theirs.get_group("bx"), atol=1e-6)
    assert np.allclose(
        model.dataset["parameters"][:, 0],
        theirs.get_group("kt"),
        atol=0.1 if adjust == "e0" else 0.001,
    )
    forecast = pd.read_csv(folder / f"lca_{name}_0_100_forecast.csv")
    assert np.allclose(central(model, 2031), forecast[f"e_first_age_jump_{column}"][:20], atol=0.05)


def test_adjusting_to_deaths_gives_each_year_its_observed_total():
    (fit,) = fits_of(counts().query("sex == 'male'"), "lee-carter", adjust="deaths")
    rates = np.exp(fit.terms["a"] + np.outer(fit.parameters["k1"], fit.terms["b1"]))
    expected = (rates * fit.data.exposure).sum(axis=1)
    assert expected == pytest.approx(fit.data.deaths.sum(axis=1))


@pytest.mark.parametrize("dynamics", ["random-walk", "trend"])
@pytest.mark.parametrize("years", [range(1990, 2011), [1950, 1953, 1970, 1991, 2010]])
def test_an_exact_trend_is_carried_on(dynamics, years):
    model = mortdask.fit(gompertz(years), "lee-carter", dynamics=dynamics)
    assert central(model, age=60, measure="mx")[-1] == pytest.approx(
        np.exp(-9.5 + 0.09 * 60.5 - 0.02 * 30)
    )


def test_trend_years_and_exclude_years_keep_a_crisis_out_of_the_trend():
    frame = gompertz()
    frame.loc[frame["year"] <= 1992, "mx"] *= 2
    paths = [
        central(mortdask.fit(frame, "lee-carter", **options), age=60, measure="mx")
        for options in ({"trend_years": [1993, 2010]}, {"exclude_years": [1990, 1991, 1992]}, {})
    ]
    paces = [float(np.log(path[-2] / path[-1])) for path in paths]
    assert paces == pytest.approx([0.02, 0.02, 0.02 + np.log(2) / 20])


@pytest.mark.parametrize("jump_off", ["observed", "additive"])
def test_jump_off_moves_observed_mortality_by_the_models_change(jump_off):
    data = counts()
    measure = "mx" if jump_off == "observed" else "qx"
    plain, moved = (
        mortdask.fit(data, "lee-carter", sex="male", jump_off=j) for j in ("fitted", jump_off)
    )
    observed, start = (
        float(plain.dataset[name].sel(year=2010, age=70)) for name in ("observed", "fitted")
    )
    from_fit = central(plain, age=70, measure=measure)
    if jump_off == "observed":
        expected = from_fit * observed / start
    else:
        expected = from_fit + observed / (1 + observed / 2) - start / (1 + start / 2)
    assert np.allclose(central(moved, age=70, measure=measure), expected)


@pytest.mark.slow
def test_arima_dynamics_stay_near_a_true_random_walk():
    frame = gompertz(range(1930, 2011), noise=0.02)
    walk, arima = (
        mortdask.fit(frame, "lee-carter", dynamics=d).simulate(2040, 2000)["ex"][-1, 0]
        for d in ("random-walk", "arima")
    )
    assert float(arima.mean()) == pytest.approx(float(walk.mean()), abs=0.3)
    assert float(arima.std()) == pytest.approx(float(walk.std()), rel=0.15)


@pytest.mark.parametrize("kind", ["lee-carter", "poisson-lee-carter"])
def test_rotation_keeps_e0_and_slows_the_fall_of_infant_mortality(kind):
    plain, turned = (
        mortdask.fit(counts(1e8), kind, sex="female", rotation=r) for r in (False, True)
    )
    assert np.allclose(central(turned, 2100), central(plain, 2100), atol=1e-4)
    assert central(turned, 2100, measure="mx")[-1] > 1.2 * central(plain, 2100, measure="mx")[-1]


@pytest.mark.parametrize(("population", "years"), [("ISL", [1960, 2019]), ("BEL", [1900, 1930])])
def test_zero_deaths_and_missing_years_give_forecasts(shared, population, years):
    source = shared / "data/hmd"
    path = central(
        mortdask.fit(source, "lee-carter", population, "male", years=years, adjust="e0"),
        years[1] + 5,
    )
    assert float(path[0]) == pytest.approx(
        mortdask.life_table(source, population, "male", years[1])["ex"][0], abs=0.5
    )


def test_simple_projection_repeats_its_span():
    observed = (
        mortdask.life_table("sample", "USA", "female", [2000, 2010])
        .query("age == 70")["qx"]
        .to_numpy()
    )
    forecast = us_females("simple-projection", span=10).simulate(2020, 500, measures="qx", ages=70)
    assert forecast["qx_central"][-1].item() == pytest.approx(observed[1] ** 2 / observed[0])
    assert forecast["qx"][-1].std() > forecast["qx"][0].std() > 0
