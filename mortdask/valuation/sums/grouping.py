"""Which lives of a book share their curves, so that the error stays within its bound.

A row's *pair* is its member's box with its spouse's. All rows of a pair weigh the same curves, so
a draw costs the same for any number of them. The boxes are found thus:

1. The lives of one group, owner and whole age begin in one box. See `boxes`.
2. A small group, or a pair of very few rows, gains nothing. Its rows get curves of their own.
3. The error of the other pairs is bounded on the probes. See `bound`.
4. In a group whose error is too large, the boxes that err most are halved, and all goes on from 2.

This ends, since halving leaves ever fewer rows to a pair, and a row on its own has no error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality.cohorts import AGE_CODES
from mortdask.valuation.sums.bound import NOT_BOUNDED, Bound, Errors, StakedBoxes, Verdict
from mortdask.valuation.sums.boxes import (
    NODES_FOR_A_VALUE,
    NODES_FOR_CASH_FLOWS,
    Boxes,
    NodeCounts,
    Ranges,
    Side,
    one_of_each,
)
from mortdask.valuation.sums.horizon import Horizon
from mortdask.valuation.sums.probes import Probes
from mortdask.valuation.sums.stakes import Stakes

# The promise is 0.01%. The rest is left for the roughness of the stakes, and for rounding.
TOLERANCE = 7e-5
# A group up to this size is valued so quickly life by life that sharing is not worth an error.
_MOST_ROWS_NEVER_SHARED = 2000
# Sharing pays from about so many rows to a pair for each curve of its larger box.
_ROWS_PER_CURVE = 0.5
# Halving a box takes away at least this share of its error.
_GAIN_OF_HALVING = 0.75
# Each round halves boxes that make between these shares of their group's error.
_LEAST_SHARE_HALVED = 0.15
_MOST_SHARE_HALVED = 0.9


def _numbered(codes: Array) -> Array:
    """Return the codes as 0, 1, 2, ..., in their order."""
    return np.asarray(pd.factorize(codes, sort=True)[0])


@dataclass(frozen=True, eq=False)
class BoxedSide:
    """The members or the spouses, with their `boxes` and the box of each row."""

    lives: Side
    boxes: Boxes
    box_of_row: Array

    @classmethod
    def by_codes(cls, lives: Side, codes: Array, most_nodes: NodeCounts) -> "BoxedSide":
        """Return the lives in one box for each of these codes."""
        box_of_row = _numbered(codes)
        return cls(lives, Boxes.around(lives, box_of_row, most_nodes), box_of_row)

    @classmethod
    def by_age(cls, lives: Side, kinds: Array, most_nodes: NodeCounts) -> "BoxedSide":
        """Return the lives in one box for each kind, owner and whole age."""
        codes = kinds * (lives.owners.max() + 1) + lives.owners
        return cls.by_codes(lives, codes * AGE_CODES + lives.ages, most_nodes)

    @property
    def curve_counts(self) -> Array:
        """The number of curves that each box has."""
        return np.asarray(self.boxes.fraction_counts * self.boxes.multiplier_counts)

    def heaviness(self) -> Array:
        """Return where each life's multiplier lies in its box: 0 at the low end, 1 at the high."""
        logs = self.boxes.log_multipliers
        multipliers = Ranges(np.exp(logs.lows), np.exp(logs.highs))[self.box_of_row]
        positions = multipliers.positions_of(np.exp(self.lives.log_multipliers))
        return np.asarray((positions + 1) / 2)

    def halved(self, chosen: Array, errors: Errors) -> "BoxedSide":
        """Return the lives with each chosen box halved, in the range that makes more error."""
        if not chosen.any():
            return self
        box = self.box_of_row
        by_fraction = errors.fractions > errors.multipliers
        # Where a range is a single point, its error is only that of rounding.
        by_fraction &= self.boxes.fraction_counts > 1
        by_fraction |= self.boxes.multiplier_counts == 1
        positions = np.where(
            by_fraction[box],
            self.boxes.fractions[box].positions_of(self.lives.fractions),
            self.boxes.log_multipliers[box].positions_of(self.lives.log_multipliers),
        )
        goes_to_upper_half = chosen[box] & (positions > 0)
        return BoxedSide.by_codes(self.lives, 2 * box + goes_to_upper_half, self.boxes.most_nodes)

    def with_own_boxes(self, is_alone: Array) -> "BoxedSide":
        """Return the lives with a box of its own for each of these rows. No other box changes."""
        rows = np.flatnonzero(is_alone)
        box_of_row = self.box_of_row.copy()
        box_of_row[rows] = len(self.boxes) + np.arange(len(rows))
        return BoxedSide(self.lives, self.boxes.with_lives(self.lives.take(rows)), box_of_row)

    def is_interpolated(self, is_alone: Array) -> Array:
        """Return whether each row's life is a blend of its box's curves, given who is alone."""
        return np.asarray(~is_alone & (self.curve_counts[self.box_of_row] > 1))


def _members(book: Book, group_of_row: Array, most_nodes: NodeCounts) -> BoxedSide:
    """Return the members in their first boxes."""
    ages = book.age.astype(int)
    lives = Side(book.owner, ages, book.is_assurance, book.age - ages, np.log(book.multiplier))
    # Annuities and assurances have different curves, so they never share a box.
    return BoxedSide.by_age(lives, 2 * group_of_row + book.is_assurance, most_nodes)


def _spouses(book: Book, group_of_row: Array, most_nodes: NodeCounts) -> BoxedSide:
    """Return the spouses in their first boxes. Rows without one have boxes that nothing weighs."""
    has_spouse = book.spouse_share > 0
    ages = book.spouse_age.astype(int)
    fractions = np.where(has_spouse, book.spouse_age - ages, 0.0)
    lives = Side(
        owners=book.spouse_owner,
        ages=ages,
        is_assured=np.zeros(len(book), bool),
        fractions=fractions,
        log_multipliers=np.zeros(len(book)),
    )
    return BoxedSide.by_age(lives, 2 * group_of_row + has_spouse, most_nodes)


def _pair_of_row(members: BoxedSide, spouses: BoxedSide) -> Array:
    """Return each row's pair, numbered in the order of the member's box and then the spouse's."""
    return _numbered(members.box_of_row * len(spouses.boxes) + spouses.box_of_row)


def _gains_nothing(members: BoxedSide, spouses: BoxedSide, is_in_small_group: Array) -> Array:
    """Return whether each row is better valued on curves of its own."""
    pair_of_row = _pair_of_row(members, spouses)
    curves = np.maximum(
        members.curve_counts[members.box_of_row], spouses.curve_counts[spouses.box_of_row]
    )
    has_few_rows = np.bincount(pair_of_row)[pair_of_row] < curves * _ROWS_PER_CURVE
    return np.asarray((curves > 1) & (has_few_rows | is_in_small_group))


def _to_halve(bound: Bound, verdict: Verdict) -> list[Array]:
    """Return for each side whether each box is to be halved: the worst, and just enough of them."""
    errors = np.concatenate([of_side.total for of_side in verdict.by_side])
    groups = np.concatenate([side.groups for side in bound.sides])
    chosen = np.zeros(len(errors), bool)
    for group in np.flatnonzero(verdict.by_group > TOLERANCE):
        excess = 1 - TOLERANCE / verdict.by_group[group]
        share = np.clip(excess / _GAIN_OF_HALVING, _LEAST_SHARE_HALVED, _MOST_SHARE_HALVED)
        boxes = np.flatnonzero(groups == group)
        worst_first = boxes[np.argsort(-errors[boxes], kind="stable")]
        running_sums = np.cumsum(errors[worst_first])
        count = np.searchsorted(running_sums, share * running_sums[-1]) + 1
        chosen[worst_first[:count]] = True
    return np.split(chosen, [len(bound.sides[0].boxes)])


@dataclass(frozen=True, eq=False)
class Grouping:
    """The boxes of a book's members and spouses. Without a `bound`, they make no error."""

    members: BoxedSide
    spouses: BoxedSide
    bound: Bound | None

    @property
    def pair_of_row(self) -> Array:
        return _pair_of_row(self.members, self.spouses)


@dataclass(frozen=True, eq=False)
class Grouper:
    """Groups the lives of a book whose rows are in the groups 0, 1, 2, ..."""

    book: Book
    group_of_row: Array
    probes: Probes
    discount: Discount | None

    @cached_property
    def _first_sides(self) -> tuple[BoxedSide, BoxedSide]:
        most_nodes = NODES_FOR_CASH_FLOWS if self.discount is None else NODES_FOR_A_VALUE
        members = _members(self.book, self.group_of_row, most_nodes)
        spouses = _spouses(self.book, self.group_of_row, most_nodes)
        return members, spouses

    @cached_property
    def years(self) -> int:
        """The number of years in which the book may pay, with room for the offsets."""
        return max(int(self._horizon.years(side.boxes).max()) for side in self._first_sides)

    @cached_property
    def _horizon(self) -> Horizon:
        return Horizon.of(self.book, self.probes, self.discount)

    def grouping(self) -> Grouping:
        """Return boxes whose error is within the tolerance, in each group and on each probe."""
        members, spouses = self._first_sides
        group_sizes = np.bincount(self.group_of_row)
        is_in_small_group = group_sizes[self.group_of_row] <= _MOST_ROWS_NEVER_SHARED
        while True:
            is_alone = _gains_nothing(members, spouses, is_in_small_group)
            bound = self._bound(members, spouses, is_alone)
            if bound is None:
                break
            verdict = bound.verdict(self.probes.rates)
            if verdict.by_group.max() <= TOLERANCE:
                break
            of_members, of_spouses = _to_halve(bound, verdict)
            members = members.halved(of_members, verdict.by_side[0])
            spouses = spouses.halved(of_spouses, verdict.by_side[1])
        return Grouping(members.with_own_boxes(is_alone), spouses.with_own_boxes(is_alone), bound)

    @cached_property
    def _stakes(self) -> Stakes:
        return Stakes.of(self.book)

    def _bound(self, members: BoxedSide, spouses: BoxedSide, is_alone: Array) -> Bound | None:
        """Return the bound on these boxes' error, or None if no life is interpolated."""
        is_sharing = members.is_interpolated(is_alone) | spouses.is_interpolated(is_alone)
        if not is_sharing.any():
            return None
        sharing_groups = np.unique(self.group_of_row[is_sharing])
        group_count = len(sharing_groups)
        place_of_group = np.full(self.group_of_row.max() + 1, NOT_BOUNDED)
        place_of_group[sharing_groups] = np.arange(group_count)
        spouse_stakes = self._stakes.times(self.book.spouse_share)
        sides = [
            self._staked(members, self._stakes, is_alone, place_of_group),
            self._staked(spouses, spouse_stakes, is_alone, place_of_group),
        ]
        return Bound(sides, group_count, self.probes.central, by_year=self.discount is None)

    def _staked(
        self, side: BoxedSide, stakes: Stakes, is_alone: Array, place_of_group: Array
    ) -> StakedBoxes:
        """Return one side's boxes with their stakes."""
        positions = side.boxes.fractions[side.box_of_row].positions_of(side.lives.fractions)
        # A line through two Chebyshev nodes misses by this share of what it does at the ends.
        shares_of_error = np.abs(2 * positions**2 - 1)
        by_box = self._by_box(side, stakes)
        heavy_stakes = self._by_box(side, stakes.times(side.heaviness()))
        heaviness = np.divide(heavy_stakes, by_box, out=np.ones_like(by_box), where=by_box > 0)
        return StakedBoxes(
            boxes=side.boxes,
            groups=place_of_group[self.group_of_row[one_of_each(side.box_of_row)]],
            years=self._horizon.years(side.boxes),
            stakes=by_box,
            fraction_stakes=self._by_box(side, stakes.times(shares_of_error)),
            # Where all rows have ended, both stakes are only rounding.
            heaviness=np.minimum(heaviness, 1),
            shared=np.unique(side.box_of_row[side.is_interpolated(is_alone)]),
        )

    def _by_box(self, side: BoxedSide, stakes: Stakes) -> Array:
        """Return the stakes by (birthday, box), discounted if the value is."""
        by_box = stakes.by_box(side.box_of_row, side.lives.fractions, self.years)
        if self.discount is None:
            return by_box
        return np.asarray(by_box * self.discount.at(np.arange(self.years))[:, None])
