"""Made series whose true dynamics are known."""

import numpy as np

YEARS = np.arange(1900, 2020)
NOISE = np.random.default_rng(3).normal(size=(120, 2))
# Two correlated random walks with a drift of -0.4.
WALK = (NOISE @ [[1, 0.5], [0, 1]] - 0.4).cumsum(axis=0)


def autoregression(persistence, shocks=NOISE[:, 0]):
    """Return an AR(1) that starts at zero."""
    values = [0.0]
    for shock in shocks[1:]:
        values.append(persistence * values[-1] + shock)
    return np.array(values)


def autoregressive_changes(persistence):
    """Return an ARIMA(1, 1, 0) with a drift of -0.3."""
    return np.cumsum(autoregression(persistence) - 0.3)
