"""The *pattern* of a stream: one year's payments, as weights on survival to whole ages.

A payment at time t = k + u lies a share u of the way through calendar year k. Survival is a
straight line between whole ages, so a member who is f past a whole age lives to t with the chance

    Sx(t) = Σ hat(f + u - i) x(k + i),  over the offsets i,  with hat(z) = max(1 - |z|, 0)

For example, f + u = 1.25 gives 0.75 x(k + 1) + 0.25 x(k + 2). The spouse's Sy(t) is alike, with
offsets j. So each payment is a weighted sum of x(k + i), y(k + j) and their products.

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
from mortdask.valuation.sums.streams import Streams
from mortdask.valuation.sums.survival import MEMBER_OFFSETS, SPOUSE_OFFSETS

# A year of a stream straddles two calendar years, its legs: 0 before New Year, and 1 after it.
LEGS = 2
# The payments are summed in two ways, their moments: as they are, and each times its time t. The
# second over the first is the book's duration.
VALUE = 0
TIMED_VALUE = 1
MOMENTS = 2
# An axis of offsets has one more place, for the terms in which that life's survival is no factor.
OFFSETS = slice(-1)
ABSENT = -1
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
    """The patterns of some streams.

    Attributes:
        first_years: The calendar year k of each stream's first payment.
        weights: By (stream, leg, power, member's offset, spouse's offset). Both axes of offsets
            end with the place `ABSENT`.
    """

    first_years: Array
    weights: Array


def patterns_of(streams: Streams, timing: Timing) -> Patterns:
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
    survival = _survival_weights(book, times, u, period)

    # For each stream, a product of matrices sums over its payments.
    left = by_leg_and_power.reshape(len(book), -1, len(payments))
    right = survival.reshape(-1, len(book), len(payments)).transpose(1, 2, 0)
    shape = (len(book), LEGS, timing.powers, len(MEMBER_OFFSETS) + 1, len(SPOUSE_OFFSETS) + 1)
    return Patterns(years[:, 0], (left @ right).reshape(shape))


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


def _survival_weights(book: Book, times: Array, u: Array, period: Array) -> Array:
    """Return the chance of each payment, as weights on the curves.

    They are by (member's offset, spouse's offset, stream, payment).
    """
    positions = book.age[:, None] % 1 + u
    member = _hats(positions, MEMBER_OFFSETS)
    if book.is_assurance.any():
        # In a period that is under way, only the deaths from now on are left to cover.
        covered = np.minimum(period, times)
        dying = _hats(positions - covered, MEMBER_OFFSETS) - member
        member = np.where(book.is_assurance[:, None], dying, member)
    spouse_positions = book.spouse_age[:, None] % 1 + u
    spouse = book.spouse_share[:, None] * _hats(spouse_positions, SPOUSE_OFFSETS)

    # These are the three terms of Sx + s Sy - s Sx Sy.
    weights = np.zeros((len(MEMBER_OFFSETS) + 1, len(SPOUSE_OFFSETS) + 1, *times.shape))
    weights[OFFSETS, ABSENT] = member
    weights[ABSENT, OFFSETS] = spouse
    weights[OFFSETS, OFFSETS] = -member[:, None] * spouse
    return weights


def _hats(positions: Array, offsets: Array) -> Array:
    """Return hat(position - offset) by (offset, stream, payment)."""
    return np.asarray(np.maximum(1 - np.abs(positions - offsets[:, None, None]), 0))
