"""The fitting routine of the age-period-cohort models, mostly on made counts."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mortdask
from mortdask.data.reading import read_series
from mortdask.fitting.gapc.cells import cells_of
from mortdask.fitting.gapc.starting import estimate
from mortdask.fitting.gapc.structure import constrained
from tests.support import counts, gompertz

RENSHAW_HABERMAN = mortdask.AgePeriodCohort("log", ["free"], cohort=lambda x: 1)


@pytest.fixture(scope="module")
def women():
    return read_series(counts(1e8))[0].select(ages=(60, 80))


def dense_glm(kind, formula, data, weights):
    if kind == "apc":
        return smf.glm(
            f"deaths ~ {formula}",
            data,
            family=sm.families.Poisson(),
            exposure=data["exposure"],
            var_weights=weights,
        )
    data = data.assign(initial=data["exposure"] + data["deaths"] / 2)
    return smf.glm(
        f"I(deaths / initial) ~ {formula}",
        data,
        family=sm.families.Binomial(),
        var_weights=weights * data["initial"],
    )


@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        ("apc", "C(age) + C(year) + C(year - age)"),
        ("cbd", "C(year) + C(year):age"),
        ("m8", "C(year) + C(year):age + C(year - age):I(110 - age)"),
    ],
)
def test_linear_models_agree_with_a_dense_glm(kind, formula):
    data = counts().query("sex == 'male' and 60 <= age < 72 and year > 1998").copy()
    data["deaths"] += 0.25
    ours = mortdask.fit(data, kind, clip=0, weights=[[2000, 65, 0.5]]).dataset
    weights = np.where((data["year"] == 2000) & (data["age"] == 65), 0.5, 1)
    glm = dense_glm(kind, formula, data, weights)
    assert float(ours["deviance"]) == pytest.approx(glm.fit().deviance, abs=1e-4)
    assert ours["n_parameters"] == np.linalg.matrix_rank(glm.exog)


@pytest.mark.parametrize(
    "model",
    [
        mortdask.AgePeriodCohort("log", ["free", "free"]),
        mortdask.AgePeriodCohort(
            "log", [lambda x: 1, lambda x: x - 70], cohort=lambda x: 1, cohort_trend=2
        ),
        mortdask.AgePeriodCohort("logit", [lambda x: 1], cohort="free"),
    ],
)
def test_constraints_leave_fitted_rates_unchanged(women, model):
    cells = cells_of(women, model.link, 3, [], []).cells
    before = estimate(model, cells, women.ages).terms
    after = constrained(model, before, cells.births, cells.cohort_of_cell, cells.used)
    change = after.predictor(cells.cohort_of_cell) - before.predictor(cells.cohort_of_cell)
    assert np.abs(change[cells.used]).max() < 1e-9
    assert np.allclose([after.k.sum(), after.g.sum()], 0, atol=1e-8)
    assert np.allclose(after.b[model.free].sum(axis=1) - 1, 0, atol=1e-8)

    raising_rates = replace(model, constrain=lambda terms: replace(terms, a=terms.a + 1))
    with pytest.raises(mortdask.FitError, match="change its fitted rates"):
        constrained(raising_rates, before, cells.births, cells.cohort_of_cell, cells.used)


def test_zero_deaths_count_in_the_deviance_and_zero_exposures_get_no_weight():
    data = counts(1e5).query("sex == 'male' and 30 <= age < 90").copy()
    data.loc[(data["age"] == 89) & (data["year"] < 1978), ["deaths", "exposure"]] = 0
    with pytest.warns(mortdask.ResultWarning, match="3 cells at ages 89"):
        fit = mortdask.fit(data, "poisson-lee-carter").dataset
    used = data["exposure"].to_numpy() > 0
    observed = data["deaths"][used]
    expected = (fit["fitted"].values.ravel() * data["exposure"])[used]
    assert (observed == 0).sum() > 20
    deviance = sm.families.Poisson().deviance(observed, expected)
    assert float(fit["deviance"]) == pytest.approx(deviance)


def test_an_age_without_any_weight_is_refused(women):
    weights = [(year, 70, 0.0) for year in women.years]
    with pytest.raises(mortdask.FitError, match="no cell has weight at age 70"):
        cells_of(women, "log", 0, weights, [])


def test_age_groups_work_only_without_a_cohort_term():
    single = counts(1e8).query("sex == 'male' and age < 90")
    by_group = single.groupby(["sex", "year", single["age"] // 5 * 5])
    grouped = by_group[["deaths", "exposure"]].sum().reset_index()
    grouped["age"] = grouped["age"].map(lambda age: f"{age}-{age + 4}")

    def e65_in_2030(data):
        return mortdask.fit(data, "cbd").simulate(2030, 2, ages=65)["ex_central"][-1].item()

    assert e65_in_2030(grouped) == pytest.approx(e65_in_2030(single), abs=0.6)
    with pytest.raises(mortdask.FitError, match="single years of age"):
        mortdask.fit(grouped, "apc")


def test_rates_alone_name_what_is_needed_and_what_works():
    with pytest.raises(mortdask.FitError, match=r"needs deaths and exposures.*lee-carter"):
        mortdask.fit(gompertz(), "cbd")


def test_a_cohort_keeps_its_effect_as_it_ages():
    model = mortdask.fit(counts(1e8), "apc", sex="male")
    draws = model.simulate(2030, 5, measures="mx", ages="all")
    effect = np.log(draws["mx"]) - draws["parameters"].sel(parameter="k1")
    effect -= effect.isel(draw=0)
    for born in (1940, 1953, 1955, 1960):
        in_2016 = effect.sel(year=2016, age=2016 - born)
        in_2027 = effect.sel(year=2027, age=2027 - born)
        assert np.allclose(in_2016, in_2027, atol=1e-5)
        is_simulated = born > 1952
        assert (in_2016.std() > 1e-4) == is_simulated


def exact_cells(women, log_rates):
    """Return cells whose deaths are exactly those that the log rates lead one to expect."""
    series = replace(women, deaths=women.exposure * np.exp(log_rates))
    return cells_of(series, "log", 3, [], []).cells


def test_renshaw_haberman_recovers_its_own_rates_the_same_way_each_time(women):
    t = women.years[:, None] - 1990
    x = women.ages - 70
    log_rates = -4 + 0.1 * x + (1 - 0.05 * x) * (0.05 * np.sin(t) - 0.02 * t) + 0.05 * np.cos(t - x)
    cells = exact_cells(women, log_rates)
    with np.errstate(over="ignore"):
        first = estimate(RENSHAW_HABERMAN, cells, women.ages)
        second = estimate(RENSHAW_HABERMAN, cells, women.ages)
    assert first.converged
    assert not first.trendless
    errors = first.terms.predictor(cells.cohort_of_cell) - log_rates
    assert np.abs(errors[cells.used]).max() < 1e-6
    assert np.array_equal(first.terms.g, second.terms.g)


def test_renshaw_haberman_without_a_maximum_says_so():
    # The model only comes ever closer to a trend that differs by age beside a flat period effect.
    data = counts(1e8).query("sex == 'male' and 60 <= age < 72 and year > 1995").copy()
    t = data["year"] - 2000
    x = data["age"] - 65
    log_rates = -4 + 0.1 * x + 0.05 * np.sin(t) - 0.02 * t + 0.002 * np.sin(x) * t
    data["deaths"] = data["exposure"] * np.exp(log_rates)
    with pytest.warns(mortdask.ResultWarning, match="without a linear trend"):
        fit = mortdask.fit(data, "renshaw-haberman").dataset
    assert not fit["converged"]


@pytest.mark.slow
@pytest.mark.parametrize(("population", "converges"), [("FRATNP", True), ("NLD", False)])
def test_renshaw_haberman_converges_the_same_way_each_time_or_says_it_did_not(
    shared, population, converges
):
    def fit():
        source = shared / "data/hmd"
        return mortdask.fit(source, "renshaw-haberman", population, "female", years=[1960, 2030])

    first = fit().dataset
    assert first.identical(fit().dataset)
    assert bool(first["converged"]) == converges
    assert converges or "without a linear trend" in first.attrs["warnings"][-2]
