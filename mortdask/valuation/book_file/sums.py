"""Which rows of a book hold the sum of other rows."""

import numpy as np

from mortdask.conventions import Array
from mortdask.data.containers.grid import Coded
from mortdask.data.records import Records, without_unit
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError

# A total that was rounded, or typed before the last changes, is within this share of its sum.
_ROUGHLY = 0.1


def _readable(records: Records, name: str) -> Array:
    """Return a column's numbers, and NaN for the cells that hold none."""
    try:
        return records.numbers(name)
    except InputError:
        # The bad cell may be a total's. If it is a life's, it is refused with that life.
        if not isinstance(records.columns[name], Coded):
            raise
    is_readable = records.coded(name).mapped(lambda cell: is_number(without_unit(cell)), bool)
    numbers = np.full(len(is_readable), np.nan)
    if is_readable.any():
        numbers[is_readable] = records.take(is_readable).numbers(name)
    return numbers


def _lives_summed(amounts: Array, terms: Array, lives: Array) -> Array:
    """Return, for each row that is not among `lives`, how many of their terms make its amount."""
    sum_so_far = np.cumsum(np.where(lives, terms, 0))
    lives_so_far = np.cumsum(lives)
    # A run of lives ends at another row, or at an end of the book.
    sum_at_edges = np.concatenate([[0], sum_so_far[~lives], sum_so_far[-1:]])
    lives_at_edges = np.concatenate([[0], lives_so_far[~lives], lives_so_far[-1:]])
    amounts = amounts[~lives]
    # A total is often shown with fewer decimals than its terms. So it may be off by 1 and a
    # millionth of its size, but never by more than a thousandth.
    tolerance = np.minimum(1 + 1e-6 * amounts, 1e-3 * amounts)

    summed = np.where(np.abs(amounts - sum_so_far[-1]) <= tolerance, lives.sum(), 0)
    # A row sums the run above or below it if the running sum differs by its amount at an edge.
    for direction in (-1, 1):
        wanted = sum_so_far[~lives] + direction * amounts
        edge = np.searchsorted(sum_at_edges[:-1], wanted - tolerance)
        is_match = np.abs(sum_at_edges[edge] - wanted) <= tolerance
        run_length = np.abs(lives_at_edges[edge] - lives_so_far[~lives])
        summed = np.maximum(summed, np.where(is_match, run_length, 0))
    return np.where(amounts > 0, summed, 0)


class Sums:
    """The sums that a row of a book may hold: of amounts, of counts, or of their products."""

    def __init__(self, records: Records) -> None:
        self.amounts = np.nan_to_num(_readable(records, "amount"))
        self.counts = np.nan_to_num(_readable(records, "count"), nan=1)

    def lives_summed(self, lives: Array) -> Array:
        """Return for each other row the number of `lives` whose sum it holds, or else 0.

        Those are all the lives, or a run of them that begins right above or below the row.
        """
        summed = np.zeros(len(lives), int)
        if not lives.all():
            plain = _lives_summed(self.amounts, self.amounts, lives)
            weighted = _lives_summed(self.amounts, self.amounts * self.counts, lives)
            summed[~lives] = np.maximum.reduce([plain, weighted, self._lives_counted(lives)])
        return summed

    def _lives_counted(self, lives: Array) -> Array:
        """Return how many lives' counts each other row sums, if its amount could be their mean."""
        counted = _lives_summed(self.counts, self.counts, lives)
        least = self.amounts[lives].min(initial=np.inf)
        most = self.amounts[lives].max(initial=0)
        could_be_mean = (self.amounts[~lives] >= least) & (self.amounts[~lives] <= most)
        # Equal counts are everywhere, so one life's count is no sum.
        return np.where(could_be_mean & (counted > 1), counted, 0)

    def is_near_a_run(self, lives: Array) -> Array:
        """Return the other rows that roughly sum the `lives` right above, or right below, them."""
        run_of_row = np.cumsum(~lives)
        runs = np.bincount(run_of_row, weights=np.where(lives, self.amounts, 0))
        amounts = self.amounts[~lives]
        gap = np.minimum(np.abs(amounts - runs[:-1]), np.abs(amounts - runs[1:]))
        is_near = np.zeros_like(lives)
        is_near[~lives] = gap <= _ROUGHLY * amounts
        return is_near

    def could_sum_the_rest(self, lives: Array) -> Array:
        """Return the `lives` whose amount or count is roughly that of all the others, or more."""
        is_large = np.zeros_like(lives)
        for values in (self.amounts, self.counts):
            is_large |= values >= (1 - _ROUGHLY) * (values[lives].sum() - values)
        return np.asarray(lives & is_large)

    def exceeds(self, lives: Array) -> Array:
        """Return the rows whose amount, or count, is above that of each of these lives."""
        has_larger_amount = self.amounts > self.amounts[lives].max(initial=0)
        has_larger_count = self.counts > self.counts[lives].max(initial=1)
        return np.asarray(has_larger_amount | has_larger_count)
