"""Turn any schedule into single years of age, up to an open last age.

Within closed age groups, log m is interpolated linearly between knots at the groups' middles. A
group's own rate is that of the life table of its single ages, so the two are made to agree:

    shortfall(group) = wanted rate / rate that the single ages give.

First the knots are moved by the shortfall, which keeps the curve smooth. Then the single ages of
each group are multiplied by what shortfall is left, until it is 1. Ages after the last closed group
follow Kannisto's curve. Rates are by (year, age). `ages` are the groups' first ages, and `widths`
their years, which are infinite for an open group. A single age x has its middle at x + 0.5.
"""

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.lifetable.closure import extension
from mortdask.lifetable.table import group_rates, life_expectancy, mx_of_qx

# Stands for a rate of zero, which has no logarithm.
_FLOOR = 1e-7
_SMOOTHING_ROUNDS = 8
_MOST_SCALING_ROUNDS = 60
_TOLERANCE = 1e-10
# Any plausible hazard serves for a year without rates, since its result is discarded.
_STAND_IN_HAZARD = 0.01
# Keeps the hazard of a group finite.
_HIGHEST_QX = 1 - 1e-15
# In childhood log m falls about linearly in log x, and later it rises linearly in x. So it is
# interpolated on the scale x + weight * log(min(x, end of childhood)).
_LOG_AGE_WEIGHT = 6
_END_OF_CHILDHOOD = 10


def age_grid(ages: Array, widths: Array, top: int = TOP_AGE) -> Array:
    """Return the single ages that a schedule is completed to."""
    last_age = ages[-1]
    if np.isfinite(widths[-1]):
        last_age = last_age + (widths[-1] - 1)
    return np.arange(ages[0], max(top, int(last_age)) + 1)


def group_of(ages: Array, grid: Array) -> Array:
    """Return the index of the age group that holds each single age, and the last for older ones."""
    return np.searchsorted(ages, grid, side="right") - 1


def complete(
    mx: Array, ages: Array, widths: Array, sex: str, top: int = TOP_AGE, beyond: Array | None = None
) -> Array:
    """Return rates by (year, single age) that keep each given group's rate, an open group's too.

    `mx` has no missing values. `beyond` has rates at all single ages, of which those after the last
    closed group are used; by default they are the rows' own `extension`.
    """
    return _graduate(mx, ages, widths, sex, top, group_hazard=None, beyond=beyond)


def expectancy_of_groups(mx: Array, ages: Array, widths: Array, sex: str) -> Array:
    """Return life expectancy at the first age, for each row of rates by age group."""
    return life_expectancy(complete(mx, ages, widths, sex), int(ages[0]), sex)


def mx_of_group_qx(qx: Array, ages: Array, widths: Array, sex: str) -> Array:
    """Return the central rates of closed age groups, from the probabilities of dying in them."""
    first_age = int(ages[0])
    if (widths == 1).all():
        return mx_of_qx(qx, first_age, sex)

    is_missing = np.isnan(qx)
    # Stand-ins shape their neighbours' graduation; the cells stay missing in the result.
    yearly_hazard = _with_stand_ins(-np.log1p(-qx) / widths, is_missing, ages)
    end = ages[-1] + widths[-1]
    single = _graduate(
        yearly_hazard, ages, widths, sex, int(end), group_hazard=yearly_hazard * widths, beyond=None
    )
    # `group_rates` takes its last group as open, so one is added after the closed ones.
    starts = np.append(ages, end).astype(int)
    mx = group_rates(single, first_age, sex, starts).mx[:, :-1]
    return np.where(is_missing, np.nan, mx)


def _with_stand_ins(hazard: Array, is_missing: Array, ages: Array) -> Array:
    """Fill the missing cells of `hazard` by interpolation over age, and return it."""
    has_gaps = is_missing.any(axis=1) & ~is_missing.all(axis=1)
    for row in np.flatnonzero(has_gaps):
        known = ~is_missing[row]
        hazard[row] = np.interp(ages, ages[known], hazard[row, known])
    return np.asarray(np.nan_to_num(hazard, nan=_STAND_IN_HAZARD))


def _graduate(
    mx: Array,
    ages: Array,
    widths: Array,
    sex: str,
    top: int,
    group_hazard: Array | None,
    beyond: Array | None,
) -> Array:
    """Return rates at single ages that keep each group's rate `mx`.

    If `group_hazard` is given, they keep that instead. It is -log(1 - q) of each whole group.
    """
    grid = age_grid(ages, widths, top)
    if len(grid) == len(ages):
        return mx  # It has every single age already.
    is_closed = np.isfinite(widths)
    end_of_closed = int((ages + widths)[is_closed][-1])
    in_closed_group = grid < end_of_closed

    if beyond is None:
        beyond = extension(mx, ages, widths, None, grid + 0.5, None)
    single = np.empty((len(mx), len(grid)))
    single[:, ~in_closed_group] = beyond[:, ~in_closed_group]
    if (widths == 1).all():
        single[:, in_closed_group] = mx
        return single

    starts = ages
    if is_closed[-1] and end_of_closed <= grid[-1]:
        # The ages after a closed last group make an open group, which has no rate to keep.
        starts = np.append(ages, end_of_closed)

    def shortfall() -> Array:
        """Return what each group should have, over what `single` now gives it."""
        groups = group_rates(single, int(grid[0]), sex, starts)
        if group_hazard is None:
            wanted = mx
            reached = groups.mx
        else:
            wanted = group_hazard
            reached = -np.log1p(-np.minimum(groups.qx, _HIGHEST_QX))
        ratio: Array = np.maximum(wanted, _FLOOR) / reached[:, : len(ages)]
        return ratio

    middles = (ages + widths / 2)[is_closed]
    weights = _interpolation_weights(middles, grid[in_closed_group] + 0.5)
    knots = np.log(np.maximum(mx[:, is_closed], _FLOOR))
    for _ in range(_SMOOTHING_ROUNDS):
        single[:, in_closed_group] = np.exp(knots @ weights)
        knots += np.log(shortfall()[:, is_closed])

    group = group_of(ages, grid)
    # An open last group has a rate to keep too, so then every age is scaled.
    in_given_group = in_closed_group | ~is_closed[-1]
    for _ in range(_MOST_SCALING_ROUNDS):
        ratio = shortfall()
        single[:, in_given_group] *= ratio[:, group[in_given_group]]
        if np.abs(ratio - 1).max() < _TOLERANCE:
            break

    # A group without deaths was graduated at the floor, and gets its zero back.
    return np.where(in_closed_group & (mx[:, group] == 0), 0.0, single)


def _stretched(ages: Array) -> Array:
    """Return ages on a scale that is stretched below age 10, where log m bends most."""
    stretched: Array = ages + _LOG_AGE_WEIGHT * np.log(np.minimum(ages, _END_OF_CHILDHOOD))
    return stretched


def _interpolation_weights(knot_ages: Array, exact_ages: Array) -> Array:
    """Return the weights, by (knot, exact age), of linear interpolation on the stretched scale."""
    knots = _stretched(knot_ages)
    points = _stretched(exact_ages)
    left = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
    share_of_right = (points - knots[left]) / (knots[left + 1] - knots[left])
    weights = np.zeros((len(knots), len(points)))
    columns = np.arange(len(points))
    weights[left, columns] = 1 - share_of_right
    weights[left + 1, columns] = share_of_right
    return weights
