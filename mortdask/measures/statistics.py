"""Statistics over draws, which lie along the last axis. Quantiles are exact."""

from collections.abc import Iterator, Sequence

import numpy as np

from mortdask.conventions import QUANTILES, Array
from mortdask.kernels.reduction import reduced

INTERVALS = {"80": (0.1, 0.9), "95": (0.025, 0.975)}
SCORES = ("observed", "error", "covered80", "covered95", "crps")


def quantile_name(level: float) -> str:
    return f"q{level:.10g}"


def statistic_names(levels: Sequence[float] = QUANTILES) -> list[str]:
    return ["central", "mean", "sd", *map(quantile_name, levels)]


def quantiles_of(ordered: Array, levels: Sequence[float] | Array) -> Array:
    """NumPy's default quantiles, of draws that are sorted already. Any NaN makes them NaN."""
    position = np.asarray(levels) * (ordered.shape[-1] - 1)
    below, above = (
        ordered[..., side(position).astype(int)].astype(float) for side in (np.floor, np.ceil)
    )
    return np.where(np.isnan(ordered[..., -1:]), np.nan, below + (above - below) * (position % 1))


def summarise(central: Array, draws: Array, levels: Sequence[float] = QUANTILES) -> Array:
    """`statistic_names(levels)` along the last axis. It reorders `draws`."""
    return np.concatenate([central[..., None], reduced(draws, levels)], axis=-1)


def quantile_errors(ordered: Array, levels: Sequence[float]) -> Array:
    """Monte Carlo standard errors: half the gap between the order statistics one SD either side."""
    p = np.asarray(levels)
    step = np.sqrt(p * (1 - p) / ordered.shape[-1])
    low, high = (quantiles_of(ordered, np.clip(p + sign * step, 0, 1)) for sign in (-1, 1))
    errors: Array = (high - low) / 2
    return errors


def scores(central: Array, ordered: Array, observed: Array) -> Array:
    """`SCORES` along the last axis. The error is the central forecast less the observed value."""
    count = ordered.shape[-1]
    misses = ordered - observed[..., None]
    half_spread = misses @ (2 * np.arange(count) + 1 - count) / count**2
    covered = [
        (quantiles_of(ordered, bounds) - observed[..., None]).prod(axis=-1) <= 0
        for bounds in INTERVALS.values()
    ]
    columns = [observed, central - observed, *covered, np.abs(misses).mean(axis=-1) - half_spread]
    return np.where(np.isnan(observed)[..., None], np.nan, np.stack(columns, axis=-1))


def cell_blocks(years: int, ages: int, rows: int, columns: int) -> Iterator[tuple[slice, slice]]:
    """A table by (year, age) in blocks of at most `rows` by `columns`."""
    for row in range(0, years, rows):
        for column in range(0, ages, columns):
            yield slice(row, row + rows), slice(column, column + columns)
