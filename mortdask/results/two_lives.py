"""Annuities and assurances on two lives, who die independently given each draw's rates.

Each life's survival curve comes from its own forecast, on the same draw. measures/payments.py has
the formulas that turn the two curves into a value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.kernels.fused import Backend
from mortdask.measures.payments import on_two_lives
from mortdask.measures.question import Question, SurvivalCurve
from mortdask.results.answer import Answer
from mortdask.results.coverage import answerable_years
from mortdask.results.remarks import Remarks
from mortdask.results.shocks import share_shocks
from mortdask.store.extent import Extent
from mortdask.store.forecast import StoredForecast

# Each draw has two whole survival curves, so few are held at a time.
_DRAWS_AT_ONCE = 2000


class _Curves(NamedTuple):
    """The survival curves of a couple, each as an answer at a single year and age."""

    first: Answer
    second: Answer


@dataclass(frozen=True, eq=False)
class TwoLives:
    """A `Drawable` on two lives. Its years, ages and labels are those of the `first` life.

    The second life follows the forecast `second`, from the question's `second_age`.
    """

    first: Answer
    second: StoredForecast

    @classmethod
    def of(cls, first: Answer, second: StoredForecast, remarks: Remarks, *, trim: bool) -> Self:
        """Return the answer on two lives, and warn if their forecasts share no shocks.

        With `trim`, years in which the second life would outlive the forecast are left out.
        """
        second_age = first.question.options.second_age
        if second_age not in second.grid:
            raise InputError(
                f"{second.entry} covers ages {second.grid[0]}-{second.grid[-1]}, not {second_age}"
            )
        if not share_shocks(first.forecast, second):
            remarks.warnings.append(
                f"{second.entry.model} simulates each sex independently, so the spread of a value "
                "on two lives is too narrow"
            )
        if trim:
            extent = Extent.of(second.description)
            last_year = answerable_years(first.question, extent, np.array([second_age]))[-1]
            year_count = max((first.years <= last_year).sum(), 1)
            first = first.for_cells(first.years[:year_count], first.ages)
        return cls(first, second)

    @property
    def question(self) -> Question:
        return self.first.question

    @property
    def years(self) -> Array:
        return self.first.years

    @property
    def ages(self) -> Array:
        return self.first.ages

    @property
    def count(self) -> int:
        return min(self.first.count, self.second.entry.draws)

    @property
    def labels(self) -> dict[str, str]:
        return self.first.labels

    @property
    def forecasts(self) -> list[StoredForecast]:
        return [self.first.forecast, self.second]

    def for_cells(self, years: Array, ages: Array) -> Self:
        return replace(self, first=self.first.for_cells(years, ages))

    def central(self) -> Array:
        values = np.empty((len(self.years), len(self.ages)))
        for row, column in np.ndindex(values.shape):
            curves = self._curves(int(self.years[row]), int(self.ages[column]))
            first_alive = curves.first.central()[0, 0]
            second_alive = curves.second.central()[0, 0]
            values[row, column] = self._value(first_alive, second_alive)
        return values

    def draws(self, indices: range, backend: Backend = "cpu") -> Array:
        return self.draws_of([self], indices, backend)[0]

    @classmethod
    def draws_of(cls, kin: Sequence[Self], indices: range, backend: Backend) -> list[Array]:
        years = kin[0].years
        ages = kin[0].ages
        values = np.empty((len(kin), len(years), len(ages), len(indices)), np.float32)
        for row, column in np.ndindex(len(years), len(ages)):
            curves = [couple._curves(int(years[row]), int(ages[column])) for couple in kin]
            first_lives = [of_couple.first for of_couple in curves]
            second_lives = [of_couple.second for of_couple in curves]
            for start in range(0, len(indices), _DRAWS_AT_ONCE):
                batch = slice(start, start + _DRAWS_AT_ONCE)
                first_alive = Answer.draws_of(first_lives, indices[batch], backend)
                second_alive = Answer.draws_of(second_lives, indices[batch], backend)
                for place, couple in enumerate(kin):
                    value = couple._value(first_alive[place][0, 0], second_alive[place][0, 0])
                    values[place, row, column, batch] = value
        return list(values)

    def _curves(self, year: int, first_age: int) -> _Curves:
        """Return the survival curves of a couple whose first life has this age in this year."""
        options = self.question.options
        survival = SurvivalCurve(self.question.name, options)
        years = np.array([year])
        return _Curves(
            first=Answer(self.first.forecast, survival, years, np.array([first_age])),
            second=Answer(self.second, survival, years, np.array([options.second_age])),
        )

    def _value(self, first_alive: Array, second_alive: Array) -> Array:
        """Return the contract's value, from each life's share alive by (..., years from now)."""
        options = self.question.options
        status = options.status or "joint"
        return on_two_lives(first_alive, second_alive, self.question.name, status, options.contract)
