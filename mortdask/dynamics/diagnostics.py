"""Tests of whether a parameter's series is a random walk.

The augmented Dickey-Fuller and Phillips-Perron tests reject a unit root where p is small. A walk
has one, and its changes have none. The Ljung-Box test rejects that the changes are uncorrelated.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array

TESTS = ("adf", "phillips_perron", "adf_differenced", "phillips_perron_differenced", "ljung_box")
_FEWEST_YEARS = 12
_MOST_LJUNG_BOX_LAGS = 10
# Changes that vary by less than this share of the values are rounding errors.
_ROUNDING = 1e-12


class Outcome(NamedTuple):
    """The result of one statistical test."""

    statistic: float
    p_value: float


def phillips_perron(series: Array) -> Outcome:
    """Return the Z-tau test of Phillips and Perron (1988), with a constant.

    Regress y[t] on y[t-1], and let tau be the t statistic of the slope against 1. Then

        Z = (sqrt(variance) tau - (long_run - variance) n se / (2 s)) / sqrt(long_run)

    where se is the slope's standard error, and s that of the regression. `variance` and `long_run`
    are the residuals' plain and Newey-West variances.
    """
    from statsmodels.api import OLS, add_constant
    from statsmodels.tsa.adfvalues import mackinnonp

    regression = OLS(series[1:], add_constant(series[:-1])).fit()
    residuals = regression.resid
    n = len(residuals)
    se = regression.bse[1]
    tau = (regression.params[1] - 1) / se

    # The number of lags follows Schwert's rule.
    n_lags = min(int(np.ceil(12 * (len(series) / 100) ** 0.25)), n - 1)
    lagged_products = [residuals[lag:] @ residuals[: n - lag] for lag in range(n_lags + 1)]
    autocovariances = np.array(lagged_products) / n
    variance = autocovariances[0]
    bartlett_weights = 1 - np.arange(1, n_lags + 1) / (n_lags + 1)
    long_run = variance + 2 * autocovariances[1:] @ bartlett_weights

    correction = (long_run - variance) * n * se / (2 * np.sqrt(regression.scale))
    statistic = float((np.sqrt(variance) * tau - correction) / np.sqrt(long_run))
    return Outcome(statistic, float(mackinnonp(statistic, regression="c")))


def _augmented_dickey_fuller(series: Array) -> Outcome:
    from statsmodels.tsa.adfvalues import mackinnonp
    from statsmodels.tsa.stattools import adfuller

    statistic = float(adfuller(series, autolag="BIC", result_object=True).statistic)
    return Outcome(statistic, float(mackinnonp(statistic)))


def _ljung_box(series: Array) -> Outcome:
    from statsmodels.stats.diagnostic import acorr_ljungbox

    n_lags = min(_MOST_LJUNG_BOX_LAGS, len(series) // 4)
    row = acorr_ljungbox(series, lags=[n_lags]).iloc[0]
    return Outcome(float(row.lb_stat), float(row.lb_pvalue))


def _latest_even_run(years: Array, series: Array) -> Array:
    """Return the end of the series, as far back as its years are evenly spaced."""
    gaps = np.diff(years)
    other_gaps = np.flatnonzero(gaps != gaps[-1])
    if len(other_gaps) == 0:
        return series
    return series[other_gaps[-1] + 1 :]


def series_tests(years: Array, series: Array) -> dict[str, Outcome]:
    """Return the outcome of each of `TESTS`, on the latest evenly spaced run of years.

    A series that is short, or lies on a straight line, gives NaN.
    """
    series = _latest_even_run(years, series)
    changes = np.diff(series)
    varies = changes.std() > _ROUNDING * np.abs(series).max()
    if len(series) < _FEWEST_YEARS or not varies:
        return dict.fromkeys(TESTS, Outcome(np.nan, np.nan))
    outcomes = [
        _augmented_dickey_fuller(series),
        phillips_perron(series),
        _augmented_dickey_fuller(changes),
        phillips_perron(changes),
        _ljung_box(changes),
    ]
    return dict(zip(TESTS, outcomes, strict=True))
