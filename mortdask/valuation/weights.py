"""A book summed into weights on a few hundred curves, so that a draw's cost is not the book's size.

value = Σ w x(k) + Σ w y(k) + Σ w x(k) y(k), over years k, members' curves x and spouses' curves y.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.patterns import MEMBER_OFFSETS, SPOUSE_OFFSETS, Streams, patterns
from mortdask.valuation.periods import last_payment_times, owed_periods
from mortdask.valuation.survival import Grouping, Rates

_MOST_YEARS = 200
_NOBODY = 1e-16
_PAYMENTS_AT_ONCE = 12_000


@dataclass(frozen=True, eq=False)
class Weights:
    """`central` is the worth of each year's payments, and `timed` their sum, each times its time.

    `member` is by (offset, year, curve), `spouse` likewise, and `joint` by (pair, node, member's
    offset from 0, spouse's offset, year), for the cohorts in `pairs`. `alive` has the central
    curves of the members and of the spouses.
    """

    members: Grouping
    spouses: Grouping
    alive: tuple[Array, Array]
    central: Array
    timed: float
    member: Array
    spouse: Array
    pairs: Array
    joint: Array


def _timing(discount: Discount | None, years: int) -> tuple[float, Array]:
    """A force, and by (worth or time × worth, power, year) the factors for `patterns`' powers.

    Where a year's force differs from the typical one, the rest is a Taylor series about mid-year.
    """
    if discount is None:
        return 0.0, np.ones((2, 1, years))
    middle, force = np.arange(years) + 0.5, float(np.median(discount.forces[:30]))
    rest = discount.forces[:years] - force
    value = (
        discount.at(middle)
        * np.exp(force / 2)
        * np.array([rest**0, -rest, rest**2 / 2, -(rest**3) / 6])
    )
    timed = middle * value + np.vstack([np.zeros(years), value[:-1]])
    return force, np.array([value, timed])[:, : 4 if rest.any() else 2]


def _batches(streams: Streams, pair: Array) -> Iterator[Array]:
    """Rows with as many payments a year, in the order of their pair."""
    if not len(pair):
        return
    order = np.argsort(streams.slots * (pair.max() + 1) + pair)
    for same in np.split(order, np.flatnonzero(np.diff(streams.slots[order])) + 1):
        size = min(4000, max(_PAYMENTS_AT_ONCE // streams.slots[same[0]], 1))
        yield from (same[start : start + size] for start in range(0, len(same), size))


def _by_pair(
    streams: Streams, pair: Array, blend: Array, force: float, factors: Array
) -> Iterator[tuple[int, Array]]:
    """Each pair's weights by (node, member's offset, spouse's offset, worth or timed, year)."""
    from scipy.sparse import csr_array

    powers, years = factors.shape[1:]
    first, pattern = patterns(streams, force, powers)
    # Rows that start, end and grow alike are summed before they are spread over the years.
    growth, rates = pd.factorize(streams.book.escalation)
    start = np.minimum(first, years)
    end = np.minimum(start + streams.years, years)
    key = ((pair * len(rates) + growth) * (years + 1) + start) * (years + 1) + end
    _, one, kind = np.unique(key, return_index=True, return_inverse=True)
    nodes, rows = blend.shape[1], np.arange(len(kind)).repeat(blend.shape[1])
    adding = csr_array((blend.ravel(), ((kind[:, None] * nodes + np.arange(nodes)).ravel(), rows)))
    summed = (adding @ pattern.reshape(len(kind), -1)).reshape(len(one), nodes, 2 * powers, -1)
    summed = summed.transpose(0, 2, 1, 3).reshape(len(one), 2 * powers, -1)
    elapsed = np.arange(years) - (start[one, None] + np.arange(2))[..., None]
    running = (elapsed >= 0) & (elapsed < streams.years[one, None, None])
    grown = running * np.exp(np.log1p(rates[growth[one]])[:, None, None] * elapsed)
    spread = grown[:, :, None, None] * factors.transpose(1, 0, 2)
    edges = [0, *np.flatnonzero(np.diff(pair[one])) + 1, len(one)]
    for low, high in pairwise(edges):
        left = summed[low:high].reshape(-1, summed.shape[-1])
        table = left.T @ spread[low:high].reshape(len(left), -1)
        yield int(pair[one[low]]), table.reshape(nodes, *pattern.shape[-2:], 2, years)


def _windows(alive: Array, offsets: Array, years: int) -> Array:
    """By (curve, offset, year), with a last offset of 1s for no life."""
    shifted = sliding_window_view(alive, years, axis=0)[offsets + 1].transpose(1, 0, 2)
    return np.concatenate([shifted, np.ones_like(shifted[:, :1])], axis=1)


def weights_of(book: Book, central: Rates, discount: Discount | None, *, exact: bool) -> Weights:
    """Without a `discount`, the weights give cash flows."""
    owed = owed_periods(book)
    sums = book.amount * book.count * (owed.end > owed.first)
    members = Grouping.of(book.owner, book.age, book.multiplier, sums, exact=exact)
    spouses = Grouping.of(
        book.spouse_owner,
        book.spouse_age,
        np.ones(len(book)),
        sums * book.spouse_share,
        exact=exact,
    )
    years = int(min(last_payment_times(book).max(), _MOST_YEARS)) + 3
    alive = members.central(central, years + 1), spouses.central(central, years + 1)
    years = min(years, max(int((curves[1:].max(axis=1) > _NOBODY).sum()) for curves in alive) + 1)
    blend = members.corrections(book.age, alive[0])
    of_spouse = spouses.corrections(book.spouse_age, alive[1])[:, 0]
    streams, nodes = (
        Streams.of(replace(book, spouse_share=book.spouse_share * of_spouse)),
        members.nodes,
    )
    pair, codes = pd.factorize(members.cohort * len(book) + spouses.cohort, sort=True)
    pairs = np.column_stack(np.divmod(codes, len(book)))
    x = _windows(alive[0], MEMBER_OFFSETS, years).reshape(-1, nodes, len(MEMBER_OFFSETS) + 1, years)
    y = _windows(alive[1], SPOUSE_OFFSETS, years)
    member, spouse = np.zeros_like(x[:, :, :-1]), np.zeros_like(y[:, :-1])
    joint = np.zeros((len(pairs), nodes, 3, 3, years), np.float32)
    totals, timing = np.zeros((2, years)), _timing(discount, years)
    for rows in _batches(streams, pair[streams.source]):
        batch = streams.take(rows)
        # One more node, of weight 1, takes the spouse's own part, which no member's curve scales.
        blended = np.column_stack([blend[batch.source], np.ones(len(rows))])
        for number, table in _by_pair(batch, pair[batch.source], blended, *timing):
            own, other = pairs[number]
            with_member, alone = table[:-1, :-1], table[-1, -1, :-1]
            given_member = np.einsum("nxymk,nxk->ymk", with_member, x[own, :, :-1])
            given_member[:-1] += alone
            totals += np.einsum("ymk,yk->mk", given_member, y[other])
            member[own] += with_member[:, :, -1, 0]
            spouse[other] += alone[:, 0]
            joint[number] += with_member[:, 1:, :-1, 0]
    member = member.reshape(-1, len(MEMBER_OFFSETS), years)
    singles = member.transpose(1, 2, 0), spouse.transpose(1, 2, 0)
    return Weights(members, spouses, alive, totals[0], totals[1].sum(), *singles, pairs, joint)
