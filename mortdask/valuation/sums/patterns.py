"""The *pattern* of a stream: one year's payments, as weights on survival to whole ages.

A payment at time t = k + u lies a share u of the way through calendar year k. Survival is a
straight line between whole ages, so a member who is f past a whole age lives to t with the chance

    Sx(t) = Σ hat(f + u - i) x(k + i),  over the offsets i,  with hat(z) = max(1 - |z|, 0)

For example, f + u = 1.25 gives 0.75 x(k + 1) + 0.25 x(k + 2). The spouse's Sy(t) is alike, with
offsets j. So each payment is a weighted sum of x(k + i), y(k + j) and their products. An assurance
weighs the deaths x(k + i) of each year of age by the share of that year which its period covers.

A year later the stream pays at the same u, so these weights serve again, with k + 1 for k. Only
the discount within the year could differ, as each year has its own force of interest δ(k). To keep
the pattern the same for all years, take a typical force δ, and r = δ(k) - δ. Then

    v(k + u) = v(k + 1/2) exp(δ / 2) exp(-δ u) exp(-r (u - 1/2))
             = Σ [v(k + 1/2) exp(δ / 2) (-r)^n / n!] × [exp(-δ u) (u - 1/2)^n],  over the powers n

The first bracket depends on the year alone, and is kept in `Timing`. The second depends on u alone,
and goes into the pattern. The series is cut after n = 3, which is off by at most about r^4 / 384:
under 2e-8 for a force that is five points from the typical one. For a flat rate it is exact.
"""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.periods import payment_years, pays_at_end
from mortdask.valuation.sums.layout import Layout
from mortdask.valuation.sums.streams import Streams
from mortdask.valuation.sums.survival import MOST_OFFSETS

# A year of a stream straddles two calendar years, its legs: 0 before New Year, and 1 after it.
LEGS = 2
# The payments are summed in two ways, their moments: as they are, and each times its time t. The
# second over the first is the book's duration.
VALUE = 0
TIMED_VALUE = 1
MOMENTS = 2
# The typical force is the median of these first years, in which most of a book is paid.
_TYPICAL_YEARS = 30


@dataclass(frozen=True, eq=False)
class Timing:
    """The typical `force` δ, and the first bracket above as `factors` by (moment, power, year)."""

    force: float
    factors: Array

    @classmethod
    def of(cls, discount: Discount | None, years: int) -> "Timing":
        """Return the discounting of so many years. Without a discount, each payment counts 1."""
        if discount is None:
            return cls(0.0, np.ones((MOMENTS, 1, years)))
        force = float(np.median(discount.forces[:_TYPICAL_YEARS]))
        r = discount.forces[:years] - force
        mid_years = np.arange(years) + 0.5
        series = np.array([np.ones(years), -r, r**2 / 2, -(r**3) / 6])
        of_value = discount.at(mid_years) * np.exp(force / 2) * series
        # t = (k + 1/2) + (u - 1/2), and the second term moves each factor up by one power.
        of_timed_value = mid_years * of_value + np.vstack([np.zeros(years), of_value[:-1]])
        # A flat rate needs the power 0 for the value, and the power 1 for its time.
        powers = len(series) if r.any() else 2
        return cls(force, np.array([of_value, of_timed_value])[:, :powers])

    @property
    def powers(self) -> int:
        return int(self.factors.shape[1])

    @property
    def years(self) -> int:
        return int(self.factors.shape[2])


@dataclass(frozen=True, eq=False)
class Patterns:
    """The patterns of some streams. Their weights are by (stream, leg and power, term).

    Attributes:
        first_years: The calendar year k of each stream's first payment.
        member: The weights of x(k + i).
        spouse: The weights of y(k + j). Single lives have none.
        joint: The weights of their products, in the order of (i, j). Single lives have none.
    """

    first_years: Array
    member: Array
    spouse: Array
    joint: Array


def offset_counts(book: Book) -> Array:
    """Return how many offsets each row needs. One that is paid only at u = 0 spares the last."""
    is_paid_at_new_year = (book.frequency == 1) & ~pays_at_end(book) & (book.deferred % 1 == 0)
    return np.where(is_paid_at_new_year, MOST_OFFSETS - 1, MOST_OFFSETS)


def patterns_of(streams: Streams, timing: Timing, layout: Layout) -> Patterns:
    """Return the payments of each stream's first year, summed into weights."""
    book = streams.book
    at_end = pays_at_end(book)[:, None]
    period = 1 / book.frequency[:, None]
    # These number the payments within a stream's year, from 0.
    payments = np.arange(streams.payments_a_year.max())
    # These are by (stream, payment).
    times = book.deferred[:, None] + (payments + at_end) * period
    years = payment_years(times, at_end)
    u = times - years

    discounted = _amounts(streams, payments, period) * np.exp(-timing.force * u)
    by_leg_and_power = _by_leg_and_power(discounted, years, u, timing.powers)
    offsets = np.arange(layout.offset_count)[:, None, None]
    positions = book.age[:, None] % 1 + u
    if layout.is_assurance:
        # In a period that is under way, only the deaths from now on are left to cover.
        terms = _overlaps(positions - np.minimum(period, times), positions, offsets)
    else:
        terms = _hats(positions, offsets)
    if layout.has_spouse:
        # These are the three parts of Sx + s Sy - s Sx Sy.
        spouse = book.spouse_share[:, None] * _hats(book.spouse_age[:, None] % 1 + u, offsets)
        joint = -terms[:, None] * spouse
        terms = np.concatenate([terms, spouse, joint.reshape(-1, *u.shape)])

    # For each stream, a product of matrices sums over its payments.
    left = by_leg_and_power.reshape(len(book), -1, len(payments))
    weights = left @ terms.transpose(1, 2, 0)
    return Patterns(years[:, 0], *np.split(weights, [len(offsets), 2 * len(offsets)], axis=-1))


def _amounts(streams: Streams, payments: Array, period: Array) -> Array:
    """Return the amounts by (stream, payment). Each period of an assurance covers the whole sum."""
    book = streams.book
    shares = np.where(book.is_assurance[:, None], 1.0, period)
    amounts = (book.amount * book.count)[:, None] * shares
    return np.where(payments < streams.payments_a_year[:, None], amounts, 0.0)


def _by_leg_and_power(amounts: Array, years: Array, u: Array, powers: int) -> Array:
    """Return amount × (u - 1/2)^power by (stream, leg, power, payment), and 0 in the other leg."""
    legs = years - years[:, :1]
    is_in_leg = legs[:, None] == np.arange(LEGS)[:, None]
    by_leg = np.where(is_in_leg, amounts[:, None], 0.0)
    from_mid_year = u[:, None] - 0.5
    return np.stack([by_leg * from_mid_year**power for power in range(powers)], axis=2)


def _hats(positions: Array, offsets: Array) -> Array:
    """Return hat(position - offset) by (offset, stream, payment)."""
    return np.asarray(np.maximum(1 - np.abs(positions - offsets), 0))


def _overlaps(starts: Array, ends: Array, offsets: Array) -> Array:
    """Return how much of the year before each offset lies between the starts and the ends."""
    overlaps = np.minimum(ends, offsets) - np.maximum(starts, offsets - 1)
    return np.asarray(np.maximum(overlaps, 0))
