import numpy as np
import pytest
from scipy.stats import multivariate_normal
from statsmodels.multivariate.factor import Factor

import mortdask
from mortdask.fitting import covariance
from tests.support import gompertz, job

RANDOM = np.random.default_rng(0)
LOADINGS = RANDOM.normal(size=(8, 2))
SHOCKS = RANDOM.normal(size=(400, 2)) @ LOADINGS.T + RANDOM.normal(size=(400, 8))
SHOCKS -= SHOCKS.mean(axis=0)


def both_sexes(kind, until, source="sample", **options):
    models = (
        mortdask.fit(source, kind, "USA", sex, joint="sexes", **options)
        for sex in ("female", "male")
    )
    return [model.simulate(until, 1000, ages=0)["ex"][:, 0] for model in models]


def test_factor_analysis_agrees_with_statsmodels():
    ours, theirs = covariance.factors(SHOCKS, 2), Factor(SHOCKS, 2, method="ml").fit()
    assert np.allclose(ours.unique / SHOCKS.var(axis=0), theirs.uniqueness, atol=1e-3)


def test_each_structures_likelihood_is_the_normal_density_and_they_nest():
    structures = [
        covariance.diagonal(SHOCKS),
        covariance.tied_to_drift(SHOCKS, LOADINGS[:, 0]),
        covariance.factors(SHOCKS, 1),
        covariance.factors(SHOCKS, 2),
        covariance.full(SHOCKS),
    ]
    for one in structures:
        assert one.log_likelihood == pytest.approx(
            multivariate_normal(cov=one.root @ one.root.T).logpdf(SHOCKS).sum()
        )
    assert (np.diff([one.log_likelihood for one in structures]) > 0).all()
    assert [one.n_parameters for one in structures] == [8, 9, 16, 23, 36]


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


def test_li_lee_needs_a_group():
    with pytest.raises(mortdask.FitError, match="two or more series"):
        mortdask.fit(gompertz(), "li-lee")


@pytest.mark.slow
def test_every_model_runs_on_a_small_population(shared, tmp_path):
    data = {
        "source": shared / "data/hmd",
        "populations": ["LUX"],
        "sexes": ["female", "male"],
        "years": [1995, 2019],
    }
    tables = job({name: {} for name in mortdask.model_names()}, data=data, forecast={"until": 2040})
    results = mortdask.run(tables, tmp_path / "store")
    assert (results.status()["state"] == "done").all()
    assert results.query(year=2020, age=65)["central"].between(17, 25).all()
