"""What a book pays when each of its lives dies at a time drawn from that draw's rates.

A life that is f past a whole age dies after T years, where its curve l (see `survival`) falls to a
uniform random number U:

    l(f + T) = U

An annuity makes the payments before the member's T in full, and those from then to the spouse's T
at the spouse's share. An assurance makes the one payment at the end of the period in which T lies.
"""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality.cohorts import Rates, draw_count
from mortdask.valuation.periods import owed_periods, payment_years, pays_at_end
from mortdask.valuation.sums.survival import rates_met, survival

# This bounds the memory of the curves.
_ROWS_AT_ONCE = 32
# This bounds the memory for a row of many lives. Another number would give other lifetimes.
_LIVES_AT_ONCE = 512
# This keeps a year in which nobody dies from dividing by zero.
_LEAST_DEATHS = 1e-30


def _curve_of_each(
    rates: Rates, owners: Array, ages: Array, multipliers: Array, years: int
) -> list[Array]:
    """Return for each life its l by (year from 0, draw)."""
    mx = rates_met(rates, owners, ages.astype(int), years + 2)
    lx = survival(mx, ages[:, None] % 1, multipliers[:, None])
    # Whoever is left after so many years dies in the next, when nothing is paid any more.
    lx[-1] = 0
    return list(lx.transpose(1, 0, 2))


def _lifetimes(lx: Array, age: float, count: int, random: np.random.Generator) -> Array:
    """Return T by (life, draw), for `count` lives of this age whose l is by (year, draw)."""
    draws = np.arange(lx.shape[1])
    uniform = 1 - random.random((count, len(draws)))
    # A search by halves finds the last whole year at which l is at least U.
    year = np.zeros(uniform.shape, int)
    for step in 2 ** np.arange(int(np.log2(len(lx))), -1, -1):
        later = np.minimum(year + step, len(lx) - 1)
        year = np.where(lx[later, draws] >= uniform, later, year)
    at_start = lx[year, draws]
    deaths = np.maximum(at_start - lx[year + 1, draws], _LEAST_DEATHS)
    return np.asarray(year + (at_start - uniform) / deaths - age % 1)


@dataclass(frozen=True, eq=False)
class _Schedule:
    """All that one row could pay to one life.

    Attributes:
        row: A book of that one row.
        times: The time of each payment.
        running_sums: The sum of the first 0, 1, 2, ... amounts. An annuity's are yearly rates.
        edges: Year k has the payments from `edges[k]` up to `edges[k + 1]`. With a discount, a
            single "year" has them all, so that its sum is the present value.
    """

    row: Book
    times: Array
    running_sums: Array
    edges: Array

    @classmethod
    def of(cls, row: Book, discount: Discount | None, years: int) -> "_Schedule":
        """Return the row's payments in so many years."""
        frequency = int(row.frequency[0])
        at_end = pays_at_end(row)
        owed = owed_periods(row)
        periods = np.arange(owed.first[0], min(owed.end[0], owed.first[0] + years * frequency))
        times = row.deferred + (periods + at_end) / frequency
        increases = periods // frequency - owed.first // frequency
        amounts = row.amount * (1 + row.escalation) ** increases
        if discount is None:
            edges = np.searchsorted(payment_years(times, at_end), np.arange(years + 1))
        else:
            amounts = amounts * discount.at(times)
            edges = np.array([0, len(times)])
        return cls(row, times, np.append(0, np.cumsum(amounts)), edges)

    def paid(self, member_lifetimes: Array, spouse_lifetimes: Array) -> Array:
        """Return what is paid to all these lives by (year, draw), given T by (life, draw)."""
        frequency = int(self.row.frequency[0])
        in_members_life = np.searchsorted(self.times, member_lifetimes)
        to_members = self._sum_of_first(in_members_life)
        if self.row.is_assurance[0]:
            # Just one period has begun in the member's life, and not ended in it.
            begun = np.searchsorted(self.times - 1 / frequency, member_lifetimes)
            return np.asarray(self._sum_of_first(begun) - to_members)
        in_either_life = np.maximum(in_members_life, np.searchsorted(self.times, spouse_lifetimes))
        after_members = self._sum_of_first(in_either_life) - to_members
        return np.asarray((to_members + self.row.spouse_share * after_members) / frequency)

    def _sum_of_first(self, counts: Array) -> Array:
        """Return what is paid by (year, draw), if each life gets its first `counts` payments."""
        # `counts` is by (life, draw), and this by (edge, life, draw).
        counts_before_edges = np.minimum(counts, self.edges[:, None, None])
        paid_before_edges = self.running_sums[counts_before_edges].sum(axis=1)
        return np.asarray(np.diff(paid_before_edges, axis=0))


def _add_row(
    totals: Array, schedule: _Schedule, member_lx: Array, spouse_lx: Array, seed: list[int]
) -> None:
    """Draw the lifetimes of one row's lives, and add what they are paid to `totals`."""
    row = schedule.row
    random = np.random.default_rng([*seed, row.rows[0]])
    life_count = int(row.count[0])
    for done in range(0, life_count, _LIVES_AT_ONCE):
        count = min(life_count - done, _LIVES_AT_ONCE)
        member_lifetimes = _lifetimes(member_lx, row.age[0], count, random)
        spouse_lifetimes = member_lifetimes
        if row.spouse_share[0]:
            spouse_lifetimes = _lifetimes(spouse_lx, row.spouse_age[0], count, random)
        totals += schedule.paid(member_lifetimes, spouse_lifetimes)


def simulated_payments(
    book: Book, rates: Rates, discount: Discount | None, years: int, seed: list[int]
) -> Array:
    """Return the cash flows by (year, draw), or with a `discount` the present values by (1, draw).

    A row's random numbers depend on `seed` and on its number in the file, and on no other row.
    """
    totals = np.zeros((years if discount is None else 1, draw_count(rates)))
    for piece in book.pieces(_ROWS_AT_ONCE):
        members = _curve_of_each(rates, piece.owner, piece.age, piece.multiplier, years + 1)
        ones = np.ones(len(piece))
        spouses = _curve_of_each(rates, piece.spouse_owner, piece.spouse_age, ones, years + 1)
        for row, member_lx, spouse_lx in zip(piece.pieces(1), members, spouses, strict=True):
            _add_row(totals, _Schedule.of(row, discount, years), member_lx, spouse_lx, seed)
    return totals
