"""Run kernels on this processor. The calls release the GIL."""

import ctypes
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.builder import ARGUMENTS
from mortdask.kernels.compiler import address_of
from mortdask.kernels.launch import Call, Launch, Simulated
from mortdask.kernels.llvm import LANES, LlvmBuilder
from mortdask.kernels.program import build
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.reduction import reduced
from mortdask.stopwatch import numerics

_SIGNATURE = ctypes.CFUNCTYPE(
    None, *[ctypes.c_int64 if kind == "index" else ctypes.c_void_p for kind in ARGUMENTS.values()]
)


@cache
def _kernel(recipe: Recipe) -> Any:
    return _SIGNATURE(address_of("simulate", build(LlvmBuilder(), recipe)))


@numerics()
def _filled(call: Call, rows: dict[str, int]) -> dict[str, Array]:
    count = call.arguments["count"]
    width = max(count, LANES)
    arrays = {name: np.empty((size, width), np.float32) for name, size in rows.items()}
    scratch = np.empty((call.scratch_rows + 1) * LANES, np.float32)
    # Vector loads that straddle cache lines are slow.
    aligned = scratch[-scratch.ctypes.data % 64 // 4 :]
    values: dict[str, Any] = call.arguments | arrays | {"count": width, "scratch": aligned}
    _kernel(call.recipe)(
        *[values[n] if kind == "index" else values[n].ctypes.data for n, kind in ARGUMENTS.items()]
    )
    return {name: np.ascontiguousarray(array[:, :count]) for name, array in arrays.items()}


def _simulated(launch: Launch) -> Simulated:
    calls, rows = launch.calls(), launch.rows
    if len(calls) == 1:
        return launch.simulated(_filled(calls[0], rows))
    whole = {name: np.empty((size, launch.count), np.float32) for name, size in rows.items()}
    for call in calls:
        for name, part in _filled(call, rows).items():
            whole[name][:, call.places] = part
    return launch.simulated(whole)


def run(launches: Sequence[Launch]) -> Iterator[Simulated]:
    return map(_simulated, launches)


def summarise(launches: Sequence[Launch], levels: Sequence[float]) -> Iterator[tuple[Array, Array]]:
    for launch in launches:
        parts = launch.blocks("cpu")
        if len(parts) == 1:
            result = _simulated(launch)
            yield reduced(result.measures, levels), result.invalid
            continue
        values, start, invalid = np.empty((*launch.shape, launch.count), np.float32), 0, []
        for result in run(parts):
            values[..., start : start + len(result.lowest)] = result.measures
            invalid.append(start + result.invalid)
            start += len(result.lowest)
        yield reduced(values, levels), np.concatenate(invalid)
