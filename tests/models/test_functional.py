"""The functional, product-ratio and compositional models."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.models.helpers import (
    FRANCE,
    cells_at,
    central_rates,
    fits_of,
    forecast_rates,
)
from tests.support import counts, gompertz


def e0_as_demography(mx, sex):
    mx = np.asarray(mx)[:101]
    ax = np.append(0.053 + 2.8 * mx[0] if sex == "female" else 0.045 + 2.684 * mx[0], [0.5] * 99)
    qx = mx[:-1] / (1 + (1 - ax) * mx[:-1])
    lx = np.append(1, np.cumprod(1 - qx))
    return (lx[:-1] * (1 - (1 - ax) * qx)).sum() + lx[-1] / mx[-1]


@pytest.mark.parametrize("sex", ["female", pytest.param("male", marks=pytest.mark.slow)])
def test_functional_smooths_as_demography(hmd, reference_table, sex):
    ours = mortdask.fit(hmd, "functional", "FRATNP", sex, **FRANCE).dataset["smoothed"].values
    theirs = reference_table(f"demography/fdm_smoothed_{sex}").to_numpy()[:, 1:].T
    assert np.sqrt(np.mean(np.log(ours / theirs) ** 2)) < 0.03
    for our_year, their_year in zip(ours, theirs, strict=True):
        assert abs(e0_as_demography(our_year, sex) - e0_as_demography(their_year, sex)) < 0.03
    assert (np.diff(ours[:, 68:]) >= 0).all()


@pytest.mark.parametrize("sex", ["female", pytest.param("male", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("series", "kind", "options", "tolerance"),
    [
        ("fdm_arima", "functional", {}, 0.5),
        ("fdm_rwdrift", "functional", {"dynamics": "random-walk"}, 0.25),
        ("coherent", "product-ratio", {}, 0.3),
    ],
)
def test_functional_models_forecast_as_demography(
    hmd, reference_table, sex, series, kind, options, tolerance
):
    fit = mortdask.fit(hmd, kind, "FRATNP", sex, **options, **FRANCE)
    ours = e0_as_demography(central_rates(fit, 2049, sex=sex).sel(year=2049), sex)
    theirs = reference_table("demography/fdm_life_expectancy").set_index(["series", "sex", "year"])
    assert ours == pytest.approx(theirs["e0"][series, sex, 2049], abs=tolerance)


def test_functional_carries_a_steady_fall_on():
    (fit,) = fits_of(gompertz(), "functional", components=1, dynamics="random-walk")
    expected = np.exp(-9.5 + 0.09 * 60.5 - 0.02 * 30)
    assert forecast_rates(fit, 2030)[60] == pytest.approx(expected, rel=1e-3)


def test_the_ratios_of_three_series_multiply_to_one_in_the_forecast():
    group = pd.concat(counts(1e7, n).assign(population=f"P{n}") for n in range(3))
    group = group.query("sex == 'male' and year >= 1995 and 50 <= age < 80")
    options = {"components": 1, "dynamics": "random-walk", "joint": "populations"}
    fits = fits_of(group, "product-ratio", **options)
    log_product = np.mean([np.log(forecast_rates(fit, 2030)[:30]) for fit in fits], axis=0)

    k = fits[0].parameters["k1"]
    k_in_2030 = k[-1] + 20 * (k[-1] - k[0]) / 15
    a = np.mean([fit.terms["a"] for fit in fits], axis=0)
    assert log_product == pytest.approx(a + fits[0].terms["b1"] * k_in_2030)


@pytest.mark.parametrize(
    ("jump_off", "series", "lag"), [("observed", "actual", 0), ("fitted", "fit", 1)]
)
def test_compositional_has_the_rates_of_mortalityforecast(
    hmd, reference_table, jump_off, series, lag
):
    """R labels its forecast from the fit one year early."""
    fit = mortdask.fit(hmd, "compositional", "FRATNP", "female", jump_off=jump_off, **FRANCE)
    rows = reference_table("mortalityforecast/oeppen_dx_and_rates").query("age < 100")
    past, future = rows.query("series == 'fitted'"), rows[rows["series"] == f"forecast_{series}"]
    assert cells_at(fit.dataset["fitted"], past) == pytest.approx(past["rate"], rel=1e-6)
    assert cells_at(
        central_rates(fit, 2050), future.assign(year=future["year"] + lag)
    ) == pytest.approx(future["rate"], rel=1e-6)


def test_a_compositional_draw_has_the_rates_of_its_own_deaths():
    fit = mortdask.fit("sample", "compositional", "USA", "male", years=[1950, 2010])
    drawn = fit.simulate(2080, 500, measures=["mx"], ages=[0, 30, 80, 99]).sel(year=2080)
    k = drawn["parameters"].values.ravel()
    deaths = fit.dataset["a"].values * np.exp(k[:, None] * fit.dataset["b"].values)
    exact = -np.log1p(-(deaths / np.cumsum(deaths[:, ::-1], axis=1)[:, ::-1])[:, [0, 30, 80, 99]])
    assert pytest.approx(exact, rel=2e-4) == drawn["mx"].values.T
