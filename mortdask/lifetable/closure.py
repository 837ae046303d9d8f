"""Kannisto's curve for old ages: logit m(x) = a + b x, fitted by Poisson likelihood."""

import numpy as np

from mortdask.conventions import Array

FIRST_FITTED_AGE = 80
LAST_OBSERVED_AGE = 95
_THIN_DEATHS = 100
_WINDOW = 15
_PIVOT = 85.0
# Schedules that stop by this age do not show how steeply the oldest ages' rates rise.
_LAST_SHORT_END = 95
# Whatever their level, HMD's schedules rise to about this rate at about this age.
_MEETING_RATE, _MEETING_AGE = 0.77, 110.5
# The weight of the observed slope, by the age at which a schedule stops.
_SLOPE_WEIGHTS = ((80, 85, 90, 95), (0.15, 0.25, 0.5, 0.75))
_NOMINAL_LIVES = 30_000.0
# A weak prior on level and slope keeps the fit defined, and continuous, for the smallest counts.
_PRIOR_MEAN = np.array([-2.0, 0.11])
_PRIOR_PRECISION = np.array([3.0, 0.05]) ** -2


def _logistic(coefficients: Array, ages: Array) -> Array:
    logit = coefficients[:, :1] + coefficients[:, 1:] * (ages - _PIVOT)
    rates: Array = 1 / (1 + np.exp(-np.clip(logit, -30, 30)))
    return rates


def _logit(rates: Array | float) -> Array:
    bounded = np.clip(rates, 1e-9, 0.99)
    logits: Array = np.log(bounded / (1 - bounded))
    return logits


def _known(mx: Array, ages: Array, widths: Array) -> tuple[Array, Array, Array]:
    """The cells that show the curve's shape, their widths, and the age at which each row stops."""
    known = np.isfinite(mx) & (np.isfinite(widths) | (ages > 100))
    widths = np.where(np.isfinite(widths), widths, 1.0)
    return known, widths, np.where(known, ages + widths, 0).max(axis=1, keepdims=True)


def _coefficients(mx: Array, ages: Array, widths: Array, exposure: Array | None) -> Array:
    """Each row's logit at the pivot, and its slope.

    It is fitted from age 80, or to the last 15 years of age if the row stops before 95.
    Without exposures, the row's own stationary population gives the weights.
    """
    known, widths, end = _known(mx, ages, widths)
    used = known & (ages + widths > np.minimum(FIRST_FITTED_AGE, end - _WINDOW))
    columns = used.any(axis=0)
    used, widths, middles = used[:, columns], widths[columns], (ages + widths / 2)[columns]
    rates = np.where(used, mx[:, columns], 0.0)
    if exposure is None:
        hazard = rates * widths
        weights = _NOMINAL_LIVES * widths * np.exp(hazard / 2 - np.cumsum(hazard, axis=1))
    else:
        weights = exposure[:, columns]
    weights = np.where(used & np.isfinite(weights), weights, 0.0)
    design = np.stack([np.ones_like(middles), middles - _PIVOT], axis=1)
    products = (design[:, :, None] * design[:, None, :]).reshape(-1, 4)
    coefficients = np.tile(_PRIOR_MEAN, (len(mx), 1))
    for _ in range(100):
        fitted = _logistic(coefficients, middles)
        score = (weights * (rates - fitted) * (1 - fitted)) @ design
        score -= _PRIOR_PRECISION * (coefficients - _PRIOR_MEAN)
        information = ((weights * fitted * (1 - fitted) ** 2) @ products).reshape(-1, 2, 2)
        step = np.linalg.solve(information + np.diag(_PRIOR_PRECISION), score[..., None])[..., 0]
        size = np.abs(step / [1.0, 0.05]).max(axis=1, keepdims=True)
        coefficients += step / np.maximum(size, 1.0)
        if size.max() < 1e-8:
            break
    # Mortality that falls with age would let the extension add decades of life.
    coefficients[:, 1] = np.maximum(coefficients[:, 1], 0.0)
    return coefficients


def kannisto(mx: Array, ages: Array, widths: Array, exposure: Array | None, at: Array) -> Array:
    """Each row's own curve at the exact ages `at`, as HMD fits it."""
    return _logistic(_coefficients(mx, ages, widths, exposure), at)


def shared_slope(mx: Array, other_sex: Array, ages: Array, widths: Array) -> Array:
    """One slope by row for both sexes (Ševčíková and others, 2016); NaN where one has no rates."""
    slopes = [_coefficients(rates, ages, widths, None)[:, 1] for rates in (mx, other_sex)]
    return np.where(np.isfinite(other_sex).any(axis=1), np.mean(slopes, axis=0), np.nan)


def stops_early(mx: Array, ages: Array, widths: Array) -> Array:
    short: Array = _known(mx, ages, widths)[2][:, 0] <= _LAST_SHORT_END
    return short


def extension(
    mx: Array, ages: Array, widths: Array, exposure: Array | None, at: Array, slope: Array | None
) -> Array:
    """Rates at the exact ages `at`, beyond those of `mx`. `slope` replaces the rows' own.

    Mortality rises faster after 85 than before it, the more so the lower it is. A row that stops
    early therefore goes on from the level of its last five years of age, with a slope between the
    observed one and the one that reaches the meeting point. Rows with one slope never cross.
    """
    coefficients, short = _coefficients(mx, ages, widths, exposure), stops_early(mx, ages, widths)
    if short.any():
        known, widths, end = _known(mx, ages, widths)
        last, middles = widths * (known & (ages + widths > end - 5)), ages + widths / 2
        centre = (last * middles).sum(axis=1) / np.maximum(last.sum(axis=1), 1)
        curve = _logistic(coefficients, middles)
        observed, expected = ((last * np.nan_to_num(rates)).sum(axis=1) for rates in (mx, curve))
        ratio = np.clip(observed / np.maximum(expected, 1e-300), 0.5, 2)
        level = _logit(_logistic(coefficients, centre[:, None])[:, 0] * ratio)
        own = coefficients[:, 1]
        seen = own if slope is None else np.where(np.isnan(slope), own, slope)
        meeting = np.maximum(_logit(_MEETING_RATE) - level, 0) / (_MEETING_AGE - centre)
        weight = np.interp(end[:, 0], *_SLOPE_WEIGHTS)
        steep = weight * seen + (1 - weight) * meeting
        coefficients[short] = np.column_stack([level + steep * (_PIVOT - centre), steep])[short]
    return _logistic(coefficients, at)


def replaced_cells(mx: Array, ages: Array, widths: Array, deaths: Array | None) -> Array:
    """Where the curve stands in for the observed rates.

    Always: missing rates at old ages or after a row's last one, and an open group with no deaths.
    In data that run past age 100, also from HMD's age Y on: the first age from 80 to 95 with at
    most 100 deaths. Rates without counts are replaced from 95 unless they are graduated already.
    """
    missing = ~np.isfinite(mx)
    trailing = np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1]
    replaced: Array = trailing | (missing & (ages >= FIRST_FITTED_AGE))
    replaced |= (mx == 0) & (np.isinf(widths) | (ages > 100))
    if ages[-1] <= 100:
        return replaced
    oldest = ages >= LAST_OBSERVED_AGE
    if deaths is not None:
        thin = (ages >= FIRST_FITTED_AGE) & (deaths <= _THIN_DEATHS)
        replaced |= np.logical_or.accumulate(thin | oldest, axis=1)
    elif (mx[:, oldest][:, 1:] <= 0.7 * mx[:, oldest][:, :-1]).any():
        replaced |= oldest
    return replaced
