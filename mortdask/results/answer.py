"""An answer: one measure of one stored forecast, at some years and ages.

It comes from the kept statistics and draws where it can, and else from draws that are made again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError, spans
from mortdask.kernels.fused import Backend
from mortdask.measures.evaluation import Evaluation
from mortdask.measures.question import Question
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Numbers, chosen_numbers, within
from mortdask.store.forecast import StoredForecast


class Drawable(Protocol):
    """Any answer that has draws: one forecast's, a couple's, or several forecasts' combined."""

    @property
    def question(self) -> Question:
        """The measure, with its options."""

    @property
    def years(self) -> Array:
        """The calendar years, rising."""

    @property
    def ages(self) -> Array:
        """The ages, rising."""

    @property
    def count(self) -> int:
        """The number of draws."""

    @property
    def labels(self) -> dict[str, str]:
        """The population, sex, model and scenario that its rows show."""

    @property
    def forecasts(self) -> Sequence[StoredForecast]:
        """The forecasts that it is computed from."""

    def for_cells(self, years: Array, ages: Array) -> Self:
        """Return the same answer at other years and ages."""

    def central(self) -> Array:
        """Return the measure on the central path, by (year, age)."""

    def draws(self, indices: range, backend: Backend = "cpu") -> Array:
        """Return the measure on the draws with these numbers, by (year, age, draw)."""


@dataclass(frozen=True, eq=False)
class Answer:
    """One forecast's answer to a question. `Drawable` describes its properties and methods."""

    forecast: StoredForecast
    question: Question
    years: Array
    ages: Array

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached evaluation is large, and a worker can make its own.
        return Answer, (self.forecast, self.question, self.years, self.ages)

    @property
    def count(self) -> int:
        return self.forecast.entry.draws

    @property
    def labels(self) -> dict[str, str]:
        return self.forecast.entry.labels

    @property
    def forecasts(self) -> Sequence[StoredForecast]:
        return [self.forecast]

    @cached_property
    def summarised(self) -> bool:
        """Whether the store has the statistics of this measure at all these years and ages."""
        forecast = self.forecast
        if not self.question.plain or self.question.name not in forecast.entry.measures:
            return False
        ages_are_kept = np.isin(self.ages, forecast.ages).all()
        return bool(ages_are_kept and self.years[0] >= forecast.years[0])

    @property
    def draws_are_kept(self) -> bool:
        """Whether its draws can be read from the store, and need not be made again."""
        return self.summarised and self.forecast.entry.chunks > 0

    @cached_property
    def evaluation(self) -> Evaluation:
        """What computes the measure from the forecast's projection and the observed past."""
        simulation = self.forecast.simulation
        return Evaluation.of(
            self.question,
            simulation.central,
            simulation.mixture,
            self.years,
            self.ages,
            self.forecast.observed,
        )

    def for_cells(self, years: Array, ages: Array) -> Self:
        if np.array_equal(years, self.years) and np.array_equal(ages, self.ages):
            return self  # It keeps what it has cached.
        return replace(self, years=years, ages=ages)

    def stored_summary(self) -> Array:
        """Return the kept statistics by (year, age, statistic), without reading any draws."""
        rows = self.years - self.forecast.years[0]
        columns = np.searchsorted(self.forecast.ages, self.ages)
        summary: Array = self.forecast.statistics(self.question.name)[np.ix_(rows, columns)]
        return summary

    def central(self) -> Array:
        if self.summarised:
            return self.stored_summary()[..., 0]  # The first statistic is the central value.
        return self.evaluation.on_central_path()

    def draws(self, indices: range, backend: Backend = "cpu") -> Array:
        if self.draws_are_kept:
            return self.forecast.read_draws(self.question.name, self.years, self.ages, indices)
        return self.evaluation.draws(self.forecast.draws(indices), backend)


def draw_batches(count: int, size: int) -> list[range]:
    """Return the numbers of `count` draws, in consecutive ranges of at most `size`."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def answerable_years(question: Question, forecast: StoredForecast, ages: Array) -> Array:
    """Return the forecast's years in which the measure needs no rate from after its end.

    If there are none, return its first year, so that the refusal tells how far it must reach.
    """
    years = forecast.years
    if question.options.basis == "period":
        return years
    last_year_needed = question.years_needed(years[-1:], ages, forecast.grid)[-1]
    years_ahead = last_year_needed - years[-1]
    return years[: max(len(years) - years_ahead, 1)]


def answers(
    forecasts: Sequence[StoredForecast],
    question: Question,
    year: Numbers,
    age: Numbers,
    cohort: Numbers,
    remarks: Remarks,
) -> list[Answer]:
    """Return an answer for each forecast that has any of the years and ages asked for.

    With birth cohorts in place of years, a forecast has an answer for each age, since the cohorts
    reach each age in other years.
    """
    all_years = np.unique(np.concatenate([forecast.years for forecast in forecasts]))
    all_ages = np.unique(np.concatenate([forecast.grid for forecast in forecasts]))
    asked_ages = within("age", age, all_ages, "the selection")
    births = chosen_numbers("cohort", cohort, all_years)
    asked_years = _asked_years(question, year, all_years)

    all_answers = []
    for forecast in forecasts:
        ages = _covered_ages(forecast, question, asked_ages, remarks)
        years = _covered_years(forecast, question, asked_years, remarks)
        if not len(ages) or (years is not None and not len(years)):
            continue
        if births is not None:
            all_answers += _answers_by_birth(forecast, question, births, ages)
            continue
        if years is None:
            years = _default_years(forecast, question, ages, remarks)
        all_answers.append(Answer(forecast, question, years, ages))
    if not all_answers:
        raise InputError("the selection is empty: no forecast has both these years and these ages")
    return all_answers


def _asked_years(question: Question, year: Numbers, forecast_years: Array) -> Array | None:
    """Return the years asked for. Only a cohort, which lives on into the forecast, has a past."""
    if question.options.basis == "cohort":
        return chosen_numbers("year", year, forecast_years)
    hint = ". For the past, ask for what was observed"
    return within("year", year, forecast_years, "the forecast", hint)


def _covered_ages(
    forecast: StoredForecast, question: Question, asked: Array | None, remarks: Remarks
) -> Array:
    """Return the ages asked for that the forecast covers, and remark on the others."""
    if asked is None:
        return question.default_ages(forecast.ages, forecast.grid)
    ages: Array = np.intersect1d(asked, forecast.grid)
    if len(ages) < len(asked):
        absent = spans(np.setdiff1d(asked, ages))
        remarks.warnings.append(f"{forecast.entry.model} has no forecast for age {absent}")
    return ages


def _covered_years(
    forecast: StoredForecast, question: Question, asked: Array | None, remarks: Remarks
) -> Array | None:
    """Return the years asked for, if any, that the forecast covers, and remark on the others."""
    if asked is None or question.options.basis == "cohort":
        return asked
    years: Array = np.intersect1d(asked, forecast.years)
    if len(years) < len(asked):
        absent = spans(np.setdiff1d(asked, years))
        remarks.warnings.append(f"{forecast.entry.population} has no forecast for year {absent}")
    return years


def _default_years(
    forecast: StoredForecast, question: Question, ages: Array, remarks: Remarks
) -> Array:
    """Return the years to show when none are asked for, and remark if they end early."""
    years = answerable_years(question, forecast, ages)
    if years[-1] < forecast.years[-1]:
        remarks.warnings.append(f"cohorts of years after {years[-1]} outlive the forecast")
    return years


def _answers_by_birth(
    forecast: StoredForecast, question: Question, births: Array, ages: Array
) -> list[Answer]:
    """Return an answer for each age, in the years in which the birth cohorts reach it."""
    return [Answer(forecast, question, births + age, np.array([age])) for age in ages]
