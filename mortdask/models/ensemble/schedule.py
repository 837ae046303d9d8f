"""Age schedules that have a given life expectancy."""

from collections.abc import Sequence

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.lifetable.solving import solve_by_year
from mortdask.lifetable.table import life_expectancy, life_table
from mortdask.models.ensemble.level import WINDOW

_AGE_BANDWIDTH = 3.0
_LEAST_SHARE = 0.05


def improvement(series: Series) -> Array:
    """The recent annual fall in log m at each age, smoothed over ages after infancy."""
    recent = series.years >= min(series.years[-1] - WINDOW // 2, series.years[-2])
    slopes = -np.polyfit(series.years[recent] - series.years[-1], np.log(series.mx[recent]), 1)[0]
    scale = series.ages + 2 * _AGE_BANDWIDTH * np.minimum(series.ages, 1)
    kernel = np.exp(-0.5 * ((scale[:, None] - scale) / _AGE_BANDWIDTH) ** 2)
    smooth: Array = kernel @ slopes / kernel.sum(axis=1)
    return smooth


def age_pattern(own: Array, pool: Sequence[Array]) -> Array:
    """Half its own and half the pool's, positive at every age, with a mean of 1."""
    mixed = (own + np.median(pool, axis=0)) / 2
    mixed = np.maximum(mixed, _LEAST_SHARE * np.abs(mixed).mean() + 1e-9)
    pattern: Array = mixed / mixed.mean()
    return pattern


def expectancy(logs: Array, series: Series) -> Array:
    return life_expectancy(np.exp(logs), series.first_age, series.sex)


def matched(logs: Array, direction: Array, target: Array, series: Series) -> Array:
    """Log rates moved along `direction` until each row has its `target` life expectancy."""
    level = solve_by_year(
        lambda k: expectancy(logs - k[:, None] * direction, series) - target,
        np.zeros(len(target)),
        0.5,
        "the forecast life expectancy",
    )
    result: Array = logs - level[:, None] * direction
    return result


def smoothed(series: Series, pattern: Array, expectancies: Array) -> Array:
    """Each year's log rates averaged with earlier ones, at the year's own life expectancy.

    A year counts twice as much as the one before it.
    """
    lag = series.years[:, None] - series.years
    weights = np.where(lag >= 0, 0.5 ** np.abs(lag), 0.0)
    logs = np.log(weights @ series.mx / weights.sum(axis=1, keepdims=True))
    return matched(logs, pattern, expectancies, series)


def rotating(pattern: Array, horizon: int) -> Array:
    """The age pattern of all improvement up to each step, as each year's own turns flat."""
    steps = np.arange(1, horizon + 2)[:, None] / WINDOW
    result: Array = 1 + (pattern - 1) * -np.expm1(-steps) / steps
    return result


def _gain(logs: Array, direction: Array, series: Series) -> Array:
    step = 1e-3 * direction
    slope: Array = (expectancy(logs - step, series) - expectancy(logs + step, series)) / 2e-3
    return slope[:, None]


def _younger(series: Series) -> Array:
    weight: Array = 1 / (1 + np.exp((series.ages - series.ages.mean()) / 5))
    return weight


def directions(logs: Array, patterns: Array, series: Series) -> tuple[Array, Array]:
    """Changes in log m: for one more year of life, and for a tilt to the young that costs none."""
    one_year = -patterns / _gain(logs, patterns, series)
    return one_year, _younger(series) + one_year * _gain(logs, _younger(series), series)


def tilts(series: Series, pattern: Array) -> Array:
    """How far each year's mortality leant to the young, against the last year's."""
    weights = np.sqrt(life_table(series.mx[-1], series.first_age, series.sex)["dx"])
    design = np.column_stack([_younger(series), pattern]) * weights[:, None]
    changes = np.log(series.mx / series.mx[-1]) * weights
    found: Array = np.linalg.lstsq(design, changes.T, rcond=None)[0][0]
    return found
