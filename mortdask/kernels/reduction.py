"""The mean, SD and exact quantiles of draws that are all in memory.

The quantiles are NumPy's default ones. With n draws in rising order x[0], ..., x[n - 1], that of
level p lies at the position h = p (n - 1):

    quantile = x[floor h] + (x[ceil h] - x[floor h]) × (h - floor h)

So only two ranks are needed for each level, and `partition` finds those faster than a sort.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.moments import moments

# Rows with this many values in all stay in a processor's cache while they are partitioned.
_VALUES_AT_ONCE = 2**17
# So few draws are sorted faster than they are partitioned.
_FEW_DRAWS = 4096


class QuantileRanks(NamedTuple):
    """Where quantiles lie among sorted draws.

    `ranks` are floor h and ceil h, by (side, level). `shares` are h - floor h, by level.
    """

    ranks: Array
    shares: Array


def reduced(draws: Array, levels: Sequence[float]) -> Array:
    """Return the mean, SD and quantiles in place of the last axis. This reorders `draws`."""
    count = draws.shape[-1]
    rows = np.ascontiguousarray(draws).reshape(-1, count)
    ranks, shares = quantile_ranks(count, levels)
    # The sums come first, since their rounding depends on the order of the draws.
    mean_and_sd = moments(rows)
    statistics = with_quantiles(mean_and_sd, _order_statistics(rows, ranks), shares)
    return statistics.reshape(*draws.shape[:-1], -1)


def quantile_ranks(count: int, levels: Sequence[float] | Array) -> QuantileRanks:
    """Return where the quantiles at `levels` lie among `count` sorted draws."""
    position = np.asarray(levels) * (count - 1)
    ranks = np.array([np.floor(position), np.ceil(position)], int)
    return QuantileRanks(ranks, shares=position % 1)


def with_quantiles(mean_and_sd: Array, neighbours: Array, shares: Array) -> Array:
    """Return each row's mean and SD followed by its quantiles, which are NaN if any draw is.

    `neighbours` are the draws on either side of each quantile, by (row, side, level).
    """
    below = neighbours[:, 0].astype(float)
    above = neighbours[:, 1].astype(float)
    with np.errstate(invalid="ignore"):
        quantiles = below + (above - below) * shares
    has_nan = np.isnan(mean_and_sd[:, :1])
    return np.hstack([mean_and_sd, np.where(has_nan, np.nan, quantiles)])


def _order_statistics(rows: Array, ranks: Array) -> Array:
    """Return the draws that would stand at `ranks` in each sorted row, by (row, side, level)."""
    count = rows.shape[1]
    if count <= _FEW_DRAWS:
        rows.sort(axis=1)
        return rows[:, ranks]
    # Only the lower ranks are put in place. The draw that follows one of them is then the least
    # of those up to the next, and a minimum is quicker than another partition.
    placed_ranks = sorted(set(ranks[0].tolist()))
    next_placed = dict(zip(placed_ranks, [*placed_ranks[1:], count], strict=True))

    neighbours = np.empty((len(rows), *ranks.shape))
    rows_at_once = max(_VALUES_AT_ONCE // count, 1)
    for start in range(0, len(rows), rows_at_once):
        block = rows[start : start + rows_at_once]
        of_block = neighbours[start : start + rows_at_once]
        _put_in_place(block, placed_ranks, 0, count)
        for level, (below, above) in enumerate(ranks.T.tolist()):
            of_block[:, 0, level] = block[:, below]
            of_block[:, 1, level] = block[:, above : next_placed[below] + 1].min(axis=1)
    return neighbours


def _put_in_place(rows: Array, ranks: Sequence[int], start: int, stop: int) -> None:
    """Reorder the columns from `start` to `stop`, so that each of `ranks` is as if sorted.

    NumPy's fast `partition` takes one rank at a time. So the middle rank goes first, and those on
    each side of it then have only that side to search.
    """
    if not ranks:
        return
    middle = len(ranks) // 2
    rank = ranks[middle]
    rows[:, start:stop].partition(rank - start)
    _put_in_place(rows, ranks[:middle], start, rank)
    _put_in_place(rows, ranks[middle + 1 :], rank + 1, stop)
