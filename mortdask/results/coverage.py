"""Which of the years and ages that are asked for a forecast covers, and what is said of the rest.

That depends on the forecast's extent alone, so it is worked out once for all that share one.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError, spans
from mortdask.measures.question import Question
from mortdask.results.selection import Numbers, chosen_numbers, within
from mortdask.store.extent import Extent
from mortdask.store.manifest import Entry


@dataclass(frozen=True, eq=False)
class Covered:
    """The years and ages at which forecasts of one extent answer.

    `absent_ages` and `absent_years` list those that were asked for in vain, if any. `ends_early`
    says that no years were asked for, and that the last ones need rates from beyond the forecast.
    """

    years: Array
    ages: Array
    absent_ages: str
    absent_years: str
    ends_early: bool

    @property
    def is_empty(self) -> bool:
        return not len(self.years) or not len(self.ages)

    def warnings(self, entry: Entry) -> list[str]:
        """Return what the user must be told of such a forecast."""
        warnings = []
        if self.absent_ages:
            warnings.append(f"{entry.model} has no forecast for age {self.absent_ages}")
        if self.absent_years:
            warnings.append(f"{entry.population} has no forecast for year {self.absent_years}")
        if self.ends_early:
            warnings.append(f"cohorts of years after {self.years[-1]} outlive the forecast")
        return warnings


class Coverage:
    """The years, ages and birth cohorts asked for, among forecasts with these extents.

    Making one refuses years and ages that no forecast has.
    """

    def __init__(
        self,
        question: Question,
        extents: Iterable[Extent],
        year: Numbers,
        age: Numbers,
        cohort: Numbers,
    ) -> None:
        distinct = set(extents)
        all_years = np.unique(np.concatenate([extent.years for extent in distinct]))
        all_ages = np.unique(np.concatenate([extent.grid for extent in distinct]))
        self._question = question
        self._asked_ages = within("age", age, all_ages, "the selection")
        self.births = chosen_numbers("cohort", cohort, all_years)
        self._asked_years = _asked_years(question, year, all_years)
        self._by_extent: dict[Extent, Covered] = {}

    def of(self, extent: Extent) -> Covered:
        """Return what a forecast of this extent covers."""
        if extent not in self._by_extent:
            self._by_extent[extent] = self._covered(extent)
        return self._by_extent[extent]

    def _covered(self, extent: Extent) -> Covered:
        question = self._question
        if self._asked_ages is None:
            ages = question.default_ages(extent.ages, extent.grid)
        else:
            ages = np.intersect1d(self._asked_ages, extent.grid)

        ends_early = False
        years = self._asked_years
        if years is None:
            years = extent.years
            if len(ages) and self.births is None:
                years = answerable_years(question, extent, ages)
                ends_early = years[-1] < extent.until
        elif question.options.basis != "cohort":
            years = np.intersect1d(years, extent.years)

        absent_ages = _absent(self._asked_ages, ages)
        absent_years = _absent(self._asked_years, years)
        return Covered(years, ages, absent_ages, absent_years, ends_early)


def _asked_years(question: Question, year: Numbers, forecast_years: Array) -> Array | None:
    """Return the years asked for. Only a cohort, which lives on into the forecast, has a past."""
    if question.options.basis == "cohort":
        return chosen_numbers("year", year, forecast_years)
    hint = ". For the past, ask for what was observed"
    return within("year", year, forecast_years, "the forecast", hint)


def _absent(asked: Array | None, covered: Array) -> str:
    """Return a list of the numbers that were asked for and are not covered, or an empty text."""
    if asked is None or len(covered) == len(asked):
        return ""
    return spans(np.setdiff1d(asked, covered))


def answerable_years(question: Question, extent: Extent, ages: Array) -> Array:
    """Return the forecast's years in which the measure needs no rate from after its end.

    If there are none, return its first year, so that the refusal tells how far it must reach.
    """
    years = extent.years
    if question.options.basis == "period":
        return years
    last_year_needed = question.years_needed(years[-1:], ages, extent.grid)[-1]
    years_ahead = last_year_needed - years[-1]
    return years[: max(len(years) - years_ahead, 1)]


def is_kept(extent: Extent, years: Array, ages: Array) -> bool:
    """Return whether a forecast keeps its measures at all these years and ages."""
    return bool(years[0] > extent.jump_off_year) and set(extent.kept_ages) >= set(ages.tolist())


def empty_selection() -> InputError:
    """Return the error for a question that no forecast answers."""
    return InputError("the selection is empty: no forecast has both these years and these ages")
