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
from mortdask.kernels.launch import Call, Launch, Simulated, Summary
from mortdask.kernels.llvm import LANES, LlvmBuilder
from mortdask.kernels.program import build
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.reduction import reduced
from mortdask.stopwatch import numerics

_C_TYPES = [ctypes.c_int64 if kind == "index" else ctypes.c_void_p for kind in ARGUMENTS.values()]
_KERNEL_TYPE = ctypes.CFUNCTYPE(None, *_C_TYPES)
# A processor reads memory in lines of this many bytes, and a vector that straddles two is slow.
_CACHE_LINE_BYTES = 64


def run(launches: Sequence[Launch]) -> Iterator[Simulated]:
    """Return the draws of each launch. A launch runs only when its result is taken."""
    return map(_simulate, launches)


def summarise(launches: Sequence[Launch], levels: Sequence[float]) -> Iterator[Summary]:
    """Yield the mean, SD and quantiles at `levels` of each launch's draws."""
    for launch in launches:
        yield _summary(launch, levels)


def _summary(launch: Launch, levels: Sequence[float]) -> Summary:
    blocks = launch.blocks("cpu")
    if len(blocks) == 1:
        result = _simulate(launch)
        return Summary(reduced(result.measures, levels), result.invalid)

    # Only the measures of all draws are gathered. Each block's paths are dropped.
    measures = np.empty((*launch.shape, launch.count), np.float32)
    invalid = []
    start = 0
    for block in blocks:
        result = _simulate(block)
        measures[..., start : start + block.count] = result.measures
        invalid.append(start + result.invalid)
        start += block.count
    return Summary(reduced(measures, levels), np.concatenate(invalid))


def _simulate(launch: Launch) -> Simulated:
    """Make a launch's calls, and put the draws of each in their places."""
    calls = launch.calls()
    rows = launch.rows
    if len(calls) == 1:
        return launch.simulated(_call_kernel(calls[0], rows))
    all_draws = _empty_arrays(rows, launch.count)
    for call in calls:
        for name, values in _call_kernel(call, rows).items():
            all_draws[name][:, call.places] = values
    return launch.simulated(all_draws)


@numerics()
def _call_kernel(call: Call, rows: dict[str, int]) -> dict[str, Array]:
    """Return the arrays that one call fills, each by (row, draw)."""
    n_draws = call.n_draws
    # The kernel makes at least one whole block of draws. Those not asked for are dropped.
    width = max(n_draws, LANES)
    arrays = _empty_arrays(rows, width)
    arguments = call.arguments | arrays
    arguments["count"] = width
    arguments["scratch"] = _scratch(call.scratch_rows)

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
