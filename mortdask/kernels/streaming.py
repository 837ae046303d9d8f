"""The mean, SD and exact quantiles of draws that come a block at a time, and are not all kept.

Draws are independent, so the first n of N show roughly where a quantile will lie. That of level p
has among them the rank p n, give or take

    SD = √(p (1 - p) n (1 - n / N))

Only the draws within some SDs of that rank are kept, in a *window*, and those below it are counted.
At the end the quantile is read from the window, and is checked against what was dropped on either
side. So it is either exact, or known to be missed. The memory grows with √N only.
"""

import math
from collections.abc import Sequence

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.moments import Moments
from mortdask.kernels.reduction import quantile_ranks, with_quantiles

# A window reaches this many SDs to each side, and so misses about one quantile in a billion.
MARGIN = 6.0
# A window is trimmed when it has grown to this many times the width that it needs.
_SLACK = 1.5


def draws_kept(count: int) -> int:
    """Return about how many draws of a cell the windows of the usual five quantiles hold."""
    return min(count, 20 * math.isqrt(count))


class _Window:
    """The draws near one quantile, in each of some rows.

    Attributes:
        parts: The draws that are kept, each part by (row, draw).
        n_below: How many draws of each row were dropped as too low.
        floor: The highest of those, by row.
        ceiling: The lowest of the draws that were dropped as too high, by row.
    """

    def __init__(self, level: float, count: int, n_rows: int, margin: float) -> None:
        self.level = level
        self.count = count
        self.margin = margin
        self.parts: list[Array] = []
        self.n_below = 0
        self.floor = np.full(n_rows, -np.inf)
        self.ceiling = np.full(n_rows, np.inf)

    def _ranks_needed(self, n: int) -> range:
        """Return the ranks among `n` of the draws, between which the quantile is expected."""
        variance = self.level * (1 - self.level) * n * (1 - n / self.count)
        # The square allows for the long tail of a count that is nearly always small.
        reach = self.margin * math.sqrt(variance) + self.margin**2
        rank = self.level * (n - 1)
        return range(max(math.floor(rank - reach), 0), min(math.ceil(rank + reach) + 1, n))

    def _keep(self, ordered: Array, start: int, stop: int) -> None:
        """Keep these columns of some sorted draws, and take note of those on either side."""
        if start > 0:
            self.floor = np.fmax(self.floor, ordered[:, start - 1])
        if stop < ordered.shape[1]:
            self.ceiling = np.fmin(self.ceiling, ordered[:, stop])
        self.n_below += start
        self.parts.append(ordered[:, start:stop].copy())

    def _take_out_sorted(self) -> Array:
        kept = np.concatenate(self.parts, axis=1)
        self.parts = []
        kept.sort(axis=1)
        return kept

    def add(self, ordered: Array, n_seen: int) -> None:
        """Take a sorted block of draws, with which `n_seen` have come in all."""
        in_block = self._ranks_needed(ordered.shape[1])
        self._keep(ordered, in_block.start, in_block.stop)
        needed = self._ranks_needed(n_seen)
        width = sum(part.shape[1] for part in self.parts)
        if width > _SLACK * len(needed):
            start = max(needed.start - self.n_below, 0)
            stop = max(needed.stop - self.n_below, start)
            self._keep(self._take_out_sorted(), start, stop)

    def draws_at(self, ranks: Array) -> Array | None:
        """Return the draws at two ranks among all, by (row, side), or None if any was dropped."""
        kept = self._take_out_sorted()
        columns = ranks - self.n_below
        if columns[0] < 0 or columns[1] >= kept.shape[1]:
            return None
        draws: Array = kept[:, columns]
        if (draws[:, 0] < self.floor).any() or (draws[:, 1] > self.ceiling).any():
            return None
        return draws


class RunningStatistics:
    """Gathers `count` draws for each of `n_rows` cells, and gives what `reduced` would."""

    def __init__(self, n_rows: int, count: int, levels: Sequence[float], margin: float) -> None:
        self._ranks = quantile_ranks(count, levels)
        self._moments = Moments(n_rows)
        self._windows = [_Window(level, count, n_rows, margin) for level in levels]

    def add(self, rows: Array) -> None:
        """Take the next draws, as a contiguous array by (row, draw). This reorders them."""
        self._moments.add(rows)
        rows.sort(axis=1)
        for window in self._windows:
            window.add(rows, self._moments.count)

    def result(self) -> Array | None:
        """Return the mean, SD and quantiles by (row, statistic), or None if a window missed."""
        mean_and_sd = self._moments.mean_and_sd()
        neighbours = np.empty((len(mean_and_sd), *self._ranks.ranks.shape))
        for level, window in enumerate(self._windows):
            draws = window.draws_at(self._ranks.ranks[:, level])
            if draws is None:
                return None
            neighbours[:, :, level] = draws
        return with_quantiles(mean_and_sd, neighbours, self._ranks.shares)
