"""Turn any schedule into single years of age up to an open last age."""

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.lifetable.closure import extension
from mortdask.lifetable.table import group_rates, life_expectancy, mx_of_qx

_FLOOR = 1e-7


def age_grid(ages: Array, widths: Array, top: int = TOP_AGE) -> Array:
    """The single ages that a schedule is completed to."""
    last = ages[-1] + (widths[-1] - 1 if np.isfinite(widths[-1]) else 0)
    return np.arange(ages[0], max(top, int(last)) + 1)


def group_of(ages: Array, grid: Array) -> Array:
    """The index of the age group that holds each single age; the last one for older ages."""
    return np.searchsorted(ages, grid, side="right") - 1


def complete(
    mx: Array, ages: Array, widths: Array, sex: str, top: int = TOP_AGE, beyond: Array | None = None
) -> Array:
    """Rates (year, single age) that keep each given group's rate, an open group's too.

    `mx` has no missing values. `beyond` has rates at all single ages, of which those after the last
    closed group are used; by default they are the rows' own `extension`.
    """
    return _graduate(mx, ages, widths, sex, top, None, beyond)


def mx_of_group_qx(qx: Array, ages: Array, widths: Array, sex: str) -> Array:
    """Central rates of closed age groups, from the probabilities of dying in them."""
    if (widths == 1).all():
        return mx_of_qx(qx, int(ages[0]), sex)
    missing = np.isnan(qx)
    hazard = -np.log1p(-qx) / widths
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        # Stand-ins shape their neighbours' graduation; the cells stay missing in the result.
        hazard[row] = np.interp(ages, ages[~missing[row]], hazard[row, ~missing[row]])
    hazard = np.nan_to_num(hazard, nan=0.01)
    single = _graduate(hazard, ages, widths, sex, int(ages[-1] + widths[-1]), hazard * widths, None)
    starts = np.append(ages, ages[-1] + widths[-1]).astype(int)
    return np.where(missing, np.nan, group_rates(single, int(ages[0]), sex, starts)[0][:, :-1])


def _graduate(
    mx: Array,
    ages: Array,
    widths: Array,
    sex: str,
    top: int,
    hazard: Array | None,
    beyond: Array | None,
) -> Array:
    """Interpolate log rates, then scale each group to its rate, or to its `hazard` if given."""
    grid = age_grid(ages, widths, top)
    if len(grid) == len(ages):
        return mx
    closed = np.isfinite(widths)
    end = int((ages + widths)[closed][-1])
    inside = grid < end
    single = np.empty((len(mx), len(grid)))
    if beyond is None:
        beyond = extension(mx, ages, widths, None, grid + 0.5, None)
    single[:, ~inside] = beyond[:, ~inside]
    if (widths == 1).all():
        single[:, inside] = mx
        return single

    def shortfall() -> Array:
        starts = np.append(ages, end) if closed[-1] and end <= grid[-1] else ages
        rate, probability = group_rates(single, int(grid[0]), sex, starts)
        if hazard is None:
            reached, wanted = rate, mx
        else:
            reached, wanted = -np.log1p(-np.minimum(probability, 1 - 1e-15)), hazard
        ratio: Array = np.maximum(wanted, _FLOOR) / reached[:, : len(ages)]
        return ratio

    weights = _interpolation((ages + widths / 2)[closed], grid[inside] + 0.5)
    knots = np.log(np.maximum(mx[:, closed], _FLOOR))
    for _ in range(8):
        single[:, inside] = np.exp(knots @ weights)
        knots += np.log(shortfall()[:, closed])
    group, scaled = group_of(ages, grid), inside | ~closed[-1]
    for _ in range(60):
        ratio = shortfall()
        single[:, scaled] *= ratio[:, group[scaled]]
        if np.abs(ratio - 1).max() < 1e-10:
            break
    return np.where(inside & (mx[:, group] == 0), 0.0, single)


def _interpolation(knots: Array, points: Array) -> Array:
    """Weights of linear interpolation on an age scale that is stretched in early childhood."""
    knots, points = (age + 6 * np.log(np.minimum(age, 10)) for age in (knots, points))
    left = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
    share = (points - knots[left]) / (knots[left + 1] - knots[left])
    weights = np.zeros((len(knots), len(points)))
    columns = np.arange(len(points))
    weights[left, columns], weights[left + 1, columns] = 1 - share, share
    return weights


def expectancy_of_groups(mx: Array, ages: Array, widths: Array, sex: str) -> Array:
    """Life expectancy at the first age, for each row of rates."""
    return life_expectancy(complete(mx, ages, widths, sex), int(ages[0]), sex)
