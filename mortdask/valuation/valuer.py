"""A book made ready to value on any draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.survival import Curves, Grouping, Rates
from mortdask.valuation.weights import Weights, weights_of

# Books up to this size are valued life by life, a few at a time. Larger ones are grouped.
_MOST_EXACT, _EXACT_ROWS = 256, 32
# A curve is followed on draws until its central path has this share left.
_FEW = 1e-8
_BAND = 8


class Term(NamedTuple):
    """`matrix`, by (year from `year`, spouse's curve, member's curve), weighs their products."""

    year: int
    member: tuple[int, int, slice]
    spouse: tuple[int, int, slice]
    matrix: Array


def exact_parts(book: Book) -> list[Book]:
    return [book.take(slice(at, at + _EXACT_ROWS)) for at in range(0, len(book), _EXACT_ROWS)]


def _lengths(alive: Array, years: int) -> Array:
    return np.asarray(np.minimum((alive[1:] > _FEW).sum(axis=0), years + 1))


def _terms(weights: Weights, *, by_year: bool) -> Iterator[Term]:
    """Dense matrices for a few years each, over just the curves that are still alive."""
    joint, nodes, (own, other) = weights.joint, weights.members.nodes, weights.pairs.T
    years = joint.shape[-1]
    of_members, of_spouses = (_lengths(alive, years) for alive in weights.alive)
    lasting = np.minimum(of_members.reshape(-1, nodes).max(axis=1)[own], of_spouses[other])
    offsets = [*product(range(3), repeat=2)]
    if not by_year:
        # For a sum over all years, both lives a year on are next year's term.
        for dx, dy in offsets[::-1]:
            if dx and dy:
                joint[:, :, dx - 1, dy - 1, 1:] += joint[:, :, dx, dy, :-1]
        offsets = [pair for pair in offsets if not all(pair)]
    for (x, rows), (y, columns) in product(
        enumerate(weights.members.spans), enumerate(weights.spouses.spans)
    ):
        first, second = own * nodes - rows.start, other - columns.start
        inside = (first >= 0) & (own * nodes < rows.stop) & (second >= 0) & (other < columns.stop)
        for (dx, dy), year in product(offsets if inside.any() else (), range(0, years, _BAND)):
            band = joint[:, :, dx, dy, year : year + _BAND]
            (used,) = np.nonzero(inside & (lasting > year))
            if len(used := used[band[used].any(axis=(1, 2))]):
                xs = slice(first[used].min(), first[used].max() + nodes)
                ys = slice(second[used].min(), second[used].max() + 1)
                matrix = np.zeros((band.shape[-1], ys.stop - ys.start, xs.stop - xs.start), "f4")
                places = first[used, None] - xs.start + np.arange(nodes)
                matrix[:, second[used, None] - ys.start, places] = np.moveaxis(band[used], -1, 0)
                yield Term(year, (x, dx, xs), (y, dy, ys), matrix)


class Single(NamedTuple):
    """One owner's curves, with their own weights by (year, offset, curve)."""

    curves: Curves
    lengths: Array
    matrix: Array
    first_offset: int


def _singles(grouping: Grouping, alive: Array, table: Array, first_offset: int) -> list[Single]:
    lengths = _lengths(alive, table.shape[1])
    return [
        Single(
            curves, lengths[span], table[..., span].transpose(1, 0, 2).astype("f4"), first_offset
        )
        for curves, span in zip(grouping.curves, grouping.spans, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _Part:
    members: list[Single]
    spouses: list[Single]
    terms: list[Term]

    @classmethod
    def of(cls, weights: Weights, *, by_year: bool) -> "_Part":
        members = _singles(weights.members, weights.alive[0], weights.member, -1)
        spouses = _singles(weights.spouses, weights.alive[1], weights.spouse, 0)
        terms = [*_terms(weights, by_year=by_year)]
        return cls(members, spouses if weights.spouse.any() else [], terms)

    def add_to(self, totals: Array, rates: Rates) -> None:
        """`totals` is by (year, draw)."""
        x, y = (
            [one.curves.survival(rates, one.lengths) for one in side]
            for side in (self.members, self.spouses)
        )
        for one, alive in zip([*self.members, *self.spouses], [*x, *y], strict=True):
            years = min(len(one.matrix), len(alive) - 3)
            for offset in range(one.matrix.shape[1]):
                shifted = alive[1 + one.first_offset + offset :][:years]
                if len(used := np.flatnonzero(one.matrix[:years, offset].any(axis=0))):
                    curves = slice(used[0], used[-1] + 1)
                    totals[:years] += (
                        one.matrix[:years, offset, None, curves] @ shifted[:, curves]
                    )[:, 0]
        for year, (own, dx, xs), (other, dy, ys), matrix in self.terms:
            first, second = x[own][1 + year + dx :, xs], y[other][1 + year + dy :, ys]
            count = min(len(matrix), len(first), len(second))
            weighted = matrix[:count] @ first[:count]
            totals[year : year + count] += np.einsum("kyd,kyd->kd", weighted, second[:count])


@dataclass(frozen=True, eq=False)
class Valuer:
    """`central` has the present value, or without a discount each year's cash flow."""

    central: Array
    duration: float
    by_year: bool
    years: int
    parts: list[_Part]

    @classmethod
    def of(cls, book: Book, central: Rates, discount: Discount | None) -> "Valuer":
        exact, by_year = len(book) <= _MOST_EXACT, discount is None
        books = exact_parts(book) if exact else [book]
        found = [weights_of(part, central, discount, exact=exact) for part in books]
        years = max(len(one.central) for one in found)
        flows = np.sum([np.pad(one.central, (0, years - len(one.central))) for one in found], 0)
        duration = sum(one.timed for one in found) / flows.sum() if flows.any() else np.nan
        parts = [_Part.of(one, by_year=by_year) for one in found]
        return cls(flows if by_year else flows.sum(keepdims=True), duration, by_year, years, parts)

    def on_draws(self, rates: Rates) -> Array:
        """By (place in `central`, draw)."""
        totals = np.zeros((self.years, next(iter(rates.values())).mx.shape[1]))
        for part in self.parts:
            part.add_to(totals, rates)
        return totals if self.by_year else totals.sum(axis=0, keepdims=True)
