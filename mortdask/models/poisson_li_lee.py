"""A group's trend and each country's deviation (Antonio and others, 2017).

    log m(x,t) = A(x) + B(x) K(t) + α(x) + β(x) κ(t)

This is the form of the Dutch and Belgian standards. It is fitted in two stages, for each sex: A, B
and K to the group's summed counts, and then α, β and κ to each country's. K is a random walk and κ
is AR(1), with shocks that are correlated across both and across the sexes.

The law calls A + α `a`, B and β `b1` and `b2`, and K and κ `k1` and `k2`. To "close" the
table is to extend it from the data's last age to 120. At those added ages the law's term `above` is
1 in place of 0, and a + b1 k1 + b2 k2 is logit m in place of log m.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.coupled import walks_and_deviations
from mortdask.dynamics.process import Process
from mortdask.errors import FitError, Note, unknown_name
from mortdask.fitting.alternating import fit_bilinear
from mortdask.fitting.components import bilinear
from mortdask.fitting.model import Fit, Future, Joint, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.models.counts import Member, aligned_members, used_exposure

# As in the standards, each year is closed up to this age by a line through its last eleven ages.
_LAST_AGE = 120
_CLOSING_AGES = 11
# Only data that end between these ages are closed so. Others are extended as for any model.
_CLOSABLE_ENDS = (85, 100)
# The most that a stage's part of log m may range over the years at one age. A wider range means
# that the fit is chasing a cell without deaths towards minus infinity.
_WIDEST_RANGE = 7.0


class PoissonLiLeeOptions(Options):
    """The keys of `poisson-li-lee`."""

    joint: Joint = Field("all", description="which series are fitted together")
    common: str | None = Field(
        None, description="a population that is the group's sum already; default: all are summed"
    )


def _rate(v: Inputs) -> Value:
    """Return m: log-linear at the fitted ages, where `above` is 0, and logistic where it is 1."""
    # This is exp(a + b1 k1 + b2 k2). In base 2, the kernel saves a multiplication at every age.
    odds = np.exp2(bilinear(v, 2, 1 / np.log(2)))
    return odds / (1 + v.above * odds)


@cache
def _law() -> Law:
    return Law.of(_rate, "mx", ["k1", "k2"])


@dataclass(frozen=True, eq=False)
class _Stage:
    """One stage's a(x) + b(x) k(t), with Σ b² = 1, Σ b > 0 and Σ k = 0."""

    a: Array
    b: Array
    k: Array
    converged: bool = True

    @property
    def logs(self) -> Array:
        """The stage's part of log m, by (year, age)."""
        return np.asarray(self.a + np.outer(self.k, self.b))


def _poisson_lee_carter(deaths: Array, expected: Array) -> _Stage:
    """Return the fit of log(deaths / expected), both of which are by (year, age)."""
    # All rows belong to series 0, and there is one term b k.
    series_of_row = np.zeros(len(deaths), int)
    a, k, b, converged = fit_bilinear(deaths, expected, series_of_row, 1)
    length = np.copysign(np.linalg.norm(b[0]), b[0].sum())
    return _Stage(a[0], b[0] / length, k[:, 0] * length, converged)


def _fit_stage(deaths: Array, expected: Array, notes: list[str]) -> _Stage:
    """Return a stage, given the deaths `expected` without it, by (year, age).

    Where deaths are too few for a finite fit, one is added to both the observed and the expected
    deaths of every cell. That draws the stage towards 0, and `notes` is told of it.
    """
    every_age_has_deaths = deaths.any(axis=0).all()
    if every_age_has_deaths:
        stage = _poisson_lee_carter(deaths, expected)
        if stage.converged and np.ptp(stage.logs, axis=0).max() < _WIDEST_RANGE:
            return stage
    notes.append("deaths are too few to fix all terms, so each cell has one more, as expected")
    return _poisson_lee_carter(deaths + 1, expected + 1)


def _fit_trend(summed: Sequence[Member]) -> _Stage:
    """Return A, B and K, fitted to the sum of these series."""
    deaths = np.sum([member.cells.deaths for member in summed], axis=0)
    exposure = np.sum([used_exposure(member.cells) for member in summed], axis=0)
    # Half a death keeps the log rate finite at an age that has none.
    mean_rates = (deaths.sum(axis=0) + 0.5) / exposure.sum(axis=0)
    trend = _fit_stage(deaths, exposure * mean_rates, summed[0].notes)
    return replace(trend, a=trend.a + np.log(mean_rates))


@dataclass(frozen=True, eq=False)
class _Stages:
    """The group's trend for each sex, and the deviation of each series that has one."""

    trends: dict[str, _Stage]
    deviations: dict[Series, _Stage]


def _fit_stages(members: Sequence[Member], common: str | None) -> _Stages:
    """Return both stages.

    The population `common`, if it is named, stands for the group's sum in each sex that it has.
    """
    stages = _Stages(trends={}, deviations={})
    for sex in sorted({member.series.sex for member in members}):
        of_sex = [member for member in members if member.series.sex == sex]
        named = [member for member in of_sex if member.series.population == common]
        summed = named or of_sex
        trend = _fit_trend(summed)
        stages.trends[sex] = trend
        for member in of_sex:
            is_whole_group = summed == [member]
            if is_whole_group:
                member.notes.append(Note("it is its whole group, so it has no deviation"))
                continue
            expected = used_exposure(member.cells) * np.exp(trend.logs)
            deviation = _fit_stage(member.cells.deaths, expected, member.notes)
            stages.deviations[member.series] = deviation
    return stages


def _is_closable(series: Series) -> bool:
    """Return whether the data have the single old ages that the standards' closure needs."""
    if series.abridged or np.isinf(series.widths[-1]):
        return False
    if series.ages[-1] - series.ages[0] < _CLOSING_AGES:
        return False
    lowest, highest = _CLOSABLE_ENDS
    return bool(lowest <= series.ages[-1] <= highest)


def _closed_terms(terms: Mapping[str, Array], ages: Array, k: Array) -> dict[str, Array]:
    """Return the law's terms by (step, age) up to age 120, given the central k by (step, index).

    Above the data, logit m is the line through that year's last eleven ages. That is exact on the
    central path, and linear in a draw's distance from it.
    """
    closing = slice(-_CLOSING_AGES, None)
    older_ages = np.arange(ages[-1] + 1, _LAST_AGE + 1)
    # From values at the closing ages to their least-squares line at the older ones.
    extend = np.vander(older_ages, 2) @ np.linalg.pinv(np.vander(ages[closing], 2))

    b = np.array([terms["b1"], terms["b2"]])
    mx = np.exp(terms["a"] + k @ b)[:, closing]
    if mx.max() >= 1:
        raise FitError(f"the rates up to age {ages[-1]} reach 1, so they have no logit to extend")
    # The slope of logit m in k is b / (1 - m).
    older_b = (b[:, None, closing] / (1 - mx)) @ extend.T  # (index, step, age)
    older_logits = np.log(mx / (1 - mx)) @ extend.T
    older_a = older_logits - np.einsum("tj,jtx->tx", k, older_b)

    older = {"a": older_a, "b1": older_b[0], "b2": older_b[1], "above": np.ones_like(older_a)}
    closed = {}
    for name, at_older_ages in older.items():
        at_fitted_ages = np.tile(terms[name], (len(k), 1))
        closed[name] = np.hstack([at_fitted_ages, at_older_ages])
    return closed


@dataclass(frozen=True, eq=False)
class _Forecaster:
    """Makes the forecast of any series of a fitted group. `window` marks the trend's years."""

    stages: _Stages
    populations: list[str]
    window: Array
    drift_uncertainty: bool
    closes: bool

    def future(self, series: Series, terms: Mapping[str, Array], horizon: int) -> Future:
        """Return a series' process, with terms for the oldest ages if those are closed here."""
        process = self._process(series, horizon)
        if not self.closes:
            return Future(process)
        return Future(process, _closed_terms(terms, series.ages, process.central))

    def _process(self, series: Series, horizon: int) -> Process:
        """Return a series' K and κ, estimated with every sex's K and its country's other κ."""
        trends = self.stages.trends
        deviations = self.stages.deviations
        country = [member for member in deviations if member.population == series.population]
        # The columns are each sex's K, and then each of the country's κ.
        indices = [trend.k for trend in trends.values()]
        indices += [deviations[member].k for member in country]
        process = walks_and_deviations(
            series.years,
            np.column_stack(indices),
            self.window,
            len(trends),
            horizon,
            drift_uncertainty=self.drift_uncertainty,
        )

        # The group's shocks are the same for all, and each country's have streams of their own.
        # A country has at most one κ for each sex, so that many streams are set aside for it.
        offset = len(trends) * self.populations.index(series.population)
        is_the_countrys = process.streams >= len(trends)
        streams = np.where(is_the_countrys, process.streams + offset, process.streams)
        process = replace(process, streams=streams)

        trend_column = list(trends).index(series.sex)
        if series in country:
            return process.select([trend_column, len(trends) + country.index(series)])
        # The law still reads a κ, so another state takes its place and is set to zero.
        process = process.select([trend_column, 0])
        process.central[:, 1] = 0.0
        process.loading[1] = 0.0
        return process


def _member_fit(member: Member, forecaster: _Forecaster) -> Fit:
    """Return the fit of one series of the group."""
    series = member.series
    zeros = np.zeros(len(series.ages))
    no_deviation = _Stage(a=zeros, b=zeros, k=np.zeros(len(series.years)))
    trend = forecaster.stages.trends[series.sex]
    deviation = forecaster.stages.deviations.get(series, no_deviation)
    terms = {"a": trend.a + deviation.a, "b1": trend.b, "b2": deviation.b, "above": zeros}
    log_rates = trend.logs + deviation.logs
    return Fit(
        data=series,
        law=_law(),
        parameters={"k1": trend.k, "k2": deviation.k},
        dynamics=partial(forecaster.future, series, terms),
        terms=terms | {"common_a": trend.a},
        law_ages=np.arange(series.ages[0], _LAST_AGE + 1) if forecaster.closes else None,
        fitted=np.exp(log_rates),
        converged=trend.converged and deviation.converged,
        scalars={"deviance": member.deviance(log_rates)},
        warnings=member.warnings,
    )


def _with_warning_on_common(member_fit: Fit, common: str, group: Sequence[Series]) -> Fit:
    """Return the fit, with a warning if the population `common` lacks its sex."""
    sex = member_fit.data.sex
    if any(series.population == common and series.sex == sex for series in group):
        return member_fit
    warning = f"{common} has no {sex} series, so the common trend is that of the group's sum"
    return replace(member_fit, warnings=[*member_fit.warnings, warning])


def fit(group: Sequence[Series], options: PoissonLiLeeOptions) -> list[Fit]:
    """log m = A(x) + B(x) K(t) + α(x) + β(x) κ(t), by Poisson fits (Antonio and others, 2017)."""
    members = aligned_members(group, same_start=True)
    populations = sorted({series.population for series in group})
    if options.common and options.common not in populations:
        raise FitError(f"common: {unknown_name('population', options.common, populations)}")
    # All members have the years and ages of the first.
    first = members[0].series
    forecaster = _Forecaster(
        stages=_fit_stages(members, options.common),
        populations=populations,
        window=trend_window(first.years, options),
        drift_uncertainty=options.drift_uncertainty,
        closes=_is_closable(first),
    )
    fits = [_member_fit(member, forecaster) for member in members]
    if options.common is None:
        return fits
    return [_with_warning_on_common(each, options.common, group) for each in fits]


MODEL = Model(
    fit, PoissonLiLeeOptions, ages=(0, 90), needs_counts=True, seconds=0.05, fewest_years=8
)
