"""A model with its options: the data that it takes, and the populations that it fits together."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortdask.blas import one_blas_thread
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError
from mortdask.fitting.bootstrap import resampler
from mortdask.fitting.model import Fit, Model, Options
from mortdask.fitting.pandemic import (
    shock_years,
    with_pandemic,
    with_shock_warning,
    without_pandemic,
)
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

    def changed(self, **options: Any) -> "Choice":
        return Choice(self.kind, self.model, self.options.model_copy(update=options))

    def within(
        self, years: tuple[int, int] | None, ages: tuple[int, int] | None, excluded: Sequence[int]
    ) -> "Choice":
        """With the job's years and ages, where the model names none of its own."""
        if ages and ages[1] > self.model.youngest:
            ages = (max(ages[0], self.model.youngest), ages[1])
        return self.changed(
            years=self.options.years or years,
            ages=self.options.ages or ages,
            exclude_years=sorted({*self.options.exclude_years, *excluded}),
        )

    def until(self, origin: int) -> "Choice":
        """As it would have been chosen with data up to `origin`."""
        first, last = self.options.years or (-(10**4), origin)
        return self.changed(years=(first, min(last, origin)))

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
        if self.joint == "none" and not self.model.fewest_years:
            return None
        try:
            count = len(np.setdiff1d(self.select(series).years, self.options.pandemic_years))
        except InputError as error:
            return str(error)
        if count < self.model.fewest_years:
            return (
                f"{self.kind} needs at least {self.model.fewest_years} years of data that are not "
                f"pandemic years, and {series.name} has {count}"
            )
        return None

    def scenario_problem(self) -> str | None:
        return self.model.fixed_rates(self.options) if self.model.fixed_rates else None

    def fit(self, members: Sequence[Series]) -> list[Fit]:
        for series in members:
            if problem := self.problem(series):
                raise FitError(problem)
        selected = [self.select(series) for series in members]
        ordinary = [without_pandemic(one, self.options.pandemic_years) for one in selected]
        # Optimisers step through overflow on their way; what they end on is checked.
        with np.errstate(all="ignore"):
            if hasattr(self.options, "joint"):
                fits = list(self.model.fit(ordinary, self.options))
            else:
                fits = [self.model.fit(series, self.options) for series in ordinary]
        return [
            with_pandemic(fit, series, self.options.pandemic_years)
            for fit, series in zip(fits, selected, strict=True)
        ]

    @one_blas_thread()
    def checked_fit(self, members: Sequence[Series]) -> list[Fit]:
        """`fit`, with a warning for each series that ends in a shock that nothing deals with."""
        fits = self.fit(members)
        shocks = [shock_years(fit.data) for fit in fits]
        if not any(shocks):
            return fits
        years = sorted({*self.options.pandemic_years}.union(*shocks))
        calm: Sequence[Fit | None] = [None] * len(fits)
        with suppress(FitError):
            calm = self.changed(pandemic_years=years).fit(members)
        return [
            with_shock_warning(fit, other, own, self.options) if own else fit
            for fit, other, own in zip(fits, calm, shocks, strict=True)
        ]

    def refits(self, fit: Fit, key: tuple[int, int], indices: range) -> Iterator[Fit]:
        """Refit i depends on `key` and i alone. Each keeps the real data for its jump-off."""
        resample = resampler(fit, self.options.resampling)
        for index in indices:
            series = resample(np.random.default_rng([*key, index]))
            with np.errstate(all="ignore"):
                refit = fit.refit(series) if fit.refit else self.fit([series])[0]
            yield replace(refit, data=fit.data, pandemic=fit.pandemic)
