"""The ensemble's fit: one pool of life expectancies, and each population's own age schedule.

    log m(x,t) = a(x,t) + b1(x,t) k1(t) + b2(x,t) k2(t) + ... + b7(x,t) k7(t)

a is the central forecast, on which every k is 0. In a draw, k1 is the years of e0 above the central
path, and k2 to k7 are the walks of six bands of age, which leave life expectancy as it is.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.components import bilinear, index_names, numbered
from mortdask.fitting.model import Fit, Future, Joint, Model, Options, Stages
from mortdask.fitting.projecting import at_data_ages
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.models.ensemble import ages, standard
from mortdask.models.ensemble.pace import Pace
from mortdask.models.ensemble.pool import (
    Pool,
    levels_of,
    pooled,
    survey,
    up_to_top_age,
    without_years,
)
from mortdask.models.ensemble.spread import AGE_WALKS, Shocks, process_of
from mortdask.settings import Several, Whole

# k1 for the level, and one more for each band of age.
_FACTORS = index_names(1 + len(AGE_WALKS))
# k1 levels off towards this many years, since b1 is a slope that holds only near the central path.
_FURTHEST = 20.0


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


def _future(
    pace: Pace,
    shocks: Shocks,
    row: int,
    single: Series,
    pattern: Array,
    jump_off: Array,
    horizon: int,
) -> Future:
    """Return the process of the factors, and a and b by (step, age), for series `row`.

    Its log rates start at `jump_off`, and at first fall along `pattern`.
    """
    levels, population_levels = pace.ahead(row, horizon)
    rotation = ages.rotating(pattern, levels, single.ages)
    target = standard.expectancy_of(levels, single.first_age)
    central = ages.matched(jump_off, rotation.so_far, target, single)

    # Draws stray along a pattern half way between that year's and the mean one since the start.
    draws_pattern = (rotation.yearly + rotation.so_far) / 2
    directions = ages.directions(central, draws_pattern, tuple(AGE_WALKS), single)
    # k1 is in years of e0, each of which is worth less at a later first age.
    above = standard.expectancy_of(levels + 0.5, single.first_age)
    below = standard.expectancy_of(levels - 0.5, single.first_age)
    b1 = directions.one_year * (above - below)[:, None]

    terms = {"a": central} | numbered("b", np.array([b1, *directions.bands]))
    process = process_of(shocks, single.sex, int(single.years[-1]), population_levels)
    return Future(process, terms)


def _fit_member(series: Series, pool: Pool, row: int, options: EnsembleOptions) -> Fit:
    """Return the fit of one series of the pool."""
    # The survey completed these rates too, but they would make the pool far larger to send.
    single = up_to_top_age(series.completed)
    levels = levels_of(single)

    deaths = ages.yearly_deaths(series)
    usual = standard.fall_at(levels[-1:])[0, single.ages]
    own_fall = pool.own_fall(row, single)
    pattern = ages.age_pattern(own_fall, pool.peers_fall(row, single), usual, deaths)
    log_rates = ages.smoothed(single, pattern, levels, deaths)

    # In the past, k1 is the level's distance from where the forecast starts.
    past_factors = dict.fromkeys(_FACTORS, np.zeros(len(levels)))
    past_factors["k1"] = levels - pool.pace.starts[row]
    start, next_level = pool.pace.ahead(row, 1).levels
    shocks = pool.shocks[row]
    return Fit(
        data=series,
        law=_law(),
        parameters=past_factors,
        dynamics=partial(_future, pool.pace, shocks, row, single, pattern, log_rates[-1]),
        terms={"age_pattern": pattern},
        law_ages=single.ages,
        fitted=at_data_ages(np.exp(log_rates), single.ages, series),
        scalars={
            "pooled_series": len(pool.shocks),
            "annual_gain": next_level - start,
            "volatility": shocks.spread.volatility,
        },
        warnings=series.positive.notes,
    )


def fit(group: Sequence[Series], options: EnsembleOptions) -> list[Fit]:
    """Life expectancy gains what others gained at its level, with shocks that the world shares."""
    pool = pooled([survey(series, options) for series in group], options)
    return [_fit_member(series, pool, row, options) for row, series in enumerate(group)]


MODEL = Model(
    fit,
    EnsembleOptions,
    stored=len(_FACTORS),
    revision=2,
    seconds=0.012,
    fewest_years=3,
    drifts_on_refit=True,
    stages=Stages(survey, pooled, _fit_member, without_years),
)
