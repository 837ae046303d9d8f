"""A model with its options: the data that it takes, and the populations that it fits together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortdask.data.series import Series
from mortdask.errors import FitError
from mortdask.models.base import Fit, Model, Options
from mortdask.models.registry import find_model, models_for_rates
from mortdask.settings import SettingError, validated


@dataclass(frozen=True)
class Choice:
    kind: str
    model: Model
    options: Options

    @classmethod
    def of(cls, kind: str, values: dict[str, Any], *key: str) -> "Choice":
        model = find_model(kind)
        choice = cls(kind, model, validated(model.options, values, *key))
        if choice.joint != "none" and choice.options.bootstrap:
            raise SettingError((*key, "bootstrap"), "populations fitted jointly cannot be refitted")
        if getattr(choice.options, "arima_order", None) and values.get("dynamics") != "arima":
            raise SettingError((*key, "arima_order"), 'this needs dynamics = "arima"')
        return choice

    @property
    def joint(self) -> str:
        return str(getattr(self.options, "joint", "none"))

    def within(
        self, years: tuple[int, int] | None, ages: tuple[int, int] | None, excluded: Sequence[int]
    ) -> "Choice":
        """With the job's years and ages, where the model names none of its own."""
        if ages and ages[1] > self.model.youngest:
            ages = (max(ages[0], self.model.youngest), ages[1])
        update = {
            "years": self.options.years or years,
            "ages": self.options.ages or ages,
            "exclude_years": sorted({*self.options.exclude_years, *excluded}),
        }
        return Choice(self.kind, self.model, self.options.model_copy(update=update))

    def until(self, origin: int) -> "Choice":
        """As it would have been chosen with data up to `origin`."""
        first, last = self.options.years or (-(10**4), origin)
        update = {"years": (first, min(last, origin))}
        return Choice(self.kind, self.model, self.options.model_copy(update=update))

    def group(self, population: str, sex: str) -> tuple[str, str]:
        """Series with equal groups are fitted together."""
        return (
            "" if self.joint in ("populations", "all") else population,
            "" if self.joint in ("sexes", "all") else sex,
        )

    def select(self, series: Series) -> Series:
        options = self.options
        return series.select(options.years, options.ages or self.model.ages, options.exclude_years)

    def problem(self, series: Series) -> str | None:
        """Why this series cannot be fitted, as far as that is known beforehand."""
        needs_counts = self.model.needs_counts or self.options.bootstrap
        if needs_counts and (series.deaths is None or series.exposure is None):
            what = self.kind if self.model.needs_counts else "bootstrap"
            return (
                f"{what} needs deaths and exposures, and {series.name} has only rates. "
                f"Models that work on rates: {', '.join(models_for_rates())}"
            )
        return None

    def scenario_problem(self) -> str | None:
        return self.model.fixed_rates(self.options) if self.model.fixed_rates else None

    def fit(self, members: Sequence[Series]) -> list[Fit]:
        for series in members:
            if problem := self.problem(series):
                raise FitError(problem)
        selected = [self.select(series) for series in members]
        # Optimisers step through overflow on their way; what they end on is checked.
        with np.errstate(all="ignore"):
            if hasattr(self.options, "joint"):
                return list(self.model.fit(selected, self.options))
            return [self.model.fit(series, self.options) for series in selected]
