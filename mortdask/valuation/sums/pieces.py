"""A *piece* is some pairs of one layout, and of one owner on each side, that are valued together.

Its tables are used in double precision for the central path. They are then cut off where nothing
is left to pay, and kept in single precision, as the draws are, in the form that `kernel` reads.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import Cells, Rates
from mortdask.valuation.sums import kernel
from mortdask.valuation.sums.boxes import Boxes, NodeCounts
from mortdask.valuation.sums.kernel import Fact
from mortdask.valuation.sums.layout import Layout
from mortdask.valuation.sums.probes import Probes
from mortdask.valuation.sums.survival import EXTRA_YEARS

# On draws, a pair is followed until at most this share of its value is left on the lightest probe.
_NEGLIGIBLE_OF_A_VALUE = 1e-7
# Interpolated lives have a larger error anyway, and each of their years costs more.
_NEGLIGIBLE_IF_INTERPOLATED = 3e-6
# Cash flows are followed further, since each year's is shown.
_NEGLIGIBLE_OF_CASH_FLOWS = 1e-13


def _negligible_share(layout: Layout) -> float:
    if layout.by_year:
        return _NEGLIGIBLE_OF_CASH_FLOWS
    if max(layout.member.curves, layout.spouse.curves) > 1:
        return _NEGLIGIBLE_IF_INTERPOLATED
    return _NEGLIGIBLE_OF_A_VALUE


@dataclass(frozen=True, eq=False)
class Piece:
    """Some pairs, ready for any draws.

    Attributes:
        layout: The order of their weights.
        member_owner: The owner of the members.
        spouse_owner: The owner of the spouses.
        groups: The groups of the book that they add to.
        rows_per_group: The number of years of their cash flows, or 1 for a present value.
        arrays: The kernel's arguments that are the same for all draws.
    """

    layout: Layout
    member_owner: int
    spouse_owner: int
    groups: Array
    rows_per_group: int
    arrays: dict[str, Array]

    def add_to(self, totals: Array, mx: Mapping[int, Array]) -> None:
        """Add the pairs' value to `totals` by (group, row, draw), given each owner's rates."""
        rates = {"member_mx": mx[self.member_owner], "spouse_mx": mx[self.spouse_owner]}
        rows = self.rows_per_group
        values = kernel.run(self.layout, self.arrays | rates, len(self.groups) * rows)
        by_group = values.reshape(len(self.groups), rows, -1)
        totals[self.groups, :rows] += by_group[..., : totals.shape[-1]]


class _Years(NamedTuple):
    """For how long each pair's terms on `single` curves are weighed, and its `joint` terms."""

    single: Array
    joint: Array


@dataclass(frozen=True, eq=False)
class PieceSide:
    """The members or the spouses of a piece, with the box of each of its pairs."""

    boxes: Boxes
    counts: NodeCounts
    offset_count: int

    @property
    def owner(self) -> int:
        return int(self.boxes.owners[0])

    def shifted_curves(self, rates: Rates, years: int) -> Array:
        """Return x(k + offset) by (draw, pair, curve, offset, year k)."""
        mx = self.boxes.rates_met(rates, years + self.offset_count - 1)
        curves = self.boxes.node_curves(mx, self.counts)
        by_curve = curves.reshape(*mx.shape[:2], self.counts.curves, len(self.boxes))
        return sliding_window_view(by_curve.transpose(1, 3, 2, 0).copy(), years, axis=-1)

    def kernel_arrays(self, name: str, cells: Cells, birthdays: int) -> dict[str, Array]:
        """Return the kernel's arguments that begin with `name`, and no draw changes."""
        multipliers = np.exp(self.boxes.log_multipliers.nodes(max(self.counts.multipliers, 1)))
        fractions = self.boxes.fractions.nodes(max(self.counts.fractions, 1))
        nodes = np.vstack([multipliers, fractions, 1 - fractions])
        places = cells.places_of(self.boxes.ages, birthdays)
        return {
            f"{name}_nodes": np.ascontiguousarray(nodes.T, np.float32),
            f"{name}_cells": np.ascontiguousarray(places.T, np.int32),
        }


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of one piece.

    Attributes:
        layout: The order of their weights.
        members: The member's box of each.
        spouses: The spouse's box of each.
        member_numbers: The number of each member's box. Equal numbers stand together.
        groups: The group of each.
        rows: The book's rows that belong to them.
        pair_of_row: The pair of each of those rows.
    """

    layout: Layout
    members: PieceSide
    spouses: PieceSide
    member_numbers: Array
    groups: Array
    rows: Array
    pair_of_row: Array

    def central_values(self, tables: Array, central: Rates) -> Array:
        """Return the value by (moment, pair, year), of tables by (pair, column, moment, year)."""
        on_member, on_spouse, joint = self.layout.parts(tables)
        years = tables.shape[-1]
        x = self.members.shifted_curves(central, years)[0]
        # The axes are the pair p, the moment m, the year k, and those of `layout`.
        values = np.einsum("pnimk,pnik->mpk", on_member, x)
        if self.layout.has_spouse:
            y = self.spouses.shifted_curves(central, years)[0]
            on_spouse = on_spouse + np.einsum("pnsijmk,pnik->psjmk", joint, x)
            values += np.einsum("psjmk,psjk->mpk", on_spouse, y)
        return np.asarray(values)

    def years_needed(self, tables: Array, extremes: Rates) -> _Years:
        """Return for how many years each pair is followed on draws between these extremes."""
        on_member, on_spouse, _ = self.layout.parts(tables)
        x = self.members.shifted_curves(extremes, tables.shape[-1])
        # Without the joint terms, a couple's payments are overstated, but not more than doubled.
        single = np.abs(np.einsum("pnik,dpnik->dpk", on_member, x))
        joint = np.zeros_like(single)
        if self.layout.has_spouse:
            y = self.spouses.shifted_curves(extremes, tables.shape[-1])
            joint = single * y[..., 0, :].max(axis=2)
            single += np.abs(np.einsum("psjk,dpsjk->dpk", on_spouse, y))
        negligible = _negligible_share(self.layout) * single.sum(axis=-1).min(axis=0)
        years = self._years_above(single, negligible)
        return _Years(years, np.minimum(self._years_above(joint, negligible), years))

    def _years_above(self, values: Array, negligible: Array) -> Array:
        """Return when no more than `negligible` is left, of values by (draw, pair, year)."""
        still_to_come = np.cumsum(values[..., ::-1], axis=-1).max(axis=0)
        years = (still_to_come > negligible[:, None]).sum(axis=-1)
        if not self.layout.by_year:
            # Folding moves weights to later years.
            years += self.layout.offset_count - 1
        return np.asarray(np.clip(years, 1, values.shape[-1]))

    def _weights(self, tables: Array, years: _Years) -> Array:
        """Return just the weights that are needed, in the order of pair, year and column."""
        folded = self.layout.folded(tables[..., : years.single.max()])
        by_year = np.ascontiguousarray(folded.transpose(0, 2, 1), np.float32)
        is_single = np.arange(self.layout.column_count) < self.layout.single_count
        lengths = np.where(is_single, years.single[:, None], years.joint[:, None])
        is_needed = np.arange(by_year.shape[1])[:, None] < lengths[:, None]
        return np.asarray(by_year[is_needed])

    def piece(self, tables: Array, probes: Probes) -> Piece:
        """Return the pairs in the form that the kernel reads. This uses up their tables."""
        needed = self.years_needed(tables, probes.extremes())
        years = needed.single
        groups, place_of_group = np.unique(self.groups, return_inverse=True)
        rows_per_group = int(years.max()) if self.layout.by_year else 1

        facts = np.zeros((len(years), len(Fact)), np.int32)
        facts[:, Fact.YEARS] = years
        facts[:, Fact.JOINT_YEARS] = needed.joint
        facts[:, Fact.ROW] = place_of_group * rows_per_group
        # The first pair of a member's box makes its curves, as far as any of its pairs needs them.
        firsts = np.flatnonzero(np.diff(self.member_numbers, prepend=-1))
        facts[firsts, Fact.MEMBER_BIRTHDAYS] = np.maximum.reduceat(years, firsts) + EXTRA_YEARS

        arrays = {"pairs": facts, "weights": self._weights(tables, needed)}
        birthdays = int(years.max()) + EXTRA_YEARS
        for name, side in [("member", self.members), ("spouse", self.spouses)]:
            arrays |= side.kernel_arrays(name, probes.central[side.owner], birthdays)
        owners = (self.members.owner, self.spouses.owner)
        return Piece(self.layout, *owners, groups, rows_per_group, arrays)
