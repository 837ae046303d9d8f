"""A row's payments within one year, which every later year repeats, as weights on survival.

In year k, a payment depends on the member's l(k - 1), l(k), l(k + 1) and l(k + 2), on the spouse's
l(k), l(k + 1) and l(k + 2), and on their products. Paid at a period's end, it counts to that year.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book

MEMBER_OFFSETS, SPOUSE_OFFSETS = np.arange(-1, 3), np.arange(3)
_LONGEST, _ROUNDING = 250, 1e-9


def periods(book: Book) -> Array:
    """How many periods each row lasts. One that has begun is paid in full."""
    return np.asarray(np.ceil(np.minimum(book.term, _LONGEST) * book.frequency - 1e-6), int)


def payment_years(times: Array, late: Array) -> Array:
    return np.asarray(np.floor(times + np.where(late, -_ROUNDING, _ROUNDING)), int)


@dataclass(frozen=True, eq=False)
class Streams:
    """Rows that pay in the first `slots` periods of each of a whole number of `years`."""

    book: Book
    source: Array
    slots: Array
    years: Array

    @classmethod
    def of(cls, book: Book) -> "Streams":
        """A term's last part of a year becomes a row of its own. `source` is the book's row."""
        years, rest = np.divmod(periods(book), book.frequency)
        (partial,) = np.nonzero(rest)
        source = np.append(np.arange(len(book)), partial)
        before = np.append(np.zeros(len(book)), years[partial])
        rows = book.take(source)
        grown = rows.amount * (1 + rows.escalation) ** before
        rows = replace(rows, deferred=rows.deferred + before, amount=grown)
        slots = np.append(book.frequency, rest[partial])
        return cls(rows, source, slots, np.append(years, np.ones(len(partial), int)))

    def take(self, chosen: Array) -> "Streams":
        return Streams(
            self.book.take(chosen), self.source[chosen], self.slots[chosen], self.years[chosen]
        )


def _hats(positions: Array, offsets: Array) -> Array:
    """The weights of the whole years around each position, along a new first axis."""
    weights: Array = np.maximum(1 - np.abs(positions - offsets[:, None, None]), 0)
    return weights


def patterns(streams: Streams, force: float, powers: int) -> tuple[Array, Array]:
    """Each row's first year; and weights by (row, leg, power, member's offset, spouse's offset).

    A year of the contract straddles two calendar years, its legs. A payment made a share u of the
    way through a calendar year counts exp(-force u) (u - 1/2)^power times. On both last axes, the
    last place stands for no life: it holds the weights of the other life alone.
    """
    book = streams.book
    slot, late = np.arange(streams.slots.max()), (book.in_arrears | book.is_assurance)[:, None]
    period = 1 / book.frequency[:, None]
    times = book.deferred[:, None] + (slot + late) * period
    years = payment_years(times, late)
    within, assured = times - years, book.is_assurance[:, None]
    paid = (book.amount * book.count)[:, None] * np.where(assured, 1.0, period)
    paid = paid * (slot < streams.slots[:, None]) * np.exp(-force * within)
    by_leg = paid[:, None] * ((years - years[:, :1])[:, None] == np.arange(2)[:, None])
    timed = np.stack([by_leg * (within[:, None] - 0.5) ** power for power in range(powers)], axis=2)

    reached = book.age[:, None] % 1 + within
    member = _hats(reached, MEMBER_OFFSETS)
    if assured.any():
        member = np.where(assured, _hats(reached - period, MEMBER_OFFSETS) - member, member)
    spouse = book.spouse_share[:, None] * _hats(
        book.spouse_age[:, None] % 1 + within, SPOUSE_OFFSETS
    )
    # The member, and the spouse less both together.
    lives = np.zeros((len(MEMBER_OFFSETS) + 1, len(SPOUSE_OFFSETS) + 1, *times.shape))
    lives[:-1, -1], lives[-1, :-1], lives[:-1, :-1] = member, spouse, -member[:, None] * spouse
    summed = timed.reshape(len(book), -1, len(slot)) @ lives.reshape(-1, *times.shape).transpose(
        1, 2, 0
    )
    return years[:, 0], summed.reshape(len(book), 2, powers, *lives.shape[:2])
