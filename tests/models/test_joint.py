"""The models that fit several series together."""

import numpy as np
import pandas as pd
import pytest

import mortdask
from tests.models.helpers import (
    cells_at,
    central_rates,
    exact_counts,
    fits_of,
    forecast_rates,
)
from tests.support import counts, gompertz


def both_sexes(kind, until, source="sample", **options):
    models = (
        mortdask.fit(source, kind, "USA", sex, joint="sexes", **options)
        for sex in ("female", "male")
    )
    return [model.simulate(until, 1000, ages=0)["ex"][:, 0] for model in models]


@pytest.mark.parametrize(
    ("structure", "least", "most"),
    [("full", 0.5, 1), ("factor", 0.3, 1), ("lee-carter", 0.2, 1), ("diagonal", -0.1, 0.1)],
)
def test_the_sexes_correlate_as_the_structure_says_with_more_series_than_years(
    structure, least, most
):
    female, male = both_sexes("differences", 2040, covariance=structure, years=[1990, 2010])
    assert least < np.corrcoef(female[-1], male[-1])[0, 1] < most


@pytest.mark.parametrize("kind", ["li-lee", "ensemble"])
def test_the_gap_between_the_sexes_stays_bounded_in_every_draw(kind):
    female, male = both_sexes(kind, 2160, years=[1960, 2017])
    assert abs(female - male).max() < 15
    assert (female - male)[-1].std() < 1.5 * (female - male)[75].std()


@pytest.mark.parametrize("kind", ["li-lee", "product-ratio"])
def test_a_coherent_model_needs_a_group(kind):
    with pytest.raises(mortdask.FitError, match="two or more series"):
        mortdask.fit(gompertz(), kind)


def two_paces(ages):
    """Return two populations that improve in one age pattern, at 1% and 3% a year on average."""

    def falling_at(pace):
        pattern = np.linspace(1.5, 0.5, len(ages))
        return lambda age, year: np.exp(
            -11 + 0.1 * age - pace * np.interp(age, ages, pattern) * (year - 2000)
        )

    slow = exact_counts(falling_at(0.01), ages, population="slow")
    fast = exact_counts(falling_at(0.03), ages, population="fast")
    return pd.concat([slow, fast])


@pytest.mark.parametrize("drift", ["own", "common"])
def test_common_age_effect_finds_the_shared_pattern_and_the_drift_that_is_asked_for(drift):
    frame = two_paces(range(60, 80))
    paces = {"slow": 0.01, "fast": 0.03}
    if drift == "common":
        deaths = frame.groupby("population")["deaths"].sum()
        paces = dict.fromkeys(paces, np.average([0.01, 0.03], weights=deaths[["slow", "fast"]]))
    for fit in fits_of(frame, "common-age-effect", drift=drift):
        assert fit.terms["b1"] == pytest.approx(np.linspace(1.5, 0.5, 20) / 20)
        fall = np.log(forecast_rates(fit, 2011) / forecast_rates(fit, 2012))[:20]
        assert fall.mean() == pytest.approx(paces[fit.data.population])


@pytest.mark.parametrize("terms", [1, 2])
def test_common_age_effect_has_the_fit_of_gnm(hmd, reference_table, terms):
    four, expected = (
        hmd.sel(population=["FRATNP", "ITA", "NLD", "SWE"]),
        reference_table("gnm/cae_summary").iloc[terms - 1],
    )
    for name, rows in reference_table("gnm/cae_fitted").groupby("population"):
        ours = mortdask.fit(
            four, "common-age-effect", name, "male", terms=terms, years=[1970, 2019], ages=[60, 89]
        ).dataset
        assert float(ours["deviance"]) == pytest.approx(expected[f"deviance_{name}"], abs=0.01)
        assert cells_at(ours["fitted"], rows) == pytest.approx(rows[f"rate_{terms}term"], rel=1e-5)


def test_poisson_li_lee_fits_each_country_and_closes_its_ages_by_a_logistic_line():
    ages = np.arange(60, 91)
    for fit in fits_of(two_paces(ages), "poisson-li-lee", common="slow"):
        assert fit.fitted == pytest.approx(fit.data.mx, rel=1e-6)
        mx = forecast_rates(fit, 2020)
        logits = np.log(mx / (1 - mx))
        line = np.polyfit(ages[-11:], logits[20:31], 1)
        assert logits[31:60] == pytest.approx(np.polyval(line, np.arange(91, 120)))


def test_poisson_li_lee_refuses_an_unknown_common_population():
    with pytest.raises(mortdask.FitError, match="common: "):
        mortdask.fit(counts(), "poisson-li-lee", sex="male", common="Europe")


def test_poisson_li_lee_has_the_belgian_figures_of_multimomo(reference_table):
    frame = pd.concat(
        reference_table(f"multimomo/input_{sex}")
        .rename(columns={f"deaths_{name}": "deaths", f"exposure_{name}": "exposure"})[
            ["year", "age", "deaths", "exposure"]
        ]
        .assign(sex=sex, population=name)
        for sex in ("female", "male")
        for name in ("europe", "belgium")
    )
    for sex, by_age in reference_table("multimomo/age_params").groupby("sex"):
        fit = mortdask.fit(frame, "poisson-li-lee", "belgium", sex, common="europe")
        for our_name, their_name in (("common_a", "A"), ("b1", "B"), ("b2", "beta")):
            assert fit.dataset[our_name].values == pytest.approx(by_age[their_name], abs=1e-6)
        rows = reference_table("multimomo/rates").query(
            "spec == 'ar1' and sex == @sex and year > 2018"
        )
        assert rows["age"].max() == 120
        ours = central_rates(fit, int(rows["year"].max()), sex=sex, population="belgium")
        assert cells_at(ours, rows) == pytest.approx(rows["mu"], rel=1e-4)
    both = mortdask.fit(frame, "poisson-li-lee", "belgium", common="europe").forecast(
        2019, draws=4000
    )
    women, men = both.draws("ex", age=0, population="belgium").values.reshape(2, -1)
    assert np.corrcoef(women, men)[0, 1] > 0.5


@pytest.mark.parametrize(
    ("kind", "warning"),
    [("common-age-effect", "ages 60 have no deaths"), ("poisson-li-lee", "deaths are too few")],
)
def test_an_age_without_deaths_is_warned_of_and_gets_a_positive_rate(kind, warning):
    frame = two_paces(range(60, 70))
    frame.loc[(frame["population"] == "slow") & (frame["age"] == 60), "deaths"] = 0.0
    fits = {fit.data.population: fit for fit in fits_of(frame, kind)}
    assert warning in " ".join(fits["slow"].warnings)
    assert 0 < forecast_rates(fits["slow"], 2011)[0] < 1e-5


def test_a_sex_that_the_common_population_lacks_is_warned_of():
    country = counts(2e7).query("year >= 1998")
    women_of_the_union = counts(1e8).query("year >= 1998 and sex == 'female'")
    data = pd.concat([country, women_of_the_union.assign(population="Union")])
    with pytest.warns(mortdask.ResultWarning, match="Union has no male series"):
        mortdask.fit(data, "poisson-li-lee", "USA", "male", common="Union", ages=[60, 90])
