"""Launches that one pass of a kernel can serve, and the calls of the kernel that this takes.

Most scenarios only multiply a fit's rates by a table of factors. Their launches then have the same
random numbers, paths and law, and form a *family*, for which that work is done once.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.launch import Launch, Simulated
from mortdask.kernels.projection import Draws, Projection
from mortdask.kernels.recipe import Output, Recipe, make_recipe
from mortdask.kernels.tables import Arguments, arguments_of, factor_arguments, scratch_rows

# Every kernel takes these arguments. A launch of the output that reads them replaces them.
_PLACEHOLDERS: Arguments = {
    "n_kept": 0,
    "n_stops": 0,
    "stops": np.zeros(1, np.int32),
    "lines": np.zeros(1, np.int32),
    "line_weights": np.zeros(1, np.float32),
}


class Call(NamedTuple):
    """One call of a kernel. It makes one projection's draws, which are at `places` in a launch."""

    recipe: Recipe
    arguments: Arguments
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
    return recipe, arguments_of(projection, recipe) | _PLACEHOLDERS


@dataclass(frozen=True, eq=False)
class Family:
    """Launches that differ in their projections' factors alone. There may be just one."""

    launches: list[Launch]

    @property
    def first(self) -> Launch:
        """The launch that stands for all, in whatever they have in common."""
        return self.launches[0]

    @property
    def count(self) -> int:
        """The number of draws."""
        return self.first.count

    @property
    def rows(self) -> dict[str, int]:
        """The number of rows of each array that the kernel fills, by the argument's name."""
        n_parameters = len(self.first.mixture[0].law.parameters)
        return {
            "paths": self.first.arguments["steps"] * n_parameters,
            "out": len(self.launches) * self.first.values_per_draw,
            "lowest": len(self.launches),
        }

    @property
    def scratch_rows(self) -> int:
        """The rows of working space that a draw needs. The kernel's stages use them in turn."""
        needs = [scratch_rows(projection) for projection in self.first.mixture]
        if self.first.output == "lines":
            starts, tail_starts, _ = self.first.arguments["lines"].T
            needs.append(int(np.max(tail_starts - starts)))
        return max(needs)

    def parts(self, size: int) -> "list[Family]":
        """Return the same requests as families of at most `size` draws each."""
        parts_by_launch = [launch.parts(size) for launch in self.launches]
        return [Family(list(launches)) for launches in zip(*parts_by_launch, strict=True)]

    def calls(self) -> list[Call]:
        """Return one call for each projection of the mixture that any of the draws follows."""
        n_projections = len(self.first.mixture)
        return [
            self._call(slice(first_place, None, n_projections))
            for first_place in range(min(n_projections, self.count))
        ]

    def _call(self, places: slice) -> Call:
        first = self.first
        indices = first.draws.indices[places]
        refit = indices.start % len(first.mixture)
        projections = [launch.mixture[refit] for launch in self.launches]
        recipe, shared = _recipe_and_arguments(projections[0], first.measures, first.output)
        key0, key1 = first.draws.key
        of_draws = {
            "count": len(indices),
            "first_draw": indices.start,
            "draw_step": indices.step,
            "key0": key0,
            "key1": key1,
        }
        arguments = shared | factor_arguments(projections) | first.arguments | of_draws
        return Call(recipe, arguments, places)

    def simulated(self, filled: Mapping[str, Array]) -> list[Simulated]:
        """Return each launch's part of the arrays that the kernel has filled."""
        first = self.first
        paths = filled["paths"].reshape(first.arguments["steps"], -1, self.count)
        forecast_paths = paths[first.mixture[0].lead + 1 :]
        measures = filled["out"].reshape(len(self.launches), *first.shape, self.count)
        lowest = filled["lowest"].reshape(len(self.launches), self.count)
        return [
            Simulated(forecast_paths, measures[place], lowest[place])
            for place in range(len(self.launches))
        ]


def families_of(launches: Sequence[Launch], most_members: Callable[[Launch], int]) -> list[Family]:
    """Return the launches in families, which are in the order of their first members.

    `most_members` says how many launches of some size may be in memory together.
    """
    families: list[Family] = []
    by_draws: defaultdict[Draws, list[Family]] = defaultdict(list)
    for launch in launches:
        candidates = by_draws[launch.draws]
        family = _latest_that_suits(candidates, launch)
        if family is None or len(family.launches) >= most_members(launch):
            family = Family([])
            families.append(family)
            candidates.append(family)
        family.launches.append(launch)
    return families


def _latest_that_suits(families: Sequence[Family], launch: Launch) -> Family | None:
    # A fit's scenarios usually follow each other, so this search is short.
    for family in reversed(families):
        if _can_share_a_pass(family.first, launch):
            return family
    return None


def _can_share_a_pass(left: Launch, right: Launch) -> bool:
    """Return whether two launches for the same draws differ in nothing but their factors."""
    if (left.output, left.measures, left.shape) != (right.output, right.measures, right.shape):
        return False
    if len(left.mixture) != len(right.mixture) or not _equal(left.arguments, right.arguments):
        return False
    return all(map(_equal_but_for_factor, left.mixture, right.mixture))


def _equal_but_for_factor(left: Projection, right: Projection) -> bool:
    if (left.sex, left.lead) != (right.sex, right.lead):
        return False
    for field in fields(left.process):
        if not _equal(getattr(left.process, field.name), getattr(right.process, field.name)):
            return False
    return (
        _equal(left.terms, right.terms)
        and _equal(left.picks, right.picks)
        and _equal(left.shared_adjustments, right.shared_adjustments)
        and _equal(left.years, right.years)
        and _equal(left.ages, right.ages)
        and left.law == right.law
    )


def _equal(left: Any, right: Any) -> bool:
    """Return whether two numbers, arrays or mappings of them are the same."""
    if left is right:
        return True
    if isinstance(left, Mapping):
        return left.keys() == right.keys() and all(_equal(left[key], right[key]) for key in left)
    return np.array_equal(left, right)
