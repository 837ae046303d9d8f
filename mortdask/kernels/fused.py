"""Ask the fused kernel for life tables, single rates or sums along cohorts, on either back end."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Literal, NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.launch import Launch, Simulated
from mortdask.kernels.projection import Draws, Projection

Backend = Literal["cpu", "gpu"]


class Line(NamedTuple):
    """The cells that one life passes through, a year at a time, and what each is worth.

    `at_start` is paid to those who enter a cell, and `per_year` for the time lived in it. Where
    `at_start` is longer than the cells, the last cell's rate goes on.
    """

    years: Array
    ages: Array
    at_start: Array
    per_year: Array


def _places(wanted: Array, held: Array) -> Array:
    # The kernel does not check its indices.
    if not len(wanted) or wanted.min() < held[0] or wanted.max() > held[-1]:
        raise ValueError(f"{wanted} are not within {held[0]}-{held[-1]}")
    return np.asarray(wanted - held[0], np.int32)


def _in_years(central: Projection, years: Array) -> dict[str, object]:
    steps = _places(years, central.years)
    # A cohort index is read from the first simulated year at the earliest.
    return {"years": steps, "steps": max(int(steps.max()), 1) + 1, "n_years": len(years)}


def life_tables(
    mixture: Sequence[Projection],
    draws: Draws,
    measures: Sequence[str],
    ages: Array,
    years: Array | None = None,
) -> Launch:
    """Columns of period life tables by (measure, year, age), by default in all forecast years."""
    central = mixture[0]
    years = central.forecast_years if years is None else years
    slots = np.full(len(central.ages), -1, np.int32)
    slots[_places(ages, central.ages)] = np.arange(len(ages))
    if (slots >= 0).sum() < len(ages):
        raise ValueError(f"the ages {ages} are not distinct")
    arguments = _in_years(central, years) | {"slots": slots, "n_kept": len(ages)}
    shape = (len(measures), len(years), len(ages))
    return Launch(mixture, draws, "tables", tuple(measures), shape, arguments)


def rates(mixture: Sequence[Projection], draws: Draws, years: Array, ages: Array) -> Launch:
    """mx in the cells (years[i], ages[i])."""
    cells = _in_years(mixture[0], years) | {"slots": _places(ages, mixture[0].ages), "n_kept": 0}
    return Launch(mixture, draws, "cells", (), (len(years),), cells)


def line_sums(mixture: Sequence[Projection], draws: Draws, lines: Sequence[Line]) -> Launch:
    """The expected sum that each line pays to a life that enters it."""
    sizes = np.array([(len(line.years), len(line.at_start)) for line in lines])
    starts = np.cumsum(sizes[:, 1]) - sizes[:, 1]

    def joined(name: str) -> Array:
        parts = [(getattr(line, name), len(line.at_start)) for line in lines]
        return np.concatenate([np.append(a, a[-1:].repeat(n - len(a))) for a, n in parts])

    arguments = rates(mixture, draws, joined("years"), joined("ages")).arguments | {
        "n_years": len(lines),
        "lines": np.column_stack([starts, starts[:, None] + sizes]).astype(np.int32),
        "line_weights": np.column_stack([joined("at_start"), joined("per_year")]).astype("f4"),
    }
    return Launch(mixture, draws, "lines", (), (len(lines),), arguments)


def run(launches: Sequence[Launch], backend: Backend = "cpu") -> Iterator[Simulated]:
    """The CPU takes one launch at a time, and a GPU as many as its memory holds."""
    yield from import_module(f"mortdask.kernels.{backend}").run(launches)


def summarise(
    launches: Sequence[Launch], levels: Sequence[float], backend: Backend = "cpu"
) -> Iterator[tuple[Array, Array]]:
    """For each launch, the mean, SD and quantiles along a last axis; and its invalid draws."""
    yield from import_module(f"mortdask.kernels.{backend}").summarise(launches, levels)


def simulate(
    projection: Projection,
    draws: Draws,
    measures: Sequence[str],
    ages: Array,
    backend: Backend = "cpu",
) -> Simulated:
    """Paths, and measures by (measure, year, age, draw), for every year after the jump-off."""
    return next(run([life_tables([projection], draws, measures, ages)], backend))
