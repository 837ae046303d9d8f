"""The rotation of Lee-Carter's age pattern (Li, Lee and Gerland, 2013)."""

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

_STARTS_AT, _ENDS_AT = 80.0, 102.0


def ultimate_pattern(b: Array, ages: Array) -> Array:
    """The same pace at all ages below 70, and from there on the shape of `b`."""
    old = ages >= 70
    at_seventy = b[old & (ages < ages[old][0] + 5)].mean()
    if at_seventy <= 0:
        raise FitError("rotation needs mortality at ages 70-74 to move with the other ages")
    shape = np.where(old, b / at_seventy, 1.0)
    pattern: Array = shape * b.sum() / shape.sum()
    return pattern


def rotated(
    dynamics: Callable[[int], Process], data: Series, terms: Mapping[str, Array]
) -> Callable[[int], Future]:
    """`b1` turns as central e0 rises from 80 to 102, and `k1` is solved again to keep that e0."""
    if data.first_age > 0 or data.ages[-1] < 75 or "b2" in terms:
        raise FitError("rotation needs one component, and ages from 0 to at least 75")
    a, b = terms["a"], terms["b1"]

    def e0(log_rates: Array) -> Array:
        return expectancy_of_groups(np.exp(log_rates), data.ages, data.widths, data.sex)

    def future(horizon: int) -> Future:
        process = dynamics(horizon)
        k = process.central[:, 0]
        target = e0(a + np.outer(k, b))
        progress = np.clip((target - _STARTS_AT) / (_ENDS_AT - _STARTS_AT), 0, 1)
        weight = np.sin(np.pi / 2 * progress)[:, None]
        pattern = (1 - weight) * b + weight * ultimate_pattern(b, data.ages)
        # Turning about the jump-off rates leaves no break there.
        level = a + (b - pattern) * k[0]
        solved = solve_by_year(
            lambda index: e0(level + pattern * index[:, None]) - target,
            k,
            0.3 / np.abs(b).mean(),
            "the life expectancy without rotation",
        )
        return Future(replace(process, central=solved[:, None]), {"a": level, "b1": pattern})

    return future
