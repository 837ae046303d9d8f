"""Unit-root and autocorrelation tests of a parameter series."""

import numpy as np

from mortdask.conventions import Array

TESTS = ("adf", "phillips_perron", "adf_differenced", "phillips_perron_differenced", "ljung_box")
_MIN_YEARS = 12


def phillips_perron(series: Array) -> tuple[float, float]:
    """Z-tau with a constant and a Newey-West long-run variance, and its p-value."""
    from statsmodels.api import OLS, add_constant
    from statsmodels.tsa.adfvalues import mackinnonp

    fit = OLS(series[1:], add_constant(series[:-1])).fit()
    errors, count = fit.resid, len(fit.resid)
    lags = min(int(np.ceil(12 * (len(series) / 100) ** 0.25)), count - 1)
    covariances = (
        np.array([errors[lag:] @ errors[: count - lag] for lag in range(lags + 1)]) / count
    )
    long_run = covariances[0] + 2 * covariances[1:] @ (1 - np.arange(1, lags + 1) / (lags + 1))
    correction = (long_run - covariances[0]) * count * fit.bse[1] / (2 * np.sqrt(fit.scale))
    tau = (fit.params[1] - 1) / fit.bse[1]
    statistic = float((np.sqrt(covariances[0]) * tau - correction) / np.sqrt(long_run))
    return statistic, float(mackinnonp(statistic, regression="c"))


def series_tests(years: Array, series: Array) -> dict[str, tuple[float, float]]:
    """Statistic and p-value of each of `TESTS`, on the latest evenly spaced run of years.

    Ljung-Box is of the first differences. A short or constant series gives NaN.
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.adfvalues import mackinnonp
    from statsmodels.tsa.stattools import adfuller

    gaps = np.diff(years)
    breaks = np.flatnonzero(gaps != gaps[-1])
    series = series[breaks[-1] + 1 if len(breaks) else 0 :]
    changes = np.diff(series)
    if len(series) < _MIN_YEARS or not changes.std() > 1e-12 * np.abs(series).max():
        return dict.fromkeys(TESTS, (np.nan, np.nan))
    box = acorr_ljungbox(changes, lags=[min(10, len(changes) // 4)]).iloc[0]
    results = []
    for values in (series, changes):
        statistic = float(adfuller(values, autolag="BIC", result_object=True).statistic)
        results += [(statistic, float(mackinnonp(statistic))), phillips_perron(values)]
    results.append((float(box.lb_stat), float(box.lb_pvalue)))
    return dict(zip(TESTS, results, strict=True))
