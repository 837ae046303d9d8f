"""What a book pays when each of its lives dies at a time drawn from that draw's rates."""

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.periods import owed_periods, payment_years, pays_at_end
from mortdask.valuation.survival import Grouping, Rates
from mortdask.valuation.valuer import exact_parts

_LIVES_AT_ONCE = 512


def _curves(
    rates: Rates, owners: Array, ages: Array, multipliers: Array, years: int
) -> list[Array]:
    """For each life, its survival by (whole years, draw)."""
    grouping = Grouping.of(owners, ages, multipliers, np.ones(len(ages)), exact=True)
    found = [one.survival(rates, np.full(len(one.ages), years)) for one in grouping.curves]
    each = [alive[1:, curve] for alive in found for curve in range(alive.shape[1])]
    return [each[cohort] for cohort in grouping.cohort]


def _lifetimes(alive: Array, age: float, count: int, random: np.random.Generator) -> Array:
    """Years from now to death, by (life, draw): where survival passes a uniform number."""
    luck, draw = 1 - random.random((count, alive.shape[1])), np.arange(alive.shape[1])
    year = np.zeros(luck.shape, int)
    for step in 2 ** np.arange(int(np.log2(len(alive))), -1, -1):
        later = np.minimum(year + step, len(alive) - 1)
        year = np.where(alive[later, draw] >= luck, later, year)
    before, after = alive[year, draw], alive[year + 1, draw]
    lived: Array = year + (before - luck) / np.maximum(before - after, 1e-30) - age % 1
    return lived


def _paid(row: Book, member: Array, spouse: Array, discount: Discount | None, years: int) -> Array:
    """By (year, or all years if discounted; draw), given one row's lifetimes."""
    frequency, late = int(row.frequency[0]), pays_at_end(row)
    owed = owed_periods(row)
    period = np.arange(owed.first[0], min(owed.end[0], owed.first[0] + years * frequency))
    times = row.deferred + (period + late) / frequency
    amounts = row.amount * (1 + row.escalation) ** (period // frequency - owed.first // frequency)
    if discount:
        amounts, edges = amounts * discount.at(times), np.array([0, len(times)])
    else:
        edges = np.searchsorted(payment_years(times, late), np.arange(years + 1))
    so_far = np.append(0, np.cumsum(amounts))

    def until(payments: Array) -> Array:
        """The sum over lives of their first `payments`."""
        counts = np.minimum(payments, edges[:, None, None])
        return np.asarray(np.diff(so_far[counts].sum(axis=1), axis=0))

    outlived = np.searchsorted(times, member)
    if row.is_assurance[0]:
        return until(np.searchsorted(times - 1 / frequency, member)) - until(outlived)
    own, last = until(outlived), until(np.maximum(outlived, np.searchsorted(times, spouse)))
    return np.asarray((own + row.spouse_share * (last - own)) / frequency)


def simulated(
    book: Book, rates: Rates, discount: Discount | None, years: int, seed: list[int]
) -> Array:
    """By (year, or all years if discounted; draw). A row's luck follows `seed` and its number."""
    total = np.zeros((1 if discount else years, next(iter(rates.values())).mx.shape[1]))
    for part in exact_parts(book):
        members = _curves(rates, part.owner, part.age, part.multiplier, years + 1)
        spouses = _curves(rates, part.spouse_owner, part.spouse_age, np.ones(len(part)), years + 1)
        for at, (own, other) in enumerate(zip(members, spouses, strict=True)):
            row, random = (
                part.take(slice(at, at + 1)),
                np.random.default_rng([*seed, part.rows[at]]),
            )
            for done in range(0, int(row.count[0]), _LIVES_AT_ONCE):
                count = min(int(row.count[0]) - done, _LIVES_AT_ONCE)
                member = spouse = _lifetimes(own, row.age[0], count, random)
                if row.spouse_share[0]:
                    spouse = _lifetimes(other, row.spouse_age[0], count, random)
                total += _paid(row, member, spouse, discount, years)
    return total
