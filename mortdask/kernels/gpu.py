"""The back end that runs kernels on a GPU, through CuPy.

As many families of launches run together as the device's memory holds. What does not fit is halved:
first the batch of families, and then the draws of a single one.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol, TypeVar

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.family import Family
from mortdask.kernels.gpu_batch import CuPy, DeviceArray, run_together
from mortdask.kernels.launch import BYTES_PER_VALUE, Simulated, Summary
from mortdask.kernels.reduction import quantile_ranks, reduced, with_quantiles

logger = logging.getLogger(__name__)

# The rest of the free memory is left for the tables, and for gaps between arrays.
_USABLE_SHARE = 0.8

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


def run(families: Sequence[Family]) -> Iterator[list[Simulated]]:
    """Yield the draws of each family's launches."""
    return _in_batches(families, _AllDraws())


def summarise(families: Sequence[Family], levels: Sequence[float]) -> Iterator[list[Summary]]:
    """Yield the mean, SD and quantiles at `levels` of the draws of each family's launches."""
    return _in_batches(families, _Statistics(levels))


class _Wanted(Protocol[Result]):
    """What is to be brought back of each family."""

    # How many further copies of a launch's output the device needs room for meanwhile.
    working_copies: int

    def from_device(self, cupy: CuPy, family: Family, filled: dict[str, DeviceArray]) -> Result:
        """Return the result from the arrays that a family has filled on the device."""

    def from_host(self, draws: list[Simulated]) -> Result:
        """Return the result from draws that did not fit on the device all at once."""


class _AllDraws:
    """Brings back every draw."""

    working_copies = 0

    def from_device(
        self, cupy: CuPy, family: Family, filled: dict[str, DeviceArray]
    ) -> list[Simulated]:
        return family.simulated({name: cupy.asnumpy(array) for name, array in filled.items()})

    def from_host(self, draws: list[Simulated]) -> list[Simulated]:
        return draws


@dataclass
class _Statistics:
    """Brings back only statistics, which the device computes."""

    levels: Sequence[float]
    # Sorting on the device needs about this many.
    working_copies: int = 5

    def from_device(
        self, cupy: CuPy, family: Family, filled: dict[str, DeviceArray]
    ) -> list[Summary]:
        n_launches = len(family.launches)
        draws = filled["out"].reshape(n_launches, -1, family.count)
        lowest = filled["lowest"].reshape(n_launches, family.count)
        summaries = []
        for place in range(n_launches):
            statistics = self._statistics(cupy, draws[place], family.count)
            is_valid = cupy.greater_equal(lowest[place], 0)
            invalid = cupy.asnumpy(cupy.flatnonzero(cupy.logical_not(is_valid)))
            summaries.append(Summary(statistics.reshape(*family.first.shape, -1), invalid))
        return summaries

    def _statistics(self, cupy: CuPy, draws: DeviceArray, count: int) -> Array:
        """Return the mean, SD and quantiles of each row of draws."""
        mean = cupy.asnumpy(cupy.mean(draws, axis=1, dtype=np.float64))
        sd = np.full_like(mean, np.nan)
        if count > 1:
            sd = cupy.asnumpy(cupy.std(draws, axis=1, dtype=np.float64, ddof=1))

        ranks, shares = quantile_ranks(count, self.levels)
        neighbours = cupy.take(cupy.sort(draws, axis=1), cupy.asarray(ranks), axis=1)
        return with_quantiles(np.column_stack([mean, sd]), cupy.asnumpy(neighbours), shares)

    def from_host(self, draws: list[Simulated]) -> list[Summary]:
        return [Summary(reduced(result.measures, self.levels), result.invalid) for result in draws]


def _in_batches(families: Sequence[Family], wanted: _Wanted[Result]) -> Iterator[Result]:
    """Yield what is wanted of each family, running as many together as fit on the device."""
    if not families:
        return
    results = _try_together(families, wanted)
    if results is not None:
        yield from results
    elif len(families) > 1:
        middle = len(families) // 2
        yield from _in_batches(families[:middle], wanted)
        yield from _in_batches(families[middle:], wanted)
    else:
        yield wanted.from_host(_in_halves(families[0]))


def _try_together(families: Sequence[Family], wanted: _Wanted[Result]) -> list[Result] | None:
    """Return what is wanted of each family, or None if they do not fit on the device together."""
    cupy = import_module("cupy")
    can_be_halved = len(families) > 1 or families[0].count > 1
    if can_be_halved and _bytes_needed(families, wanted.working_copies) > _bytes_usable(cupy):
        return None
    try:
        return _run_and_fetch(cupy, families, wanted)
    except cupy.cuda.memory.OutOfMemoryError as error:
        if not can_be_halved:
            raise
        # A log record that kept the error itself would keep the attempt's arrays too.
        logger.info("halving a batch, as the GPU ran out of memory: %s", str(error))
    # Only here has the traceback let go of the arrays that the failed attempt did get.
    cupy.get_default_memory_pool().free_all_blocks()
    return None


def _run_and_fetch(cupy: CuPy, families: Sequence[Family], wanted: _Wanted[Result]) -> list[Result]:
    filled_by_family = run_together(cupy, families)
    return [
        wanted.from_device(cupy, family, filled)
        for family, filled in zip(families, filled_by_family, strict=True)
    ]


def _in_halves(family: Family) -> list[Simulated]:
    """Return the draws of a family's launches, made in two halves and joined on the host."""
    first_half, second_half = run(family.parts(math.ceil(family.count / 2)))
    paths = np.concatenate([first_half[0].paths, second_half[0].paths], axis=-1)
    joined = []
    for first, second in zip(first_half, second_half, strict=True):
        measures = np.concatenate([first.measures, second.measures], axis=-1)
        joined.append(Simulated(paths, measures, np.concatenate([first.lowest, second.lowest])))
    return joined


def _bytes_needed(families: Sequence[Family], working_copies: int) -> int:
    """Return about how much of the device's memory the families need together."""
    n_floats = 0
    for family in families:
        n_rows = sum(family.rows.values()) + family.scratch_rows
        n_floats += n_rows * family.count
    # Results are fetched one launch at a time, so only the largest needs working copies.
    largest_output = max(family.first.values_per_draw * family.count for family in families)
    return BYTES_PER_VALUE * (n_floats + working_copies * largest_output)


def _bytes_usable(cupy: CuPy) -> float:
    """Return how much memory a batch may take. CuPy keeps what it has freed in a pool."""
    free_on_device, _total = cupy.cuda.runtime.memGetInfo()
    free_in_pool = cupy.get_default_memory_pool().free_bytes()
    return float(_USABLE_SHARE * (free_on_device + free_in_pool))
