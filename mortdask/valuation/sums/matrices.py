"""A book's weights, laid out so that each draw costs only some products of small matrices.

For each year k and offset, with x and y the curves by (curve, draw), the sums of `weights` are

    one life      w · x(k + i)                  for a row w of weights by curve
    both lives    y(k + j) · (M x(k + i))       for a matrix M by (spouse's curve, member's curve)

Most of M is zero, since few couples are far apart in age and the old die out early. So it is cut
into *blocks*, each for one owner of members, one of spouses, one pair of offsets and a few years.
A block reaches only from the first to the last curve that it needs. Weights are kept in single
precision, as the draws are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import Rates
from mortdask.valuation.sums.survival import EXTRA_ROWS, ROW_OF_YEAR_0, Curves
from mortdask.valuation.sums.weights import JOINT_OFFSETS, SingleWeights, Weights

# On draws, a curve is followed until its central path has no more than this share left.
_FEW = 1e-8
# More years to a block would mean fewer products, but more curves that have died out.
_YEARS_PER_BLOCK = 8


def _lengths(single: SingleWeights) -> Array:
    """Return the number of years for which each curve is followed on draws."""
    years = single.weights.shape[1]
    years_alive = (single.central_alive[ROW_OF_YEAR_0:] > _FEW).sum(axis=0)
    return np.asarray(np.minimum(years_alive, years + 1))


@dataclass(frozen=True, eq=False)
class _SingleLives:
    """One owner's curves of members or of spouses, with `weights` by (year, offset, curve)."""

    curves: Curves
    lengths: Array
    offsets: Array
    weights: Array

    def survival(self, rates: Rates) -> Array:
        """Return the curves by (year from -1, curve, draw)."""
        return self.curves.survival(rates, self.lengths)

    def add_to(self, totals: Array, alive: Array) -> None:
        """Add w · x(k + i) for each offset i to `totals`, which is by (year, draw)."""
        years = min(len(self.weights), len(alive) - EXTRA_ROWS)
        for place, offset in enumerate(self.offsets):
            weighed = np.flatnonzero(self.weights[:years, place].any(axis=0))
            if not len(weighed):
                continue
            curves = slice(weighed[0], weighed[-1] + 1)
            first_row = ROW_OF_YEAR_0 + offset
            x = alive[first_row : first_row + years, curves]
            w = self.weights[:years, place, None, curves]
            totals[:years] += (w @ x)[:, 0]


def _by_owner(single: SingleWeights) -> list[_SingleLives]:
    """Return the members' or the spouses' weights, split by owner."""
    lengths = _lengths(single)
    by_owner = []
    for curves, span in zip(single.grouping.curves, single.grouping.spans, strict=True):
        weights = single.weights[..., span].transpose(1, 0, 2).astype(np.float32)
        by_owner.append(_SingleLives(curves, lengths[span], single.offsets, weights))
    return by_owner


class _Window(NamedTuple):
    """Some `curves` of the owner in this `place` among the members' or the spouses' owners."""

    place: int
    offset: int
    curves: slice

    def from_year(self, year: int, alive_by_owner: list[Array]) -> Array:
        """Return l(k + offset) by (year k from `year` on, curve, draw)."""
        return alive_by_owner[self.place][ROW_OF_YEAR_0 + year + self.offset :, self.curves]


class _Block(NamedTuple):
    """Joint weights M, by (year from `first_year`, spouse's curve, member's curve)."""

    first_year: int
    members: _Window
    spouses: _Window
    matrix: Array

    def add_to(self, totals: Array, members_alive: list[Array], spouses_alive: list[Array]) -> None:
        """Add y(k + j) · (M x(k + i)) to `totals`, which is by (year, draw)."""
        x = self.members.from_year(self.first_year, members_alive)
        y = self.spouses.from_year(self.first_year, spouses_alive)
        count = min(len(self.matrix), len(x), len(y))
        weighted = self.matrix[:count] @ x[:count]
        years = slice(self.first_year, self.first_year + count)
        # This sums over the spouses' curves s, for each year k and draw d.
        totals[years] += np.einsum("ksd,ksd->kd", weighted, y[:count])


class _Pairs(NamedTuple):
    """The pairs of cohorts between one owner of members and one of spouses.

    Each array has an entry for each pair: its number among all pairs, the member's first curve and
    the spouse's curve among those of their owners, and the years for which both are followed.
    """

    member_place: int
    spouse_place: int
    numbers: Array
    member_curves: Array
    spouse_curves: Array
    lengths: Array


def _pairs_by_owners(weights: Weights) -> Iterator[_Pairs]:
    """Yield the pairs of each two owners that have any."""
    members = weights.members.grouping
    joint = weights.joint
    member_lengths = _lengths(weights.members).reshape(-1, members.node_count).max(axis=1)
    spouse_lengths = _lengths(weights.spouses)
    lengths = np.minimum(member_lengths[joint.member_cohorts], spouse_lengths[joint.spouse_cohorts])
    member_curves = joint.member_cohorts * members.node_count
    spouse_curves = joint.spouse_cohorts

    for member_place, member_span in enumerate(members.spans):
        has_member = (member_curves >= member_span.start) & (member_curves < member_span.stop)
        for spouse_place, spouse_span in enumerate(weights.spouses.grouping.spans):
            has_spouse = (spouse_curves >= spouse_span.start) & (spouse_curves < spouse_span.stop)
            numbers = np.flatnonzero(has_member & has_spouse)
            if len(numbers):
                yield _Pairs(
                    member_place,
                    spouse_place,
                    numbers,
                    member_curves[numbers] - member_span.start,
                    spouse_curves[numbers] - spouse_span.start,
                    lengths[numbers],
                )


def _block(joint: Array, pairs: _Pairs, i: int, j: int, first_year: int) -> _Block | None:
    """Return these pairs' block for the offsets i and j, or None if it has no weight."""
    # These weights are by (pair, node, year).
    weights = joint[:, :, i, j, first_year : first_year + _YEARS_PER_BLOCK]
    living = np.flatnonzero(pairs.lengths > first_year)
    used = living[weights[pairs.numbers[living]].any(axis=(1, 2))]
    if not len(used):
        return None

    _, node_count, years = weights.shape
    member_curves = pairs.member_curves[used, None] + np.arange(node_count)
    spouse_curves = pairs.spouse_curves[used, None]
    columns = slice(member_curves.min(), member_curves.max() + 1)
    rows = slice(spouse_curves.min(), spouse_curves.max() + 1)
    matrix = np.zeros((years, rows.stop - rows.start, columns.stop - columns.start), np.float32)
    years_first = np.moveaxis(weights[pairs.numbers[used]], -1, 0)
    matrix[:, spouse_curves - rows.start, member_curves - columns.start] = years_first
    members = _Window(pairs.member_place, i, columns)
    spouses = _Window(pairs.spouse_place, j, rows)
    return _Block(first_year, members, spouses, matrix)


def _fold_into_later_years(joint: Array) -> None:
    """Add the weights whose offsets are both above 0 to those of the next year, in place.

    x(k + i) y(k + j) is also the product that year k + 1 has at the offsets i - 1 and j - 1. The
    weights that were passed on are not cleared, so only those with an offset of 0 may then be used.
    """
    # The highest offsets go first, so that what they pass on is passed on again.
    for i, j in product(range(JOINT_OFFSETS - 1, 0, -1), repeat=2):
        joint[:, :, i - 1, j - 1, 1:] += joint[:, :, i, j, :-1]


def _blocks(weights: Weights, *, by_year: bool) -> list[_Block]:
    """Return the joint weights as blocks."""
    joint = weights.joint.weights
    offsets = list(product(range(JOINT_OFFSETS), repeat=2))
    if not by_year:
        # Where only the sum of all years is wanted, five pairs of offsets do the work of nine.
        _fold_into_later_years(joint)
        offsets = [(i, j) for i, j in offsets if i == 0 or j == 0]
    first_years = range(0, joint.shape[-1], _YEARS_PER_BLOCK)

    blocks = []
    for pairs in _pairs_by_owners(weights):
        for (i, j), first_year in product(offsets, first_years):
            block = _block(joint, pairs, i, j, first_year)
            if block is not None:
                blocks.append(block)
    return blocks


@dataclass(frozen=True, eq=False)
class Matrices:
    """The three sums of a book, ready for any draws."""

    members: list[_SingleLives]
    spouses: list[_SingleLives]
    blocks: list[_Block]

    @classmethod
    def of(cls, weights: Weights, *, by_year: bool) -> "Matrices":
        """Lay out the weights, which are used up by this.

        Unless `by_year`, a payment may count to a later year than its own, so only the sum of all
        years has a meaning.
        """
        has_spouses = weights.spouses.weights.any()
        return cls(
            members=_by_owner(weights.members),
            spouses=_by_owner(weights.spouses) if has_spouses else [],
            blocks=_blocks(weights, by_year=by_year),
        )

    def add_to(self, totals: Array, rates: Rates) -> None:
        """Add the value of the payments on these rates to `totals`, which is by (year, draw)."""
        members_alive = [lives.survival(rates) for lives in self.members]
        spouses_alive = [lives.survival(rates) for lives in self.spouses]
        for lives, alive in zip(self.members, members_alive, strict=True):
            lives.add_to(totals, alive)
        for lives, alive in zip(self.spouses, spouses_alive, strict=True):
            lives.add_to(totals, alive)
        for block in self.blocks:
            block.add_to(totals, members_alive, spouses_alive)
