"""The ensemble: one pooled pace of life expectancy, each population's own age schedule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import SEXES, TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process, side_by_side
from mortdask.dynamics.walk import need_years, random_walk
from mortdask.errors import FitError, spans
from mortdask.fitting.components import log_bilinear_law
from mortdask.fitting.model import Fit, Future, Joint, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.fitting.projecting import at_data_ages
from mortdask.lifetable.table import life_expectancy
from mortdask.models.ensemble import level, schedule
from mortdask.settings import Several, Whole

_STREAMS_PER_OWNER = 1024


class EnsembleOptions(Options):
    joint: Joint = Field("all", description="which series are pooled")
    drift_uncertainty: Literal[True] = Field(True, description="its spread always includes this")
    pandemic_years: Several[Whole] = Field(
        [2020, 2021, 2022], description="years that shape neither the trend nor the lasting level"
    )


@dataclass(frozen=True, eq=False)
class _Member:
    """`single` holds all years at single ages, and `usual` those without a pandemic."""

    data: Series
    single: Series
    expectancies: Array
    ordinary: Array

    @property
    def usual(self) -> Series:
        return self.single.take(self.ordinary)


def _member(series: Series, options: EnsembleOptions) -> _Member:
    single = series.positive.single_ages()
    single = single.take(slice(None), single.ages <= TOP_AGE)
    ordinary = ~np.isin(series.years, options.pandemic_years)
    need_years(
        series.years[ordinary], 3, f"the ensemble, for {series.name} without pandemic years,"
    )
    # Zero rates are real here: life expectancy needs no logarithm of them.
    observed = life_expectancy(series.closed.single_ages().mx, series.first_age, series.sex)
    return _Member(series, single, observed, ordinary)


def _history(members: Sequence[_Member], options: EnsembleOptions) -> tuple[Array, Array]:
    """Life expectancy in every calendar year, interpolated across gaps; and where it was seen."""
    years = np.arange(
        min(m.data.years[0] for m in members), max(m.data.years[-1] for m in members) + 1
    )
    rows, seen = [], []
    for member in members:
        used = member.ordinary & trend_window(member.data.years, options)
        need_years(member.data.years[used], 2, f"the trend of {member.data.name}")
        known = member.data.years[used], member.expectancies[used]
        rows.append(np.interp(years, *known, left=np.nan, right=np.nan))
        seen.append(np.isin(years, known[0]))
    end = np.flatnonzero(np.any(seen, axis=0))[-1] + 1
    return np.array(rows)[:, :end], np.array(seen)[:, :end]


def _level_process(spread: level.Spread, row: int, family: Array, horizon: int) -> Process:
    """Years of life above the central path. Streams 0 and 1 are the population's, the rest its own.

    What a sex does not share with the other fades, so the gap between them stays bounded.
    """
    parts = np.array([spread.walk, spread.drift])
    shared = parts[:, row]
    if family.sum() > 1:
        typical = np.exp(np.log(parts[:, family] + 1e-30).mean(axis=1))
        shared = np.minimum(spread.sex_correlation * typical, parts[:, family].min(axis=1))
    (walk, drift), (own_walk, own_drift) = np.sqrt(shared), np.sqrt(parts[:, row] - shared)
    fade = 1 - 1 / level.CONVERGENCE
    # Hidden: the shared level and drift, the own walk, the own drift's sum and the drift, noise.
    transition = np.diag([1, 1, fade, 1, fade, 0.0])
    transition[0, 1] = transition[3, 4] = 1
    noise, initial = np.zeros((2, 6, 5))
    noise[0, 0], noise[2, 2], noise[5, 4] = walk, own_walk, np.sqrt(spread.noise[row])
    initial[1, 1], initial[4, 3] = drift, own_drift
    loading = np.array([[1.0, 0, 1, 1, 0, 1]])
    return Process.of(np.zeros((horizon + 1, 1)), loading, transition, noise, initial)


@dataclass(frozen=True, eq=False)
class _Pool:
    members: Sequence[_Member]
    history: Array
    sexes: Array
    populations: Array
    spread: level.Spread

    def future(self, row: int, pattern: Array, start: Array, horizon: int) -> Future:
        """From the last ordinary year; a pandemic's excess since then halves every year."""
        member, usual = self.members[row], self.members[row].usual
        behind = int(member.data.years[-1] - usual.years[-1])
        steps = horizon + behind
        target = (
            member.expectancies[member.ordinary][-1]
            + level.gained(self.history, self.sexes, steps)[row]
        )
        patterns = schedule.rotating(pattern, steps)
        logs = schedule.matched(start, patterns, target, usual)[behind:]
        one_year, tilt = schedule.directions(logs, patterns[behind:], usual)
        if behind:
            scaled = schedule.matched(logs[:1], np.ones(1), member.expectancies[-1:], usual)
            logs = logs + (scaled - logs[:1]) * 0.5 ** np.arange(horizon + 1)[:, None]
        family, no = self.populations == self.populations[row], np.zeros(1)
        leaning = random_walk(
            usual.years, schedule.tilts(usual, pattern)[:, None], no, steps,
            drifting=no, anchored=no == 0, noisy=True,
        )  # fmt: skip
        process = side_by_side(_level_process(self.spread, row, family, steps), leaning)
        return Future(
            self._addressed(process, row, behind), {"a": logs, "b1": one_year, "b2": tilt}
        )

    def _addressed(self, process: Process, row: int, behind: int) -> Process:
        """Number the random streams by population, and all but the first two by sex too."""
        moved = process.advanced(behind)
        year, column = np.divmod(moved.streams, len(process.streams))
        place = int(np.searchsorted(np.unique(self.populations), self.populations[row]))
        owner = (1 + len(SEXES)) * place + np.where(column < 2, 0, 1 + SEXES.index(self.sexes[row]))
        return replace(moved, streams=owner * _STREAMS_PER_OWNER + 16 * year + column).select(
            [0, 1]
        )


def fit(members: Sequence[Series], options: EnsembleOptions) -> list[Fit]:
    """Life expectancy rises at the pool's median pace, with the spread of its past errors."""
    if len({series.first_age for series in members}) > 1:
        raise FitError("pooled series must start at the same age; set `ages` so that they do")
    group = [_member(series, options) for series in members]
    history, seen = _history(group, options)
    sexes, populations = np.array([[series.sex, series.population] for series in members]).T
    pool = _Pool(
        group, history, sexes, populations, level.learn_spread(history, seen, sexes, populations)
    )
    falls = np.array([schedule.improvement(member.usual) for member in group])
    fits = []
    for row, member in enumerate(group):
        data, usual, own = member.data, member.usual, member.expectancies
        pattern = schedule.age_pattern(falls[row], list(falls[sexes == sexes[row]]))
        logs = np.log(member.single.mx)
        logs[member.ordinary] = schedule.smoothed(usual, pattern, own[member.ordinary])
        note = f"years {spans(data.years[~member.ordinary])} are taken as a passing pandemic"
        fits.append(
            Fit(
                data,
                log_bilinear_law(2),
                {"k1": own - own[-1], "k2": schedule.tilts(member.single, pattern)},
                partial(pool.future, row, pattern, logs[member.ordinary][-1]),
                {"age_pattern": pattern},
                law_ages=usual.ages,
                fitted=at_data_ages(np.exp(logs), usual.ages, data),
                scalars={
                    "pooled_series": len(group),
                    "annual_gain": level.gained(history, sexes, 1)[row, 1],
                    "sex_correlation": pool.spread.sex_correlation,
                },
                warnings=[*data.positive.notes, *[note] * (not member.ordinary.all())],
            )
        )
    return fits


MODEL = Model(fit, EnsembleOptions, fewest_years=3)
