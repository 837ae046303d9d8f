"""One request for draws, as the arguments that a back end passes to kernels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.projection import Draws, Projection
from mortdask.kernels.recipe import Output, Recipe, make_recipe, scratch_rows, tables

_DRAWS_AT_ONCE = 12_800


@dataclass(frozen=True, eq=False)
class Simulated:
    """Float32 arrays whose last axis is the draw.

    `paths` are by (year, parameter), from the first forecast year to the last that was needed.
    `lowest` is negative or NaN for a draw with an invalid life table.
    """

    paths: Array
    measures: Array
    lowest: Array

    @property
    def invalid(self) -> Array:
        """The positions of the invalid draws."""
        return np.flatnonzero(~(self.lowest >= 0))


class Call(NamedTuple):
    """One projection's part of a launch: the draws at `places`."""

    recipe: Recipe
    arguments: dict[str, Any]
    scratch_rows: int
    places: slice


@lru_cache(maxsize=16)
def _prepared(
    projection: Projection, measures: tuple[str, ...], output: Output
) -> tuple[Recipe, dict[str, Any]]:
    recipe = make_recipe(projection, measures, output)
    unused = {"lines": np.zeros(1, np.int32), "line_weights": np.zeros(1, np.float32)}
    return recipe, tables(recipe, projection) | unused


@dataclass(frozen=True, eq=False)
class Launch:
    """Draw i follows projection i modulo their number, as a bootstrap's refits need.

    `shape` is that of one draw's output. `arguments` say which cells that is of.
    """

    mixture: Sequence[Projection]
    draws: Draws
    output: Output
    measures: tuple[str, ...]
    shape: tuple[int, ...]
    arguments: dict[str, Any]

    @property
    def count(self) -> int:
        return len(self.draws.indices)

    @property
    def rows(self) -> dict[str, int]:
        """The length, for one draw, of each array that the kernel fills."""
        paths = self.arguments["steps"] * len(self.mixture[0].law.parameters)
        return {"paths": paths, "out": int(np.prod(self.shape)), "lowest": 1}

    def parts(self, size: int) -> "list[Launch]":
        key, indices = self.draws.key, self.draws.indices
        return [
            replace(self, draws=Draws(key, indices[start : start + size]))
            for start in range(0, self.count, size)
        ]

    def blocks(self, backend: str) -> "list[Launch]":
        """Parts whose paths stay in a processor's cache. A GPU wants all draws at once."""
        return self.parts(_DRAWS_AT_ONCE * len(self.mixture)) if backend == "cpu" else [self]

    def calls(self) -> list[Call]:
        found, step = [], len(self.mixture)
        for place, index in enumerate(self.draws.indices[:step]):
            projection, own = self.mixture[index % step], self.draws.indices[place::step]
            recipe, arguments = _prepared(projection, self.measures, self.output)
            address = {"count": len(own), "first_draw": own.start, "draw_step": own.step}
            address |= {"key0": self.draws.key[0], "key1": self.draws.key[1]}
            arguments = arguments | self.arguments | address
            found.append(
                Call(recipe, arguments, scratch_rows(projection), slice(place, None, step))
            )
        return found

    def simulated(self, rows: dict[str, Array]) -> Simulated:
        paths = rows["paths"].reshape(self.arguments["steps"], -1, self.count)
        out = rows["out"].reshape(*self.shape, self.count)
        return Simulated(paths[self.mixture[0].lead + 1 :], out, rows["lowest"].reshape(-1))
