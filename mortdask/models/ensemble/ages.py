"""Smooth age schedules that have a given life expectancy.

    log m(x,t) = smoothed log m(x, last year) - k(t) pattern(x,t)

The pattern says how fast each age improves, and k(t) is solved for, so that each year has its
forecast life expectancy. Series are at single ages up to 110, unless a function says otherwise.

A "fall" is a yearly drop in log m, by age. A series' "peers" are the pool's series of its sex,
itself among them. The "usual" pattern is that of standard.py at the series' level.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.lifetable.solving import solve_by_year
from mortdask.lifetable.table import lives
from mortdask.models.ensemble import compiled, standard

# Without counts, a population's size is judged from its rates at these ages in its last years.
_ADULT_FROM = 45
_ADULT_BELOW = 90
_ROUGHNESS_YEARS = 5
# A second difference of log m has the variance 6 / deaths, and an adult age has 1% of all deaths.
_BEND_VARIANCE_TIMES_DEATHS = 600
# That judgement stays within these yearly deaths. With no adult ages, the population is large.
_FEWEST_JUDGED_DEATHS = 100
_MOST_JUDGED_DEATHS = 1e7
_ASSUMED_DEATHS = 1e6

# Each age's past improvement is its trend over this many years, averaged over nearby ages.
_IMPROVEMENT_YEARS = 25
_IMPROVEMENT_BANDWIDTH = 5.0
# A series' own fall is blended with its peers'. Its share nears this in a very large population,
_MOST_OWN_SHARE = 0.5
# and is half as large with this many deaths in a year.
_DEATHS_FOR_HALF_SHARE = 10_000
# Where little has fallen, the pattern of the fall is noise. So this yearly fall in log m is added
# in the usual pattern, which then prevails.
_PRIOR_FALL = 0.004
# Every age improves, by at least about this share of the mean, even where its rates have risen.
_LEAST_SHARE = 0.05
# In a forecast, the weight of the series' pattern shrinks by a factor e in this many years.
_ROTATION_YEARS = 20.0

# Smoothing over years: their weights halve in each year back when there are this many deaths in a
# year. With fewer, the half-life grows as the cube root, up to this many years.
_DEATHS_FOR_ONE_YEAR = 50_000
_LONGEST_HALF_LIFE = 5
# Smoothing over ages: the penalty on bends is loose up to the first age, to keep the accident hump,
# and stiff from the second.
_STIFFENING_AGES = (22, 40)
_STIFFNESSES = (100, 10_000)
# However large a population, one age's deaths count for no more than this against smoothness:
# a cohort's own luck must not stay at that age for ever.
_MOST_DEATHS = 500.0
# From this age on, rates already lie on Kannisto's curve, so they count in full.
_KANNISTO_FROM = 95
# This much of a death is added at each age, so that log m is finite even where nobody died.
_PRIOR_DEATHS = 0.05
# The graduation takes this many steps of Newton's method, with no test of convergence.
_NEWTON_STEPS = 6

# The corners of the bands of age that walk on their own are rounded off over this many years.
_BAND_BANDWIDTH = 3.0


def yearly_deaths(series: Series) -> float:
    """Return the last year's deaths: counted, or else judged by how rough the adult rates are.

    The series is at the data's own ages, which may be groups.
    """
    if series.deaths is not None:
        counted = np.nansum(series.deaths[-1])
        if counted > 0:
            return float(counted)
    adult = (series.ages >= _ADULT_FROM) & (series.ages < _ADULT_BELOW)
    bends = np.diff(np.log(series.positive.mx[-_ROUGHNESS_YEARS:, adult]), 2)
    if not bends.size:
        return _ASSUMED_DEATHS
    group_width = series.widths[adult][0]
    bend_variance = np.mean(bends**2) + 1e-12  # Rates from a formula may have no bends at all.
    judged = _BEND_VARIANCE_TIMES_DEATHS / group_width / bend_variance
    return float(np.clip(judged, _FEWEST_JUDGED_DEATHS, _MOST_JUDGED_DEATHS))


def improvements(series: Series, last_years: Array) -> Array:
    """Return the yearly fall in log m by (last year, age), in the time up to each of `last_years`.

    The series must have at least two years up to each.
    """
    years = series.years
    year_before_last = years[np.searchsorted(years, last_years) - 1]
    first_years = np.minimum(last_years - _IMPROVEMENT_YEARS, year_before_last)
    is_used = years >= first_years.min()
    years = years[is_used]
    is_recent = (years >= first_years[:, None]) & (years <= last_years[:, None])

    # The slope of a least-squares line is the sum of (t - mean t) log m over that of (t - mean t)².
    mean_years = is_recent @ years / is_recent.sum(axis=1)
    centred = is_recent * (years - mean_years[:, None])
    slopes = centred @ np.log(series.mx[is_used]) / (centred**2).sum(axis=1, keepdims=True)
    return standard.averaged_over_ages(-slopes, series.ages, _IMPROVEMENT_BANDWIDTH)


def age_pattern(own_fall: Array, peers_fall: Array, usual: Array, deaths: float) -> Array:
    """Return the pattern along which a series' rates start to fall.

    It is positive at every age, and has the mean of the `usual` pattern. The fewer a series' yearly
    `deaths`, the less its own past counts.
    """
    own_share = _MOST_OWN_SHARE * deaths / (deaths + _DEATHS_FOR_HALF_SHARE)
    observed = own_share * own_fall + (1 - own_share) * peers_fall
    least = _LEAST_SHARE * np.abs(observed).mean() * usual
    # The last term leaves something to divide by, should both of the others be 0 at every age.
    positive = np.maximum(observed + _PRIOR_FALL * usual, 0.0) + least + 1e-9
    pattern: Array = positive / positive.mean() * usual.mean()
    return pattern


def matched(log_rates: Array, pattern: Array, target: Array, series: Series) -> Array:
    """Return log m by (year, age), moved along `pattern` to each year's `target` life expectancy.

    `log_rates` and `pattern` are each by age or by (year, age).
    """
    n_years = len(target)
    expectancy_at = compiled.expectancy_along(
        log_rates, pattern, n_years, series.first_age, series.sex
    )

    def miss(k: Array) -> Array:
        return np.asarray(expectancy_at(k) - target)

    k = solve_by_year(miss, start=np.zeros(n_years), scale=1.0, what="the forecast life expectancy")
    return np.asarray(log_rates - k[:, None] * pattern)


@cache
def _penalty_diagonals(first_age: int) -> Array:
    """Return the main diagonal, and the two below it, of the penalty on bends over age."""
    ages = np.arange(first_age, TOP_AGE + 1)
    stiffness = np.exp(np.interp(ages[1:-1], _STIFFENING_AGES, np.log(_STIFFNESSES)))
    # The drop from age 0 to age 1 is no roughness, so its bend has no penalty.
    stiffness[ages[:-2] == 0] = 0.0
    bends = np.diff(np.eye(len(ages)), 2, axis=0)
    penalty = (bends.T * stiffness) @ bends
    return np.array([np.pad(np.diag(penalty, -below), (0, below)) for below in range(3)])


def _graduated(deaths: Array, exposure: Array, guide: Array, first_age: int) -> Array:
    """Return log m by (year, age), whose excess over the log rates `guide` is smooth over age.

    This is Whittaker's graduation, by penalised Poisson likelihood. With D for second differences
    over age and S for their stiffness, each of Newton's steps solves

        (D' S D + diag(fitted deaths)) new excess = fitted deaths * excess + deaths - fitted deaths
    """
    expected = exposure * np.exp(guide)
    # The added deaths come with as many expected ones as fit the year's ratio over all ages.
    log_ratio = np.log(deaths.sum(axis=1, keepdims=True) / expected.sum(axis=1, keepdims=True))
    deaths = deaths + _PRIOR_DEATHS
    expected = expected + _PRIOR_DEATHS / np.exp(log_ratio)

    # The first guess is each age's own ratio, steadied by one more death at the year's ratio.
    first_guess = np.log((deaths + 1) / (expected + np.exp(-log_ratio)))
    penalty = _penalty_diagonals(first_age)
    excess = compiled.newton_steps(deaths, expected, first_guess, penalty, _NEWTON_STEPS)
    log_rates: Array = guide + excess
    return log_rates


def _year_weights(years: Array, deaths: float) -> Array:
    """Return the weight of each year (column) in each year's smoothing. Later years have none."""
    half_life = np.clip((_DEATHS_FOR_ONE_YEAR / deaths) ** (1 / 3), 1, _LONGEST_HALF_LIFE)
    years_back = years[:, None] - years
    return np.where(years_back >= 0, 0.5 ** (np.abs(years_back) / half_life), 0.0)


def smoothed(series: Series, pattern: Array, levels: Array, deaths: float) -> Array:
    """Return log m by (year, age), smoothed over ages and earlier years, at each year's level.

    The fewer the `deaths` in a year, the stronger the smoothing.
    """
    weights = _year_weights(series.years, deaths)
    years_pooled = weights.sum(axis=1, keepdims=True)
    mx = weights @ series.mx / years_pooled

    # Exposures may be unknown, so they are those of a stationary population with these deaths.
    guide = standard.schedule_at(levels)[:, series.ages]
    guide_mx = np.exp(guide)
    alive, lived = lives(guide_mx, series.first_age, series.sex)
    stationary = deaths * years_pooled * alive * lived
    most_exposure = _MOST_DEATHS / np.maximum(mx, guide_mx)
    capped = np.minimum(stationary, most_exposure)
    exposure = np.where(series.ages >= _KANNISTO_FROM, most_exposure, capped)

    log_rates = _graduated(mx * exposure, exposure, guide, series.first_age)
    target = standard.expectancy_of(levels, series.first_age)
    return matched(log_rates, pattern, target, series)


class Rotation(NamedTuple):
    """Patterns of improvement by (step, age): each year's, and the mean of all years so far."""

    yearly: Array
    so_far: Array


def rotating(pattern: Array, levels: Array, ages: Array) -> Rotation:
    """Return how a series' `pattern` gives way to the usual one along its path of `levels`."""
    steps = np.arange(len(levels))[:, None]
    own_share = np.exp(-steps / _ROTATION_YEARS)
    yearly = own_share * pattern + (1 - own_share) * standard.fall_at(levels)[:, ages]
    return Rotation(yearly, so_far=np.cumsum(yearly, axis=0) / (steps + 1))


@cache
def _bands(centres: tuple[int, ...], first_age: int) -> Array:
    """Return overlapping bumps by (band, age), each of which peaks at one of the `centres`."""
    ages = np.arange(first_age, TOP_AGE + 1)
    triangles = np.array([np.interp(ages, centres, peak) for peak in np.eye(len(centres))])
    bumps = standard.averaged_over_ages(triangles, ages, _BAND_BANDWIDTH)
    # An age between two centres then has as much variance as they do.
    bumps /= np.linalg.norm(bumps, axis=0)
    return bumps


class Directions(NamedTuple):
    """The changes in log m that a draw is made of, each by (step, age).

    `one_year` adds a year of life expectancy. Each of `bands` raises the rates in one band of age,
    and lowers all rates by enough to leave life expectancy as it was.
    """

    one_year: Array
    bands: list[Array]


def directions(
    log_rates: Array, patterns: Array, centres: tuple[int, ...], series: Series
) -> Directions:
    """Return the directions in which draws leave the central `log_rates`, by (step, age).

    Life expectancy is changed along `patterns`, also by (step, age). The bands peak at the ages
    `centres`.
    """
    mx = np.exp(log_rates)
    alive, lived = lives(mx, series.first_age, series.sex)
    # Each death costs the life that was left: Keyfitz's (1977) sensitivity of e to log m.
    years_to_come = np.cumsum((alive * lived)[:, ::-1], axis=1)[:, ::-1]
    # Where nobody is left, there is no death to cost anything.
    ex = np.divide(years_to_come, alive, out=lived.copy(), where=alive > 0)
    ex_at_next_age = np.append(ex[:, 1:], ex[:, -1:], axis=1)
    life_left = (ex + ex_at_next_age) / 2
    cost = alive * lived * mx * life_left

    one_year = -patterns / (cost * patterns).sum(axis=1, keepdims=True)
    # A bump costs `cost @ bump` years of life, and as many times `one_year` gives them back.
    bumps = _bands(centres, series.first_age)
    bands = [bump + one_year * (cost @ bump)[:, None] for bump in bumps]
    return Directions(one_year, bands)
