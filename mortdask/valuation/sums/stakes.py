"""How much money hangs on each birthday of a box's lives. This weighs the box's errors.

A row's *stake* at birthday k is about its weight on the curve x(k): a year's payments, increased
and discounted, from the birthday near its first payment to that near its last. It need not be
exact, so increases are rounded, and a year's payments are taken to be made at their mean time.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.periods import owed_periods, pays_at_end

# Yearly increases are rounded to a multiple of this, so that there are few different ones.
_GROWTH_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Stakes:
    """Each row's yearly amount, its rate of growth, and the times at which it starts and ends."""

    amounts: Array
    growth_steps: Array
    starts: Array
    ends: Array

    @classmethod
    def of(cls, book: Book) -> "Stakes":
        """Return the stakes of the members."""
        owed = owed_periods(book)
        period = 1 / book.frequency
        begins = book.deferred + owed.first * period
        mean_time = begins + pays_at_end(book) * period + (1 - period) / 2
        # An assurance's curve has the deaths of the year before each birthday.
        starts = np.where(book.is_assurance, np.maximum(begins, 0) + 1, mean_time)
        return cls(
            amounts=np.abs(book.amount * book.count),
            growth_steps=np.rint(np.log1p(book.escalation) / _GROWTH_STEP).astype(int),
            starts=starts,
            ends=starts + (owed.end - owed.first) * period,
        )

    def times(self, shares: Array) -> "Stakes":
        """Return a share of each row's stake."""
        return replace(self, amounts=self.amounts * shares)

    def by_box(self, box_of_row: Array, fractions: Array, years: int) -> Array:
        """Return the stakes before any discount, by (birthday, box). `fractions` are by row."""
        box_count = box_of_row.max() + 1
        stakes = np.zeros((years, box_count))
        lowest_step = self.growth_steps.min()
        for step in lowest_step + np.flatnonzero(np.bincount(self.growth_steps - lowest_step)):
            rows = np.flatnonzero((self.growth_steps == step) & (self.amounts > 0))
            force = step * _GROWTH_STEP
            starts = np.minimum(self.starts[rows] + fractions[rows], years)
            ends = np.minimum(self.ends[rows] + fractions[rows], years)
            amounts = self.amounts[rows] * np.exp(-force * starts)
            changes = _changes(starts, box_of_row[rows], amounts, stakes.shape)
            changes -= _changes(ends, box_of_row[rows], amounts, stakes.shape)
            # Rounding may leave a little below 0 where all rows have ended.
            levels = np.maximum(np.cumsum(changes, axis=0), 0)
            stakes += levels * np.exp(force * np.arange(years))[:, None]
        return stakes


def _changes(positions: Array, boxes: Array, amounts: Array, shape: tuple[int, ...]) -> Array:
    """Return the amounts by (birthday, box), each shared by the birthdays around its position."""
    years, box_count = shape
    birthdays = positions.astype(int)
    later_parts = amounts * (positions - birthdays)
    places = birthdays * box_count + boxes
    size = (years + 2) * box_count
    changes = np.bincount(places, amounts - later_parts, size).astype(float)
    changes += np.bincount(places + box_count, later_parts, size)
    return changes.reshape(-1, box_count)[:years]
