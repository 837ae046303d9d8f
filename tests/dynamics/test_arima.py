"""ARIMA models against statsmodels' own forecasts, and on series of a known order."""

import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

from mortdask.dynamics.arima import fit_arima
from tests.dynamics.series import YEARS, autoregressive_changes


def test_arima_forecasts_as_statsmodels_does():
    values = autoregressive_changes(0.6)
    theirs = ARIMA(values, order=(1, 1, 0), trend="t").fit().get_forecast(15)
    process = fit_arima(YEARS, values, 2019, (1, 1, 0)).process(15, drift_uncertainty=False)
    assert np.allclose(process.central[1:, 0], theirs.predicted_mean, atol=0.02)
    assert np.allclose(process.covariance()[1:, 0, 0], theirs.var_pred_mean, rtol=0.01)


@pytest.mark.parametrize(("persistence", "order"), [(0.0, (0, 1, 0)), (0.8, (1, 1, 0))])
def test_bic_finds_the_true_order(persistence, order):
    assert fit_arima(YEARS, autoregressive_changes(persistence), 2019).order == order
