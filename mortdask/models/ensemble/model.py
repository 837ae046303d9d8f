"""The ensemble's fit: one pool of life expectancies, and each population's own age schedule.

    log m(x,t) = a(x,t) + b1(x,t) k1(t) + b2(x,t) k2(t) + ... + b7(x,t) k7(t)

a is the central forecast, on which every k is 0. In a draw, k1 is the years of e0 above the central
path, and k2 to k7 are the walks of six bands of age, which leave life expectancy as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.dynamics.walk import need_years
from mortdask.fitting.components import bilinear, index_names, numbered
from mortdask.fitting.model import Fit, Future, Joint, Model, Options
from mortdask.fitting.motion import trend_window
from mortdask.fitting.projecting import at_data_ages
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.lifetable.table import life_expectancy
from mortdask.models.ensemble import ages, standard
from mortdask.models.ensemble.history import History
from mortdask.models.ensemble.pace import Pace
from mortdask.models.ensemble.spread import AGE_WALKS, Spread, process_of
from mortdask.settings import Several, Whole

# k1 for the level, and one more for each band of age.
_FACTORS = index_names(1 + len(AGE_WALKS))
# k1 levels off towards this many years, since b1 is a slope that holds only near the central path.
_FURTHEST = 20.0
# A series' peers are weighted by how near their level is, with a Gaussian of this SD in years.
_PEER_BANDWIDTH = 6


class EnsembleOptions(Options):
    """The keys of `ensemble`."""

    joint: Joint = Field("all", description="which series are pooled")
    drift_uncertainty: Literal[True] = Field(True, description="its spread always includes this")
    pandemic_years: Several[Whole] = Field(
        [2020, 2021, 2022], description="years that shape neither the trend nor the lasting level"
    )


def _rate(v: Inputs) -> Value:
    """Return m. In base 2, the kernel saves a multiplication at every age."""
    return np.exp2(bilinear(v, len(_FACTORS), 1 / np.log(2)))


def _bounded_factors(v: Inputs) -> dict[str, Value]:
    """Return the factors, with k1 bent so that it never passes `_FURTHEST`."""
    bounded = v.k1 / np.sqrt(1 + v.k1 * v.k1 / _FURTHEST**2)
    factors = {name: v[name] for name in _FACTORS}
    factors["k1"] = bounded
    return factors


@cache
def _law() -> Law:
    return Law.of(_rate, "mx", _FACTORS, _bounded_factors)


@dataclass(frozen=True, eq=False)
class _Member:
    """One series of the pool.

    data: as it was given.
    single: at single ages, with its zero rates.
    fall: the recent yearly fall in log m at ages 0-110; NaN at the ages that the series lacks.
    """

    data: Series
    single: Series
    history: History
    fall: Array


def _at_single_ages(series: Series) -> Series:
    single = series.single_ages()
    return single.take(slice(None), single.ages <= TOP_AGE)


def _member(series: Series, options: EnsembleOptions) -> _Member:
    """Return what the pool needs to know of one series."""
    single = _at_single_ages(series.closed)
    window = trend_window(series.years, options)
    need_years(series.years[window], 2, f"the trend of {series.name}")
    expectancies = life_expectancy(single.mx, series.first_age, series.sex)
    levels = standard.level_of(expectancies, series.first_age)
    history = History(
        population=series.population,
        sex=series.sex,
        years=series.years,
        levels=levels,
        trend_years=series.years[window],
        trend_levels=levels[window],
    )

    has_zero_rates = series.positive is not series.closed
    positive = _at_single_ages(series.positive) if has_zero_rates else single
    fall = np.full(len(standard.AGES), np.nan)
    fall[single.ages] = ages.improvement(positive)
    return _Member(series, single, history, fall)


@dataclass(frozen=True, eq=False)
class _Pool:
    """The series that are fitted together. A series has the same row in each field."""

    members: list[_Member]
    pace: Pace
    spreads: list[Spread]

    def peers_fall(self, row: int) -> Array:
        """Return the mean fall by age in series of this sex, weighted by nearness in level."""
        member = self.members[row]
        same_sex = np.array([peer.data.sex == member.data.sex for peer in self.members])
        distance = (self.pace.starts - self.pace.starts[row]) / _PEER_BANDWIDTH
        weights = np.where(same_sex, np.exp(-0.5 * distance**2), 0.0)
        falls = np.array([peer.fall[member.single.ages] for peer in self.members])
        mean: Array = weights @ np.nan_to_num(falls) / (weights @ np.isfinite(falls))
        return mean


def _future(
    pace: Pace,
    spreads: list[Spread],
    row: int,
    single: Series,
    pattern: Array,
    jump_off: Array,
    horizon: int,
) -> Future:
    """Return the process of the factors, and a and b by (step, age), for series `row`.

    Its log rates start at `jump_off`, and at first fall along `pattern`.
    """
    levels = pace.ahead(row, horizon)[:, row]
    rotation = ages.rotating(pattern, levels, single.ages)
    target = standard.expectancy_of(levels, single.first_age)
    central = ages.matched(jump_off, rotation.so_far, target, single)

    # Draws stray along a pattern half way between that year's and the mean one since the start.
    draws_pattern = (rotation.yearly + rotation.so_far) / 2
    directions = ages.directions(central, draws_pattern, np.array(list(AGE_WALKS)), single)
    # k1 is in years of e0, each of which is worth less at a later first age.
    above = standard.expectancy_of(levels + 0.5, single.first_age)
    below = standard.expectancy_of(levels - 0.5, single.first_age)
    b1 = directions.one_year * (above - below)[:, None]

    terms = {"a": central} | numbered("b", np.array([b1, *directions.bands]))
    return Future(process_of(pace, spreads, row, horizon), terms)


def _fit_member(pool: _Pool, row: int) -> Fit:
    """Return the fit of one series of the pool."""
    member = pool.members[row]
    single = member.single
    levels = member.history.levels

    deaths = ages.yearly_deaths(member.data)
    usual = standard.fall_at(levels[-1:])[0, single.ages]
    pattern = ages.age_pattern(member.fall[single.ages], pool.peers_fall(row), usual, deaths)
    log_rates = ages.smoothed(single, pattern, levels, deaths)

    # In the past, k1 is the level's distance from where the forecast starts.
    past_factors = dict.fromkeys(_FACTORS, np.zeros(len(levels)))
    past_factors["k1"] = levels - pool.pace.starts[row]
    start, next_level = pool.pace.ahead(row, 1)[:, row]
    return Fit(
        data=member.data,
        law=_law(),
        parameters=past_factors,
        dynamics=partial(_future, pool.pace, pool.spreads, row, single, pattern, log_rates[-1]),
        terms={"age_pattern": pattern},
        law_ages=single.ages,
        fitted=at_data_ages(np.exp(log_rates), single.ages, member.data),
        scalars={
            "pooled_series": len(pool.members),
            "annual_gain": next_level - start,
            "volatility": pool.spreads[row].volatility,
        },
        warnings=member.data.positive.notes,
    )


def fit(group: Sequence[Series], options: EnsembleOptions) -> list[Fit]:
    """Life expectancy gains what others gained at its level, with shocks that the world shares."""
    members = [_member(series, options) for series in group]
    pace = Pace([member.history for member in members])
    spreads = [Spread.of(member.history, pace) for member in members]
    pool = _Pool(members, pace, spreads)
    return [_fit_member(pool, row) for row in range(len(members))]


MODEL = Model(
    fit, EnsembleOptions, stored=len(_FACTORS), revision=2, fewest_years=3, drifts_on_refit=True
)
