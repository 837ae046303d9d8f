"""Statistics over draws, which lie along the last axis, and scores against what was observed.

Quantiles are exact, and are NumPy's default ones; `mortdask.kernels.reduction` has their formula.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mortdask.conventions import QUANTILES, Array
from mortdask.kernels.reduction import quantile_ranks, reduced

# The levels of the quantiles that bound each prediction interval, by its coverage in per cent.
INTERVALS = {"80": (0.1, 0.9), "95": (0.025, 0.975)}
SCORES = ("observed", "error", "covered80", "covered95", "crps")


def quantile_name(level: float) -> str:
    """Return the name of a quantile's column, such as `q0.975`."""
    return f"q{level:.10g}"


def statistic_names(levels: Sequence[float] = QUANTILES) -> list[str]:
    """Return the names of the statistics that `summarise` gives, in its order."""
    return ["central", "mean", "sd"] + [quantile_name(level) for level in levels]


def summarise(central: Array, draws: Array, levels: Sequence[float] = QUANTILES) -> Array:
    """Return the central value, mean, SD and quantiles along a last axis. This reorders `draws`."""
    return np.concatenate([central[..., None], reduced(draws, levels)], axis=-1)


def quantiles_of(ordered: Array, levels: Sequence[float] | Array) -> Array:
    """Return the quantiles of draws that are sorted already. They are NaN if any draw is."""
    (lower_ranks, upper_ranks), shares = quantile_ranks(ordered.shape[-1], levels)
    below = ordered[..., lower_ranks].astype(float)
    above = ordered[..., upper_ranks].astype(float)
    has_nan = np.isnan(ordered[..., -1:])  # Sorting puts NaN last.
    return np.where(has_nan, np.nan, below + (above - below) * shares)


def quantile_errors(ordered: Array, levels: Sequence[float]) -> Array:
    """Return the Monte Carlo standard errors of the quantiles of sorted draws.

    The share of n draws that fall below the true quantile of level p has the SD √(p (1 - p) / n).
    The error is half the gap between the quantiles at p plus and minus that SD.
    """
    p = np.asarray(levels)
    sd = np.sqrt(p * (1 - p) / ordered.shape[-1])
    low = quantiles_of(ordered, np.clip(p - sd, 0, 1))
    high = quantiles_of(ordered, np.clip(p + sd, 0, 1))
    errors: Array = (high - low) / 2
    return errors


def scores(central: Array, ordered: Array, observed: Array) -> Array:
    """Return `SCORES` along a last axis, from sorted draws. All are NaN where none was observed.

    The error is the central forecast less the observed value.
    """
    columns = [observed, central - observed]
    for levels in INTERVALS.values():
        columns.append(_is_covered(ordered, observed, levels))
    columns.append(_crps(ordered, observed))
    is_missing = np.isnan(observed)[..., None]
    return np.where(is_missing, np.nan, np.stack(columns, axis=-1))


def _is_covered(ordered: Array, observed: Array, levels: tuple[float, float]) -> Array:
    """Return whether the observed value lies between the two quantiles at `levels`."""
    distances = quantiles_of(ordered, levels) - observed[..., None]
    on_opposite_sides: Array = distances.prod(axis=-1) <= 0
    return on_opposite_sides


def _crps(ordered: Array, observed: Array) -> Array:
    """Return the continuous ranked probability score, E|X - y| - E|X - X'| / 2.

    X and X' are draws, and y is observed. For n sorted draws x[0], ..., x[n - 1], the second term
    is Σ (2i + 1 - n) x[i] / n². Those weights add up to zero, so x - y serves in place of x.
    """
    n = ordered.shape[-1]
    misses = ordered - observed[..., None]
    half_spread = misses @ (2 * np.arange(n) + 1 - n) / n**2
    score: Array = np.abs(misses).mean(axis=-1) - half_spread
    return score


def cell_blocks(years: int, ages: int, rows: int, columns: int) -> Iterator[tuple[slice, slice]]:
    """Yield the slices that cut a table of `years` by `ages` into blocks of `rows` by `columns`."""
    for row in range(0, years, rows):
        for column in range(0, ages, columns):
            yield slice(row, row + rows), slice(column, column + columns)
