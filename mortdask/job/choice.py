"""A model with its options: the data that it takes, and the series that it fits together."""

import logging
from collections.abc import Iterator, Sequence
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

_log = logging.getLogger(__name__)
_BEFORE_ALL_DATA = -(10**4)


@dataclass(frozen=True)
class Choice:
    """A model, under the name `kind` by which it is registered, and the options chosen for it."""

    kind: str
    model: Model
    options: Options

    @classmethod
    def of(cls, kind: str, values: dict[str, Any], *key: str) -> "Choice":
        """Check a model's options. `key` says where they stand in a job, for any error."""
        model = find_model(kind)
        choice = cls(kind, model, validated(model.options, values, *key))
        if choice.joint != "none" and choice.options.bootstrap:
            raise SettingError((*key, "bootstrap"), "populations fitted jointly cannot be refitted")
        if getattr(choice.options, "arima_order", None) and values.get("dynamics") != "arima":
            raise SettingError((*key, "arima_order"), 'this needs dynamics = "arima"')
        return choice

    @property
    def joint(self) -> str:
        """Which series are fitted together: none, sexes, populations or all."""
        return str(getattr(self.options, "joint", "none"))

    def changed(self, **options: Any) -> "Choice":
        """Return the choice with some options replaced. They are not checked again."""
        return Choice(self.kind, self.model, self.options.model_copy(update=options))

    def within(
        self, years: tuple[int, int] | None, ages: tuple[int, int] | None, excluded: Sequence[int]
    ) -> "Choice":
        """Return the choice with the job's years and ages, where it names none of its own."""
        # A model of adults skips the job's younger ages, unless that would leave it one at most.
        if ages and ages[1] > self.model.youngest:
            ages = (max(ages[0], self.model.youngest), ages[1])
        return self.changed(
            years=self.options.years or years,
            ages=self.options.ages or ages,
            exclude_years=sorted({*self.options.exclude_years, *excluded}),
        )

    def until(self, origin: int) -> "Choice":
        """Return the choice that fits no year after `origin`, as a backtest needs it."""
        first, last = self.options.years or (_BEFORE_ALL_DATA, origin)
        return self.changed(years=(first, min(last, origin)))

    def group(self, population: str, sex: str) -> tuple[str, str]:
        """Return a key that is equal for the series which are fitted together."""
        if self.joint in ("populations", "all"):
            population = ""
        if self.joint in ("sexes", "all"):
            sex = ""
        return population, sex

    def select(self, series: Series) -> Series:
        """Return the years and ages of a series that are to be fitted, pandemic years included."""
        options = self.options
        return series.select(options.years, options.ages or self.model.ages, options.exclude_years)

    def problem(self, series: Series) -> str | None:
        """Return why this series cannot be fitted, as far as that is known beforehand."""
        needs_counts = self.model.needs_counts or self.options.bootstrap
        if needs_counts and (series.deaths is None or series.exposure is None):
            what = self.kind if self.model.needs_counts else "bootstrap"
            return (
                f"{what} needs deaths and exposures, and {series.name} has only rates. "
                f"Models that work on rates: {', '.join(models_for_rates())}"
            )
        if self.joint == "none" and not self.model.fewest_years:
            # It needs no least length, and any lack of data will fail no fit but its own.
            return None
        try:
            selected = self.select(series)
        except InputError as error:
            return str(error)
        ordinary_years = np.setdiff1d(selected.years, self.options.pandemic_years)
        if len(ordinary_years) < self.model.fewest_years:
            return (
                f"{self.kind} needs at least {self.model.fewest_years} years of data that are not "
                f"pandemic years, and {series.name} has {len(ordinary_years)}"
            )
        return None

    def scenario_problem(self) -> str | None:
        """Return why no scenario can change this model's rates, if that is so."""
        if self.model.fixed_rates is None:
            return None
        return self.model.fixed_rates(self.options)

    def fit(self, members: Sequence[Series]) -> list[Fit]:
        """Return a fit for each series. A model that has the option `joint` sees all at once."""
        for series in members:
            problem = self.problem(series)
            if problem:
                raise FitError(problem)
        pandemic_years = self.options.pandemic_years
        selected = [self.select(series) for series in members]
        ordinary = [without_pandemic(series, pandemic_years) for series in selected]
        # Optimisers step through overflow on their way; what they end on is checked.
        with np.errstate(all="ignore"):
            if hasattr(self.options, "joint"):
                fits = list(self.model.fit(ordinary, self.options))
            else:
                fits = [self.model.fit(series, self.options) for series in ordinary]
        return [
            with_pandemic(fit, series, pandemic_years)
            for fit, series in zip(fits, selected, strict=True)
        ]

    @one_blas_thread()
    def checked_fit(self, members: Sequence[Series]) -> list[Fit]:
        """Return the fits, with a warning on each whose data end in a shock that is not handled."""
        fits = self.fit(members)
        shocks = [shock_years(fit.data) for fit in fits]
        if not any(shocks):
            return fits
        pandemic_years = set(self.options.pandemic_years).union(*shocks)
        calm_fits = self._fits_without(members, sorted(pandemic_years))
        checked = []
        for fit, calm_fit, years in zip(fits, calm_fits, shocks, strict=True):
            checked.append(with_shock_warning(fit, calm_fit, years, self.options) if years else fit)
        return checked

    def _fits_without(self, members: Sequence[Series], years: list[int]) -> Sequence[Fit | None]:
        """Return the fits that take these years as a pandemic, which show what a shock does."""
        try:
            return self.changed(pandemic_years=years).fit(members)
        except FitError as error:
            # The warning of the shock is still given, only without its size.
            _log.info("%s cannot be fitted without the years %s: %s", self.kind, years, error)
            return [None] * len(members)

    def refits(self, fit: Fit, key: tuple[int, int], indices: range) -> Iterator[Fit]:
        """Yield a bootstrap's refits to resampled deaths.

        Refit i takes its random numbers from the seed (`key`, i) alone, so it is the same in any
        batch of `indices`. Each keeps the real data for its jump-off.
        """
        resample = resampler(fit, self.options.resampling)
        for index in indices:
            series = resample(np.random.default_rng([*key, index]))
            with np.errstate(all="ignore"):
                refit = fit.refit(series) if fit.refit else self.fit([series])[0]
            yield replace(refit, data=fit.data, pandemic=fit.pandemic)
