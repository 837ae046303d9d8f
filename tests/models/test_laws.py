"""The laws that are fitted year by year: the classic ones, and those for adults."""

import numpy as np
import pytest

import mortdask
from tests.models.helpers import (
    cells_at,
    exact_counts,
    fits_of,
    us_females,
)
from tests.support import gompertz


@pytest.mark.parametrize("kind", ["gompertz-makeham", "shifting-logistic"])
def test_senescent_laws_recover_their_parameters(kind):
    frame = gompertz(ages=range(25, 101))
    senescent = frame["mx"] if kind == "gompertz-makeham" else frame["mx"] / (1 + frame["mx"])
    fit = mortdask.fit(frame.assign(mx=senescent + 0.0005), kind).dataset
    assert np.allclose(fit["parameters"].sel(year=2000), [0.0005, np.exp(-9.5), 0.09], rtol=1e-3)
    assert fit["r_squared"].min() > 0.999999
    assert fit["mape"].max() < 0.01


@pytest.mark.parametrize(
    ("hold", "constant", "moving"), [("slope", "gamma", "beta"), ("level", "beta", "gamma")]
)
def test_the_logistic_holds_what_it_is_told_to(hold, constant, moving):
    paths = us_females("shifting-logistic", hold=hold).simulate(2030, 20)["parameters"]
    assert np.ptp(paths.sel(parameter=constant).values) == 0
    assert np.ptp(paths.sel(parameter=moving).values) > 0


@pytest.mark.parametrize(
    ("kind", "options"),
    [("gompertz-makeham", {}), ("jam-jar", {}), ("heligman-pollard", {"form": "old-age"})],
)
def test_adult_models_give_no_e0(kind, options):
    with pytest.raises(mortdask.InputError, match="covers ages"):
        us_females(kind, **options).simulate(2030, 2, ages=0)


def test_gompertz_without_d_recovers_its_coefficients():
    frame = gompertz()
    fit = mortdask.fit(
        frame.assign(qx=-np.expm1(-frame.pop("mx"))), "dynamic-gompertz", rectangularisation=False
    ).dataset
    assert [float(fit[name]) for name in ("ln_A", "c", "k_1900", "d")] == pytest.approx(
        [-7.5, 0.02, 0.09, 0]
    )


def senescent(age):
    """Return A exp(Bz) for A = 0.008 and B = 0.11, where z is 1 at age 60."""
    return 0.008 * np.exp(0.11 * (age - 59))


def perks(age):
    growth = 1.11 ** (age - 39)
    return (0.001 + 0.0009 * growth) / (0.0009 / growth + 1 + 0.0008 * growth)


def siler(age):
    return 0.02 * np.exp(-1.5 * age) + 0.0004 + 3e-5 * np.exp(0.095 * age)


@pytest.mark.parametrize(
    ("law", "first_age", "rate", "parameters"),
    [
        ("gompertz", 60, senescent, [0.008, 0.11]),
        ("kannisto", 60, lambda x: senescent(x) / (1 + senescent(x)), [0.008, 0.11]),
        ("beard", 60, lambda x: senescent(x) / (1 + 0.7 * senescent(x)), [0.008, 0.11, 0.7]),
        ("perks", 40, perks, [0.001, 0.0009, 1.11, 0.0008]),
        ("siler", 0, siler, [0.02, 1.5, 0.0004, 3e-5, 0.095]),
    ],
)
def test_a_classic_law_recovers_its_parameters_from_one_year(law, first_age, rate, parameters):
    frame = exact_counts(lambda age, year: rate(age), range(first_age, 91), years=[2000])
    (fit,) = fits_of(frame, law)
    assert np.concatenate(list(fit.parameters.values())) == pytest.approx(parameters, rel=1e-3)


def test_a_law_needs_more_ages_than_parameters():
    with pytest.raises(mortdask.FitError, match="3 parameters needs more ages"):
        mortdask.fit(gompertz(), "beard", ages=[60, 62])


@pytest.mark.parametrize("law", ["gompertz", "kannisto", "beard", "perks", "siler"])
@pytest.mark.parametrize("year", [1961, 2011])
def test_a_law_graduates_one_year_to_the_best_known_deviance(england, reference_table, law, year):
    best, rows, parameters = (
        reference_table(f"mortalitylaws/{name}").query(
            "law == @law and year == @year and fit == 'polished'",
            local_dict={"law": law, "year": year},
        )
        for name in ("summary", "fitted", "params")
    )
    ages = [int(best["age_min"].item()), int(best["age_max"].item())]
    ours = mortdask.fit(england, law, years=[year, year], ages=ages).dataset
    assert float(ours["deviance"]) < best["deviance"].item() + 0.01
    assert cells_at(ours["fitted"], rows) == pytest.approx(rows["rate"], rel=1e-3)
    inside = parameters.query("value > 1e-9")
    assert ours["parameters"].sel(parameter=list(inside["parameter"])).values[0] == pytest.approx(
        inside["value"], rel=5e-3
    )


def test_a_classic_law_is_fitted_to_rates_without_counts():
    (fit,) = fits_of(gompertz(), "gompertz")
    assert fit.parameters["B"] == pytest.approx(np.full(21, 0.09), rel=1e-5)
    assert "without counts" in fit.warnings[0]
