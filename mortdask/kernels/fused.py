"""Ask the fused kernel for life tables, single rates or sums along cohorts, on either back end.

`life_tables`, `rates` and `line_sums` each describe a request and return it as a `Launch`. Nothing
is computed until `run` or `summarise` is given that. A `mixture` is a forecast's one projection, or
the refits of its bootstrap, which the draws follow in turn.

Give the launches of a fit's scenarios to `run` or `summarise` together. Those that only scale the
rates then share one pass of the kernel, and are in memory at the same time. Each has the very same
draws as it would have alone.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib import import_module
from types import ModuleType
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.family import Family, families_of
from mortdask.kernels.launch import (
    BYTES_PER_VALUE,
    HELD_BYTES,
    Launch,
    Simulated,
    Summary,
    draws_held_for_summary,
)
from mortdask.kernels.projection import Draws, Projection
from mortdask.kernels.tables import Arguments

Backend = Literal["cpu", "gpu"]
Result = TypeVar("Result")

# The slot of an age whose measures are not wanted.
_NOT_KEPT = -1


class Line(NamedTuple):
    """The cells that one life passes through, a year at a time, and what each is worth.

    `at_start` is paid to those who enter a cell, and `per_year` for the time lived in it. Where
    `at_start` is longer than the cells, the rest is the line's tail: the last cell's rate goes on.
    """

    years: Array
    ages: Array
    at_start: Array
    per_year: Array


def life_tables(
    mixture: Sequence[Projection],
    draws: Draws,
    measures: Sequence[str],
    ages: Array,
    years: Array | None = None,
) -> Launch:
    """Return a request for columns of period life tables, by (measure, year, age, draw).

    Without `years`, it is for all forecast years.
    """
    projection = mixture[0]
    if years is None:
        years = projection.forecast_years
    slots = np.full(len(projection.ages), _NOT_KEPT, np.int32)
    slots[_positions(ages, projection.ages)] = np.arange(len(ages))
    if np.count_nonzero(slots != _NOT_KEPT) < len(ages):
        raise ValueError(f"the ages {ages} are not distinct")
    # On its way down the ages, the kernel stops at each that is kept, and ends at the first.
    stops = np.union1d(np.flatnonzero(slots != _NOT_KEPT), [0])[::-1].astype(np.int32)
    arguments = _year_arguments(projection, years)
    arguments |= {"slots": slots, "n_kept": len(ages), "stops": stops, "n_stops": len(stops)}
    shape = (len(measures), len(years), len(ages))
    return Launch(mixture, draws, "tables", tuple(measures), shape, arguments)


def rates(mixture: Sequence[Projection], draws: Draws, years: Array, ages: Array) -> Launch:
    """Return a request for mx in the cells (years[i], ages[i]), by (cell, draw)."""
    arguments = _cell_arguments(mixture[0], years, ages)
    return Launch(mixture, draws, "cells", measures=(), shape=(len(years),), arguments=arguments)


def line_sums(mixture: Sequence[Projection], draws: Draws, lines: Sequence[Line]) -> Launch:
    """Return a request for what each line pays to a life that enters it, by (line, draw)."""
    # The kernel reads all lines end to end, each with its tail.
    n_cells = np.array([len(line.years) for line in lines])
    lengths = np.array([len(line.at_start) for line in lines])
    starts = np.cumsum(lengths) - lengths
    bounds = np.column_stack([starts, starts + n_cells, starts + lengths])

    years = np.concatenate([_through_tail(line.years, line) for line in lines])
    ages = np.concatenate([_through_tail(line.ages, line) for line in lines])
    at_start = np.concatenate([line.at_start for line in lines])
    per_year = np.concatenate([_through_tail(line.per_year, line) for line in lines])

    arguments = _cell_arguments(mixture[0], years, ages)
    arguments["n_years"] = len(lines)  # The kernel's outer loop is over lines here.
    arguments["lines"] = bounds.astype(np.int32)
    arguments["line_weights"] = np.column_stack([at_start, per_year]).astype(np.float32)
    return Launch(mixture, draws, "lines", measures=(), shape=(len(lines),), arguments=arguments)


def run(launches: Sequence[Launch], backend: Backend = "cpu") -> Iterator[Simulated]:
    """Yield each launch's draws. The CPU runs one family at a time, and a GPU all that fit."""
    families = families_of(launches, lambda launch: _most_members(launch, launch.count, backend))
    yield from _in_order(launches, families, _back_end(backend).run(families))


def summarise(
    launches: Sequence[Launch], levels: Sequence[float], backend: Backend = "cpu"
) -> Iterator[Summary]:
    """Yield each launch's mean, SD and quantiles at `levels`, with its invalid draws."""

    def most_members(launch: Launch) -> int:
        n_draws = draws_held_for_summary(launch.count, len(launch.mixture), backend)
        return _most_members(launch, n_draws, backend)

    families = families_of(launches, most_members)
    yield from _in_order(launches, families, _back_end(backend).summarise(families, levels))


def _most_members(launch: Launch, draws_held: int, backend: Backend) -> int:
    """Return how many launches of this size a family may have."""
    return HELD_BYTES[backend] // (BYTES_PER_VALUE * launch.values_per_draw * draws_held)


def _in_order(
    launches: Sequence[Launch], families: Sequence[Family], results: Iterator[list[Result]]
) -> Iterator[Result]:
    """Yield the results, which come family by family, in the order of the launches."""
    waiting: defaultdict[Launch, list[Result]] = defaultdict(list)
    families_left = iter(families)
    for launch in launches:
        if not waiting[launch]:
            # This launch is the first of the next family.
            for member, result in zip(next(families_left).launches, next(results), strict=True):
                waiting[member].append(result)
            del result  # Else it would stay in memory while the next family runs.
        yield waiting[launch].pop()


def simulate(
    projection: Projection,
    draws: Draws,
    measures: Sequence[str],
    ages: Array,
    backend: Backend = "cpu",
) -> Simulated:
    """Return paths, and measures by (measure, year, age, draw), for every forecast year."""
    launch = life_tables([projection], draws, measures, ages)
    return next(run([launch], backend))


def _back_end(backend: Backend) -> ModuleType:
    """Return the module `cpu` or `gpu`, which is imported only when it is needed."""
    return import_module(f"mortdask.kernels.{backend}")


def _positions(wanted: Array, axis: Array) -> Array:
    """Return where years or ages stand on a consecutive axis. The kernel would not check them."""
    if len(wanted) == 0 or wanted.min() < axis[0] or wanted.max() > axis[-1]:
        raise ValueError(f"{wanted} are not within {axis[0]}-{axis[-1]}")
    return np.asarray(wanted - axis[0], np.int32)


def _year_arguments(projection: Projection, years: Array) -> Arguments:
    """Return the arguments that say which years are wanted, and how far paths must go for them."""
    steps = _positions(years, projection.years)
    # Step 1 is always simulated, since step 0 may read a cohort's index from it.
    last_step = max(int(steps.max()), 1)
    return {"years": steps, "steps": last_step + 1, "n_years": len(years)}


def _cell_arguments(projection: Projection, years: Array, ages: Array) -> Arguments:
    """Return the arguments that ask for the cells (years[i], ages[i])."""
    arguments = _year_arguments(projection, years)
    return arguments | {"slots": _positions(ages, projection.ages)}


def _through_tail(values: Array, line: Line) -> Array:
    """Return a value for each of a line's cells, with the last repeated through its tail."""
    tail_length = len(line.at_start) - len(values)
    return np.append(values, values[-1:].repeat(tail_length))
