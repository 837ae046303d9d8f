import numpy as np
import pytest
from arch.unitroot import PhillipsPerron
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.arima.model import ARIMA

from mortdask.dynamics.arima import fit_arima
from mortdask.dynamics.diagnostics import phillips_perron, series_tests
from mortdask.dynamics.trend import fit_trend
from mortdask.dynamics.walk import random_walk, walk
from mortdask.kernels import reference
from mortdask.kernels.projection import Draws

YEARS = np.arange(1900, 2020)
NOISE = np.random.default_rng(3).normal(size=(120, 2))
WALK = (NOISE @ [[1, 0.5], [0, 1]] - 0.4).cumsum(axis=0)


def _autoregressive_changes(persistence):
    changes = [0.0]
    for shock in NOISE[1:, 0]:
        changes.append(persistence * changes[-1] + shock)
    return np.cumsum(np.array(changes) - 0.3)


@pytest.mark.parametrize("uncertain", [False, True])
def test_random_walk_has_the_textbook_mean_and_covariance(uncertain):
    process = random_walk(YEARS, WALK, WALK[-1], 30, drift_uncertainty=uncertain)
    changes = np.diff(WALK, axis=0)
    expected = np.cov(changes.T) * (30 + uncertain * 30**2 / 119)
    assert np.allclose(process.central[-1], WALK[-1] + 30 * changes.mean(axis=0))
    assert np.allclose(process.covariance()[-1], expected)
    assert np.allclose(
        np.cov(reference.states(process, Draws((1, 2), range(20_000)))[-1]), expected, rtol=0.05
    )


def test_uneven_years_give_the_annual_drift_and_variance():
    values = np.random.default_rng(4).normal(-0.5, 2.0, (6000, 1)).cumsum(axis=0)
    years = np.sort(np.random.default_rng(5).choice(6000, 1500, replace=False))
    process = random_walk(years, values[years], np.zeros(1), 1, drift_uncertainty=False)
    assert process.central[1, 0] == pytest.approx(-0.5, abs=0.08)
    assert process.covariance()[1, 0, 0] == pytest.approx(4.0, rel=0.1)


def test_arima_forecasts_as_statsmodels_does():
    values = _autoregressive_changes(0.6)
    theirs = ARIMA(values, order=(1, 1, 0), trend="t").fit().get_forecast(15)
    process = fit_arima(YEARS, values, 2019, (1, 1, 0)).process(15, drift_uncertainty=False)
    assert np.allclose(process.central[1:, 0], theirs.predicted_mean, atol=0.02)
    assert np.allclose(process.covariance()[1:, 0, 0], theirs.var_pred_mean, rtol=0.01)


@pytest.mark.parametrize(("persistence", "order"), [(0.0, (0, 1, 0)), (0.8, (1, 1, 0))])
def test_bic_finds_the_true_order(persistence, order):
    assert fit_arima(YEARS, _autoregressive_changes(persistence), 2019).order == order


def test_trend_with_independent_errors_has_the_regressions_prediction_variance():
    values = 0.1 * YEARS + (-1.0) ** YEARS
    theirs = OLS(values, add_constant(YEARS)).fit().get_prediction([1, 2049])
    process = fit_trend(YEARS, values[:, None], 2019).process(30)
    assert process.central[-1, 0] == pytest.approx(theirs.predicted_mean[0])
    assert process.covariance()[-1, 0, 0] == pytest.approx(theirs.se_obs[0] ** 2)


def test_lags_of_an_advanced_walk_covary_as_brownian_motion():
    process = walk(np.zeros(1), np.ones(1), np.eye(1), None, 5).with_lags(2).advanced(2)
    assert process.central[1].tolist() == [3, 2, 1]
    assert np.allclose(process.covariance()[1], np.minimum.outer([3, 2, 1], [3, 2, 1]))


def test_phillips_perron_agrees_with_arch():
    theirs = PhillipsPerron(WALK[:, 0])
    assert phillips_perron(WALK[:, 0]) == pytest.approx((theirs.stat, theirs.pvalue), rel=1e-3)


def test_diagnostics_tell_a_walk_from_its_changes():
    p = {name: value[1] for name, value in series_tests(YEARS, WALK[:, 0]).items()}
    assert min(p["adf"], p["phillips_perron"], p["ljung_box"]) > 0.05
    assert max(p["adf_differenced"], p["phillips_perron_differenced"]) < 0.001
    assert series_tests(YEARS, _autoregressive_changes(0.8))["ljung_box"][1] < 0.001
