"""Any measure of a projection's draws, from their parameter paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import DEFAULT_AGES, Array
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError, spans
from mortdask.kernels import fused, reference
from mortdask.kernels.projection import Draws, Projection
from mortdask.lifetable.table import life_table
from mortdask.measures.question import Question

_CELLS_AT_ONCE = 1_000_000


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
        observed: Series | None = None,
    ) -> "Evaluation":
        grid, (jump_off, until) = central.ages, central.years[[0, -1]]
        needed = years if question.fused else question.years_needed(years, ages, grid)
        if needed[-1] > until:
            raise InputError(
                f"{question.label} in {years[-1]} at age {ages[0]} needs rates up to {needed[-1]}, "
                f"and the forecast ends in {until}; run the job with until = {needed[-1]}"
            )
        before = needed[needed <= jump_off]
        past = np.empty((0, len(grid)))
        if len(before) and observed:
            # A model's change from its own jump-off is its improvement; from the data, its misfit.
            own = question.measure.rows == "year before" and years[0] > jump_off
            past = (
                reference.central_rates(central)[:1]
                if own
                else observed_rates(observed, before, grid)
            )
        return cls(question, central, mixture, years, ages, before, past, needed[needed > jump_off])

    @property
    def path_years(self) -> Array:
        """The years whose parameters `draws` needs."""
        if not len(self.future_years):
            return self.future_years
        return fused.path_years(self.central, self.future_years)

    def _answer(self, future: Array) -> Array:
        past = np.broadcast_to(self.past[:, :, None], (*self.past.shape, future.shape[2]))
        surface = np.concatenate([past, future]) if len(past) else future
        held, central = np.append(self.past_years, self.future_years), self.central
        return self.question.answer(surface, held, central.ages, central.sex, self.years, self.ages)

    def on_central_path(self) -> Array:
        """By (year, age), in float64."""
        rates = reference.central_rates(self.central)[self.future_years - self.central.years[0]]
        if self.question.fused and not len(self.past):
            first = int(self.central.ages[0])
            return life_table(rates, first, self.central.sex)[self.question.name][
                :, self.ages - first
            ]
        return self._answer(rates[:, :, None])[..., 0]

    def draws(self, indices: range, paths: Array) -> Array:
        """By (year, age, draw), from the parameters of `path_years` by (year, parameter, draw)."""
        if not len(self.future_years):
            return np.repeat(self.on_central_path()[..., None], len(indices), 2).astype(np.float32)
        years, grid = self.future_years, self.central.ages
        if self.question.fused and not len(self.past):
            names = [self.question.name]
            return fused.evaluate_mixture(self.mixture, indices, paths, years, names, self.ages)[0]  # type: ignore[no-any-return]
        rows = len(grid) if self.question.measure.rows == "cohorts" else len(years) // 8 + 1
        size, parts = max(_CELLS_AT_ONCE // (rows * len(grid)), 1), []
        for start in range(0, len(indices), size):
            block = slice(start, start + size)
            mx = fused.evaluate_mixture(
                self.mixture, indices[block], paths[..., block], years, ["mx"], grid
            )
            parts.append(self._answer(mx[0]).astype(np.float32))
        return np.concatenate(parts, axis=2)


def simulate_measures(
    central: Projection,
    mixture: Sequence[Projection],
    draws: Draws,
    questions: Sequence[Question],
    ages: Array,
    backend: fused.Backend,
) -> tuple[Array, list[Array], int]:
    """Parameter paths, each question's draws in every year, and the count of invalid draws."""
    names = [question.name for question in questions if question.fused]
    result = fused.simulate_mixture(mixture, draws, names or ["ex"], ages, backend)
    values = [
        result.measures[names.index(question.name)]
        if question.fused
        else Evaluation.of(question, central, mixture, central.years[1:], ages).draws(
            draws.indices, result.paths
        )
        for question in questions
    ]
    return result.paths, values, int(np.count_nonzero(~(result.lowest >= 0)))


def invalid_draws(invalid: int, draws: int, projection: Projection) -> list[str]:
    """A warning for a projection that is known to be unsafe; for any other, a failure."""
    text = (
        f"{invalid} of {draws} draws are invalid in some year: "
        "survival rises with age, or a rate is not a number"
    )
    if invalid and not projection.unsafe:
        raise FitError(text)
    return [text] if invalid else []
