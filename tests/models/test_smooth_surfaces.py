"""The penalised models: APCI and P-splines."""

import numpy as np
import pytest

import mortdask
from tests.models.helpers import (
    cells_at,
    central_rates,
    exact_counts,
    fits_of,
    forecast_rates,
)
from tests.support import counts


def test_apci_has_the_fit_of_gnm(england, reference_table):
    ours = mortdask.fit(england, "apci").dataset
    assert float(ours["deviance"]) == pytest.approx(3067.372364, abs=1e-4)
    assert int(ours["n_parameters"]) == 201
    rows, parameters = (
        reference_table("gnm/apci_fitted"),
        reference_table("gnm/apci_params").groupby("parameter")["value"],
    )
    assert cells_at(ours["fitted"], rows) == pytest.approx(rows["rate"], rel=1e-6)
    for name in "abgk":
        term = ours["parameters"].values[:, 0] if name == "k" else ours[name].values
        assert term == pytest.approx(parameters.get_group(name), abs=1e-5)


def test_apci_recovers_each_ages_improvement():
    def rate(age, year):
        return np.exp(-10 + 0.1 * age - (0.03 - 0.0005 * (age - 60)) * (year - 2005))

    (fit,) = fits_of(exact_counts(rate, range(60, 80)), "apci")
    assert fit.terms["b"] == pytest.approx(-0.03 + 0.0005 * np.arange(20), abs=1e-7)
    assert fit.parameters["k1"] == pytest.approx(0, abs=1e-7)


def test_apci_refuses_a_year_of_no_weight_that_nothing_bridges():
    with pytest.raises(mortdask.FitError, match="needs `smoothing`"):
        mortdask.fit(counts(), "apci", sex="male", year_weights=[[2000, 0]])


def test_apci_converges_to_its_long_term_rate_and_passes_over_a_year_of_no_weight():
    calm = counts(1e8)
    struck = calm.assign(deaths=calm["deaths"] * np.where(calm["year"] == 2009, 1.3, 1))
    without_shock, with_shock = (
        central_rates(
            mortdask.fit(frame, "apci", sex="male", long_term_rate=0.015, year_weights=[[2009, 0]]),
            2060,
        )
        for frame in (calm, struck)
    )
    assert without_shock.values == pytest.approx(with_shock.values, rel=1e-6)
    falls = 1 - without_shock.sel(year=2060) / without_shock.sel(year=2059)
    assert falls.sel(age=[60, 85, 89]).values == pytest.approx(
        [0.015, 0.015, 0.015 * 21 / 25], abs=1e-6
    )


@pytest.mark.parametrize("row", [0, pytest.param(1, marks=pytest.mark.slow), 2])
def test_p_splines_have_the_fit_and_forecast_of_mortalitysmooth(england, reference_table, row):
    case = reference_table("mortalitysmooth/summary").iloc[row]
    given = {"penalties": [case["lambda_age"], case["lambda_year"]]} if row < 2 else {}
    fit = mortdask.fit(england, "p-splines", **given)
    for name in ("deviance", "effective_dimension", "bic"):
        assert float(fit.dataset[name]) == pytest.approx(
            case[name], abs=1e-2 if name == "bic" else 1e-3
        )
    past, future = (
        reference_table(f"mortalitysmooth/{name}").set_index("case").loc[case["case"]]
        for name in ("fitted", "forecast")
    )
    assert cells_at(fit.dataset["fitted"], past) == pytest.approx(past["rate"], rel=1e-6)
    assert cells_at(fit.dataset["log_standard_error"], past) == pytest.approx(
        past["se_log"], rel=1e-4
    )
    future = future.query("year > 2011")
    results = fit.forecast(2031, draws=4000)
    assert cells_at(central_rates(fit, 2031), future) == pytest.approx(
        future["rate"], rel=0.01 if row else 0.0017
    )
    spread = np.log(results.draws("mx", age="55:89")).std("draw").compute()
    assert cells_at(spread, future) == pytest.approx(
        future["se_log"] * case["dispersion"] ** 0.5, rel=0.06
    )


def test_p_splines_carry_a_plane_into_the_future():
    def rate(age, year):
        return np.exp(-10 + 0.1 * age - 0.02 * (year - 2000))

    ages = np.arange(60, 80)
    (fit,) = fits_of(exact_counts(rate, ages), "p-splines")
    assert forecast_rates(fit, 2020)[:20] == pytest.approx(rate(ages, 2020), rel=1e-5)
