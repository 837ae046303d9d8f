"""A model with its options: the data that it takes, and the series that it fits together."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortdask.blas import one_blas_thread
from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError
from mortdask.fitting.bootstrap import resampler
from mortdask.fitting.model import Fit, Model, Options, Stages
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


@dataclass(frozen=True, eq=False)
class _Selection:
    """A series cut to the chosen years and ages, with its pandemic years and without them."""

    whole: Series
    ordinary: Series


@dataclass(frozen=True, eq=False)
class Survey:
    """What a model's first stage made of one series, with its fitted years and any final shock."""

    findings: object
    years: Array
    shock_years: list[int]


@dataclass(frozen=True, eq=False)
class Pool:
    """What a model's second stage made of the surveys.

    shocks: By row, the years of the shock that a series ends in. Other series have no entry.
    calm_findings: The findings of a *calm* fit, which takes all those years as a pandemic. It shows
        what the shocks do. They are None where no such fit is possible.
    """

    findings: object
    shocks: dict[int, list[int]]
    calm_findings: object | None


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

    @property
    def has_stages(self) -> bool:
        """Whether the series of a joint fit can go through `survey`, `pool` and `member_fit`."""
        return self.model.stages is not None and self.joint != "none"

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
        problem = self._lack_of_counts(series)
        if problem or not self._needs_data_checked:
            return problem
        try:
            return self._lack_of_years(self.select(series))
        except InputError as error:
            return str(error)

    @property
    def _needs_data_checked(self) -> bool:
        """Whether a lack of data would fail other series too, or the model needs a least length."""
        return self.joint != "none" or self.model.fewest_years > 0

    def _lack_of_counts(self, series: Series) -> str | None:
        needs_counts = self.model.needs_counts or self.options.bootstrap
        if needs_counts and (series.deaths is None or series.exposure is None):
            what = self.kind if self.model.needs_counts else "bootstrap"
            return (
                f"{what} needs deaths and exposures, and {series.name} has only rates. "
                f"Models that work on rates: {', '.join(models_for_rates())}"
            )
        return None

    def _lack_of_years(self, selected: Series) -> str | None:
        ordinary_years = set(selected.years.tolist()).difference(self.options.pandemic_years)
        if len(ordinary_years) < self.model.fewest_years:
            return (
                f"{self.kind} needs at least {self.model.fewest_years} years of data that are not "
                f"pandemic years, and {selected.name} has {len(ordinary_years)}"
            )
        return None

    def scenario_problem(self) -> str | None:
        """Return why no scenario can change this model's rates, if that is so."""
        if self.model.fixed_rates is None:
            return None
        return self.model.fixed_rates(self.options)

    def _selection(self, series: Series) -> _Selection:
        """Return the data that are to be fitted, or raise the reason why there are none."""
        if problem := self._lack_of_counts(series):
            raise FitError(problem)
        try:
            whole = self.select(series)
        except InputError as error:
            if self._needs_data_checked:
                raise FitError(str(error)) from None
            raise
        if problem := self._lack_of_years(whole):
            raise FitError(problem)
        return _Selection(whole, without_pandemic(whole, self.options.pandemic_years))

    def fit(self, members: Sequence[Series]) -> list[Fit]:
        """Return a fit for each series. A model that has the option `joint` sees all at once."""
        selections = [self._selection(series) for series in members]
        ordinary = [selection.ordinary for selection in selections]
        # Optimisers step through overflow on their way; what they end on is checked.
        with np.errstate(all="ignore"):
            if hasattr(self.options, "joint"):
                fits = list(self.model.fit(ordinary, self.options))
            else:
                fits = [self.model.fit(series, self.options) for series in ordinary]
        return [
            with_pandemic(fit, selection.whole, self.options.pandemic_years)
            for fit, selection in zip(fits, selections, strict=True)
        ]

    @one_blas_thread()
    def checked_fit(self, members: Sequence[Series]) -> list[Fit]:
        """Return the fits, with a warning on each whose data end in a shock that is not handled."""
        if self.has_stages:
            return self._fit_in_stages(members)
        fits = self.fit(members)
        shocks = [shock_years(fit.data) for fit in fits]
        if not any(shocks):
            return fits
        calm_fits = self._calm(shocks)._fits_if_possible(members)
        checked = []
        for fit, calm_fit, years in zip(fits, calm_fits, shocks, strict=True):
            checked.append(with_shock_warning(fit, calm_fit, years, self.options) if years else fit)
        return checked

    def _calm(self, shocks: Iterable[list[int]]) -> "Choice":
        """Return the choice that takes these shocks as a pandemic. Its fits show what they do."""
        pandemic_years = set(self.options.pandemic_years).union(*shocks)
        return self.changed(pandemic_years=sorted(pandemic_years))

    def _log_no_calm_fit(self, reason: FitError) -> None:
        """Log why the warning of a shock is given without its size."""
        years = self.options.pandemic_years
        _log.info("%s cannot be fitted without the years %s: %s", self.kind, years, reason)

    def _fits_if_possible(self, members: Sequence[Series]) -> Sequence[Fit | None]:
        try:
            return self.fit(members)
        except FitError as error:
            self._log_no_calm_fit(error)
            return [None] * len(members)

    @one_blas_thread()
    def survey(self, series: Series) -> Survey:
        """Return what the pool needs to know of one series. This is the first of three stages."""
        return self._survey(self._selection(series))

    @one_blas_thread()
    def pool(self, surveys: Sequence[Survey]) -> Pool:
        """Return what the series learn from each other. A series' row is its place in `surveys`."""
        with np.errstate(all="ignore"):
            findings = self._stages.pool([survey.findings for survey in surveys], self.options)
        shocks = {}
        for row, survey in enumerate(surveys):
            if survey.shock_years:
                shocks[row] = survey.shock_years
        if not shocks:
            return Pool(findings, shocks, calm_findings=None)
        calm = self._calm(shocks.values())
        try:
            return Pool(findings, shocks, calm._pool_without_pandemic(surveys))
        except FitError as error:
            calm._log_no_calm_fit(error)
            return Pool(findings, shocks, calm_findings=None)

    @one_blas_thread()
    def member_fit(self, series: Series, pool: Pool, row: int) -> Fit:
        """Return the fit that `checked_fit` gives the series in this row of the pool."""
        return self._checked_member(self._selection(series), pool, row)

    @property
    def _stages(self) -> Stages:
        if self.model.stages is None:
            raise TypeError(f"{self.kind} cannot be fitted in stages")
        return self.model.stages

    def _fit_in_stages(self, members: Sequence[Series]) -> list[Fit]:
        selections = [self._selection(series) for series in members]
        pool = self.pool([self._survey(selection) for selection in selections])
        return [
            self._checked_member(selection, pool, row) for row, selection in enumerate(selections)
        ]

    def _survey(self, selection: _Selection) -> Survey:
        series = selection.ordinary
        with np.errstate(all="ignore"):
            findings = self._stages.survey(series, self.options)
        return Survey(findings, series.years, shock_years(series))

    def _pool_without_pandemic(self, surveys: Sequence[Survey]) -> object:
        """Return the pool's findings, from surveys that still have some of the pandemic years."""
        without_years = self._stages.without_years
        if without_years is None:
            raise FitError("its stages have no `without_years`")
        years = self.options.pandemic_years
        fewest_left = min(len(set(survey.years.tolist()).difference(years)) for survey in surveys)
        if fewest_left < max(self.model.fewest_years, 1):
            raise FitError(f"that leaves a series with {fewest_left} years")
        with np.errstate(all="ignore"):
            findings = [without_years(survey.findings, years, self.options) for survey in surveys]
            return self._stages.pool(findings, self.options)

    def _member(self, whole: Series, ordinary: Series, findings: object, row: int) -> Fit:
        with np.errstate(all="ignore"):
            fit = self._stages.member(ordinary, findings, row, self.options)
        return with_pandemic(fit, whole, self.options.pandemic_years)

    def _checked_member(self, selection: _Selection, pool: Pool, row: int) -> Fit:
        fit = self._member(selection.whole, selection.ordinary, pool.findings, row)
        if row not in pool.shocks:
            return fit
        calm_fit = self._calm_member(selection.whole, pool, row)
        return with_shock_warning(fit, calm_fit, pool.shocks[row], self.options)

    def _calm_member(self, whole: Series, pool: Pool, row: int) -> Fit | None:
        """Return the fit that takes the pool's shocks as a pandemic, if it can be made."""
        if pool.calm_findings is None:
            return None
        calm = self._calm(pool.shocks.values())
        try:
            ordinary = without_pandemic(whole, calm.options.pandemic_years)
            return calm._member(whole, ordinary, pool.calm_findings, row)
        except FitError as error:
            calm._log_no_calm_fit(error)
            return None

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
