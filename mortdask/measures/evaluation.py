"""Answer a question on a forecast: on its central path, or on draws that are made for the purpose.

Up to the jump-off the rates are the observed ones, and after it the projection's. Draws come by the
quickest of three ways:

1. The kernel writes a column of the period life table itself.
2. The kernel sums along each life's cells, for life expectancy and contracts (see `lines`).
3. For any other measure, the kernel gives the rates that it reads, and NumPy does the rest.

`draws_of` hands the launches of several evaluations to the kernel together, so that the scenarios
of a fit share their random numbers, paths and law.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mortdask.conventions import DEFAULT_AGES, Array
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError, spans
from mortdask.kernels import fused
from mortdask.kernels.launch import Launch
from mortdask.kernels.projection import Draws, Projection
from mortdask.lifetable.table import life_table
from mortdask.measures.central import central_rates
from mortdask.measures.lines import SplitSum, is_sum_along_line, split_sum
from mortdask.measures.question import Question

# NumPy is given about this many rates at a time, which bounds the memory. Within that, fewer draws
# would be slowed by Python's overhead, and more would not stay in the processor's cache.
_RATES_AT_ONCE = 4_000_000
_FEWEST_DRAWS_AT_ONCE = 64
_MOST_DRAWS_AT_ONCE = 2048


def kept_ages(asked: Sequence[int] | str | None, grid: Array) -> Array:
    """Return those of the ages asked for that a model covers, or its first age if it covers none.

    The text "all" asks for every age, and None for the default ones.
    """
    if isinstance(asked, str):
        return grid
    covered: Array = grid[np.isin(grid, asked or DEFAULT_AGES)]
    if len(covered) == 0:
        return grid[:1]
    return covered


def observed_rates(series: Series, years: Array, grid: Array) -> Array:
    """Return observed mx by (year, age of `grid`), or raise `InputError` if the data lack some."""
    observed_years = series.years[np.isfinite(series.mx).any(axis=1)]
    absent = np.setdiff1d(years, observed_years)
    if len(absent):
        raise InputError(
            f"this needs observed rates of {series.name} for {spans(absent)}, which it lacks"
        )
    if grid[0] < series.first_age:
        raise InputError(
            f"this needs observed rates from age {grid[0]}, "
            f"and {series.name} starts at {series.first_age}"
        )
    wanted_years = _closed(series).take(np.searchsorted(observed_years, years))
    by_single_age = wanted_years.single_ages(int(grid[-1]))
    return by_single_age.mx[:, np.isin(by_single_age.ages, grid)]


@lru_cache(maxsize=8)
def _closed(series: Series) -> Series:
    """Return the observed years with their old ages smoothed, once for all forecasts of a series.

    Smoothing a year's rates can borrow from its neighbours, so all years are closed before any are
    taken. A year's rates then do not depend on which others are asked for.
    """
    return series.select().closed


def invalid_draws(invalid: int, draws: int, projection: Projection) -> list[str]:
    """Return a warning if any draws are invalid, as is expected of an unsafe projection.

    For any other projection, invalid draws raise `FitError`.
    """
    if not invalid:
        return []
    text = (
        f"{invalid} of {draws} draws are invalid in some year: "
        "survival rises with age, or a rate is not a number"
    )
    if not projection.unsafe:
        raise FitError(text)
    return [text]


class _Way(NamedTuple):
    """How an evaluation's draws are made, by `launches` that each give the next of them.

    `finish` turns what one launch gives into the measure, by (year, age, draw).
    """

    launches: list[Launch]
    finish: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A question at some years and ages of one forecast.

    Attributes:
        question: What is asked.
        central: The projection whose path with no shocks is the central forecast.
        mixture: The projections that the draws are shared out among, such as a bootstrap's refits.
        years: The years that values are wanted for.
        ages: The ages that values are wanted for.
        past_years: The years whose rates are read and are the same in all draws.
        past: Their mx, by (year, age of the projection).
        future_years: The years whose rates are read from the projection.
    """

    question: Question
    central: Projection
    mixture: Sequence[Projection]
    years: Array
    ages: Array
    past_years: Array
    past: Array
    future_years: Array

    @classmethod
    def of(
        cls,
        question: Question,
        central: Projection,
        mixture: Sequence[Projection],
        years: Array,
        ages: Array,
        observed: Callable[[], Series] | None = None,
    ) -> "Evaluation":
        """Return the evaluation at these years and ages.

        `observed` returns the data, and is called only if their rates are read. It may be left out
        only if the question reads no observed year.
        """
        needed = _years_needed(question, central, years, ages)
        past = np.empty((0, len(central.ages)))
        if question.measure.rows == "year before" and years[0] > central.jump_off:
            # The first year's improvement is from the model's own rates at the jump-off. From the
            # observed ones, it would measure the model's misfit.
            is_past = needed <= central.years[0]
            if is_past.any():
                past = central_rates(central)[:1]
        else:
            is_past = needed <= central.jump_off
            if is_past.any() and observed:
                past = observed_rates(observed(), needed[is_past], central.ages)
        return cls(
            question,
            central,
            mixture,
            years,
            ages,
            past_years=needed[is_past],
            past=past,
            future_years=needed[~is_past],
        )

    @property
    def _surface_years(self) -> Array:
        """All the years whose rates are read, in order."""
        return np.append(self.past_years, self.future_years)

    def _central_surface(self) -> Array:
        """Return past and then central mx, by (year of `_surface_years`, age of the projection)."""
        central = self.central
        future = central_rates(central)[self.future_years - central.years[0]]
        return np.vstack([self.past, future])

    def central_rates(self, years: Array, ages: Array) -> Array:
        """Return past or central mx in some of the cells that are read, by cell."""
        rows = np.searchsorted(self._surface_years, years)
        mx: Array = self._central_surface()[rows, ages - self.central.ages[0]]
        return mx

    def on_central_path(self) -> Array:
        """Return the measure on the path with no shocks, by (year, age), in float64."""
        central = self.central
        mx = self._central_surface()
        if self.question.fused:
            # Such a measure reads only its own year, so the rows of `mx` are the years asked for.
            first_age = int(central.ages[0])
            column = life_table(mx, first_age, central.sex)[self.question.name]
            return column[:, self.ages - first_age]
        return self.question.on_surface(
            mx, self._surface_years, central.ages, central.sex, self.years, self.ages
        )

    def draws(self, draws: Draws, backend: fused.Backend = "cpu") -> Array:
        """Return the measure on some draws, by (year, age, draw), in float32."""
        return draws_of([self], [draws], backend)[0]

    def _way(self, draws: Draws, backend: fused.Backend) -> _Way | None:
        """Return the quickest way to these draws, or None if no forecast year counts in them."""
        if len(self.future_years) == 0:
            return None
        if self.question.fused and len(self.past) == 0:
            return self._from_life_tables(draws)
        if is_sum_along_line(self.question):
            return self._along_lines(draws, backend)
        return self._from_rates(draws)

    def _same_in_all_draws(self, draws: Draws) -> Array:
        """Return the draws of a measure that observed rates alone decide."""
        central = self.on_central_path().astype(np.float32)
        return np.repeat(central[:, :, None], len(draws.indices), axis=2)

    def _from_life_tables(self, draws: Draws) -> _Way:
        launch = fused.life_tables(self.mixture, draws, [self.question.name], self.ages, self.years)
        return _Way([launch], finish=lambda by_measure: by_measure[0])

    def _along_lines(self, draws: Draws, backend: fused.Backend) -> _Way | None:
        """Return the way that adds the kernel's sum over forecast years to each life's past."""
        lives = list(product(self.years.tolist(), self.ages.tolist()))
        observed = np.empty((len(lives), 1), np.float32)
        lines = []
        rows_with_line = []
        for row, (year, age) in enumerate(lives):
            observed[row], line = self._split_sum(year, age)
            if line is not None:
                lines.append(line)
                rows_with_line.append(row)
        if not lines:
            return None

        def with_observed(sums: Array) -> Array:
            values = observed.repeat(sums.shape[1], axis=1)
            values[rows_with_line] += sums
            return values.reshape(len(self.years), len(self.ages), -1)

        launch = fused.line_sums(self.mixture, draws, lines)
        return _Way(launch.blocks(backend), with_observed)

    def _split_sum(self, year: int, age: int) -> SplitSum:
        """Split the sum of the life that has this age in this year, where its past years end."""
        grid = self.central.ages
        cells = self.question.cells(year, age, grid)
        n_observed = int(np.isin(cells.years, self.past_years).sum())
        rows = np.searchsorted(self.past_years, cells.years[:n_observed])
        observed_mx = self.past[rows, cells.ages[:n_observed] - grid[0]]
        return split_sum(self.question, cells, observed_mx, self.central.sex)

    def _from_rates(self, draws: Draws) -> _Way:
        """Return the way in which NumPy takes the kernel's rates, some draws at a time."""
        is_read = self._cells_read()
        n_past_years = len(self.past_years)
        past_mx = self.past[is_read[:n_past_years]]
        rows, columns = np.nonzero(is_read[n_past_years:])
        launch = fused.rates(
            self.mixture, draws, self.future_years[rows], self.central.ages[columns]
        )
        # Counting the cells that are read, year by year, gives each its place in a list of them.
        cell_numbers = np.cumsum(is_read).reshape(is_read.shape) - 1

        affordable = _RATES_AT_ONCE // is_read.sum()
        draws_at_once = int(np.clip(affordable, _FEWEST_DRAWS_AT_ONCE, _MOST_DRAWS_AT_ONCE))

        def measure_of(future_mx: Array) -> Array:
            return self._on_listed_cells(_past_then_future(past_mx, future_mx), cell_numbers)

        return _Way(launch.parts(draws_at_once), measure_of)

    def _cells_read(self) -> Array:
        """Return whether the measure reads each cell, by (year of the surface, age)."""
        grid = self.central.ages
        surface_years = self._surface_years
        is_read = np.zeros((len(surface_years), len(grid)), bool)
        for year, age in product(self.years.tolist(), self.ages.tolist()):
            cells = self.question.cells(year, age, grid)
            is_read[np.searchsorted(surface_years, cells.years), cells.ages - grid[0]] = True
        return is_read

    def _on_listed_cells(self, mx: Array, cell_numbers: Array) -> Array:
        """Return the measure from `mx` by (cell, draw). `cell_numbers` is by (year, age)."""
        grid = self.central.ages
        surface_years = self._surface_years

        def rates(years: Array, ages: Array) -> Array:
            rows = np.searchsorted(surface_years, years)
            in_cells: Array = mx[cell_numbers[rows, ages - grid[0]]]
            return in_cells

        values = self.question.answer(rates, grid, self.central.sex, self.years, self.ages)
        return values.astype(np.float32)


class _Part(NamedTuple):
    """The launch that gives the `number`th run of the draws of the evaluation at `place`."""

    number: int
    place: int
    launch: Launch
    finish: Callable[[Array], Array]


def draws_of(
    evaluations: Sequence[Evaluation], draws: Sequence[Draws], backend: fused.Backend
) -> list[Array]:
    """Return each evaluation's measure on its draws, with the same bits as if it were alone."""
    pieces: list[list[Array]] = [[] for _ in evaluations]
    parts = []
    for place, evaluation in enumerate(evaluations):
        way = evaluation._way(draws[place], backend)
        if way is None:
            pieces[place].append(evaluation._same_in_all_draws(draws[place]))
            continue
        for number, launch in enumerate(way.launches):
            parts.append(_Part(number, place, launch, way.finish))

    # Launches of the same draws are made in one pass. Side by side, none waits long in memory.
    parts.sort(key=lambda part: part.number)
    results = fused.run([part.launch for part in parts], backend)
    for part, result in zip(parts, results, strict=True):
        pieces[part.place].append(part.finish(result.measures))
    return [_joined(of_evaluation) for of_evaluation in pieces]


def _joined(pieces: Sequence[Array]) -> Array:
    """Return runs of consecutive draws as one array. A single run is not copied."""
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate(pieces, axis=2)


def _years_needed(question: Question, central: Projection, years: Array, ages: Array) -> Array:
    """Return the years whose rates are read, or raise `InputError` if some are too late."""
    needed = years if question.fused else question.years_needed(years, ages, central.ages)
    until = central.years[-1]
    if needed[-1] > until:
        raise InputError(
            f"{question.label} in {years[-1]} at age {ages[0]} needs rates up to {needed[-1]}, "
            f"and the forecast ends in {until}; run the job with until = {needed[-1]}"
        )
    return needed


def _past_then_future(past_mx: Array, future_mx: Array) -> Array:
    """Return mx by (cell, draw), from past rates by cell and future ones by (cell, draw)."""
    if len(past_mx) == 0:
        return future_mx
    n_draws = future_mx.shape[1]
    return np.vstack([past_mx[:, None].repeat(n_draws, axis=1), future_mx])
