"""An answer: one measure of one stored forecast, at some years and ages.

It comes from the kept statistics and draws where it can, and else from draws that are made again.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol, Self

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.fused import Backend
from mortdask.measures.evaluation import Evaluation, draws_of
from mortdask.measures.question import Question
from mortdask.results.coverage import Coverage, empty_selection, is_kept
from mortdask.results.observed_data import shared_series
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Numbers
from mortdask.store.extent import Extent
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

    @classmethod
    def draws_of(cls, kin: Sequence[Self], indices: range, backend: Backend) -> list[Array]:
        """Return the `draws` of answers that differ only in scenario, which are made together."""


def kinship(answer: Drawable) -> Hashable:
    """Return what two answers have in common if they differ only in their scenario."""
    fits = tuple(forecast.entry.unit for forecast in answer.forecasts)
    cells = (answer.years.tobytes(), answer.ages.tobytes())
    return type(answer), answer.question, fits, cells, answer.count


def draws_together(answers: Sequence[Drawable], indices: range, backend: Backend) -> list[Array]:
    """Return the `draws` of each of any answers. The scenarios of a fit share the work."""
    places_by_kinship = defaultdict(list)
    for place, answer in enumerate(answers):
        places_by_kinship[kinship(answer)].append(place)
    by_place: dict[int, Array] = {}
    for places in places_by_kinship.values():
        kin = [answers[place] for place in places]
        by_place.update(zip(places, kin[0].draws_of(kin, indices, backend), strict=True))
    return [by_place[place] for place in range(len(answers))]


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
        return is_kept(Extent.of(forecast.description), self.years, self.ages)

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
            partial(shared_series, self.forecast.store, self.forecast.entry.series_key),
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
        return self.draws_of([self], indices, backend)[0]

    @classmethod
    def draws_of(cls, kin: Sequence[Self], indices: range, backend: Backend) -> list[Array]:
        to_make = [answer for answer in kin if not answer.draws_are_kept]
        evaluations = [answer.evaluation for answer in to_make]
        addresses = [answer.forecast.draws(indices) for answer in to_make]
        made = dict(zip(to_make, draws_of(evaluations, addresses, backend), strict=True))
        return [made[answer] if answer in made else answer._kept_draws(indices) for answer in kin]

    def _kept_draws(self, indices: range) -> Array:
        return self.forecast.read_draws(self.question.name, self.years, self.ages, indices)


def draw_batches(count: int, size: int) -> list[range]:
    """Return the numbers of `count` draws, in consecutive ranges of at most `size`."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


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
    extents = [Extent.of(forecast.description) for forecast in forecasts]
    coverage = Coverage(question, extents, year, age, cohort)
    all_answers = []
    for forecast, extent in zip(forecasts, extents, strict=True):
        covered = coverage.of(extent)
        remarks.warnings += covered.warnings(forecast.entry)
        if covered.is_empty:
            continue
        if coverage.births is None:
            all_answers.append(Answer(forecast, question, covered.years, covered.ages))
        else:
            all_answers += _answers_by_birth(forecast, question, coverage.births, covered.ages)
    if not all_answers:
        raise empty_selection()
    return all_answers


def _answers_by_birth(
    forecast: StoredForecast, question: Question, births: Array, ages: Array
) -> list[Answer]:
    """Return an answer for each age, in the years in which the birth cohorts reach it."""
    return [Answer(forecast, question, births + age, np.array([age])) for age in ages]
