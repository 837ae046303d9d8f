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
    """For how many years each pair's `member`, `spouse` and `joint` terms are weighed."""

    member: Array
    spouse: Array
    joint: Array


@dataclass(frozen=True, eq=False)
class PieceSide:
    """The members or the spouses of a piece: each pair's box, and the number of that box."""

    boxes: Boxes
    box_numbers: Array
    counts: NodeCounts
    offset_count: int

    @property
    def owner(self) -> int:
        return int(self.boxes.owners[0])

    def shifted_curves(self, rates: Rates, years: int) -> Array:
        """Return x(k + offset) by (draw, pair, curve, offset, year k)."""
        _, firsts, box_of_pair = np.unique(self.box_numbers, return_index=True, return_inverse=True)
        boxes = self.boxes.take(firsts)
        mx = boxes.rates_met(rates, years + self.offset_count - 1)
        curves = boxes.node_curves(mx, self.counts)
        by_curve = curves.reshape(*mx.shape[:2], self.counts.curves, len(boxes))
        windows = sliding_window_view(by_curve.transpose(1, 3, 2, 0), years, axis=-1)
        # `take` gives the years side by side in memory, on which `einsum` is several times faster.
        return windows.take(box_of_pair, axis=1)

    def gather(self, terms: Array, years: Array) -> Array:
        """Move the terms on this side's curves alone to the first pair of each box.

        All pairs of a box have the same curves, so a draw need weigh these only once. `terms` are
        by pair, and are changed in place. Return for how many years each pair now has such terms,
        given the `years` that it had before.
        """
        _, firsts, box_of_pair = np.unique(self.box_numbers, return_index=True, return_inverse=True)
        first_of_pair = firsts[box_of_pair]
        for pair in np.flatnonzero(first_of_pair != np.arange(len(years))):
            terms[first_of_pair[pair]] += terms[pair]
            terms[pair] = 0
        gathered_years = np.zeros_like(years)
        np.maximum.at(gathered_years, first_of_pair, years)
        return gathered_years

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
        members: The member's box of each. Pairs of one box stand together.
        spouses: The spouse's box of each.
        groups: The group of each.
        rows: The book's rows that belong to them.
        pair_of_row: The pair of each of those rows.
    """

    layout: Layout
    members: PieceSide
    spouses: PieceSide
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

    def _years_needed(self, tables: Array, extremes: Rates) -> _Years:
        """Return for how many years each pair is followed on draws between these extremes."""
        on_member, on_spouse, _ = self.layout.parts(tables)
        x = self.members.shifted_curves(extremes, tables.shape[-1])
        # These are by (draw, pair, year).
        of_member = np.abs(np.einsum("pnik,dpnik->dpk", on_member, x))
        of_spouse = np.zeros_like(of_member)
        of_both = np.zeros_like(of_member)
        if self.layout.has_spouse:
            y = self.spouses.shifted_curves(extremes, tables.shape[-1])
            of_spouse = np.abs(np.einsum("psjk,dpsjk->dpk", on_spouse, y))
            of_both = of_member * y[..., 0, :].max(axis=2)

        # Without the joint terms, a couple's payments are overstated, but not more than doubled.
        least_value = (of_member + of_spouse).sum(axis=-1).min(axis=0)
        negligible = _negligible_share(self.layout) * least_value
        joint_years = self._years_above(of_both, negligible)
        # The two lives share what may be left out.
        of_each = negligible / 2 if self.layout.has_spouse else negligible
        return _Years(
            member=np.maximum(self._years_above(of_member, of_each), joint_years),
            spouse=np.maximum(self._years_above(of_spouse, of_each), joint_years),
            joint=joint_years,
        )

    def _gather(self, tables: Array, years: _Years) -> _Years:
        """Move the terms on one life's curves to its box's first pair, and return the new years."""
        on_member, on_spouse, _ = self.layout.parts(tables)
        member_years = self.members.gather(on_member, years.member)
        spouse_years = self.spouses.gather(on_spouse, years.spouse)
        return _Years(member_years, np.maximum(spouse_years, years.joint), years.joint)

    def _years_above(self, values: Array, negligible: Array) -> Array:
        """Return when no more than `negligible` is left, of values by (draw, pair, year)."""
        still_to_come = np.cumsum(values[..., ::-1], axis=-1).max(axis=0)
        years = (still_to_come > negligible[:, None]).sum(axis=-1)
        if not self.layout.by_year:
            # Folding moves weights to later years.
            years += self.layout.offset_count - 1
        return np.asarray(np.clip(years, 1, values.shape[-1]))

    def _weights(self, tables: Array, years: _Years) -> dict[str, Array]:
        """Return the kernel's two arrays of weights."""
        folded = self.layout.folded(tables[..., : np.max(years)])
        counts = self.layout.kept_counts()
        # This is by (pair, column).
        years_of_column = np.column_stack(years).repeat(counts, axis=1)
        of_member = np.s_[:, : counts.member]
        of_spouse = np.s_[:, counts.member :]
        return {
            "member_weights": _packed(folded[of_member], years_of_column[of_member]),
            "spouse_weights": _packed(folded[of_spouse], years_of_column[of_spouse]),
        }

    def piece(self, tables: Array, probes: Probes) -> Piece:
        """Return the pairs in the form that the kernel reads. This uses up their tables."""
        years = self._gather(tables, self._years_needed(tables, probes.extremes()))
        most_years = int(np.max(years))
        groups, place_of_group = np.unique(self.groups, return_inverse=True)
        rows_per_group = most_years if self.layout.by_year else 1

        facts = np.zeros((len(self.groups), len(Fact)), np.int32)
        facts[:, Fact.MEMBER_YEARS] = years.member
        facts[:, Fact.SPOUSE_YEARS] = years.spouse
        facts[:, Fact.JOINT_YEARS] = years.joint
        facts[:, Fact.ROW] = place_of_group * rows_per_group

        arrays = {"pairs": facts, **self._weights(tables, years)}
        birthdays = most_years + EXTRA_YEARS
        for name, side in [("member", self.members), ("spouse", self.spouses)]:
            arrays |= side.kernel_arrays(name, probes.central[side.owner], birthdays)
        owners = (self.members.owner, self.spouses.owner)
        return Piece(self.layout, *owners, groups, rows_per_group, arrays)


def _packed(tables: Array, years: Array) -> Array:
    """Return so many `years` of each (pair, column), in the order of pair, year and column."""
    most_years = years.max(initial=0)
    by_year = np.ascontiguousarray(tables[..., :most_years].transpose(0, 2, 1), np.float32)
    is_needed = np.arange(most_years)[:, None] < years[:, None]
    return np.asarray(by_year[is_needed])
