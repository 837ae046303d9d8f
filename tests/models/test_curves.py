"""The curves of a whole life: CH, Heligman-Pollard, the mixed Weibull and the jam jar."""

import numpy as np
import pytest

import mortdask
from tests.models.helpers import (
    exact_counts,
    fits_of,
    forecast_rates,
    us_females,
)
from tests.support import counts


@pytest.mark.parametrize("release", ["hmd-lifetables", "hmd-lifetables-2017"])
@pytest.mark.parametrize("sex", ["female", "male"])
def test_ch_is_safe_by_default_on_both_us_releases(shared, release, sex):
    forecast = mortdask.fit(
        shared / "data" / release, "ch", "USA", sex, years=[1950, 2005]
    ).simulate(2050, 2000)
    assert 78 < forecast["ex_central"][-1, 0] < 91
    assert (
        forecast["parameters"].sel(parameter=["alpha1", "alpha2"]).sum("parameter") <= np.e + 1e-6
    ).all()


def test_ch_as_published_counts_its_invalid_draws():
    with pytest.warns(mortdask.ResultWarning, match=r"\d+ of 500 draws are invalid"):
        forecast = us_females("ch", as_published=True, years=[1950, 2005]).simulate(
            2050, 500, measures="qx", ages=0
        )
    assert f"{int((forecast['qx'] < 0).any('year').sum())} of 500" in forecast.attrs["warnings"][-1]


@pytest.mark.filterwarnings("ignore::mortdask.ResultWarning")
@pytest.mark.parametrize("ar_order", [None, 0, 1])
def test_ch_as_published_holds_a_parameter_that_never_left_its_bound(ar_order):
    options = {"as_published": True, "ar_order": ar_order, "years": [1985, 2015]}
    fit = mortdask.fit("sample", "ch", "JPN", "female", **options)
    assert fit.dataset["parameters"].sel(parameter="beta1").values == pytest.approx(85)
    drawn = fit.simulate(2020, 10)["parameters"].sel(parameter="beta1")
    assert drawn.values == pytest.approx(85)


def test_every_draw_of_ch_is_a_survival_curve_by_default():
    parameters = us_females("ch", years=[2000, 2010]).simulate(2050, 200)["parameters"]
    at_birth = parameters.sel(parameter=["alpha1", "alpha2"]).sum("parameter") / np.e
    assert (at_birth <= 1 + 1e-6).all()
    assert (parameters > 0).all()


def test_the_old_age_form_of_heligman_pollard_recovers_h_and_x0():
    def rate(age, year):
        odds = 1.1 ** (age - 105 - 0.1 * (year - 2000))
        qx = odds / (1 + odds)
        return qx / (1 - qx / 2)

    (fit,) = fits_of(exact_counts(rate, range(50, 91)), "heligman-pollard", form="old-age")
    assert fit.scalars["H"] == pytest.approx(1.1, rel=1e-5)
    assert fit.parameters["x0"] == pytest.approx(105 + 0.1 * np.arange(11), abs=1e-3)


def test_young_ages_give_the_old_age_form_the_observed_infant_mortality():
    frame = counts(1e8).query("sex == 'male' and year > 2005")
    (fit,) = fits_of(frame, "heligman-pollard", form="old-age", young_ages=True)
    infants = frame.query("year == 2010 and age == 0")
    observed = (infants["deaths"] / infants["exposure"]).item()
    assert forecast_rates(fit, 2011)[0] == pytest.approx(observed, rel=0.05)


def test_young_ages_leave_out_a_year_that_has_no_old_ages():
    frame = counts(1e8).query("sex == 'male' and year > 2004 and (year != 2007 or age < 50)")
    fit = mortdask.fit(frame, "heligman-pollard", form="old-age", young_ages=True).dataset
    assert fit["year"].values.tolist() == [2005, 2006, 2008, 2009, 2010]


@pytest.mark.parametrize(("start", "width", "order"), [(60, 10, 2), (30, 5, 1), (0, 20, 3)])
def test_a_jam_jar_forecast_has_the_areas_of_its_bands(start, width, order):
    forecast = us_females(
        "jam-jar", years=[1950, 2010], start_age=start, band_width=width, order=order
    ).simulate(2060, 200, measures="Lx", ages="all")
    lived = np.add.reduceat(forecast["Lx"].values / 1e5, np.arange(0, 101 - start, width), axis=1)
    assert np.quantile(np.abs(lived - forecast["parameters"].values), 0.9) < 0.05
    assert (np.diff(forecast["parameters"].values[:, :-1], axis=1) <= 0).all()


@pytest.mark.parametrize("components", [1, 2, 3, pytest.param(5, marks=pytest.mark.slow)])
def test_mixed_weibull_takes_any_number_of_components(components):
    fit = us_females("mixed-weibull", components=components, years=[2005, 2010]).dataset
    assert np.allclose(
        fit["parameters"].sel(parameter=[f"p{i + 1}" for i in range(components)]).sum("parameter"),
        1,
    )
    assert fit["r_squared"].min() > (0.98 if components < 3 else 0.9995)


def test_a_refitted_weibull_trend_carries_all_progress():
    path = us_females("mixed-weibull", refit_trend=True).simulate(2030, 2)["ex_central"][:, 0]
    observed = mortdask.life_table("sample", "USA", "female", [1990, 2010]).query("age == 0")["ex"]
    assert float(path[-1]) - observed.iloc[1] == pytest.approx(observed.diff().iloc[1], abs=0.6)
