"""The back end that runs kernels on a GPU, through CuPy.

As many launches run together as the device's memory holds. What does not fit is halved: first the
batch of launches, and then the draws of a single launch.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol, TypeVar

import numpy as np

from mortdask.kernels.gpu_batch import CuPy, DeviceArray, run_together
from mortdask.kernels.launch import Launch, Simulated, Summary
from mortdask.kernels.reduction import quantile_ranks, reduced, with_quantiles
from mortdask.kernels.tables import scratch_rows

logger = logging.getLogger(__name__)

# The rest of the free memory is left for the tables, and for gaps between arrays.
_USABLE_SHARE = 0.8
_BYTES_PER_FLOAT = 4

Result = TypeVar("Result", covariant=True)


def device_problem() -> str | None:
    """Return why this process cannot use a GPU, or None if it can."""
    try:
        cupy = import_module("cupy")
    except ImportError as error:
        logger.debug("CuPy cannot be imported: %s", error)
        return "CuPy is not installed (the extra `gpu` brings it)"
    if not cupy.cuda.is_available():
        return "CuPy finds no CUDA device"
    return None


def device_count() -> int:
    """Return the number of GPUs that this process sees."""
    return int(import_module("cupy").cuda.runtime.getDeviceCount())


def run(launches: Sequence[Launch]) -> Iterator[Simulated]:
    """Yield the draws of each launch."""
    return _in_batches(launches, _AllDraws())


def summarise(launches: Sequence[Launch], levels: Sequence[float]) -> Iterator[Summary]:
    """Yield the mean, SD and quantiles at `levels` of each launch's draws."""
    return _in_batches(launches, _Statistics(levels))


class _Wanted(Protocol[Result]):
    """What is to be brought back of each launch."""

    # How many further copies of a launch's output the device needs room for meanwhile.
    working_copies: int

    def from_device(self, cupy: CuPy, launch: Launch, filled: dict[str, DeviceArray]) -> Result:
        """Return the result from the arrays that a launch has filled on the device."""

    def from_host(self, draws: Simulated) -> Result:
        """Return the result from draws that did not fit on the device all at once."""


class _AllDraws:
    """Brings back every draw."""

    working_copies = 0

    def from_device(self, cupy: CuPy, launch: Launch, filled: dict[str, DeviceArray]) -> Simulated:
        return launch.simulated({name: cupy.asnumpy(array) for name, array in filled.items()})

    def from_host(self, draws: Simulated) -> Simulated:
        return draws


@dataclass
class _Statistics:
    """Brings back only statistics, which the device computes."""

    levels: Sequence[float]
    # Sorting on the device needs about this many.
    working_copies: int = 5

    def from_device(self, cupy: CuPy, launch: Launch, filled: dict[str, DeviceArray]) -> Summary:
        draws = filled["out"].reshape(-1, launch.count)
        mean = cupy.asnumpy(cupy.mean(draws, axis=1, dtype=np.float64))
        sd = np.full_like(mean, np.nan)
        if launch.count > 1:
            sd = cupy.asnumpy(cupy.std(draws, axis=1, dtype=np.float64, ddof=1))

        ranks, shares = quantile_ranks(launch.count, self.levels)
        neighbours = cupy.take(cupy.sort(draws, axis=1), cupy.asarray(ranks), axis=1)
        statistics = with_quantiles(np.column_stack([mean, sd]), cupy.asnumpy(neighbours), shares)

        is_valid = cupy.greater_equal(filled["lowest"], 0)
        invalid = cupy.flatnonzero(cupy.logical_not(is_valid))
        return Summary(statistics.reshape(*launch.shape, -1), cupy.asnumpy(invalid))

    def from_host(self, draws: Simulated) -> Summary:
        return Summary(reduced(draws.measures, self.levels), draws.invalid)


def _in_batches(launches: Sequence[Launch], wanted: _Wanted[Result]) -> Iterator[Result]:
    """Yield what is wanted of each launch, running as many together as fit on the device."""
    if not launches:
        return
    results = _try_together(launches, wanted)
    if results is not None:
        yield from results
    elif len(launches) > 1:
        middle = len(launches) // 2
        yield from _in_batches(launches[:middle], wanted)
        yield from _in_batches(launches[middle:], wanted)
    else:
        yield wanted.from_host(_in_halves(launches[0]))


def _try_together(launches: Sequence[Launch], wanted: _Wanted[Result]) -> list[Result] | None:
    """Return what is wanted of each launch, or None if they do not fit on the device together."""
    cupy = import_module("cupy")
    can_be_halved = len(launches) > 1 or launches[0].count > 1
    if can_be_halved and _bytes_needed(launches, wanted.working_copies) > _bytes_usable(cupy):
        return None
    try:
        return _run_and_fetch(cupy, launches, wanted)
    except cupy.cuda.memory.OutOfMemoryError as error:
        if not can_be_halved:
            raise
        # A log record that kept the error itself would keep the attempt's arrays too.
        logger.info("halving a batch, as the GPU ran out of memory: %s", str(error))
    # Only here has the traceback let go of the arrays that the failed attempt did get.
    cupy.get_default_memory_pool().free_all_blocks()
    return None


def _run_and_fetch(cupy: CuPy, launches: Sequence[Launch], wanted: _Wanted[Result]) -> list[Result]:
    filled_by_launch = run_together(cupy, launches)
    return [
        wanted.from_device(cupy, launch, filled)
        for launch, filled in zip(launches, filled_by_launch, strict=True)
    ]


def _in_halves(launch: Launch) -> Simulated:
    """Return a launch's draws, made in two halves and joined on the host."""
    halves = list(run(launch.parts(math.ceil(launch.count / 2))))
    return Simulated(
        paths=np.concatenate([half.paths for half in halves], axis=-1),
        measures=np.concatenate([half.measures for half in halves], axis=-1),
        lowest=np.concatenate([half.lowest for half in halves], axis=-1),
    )


def _bytes_needed(launches: Sequence[Launch], working_copies: int) -> int:
    """Return about how much of the device's memory the launches need together."""
    n_floats = 0
    for launch in launches:
        n_rows = sum(launch.rows.values()) + scratch_rows(launch.mixture[0])
        n_floats += n_rows * launch.count
    # Results are fetched one launch at a time, so only the largest needs working copies.
    largest_output = max(launch.rows["out"] * launch.count for launch in launches)
    return _BYTES_PER_FLOAT * (n_floats + working_copies * largest_output)


def _bytes_usable(cupy: CuPy) -> float:
    """Return how much memory a batch may take. CuPy keeps what it has freed in a pool."""
    free_on_device, _total = cupy.cuda.runtime.memGetInfo()
    free_in_pool = cupy.get_default_memory_pool().free_bytes()
    return float(_USABLE_SHARE * (free_on_device + free_in_pool))
