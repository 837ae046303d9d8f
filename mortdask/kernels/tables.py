"""Make those of a kernel's arguments that depend on the projection alone.

`mortdask.kernels.builder.ARGUMENTS` lists them all. No table is left empty: each has at least one
element, which may be unused, so that it has an address to pass.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from mortdask.conventions import Array
from mortdask.dynamics.process import Process
from mortdask.kernels.formulas import NORMALS_PER_CALL
from mortdask.kernels.law import Graph
from mortdask.kernels.projection import Projection
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.symbols import Value
from mortdask.lifetable.intervals import INFANT_RULES

# Some of a kernel's arguments by name. Each is a whole number or an array, as `ARGUMENTS` says.
Arguments: TypeAlias = dict[str, Any]


def arguments_of(projection: Projection, recipe: Recipe) -> Arguments:
    """Return the sizes and tables that the recipe's kernel needs to simulate this projection."""
    ages = {
        "n_ages": len(projection.ages),
        "first_age": int(projection.ages[0]),
        "infant_rule": INFANT_RULES[projection.sex].astype(np.float32),
    }
    return ages | _process_arguments(projection.process) | _law_tables(projection, recipe)


def factor_arguments(projections: Sequence[Projection]) -> Arguments:
    """Return the arguments that tell apart projections which differ in their factors alone."""
    first = projections[0]
    factors = np.empty((len(first.years), len(projections), len(first.ages)), np.float32)
    for scenario, projection in enumerate(projections):
        factors[:, scenario] = projection.adjustments.get("factor", 1.0)
    unscaled = ["factor" not in projection.adjustments for projection in projections]
    return {
        "n_scenarios": len(projections),
        "factors": factors,
        # A factor that is NaN shows in the results of its own year, so `fmin` passes over it.
        "least_factors": np.fmin.reduce(factors[1:], axis=(0, 2), initial=1.0),
        "unscaled": np.array(unscaled, np.float32),
    }


def scratch_rows(projection: Projection) -> int:
    """Return how many rows of working space a draw needs for its paths or its life tables."""
    n_hidden = len(projection.process.transition)
    n_streams = len(projection.process.streams)
    for_paths = 2 * n_hidden + (1 + NORMALS_PER_CALL) * n_streams
    for_life_table = len(projection.ages)
    return max(for_paths, for_life_table)


def _process_arguments(process: Process) -> Arguments:
    """Return a process as the sparse matrix that `mortdask.kernels.program.paths` describes.

    Only entries that are not zero are kept. Those of row r are at the positions from
    `row_starts[r]` to `row_starts[r + 1]` of `columns` and `weights`.
    """
    no_shocks = np.zeros((len(process.loading), len(process.streams)))
    matrix = np.block(
        [
            [np.zeros_like(process.transition), process.initial],
            [process.transition, process.noise],
            [process.loading, no_shocks],
        ]
    )
    rows, columns = np.nonzero(matrix)
    return {
        "n_streams": len(process.streams),
        "n_hidden": len(process.transition),
        "clock": process.clock,
        "shock_scale": _flat(process.shock_scale, np.float32),
        "streams": _flat(process.streams, np.int32),
        "row_starts": np.searchsorted(rows, np.arange(len(matrix) + 1)).astype(np.int32),
        "columns": _flat(columns, np.int32),
        "weights": _flat(matrix[rows, columns], np.float32),
        "central": np.ascontiguousarray(process.central, np.float32),
    }


def _law_tables(projection: Projection, recipe: Recipe) -> Arguments:
    """Return the tables of the parts of the law that are the same in all draws."""
    law = recipe.law
    terms = _terms_and_fixed_parameters(projection)
    n_years = len(projection.years)
    n_ages = len(projection.ages)
    # A survival curve is also needed at the end of the last age.
    extra_ages = 1 if law.gives == "survival" else 0
    by_year = (n_years, 1)
    by_age = (n_years, n_ages + extra_ages)

    age_columns = _node_values(law.rate, recipe.age_columns, terms)
    for name in recipe.adjustments:
        adjustment = np.broadcast_to(projection.adjustments[name], (n_years, n_ages))
        age_columns.append(np.pad(adjustment, ((0, 0), (0, extra_ages))))
    return {
        "picks": _stacked(list(projection.picks.values()), by_age, np.int32),
        "link_table": _stacked(_node_values(law.link, recipe.link_columns, terms), by_year),
        "year_table": _stacked(_node_values(law.rate, recipe.year_columns, terms), by_year),
        "age_table": _stacked(age_columns, by_age),
    }


def _terms_and_fixed_parameters(projection: Projection) -> dict[str, Value]:
    """Return the inputs from which tabulated nodes are computed."""
    law = projection.law
    # Any value will do for the states, since no tabulated node reads a parameter that they move.
    any_states = dict.fromkeys(law.states, 1.0)
    values = law.link.evaluate({**projection.terms, **any_states})
    parameters = dict(zip(law.parameters, values, strict=True))
    return {**parameters, **projection.terms}


def _node_values(graph: Graph, nodes: Sequence[int], terms: Mapping[str, Value]) -> list[Value]:
    return Graph(graph.nodes, outputs=tuple(nodes)).evaluate(terms)


def _flat(values: Array, dtype: DTypeLike) -> Array:
    """Return the values along one axis, with a spare zero at the end."""
    return np.append(values, 0).astype(dtype)


def _stacked(
    columns: Sequence[Value], shape: tuple[int, int], dtype: DTypeLike = np.float32
) -> Array:
    """Return a table by (year, age, column), with each column broadcast to `shape`."""
    table = np.zeros((*shape, max(len(columns), 1)), dtype)
    for position, column in enumerate(columns):
        table[..., position] = column
    return table
