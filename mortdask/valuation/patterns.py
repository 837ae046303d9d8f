"""A row's payments within one year, which every later year repeats, as weights on survival.

In year k, a payment depends on the member's l(k - 1), l(k), l(k + 1) and l(k + 2), on the spouse's
l(k), l(k + 1) and l(k + 2), and on their products. Paid at a period's end, it counts to that year.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.periods import owed_periods, payment_years, pays_at_end

MEMBER_OFFSETS, SPOUSE_OFFSETS = np.arange(-1, 3), np.arange(3)


@dataclass(frozen=True, eq=False)
class Streams:
    """Rows that pay in the first `slots` periods of each of a whole number of `years`.

    `source` is the row of the book that each came from. In `book`, `deferred` is the start of a
    stream's first period, and `amount` that of its first year.
    """

    book: Book
    source: Array
    slots: Array
    years: Array

    @classmethod
    def of(cls, book: Book) -> "Streams":
        """Cut each contract at its anniversaries, into up to three streams.

        They are the rest of the contract year that is under way, the whole years that follow, and
        the part of a year with which the term ends.
        """
        owed, frequency = owed_periods(book), book.frequency
        # A period that began before today must not repeat, so its year is never a whole one.
        is_under_way = book.deferred + owed.first / frequency < -1e-9
        years_begun = np.ceil((owed.first + is_under_way) / frequency).astype(int)
        whole_from = np.minimum(years_begun * frequency, owed.end)
        whole_years = (owed.end - whole_from) // frequency
        whole_until = whole_from + whole_years * frequency

        first_periods = np.concatenate([whole_from, whole_until, owed.first])
        slots = np.concatenate([frequency, owed.end - whole_until, whole_from - owed.first])
        years = np.concatenate([whole_years, np.ones(2 * len(book), int)])
        source = np.tile(np.arange(len(book)), 3)
        pays = (slots > 0) & (years > 0)
        first_periods, source = first_periods[pays], source[pays]

        rows = book.take(source)
        increases = first_periods // rows.frequency - owed.first[source] // rows.frequency
        rows = replace(
            rows,
            deferred=rows.deferred + first_periods / rows.frequency,
            amount=rows.amount * (1 + rows.escalation) ** increases,
        )
        return cls(rows, source, slots[pays], years[pays])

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
    slot, late = np.arange(streams.slots.max()), pays_at_end(book)[:, None]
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
        # In a period that is under way, only the deaths from now on are left to cover.
        covered = np.minimum(period, times)
        member = np.where(assured, _hats(reached - covered, MEMBER_OFFSETS) - member, member)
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
