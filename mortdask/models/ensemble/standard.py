"""A plain family of life tables, which puts series that start at any age on one scale.

    log m(x) = log m_base(x) + s fall(x)

The base is a curve of Siler's (1979) kind, but logistic in old age, whose e0 is near 80. A shift
s > 0 goes back to higher mortality, with `fall` the early pattern of improvement. A shift s < 0
goes on to lower mortality, with the late one. A table's "level" is its e0.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.lifetable.table import life_expectancy

AGES = np.arange(TOP_AGE + 1)

# The relative speed at which log m falls at each of these ages. As lives lengthen, the fall moves
# from children to the old (Li, Lee and Gerland, 2013).
_FALL_AGES = (0, 2, 10, 20, 40, 60, 72, 85, 100, 110)
_EARLY_FALL = (1.5, 2.2, 1.9, 1.5, 1.1, 0.6, 0.45, 0.3, 0.15, 0.1)
_LATE_FALL = (1.5, 1.5, 1.4, 0.85, 0.85, 1.1, 1.35, 0.95, 0.25, 0.1)
# The corners between those ages are rounded off over about this many years of age.
_FALL_BANDWIDTH = 4.0
# The early pattern is half way to the late one at this level. The width is the logistic's scale.
_TURNING_LEVEL = 68
_TURNING_WIDTH = 3

# The base curve is a sum of four rates: one in infancy alone,
_INFANT_RATE = 0.003
# one that starts here and shrinks by a factor e in every two years of childhood,
_CHILD_RATE = 0.0005
_CHILD_YEARS = 2
# one that is the same at all ages,
_BACKGROUND_RATE = 0.0002
# and a logistic of this slope, which reaches 1/2 at this age.
_SENESCENT_SLOPE = 0.11
_SENESCENT_MIDPOINT = 107
# The family's shifts s, from its highest mortality to its lowest.
_SHIFTS = np.linspace(3.5, -4.0, 151)


class _Family(NamedTuple):
    """The standard tables: their e0, which rises, and their log m by (table, age)."""

    levels: Array
    log_rates: Array


def logistic(values: Array) -> Array:
    """Return 1 / (1 + exp(-values)), in a form that cannot overflow."""
    result: Array = 0.5 + 0.5 * np.tanh(values / 2)
    return result


@lru_cache(maxsize=16)
def _averaging_weights(first_age: int, last_age: int, bandwidth: float) -> Array:
    """Return the weight of each age (row) in the average at each age (column)."""
    ages = np.arange(first_age, last_age + 1)
    positions = ages + 2 * bandwidth * np.minimum(ages, 1)
    kernel = np.exp(-0.5 * ((positions[:, None] - positions) / bandwidth) ** 2)
    weights: Array = kernel / kernel.sum(axis=0)
    return weights


def averaged_over_ages(values: Array, ages: Array, bandwidth: float) -> Array:
    """Return a Gaussian moving average over consecutive `ages`, whose SD is `bandwidth` years.

    Age is the last axis. Infancy is unlike childhood, so age 0 is placed two more bandwidths away
    from age 1.
    """
    smooth: Array = values @ _averaging_weights(int(ages[0]), int(ages[-1]), bandwidth)
    return smooth


@cache
def _early_and_late_falls() -> Array:
    """Return the two patterns of improvement as the rows of a table by single age."""
    early = np.interp(AGES, _FALL_AGES, _EARLY_FALL)
    late = np.interp(AGES, _FALL_AGES, _LATE_FALL)
    return averaged_over_ages(np.array([early, late]), AGES, _FALL_BANDWIDTH)


def fall_at(levels: Array) -> Array:
    """Return the usual age pattern of improvement, by (level, age)."""
    early, late = _early_and_late_falls()
    late_share = logistic((levels[:, None] - _TURNING_LEVEL) / _TURNING_WIDTH)
    pattern: Array = early + late_share * (late - early)
    return pattern


@cache
def _family() -> _Family:
    """Return one table for each of `_SHIFTS`, by the formula at the top of this file."""
    childhood = _CHILD_RATE * np.exp(-AGES / _CHILD_YEARS)
    childhood[0] += _INFANT_RATE
    senescence = logistic(_SENESCENT_SLOPE * (AGES - _SENESCENT_MIDPOINT))
    base = np.log(childhood + _BACKGROUND_RATE + senescence)

    early, late = _early_and_late_falls()
    shifts = _SHIFTS[:, None]
    log_rates = base + shifts * np.where(shifts > 0, early, late)
    return _Family(life_expectancy(np.exp(log_rates), 0, "total"), log_rates)


def schedule_at(levels: Array) -> Array:
    """Return log m of the standard table that is nearest to each level, by (level, age)."""
    family = _family()
    nearest = np.abs(levels[:, None] - family.levels).argmin(axis=1)
    log_rates: Array = family.log_rates[nearest]
    return log_rates


@cache
def _expectancies_at(age: int) -> Array:
    """Return each standard table's life expectancy at `age`."""
    return life_expectancy(np.exp(_family().log_rates[:, age:]), age, "total")


def _interpolated(x: Array, known_x: Array, known_y: Array) -> Array:
    """Return y at `x`: interpolated, or beyond the known points continued at the end's slope."""
    slopes = np.gradient(known_y, known_x)
    end_slope = np.where(x < known_x[0], slopes[0], slopes[-1])
    inside = np.clip(x, known_x[0], known_x[-1])
    y: Array = np.interp(inside, known_x, known_y) + end_slope * (x - inside)
    return y


def level_of(expectancy: Array, age: int) -> Array:
    """Return the e0 that usually goes with this life expectancy at `age`."""
    if age == 0:
        return expectancy
    return _interpolated(expectancy, _expectancies_at(age), _family().levels)


def expectancy_of(level: Array, age: int) -> Array:
    """Return the life expectancy at `age` that usually goes with this e0."""
    if age == 0:
        return level
    return _interpolated(level, _family().levels, _expectancies_at(age))
