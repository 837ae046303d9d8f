"""Launch kernels on a GPU through CuPy."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from mortdask.kernels.builder import ARGUMENTS
from mortdask.kernels.cuda import CudaBuilder
from mortdask.kernels.plan import Plan
from mortdask.kernels.program import build

_THREADS = 128
_USABLE_SHARE = 0.8


def device_problem() -> str | None:
    """Why this process cannot use a GPU, or None if it can."""
    try:
        cupy = import_module("cupy")
    except ImportError:
        return "CuPy is not installed (the extra `gpu` brings it)"
    return None if cupy.cuda.is_available() else "CuPy finds no CUDA device"


@cache
def _kernel(cupy: Any, plan: Plan) -> Any:
    return cupy.RawKernel(build(CudaBuilder(), plan), "simulate")


def launch(plan: Plan, arguments: dict[str, Any], scratch_rows: int) -> None:
    """Fill `paths`, `out` and `lowest` in place, in pieces that fit the device's free memory."""
    cupy = import_module("cupy")
    count = arguments["count"]
    rows = {name: arguments[name].reshape(-1, count) for name in ("paths", "out", "lowest")}
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    per_draw = 4 * (scratch_rows + sum(map(len, rows.values())))
    size, start = max(1, min(count, int(_USABLE_SHARE * free / per_draw))), 0
    while start < count:
        piece = {name: array[:, start : start + size] for name, array in rows.items()}
        first_draw = arguments["first_draw"] + start * arguments["draw_step"]
        try:
            _launch_piece(cupy, plan, arguments | {"first_draw": first_draw}, piece, scratch_rows)
        except cupy.cuda.memory.OutOfMemoryError:
            if size == 1:
                raise
        else:
            start += size
            continue
        # Only now has the traceback let go of the arrays that the failed attempt did get.
        pool.free_all_blocks()
        size = (size + 1) // 2


def _launch_piece(
    cupy: Any, plan: Plan, arguments: dict[str, Any], piece: dict[str, Any], scratch_rows: int
) -> None:
    count, simulating = piece["lowest"].shape[1], arguments["steps"] > 0
    written = [name for name in piece if simulating or name != "paths"]
    values = {name: cupy.empty(piece[name].shape, np.float32) for name in written}
    values["scratch"] = cupy.empty((scratch_rows, count), np.float32)
    for name, value in (arguments | piece | {"count": count}).items():
        if ARGUMENTS[name] == "index":
            values[name] = np.int64(value)
        elif name not in values:
            values[name] = cupy.asarray(np.ascontiguousarray(value))
    grid = (-(-count // _THREADS),)
    _kernel(cupy, plan)(grid, (_THREADS,), tuple(values[name] for name in ARGUMENTS))
    for name in written:
        piece[name][...] = cupy.asnumpy(values[name])
