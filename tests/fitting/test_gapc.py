from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mortdask
from mortdask.data.reading import read_series
from mortdask.fitting.bootstrap import resampler
from mortdask.fitting.gapc.cells import cells_of
from mortdask.fitting.gapc.starting import estimate
from mortdask.fitting.gapc.structure import constrained
from tests.support import counts, fitted

REFERENCE = {
    "lc": ("poisson-lee-carter", {}),
    "lc_0_100": ("poisson-lee-carter", {"ages": [0, 100]}),
    "apc": ("apc", {}),
    "rh": ("renshaw-haberman", {}),
    "cbd": ("cbd", {}),
    "m6": ("m6", {}),
    "m7": ("m7", {}),
    "plat2": ("plat", {}),
    "plat3": ("plat", {"period_terms": 3}),
}


def fit_ew(shared, kind, **options):
    return mortdask.fit(
        shared / "data/ew-male.csv", kind, **{"ages": [55, 89], "years": [1961, 2011]} | options
    )


def table(shared, name):
    return (
        pd.read_csv(shared / "reference/stmomo" / f"{name}.csv")
        .set_index(["year", "age"])
        .to_xarray()
    )


@pytest.mark.parametrize("name", REFERENCE)
def test_agrees_with_stmomo(shared, name):
    row = pd.read_csv(shared / "reference/stmomo/summary.csv", index_col="model").loc[name]
    model = fit_ew(shared, REFERENCE[name][0], **REFERENCE[name][1])
    fit = model.dataset
    assert fit["converged"]
    assert (fit["n_parameters"], fit["n_observations"]) == (row["npar"], row["nobs"])
    for ours, theirs in (
        ("deviance", "deviance"),
        ("log_likelihood", "loglik"),
        ("aic", "AIC"),
        ("bic", "BIC"),
    ):
        assert float(fit[ours]) == pytest.approx(row[theirs], abs=0.01)
    rates, theirs = fit["fitted"], table(shared, f"{name}_fitted")
    rates = rates if row["link"] == "log" else rates / (1 + rates / 2)
    assert abs(rates / theirs["rate"] - 1).where(theirs["weight"] > 0).max() < 1e-4
    measure = f"{row['rate_type']}x"
    forecast = model.simulate(2031, 2, measures=measure, ages="all")[f"{measure}_central"]
    assert abs(forecast / table(shared, f"{name}_forecast")["rate"] - 1).max() < 0.005


def test_simulated_quantiles_agree_with_stmomo(shared):
    theirs = table(shared, "lc_0_100_sim10000_quantiles")
    model = fit_ew(shared, "poisson-lee-carter", ages=[0, 100], drift_uncertainty=False)
    draws = np.log(
        model.simulate(
            int(theirs["year"][-1]), 10_000, measures="mx", ages=theirs["age"].values.tolist()
        )["mx"].sel(year=theirs["year"])
    )
    for column, level in (("q025", 0.025), ("q500", 0.5), ("q975", 0.975)):
        # A tail quantile of 10,000 normal draws has a standard error of 0.027 SD, here twice over.
        assert (
            abs(draws.quantile(level, "draw") - np.log(theirs[column])) / draws.std("draw")
        ).max() < 4 * 0.038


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
    if kind == "apc":
        glm = smf.glm(
            f"deaths ~ {formula}",
            data,
            family=sm.families.Poisson(),
            exposure=data["exposure"],
            var_weights=weights,
        )
    else:
        data["initial"] = data["exposure"] + data["deaths"] / 2
        glm = smf.glm(
            f"I(deaths / initial) ~ {formula}",
            data,
            family=sm.families.Binomial(),
            var_weights=weights * data["initial"],
        )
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
def test_constraints_leave_fitted_rates_unchanged(model):
    series = read_series(counts(1e8))[0].select(ages=(60, 80))
    cells = cells_of(series, model.link, 3, [], [])[0]
    before, arguments = (
        estimate(model, cells, series.ages).terms,
        (cells.births, cells.cohort_of_cell, cells.used),
    )
    after = constrained(model, before, *arguments)
    assert (
        np.abs(after.predictor(cells.cohort_of_cell) - before.predictor(cells.cohort_of_cell))[
            cells.used
        ].max()
        < 1e-9
    )
    assert np.allclose(
        [after.k.sum(), after.g.sum(), *after.b[model.free].sum(axis=1) - 1], 0, atol=1e-8
    )
    with pytest.raises(mortdask.FitError, match="change its fitted rates"):
        constrained(
            replace(model, constrain=lambda terms: replace(terms, a=terms.a + 1)),
            before,
            *arguments,
        )


def test_zero_deaths_count_in_the_deviance_and_zero_exposures_get_no_weight():
    data = counts(1e5).query("sex == 'male' and 30 <= age < 90").copy()
    data.loc[(data["age"] == 89) & (data["year"] < 1978), ["deaths", "exposure"]] = 0
    with pytest.warns(mortdask.ResultWarning, match="3 cells at ages 89"):
        fit = mortdask.fit(data, "poisson-lee-carter").dataset
    used = data["exposure"].to_numpy() > 0
    expected = (fit["fitted"].values.ravel() * data["exposure"])[used]
    assert (data["deaths"][used] == 0).sum() > 20
    assert float(fit["deviance"]) == pytest.approx(
        sm.families.Poisson().deviance(data["deaths"][used], expected)
    )


def test_age_groups_work_only_without_a_cohort_term():
    data = counts(1e8).query("sex == 'male' and age < 90")
    grouped = (
        data.groupby(["sex", "year", data["age"] // 5 * 5])[["deaths", "exposure"]]
        .sum()
        .reset_index()
    )
    grouped["age"] = grouped["age"].map(lambda age: f"{age}-{age + 4}")
    single, abridged = (
        mortdask.fit(d, "cbd").simulate(2030, 2, ages=65)["ex_central"][-1] for d in (data, grouped)
    )
    assert abridged.item() == pytest.approx(single.item(), abs=0.6)
    with pytest.raises(mortdask.FitError, match="single years of age"):
        mortdask.fit(grouped, "apc")


def test_rates_alone_name_what_is_needed_and_what_works():
    with pytest.raises(mortdask.FitError, match=r"needs deaths and exposures.*lee-carter"):
        mortdask.fit("sample", "cbd", "USA", "male")


def test_a_cohort_keeps_its_effect_as_it_ages():
    draws = mortdask.fit(counts(1e8), "apc", sex="male").simulate(
        2030, 5, measures="mx", ages="all"
    )
    effect = np.log(draws["mx"]) - draws["parameters"].sel(parameter="k1")
    effect -= effect.isel(draw=0)
    for born in (1940, 1953, 1955, 1960):
        first, later = (effect.sel(year=year, age=year - born) for year in (2016, 2027))
        assert np.allclose(first, later, atol=1e-5)
        assert (first.std() > 1e-4) == (born > 1952)


@pytest.mark.parametrize("kind", ["semiparametric", "residual"])
def test_resampled_deaths_vary_as_poisson_counts(kind):
    fit = fitted("poisson-lee-carter")[0]
    resample, random = resampler(fit, kind), np.random.default_rng(0)
    deaths = np.array([resample(random).deaths for _ in range(30)])
    dispersion = (
        1 if kind == "semiparametric" else fit.scalars["deviance"] / fit.scalars["n_observations"]
    )
    assert (deaths.var(axis=0, ddof=1) / deaths.mean(axis=0)).mean() == pytest.approx(
        dispersion, rel=0.05
    )


def test_the_bootstrap_widens_a_small_populations_intervals():
    plain, refitted = (
        np.log(
            mortdask.fit(
                counts(3e5), "poisson-lee-carter", sex="male", ages=[30, 90], bootstrap=n
            ).simulate(2030, 400, measures="mx", ages=35)["mx"][0]
        )
        for n in (0, 40)
    )
    assert refitted.std() > 1.2 * plain.std()


@pytest.mark.parametrize(("population", "converges"), [("FRATNP", True), ("NLD", False)])
def test_renshaw_haberman_converges_the_same_way_each_time_or_says_it_did_not(
    shared, population, converges
):
    one, two = (
        mortdask.fit(
            shared / "data/hmd", "renshaw-haberman", population, "female", years=[1960, 2030]
        ).dataset
        for _ in range(2)
    )
    assert one.identical(two)
    assert bool(one["converged"]) == converges
    assert converges or "without a linear trend" in one.attrs["warnings"][-2]
