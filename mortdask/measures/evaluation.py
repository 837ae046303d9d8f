"""Any measure of a projection's draws, which are made from their addresses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mortdask.conventions import DEFAULT_AGES, RADIX, Array
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError, spans
from mortdask.kernels import fused, reference
from mortdask.kernels.projection import Draws, Projection
from mortdask.lifetable.table import life_table
from mortdask.measures.question import Question
from mortdask.measures.schedule import TAIL_YEARS, Schedule

_CELLS_AT_ONCE = 4_000_000


def kept_ages(asked: Sequence[int] | str | None, grid: Array) -> Array:
    """Those of the ages asked for that a model covers; its first age if it covers none."""
    ages = grid if isinstance(asked, str) else grid[np.isin(grid, asked or DEFAULT_AGES)]
    return ages if len(ages) else grid[:1]


def observed_rates(series: Series, years: Array, grid: Array) -> Array:
    """Observed mx by (year, age of `grid`)."""
    held = series.years[np.isfinite(series.mx).any(axis=1)]
    if len(absent := np.setdiff1d(years, held)):
        raise InputError(
            f"this needs observed rates of {series.name} for {spans(absent)}, which it lacks"
        )
    if grid[0] < series.first_age:
        raise InputError(
            f"this needs observed rates from age {grid[0]}, "
            f"and {series.name} starts at {series.first_age}"
        )
    # Smoothing a row can borrow from its neighbours, so it must not depend on what is asked for.
    single = series.select().closed.take(np.searchsorted(held, years)).single_ages(int(grid[-1]))
    return single.mx[:, np.isin(single.ages, grid)]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A question at some years and ages of one forecast. `past` has rates up to the jump-off."""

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
        grid, jump_off, until = central.ages, central.jump_off, central.years[-1]
        needed = years if question.fused else question.years_needed(years, ages, grid)
        if needed[-1] > until:
            raise InputError(
                f"{question.label} in {years[-1]} at age {ages[0]} needs rates up to {needed[-1]}, "
                f"and the forecast ends in {until}; run the job with until = {needed[-1]}"
            )
        # A model's change from its own jump-off is its improvement; from the data, its misfit.
        own = question.measure.rows == "year before" and years[0] > jump_off
        is_past = needed <= (central.years[0] if own else jump_off)
        past = np.empty((0, len(grid)))
        if is_past.any() and own:
            past = reference.central_rates(central)[:1]
        elif is_past.any() and observed:
            past = observed_rates(observed(), needed[is_past], grid)
        return cls(question, central, mixture, years, ages, needed[is_past], past, needed[~is_past])

    def on_central_path(self) -> Array:
        """By (year, age), in float64."""
        central, first = self.central, int(self.central.ages[0])
        future = reference.central_rates(central)[self.future_years - central.years[0]]
        rates, held = np.vstack([self.past, future]), np.append(self.past_years, self.future_years)
        if self.question.fused:
            return life_table(rates, first, central.sex)[self.question.name][:, self.ages - first]
        return self.question.on_surface(
            rates, held, central.ages, central.sex, self.years, self.ages
        )

    def draws(self, draws: Draws, backend: fused.Backend = "cpu") -> Array:
        """By (year, age, draw), in float32."""
        question = self.question
        if not len(self.future_years):
            values = self.on_central_path().astype(np.float32)
            return np.repeat(values[..., None], len(draws.indices), 2)
        if question.fused and not len(self.past):
            launch = fused.life_tables(self.mixture, draws, [question.name], self.ages, self.years)
            return next(fused.run([launch], backend)).measures[0]  # type: ignore[no-any-return]
        if question.measure.weights or question.name == "ex":
            return self._along_lines(draws, backend)
        return self._from_rates(draws, backend)

    def _line(self, year: int, age: int) -> tuple[float, fused.Line | None]:
        """What one life's observed years are worth, and the line that the kernel is to add."""
        question, grid = self.question, self.central.ages
        years, ages = question.cells(year, age, grid)
        at_start, per_year = np.zeros(len(ages)), np.ones(len(ages))
        if weights := question.measure.weights:
            at_start = weights(age, question.options, len(ages) + TAIL_YEARS + 1)
            at_start, per_year = (
                at_start[: np.flatnonzero(at_start).max(initial=0) + 1],
                0 * per_year,
            )
        seen = int(np.isin(years, self.past_years).sum())
        mx = self.past[np.searchsorted(self.past_years, years[:seen]), ages[:seen] - grid[0]]
        if seen == len(ages):
            schedule = Schedule(mx, age, self.central.sex, age, question.options)
            return float(question.measure.value(schedule)), None
        table = life_table(np.append(mx, 1.0), age, self.central.sex)
        alive, future = table["lx"] / RADIX, slice(seen, len(at_start))
        known = alive[:seen][: len(at_start)] @ at_start[:seen]
        known += table["Lx"][:seen] @ per_year[:seen] / RADIX
        if seen >= len(at_start):
            return float(known), None
        amounts = alive[-1] * at_start[future], alive[-1] * per_year[future]
        return float(known), fused.Line(years[future], ages[future], *amounts)

    def _along_lines(self, draws: Draws, backend: fused.Backend) -> Array:
        parts = [self._line(int(year), int(age)) for year in self.years for age in self.ages]
        values = np.empty((len(parts), len(draws.indices)), np.float32)
        values[:] = [[known] for known, _ in parts]
        if lines := {row: line for row, (_, line) in enumerate(parts) if line}:
            launch = fused.line_sums(self.mixture, draws, [*lines.values()])
            sums = (part.measures for part in fused.run(launch.blocks(backend), backend))
            values[[*lines]] += np.concatenate([*sums], axis=1)
        return values.reshape(len(self.years), len(self.ages), -1)

    def _from_rates(self, draws: Draws, backend: fused.Backend) -> Array:
        """The kernel gives the rates that the measure reads, and NumPy does the rest."""
        question, grid, first = self.question, self.central.ages, int(self.central.ages[0])
        held, seen = np.append(self.past_years, self.future_years), len(self.past_years)
        needed = np.zeros((len(held), len(grid)), bool)
        for year, age in product(self.years.tolist(), self.ages.tolist()):
            at_years, at_ages = question.cells(year, age, grid)
            needed[np.searchsorted(held, at_years), at_ages - first] = True
        rows, columns = np.nonzero(needed[seen:])
        place, past = np.cumsum(needed).reshape(needed.shape) - 1, self.past[needed[:seen], None]

        def answer(future: Array) -> Array:
            mx = np.vstack([past.repeat(future.shape[1], 1), future]) if len(past) else future
            values = question.answer(
                lambda years, ages: mx[place[np.searchsorted(held, years), ages - first]],
                grid, self.central.sex, self.years, self.ages,
            )  # fmt: skip
            return values.astype(np.float32)

        launch = fused.rates(self.mixture, draws, self.future_years[rows], grid[columns])
        size = int(np.clip(_CELLS_AT_ONCE // needed.sum(), 64, 2048))
        return np.concatenate(
            [answer(r.measures) for r in fused.run(launch.parts(size), backend)], 2
        )


def invalid_draws(invalid: int, draws: int, projection: Projection) -> list[str]:
    """A warning for a projection that is known to be unsafe; for any other, a failure."""
    text = (
        f"{invalid} of {draws} draws are invalid in some year: "
        "survival rises with age, or a rate is not a number"
    )
    if invalid and not projection.unsafe:
        raise FitError(text)
    return [text] if invalid else []
