"""Cut contracts into *streams*, each of which pays on the same dates in every one of its years.

Take a quarterly pension that has two payments left before its next anniversary, and that ends ten
years and one quarter after it. It has three streams: 2 payments in 1 year, 4 payments in each of
10 years, and 1 payment in 1 year. Most contracts have only the middle one.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.periods import ROUNDING, owed_periods


@dataclass(frozen=True, eq=False)
class Streams:
    """Streams of payments. Each field has an entry for each stream.

    Attributes:
        book: The row that it came from, but `deferred` is the start of the stream's first period,
            and `amount` is that of its first year.
        source: The place of that row in the original book.
        payments_a_year: The number of periods, from the start of each of its years, that are paid.
        years: The number of its years.
    """

    book: Book
    source: Array
    payments_a_year: Array
    years: Array

    @classmethod
    def of(cls, book: Book) -> "Streams":
        """Return the streams of all that a book still owes."""
        owed = owed_periods(book)
        frequency = book.frequency
        # An assurance covers only the rest of a period that began before today. Later years do not
        # repeat that, so a year with such a period never counts among the whole ones.
        is_under_way = book.deferred + owed.first / frequency < -ROUNDING
        first_to_come = np.where(is_under_way, owed.first + 1, owed.first)
        years_begun = np.ceil(first_to_come / frequency).astype(int)
        # The whole years hold the periods from `whole_from` up to `whole_until`.
        whole_from = np.minimum(years_begun * frequency, owed.end)
        whole_years = (owed.end - whole_from) // frequency
        whole_until = whole_from + whole_years * frequency

        # Each row has three candidates: its whole years, what follows, and what comes before.
        one_year = np.ones(len(book), int)
        first_periods = np.concatenate([whole_from, whole_until, owed.first])
        payments = np.concatenate([frequency, owed.end - whole_until, whole_from - owed.first])
        years = np.concatenate([whole_years, one_year, one_year])
        pays = (payments > 0) & (years > 0)
        source = np.tile(np.arange(len(book)), 3)[pays]
        rows = _starting_at(book.take(source), first_periods[pays], owed.first[source])
        return cls(rows, source, payments[pays], years[pays])

    def take(self, chosen: Array) -> "Streams":
        """Return the chosen streams."""
        return Streams(
            self.book.take(chosen),
            self.source[chosen],
            self.payments_a_year[chosen],
            self.years[chosen],
        )


def _starting_at(book: Book, periods: Array, first_owed: Array) -> Book:
    """Return the rows as if they started with these periods, at the amounts reached by then."""
    increases = periods // book.frequency - first_owed // book.frequency
    return replace(
        book,
        deferred=book.deferred + periods / book.frequency,
        amount=book.amount * (1 + book.escalation) ** increases,
    )
