"""The covariance structures that `differences` chooses between."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from statsmodels.multivariate.factor import Factor

from mortdask.fitting import covariance

RANDOM = np.random.default_rng(0)
LOADINGS = RANDOM.normal(size=(8, 2))
SHOCKS = RANDOM.normal(size=(400, 2)) @ LOADINGS.T + RANDOM.normal(size=(400, 8))
SHOCKS -= SHOCKS.mean(axis=0)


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
    for structure in structures:
        assert structure.log_likelihood == pytest.approx(
            multivariate_normal(cov=structure.root @ structure.root.T).logpdf(SHOCKS).sum()
        )
    assert (np.diff([structure.log_likelihood for structure in structures]) > 0).all()
    assert [structure.n_parameters for structure in structures] == [8, 9, 16, 23, 36]
