"""Rates borrowed from neighbouring years and ages, for cells that have none of their own.

The pooled rate of a cell is

    pooled(t, x) = profile(x) * observed(t, x) / expected(t, x),

where the profile is the rate at each age over all years. `observed` are the deaths around the cell,
weighted by a Gaussian kernel in year and age, and `expected` are those that the profile would give.
Rates and exposures are by (year, age).
"""

from functools import lru_cache

import numpy as np

from mortdask.conventions import Array

# The standard deviations of the kernel, in years.
_YEAR_BANDWIDTH = 4.0
_AGE_BANDWIDTH = 3.0
# Added to observed and expected deaths, so that a neighbourhood without deaths has a positive rate.
_HALF_A_DEATH = 0.5
# The pooled rate counts for as much as this many expected deaths in the cell itself.
_PRIOR_DEATHS = 2.0
# A cell without deaths where more than this many are expected is taken for a gap in the data.
_IMPLAUSIBLE_ZERO = 10.0


@lru_cache(maxsize=16)
def _gaussian_kernel(points: tuple[int, ...], bandwidth: float) -> Array:
    """Return the weight of each point for each other point, which is 1 for itself."""
    kernel: Array = np.exp(-0.5 * (np.subtract.outer(points, points) / bandwidth) ** 2)
    return kernel


def _zero_if_missing(exposure: Array) -> Array:
    return np.where(np.isnan(exposure), 0.0, exposure)


def _age_profile(rates: Array, weights: Array, ages: Array) -> Array:
    """Return the rate at each age over all years. Ages without deaths are interpolated."""
    deaths = (weights * rates).sum(axis=0)
    exposure = weights.sum(axis=0)
    has_deaths = deaths > 0
    log_rates = np.log(deaths[has_deaths] / exposure[has_deaths])
    profile: Array = np.exp(np.interp(ages, ages[has_deaths], log_rates))
    return profile


def pooled_rates(mx: Array, exposure: Array | None, years: Array, ages: Array) -> Array:
    """Return the age profile of all years, times the local ratio of observed to expected deaths."""
    known = np.isfinite(mx)
    rates = np.where(known, mx, 0.0)
    cell_exposure = 1.0 if exposure is None else _zero_if_missing(exposure)
    weights = known * cell_exposure  # A missing cell has no weight.
    profile = _age_profile(rates, weights, ages)
    if exposure is None:
        # Every cell then stands for one expected death.
        weights = weights / profile
    by_year = _gaussian_kernel(tuple(years.tolist()), _YEAR_BANDWIDTH)
    by_age = _gaussian_kernel(tuple(ages.tolist()), _AGE_BANDWIDTH)
    observed = by_year @ (weights * rates) @ by_age + _HALF_A_DEATH
    expected = by_year @ (weights * profile) @ by_age + _HALF_A_DEATH
    pooled: Array = profile * observed / expected
    return pooled


def positive_rates(mx: Array, exposure: Array | None, years: Array, ages: Array) -> Array:
    """Return rates without zeros, so that they have logarithms.

    With exposures, each age that has a zero is shrunk towards its pooled rate by two deaths' worth
    of evidence. Replacing only the zeros would overstate mortality, as the high cells would stay.
    """
    is_zero = mx == 0
    if not is_zero.any():
        return mx
    pooled = pooled_rates(mx, exposure, years, ages)
    if exposure is None:
        return np.where(is_zero, pooled, mx)
    expected_deaths = _zero_if_missing(exposure) * pooled
    expected_deaths[is_zero & (expected_deaths > _IMPLAUSIBLE_ZERO)] = 0.0
    credibility = expected_deaths / (expected_deaths + _PRIOR_DEATHS)
    shrunk = credibility * mx + (1 - credibility) * pooled
    return np.where(is_zero.any(axis=0), shrunk, mx)
