"""The rotation of Lee-Carter's age pattern (Li, Lee and Gerland, 2013).

As life expectancy rises, the decline of mortality slows at young ages and speeds up at old ones. So
in log m(x,t) = a(x) + b(x) k(t), the pattern b turns towards an ultimate one:

    B(x,t) = (1 - w(t)) b(x) + w(t) ultimate(x)
    w(t)   = sin(π/2 * (e0(t) - 80) / (102 - 80)),  and 0 below that range of e0, and 1 above it

e0(t) is the central forecast without rotation. k(t) is then solved again, to keep that e0.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.errors import FitError
from mortdask.fitting.model import Future
from mortdask.lifetable.completion import expectancy_of_groups
from mortdask.lifetable.solving import solve_by_year

_E0_AT_START = 80.0
_E0_AT_END = 102.0
# The ultimate pattern is flat below this age.
_FLAT_BELOW = 70
# Its level there is the mean of b from `_FLAT_BELOW` to just below this age, before rescaling.
_LEVEL_BELOW = 75
# One step of the search for k moves the average log rate by no more than this.
_LARGEST_MOVE = 0.3


def ultimate_pattern(b: Array, ages: Array) -> Array:
    """Return the pattern that is flat below age 70 and shaped as `b` above, with b's own sum."""
    old = ages >= _FLAT_BELOW
    # Age groups need not start at 70 itself.
    end_of_level = ages[old][0] + (_LEVEL_BELOW - _FLAT_BELOW)
    level = b[old & (ages < end_of_level)].mean()
    if level <= 0:
        raise FitError("rotation needs mortality at ages 70-74 to move with the other ages")
    shape = np.where(old, b / level, 1.0)
    pattern: Array = shape * b.sum() / shape.sum()
    return pattern


def _rotated_future(process: Process, data: Series, a: Array, b: Array) -> Future:
    """Return the future of k, with tables of a and b by (year, age) that turn as e0 rises."""

    def e0_of(log_rates: Array) -> Array:
        return expectancy_of_groups(np.exp(log_rates), data.ages, data.widths, data.sex)

    # The given a and b are by age. k and e0 are by year, from the jump-off on.
    k = process.central[:, 0]
    e0 = e0_of(a + np.outer(k, b))
    progress = np.clip((e0 - _E0_AT_START) / (_E0_AT_END - _E0_AT_START), 0, 1)
    w = np.sin(np.pi / 2 * progress)[:, None]
    rotated_b = (1 - w) * b + w * ultimate_pattern(b, data.ages)
    # Turning about the jump-off rates leaves no break there.
    rotated_a = a + (b - rotated_b) * k[0]

    def miss(trial_k: Array) -> Array:
        return np.asarray(e0_of(rotated_a + rotated_b * trial_k[:, None]) - e0)

    largest_step = _LARGEST_MOVE / np.abs(b).mean()
    rotated_k = solve_by_year(miss, k, largest_step, "the life expectancy without rotation")
    return Future(
        replace(process, central=rotated_k[:, None]), terms={"a": rotated_a, "b1": rotated_b}
    )


def rotated(
    dynamics: Callable[[int], Process], data: Series, terms: Mapping[str, Array]
) -> Callable[[int], Future]:
    """Return Lee-Carter's `dynamics` with rotation. `terms` are the fit's `a` and `b1`."""
    if data.first_age > 0 or data.ages[-1] < _LEVEL_BELOW or "b2" in terms:
        raise FitError(f"rotation needs one component, and ages from 0 to at least {_LEVEL_BELOW}")

    def future(horizon: int) -> Future:
        return _rotated_future(dynamics(horizon), data, terms["a"], terms["b1"])

    return future
