"""Run kernels on a GPU through CuPy, with as many forecasts to a launch as its memory holds."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.cuda import CALL_COLUMNS, CudaBuilder
from mortdask.kernels.launch import Launch, Simulated
from mortdask.kernels.program import build
from mortdask.kernels.recipe import Recipe, scratch_rows
from mortdask.kernels.reduction import assembled, ranks_of, reduced

_THREADS = 128
_MOST_CALLS = 65_535
_USABLE_SHARE = 0.8
# Sorting on the device needs about this many further copies of what is sorted.
_SORTING_COPIES = 5
Result = TypeVar("Result")


def device_problem() -> str | None:
    """Why this process cannot use a GPU, or None if it can."""
    try:
        cupy = import_module("cupy")
    except ImportError:
        return "CuPy is not installed (the extra `gpu` brings it)"
    return None if cupy.cuda.is_available() else "CuPy finds no CUDA device"


def device_count() -> int:
    return int(import_module("cupy").cuda.runtime.getDeviceCount())


@cache
def _kernel(cupy: Any, recipe: Recipe) -> Any:
    return cupy.RawKernel(build(CudaBuilder(), recipe), "simulate")


class _Buffer:
    """Tables end to end, so that they cross to the device in one copy."""

    def __init__(self) -> None:
        self.parts: list[Array] = []
        self.size = 0

    def add(self, table: Array) -> int:
        self.parts.append(table.ravel())
        self.size += table.size
        return self.size - table.size


def _launch_together(cupy: Any, launches: Sequence[Launch]) -> list[dict[str, Any]]:
    """Each launch's arrays, on the device."""
    buffers, size, spans = {"integers": _Buffer(), "reals": _Buffer()}, 0, []
    calls = defaultdict[Recipe, list[list[int]]](list)
    for launch in launches:
        own = {}
        for name, rows in launch.rows.items():
            own[name], size = slice(size, size + rows * launch.count), size + rows * launch.count
        spans.append(own)
        for call in launch.calls():
            values = call.arguments | {
                name: at.start + call.places.start for name, at in own.items()
            }
            values |= {"scratch": size, "width": launch.count, "lane_step": call.places.step}
            size += call.scratch_rows * values["count"]
            calls[call.recipe].append(
                [
                    buffers[kind].add(values[name]) if kind in buffers else values[name]
                    for name, kind in CALL_COLUMNS.items()
                ]
            )
    filled = cupy.empty(size, np.float32)
    tables = [cupy.asarray(np.concatenate(buffer.parts)) for buffer in buffers.values()]
    for recipe, listed in calls.items():
        for start in range(0, len(listed), _MOST_CALLS):
            table = np.array(listed[start : start + _MOST_CALLS], np.int64)
            longest = int(table[:, [*CALL_COLUMNS].index("count")].max())
            grid = (-(-longest // _THREADS), len(table))
            _kernel(cupy, recipe)(grid, (_THREADS,), (cupy.asarray(table), *tables, filled))
    return [{name: filled[at] for name, at in own.items()} for own in spans]


def _bytes(launch: Launch) -> int:
    return 4 * launch.count * (sum(launch.rows.values()) + scratch_rows(launch.mixture[0]))


def _in_batches(
    launches: Sequence[Launch],
    copies: int,
    fetch: Callable[[Any, Launch, dict[str, Any]], Result],
    from_host: Callable[[Simulated], Result],
) -> Iterator[Result]:
    """What does not fit is halved: first the batch, then one launch's draws."""
    if not launches:
        return
    cupy = import_module("cupy")
    pool = cupy.get_default_memory_pool()
    free = _USABLE_SHARE * (cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes())
    working = 4 * copies * max(launch.count * launch.rows["out"] for launch in launches)
    least = len(launches) == launches[0].count == 1
    if least or sum(map(_bytes, launches)) + working <= free:
        try:
            found = list(map(partial(fetch, cupy), launches, _launch_together(cupy, launches)))
        except cupy.cuda.memory.OutOfMemoryError:
            if least:
                raise
        else:
            yield from found
            return
        # Only now has the traceback let go of the arrays that the failed attempt did get.
        pool.free_all_blocks()
    if middle := len(launches) // 2:
        for half in (launches[:middle], launches[middle:]):
            yield from _in_batches(half, copies, fetch, from_host)
        return
    parts = [
        (r.paths, r.measures, r.lowest) for r in run(launches[0].parts(-(-launches[0].count // 2)))
    ]
    yield from_host(Simulated(*(np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True))))


def _draws(cupy: Any, launch: Launch, rows: dict[str, Any]) -> Simulated:
    return launch.simulated({name: cupy.asnumpy(array) for name, array in rows.items()})


def run(launches: Sequence[Launch]) -> Iterator[Simulated]:
    return _in_batches(launches, 0, _draws, lambda result: result)


def summarise(launches: Sequence[Launch], levels: Sequence[float]) -> Iterator[tuple[Array, Array]]:
    """Only statistics cross to the host."""

    def on_device(cupy: Any, launch: Launch, rows: dict[str, Any]) -> tuple[Array, Array]:
        draws, (ranks, share) = (
            rows["out"].reshape(-1, launch.count),
            ranks_of(launch.count, levels),
        )
        mean = cupy.asnumpy(cupy.mean(draws, axis=1, dtype=np.float64))
        sd = np.full_like(mean, np.nan)
        if launch.count > 1:
            sd = cupy.asnumpy(cupy.std(draws, axis=1, dtype=np.float64, ddof=1))
        chosen = cupy.take(cupy.sort(draws, axis=1), cupy.asarray(ranks), axis=1)
        table = assembled(np.column_stack([mean, sd]), cupy.asnumpy(chosen), share)
        invalid = cupy.flatnonzero(cupy.logical_not(cupy.greater_equal(rows["lowest"], 0)))
        return table.reshape(*launch.shape, -1), cupy.asnumpy(invalid)

    def on_host(result: Simulated) -> tuple[Array, Array]:
        return reduced(result.measures, levels), result.invalid

    return _in_batches(launches, _SORTING_COPIES, on_device, on_host)
