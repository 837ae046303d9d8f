"""The order of a pair's weights.

With n for a member's curve, s for a spouse's, and the offsets i and j, the payments of year k are
worth

      Σ W[n, i, k] x_n(k + i)                         the members' own payments
    + Σ W[s, j, k] y_s(k + j)                         the spouses' shares, while they live,
    + Σ W[n, s, i, j, k] x_n(k + i) y_s(k + j)        less those while the member lives too

The third W holds the minus sign. A pair's *table* has a *column* for each of these terms, in this
order, and the year on its last axis.

A present value needs fewer columns. x(k + i) y(k + j) is also the product that year k + 1 has at
the offsets i - 1 and j - 1, so the weight can be *folded* into that year's, until an offset is 0.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.sums.boxes import NodeCounts

NO_SPOUSE = NodeCounts(fractions=0, multipliers=0)
NOT_KEPT = -1


class Columns(NamedTuple):
    """The terms' columns: the `member` by (n, i), `spouse` by (s, j), `joint` by (n, s, i, j)."""

    member: Array
    spouse: Array
    joint: Array


class ColumnCounts(NamedTuple):
    """The numbers of the `member`'s columns, the `spouse`'s and the `joint` ones."""

    member: int
    spouse: int
    joint: int


class Layout(NamedTuple):
    """What decides the columns of a pair's table, and so the kernel that values it."""

    member: NodeCounts
    spouse: NodeCounts
    offset_count: int
    is_assurance: bool
    by_year: bool

    @property
    def has_spouse(self) -> bool:
        return self.spouse != NO_SPOUSE

    def columns(self) -> Columns:
        """Return the columns before any folding."""
        offsets = self.offset_count
        member = np.arange(self.member.curves * offsets).reshape(-1, offsets)
        spouse = np.arange(self.spouse.curves * offsets).reshape(-1, offsets)
        shape = (len(member), len(spouse), offsets, offsets)
        joint = np.arange(member.size * spouse.size).reshape(shape)
        return Columns(member, member.size + spouse, member.size + spouse.size + joint)

    def parts(self, tables: Array) -> list[Array]:
        """Return the three parts of tables by (pair, column, ...), with the axes of `Columns`."""
        parts = []
        start = 0
        for columns in self.columns():
            part = tables[:, start : start + columns.size]
            parts.append(part.reshape(len(tables), *columns.shape, *tables.shape[2:]))
            start += columns.size
        return parts

    @property
    def unfolded_count(self) -> int:
        """The number of columns before any folding."""
        return sum(part.size for part in self.columns())

    def is_kept(self) -> Array:
        """Return whether the kernel weighs each column."""
        columns = self.columns()
        is_kept = np.ones(self.unfolded_count, bool)
        if not self.by_year:
            is_kept[columns.member[:, 1:]] = False
            is_kept[columns.spouse[:, 1:]] = False
            is_kept[columns.joint[:, :, 1:, 1:]] = False
        return is_kept

    def kept_columns(self) -> Columns:
        """Return each term's place among a year's weights in the kernel, or else `NOT_KEPT`.

        The kernel has the member's weights in one array. The spouse's and the joint ones are in
        another, so their places begin with 0 again.
        """
        is_kept = self.is_kept()
        columns = self.columns()
        places = np.cumsum(is_kept) - 1
        places[columns.member.size :] -= is_kept[columns.member].sum()
        places[~is_kept] = NOT_KEPT
        return Columns(places[columns.member], places[columns.spouse], places[columns.joint])

    def kept_counts(self) -> ColumnCounts:
        """Return the numbers of the columns that the kernel weighs."""
        is_kept = self.is_kept()
        return ColumnCounts(*(int(is_kept[part].sum()) for part in self.columns()))

    def folded(self, tables: Array) -> Array:
        """Return the kept columns of tables by (pair, column, year), which this overwrites."""
        if self.by_year:
            return tables
        member, spouse, joint = self.parts(tables)
        # The highest offsets go first, so that what they pass on is passed on again.
        descending = range(self.offset_count - 1, 0, -1)
        for single, i in product([member, spouse], descending):
            single[..., i - 1, 1:] += single[..., i, :-1]
        for i, j in product(descending, repeat=2):
            joint[..., i - 1, j - 1, 1:] += joint[..., i, j, :-1]
        return tables[:, self.is_kept()]
