"""Trends against ordinary least squares."""

import pytest
from statsmodels.api import OLS, add_constant

from mortdask.dynamics.trend import fit_trend
from tests.dynamics.series import YEARS


def test_trend_with_independent_errors_has_the_regressions_prediction_variance():
    values = 0.1 * YEARS + (-1.0) ** YEARS
    theirs = OLS(values, add_constant(YEARS)).fit().get_prediction([1, 2049])
    process = fit_trend(YEARS, values[:, None], 2019).process(30)
    assert process.central[-1, 0] == pytest.approx(theirs.predicted_mean[0])
    assert process.covariance()[-1, 0, 0] == pytest.approx(theirs.se_obs[0] ** 2)
