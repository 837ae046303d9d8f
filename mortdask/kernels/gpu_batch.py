"""Run a batch of launches on a GPU together.

A GPU, the *device*, has a memory of its own, and each copy to it from the *host* has a fixed cost.
So the tables of all calls cross in two buffers, and all results share one array on the device.
`mortdask.kernels.cuda` says how each thread finds its part of them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.builder import KERNEL_NAME
from mortdask.kernels.cuda import CALL_COLUMNS, CudaBuilder
from mortdask.kernels.family import Call, Family
from mortdask.kernels.program import build
from mortdask.kernels.recipe import Recipe

# CuPy is optional, so neither the module nor its arrays have a type that could be imported.
CuPy: TypeAlias = Any
DeviceArray: TypeAlias = Any

_THREADS_PER_BLOCK = 128
# CUDA allows a grid no more rows than this, and each call takes one.
_MOST_CALLS = 65_535
_COUNT_COLUMN = list(CALL_COLUMNS).index("count")


class _Buffer:
    """Tables end to end, so that they cross to the device in one copy."""

    def __init__(self) -> None:
        self.tables: list[Array] = []
        self.size = 0

    def add(self, table: Array) -> int:
        """Append a table, and return the position at which it begins."""
        start = self.size
        self.tables.append(table.ravel())
        self.size += table.size
        return start


class _Layout:
    """Where the arrays of a batch lie in the device's memory.

    Attributes:
        buffers: The tables that kernels read, by their kind.
        n_floats: The length of the one array that holds all that kernels write.
        calls: For each kernel, the rows of its table of calls.
    """

    def __init__(self) -> None:
        self.buffers = {"integers": _Buffer(), "reals": _Buffer()}
        self.n_floats = 0
        self.calls: defaultdict[Recipe, list[list[int]]] = defaultdict(list)

    def add(self, family: Family) -> dict[str, slice]:
        """Make room for a family, and return where each array that it fills will be."""
        spans = {name: self._reserve(rows * family.count) for name, rows in family.rows.items()}
        scratch_rows = family.scratch_rows
        for call in family.calls():
            scratch = self._reserve(scratch_rows * call.n_draws)
            self.calls[call.recipe].append(self._row_of(call, spans, scratch, family.count))
        return spans

    def _reserve(self, n_floats: int) -> slice:
        start = self.n_floats
        self.n_floats += n_floats
        return slice(start, self.n_floats)

    def _row_of(self, call: Call, spans: dict[str, slice], scratch: slice, width: int) -> list[int]:
        """Return a call's row of the table of calls, and add its tables to the buffers."""
        arguments = dict(call.arguments)
        for name, span in spans.items():
            arguments[name] = span.start + call.places.start
        arguments["scratch"] = scratch.start
        arguments["width"] = width
        arguments["lane_step"] = call.places.step

        row = []
        for name, kind in CALL_COLUMNS.items():
            if kind in self.buffers:
                row.append(self.buffers[kind].add(arguments[name]))
            else:
                row.append(arguments[name])
        return row


def run_together(cupy: CuPy, families: Sequence[Family]) -> list[dict[str, DeviceArray]]:
    """Run the families, and return the flat arrays that each has filled, still on the device."""
    layout = _Layout()
    spans_by_family = [layout.add(family) for family in families]
    filled = cupy.empty(layout.n_floats, np.float32)
    integers = cupy.asarray(np.concatenate(layout.buffers["integers"].tables))
    reals = cupy.asarray(np.concatenate(layout.buffers["reals"].tables))

    for recipe, rows in layout.calls.items():
        kernel = _kernel(cupy, recipe)
        for start in range(0, len(rows), _MOST_CALLS):
            calls = np.array(rows[start : start + _MOST_CALLS], np.int64)
            most_draws = int(calls[:, _COUNT_COLUMN].max())
            grid = (math.ceil(most_draws / _THREADS_PER_BLOCK), len(calls))
            kernel(grid, (_THREADS_PER_BLOCK,), (cupy.asarray(calls), integers, reals, filled))
    return [_cut_out(filled, spans) for spans in spans_by_family]


def _cut_out(filled: DeviceArray, spans: dict[str, slice]) -> dict[str, DeviceArray]:
    return {name: filled[span] for name, span in spans.items()}


@cache
def _kernel(cupy: CuPy, recipe: Recipe) -> Callable[..., None]:
    """Return the recipe's kernel, which CuPy compiles when it is first called."""
    kernel: Callable[..., None] = cupy.RawKernel(build(CudaBuilder(), recipe), KERNEL_NAME)
    return kernel
