"""Smooth age schedules that have a given life expectancy."""

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.lifetable.solving import solve_by_year
from mortdask.lifetable.table import life_expectancy, life_table
from mortdask.models.ensemble import standard

_RECENT = 25
_LEAST_SHARE = 0.05
_ROTATION = 20.0
# However large a population, one age's deaths count for no more than this against smoothness:
# a cohort's own luck must not stay at that age for ever.
_MOST_DEATHS = 500.0


def yearly_deaths(series: Series) -> float:
    """Counted, or else judged by how rough the latest adult rates are."""
    if series.deaths is not None and (counted := np.nansum(series.deaths[-1])) > 0:
        return float(counted)
    adult = (series.ages >= 45) & (series.ages < 90)
    bends = np.diff(np.log(series.positive.mx[-5:, adult]), 2)
    if not bends.size:
        return 1e6
    # A second difference of log m has the variance 6 / deaths, and an adult age has 1% of them.
    return float(np.clip(600 / series.widths[adult][0] / (np.mean(bends**2) + 1e-12), 100, 1e7))


def improvement(series: Series) -> Array:
    """The recent yearly fall in log m at each age."""
    recent = series.years >= min(series.years[-1] - _RECENT, series.years[-2])
    slopes = -np.polyfit(series.years[recent] - series.years[-1], np.log(series.mx[recent]), 1)[0]
    return standard.over_ages(slopes, series.ages, 5.0)


def age_pattern(own: Array, pool: Array, usual: Array, deaths: float) -> Array:
    """Positive at every age, with the mean of `usual`. A small population's own counts for less."""
    share = 0.5 * deaths / (deaths + 10_000)
    seen = share * own + (1 - share) * pool
    # Where little has fallen, the pattern of the fall is noise.
    mixed = np.maximum(seen + 0.004 * usual, 0.0) + _LEAST_SHARE * np.abs(seen).mean() * usual
    pattern: Array = (mixed + 1e-9) / (mixed + 1e-9).mean() * usual.mean()
    return pattern


def expectancy(logs: Array, series: Series) -> Array:
    return life_expectancy(np.exp(logs), series.first_age, series.sex)


def matched(logs: Array, direction: Array, target: Array, series: Series) -> Array:
    """Log rates moved along `direction` until each row has its `target` life expectancy."""
    level = solve_by_year(
        lambda k: expectancy(logs - k[:, None] * direction, series) - target,
        np.zeros(len(target)),
        1.0,
        "the forecast life expectancy",
    )
    result: Array = logs - level[:, None] * direction
    return result


def _graduated(deaths: Array, exposure: Array, guide: Array, ages: Array) -> Array:
    """Whittaker's smoothing of each row's log m around `guide`, by penalised Poisson likelihood."""
    from scipy.linalg import solveh_banded

    # Loose in youth, to keep the accident hump. Infancy is free.
    stiffness = np.exp(np.interp(ages[1:-1], [22, 40], np.log([100, 10_000]))) * (ages[:-2] > 0)
    bends = np.diff(np.eye(len(ages)), 2, axis=0)
    penalty = bends.T * stiffness @ bends
    bands = np.tile([np.pad(np.diag(penalty, -k), (0, k)) for k in range(3)], len(deaths))
    expected = exposure * np.exp(guide)
    level = np.log(deaths.sum(axis=1, keepdims=True) / expected.sum(axis=1, keepdims=True))
    # A twentieth of a death at the guide's rate keeps an age without any finite.
    deaths, expected = deaths + 0.05, expected + 0.05 / np.exp(level)
    excess = np.log((deaths + 1) / (expected + np.exp(-level)))
    for _ in range(6):
        fitted = expected * np.exp(excess)
        system = np.vstack([bands[0] + fitted.ravel(), bands[1:]])
        right = (fitted * excess + deaths - fitted).ravel()
        excess = solveh_banded(system, right, lower=True).reshape(deaths.shape)
    result: Array = guide + excess
    return result


def smoothed(series: Series, pattern: Array, levels: Array, deaths: float) -> Array:
    """Each year's log rates, smoothed over ages and earlier years, at the year's level.

    The fewer the `deaths` in a year, the further back it reaches.
    """
    target = standard.expectancy_of(levels, series.first_age)
    half_life = np.clip((50_000 / deaths) ** (1 / 3), 1, 5)
    lag = series.years[:, None] - series.years
    weights = np.where(lag >= 0, 0.5 ** (np.abs(lag) / half_life), 0.0)
    mx = weights @ series.mx / weights.sum(axis=1, keepdims=True)
    guide = standard.schedule_at(levels)[:, series.ages]
    table = life_table(np.exp(guide), series.first_age, series.sex)
    lives = deaths * weights.sum(axis=1, keepdims=True) * table["Lx"] / table["lx"][:, :1]
    most = _MOST_DEATHS / np.maximum(mx, np.exp(guide))
    # The oldest rates already lie on Kannisto's curve.
    exposure = np.where(series.ages >= 95, most, np.minimum(lives, most))
    return matched(_graduated(mx * exposure, exposure, guide, series.ages), pattern, target, series)


def rotating(pattern: Array, levels: Array, ages: Array) -> tuple[Array, Array]:
    """By step, that year's pattern of improvement and that of all years so far.

    A population's own gives way to the usual one at its level.
    """
    own = np.exp(-np.arange(len(levels))[:, None] / _ROTATION)
    yearly = own * pattern + (1 - own) * standard.fall_at(levels)[:, ages]
    return yearly, np.cumsum(yearly, axis=0) / np.arange(1, len(levels) + 1)[:, None]


def directions(logs: Array, patterns: Array, knots: Array, series: Series) -> list[Array]:
    """Changes in log m: for one more year of life, then for a rise at each knot that costs none."""
    table = life_table(np.exp(logs), series.first_age, series.sex)
    # Each death costs the life that was left: Keyfitz's (1977) sensitivity of e to log m.
    left = (table["ex"] + np.append(table["ex"][:, 1:], table["ex"][:, -1:], axis=1)) / 2
    cost = table["dx"] * left / table["lx"][:, :1]
    one_year = -patterns / (cost * patterns).sum(axis=1, keepdims=True)
    hats = np.array([np.interp(series.ages, knots, row) for row in np.eye(len(knots))])
    # Every age has the same variance as the knots around it.
    hats = standard.over_ages(hats, series.ages, 3.0)
    hats /= np.linalg.norm(hats, axis=0)
    return [one_year, *(hat + one_year * (cost @ hat)[:, None] for hat in hats)]
