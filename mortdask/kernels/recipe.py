"""Decide where each part of a law is computed, and pack a kernel's arguments.

What does not depend on the draw is computed beforehand, in float64, into tables. What does not
depend on age is computed once per year. Only the rest is left in the loop over ages.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.formulas import NORMALS_PER_CALL
from mortdask.kernels.law import Graph, Law
from mortdask.kernels.projection import Projection
from mortdask.lifetable.intervals import INFANT_RULES

# Life tables of whole years; mx in single cells; or sums over the survivors along lines of cells.
Output = Literal["tables", "cells", "lines"]


@dataclass(frozen=True)
class Recipe:
    """All that shapes a kernel's code. Sizes and values are arguments, so they share a kernel."""

    law: Law
    measures: tuple[str, ...]
    picks: tuple[str, ...]
    adjustments: tuple[str, ...]
    link_columns: tuple[int, ...]
    year_columns: tuple[int, ...]
    age_columns: tuple[int, ...]
    per_year: tuple[int, ...]
    output: Output

    @property
    def never_negative(self) -> bool:
        """Whether the law's form rules out a negative rate after the first year of life."""
        last = self.law.rate.nodes[self.law.rate.outputs[0]][0]
        return self.law.gives == "survival" or (self.law.gives == "mx" and last in ("exp", "exp2"))


def _tabulated(graph: Graph, drawn: set[int]) -> list[int]:
    """The nodes that are the same in all draws and feed one that is not."""
    feeding = {*graph.outputs}
    for index in drawn:
        if graph.nodes[index][0] != "input":
            feeding.update(graph.nodes[index][1:])
    return [index for index in sorted(feeding - drawn) if graph.nodes[index][0] != "constant"]


def drawn_parameters(law: Law) -> set[str]:
    """The others are held still by the forecast, so to the kernel they are terms."""
    moving = law.link.depending_on({*law.states})
    return {n for n, node in zip(law.parameters, law.link.outputs, strict=True) if node in moving}


def make_recipe(
    projection: Projection, measures: Sequence[str], output: Output = "tables"
) -> Recipe:
    law, picks = projection.law, projection.picks
    drawn = law.rate.depending_on({*drawn_parameters(law), *picks})
    by_age = {name for name, table in projection.terms.items() if table.shape[1] > 1}
    aged = law.rate.depending_on(by_age | {*picks})
    columns = _tabulated(law.rate, drawn)
    return Recipe(
        law,
        tuple(measures),
        tuple(picks),
        tuple(sorted(projection.adjustments)),
        tuple(_tabulated(law.link, law.link.depending_on({*law.states}))),
        tuple(index for index in columns if index not in aged),
        tuple(index for index in columns if index in aged),
        tuple(sorted(drawn - aged)),
        output,
    )


def _table(columns: Sequence[Any], shape: tuple[int, ...], dtype: Any = np.float32) -> Array:
    table = np.zeros((*shape, max(len(columns), 1)), dtype)
    for position, column in enumerate(columns):
        table[..., position] = column
    return table


def _values(graph: Graph, nodes: Sequence[int], terms: Mapping[str, Array]) -> list[Any]:
    return Graph(graph.nodes, tuple(nodes)).evaluate(terms)


def tables(recipe: Recipe, projection: Projection) -> dict[str, Any]:
    """The arguments that depend on the projection alone."""
    law, process = recipe.law, projection.process
    linked = law.link.evaluate({**projection.terms, **dict.fromkeys(law.states, 1.0)})
    terms = {**dict(zip(law.parameters, linked, strict=True)), **projection.terms}
    years, ages = len(projection.years), len(projection.ages)
    extra = int(law.gives == "survival")
    by_age = _values(law.rate, recipe.age_columns, terms)
    for name in recipe.adjustments:
        table = np.broadcast_to(projection.adjustments[name], (years, ages))
        by_age.append(np.pad(table, ((0, 0), (0, extra))))
    # One sparse matrix over (hidden states, shocks): the first step, later steps, the loading.
    matrix = np.block(
        [
            [np.zeros_like(process.transition), process.initial],
            [process.transition, process.noise],
            [process.loading, np.zeros((len(process.loading), len(process.streams)))],
        ]
    )
    rows, columns = np.nonzero(matrix)
    return {
        "n_streams": len(process.streams),
        "n_hidden": len(process.transition),
        "n_ages": ages,
        "first_age": int(projection.ages[0]),
        "clock": process.clock,
        "shock_scale": np.append(process.shock_scale, 0).astype(np.float32),
        "streams": np.append(process.streams, 0).astype(np.int32),
        "row_starts": np.searchsorted(rows, np.arange(len(matrix) + 1)).astype(np.int32),
        "columns": np.append(columns, 0).astype(np.int32),
        "weights": np.append(matrix[rows, columns], 0).astype(np.float32),
        "central": np.ascontiguousarray(process.central, np.float32),
        "picks": _table([*projection.picks.values()], (years, ages + extra), np.int32),
        "link_table": _table(_values(law.link, recipe.link_columns, terms), (years, 1)),
        "year_table": _table(_values(law.rate, recipe.year_columns, terms), (years, 1)),
        "age_table": _table(by_age, (years, ages + extra)),
        "infant_rule": INFANT_RULES[projection.sex].astype(np.float32),
    }


def scratch_rows(projection: Projection) -> int:
    """Working rows per draw; the two stages of the kernel use them in turn."""
    hidden, streams = len(projection.process.transition), len(projection.process.streams)
    return max(2 * hidden + (1 + NORMALS_PER_CALL) * streams, len(projection.ages))
