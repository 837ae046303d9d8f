"""Turn any schedule into single years of age, up to an open last age.

Within closed age groups, log m is interpolated linearly between knots at the groups' middles. A
group's own rate is that of the life table of its single ages, so the two are made to agree:

    shortfall(group) = wanted rate / rate that the single ages give.

First the knots are moved by the shortfall, which keeps the curve smooth. Then the single ages of
each group are multiplied by one factor, so that it is 1. Ages after the last closed group follow
Kannisto's curve.

Beside a group without deaths, the curve can be so steep that the search for that factor does not
settle. Such a group gets one rate at all its ages, which keeps the group's own exactly.

Rates are by (year, age). `ages` are the groups' first ages, and `widths` their years, which are
infinite for an open group. A single age x has its middle at x + 0.5.
"""

from collections.abc import Callable

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.lifetable.closure import extension
from mortdask.lifetable.table import group_rates, life_expectancy, mx_of_qx
from mortdask.lifetable.within_groups import StackedGroups

# Stands for a rate of zero, which has no logarithm.
_FLOOR = 1e-7
_SMOOTHING_ROUNDS = 7
_MOST_SCALING_ROUNDS = 60
_TOLERANCE = 1e-10
# A group that still misses by more than this share after those rounds is made level.
_LARGEST_MISS = 1e-6
# The secant method has this many rounds. It is trusted while each group's log rate responds by at
# least this share to a step in those of its ages. A step this small shows only rounding.
_MOST_SECANT_ROUNDS = 12
_LEAST_RESPONSE = 0.35
_SMALLEST_STEP = 1e-12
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
    grid = age_grid(ages, widths, top)
    if len(grid) == len(ages):
        return mx  # It has every single age already.
    is_closed = np.isfinite(widths)
    end_of_closed = int((ages + widths)[is_closed][-1])
    n_closed_ages = end_of_closed - int(grid[0])
    if beyond is None:
        beyond = extension(mx, ages, widths, None, grid + 0.5, None)
    older = beyond[:, n_closed_ages:]
    if (widths == 1).all():
        return np.hstack([mx, older])
    if not is_closed[-1]:
        older = _open_group(older, mx[:, -1], end_of_closed, sex)

    given = mx[:, is_closed]
    if (widths[is_closed] == 1).all():
        younger = np.maximum(given, _FLOOR)
    else:
        groups = StackedGroups(ages[is_closed], widths[is_closed], sex, ends_open=not older.size)
        middles = (ages + widths / 2)[is_closed]
        younger = _closed_groups(groups, middles, given)
    # A group without deaths was graduated at the floor, and gets its zero back.
    has_no_deaths = (given == 0)[:, group_of(ages, grid[:n_closed_ages])]
    return np.hstack([np.where(has_no_deaths, 0.0, younger), older])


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
    # `group_rates` takes its last group as open, so one is added after the closed ones.
    starts = np.append(ages, ages[-1] + widths[-1]).astype(int)
    single = _keeping_hazards(yearly_hazard, starts, sex)
    mx = group_rates(single, first_age, sex, starts).mx[:, :-1]
    return np.where(is_missing, np.nan, mx)


def _with_stand_ins(hazard: Array, is_missing: Array, ages: Array) -> Array:
    """Fill the missing cells of `hazard` by interpolation over age, and return it."""
    has_gaps = is_missing.any(axis=1) & ~is_missing.all(axis=1)
    for row in np.flatnonzero(has_gaps):
        known = ~is_missing[row]
        hazard[row] = np.interp(ages, ages[known], hazard[row, known])
    return np.asarray(np.nan_to_num(hazard, nan=_STAND_IN_HAZARD))


def _keeping_hazards(yearly_hazard: Array, starts: Array, sex: str) -> Array:
    """Return rates at single ages that keep -log(1 - q) of each closed group.

    The groups begin at `starts`, whose last is an open one with a nominal rate. Data are read by
    this, and stores know their data by a checksum, so not even its rounding may change.
    """
    first_age = int(starts[0])
    widths = np.diff(starts)
    closed_ages = np.arange(first_age, starts[-1])
    wanted = np.maximum(yearly_hazard * widths, _FLOOR)
    single = np.ones((len(yearly_hazard), len(closed_ages) + 1))

    def shortfall() -> Array:
        qx = group_rates(single, first_age, sex, starts).qx[:, :-1]
        return np.asarray(wanted / -np.log1p(-np.minimum(qx, _HIGHEST_QX)))

    weights = _interpolation_weights(starts[:-1] + widths / 2, closed_ages + 0.5)
    # The knots' order in memory decides how the product with the weights is rounded.
    knots = np.log(np.maximum(yearly_hazard, _FLOOR, order="F"))
    single[:, :-1] = np.exp(knots @ weights)
    for _ in range(_SMOOTHING_ROUNDS):
        knots += np.log(shortfall())
        single[:, :-1] = np.exp(knots @ weights)

    group = group_of(starts, closed_ages)
    for _ in range(_MOST_SCALING_ROUNDS):
        ratio = shortfall()
        single[:, :-1] *= ratio[:, group]
        if np.abs(ratio - 1).max() < _TOLERANCE:
            break
    else:
        reached_qx = group_rates(single, first_age, sex, starts).qx[:, :-1]
        is_kept = np.abs(reached_qx / -np.expm1(-wanted) - 1) <= _LARGEST_MISS
        level_qx = -np.expm1(-wanted / widths)
        level_mx = mx_of_qx(level_qx[:, group], first_age, sex)
        single[:, :-1] = np.where(is_kept[:, group], single[:, :-1], level_mx)
    single[:, :-1][yearly_hazard[:, group] == 0] = 0.0
    return single


def _closed_groups(groups: StackedGroups, middles: Array, mx: Array) -> Array:
    """Return smooth rates by (year, single age) that keep each group's rate `mx`."""
    wanted = np.maximum(mx.T, _FLOOR, order="C")
    knots = np.log(wanted)
    weights = _interpolation_weights(middles, groups.single_ages.ravel() + 0.5).T

    def interpolated() -> Array:
        return groups.padded(np.exp(weights @ knots).reshape(-1, *knots.shape))

    def log_shortfall(rates: Array) -> Array:
        """Return the log of what each group should have, over what these single rates give it."""
        return np.asarray(np.log(wanted / groups.group_rates(rates)))

    smooth = interpolated()
    for _ in range(_SMOOTHING_ROUNDS):
        knots += log_shortfall(smooth)
        smooth = interpolated()
    return groups.unstacked(_scaled(smooth, wanted, log_shortfall))


def _open_group(curve: Array, mx: Array, first_age: int, sex: str) -> Array:
    """Return the `curve` by (year, age of an open group), scaled to the group's rate `mx`."""
    wanted = np.maximum(mx, _FLOOR)

    def log_shortfall(rates: Array) -> Array:
        # An open group's rate is 1 / e.
        return np.asarray(np.log(wanted * life_expectancy(rates.T, first_age, sex)))

    return _scaled(np.ascontiguousarray(curve.T), wanted, log_shortfall).T


def _scaled(rates: Array, wanted: Array, log_shortfall: Callable[[Array], Array]) -> Array:
    """Return the rates times the factors that give each group its `wanted` rate.

    The first axis has a group's single ages, which share one factor.
    """
    by_secants = _scaled_by_secants(rates, log_shortfall)
    if by_secants is not None:
        return by_secants
    for _ in range(_MOST_SCALING_ROUNDS):
        shortfall = log_shortfall(rates)
        rates = rates * np.exp(shortfall)
        if np.abs(shortfall).max() < _TOLERANCE:
            return rates
    is_kept = np.abs(log_shortfall(rates)) <= _LARGEST_MISS
    return np.where(is_kept, rates, wanted)


def _scaled_by_secants(rates: Array, log_shortfall: Callable[[Array], Array]) -> Array | None:
    """Return the same in fewer rounds, or None if a group's ages are too unlike for that."""
    shortfall = log_shortfall(rates)
    step = shortfall
    for _ in range(_MOST_SECANT_ROUNDS):
        rates = rates * np.exp(step)
        if np.abs(shortfall).max() < _TOLERANCE:
            return rates
        earlier = shortfall
        shortfall = log_shortfall(rates)
        has_moved = np.abs(step) > _SMALLEST_STEP
        response = np.divide(earlier - shortfall, step, out=np.ones(step.shape), where=has_moved)
        if not response.min() >= _LEAST_RESPONSE:
            break
        step = shortfall / response
    return None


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
