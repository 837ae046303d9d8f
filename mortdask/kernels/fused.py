"""Run the fused kernel: on new draws, or on parameter paths that were stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any, Literal

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.plan import Plan, make_plan, scratch_rows, tables
from mortdask.kernels.projection import Draws, Projection

Backend = Literal["cpu", "gpu"]


@dataclass(frozen=True, eq=False)
class Simulated:
    """Float32 arrays: `paths` by (year, parameter, draw), `measures` by (measure, year, age, draw).

    `lowest`, by draw, is negative or NaN if one of that draw's life tables is invalid.
    """

    paths: Array
    measures: Array
    lowest: Array


@lru_cache(maxsize=16)
def _prepared(projection: Projection, measures: tuple[str, ...]) -> tuple[Plan, dict[str, Any]]:
    plan = make_plan(projection, measures)
    return plan, tables(plan, projection)


def _run(
    projection: Projection,
    paths: Array,
    years: Array,
    measures: Sequence[str],
    ages: Array,
    backend: Backend,
    **control: int,
) -> Simulated:
    plan, arguments = _prepared(projection, tuple(measures))
    count = paths.shape[2]
    slots = np.full(len(projection.ages), -1, np.int32)
    slots[ages - projection.ages[0]] = np.arange(len(ages))
    out = np.empty((len(measures), len(years), len(ages), count), np.float32)
    lowest = np.empty(count, np.float32)
    arguments = arguments | control | {"count": count, "n_years": len(years), "n_kept": len(ages)}
    arguments |= {"years": (years - projection.years[0]).astype(np.int32), "slots": slots}
    arguments |= {"paths": paths, "out": out, "lowest": lowest}
    import_module(f"mortdask.kernels.{backend}").launch(plan, arguments, scratch_rows(projection))
    return Simulated(paths, out, lowest)


def _check_covered(wanted: Array, held: Array) -> None:
    # The kernel does not check its indices.
    if not np.isin(wanted, held).all() or len(np.unique(wanted)) < len(wanted):
        raise ValueError(f"{wanted} are not distinct values within {held[0]}-{held[-1]}")


def simulate(
    projection: Projection,
    draws: Draws,
    measures: Sequence[str],
    ages: Array,
    backend: Backend = "cpu",
) -> Simulated:
    """Paths and measures for every year after the jump-off."""
    _check_covered(ages, projection.ages)
    shape = (len(projection.years), len(projection.law.parameters), len(draws.indices))
    result = _run(
        projection,
        np.empty(shape, np.float32),
        projection.years[1:],
        measures,
        ages,
        backend,
        steps=len(projection.years),
        first_draw=draws.indices.start,
        draw_step=draws.indices.step,
        key0=draws.key[0],
        key1=draws.key[1],
        path_offset=0,
    )
    return Simulated(result.paths[1:], result.measures, result.lowest)


def simulate_mixture(
    projections: Sequence[Projection],
    draws: Draws,
    measures: Sequence[str],
    ages: Array,
    backend: Backend = "cpu",
) -> Simulated:
    """Draw i follows projection i modulo their number, as a bootstrap's refits need."""
    if len(projections) == 1:
        return simulate(projections[0], draws, measures, ages, backend)
    whole: list[Array] = []
    for projection, places in _shares(projections, draws.indices):
        part = simulate(
            projection, Draws(draws.key, draws.indices[places]), measures, ages, backend
        )
        arrays = (part.paths, part.measures, part.lowest)
        whole = whole or [np.empty((*a.shape[:-1], len(draws.indices)), np.float32) for a in arrays]
        for target, array in zip(whole, arrays, strict=True):
            target[..., places] = array
    return Simulated(*whole)


def evaluate_mixture(
    projections: Sequence[Projection],
    indices: range,
    paths: Array,
    years: Array,
    measures: Sequence[str],
    ages: Array,
) -> Array:
    """`evaluate` for the draws `indices` of `simulate_mixture`."""
    if len(projections) == 1:
        return evaluate(projections[0], paths, years, measures, ages)
    values = np.empty((len(measures), len(years), len(ages), len(indices)), np.float32)
    for projection, places in _shares(projections, indices):
        values[..., places] = evaluate(projection, paths[..., places], years, measures, ages)
    return values


def _shares(projections: Sequence[Projection], indices: range) -> list[tuple[Projection, slice]]:
    count = len(projections)
    return [
        (projections[index % count], slice(place, None, count))
        for place, index in enumerate(indices[:count])
    ]


def path_years(projection: Projection, years: Array) -> Array:
    """The consecutive years whose parameters the measures of `years` depend on."""
    rows = years - projection.years[0]
    count = len(projection.law.parameters)
    first = min([rows.min(), *[table[rows].min() // count for table in projection.picks.values()]])
    return projection.years[first : rows.max() + 1]


def evaluate(
    projection: Projection,
    paths: Array,
    years: Array,
    measures: Sequence[str],
    ages: Array,
    backend: Backend = "cpu",
) -> Array:
    """Measures by (measure, year, age, draw), from the paths of `path_years(projection, years)`."""
    _check_covered(ages, projection.ages)
    _check_covered(years, projection.years[1:])
    held, count = path_years(projection, years), len(projection.law.parameters)
    if paths.shape[:2] != (len(held), count):
        raise ValueError(f"expected paths of {len(held)} years and {count} parameters")
    control = dict.fromkeys(("steps", "first_draw", "draw_step", "key0", "key1"), 0)
    control["path_offset"] = int(held[0] - projection.years[0]) * count
    paths = np.ascontiguousarray(paths, np.float32)
    return _run(projection, paths, years, measures, ages, backend, **control).measures
