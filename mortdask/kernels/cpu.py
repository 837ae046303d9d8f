"""The back end that runs kernels on this processor.

A kernel is called through ctypes, like a function of C, with the addresses of NumPy arrays. The
call releases Python's global lock, so several threads can run kernels at once.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.builder import ARGUMENTS, KERNEL_NAME
from mortdask.kernels.compiler import address_of
from mortdask.kernels.family import Call, Family
from mortdask.kernels.launch import Simulated, Summary
from mortdask.kernels.llvm import LANES, LlvmBuilder
from mortdask.kernels.program import build
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.reduction import reduced
from mortdask.stopwatch import numerics

_C_TYPES = [ctypes.c_int64 if kind == "index" else ctypes.c_void_p for kind in ARGUMENTS.values()]
_KERNEL_TYPE = ctypes.CFUNCTYPE(None, *_C_TYPES)
# A processor reads memory in lines of this many bytes, and a vector that straddles two is slow.
_CACHE_LINE_BYTES = 64


def run(families: Sequence[Family]) -> Iterator[list[Simulated]]:
    """Return the draws of each family's launches. A family runs only when its result is taken."""
    return map(_simulate, families)


def summarise(families: Sequence[Family], levels: Sequence[float]) -> Iterator[list[Summary]]:
    """Yield the mean, SD and quantiles at `levels` of the draws of each family's launches."""
    for family in families:
        yield _summaries(family, levels)


def _summaries(family: Family, levels: Sequence[float]) -> list[Summary]:
    block_size = family.first.draws_per_cpu_call
    if family.count <= block_size:
        results = _simulate(family)
        return [Summary(reduced(result.measures, levels), result.invalid) for result in results]

    # Only the measures of all draws are gathered. Each block's paths are dropped.
    n_launches = len(family.launches)
    measures = np.empty((n_launches, *family.first.shape, family.count), np.float32)
    is_invalid = np.zeros((n_launches, family.count), bool)
    start = 0
    for block in family.parts(block_size):
        for place, result in enumerate(_simulate(block)):
            measures[place, ..., start : start + block.count] = result.measures
            is_invalid[place, start + result.invalid] = True
        start += block.count
    return [
        Summary(reduced(measures[place], levels), np.flatnonzero(is_invalid[place]))
        for place in range(n_launches)
    ]


def _simulate(family: Family) -> list[Simulated]:
    """Make a family's calls, and put the draws of each in their places."""
    calls = family.calls()
    rows = family.rows
    scratch = _scratch(family.scratch_rows)
    if len(calls) == 1:
        return family.simulated(_call_kernel(calls[0], rows, scratch))
    all_draws = _empty_arrays(rows, family.count)
    for call in calls:
        for name, values in _call_kernel(call, rows, scratch).items():
            all_draws[name][:, call.places] = values
    return family.simulated(all_draws)


@numerics()
def _call_kernel(call: Call, rows: dict[str, int], scratch: Array) -> dict[str, Array]:
    """Return the arrays that one call fills, each by (row, draw)."""
    n_draws = call.n_draws
    # The kernel makes at least one whole block of draws. Those not asked for are dropped.
    width = max(n_draws, LANES)
    arrays = _empty_arrays(rows, width)
    arguments = call.arguments | arrays
    arguments["count"] = width
    arguments["scratch"] = scratch

    numbers_and_addresses = [
        arguments[name] if kind == "index" else arguments[name].ctypes.data
        for name, kind in ARGUMENTS.items()
    ]
    _kernel(call.recipe)(*numbers_and_addresses)
    return {name: np.ascontiguousarray(array[:, :n_draws]) for name, array in arrays.items()}


def _empty_arrays(rows: dict[str, int], n_draws: int) -> dict[str, Array]:
    return {name: np.empty((n_rows, n_draws), np.float32) for name, n_rows in rows.items()}


def _scratch(n_rows: int) -> Array:
    """Return working space for one block of draws, which begins where a cache line does."""
    with_spare_row = np.empty((n_rows + 1) * LANES, np.float32)
    bytes_to_next_line = -with_spare_row.ctypes.data % _CACHE_LINE_BYTES
    return with_spare_row[bytes_to_next_line // with_spare_row.itemsize :]


@cache
def _kernel(recipe: Recipe) -> Callable[..., None]:
    """Return the recipe's kernel, printed and compiled, as a function that Python can call."""
    source = build(LlvmBuilder(), recipe)
    return _KERNEL_TYPE(address_of(KERNEL_NAME, source))
