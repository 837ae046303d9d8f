"""Kannisto's curve for old ages, as in HMD's Methods Protocol v6:

    logit m(x) = a + b (x - 85).

The level a and the slope b maximise the Poisson likelihood of the deaths from age 80 on, under a
weak normal prior. Rates, deaths and exposures are by (row, age group), where a row is usually a
year, and each row has a curve of its own. `coefficients` are by (row, 2), and hold a and b.
`ages` are the groups' first ages, and `widths` their years, which are infinite for an open group.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array

FIRST_FITTED_AGE = 80
LAST_OBSERVED_AGE = 95
# HMD smooths from the first age at which there are no more deaths than this.
_THIN_DEATHS = 100
# A schedule that stops early is fitted to this many of its last years of age.
_WINDOW = 15
# The age at which a is the logit. Near the middle of the data, it keeps a and b little correlated.
_PIVOT = 85.0
# An open group that begins after this age is so short that it counts as a single year.
_CENTENARIAN = 100
# Stands for the population at the first fitted age, where there are no exposures.
_NOMINAL_LIVES = 30_000.0
# A weak prior on level and slope keeps the fit defined, and continuous, for the smallest counts.
_PRIOR_MEAN = np.array([-2.0, 0.11])
_PRIOR_STANDARD_DEVIATION = np.array([3.0, 0.05])
_PRIOR_PRECISION = _PRIOR_STANDARD_DEVIATION**-2
# The largest change of level and slope in one step of the fit.
_LARGEST_STEP = np.array([[1.0], [0.05]])
_MOST_STEPS = 100
_TOLERANCE = 1e-8

# Schedules that stop by this age do not show how steeply the oldest ages' rates rise.
_LAST_SHORT_END = 95
# Such a schedule goes on from its level in this many of its last years of age.
_LEVEL_WINDOW = 5
# Whatever their level, HMD's schedules rise to about this rate at about this age.
_MEETING_RATE = 0.77
_MEETING_AGE = 110.5
# The weight of the observed slope, by the age at which a schedule stops.
_STOPPING_AGES = (80, 85, 90, 95)
_SLOPE_WEIGHTS = (0.15, 0.25, 0.5, 0.75)
# Graduated rates never fall to this share of the rate at the age before.
_ERRATIC_FALL = 0.7


class _Coverage(NamedTuple):
    """The cells that show the shape of the curve.

    `known` is by (row, age group). In `widths`, an open group counts as one year. `end` is by
    (row, 1), and holds the exact age at which a row's last known group ends.
    """

    known: Array
    widths: Array
    end: Array


def _coverage(mx: Array, ages: Array, widths: Array) -> _Coverage:
    """Return the cells with a rate, leaving out an open group that begins by age 100."""
    is_closed = np.isfinite(widths)
    known = np.isfinite(mx) & (is_closed | (ages > _CENTENARIAN))
    widths = np.where(is_closed, widths, 1.0)
    end = np.where(known, ages + widths, 0).max(axis=1, keepdims=True)
    return _Coverage(known, widths, end)


def _curve(coefficients: Array, exact_ages: Array) -> Array:
    """Return the rates of each row's curve, by (row, exact age)."""
    level = coefficients[:, :1]
    slope = coefficients[:, 1:]
    return _logistic(level + slope * (exact_ages - _PIVOT))


def _logistic(logit: Array) -> Array:
    # The bounds keep the rates strictly between 0 and 1.
    rates: Array = 1 / (1 + np.exp(np.minimum(np.maximum(-logit, -30), 30)))
    return rates


def _logit(rates: Array | float) -> Array:
    bounded = np.minimum(np.maximum(rates, 1e-9), 0.99)
    logits: Array = np.log(bounded / (1 - bounded))
    return logits


def _stationary_exposure(rates: Array, widths: Array) -> Array:
    """Return the years lived in each group by a nominal cohort that dies at these rates."""
    hazard = rates * widths
    survival_to_middle = np.exp(hazard / 2 - np.cumsum(hazard, axis=1))
    exposure: Array = _NOMINAL_LIVES * widths * survival_to_middle
    return exposure


def _solved(information: Array, score: Array) -> Array:
    """Return the steps of level and slope that solve information @ step = score, by Cramer's rule.

    The information is symmetric, and is given by its three distinct entries.
    """
    of_level, between, of_slope = information
    level_score, slope_score = score
    determinant = of_level * of_slope - between * between
    level_step = of_slope * level_score - between * slope_score
    slope_step = of_level * slope_score - between * level_score
    return np.asarray(np.array([level_step, slope_step]) / determinant)


def _most_likely_coefficients(rates: Array, exposure: Array, middles: Array) -> Array:
    """Return a and b of each row, by Fisher scoring.

    With E the exposure, m the observed rate, f the fitted one and z = (1, x - 85), the score is
    sum E (m - f) (1 - f) z and the information is sum E f (1 - f)^2 z z'. The prior adds to both.
    """
    x = middles - _PIVOT
    # The rows of `powers` are 1, x - 85 and its square. Other arrays are by (..., row) here.
    powers = np.array([np.ones_like(x), x, x * x])
    design = powers[:2]
    rates = np.ascontiguousarray(rates.T)
    exposure = np.ascontiguousarray(exposure.T)
    prior_mean = _PRIOR_MEAN[:, None]
    prior_precision = _PRIOR_PRECISION[:, None]
    prior_information = np.array([[_PRIOR_PRECISION[0]], [0.0], [_PRIOR_PRECISION[1]]])

    coefficients = prior_mean.repeat(rates.shape[1], axis=1)
    for _ in range(_MOST_STEPS):
        fitted = _logistic(design.T @ coefficients)
        spared = 1 - fitted
        weights = exposure * spared
        score = design @ (weights * (rates - fitted))
        score -= prior_precision * (coefficients - prior_mean)
        information = powers @ (weights * fitted * spared) + prior_information

        step = _solved(information, score)
        relative_sizes = np.abs(step) / _LARGEST_STEP
        largest_size = relative_sizes.max()
        if not largest_size <= 1:
            step /= np.maximum(relative_sizes.max(axis=0), 1.0)
        coefficients += step
        if largest_size < _TOLERANCE:
            break
    return coefficients.T


def _fit(mx: Array, ages: Array, widths: Array, exposure: Array | None) -> Array:
    """Return each row's level and slope.

    A row is fitted from age 80, or to its last 15 years of age if it stops before 95. Without
    exposures, the row's own stationary population gives the weights.
    """
    known, widths, end = _coverage(mx, ages, widths)
    first_fitted_age = np.minimum(FIRST_FITTED_AGE, end - _WINDOW)
    is_fitted = known & (ages + widths > first_fitted_age)

    # Only the ages that some row is fitted to go into the arithmetic.
    columns = is_fitted.any(axis=0)
    is_fitted = is_fitted[:, columns]
    middles = (ages + widths / 2)[columns]
    rates = np.where(is_fitted, mx[:, columns], 0.0)
    if exposure is None:
        weights = _stationary_exposure(rates, widths[columns])
    else:
        weights = exposure[:, columns]
    weights = np.where(is_fitted & np.isfinite(weights), weights, 0.0)

    coefficients = _most_likely_coefficients(rates, weights, middles)
    # Mortality that falls with age would let the extension add decades of life.
    coefficients[:, 1] = np.maximum(coefficients[:, 1], 0.0)
    return coefficients


def kannisto(
    mx: Array, ages: Array, widths: Array, exposure: Array | None, exact_ages: Array
) -> Array:
    """Return each row's own curve at these exact ages, as HMD fits it."""
    return _curve(_fit(mx, ages, widths, exposure), exact_ages)


class _BothSexes(NamedTuple):
    """One sex's own coefficients, and by row the slope that it shares with the other."""

    coefficients: Array
    shared_slope: Array


def _fit_both_sexes(mx: Array, other_sex: Array, ages: Array, widths: Array) -> _BothSexes:
    # Rows are fitted each on their own, so one call serves both sexes.
    both = _fit(np.concatenate([mx, other_sex]), ages, widths, None)
    coefficients, of_other_sex = both[: len(mx)], both[len(mx) :]
    has_other_sex = np.isfinite(other_sex).any(axis=1)
    mean_slope = (coefficients[:, 1] + of_other_sex[:, 1]) / 2
    return _BothSexes(coefficients, np.where(has_other_sex, mean_slope, np.nan))


def shared_slope(mx: Array, other_sex: Array, ages: Array, widths: Array) -> Array:
    """Return one slope for both sexes in each row, after Ševčíková and others (2016).

    It is the mean of their two slopes, and NaN in a row where the other sex has no rates.
    """
    return _fit_both_sexes(mx, other_sex, ages, widths).shared_slope


def stops_early(mx: Array, ages: Array, widths: Array) -> Array:
    """Return which rows' known rates end by exact age 95, as those up to a group 95+ do."""
    is_short: Array = _coverage(mx, ages, widths).end[:, 0] <= _LAST_SHORT_END
    return is_short


def _steepened(
    coefficients: Array, mx: Array, ages: Array, widths: Array, common_slope: Array | None
) -> Array:
    """Return the coefficients with which rows that stop early go on.

    The new curve passes through the observed level of the last five years of age. Its slope is a
    weighted mean of the observed one and of the one that leads to the meeting point.
    """
    known, widths, end = _coverage(mx, ages, widths)
    middles = ages + widths / 2
    is_last = known & (ages + widths > end - _LEVEL_WINDOW)
    weights = widths * is_last  # The younger groups have no weight.
    anchor_age = (weights * middles).sum(axis=1) / np.maximum(weights.sum(axis=1), 1)

    is_needed = is_last.any(axis=0)
    weights = weights[:, is_needed]
    observed = (weights * np.where(known, mx, 0.0)[:, is_needed]).sum(axis=1)
    expected = (weights * _curve(coefficients, middles[is_needed])).sum(axis=1)
    # The bounds keep a few noisy cells from moving the level far from the fitted curve.
    ratio = (observed / np.maximum(expected, 1e-300)).clip(0.5, 2)
    fitted_at_anchor = _curve(coefficients, anchor_age[:, None])[:, 0]
    anchor_logit = _logit(fitted_at_anchor * ratio)

    observed_slope = coefficients[:, 1]
    if common_slope is not None:
        observed_slope = np.where(np.isnan(common_slope), observed_slope, common_slope)
    rise_to_meeting = np.maximum(_logit(_MEETING_RATE) - anchor_logit, 0)
    meeting_slope = rise_to_meeting / (_MEETING_AGE - anchor_age)
    # The later a row stops, the more its own slope counts.
    trust = np.interp(end[:, 0], _STOPPING_AGES, _SLOPE_WEIGHTS)
    slope = trust * observed_slope + (1 - trust) * meeting_slope

    level = anchor_logit + slope * (_PIVOT - anchor_age)
    return np.column_stack([level, slope])


def extension(
    mx: Array,
    ages: Array,
    widths: Array,
    exposure: Array | None,
    exact_ages: Array,
    slope: Array | None,
) -> Array:
    """Return rates at these exact ages, with which to continue `mx` beyond its own.

    Mortality rises faster after 85 than before it, the more so the lower it is. So a row that stops
    early gets a steeper curve than was fitted to it. For such rows, `slope` takes the place of the
    fitted slope wherever it is a number. It is by row, and comes from `shared_slope`: the two
    sexes share it so that their curves do not cross before the meeting age.
    """
    return _extended(_fit(mx, ages, widths, exposure), mx, ages, widths, exact_ages, slope)


def extension_beside(
    mx: Array, other_sex: Array, ages: Array, widths: Array, exact_ages: Array
) -> Array:
    """Return the `extension` of rates without exposures, with the slope that both sexes share."""
    coefficients, slope = _fit_both_sexes(mx, other_sex, ages, widths)
    return _extended(coefficients, mx, ages, widths, exact_ages, slope)


def _extended(
    coefficients: Array,
    mx: Array,
    ages: Array,
    widths: Array,
    exact_ages: Array,
    slope: Array | None,
) -> Array:
    is_short = stops_early(mx, ages, widths)
    if is_short.any():
        coefficients[is_short] = _steepened(coefficients, mx, ages, widths, slope)[is_short]
    return _curve(coefficients, exact_ages)


def _is_erratic(mx: Array) -> bool:
    """Return whether any rate falls steeply from one age to the next, as no graduated one does."""
    return bool((mx[:, 1:] <= _ERRATIC_FALL * mx[:, :-1]).any())


def replaced_cells(mx: Array, ages: Array, widths: Array, deaths: Array | None) -> Array:
    """Return the cells in which the curve stands in for the observed rates.

    Those are always the missing rates at old ages or after a row's last one, and the zeros of an
    open group or of an age over 100. Data that run past age 100 are also replaced from HMD's age Y
    on, which is the first age from 80 to 95 with at most 100 deaths. Where they have no counts,
    they are replaced from 95, unless they are graduated already.
    """
    is_missing = ~np.isfinite(mx)
    is_after_last_rate = np.logical_and.accumulate(is_missing[:, ::-1], axis=1)[:, ::-1]
    replaced: Array = is_after_last_rate | (is_missing & (ages >= FIRST_FITTED_AGE))
    replaced |= (mx == 0) & (np.isinf(widths) | (ages > _CENTENARIAN))
    if ages[-1] <= _CENTENARIAN:
        return replaced

    is_oldest = ages >= LAST_OBSERVED_AGE
    if deaths is not None:
        is_thin = (ages >= FIRST_FITTED_AGE) & (deaths <= _THIN_DEATHS)
        replaced |= np.logical_or.accumulate(is_thin | is_oldest, axis=1)
    elif _is_erratic(mx[:, is_oldest]):
        replaced |= is_oldest
    return replaced
