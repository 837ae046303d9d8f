"""The shift in log m that makes the central life expectancy follow a given path.

In each year t of the path, a level k(t) is found for which the rates

    log m(x, t) - k(t) × pattern(x, t)

have the wanted life expectancy. The pattern is the model's own fall in log m since its first year.
The path sets out from the model's last year before the scenario, and is straight between its
points. After its end the shift stays as it is, so the model's own falls go on.
"""

from collections.abc import Callable

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import FitError
from mortdask.kernels.projection import Projection
from mortdask.lifetable.solving import solve_by_year
from mortdask.lifetable.table import life_expectancy

# The model's changes serve as a pattern if their net fall is this share of their whole size.
_MOSTLY_FALLING = 0.8
# A net fall below this is rounding error.
_LEAST_FALL = 1e-9
# No step of the search changes any log m by more than this.
_LARGEST_STEP = 1.0


def _pattern(log_mx: Array, rows: Array, is_active: Array) -> Array:
    """Return the pattern by (year of `rows`, age). Its largest size in each year is 1."""
    falls = np.where(is_active[rows], log_mx[0] - log_mx[rows], 0.0)
    net_fall = falls.sum(axis=1, keepdims=True)
    size = np.abs(falls).sum(axis=1, keepdims=True)
    is_falling = net_fall > _MOSTLY_FALLING * size + _LEAST_FALL
    # Where the model's rates mostly stand still or rise, all ages move alike.
    pattern = np.where(is_falling, falls, is_active[rows].astype(float))
    return np.asarray(pattern / np.abs(pattern).max(axis=1, keepdims=True))


def _recovery(years_lost: Array, years: Array, rows: Array, first_stretch: Array) -> Array:
    """Return what to add to a straight path in the years of `rows`, while a pandemic fades.

    Between the two years of the path's `first_stretch`, the life expectancy that the pandemic
    costs comes back as it does in the baseline, and not along a straight line.
    """
    lost_at_ends = np.interp(first_stretch, years, years_lost)
    lost_along_line = np.interp(years[rows], first_stretch, lost_at_ends)
    return np.where(years[rows] < first_stretch[1], lost_along_line - years_lost[rows], 0.0)


def _expectancy_at(age: int, baseline: Projection) -> Callable[[Array], Array]:
    """Return the function that gives the life expectancy at this age from log m."""
    from_age = baseline.ages >= age
    return lambda log_mx: life_expectancy(np.exp(log_mx[..., from_age]), age, baseline.sex)


def target_shift(
    target: tuple[Array, Array], age: int, baseline: Projection, log_mx: Array, is_active: Array
) -> Array:
    """Return the shift by (year, age), for a `target` of years and life expectancies at `age`.

    `log_mx` is the central path by (year, age), without any fading pandemic. The target is met by
    the rates that include the pandemic. `is_active` marks the cells that may change.
    """
    target_years, target_values = target
    # These are the rows of the years from the scenario's start to the target's end.
    rows = np.flatnonzero(is_active.any(axis=1) & (baseline.years <= target_years[-1]))
    if not len(rows) or age < baseline.ages[0]:
        raise FitError(
            f"target_ex has no year or age that this forecast has (from age {baseline.ages[0]})"
        )
    expectancy = _expectancy_at(age, baseline)
    with_pandemic = log_mx if baseline.passing is None else log_mx + np.log(baseline.passing)

    row_before = rows[0] - 1
    is_ahead = target_years > baseline.years[row_before]
    path_years = np.append(baseline.years[row_before], target_years[is_ahead])
    path_values = np.append(expectancy(with_pandemic[row_before]), target_values[is_ahead])
    wanted = np.interp(baseline.years[rows], path_years, path_values)
    if baseline.passing is not None:
        years_lost = expectancy(log_mx) - expectancy(with_pandemic)
        wanted += _recovery(years_lost, baseline.years, rows, path_years[:2])

    pattern = _pattern(log_mx, rows, is_active)

    def miss(k: Array) -> Array:
        return np.asarray(expectancy(with_pandemic[rows] - k[:, None] * pattern) - wanted)

    k = solve_by_year(miss, np.zeros(len(rows)), _LARGEST_STEP, "target_ex")
    shift = np.zeros_like(log_mx)
    shift[rows] = -k[:, None] * pattern
    shift[rows[-1] :] = shift[rows[-1]]
    return shift
