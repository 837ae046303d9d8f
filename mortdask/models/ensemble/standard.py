"""A plain family of life tables, which puts series that start at any age on one scale."""

from functools import cache

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.lifetable.table import life_expectancy

AGES = np.arange(TOP_AGE + 1)
# How fast log m falls at each age. As lives lengthen, the fall moves from children to the old
# (Li, Lee and Gerland, 2013).
_KNOTS = (0, 2, 10, 20, 40, 60, 72, 85, 100, 110)
_EARLY_FALL = (1.5, 2.2, 1.9, 1.5, 1.1, 0.6, 0.45, 0.3, 0.15, 0.1)
_LATE_FALL = (1.5, 1.5, 1.4, 0.85, 0.85, 1.1, 1.35, 0.95, 0.25, 0.1)


def logistic(values: Array) -> Array:
    result: Array = 0.5 + 0.5 * np.tanh(values / 2)
    return result


def over_ages(values: Array, ages: Array, bandwidth: float) -> Array:
    """A moving average along the last axis, in which infancy stands apart."""
    scale = ages + 2 * bandwidth * np.minimum(ages, 1)
    kernel = np.exp(-0.5 * ((scale[:, None] - scale) / bandwidth) ** 2)
    smooth: Array = values @ (kernel / kernel.sum(axis=0))
    return smooth


@cache
def _falls() -> Array:
    return over_ages(
        np.array([np.interp(AGES, _KNOTS, fall) for fall in (_EARLY_FALL, _LATE_FALL)]), AGES, 4.0
    )


def fall_at(levels: Array) -> Array:
    """The usual age pattern of improvement, by (level of e0, age)."""
    early, late = _falls()
    pattern: Array = early + logistic((levels[:, None] - 68) / 3) * (late - early)
    return pattern


@cache
def _family() -> tuple[Array, Array]:
    """Rising e0, and log m by (e0, age), around a Siler curve whose e0 is near 80."""
    childhood = 0.003 * (AGES == 0) + 0.0005 * np.exp(-AGES / 2)
    senescence = logistic(0.11 * (AGES - 107))
    early, late = _falls()
    steps = np.linspace(3.5, -4.0, 151)[:, None]
    logs = np.log(childhood + 0.0002 + senescence) + steps * np.where(steps > 0, early, late)
    return life_expectancy(np.exp(logs), 0, "total"), logs


def schedule_at(levels: Array) -> Array:
    """Log m by (level of e0, age)."""
    known, logs = _family()
    nearest: Array = logs[np.abs(levels[:, None] - known).argmin(axis=1)]
    return nearest


def _along(values: Array, known: Array, found: Array) -> Array:
    """Interpolated, and beyond the family's ends continued at the slope there."""
    slopes = np.gradient(found, known)
    inside = np.clip(values, known[0], known[-1])
    slope = np.where(values < known[0], slopes[0], slopes[-1])
    result: Array = np.interp(inside, known, found) + slope * (values - inside)
    return result


@cache
def _expectancies(age: int) -> Array:
    return life_expectancy(np.exp(_family()[1][:, age:]), age, "total")


def level_of(expectancy: Array, age: int) -> Array:
    """The e0 that usually goes with this life expectancy at `age`."""
    return _along(expectancy, _expectancies(age), _family()[0]) if age else expectancy


def expectancy_of(level: Array, age: int) -> Array:
    return _along(level, _family()[0], _expectancies(age)) if age else level
