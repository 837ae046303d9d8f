"""A request for draws, and what comes back from a kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.projection import Draws, Projection
from mortdask.kernels.recipe import Output
from mortdask.kernels.streaming import draws_kept
from mortdask.kernels.tables import Arguments

BYTES_PER_VALUE = 4
# The most memory that draws should take at once, by back end.
HELD_BYTES = {"cpu": 128_000_000, "gpu": 1_000_000_000}
# The parameter paths of this many draws stay in a processor's cache.
_DRAWS_PER_CPU_CALL = 12_800


def draws_held_for_summary(count: int, n_projections: int, backend: str) -> int:
    """Return how many of a cell's draws a back end holds at once, while it summarises them."""
    if backend != "cpu":
        return count
    return min(count, _DRAWS_PER_CPU_CALL * n_projections + draws_kept(count))


@dataclass(frozen=True, eq=False)
class Simulated:
    """The draws of a launch, as float32 arrays whose last axis is the draw.

    Attributes:
        paths: The parameters by (year, parameter, draw), from the first forecast year to the last
            that was needed. The scenarios of one fit may share this array.
        measures: What was asked for, with the launch's `shape` before the axis of draws.
        lowest: Negative or NaN for each draw that has an invalid life table.
    """

    paths: Array
    measures: Array
    lowest: Array

    @property
    def invalid(self) -> Array:
        """The positions of the invalid draws."""
        is_valid = self.lowest >= 0  # NaN fails this test too.
        return np.flatnonzero(~is_valid)


class Summary(NamedTuple):
    """A launch's mean, SD and quantiles along a last axis, and the positions of invalid draws."""

    statistics: Array
    invalid: Array


@dataclass(frozen=True, eq=False)
class Launch:
    """A request for some draws of one forecast. The functions of `fused` make these.

    Attributes:
        mixture: One projection, or a bootstrap's refits. Draw i follows projection i modulo their
            number.
        draws: Which draws to make.
        output: Whether to give life tables, single rates or sums along lines.
        measures: For life tables, the columns to keep.
        shape: The shape of one draw's output.
        arguments: The kernel's arguments that say which years and ages the output is of.
    """

    mixture: Sequence[Projection]
    draws: Draws
    output: Output
    measures: tuple[str, ...]
    shape: tuple[int, ...]
    arguments: Arguments

    @property
    def count(self) -> int:
        """The number of draws."""
        return len(self.draws.indices)

    @property
    def values_per_draw(self) -> int:
        """The size of one draw's output."""
        return math.prod(self.shape)

    @property
    def draws_per_cpu_call(self) -> int:
        """How many draws a processor should make at a time. A GPU wants all at once."""
        return _DRAWS_PER_CPU_CALL * len(self.mixture)

    def parts(self, size: int) -> "list[Launch]":
        """Return the same request as launches of at most `size` draws each."""
        launches = []
        for start in range(0, self.count, size):
            draws = Draws(self.draws.key, self.draws.indices[start : start + size])
            launches.append(replace(self, draws=draws))
        return launches

    def blocks(self, backend: str) -> "list[Launch]":
        """Return parts of the size that suits a back end."""
        if backend == "cpu":
            return self.parts(self.draws_per_cpu_call)
        return [self]
