"""What the GPU path costs the host. The device is a stand-in that computes nothing, at once."""

import sys
import time
import warnings
from statistics import median
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np

import mortdask
from benchmarks.common import HMD, report, scratch


def _ones(shape: Any, dtype: Any = np.float32) -> Any:
    return np.broadcast_to(np.ones((), dtype), shape)


_DEVICE = SimpleNamespace(
    cuda=SimpleNamespace(
        is_available=lambda: True,
        runtime=SimpleNamespace(getDeviceCount=lambda: 1, memGetInfo=lambda: (40e9, 40e9)),
        memory=SimpleNamespace(OutOfMemoryError=MemoryError),
    ),
    get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
    RawKernel=lambda code, name: lambda *arguments: None,
    empty=_ones,
    asarray=np.array,
    asnumpy=np.array,
    mean=lambda draws, **_: _ones(len(draws), float),
    std=lambda draws, **_: _ones(len(draws), float),
    sort=lambda draws, **_: draws,
    take=lambda draws, ranks, **_: _ones((len(draws), *ranks.shape)),
    greater_equal=lambda values, limit: values,
    logical_not=lambda values: values,
    flatnonzero=lambda values: np.empty(0, int),
)


def _cpu_seconds(model: str, draws: int, backend: str) -> float:
    """Of a whole run, with its reading, fit and writing."""
    job = {
        "data": {"source": HMD / "USA", "sexes": ["female"], "years": [1950, 2005]},
        "models": {model: {}},
        "scenarios": {"pace": {"pace": [0.25, 0.5, 0.75, 1.25, 1.5, 2]}},
        "forecast": {"until": 2050, "draws": draws},
        "output": {"keep": "summary"},
        "cluster": {"kind": "threads", "workers": 1},
    }
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        started = time.process_time()
        mortdask.run(job, folder / "store.zarr", backend=backend)
        return time.process_time() - started


def run() -> None:
    device = type("cupy", (), vars(_DEVICE))
    for model in ("lee-carter", "ch"):
        kernel = _cpu_seconds(model, 400_000, "cpu") - _cpu_seconds(model, 2, "cpu")
        with patch.dict(sys.modules, cupy=device):
            host = median(_cpu_seconds(model, 400_000, "gpu") for _ in range(3))
        report(
            f"{model}: host CPU over the CPU kernel's ({host:.2f} s, {kernel:.1f} s)",
            host / kernel,
            most=0.03,
        )
