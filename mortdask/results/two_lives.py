"""Annuities and assurances on two lives, who die independently given each draw's rates."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.kernels.fused import Backend
from mortdask.measures.payments import on_two_lives
from mortdask.measures.question import Question, SurvivalCurve
from mortdask.results.across import share_shocks
from mortdask.results.answer import Answer, answerable_years
from mortdask.results.remarks import Remarks
from mortdask.store.forecast import StoredForecast

_DRAWS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class TwoLives:
    first: Answer
    second: StoredForecast

    @classmethod
    def of(cls, first: Answer, second: StoredForecast, remarks: Remarks, *, trim: bool) -> Self:
        """With `trim`, years in which the second life would outlive the forecast are left out."""
        age = np.array([first.question.options.second_age])
        if age[0] not in second.grid:
            raise InputError(
                f"{second.entry} covers ages {second.grid[0]}-{second.grid[-1]}, not {age[0]}"
            )
        if not share_shocks(first.forecast, second):
            remarks.notes.append(
                f"{second.entry.model} simulates each sex independently, so the spread of a value "
                "on two lives is too narrow"
            )
        if trim:
            last = answerable_years(first.question, second, age)[-1]
            first = first.at(first.years[: max((first.years <= last).sum(), 1)], first.ages)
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

    def at(self, years: Array, ages: Array) -> Self:
        return replace(self, first=self.first.at(years, ages))

    def _curves(self, year: int, age: int) -> list[Answer]:
        curve, ages = (
            SurvivalCurve(self.question.name, self.question.options),
            (age, self.question.options.second_age),
        )
        lives = zip(self.forecasts, ages, strict=True)
        return [Answer(forecast, curve, np.array([year]), np.array([at])) for forecast, at in lives]

    def _value(self, first: Array, second: Array) -> Array:
        options = self.question.options
        return on_two_lives(
            first, second, self.question.name, options.status or "joint", options.contract
        )

    def central(self) -> Array:
        values = [
            self._value(*(curve.central()[0, 0] for curve in self._curves(year, age)))
            for year, age in product(self.years.tolist(), self.ages.tolist())
        ]
        return np.reshape(values, (len(self.years), len(self.ages)))

    def draws(self, indices: range, backend: Backend = "cpu") -> Array:
        values = np.empty((len(self.years), len(self.ages), len(indices)), np.float32)
        for (row, year), (column, age) in product(enumerate(self.years), enumerate(self.ages)):
            curves = self._curves(int(year), int(age))
            for start in range(0, len(indices), _DRAWS_AT_ONCE):
                part = slice(start, start + _DRAWS_AT_ONCE)
                alive = (curve.draws(indices[part], backend)[0, 0] for curve in curves)
                values[row, column, part] = self._value(*alive)
        return values
