"""The compiled loop that values pairs on draws: it makes their curves, and weighs them.

In NumPy, each step of it would write an array by (year, curve, draw) to memory. Here the curves of
one pair stay in the processor's cache, for a block of draws at a time. In Python it would read:

    for each block of draws:
        for each pair:
            if it is the first pair of the member's box:
                x = the curves of that box
                for each year k:
                    totals[the pair's row] += Σ W x(k + i)
            y = the curves of the spouse's box
            for each offset j and year k:
                totals[the pair's row] += Σ W y(k + j) + Σ W x(k + i) y(k + j)

The methods below run once for each layout, on symbols, and so print that loop: see `printer`.
"""

import ctypes
import math
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.compiler import address_of
from mortdask.kernels.llvm import LANES
from mortdask.kernels.symbols import Symbol
from mortdask.valuation.sums.boxes import NodeCounts
from mortdask.valuation.sums.layout import NOT_KEPT, Columns, Layout
from mortdask.valuation.sums.printer import FUNCTION_NAME, Printer
from mortdask.valuation.sums.survival import EXTRA_YEARS

# The kernel's arguments that are whole numbers.
_NUMBERS = (
    "block_count",
    "member_cell_count",
    "spouse_cell_count",
    "pair_count",
    "row_count",
    "birthdays",  # the most that any curve needs
)
# Its other arguments, which are flattened arrays of int32 or float32.
_ARRAYS = (
    "pairs",  # by (pair, `Fact`)
    "member_weights",  # by (pair, year, column), with just the years that each pair has
    "spouse_weights",  # the same, of the spouse's columns and then the joint ones
    "member_cells",  # by (pair, birthday), the row of `member_mx` that is met
    "spouse_cells",
    "member_nodes",  # by pair: the multipliers, each fraction f, and each 1 - f
    "spouse_nodes",
    "member_mx",  # by (block, cell, draw of the block)
    "spouse_mx",
    "member_curves",  # working space, by (birthday, curve, draw of the block)
    "spouse_curves",
    "totals",  # by (block, row, draw of the block)
)
_C_TYPES = [ctypes.c_int64] * len(_NUMBERS) + [ctypes.c_void_p] * len(_ARRAYS)
_KERNEL_TYPE = ctypes.CFUNCTYPE(None, *_C_TYPES)
# A processor reads memory in lines of this many bytes, and a vector that straddles two is slow.
_CACHE_LINE_BYTES = 64


class Fact(IntEnum):
    """The columns of the argument `pairs`."""

    # The number of years for which the member's own terms are weighed. It is 0 after a box's first
    # pair, which has the terms of all its pairs, and makes the curves for them.
    MEMBER_YEARS = 0
    # The same for the spouse's terms, and for the joint ones, which last no longer than either.
    SPOUSE_YEARS = 1
    JOINT_YEARS = 2
    # The row of `totals` that the pair adds to. Cash flows have a row for each year from there on.
    ROW = 3


class _Life(NamedTuple):
    """The member or the spouse, whose `name` begins those of its arguments."""

    name: str
    counts: NodeCounts
    is_assured: bool


class _Program:
    """Prints the kernel of one layout."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.printer = Printer(_NUMBERS, _ARRAYS)
        self.member = _Life("member", layout.member, layout.is_assurance)
        self.spouse = _Life("spouse", layout.spouse, is_assured=False)
        # These variables have the place of the next year's weights, and a pair's present value.
        self.next_member_weight = self.printer.variable(0, "index")
        self.next_spouse_weight = self.printer.variable(0, "index")
        self.pair_value = self.printer.variable(0.0)

    def source(self) -> str:
        """Return the source of the whole kernel."""
        printer = self.printer
        with printer.loop(printer.argument("block_count")) as block:
            printer.set(self.next_member_weight, 0)
            printer.set(self.next_spouse_weight, 0)
            with printer.loop(printer.argument("pair_count")) as pair:
                self._add_pair(pair, block)
        return printer.source()

    def _fact(self, pair: Symbol, fact: Fact) -> Symbol:
        return self.printer.integer("pairs", pair * len(Fact) + int(fact))

    def _add_pair(self, pair: Symbol, block: Symbol) -> None:
        """Add a pair's value to its totals."""
        printer = self.printer
        row = self._fact(pair, Fact.ROW)
        printer.set(self.pair_value, 0.0)

        member_years = self._fact(pair, Fact.MEMBER_YEARS)
        with printer.when(member_years > 0):
            self._make_curves(self.member, pair, block, member_years + EXTRA_YEARS)
            with printer.loop(member_years) as year:
                self._add_year(row, year, block, self._member_terms(year))

        if self.layout.has_spouse:
            spouse_years = self._fact(pair, Fact.SPOUSE_YEARS)
            joint_years = self._fact(pair, Fact.JOINT_YEARS)
            self._make_curves(self.spouse, pair, block, spouse_years + EXTRA_YEARS)
            self._add_spouse_years(row, block, 0, joint_years, with_joint=True)
            self._add_spouse_years(row, block, joint_years, spouse_years, with_joint=False)

        if not self.layout.by_year:
            self._add_to_totals(row, block, printer.get(self.pair_value))

    def _add_year(self, row: Symbol, year: Symbol, block: Symbol, value: Symbol) -> None:
        """Add some terms of a year to that year's cash flow, or else to the pair's value."""
        if self.layout.by_year:
            self._add_to_totals(row + year, block, value)
        else:
            self.printer.set(self.pair_value, self.printer.get(self.pair_value) + value)

    def _add_to_totals(self, row: Symbol, block: Symbol, value: Symbol) -> None:
        place = (block * self.printer.argument("row_count") + row) * LANES
        self.printer.store("totals", place, self.printer.load("totals", place) + value)

    def _make_curves(self, life: _Life, pair: Symbol, block: Symbol, birthdays: Symbol) -> None:
        """Put the curves of a life's box into its working space. `survival` has the formulas."""
        printer = self.printer
        fraction_count, multiplier_count = life.counts
        nodes = f"{life.name}_nodes"
        first_node = pair * (multiplier_count + 2 * fraction_count)
        first_cell = pair * printer.argument("birthdays")

        with printer.loop(multiplier_count) as node:
            multiplier = printer.real(nodes, first_node + node)
            first_qx = self._qx(life, first_cell, block, multiplier)
            alive = []
            for fraction in range(fraction_count):
                place = first_node + multiplier_count + fraction
                lived = printer.real(nodes, place)
                to_live = printer.real(nodes, place + fraction_count)
                # This is 1 - f q, in a form that keeps its digits where both are near 1.
                lx = 1.0 / (to_live + lived * (1.0 - first_qx))
                alive.append(printer.variable(lx))
                curve = node * fraction_count + fraction
                self._store_curve(life, 0, curve, 0.0 if life.is_assured else lx)

            with printer.loop(birthdays - 1) as year:
                qx = self._qx(life, first_cell + year, block, multiplier)
                for fraction, variable in enumerate(alive):
                    deaths = printer.get(variable) * qx
                    lx = printer.get(variable) - deaths
                    printer.set(variable, lx)
                    curve = node * fraction_count + fraction
                    self._store_curve(life, year + 1, curve, deaths if life.is_assured else lx)

    def _qx(self, life: _Life, place: Symbol, block: Symbol, multiplier: Symbol) -> Symbol:
        """Return q in the cell that stands at this place among a life's cells."""
        cell = self.printer.integer(f"{life.name}_cells", place)
        row = block * self.printer.argument(f"{life.name}_cell_count") + cell
        mx = multiplier * self.printer.load(f"{life.name}_mx", row * LANES)
        return self.printer.minimum(mx / (mx * 0.5 + 1.0), 1.0)

    def _store_curve(
        self, life: _Life, birthday: Symbol | int, curve: Symbol, value: Symbol | float
    ) -> None:
        place = (birthday * life.counts.curves + curve) * LANES
        self.printer.store(f"{life.name}_curves", place, value)

    def _curve(self, life: _Life, birthday: Symbol, curve: int) -> Symbol:
        place = (birthday * life.counts.curves + curve) * LANES
        return self.printer.load(f"{life.name}_curves", place)

    def _take_weights(self, next_weight: Symbol, count: Symbol | int) -> Symbol:
        """Return the place of the next weight, and move the variable past so many."""
        first_weight = self.printer.get(next_weight)
        self.printer.set(next_weight, first_weight + count)
        return first_weight

    def _member_terms(self, year: Symbol) -> Symbol:
        """Return Σ W x(k + i) for one year."""
        first_weight = self._take_weights(self.next_member_weight, self.layout.kept_counts().member)
        value = self.printer.constant(0.0, "real")
        for (n, i), column in _present(self.layout.kept_columns().member):
            weight = self.printer.real("member_weights", first_weight + int(column))
            value = value + weight * self._curve(self.member, year + i, n)
        return value

    def _add_spouse_years(
        self, row: Symbol, block: Symbol, start: Symbol | int, end: Symbol, *, with_joint: bool
    ) -> None:
        """Add Σ W y(k + j) for these years k, with Σ W x(k + i) y(k + j) or without."""
        columns = self.layout.kept_columns()
        counts = self.layout.kept_counts()
        if not with_joint:
            columns = columns._replace(joint=np.full_like(columns.joint, NOT_KEPT))
            counts = counts._replace(joint=0)
        per_year = counts.spouse + counts.joint
        first_weight = self._take_weights(self.next_spouse_weight, (end - start) * per_year)
        # Each offset j has a loop of its own. In one loop, the compiler would keep every x for the
        # next j. They do not fit into the registers, and saving them is slower than reading anew.
        for j in range(self.layout.offset_count):
            if not _present(columns.spouse[:, j]) and not _present(columns.joint[..., j]):
                continue
            with self.printer.loop(end, start=start) as year:
                first_of_year = first_weight + (year - start) * per_year
                terms = self._spouse_terms(columns, year, j, first_of_year)
                self._add_year(row, year, block, terms)

    def _spouse_terms(self, columns: Columns, year: Symbol, j: int, first_weight: Symbol) -> Symbol:
        """Return the sum of one year's terms that have y(k + j) in them."""

        def weight(column: int) -> Symbol:
            return self.printer.real("spouse_weights", first_weight + int(column))

        # Each of the spouse's curves is multiplied just once, by the sum of all that it weighs.
        factors = {s: weight(column) for (s,), column in _present(columns.spouse[:, j])}
        for (n, i, s), column in _present(columns.joint[..., j].transpose(0, 2, 1)):
            term = weight(column) * self._curve(self.member, year + i, n)
            factors[s] = term + factors[s] if s in factors else term
        value = self.printer.constant(0.0, "real")
        for s, factor in factors.items():
            value = value + factor * self._curve(self.spouse, year + j, s)
        return value


def _present(columns: Array) -> list[tuple[tuple[int, ...], int]]:
    """Return the index and the column of each weight that is kept."""
    return [(index, column) for index, column in np.ndenumerate(columns) if column != NOT_KEPT]


@cache
def _kernel(layout: Layout) -> Callable[..., None]:
    """Return the layout's kernel, printed and compiled, as a function that Python can call."""
    return _KERNEL_TYPE(address_of(FUNCTION_NAME, _Program(layout).source()))


def _aligned(*shape: int) -> Array:
    """Return an empty array by (..., draw of a block), which begins where a cache line does."""
    size = math.prod(shape) * LANES
    with_spare_row = np.empty(size + LANES, np.float32)
    start = -with_spare_row.ctypes.data % _CACHE_LINE_BYTES // with_spare_row.itemsize
    return with_spare_row[start : start + size].reshape(*shape, LANES)


def in_blocks(mx: Array) -> Array:
    """Return rates by (cell, draw) as the kernel reads them. Zeros fill up the last block."""
    cell_count, draw_count = mx.shape
    blocks = _aligned(math.ceil(draw_count / LANES), cell_count)
    blocks[-1] = 0
    for block, start in zip(blocks, range(0, draw_count, LANES), strict=True):
        draws = mx[:, start : start + LANES]
        block[:, : draws.shape[1]] = draws
    return blocks


def run(layout: Layout, arrays: Mapping[str, Array], row_count: int) -> Array:
    """Return the totals by (row, draw). `arrays` are the arguments that the kernel only reads."""
    pair_count, birthdays = arrays["member_cells"].shape
    block_count, member_cell_count, _ = arrays["member_mx"].shape
    spouse_cell_count = arrays["spouse_mx"].shape[1]
    totals = _aligned(block_count, row_count)
    totals[:] = 0
    all_arrays = {
        **arrays,
        "member_curves": _aligned(birthdays, layout.member.curves),
        "spouse_curves": _aligned(birthdays, layout.spouse.curves),
        "totals": totals,
    }
    numbers = [block_count, member_cell_count, spouse_cell_count, pair_count, row_count, birthdays]
    addresses = [all_arrays[name].ctypes.data for name in _ARRAYS]
    _kernel(layout)(*numbers, *addresses)
    return totals.transpose(1, 0, 2).reshape(row_count, -1)
