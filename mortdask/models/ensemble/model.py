"""The ensemble's fit: one pool of life expectancies, and each population's own age schedule."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.dynamics.walk import need_years
from mortdask.fitting.components import bilinear, numbered
from mortdask.fitting.model import Fit, Future, Joint, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.fitting.projecting import at_data_ages
from mortdask.kernels.law import Law
from mortdask.lifetable.table import life_expectancy
from mortdask.models.ensemble import ages, standard
from mortdask.models.ensemble.pace import History, Pace
from mortdask.models.ensemble.spread import AGE_WALKS, Spread, process_of
from mortdask.settings import Several, Whole

_FACTORS = [f"k{number}" for number in range(1, len(AGE_WALKS) + 2)]
_FURTHEST = 20.0


class EnsembleOptions(Options):
    joint: Joint = Field("all", description="which series are pooled")
    drift_uncertainty: Literal[True] = Field(True, description="its spread always includes this")
    pandemic_years: Several[Whole] = Field(
        [2020, 2021, 2022], description="years that shape neither the trend nor the lasting level"
    )


@cache
def _law() -> Law:
    """log m = a + b1 k1 + ...; k1 is years of e0 off the central path, and never passes 20."""

    def link(v: Any) -> dict[str, Any]:
        bounded = v["k1"] / np.sqrt(1 + v["k1"] * v["k1"] / _FURTHEST**2)
        return {name: v[name] for name in _FACTORS} | {"k1": bounded}

    return Law.of(
        lambda v: np.exp2(bilinear(v, len(_FACTORS), 1 / np.log(2))), "mx", _FACTORS, link
    )


@dataclass(frozen=True, eq=False)
class _Member:
    """`single` is at single ages, with its zeros. `fall` is NaN at the ages that it lacks."""

    data: Series
    single: Series
    history: History
    fall: Array


def _at_single_ages(series: Series) -> Series:
    single = series.single_ages()
    return single.take(slice(None), single.ages <= TOP_AGE)


def _member(series: Series, options: EnsembleOptions) -> _Member:
    single, used = _at_single_ages(series.closed), trend_window(series.years, options)
    need_years(series.years[used], 2, f"the trend of {series.name}")
    observed = life_expectancy(single.mx, series.first_age, series.sex)
    levels = standard.level_of(observed, series.first_age)
    history = History(
        series.population, series.sex, series.years[used], levels[used], series.years, levels
    )
    positive = single if series.positive is series.closed else _at_single_ages(series.positive)
    fall = np.full(len(standard.AGES), np.nan)
    fall[single.ages] = ages.improvement(positive)
    return _Member(series, single, history, fall)


def _peers_fall(group: Sequence[_Member], pace: Pace, row: int) -> Array:
    """The mean fall by age among series of the same sex, and most among those at its level."""
    member = group[row]
    alike = np.array([other.data.sex == member.data.sex for other in group])
    falls = np.array([other.fall[member.single.ages] for other in group])
    weights = alike * np.exp(-0.5 * ((pace.starts - pace.starts[row]) / 6) ** 2)
    mean: Array = weights @ np.nan_to_num(falls) / (weights @ np.isfinite(falls))
    return mean


def _future(
    pace: Pace,
    spreads: list[Spread],
    row: int,
    single: Series,
    pattern: Array,
    start: Array,
    horizon: int,
) -> Future:
    levels, age = pace.ahead(row, horizon)[:, row], single.first_age
    target = standard.expectancy_of(levels, age)
    yearly, so_far = ages.rotating(pattern, levels, single.ages)
    logs = ages.matched(start, so_far, target, single)
    by_factor = ages.directions(logs, (yearly + so_far) / 2, np.array([*AGE_WALKS]), single)
    # What a year of e0 is worth at the series' own first age.
    worth = standard.expectancy_of(levels + 0.5, age) - standard.expectancy_of(levels - 0.5, age)
    by_factor[0] = by_factor[0] * worth[:, None]
    terms = {"a": logs} | numbered("b", np.array(by_factor))
    return Future(process_of(pace, spreads, row, horizon), terms)


def fit(members: Sequence[Series], options: EnsembleOptions) -> list[Fit]:
    """Life expectancy gains what others gained at its level, with shocks that the world shares."""
    group = [_member(series, options) for series in members]
    pace = Pace([member.history for member in group])
    spreads = [Spread.of(member.history, pace) for member in group]
    fits = []
    for row, member in enumerate(group):
        data, single, levels = member.data, member.single, member.history.last_levels
        deaths, usual = ages.yearly_deaths(data), standard.fall_at(levels[-1:])[0, single.ages]
        own, peers = member.fall[single.ages], _peers_fall(group, pace, row)
        pattern = ages.age_pattern(own, peers, usual, deaths)
        logs = ages.smoothed(single, pattern, levels, deaths)
        past = dict.fromkeys(_FACTORS, np.zeros(len(levels))) | {"k1": levels - pace.starts[row]}
        fits.append(
            Fit(
                data,
                _law(),
                past,
                partial(_future, pace, spreads, row, single, pattern, logs[-1]),
                {"age_pattern": pattern},
                law_ages=single.ages,
                fitted=at_data_ages(np.exp(logs), single.ages, data),
                scalars={
                    "pooled_series": len(group),
                    "annual_gain": np.diff(pace.ahead(row, 1)[:, row])[0],
                    "volatility": spreads[row].volatility,
                },
                warnings=data.positive.notes,
            )
        )
    return fits


MODEL = Model(
    fit, EnsembleOptions, stored=len(_FACTORS), revision=2, fewest_years=3, drifts_on_refit=True
)
