"""Which periods of each contract are still to be paid.

A contract starts `deferred` years after the valuation date, which is negative for one in force.
With f periods a year, period k = 0, 1, ... runs from deferred + k / f to deferred + (k + 1) / f.
It is paid at its start, or at its end if the contract is in arrears or an assurance.

A payment in advance that falls on the valuation date is still owed. One in arrears is not: it
belongs to the year that has just ended. The book's `amount` is the yearly rate of the first period
that is owed, and it rises on each anniversary of the start after that.
"""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book

# Longer than any life, so it stands for a contract with no term.
_LONGEST_TERM = 250
# Times that differ by less than this many years differ by rounding alone.
ROUNDING = 1e-9
# A term that is typed with few decimals may overshoot its last period by this share of a period.
_SLACK_OF_A_TERM = 1e-6


@dataclass(frozen=True, eq=False)
class OwedPeriods:
    """For each row, the periods from `first` up to but not including `end` are still owed."""

    first: Array
    end: Array


def pays_at_end(book: Book) -> Array:
    """Return whether each row is paid at the end of a period, and not at its start."""
    return np.asarray(book.in_arrears | book.is_assurance)


def owed_periods(book: Book) -> OwedPeriods:
    """Return the periods that each row has left. One that the term cuts short is paid in full."""
    years_in_force = np.maximum(-book.deferred, 0)
    ended = np.floor((years_in_force + ROUNDING) * book.frequency)
    begun = np.ceil((years_in_force - ROUNDING) * book.frequency)
    first = np.where(pays_at_end(book), ended, begun).astype(int)
    term = np.minimum(book.term, _LONGEST_TERM + years_in_force)
    in_term = np.ceil(term * book.frequency - _SLACK_OF_A_TERM).astype(int)
    return OwedPeriods(first, np.maximum(in_term, first))


def last_payment_times(book: Book) -> Array:
    """Return the years from now to each row's last payment, or 0 if it has none left."""
    owed = owed_periods(book)
    last_period = owed.end - 1
    times = book.deferred + (last_period + pays_at_end(book)) / book.frequency
    return np.where(owed.end > owed.first, np.maximum(times, 0), 0.0)


def payment_years(times: Array, at_end: Array) -> Array:
    """Return the year from now, counted from 0, to which each payment belongs.

    A payment at a period's end that falls on 1 January belongs to the year before.
    """
    years = np.floor(times + np.where(at_end, -ROUNDING, ROUNDING)).astype(int)
    return np.asarray(np.maximum(years, 0))
