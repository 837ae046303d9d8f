"""Refits on resampled deaths (Brouhns and others, 2005; Koissi and others, 2006)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.model import Fit
from mortdask.fitting.projecting import fitted_rates


def count_deviance(observed: Array, expected: Array) -> Array:
    """Each cell's Poisson deviance. A cell with no deaths counts twice its expected deaths."""
    ratio = np.where(observed > 0, observed, expected) / expected
    deviance: Array = 2 * (observed * np.log(ratio) - observed + expected)
    return deviance


def _deaths_with_residuals(expected: Array, residuals: Array) -> Array:
    """Invert the deviance residual by bisection; one below that of zero deaths gives zero."""
    low, high = np.zeros_like(expected), (np.sqrt(expected) + np.abs(residuals)) ** 2
    for _ in range(45):
        middle = (low + high) / 2
        reached = np.sign(middle - expected) * np.sqrt(np.abs(count_deviance(middle, expected)))
        low, high = np.where(reached < residuals, (middle, high), (low, middle))
    return low


def resampler(fit: Fit, kind: str) -> Callable[[np.random.Generator], Series]:
    data = fit.data
    assert data.deaths is not None
    assert data.exposure is not None
    observed, exposure = data.deaths, data.exposure
    expected = fitted_rates(fit) * exposure
    cells = np.isfinite(data.mx) & (np.nan_to_num(expected) > 0 if kind == "residual" else True)
    counts, expected = observed[cells], expected[cells]
    if kind == "residual":
        residuals = np.sign(counts - expected) * np.sqrt(np.abs(count_deviance(counts, expected)))

    def resample(random: np.random.Generator) -> Series:
        deaths = observed.copy()
        if kind == "residual":
            deaths[cells] = _deaths_with_residuals(expected, random.choice(residuals, len(counts)))
        else:
            deaths[cells] = random.poisson(counts)
        mx = np.divide(deaths, exposure, out=data.mx.copy(), where=cells)
        return replace(data, deaths=deaths, mx=mx)

    return resample
