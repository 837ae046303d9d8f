"""The back end that runs kernels on this processor.

A kernel is called through ctypes, like a function of C, with the addresses of NumPy arrays. The
call releases Python's global lock, so several threads can run kernels at once.
"""

import ctypes
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels import streaming
from mortdask.kernels.builder import ARGUMENTS, KERNEL_NAME
from mortdask.kernels.compiler import address_of
from mortdask.kernels.family import Call, Family
from mortdask.kernels.launch import Simulated, Summary
from mortdask.kernels.llvm import LANES, LlvmBuilder
from mortdask.kernels.program import build
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.reduction import reduced
from mortdask.stopwatch import numerics

logger = logging.getLogger(__name__)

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
    if family.count <= family.first.draws_per_cpu_call:
        results = _simulate(family)
        return [Summary(reduced(result.measures, levels), result.invalid) for result in results]
    margin = streaming.MARGIN
    while (summaries := _summaries_by_block(family, levels, margin)) is None:
        logger.info("making the draws again, as a quantile lay outside those that were kept")
        margin *= 4
    return summaries


def _summaries_by_block(
    family: Family, levels: Sequence[float], margin: float
) -> list[Summary] | None:
    """Return the summaries of draws that are not all held at once, or None after a miss."""
    first = family.first
    n_launches = len(family.launches)
    n_rows = first.values_per_draw
    running = [
        streaming.RunningStatistics(n_rows, family.count, levels, margin) for _ in range(n_launches)
    ]
    invalid: list[list[Array]] = [[] for _ in range(n_launches)]
    start = 0
    for block in family.parts(first.draws_per_cpu_call):
        for place, result in enumerate(_simulate(block)):
            running[place].add(result.measures.reshape(n_rows, block.count))
            invalid[place].append(start + result.invalid)
        del result  # Else this block's draws would stay in memory beside the next one's.
        start += block.count

    summaries = []
    for place in range(n_launches):
        statistics = running[place].result()
        if statistics is None:
            return None
        table = statistics.reshape(*first.shape, -1)
        summaries.append(Summary(table, np.concatenate(invalid[place])))
    return summaries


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
