import numpy as np
import pytest

import mortdask
from mortdask.kernels import reference
from mortdask.kernels.projection import Draws
from mortdask.models.vitality import interpolation
from mortdask.models.vitality.lives import Hazards, simulate_lives
from mortdask.models.vitality.solver import survival
from tests.support import expectancy_by_loop, fitted, gompertz

TABLE_9 = Hazards(0.332, 1.4639, 0.0057, 30.0, 0.0001, 33.6417, 49.5028, 5.0)


def us(kind, **options):
    return mortdask.fit("sample", kind, "USA", "female", **{"years": [1990, 2010]} | options)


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
    paths = us("shifting-logistic", hold=hold).simulate(2030, 20)["parameters"]
    assert (
        np.ptp(paths.sel(parameter=constant).values)
        == 0
        < np.ptp(paths.sel(parameter=moving).values)
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [("gompertz-makeham", {}), ("jam-jar", {}), ("heligman-pollard", {"form": "old-age"})],
)
def test_adult_models_give_no_e0(kind, options):
    with pytest.raises(mortdask.InputError, match="covers ages"):
        us(kind, **options).simulate(2030, 2, ages=0)


def test_gompertz_without_d_recovers_its_coefficients():
    frame = gompertz()
    fit = mortdask.fit(
        frame.assign(qx=-np.expm1(-frame.pop("mx"))), "dynamic-gompertz", rectangularisation=False
    ).dataset
    assert [float(fit[name]) for name in ("ln_A", "c", "k_1900", "d")] == pytest.approx(
        [-7.5, 0.02, 0.09, 0]
    )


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
        forecast = us("ch", as_published=True, years=[1950, 2005]).simulate(
            2050, 500, measures="qx", ages=0
        )
    assert f"{int((forecast['qx'] < 0).any('year').sum())} of 500" in forecast.attrs["warnings"][-1]


@pytest.mark.parametrize(("start", "width", "order"), [(60, 10, 2), (30, 5, 1), (0, 20, 3)])
def test_a_jam_jar_forecast_has_the_areas_of_its_bands(start, width, order):
    forecast = us(
        "jam-jar", years=[1950, 2010], start_age=start, band_width=width, order=order
    ).simulate(2060, 200, measures="Lx", ages="all")
    lived = np.add.reduceat(forecast["Lx"].values / 1e5, np.arange(0, 101 - start, width), axis=1)
    assert np.quantile(np.abs(lived - forecast["parameters"].values), 0.9) < 0.05
    assert (np.diff(forecast["parameters"].values[:, :-1], axis=1) <= 0).all()


@pytest.mark.parametrize("components", [1, 2, 3, 5])
def test_mixed_weibull_takes_any_number_of_components(components):
    fit = us("mixed-weibull", components=components, years=[2005, 2010]).dataset
    assert np.allclose(
        fit["parameters"].sel(parameter=[f"p{i + 1}" for i in range(components)]).sum("parameter"),
        1,
    )
    assert fit["r_squared"].min() > (0.98 if components < 3 else 0.9995)


def test_a_refitted_weibull_trend_carries_all_progress():
    path = us("mixed-weibull", refit_trend=True).simulate(2030, 2)["ex_central"][:, 0]
    observed = mortdask.life_table("sample", "USA", "female", [1990, 2010]).query("age == 0")["ex"]
    assert float(path[-1]) - observed.iloc[1] == pytest.approx(observed.diff().iloc[1], abs=0.6)


def test_the_vitality_solver_agrees_with_individual_lives():
    lives = 300_000
    deaths = simulate_lives(TABLE_9, lives, np.random.default_rng(0))
    expected, total = -np.diff(survival(TABLE_9, 106)) * lives, sum(deaths.values())
    assert np.abs((total[:106] - expected) / np.sqrt(expected)).max() < 4
    assert total.sum() == lives
    assert deaths["third_hazard"].sum() == pytest.approx(lives * 78.2 * TABLE_9.p3, rel=0.07)
    assert (
        deaths["first_hazard"].sum() > deaths["caducity"].sum() > 0 < deaths["second_hazard"].sum()
    )
    assert np.abs(survival(TABLE_9, 111, step=0.05) - survival(TABLE_9, 111)).max() < 5e-4


def test_lives_are_simulated_in_chunks_that_add_up():
    model = mortdask.fit("sample", "vitality", "JPN", "male", years=[1980, 2000])
    deaths = model.simulate_lives(150_000, seed=1)
    solved = np.trapezoid(survival(Hazards(*model.dataset["parameters"].values[-1]), 125))
    assert deaths.sum() == 150_000
    assert float((deaths * (deaths["age"] + 0.5)).sum() / 150_000) == pytest.approx(
        solved, abs=0.12
    )


def test_the_interpolated_solver_stays_within_its_bound():
    fit, projection = fitted("vitality")
    states = reference.states(projection.process, Draws((1, 2), range(60)))
    paths = reference.parameters(projection.law, states, projection.terms)
    last = Hazards(*(values[-1] for values in fit.parameters.values()))
    for draw, mx in enumerate(reference.rates(projection, paths)[-1]):
        alive = survival(last._replace(p1=paths[-1, 0, draw], size1=paths[-1, 1, draw]), 111)
        assert expectancy_by_loop(mx[1:]) == pytest.approx(
            np.trapezoid(alive[1:]) / alive[1], abs=interpolation.TOLERANCE
        )


def test_simple_projection_repeats_its_span():
    observed = (
        mortdask.life_table("sample", "USA", "female", [2000, 2010])
        .query("age == 70")["qx"]
        .to_numpy()
    )
    forecast = us("simple-projection", span=10).simulate(2020, 500, measures="qx", ages=70)
    assert forecast["qx_central"][-1].item() == pytest.approx(observed[1] ** 2 / observed[0])
    assert forecast["qx"][-1].std() > forecast["qx"][0].std() > 0


@pytest.mark.parametrize(
    ("frame", "warning"),
    [
        (gompertz(pace=0.07), "more than 0.5 years per year"),
        (
            gompertz().assign(mx=lambda f: f["mx"] * np.where(f["year"] == 2010, 1.4, 1)),
            "jumps off",
        ),
    ],
)
def test_an_implausible_path_is_warned_of(frame, warning):
    with pytest.warns(mortdask.ResultWarning, match=warning):
        mortdask.fit(frame, "lee-carter", dynamics="trend").simulate(2030, 2)
