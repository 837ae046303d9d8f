"""A request for draws, the calls of kernels that it takes, and what comes back from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.projection import Draws, Projection
from mortdask.kernels.recipe import Output, Recipe, make_recipe
from mortdask.kernels.tables import Arguments, arguments_of, scratch_rows

# The parameter paths of this many draws stay in a processor's cache.
_DRAWS_PER_CPU_CALL = 12_800


@dataclass(frozen=True, eq=False)
class Simulated:
    """The draws of a launch, as float32 arrays whose last axis is the draw.

    Attributes:
        paths: The parameters by (year, parameter, draw), from the first forecast year to the last
            that was needed.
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


class Call(NamedTuple):
    """One call of a kernel. It makes one projection's draws, which are at `places` in a launch."""

    recipe: Recipe
    arguments: Arguments
    scratch_rows: int
    places: slice

    @property
    def n_draws(self) -> int:
        return int(self.arguments["count"])


@lru_cache(maxsize=16)
def _recipe_and_arguments(
    projection: Projection, measures: tuple[str, ...], output: Output
) -> tuple[Recipe, Arguments]:
    """Return what all chunks of a projection's draws share, so that it is made only once."""
    recipe = make_recipe(projection, measures, output)
    # Every kernel takes these two, and a launch of lines replaces them.
    placeholders = {"lines": np.zeros(1, np.int32), "line_weights": np.zeros(1, np.float32)}
    return recipe, arguments_of(projection, recipe) | placeholders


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
    def rows(self) -> dict[str, int]:
        """The number of rows of each array that the kernel fills, by the argument's name."""
        n_parameters = len(self.mixture[0].law.parameters)
        return {
            "paths": self.arguments["steps"] * n_parameters,
            "out": math.prod(self.shape),
            "lowest": 1,
        }

    def parts(self, size: int) -> "list[Launch]":
        """Return the same request as launches of at most `size` draws each."""
        launches = []
        for start in range(0, self.count, size):
            draws = Draws(self.draws.key, self.draws.indices[start : start + size])
            launches.append(replace(self, draws=draws))
        return launches

    def blocks(self, backend: str) -> "list[Launch]":
        """Return parts of the size that suits a back end. A GPU wants all draws at once."""
        if backend == "cpu":
            return self.parts(_DRAWS_PER_CPU_CALL * len(self.mixture))
        return [self]

    def calls(self) -> list[Call]:
        """Return one call for each projection of the mixture that any of the draws follows."""
        n_projections = len(self.mixture)
        return [
            self._call(slice(first_place, None, n_projections))
            for first_place in range(min(n_projections, self.count))
        ]

    def _call(self, places: slice) -> Call:
        indices = self.draws.indices[places]
        projection = self.mixture[indices.start % len(self.mixture)]
        recipe, of_projection = _recipe_and_arguments(projection, self.measures, self.output)
        key0, key1 = self.draws.key
        of_draws = {
            "count": len(indices),
            "first_draw": indices.start,
            "draw_step": indices.step,
            "key0": key0,
            "key1": key1,
        }
        arguments = of_projection | self.arguments | of_draws
        return Call(recipe, arguments, scratch_rows(projection), places)

    def simulated(self, filled: Mapping[str, Array]) -> Simulated:
        """Return the arrays that the kernel has filled, with the axes that they stand for."""
        paths = filled["paths"].reshape(self.arguments["steps"], -1, self.count)
        first_forecast_step = self.mixture[0].lead + 1
        return Simulated(
            paths=paths[first_forecast_step:],
            measures=filled["out"].reshape(*self.shape, self.count),
            lowest=filled["lowest"].reshape(-1),
        )
