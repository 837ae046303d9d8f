"""Resampled deaths, to which a model is fitted again to learn how uncertain its fit is.

The semiparametric bootstrap draws each cell's deaths as Poisson(D), where D are the observed deaths
(Brouhns and others, 2005). The residual bootstrap (Koissi and others, 2006) gives each cell the
deviance residual r of a random other cell, and solves for its deaths. With F the fitted deaths,

    deviance = 2 (D log(D / F) - D + F)
    r        = sign(D - F) sqrt(deviance)
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.model import Fit
from mortdask.fitting.projecting import fitted_rates

Resampler = Callable[[np.random.Generator], Series]
# This many halvings narrow an interval to 3e-14 of its width.
_BISECTIONS = 45


def count_deviance(observed: Array, expected: Array) -> Array:
    """Return each cell's Poisson deviance. Without deaths, that is twice the expected deaths."""
    ratio = np.where(observed > 0, observed, expected) / expected
    deviance: Array = 2 * (observed * np.log(ratio) - observed + expected)
    return deviance


def _deviance_residuals(observed: Array, expected: Array) -> Array:
    # Rounding can leave a deviance just below zero.
    deviance = np.abs(count_deviance(observed, expected))
    residuals: Array = np.sign(observed - expected) * np.sqrt(deviance)
    return residuals


def _deaths_with_residuals(expected: Array, residuals: Array) -> Array:
    """Return the deaths that have these deviance residuals, by bisection.

    A residual below that of no deaths at all gives zero.
    """
    low = np.zeros_like(expected)
    high = (np.sqrt(expected) + np.abs(residuals)) ** 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        too_few = _deviance_residuals(middle, expected) < residuals
        low = np.where(too_few, middle, low)
        high = np.where(too_few, high, middle)
    return low


def _with_deaths(data: Series, cells: Array, new_deaths: Array) -> Series:
    """Return the series with other deaths, and the rates that follow, in the mask `cells`."""
    assert data.deaths is not None
    assert data.exposure is not None
    deaths = data.deaths.copy()
    deaths[cells] = new_deaths
    mx = np.divide(deaths, data.exposure, out=data.mx.copy(), where=cells)
    return replace(data, deaths=deaths, mx=mx)


def _poisson_resampler(data: Series) -> Resampler:
    assert data.deaths is not None
    cells = np.isfinite(data.mx)
    observed = data.deaths[cells]

    def resample(random: np.random.Generator) -> Series:
        return _with_deaths(data, cells, random.poisson(observed))

    return resample


def _residual_resampler(fit: Fit) -> Resampler:
    data = fit.data
    assert data.deaths is not None
    assert data.exposure is not None
    fitted_deaths = fitted_rates(fit) * data.exposure
    cells = np.isfinite(data.mx) & (np.nan_to_num(fitted_deaths) > 0)
    expected = fitted_deaths[cells]
    residuals = _deviance_residuals(data.deaths[cells], expected)

    def resample(random: np.random.Generator) -> Series:
        drawn_residuals = random.choice(residuals, len(residuals))
        return _with_deaths(data, cells, _deaths_with_residuals(expected, drawn_residuals))

    return resample


def resampler(fit: Fit, kind: str) -> Resampler:
    """Return a function that makes the fit's data anew from a random generator, at each call.

    `kind` is "semiparametric" or "residual". The data must have deaths and exposures.
    """
    if kind == "residual":
        return _residual_resampler(fit)
    return _poisson_resampler(fit.data)
