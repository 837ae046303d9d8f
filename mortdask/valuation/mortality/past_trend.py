"""The smooth trend of observed mortality, along which a base table is brought up to date.

One year's observed rates carry that year's luck, which must not pass into a table. So the trend
z(t, x) of log m is smoothed as Whittaker and Henderson do. It minimises

    Σ deviance(m(t, x), exp z(t, x)) / noise(x)²
      + Σ (r(t + 1, x) - r(t, x))² / BY_YEAR²  +  Σ (r(t, x + 1) - r(t, x))² / BY_AGE²

where r(t, x) = z(t + 1, x) - z(t, x) is the yearly change. Each age keeps a level of its own, and a
steady improvement costs nothing. `noise` is how much an age's rates jump from year to year, so a
small population is smoothed more than a large one. The deviance is that of a gamma variable, which
needs no counts and takes rates of zero.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series

if TYPE_CHECKING:
    from scipy.sparse import sparray

# The penalties' scales. They were chosen to follow the rates of France, Japan and the US, both
# whole and thinned to Iceland's size.
_BY_YEAR = 0.01
_BY_AGE = 0.01
# Even in the largest population, an influenza season moves all rates by some per cent.
_LEAST_NOISE = 0.04
# Earlier years are smoothed too, so that the first one wanted is not at the edge.
_YEARS_OF_CONTEXT = 20
_ITERATIONS = 30


def _differences(size: int, order: int) -> Array:
    """Return the matrix that takes differences of this order."""
    return np.diff(np.eye(size), order, axis=0)


def _spans(ages: Array) -> Array:
    """Return the number of single ages for which each age or age group stands."""
    if len(ages) == 1:
        return np.ones(1)
    return np.asarray(np.gradient(ages))


def _roughness(years: int, ages: Array) -> "sparray":
    """Return the matrix P for which z' P z is the formula's two penalties, for z by (year, age)."""
    from scipy.sparse import kron

    gaps = np.diff(ages)[:, None]
    bends = _differences(years, 2)
    steps = _differences(years, 1)
    to_next_age = _differences(len(ages), 1) / np.sqrt(gaps)
    by_year = kron(bends.T @ bends, np.diag(_spans(ages)), "csc") / _BY_YEAR**2
    by_age = kron(steps.T @ steps, to_next_age.T @ to_next_age, "csc") / _BY_AGE**2
    return by_year + by_age


def _precision(mx: Array, ages: Array) -> Array:
    """Return 1 / noise² for each age, from rates by (year, age)."""
    jumps = np.diff(mx, axis=0) / mx.mean(axis=0)
    variance = np.mean(jumps**2, axis=0) / 2
    return np.asarray(1 / (variance + _LEAST_NOISE**2 / _spans(ages)))


def _smooth_logs(mx: Array, observed_years: Array, years: Array, ages: Array) -> Array:
    """Return z by (year of `years`, age), from rates by (year of `observed_years`, age)."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import factorized

    rows = observed_years - years[0]
    weights = np.zeros((len(years), len(ages)))
    weights[rows] = _precision(mx, ages)
    system = diags_array(weights.ravel()) + _roughness(len(years), ages)
    solve = factorized(system.tocsc())

    logs = np.tile(np.log(mx.mean(axis=0)), (len(years), 1))
    for _ in range(_ITERATIONS):
        # Fisher scoring: smooth the present logs plus the relative residuals.
        target = logs.copy()
        target[rows] += mx / np.exp(logs[rows]) - 1
        logs = solve((weights * target).ravel()).reshape(logs.shape)
    return logs


def past_trend(series: Series, years: Array, ages: Array, left_out: Collection[int]) -> Array:
    """Return smooth m in each of the consecutive `years`, over that in the last, by (year, age).

    No later data are used. Years that are `left_out`, or that the series lacks, follow from the
    years around them.
    """
    if len(years) == 1:
        return np.ones((1, len(ages)))
    data = series.select((int(series.years[0]), int(years[-1])), None, left_out).closed
    if len(data.years) < 2:
        return np.ones((len(years), len(ages)))
    first_used = min(years[0] - _YEARS_OF_CONTEXT, data.years[-2])
    data = data.take(data.years >= first_used)
    # An age at which nobody ever died says nothing of the trend, and follows its neighbours.
    data = data.take(slice(None), data.mx.sum(axis=0) > 0)

    all_years = np.arange(min(data.years[0], years[0]), years[-1] + 1)
    logs = _smooth_logs(data.mx, data.years, all_years, data.middles)
    changes = logs[-len(years) :] - logs[-1]
    return np.exp([np.interp(ages, data.middles, change) for change in changes])
