"""Rates borrowed from neighbouring years and ages, for cells that have none of their own."""

import numpy as np

from mortdask.conventions import Array

_YEARS, _AGES = 4.0, 3.0
_PRIOR_DEATHS = 2.0
_IMPLAUSIBLE_ZERO = 10.0


def _gaussian(points: Array, width: float) -> Array:
    kernel: Array = np.exp(-0.5 * ((points[:, None] - points) / width) ** 2)
    return kernel


def pooled_rates(mx: Array, exposure: Array | None, years: Array, ages: Array) -> Array:
    """The age profile of all years, times the local ratio of observed to expected deaths."""
    known = np.isfinite(mx)
    weights = known * (1.0 if exposure is None else np.nan_to_num(exposure))
    rates = np.where(known, mx, 0.0)
    total = (weights * rates).sum(axis=0)
    seen = total > 0
    profile = np.exp(np.interp(ages, ages[seen], np.log(total[seen] / weights.sum(axis=0)[seen])))
    if exposure is None:
        weights = weights / profile
    by_year, by_age = _gaussian(years, _YEARS), _gaussian(ages, _AGES)
    observed, expected = (by_year @ (weights * table) @ by_age + 0.5 for table in (rates, profile))
    pooled: Array = profile * observed / expected
    return pooled


def positive_rates(mx: Array, exposure: Array | None, years: Array, ages: Array) -> Array:
    """Rates that have logarithms.

    With exposures, each age that has a zero is shrunk towards its pooled rate by two deaths' worth
    of evidence. Replacing only the zeros would overstate mortality, as the high cells would stay.
    """
    zero = mx == 0
    if not zero.any():
        return mx
    pooled = pooled_rates(mx, exposure, years, ages)
    if exposure is None:
        return np.where(zero, pooled, mx)
    expected = np.nan_to_num(exposure) * pooled
    expected[zero & (expected > _IMPLAUSIBLE_ZERO)] = 0.0
    credibility = expected / (expected + _PRIOR_DEATHS)
    return np.where(zero.any(axis=0), credibility * mx + (1 - credibility) * pooled, mx)
