"""How far life expectancy, and each age's rate, may stray from the central path.

A draw's level is off the central path by the sum of three parts:

    shared   shocks to the world and to the population, which both sexes take
    own      shocks to this sex alone, which fade as the gap between the sexes does
    luck     one year's noise, which is gone in the next

A shock moves the level at once, and its pace for some decades. For the first two parts,

    level(t) = φ level(t-1) + pace(t-1) + 0.13 shock(t)
    pace(t) = (1 - 1/25) pace(t-1) + 0.008 shock(t)

Both are distances from the central path. φ is 1 for the shared part, and 1 - 0.025 for the sex's
own. A shock is normal, and its SD is called its "size".

Apart from that, log m walks in each of six bands of age, in a way that leaves the level alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortdask.conventions import SEXES, Array
from mortdask.dynamics.process import Process, side_by_side
from mortdask.models.ensemble.history import SPAN, History
from mortdask.models.ensemble.pace import EXCESS_FADE, GAP_CLOSING, Pace
from mortdask.models.ensemble.standard import logistic

# What a shock of size 1 does to the level, in years of life, and to the pace, in years per year.
_LEVEL_SHOCK = 0.13
_PACE_SHOCK = 0.008
# The SD of the error in the pace that the forecast starts with, for shocks of size 1.
_FIRST_PACE_ERROR = 0.065
# The SD of the error in the level that it starts from, as a share of one year's luck.
_FIRST_LEVEL_ERROR = 0.8
# The sizes of the three kinds of shock, for a series of ordinary volatility at a high level.
_WORLD_SIZE = 0.6
_POPULATION_SIZE = 0.58
_SEX_SIZE = 0.7

# Wars, famines and epidemics make short lives less certain. At the lowest levels, volatility is
# greater by this many times that at high ones. The change is a logistic around this level.
_EXTRA_VOLATILITY = 2
_CALMING_LEVEL = 65
_CALMING_WIDTH = 3
# Shocks grow as these powers of volatility. A crisis strikes both sexes, so it shows more in the
# population's shocks than in those of one sex.
_POPULATION_POWER = 1.1
_SEX_POWER = 0.5

# A series' own volatility is its surprises in five-year gains, against this SD in years of life.
_USUAL_SURPRISE = 0.45
# The weight of a surprise falls by a factor e in this many years back.
_SURPRISE_MEMORY = 25.0
# This many usual surprises are added, so that a short series is taken to be ordinary.
_PRIOR_SURPRISES = 3.0
# A rough or a calm past lasts only in part: the future's volatility is the past's to this power.
_VOLATILITY_PERSISTENCE = 0.6

# Log m walks apart from the level in a band around each of these ages, with this SD in a year.
AGE_WALKS = {3: 0.04, 25: 0.045, 45: 0.027, 65: 0.024, 85: 0.02, 100: 0.021}
# The walks start with an error of this many yearly SDs, and keep this share from year to year.
_FIRST_AGE_ERROR = 1.0
_AGE_WALK_KEPT = 0.995

# Series share a shock by reading the same stream of random numbers. The world's is the first, and
# each population has a block: one stream for itself, two for each sex (its shock and its luck), and
# one for each age walk, which the sexes share. The rest of the block is unused.
_WORLD_STREAM = 0
_STREAMS_PER_POPULATION = 16
_STREAMS_PER_SEX = 2
# Streams are read by calendar year, counted from this one, so that series whose data end in
# different years still take the same shock in the same year.
_EPOCH = -10_000

# The hidden states of the level's process, and its shocks, by their places in its matrices.
_STATE_COUNT = 5
_SHARED_LEVEL, _SHARED_PACE, _OWN_LEVEL, _OWN_PACE, _LUCK = range(_STATE_COUNT)
_SHOCK_COUNT = 4
_WORLD_SHOCK, _POPULATION_SHOCK, _SEX_SHOCK, _LUCK_SHOCK = range(_SHOCK_COUNT)


def volatility_at(levels: Array) -> Array:
    """Return the usual volatility at these levels: 1 at high ones, and up to 3 at low ones."""
    high_mortality = logistic((_CALMING_LEVEL - levels) / _CALMING_WIDTH)
    return np.asarray(1 + _EXTRA_VOLATILITY * high_mortality)


@dataclass(frozen=True)
class Spread:
    """How uncertain one series' own past shows it to be.

    luck: the SD of one year's noise, in years of life.
    volatility: the size of its shocks, where 1 is usual at its level.
    pace_doubt: a factor on the error of its first pace, which is near 1 for a long series.
    """

    luck: float
    volatility: float
    pace_doubt: float

    @classmethod
    def of(cls, history: History, pace: Pace) -> "Spread":
        """Return a series' spread, from how far its past gains were from the pool's."""
        gains = history.gains
        luck = history.luck
        recency = np.exp((gains.first_years - gains.first_years[-1]) / _SURPRISE_MEMORY)
        weights = gains.weights * recency

        # A gain has a year's luck at each end. The mean absolute value of a normal is √(2/π) SDs.
        usual_sd = np.hypot(_USUAL_SURPRISE * volatility_at(gains.mean_levels), np.sqrt(2) * luck)
        surprises = SPAN * np.abs(gains.per_year - pace.pooled_gain(gains.mean_levels))
        relative = surprises / (np.sqrt(2 / np.pi) * usual_sd)
        mean_relative = (weights @ relative + _PRIOR_SURPRISES) / (weights.sum() + _PRIOR_SURPRISES)
        return cls(
            luck=luck,
            volatility=float(mean_relative**_VOLATILITY_PERSISTENCE),
            pace_doubt=float(np.sqrt(1 + 1 / weights.sum())),
        )


def _level_transition() -> Array:
    """Return the matrix that carries the hidden states from one year to the next."""
    transition = np.zeros((_STATE_COUNT, _STATE_COUNT))
    transition[_SHARED_LEVEL, _SHARED_LEVEL] = 1.0
    transition[_SHARED_LEVEL, _SHARED_PACE] = 1.0
    transition[_SHARED_PACE, _SHARED_PACE] = 1 - 1 / EXCESS_FADE
    transition[_OWN_LEVEL, _OWN_LEVEL] = 1 - GAP_CLOSING
    transition[_OWN_LEVEL, _OWN_PACE] = 1.0
    transition[_OWN_PACE, _OWN_PACE] = 1 - 1 / EXCESS_FADE
    return transition


def _level_process(spread: Spread, population_volatility: float, levels: Array) -> Process:
    """Return the process of a draw's years of life above the central path.

    `levels` are the population's central ones by step, which set the size of each year's shocks.
    """
    # By (hidden state, shock): the effect of each year's shocks, and the errors at step 0.
    noise = np.zeros((_STATE_COUNT, _SHOCK_COUNT))
    initial = np.zeros((_STATE_COUNT, _SHOCK_COUNT))

    def add_shock(shock: int, size: float, level: int, pace: int) -> None:
        """Let a shock move the two hidden states whose places are `level` and `pace`."""
        noise[level, shock] = _LEVEL_SHOCK * size
        noise[pace, shock] = _PACE_SHOCK * size
        initial[pace, shock] = _FIRST_PACE_ERROR * spread.pace_doubt * size

    population_size = _POPULATION_SIZE * population_volatility
    sex_size = _SEX_SIZE * spread.volatility**_SEX_POWER
    add_shock(_WORLD_SHOCK, _WORLD_SIZE, _SHARED_LEVEL, _SHARED_PACE)
    add_shock(_POPULATION_SHOCK, population_size, _SHARED_LEVEL, _SHARED_PACE)
    add_shock(_SEX_SHOCK, sex_size, _OWN_LEVEL, _OWN_PACE)
    noise[_LUCK, _LUCK_SHOCK] = spread.luck
    initial[_OWN_LEVEL, _LUCK_SHOCK] = _FIRST_LEVEL_ERROR * spread.luck

    # The level's deviation is the sum of the three parts.
    loading = np.zeros((1, _STATE_COUNT))
    loading[0, [_SHARED_LEVEL, _OWN_LEVEL, _LUCK]] = 1.0

    # By (step, shock): a factor on each size, which falls to 1 as the level rises.
    scale = np.ones((len(levels), _SHOCK_COUNT))
    scale[:, _POPULATION_SHOCK] = volatility_at(levels) ** _POPULATION_POWER
    scale[:, _SEX_SHOCK] = volatility_at(levels) ** _SEX_POWER
    return Process(
        central=np.zeros((len(levels), 1)),
        loading=loading,
        transition=_level_transition(),
        noise=noise,
        initial=initial,
        streams=np.arange(_SHOCK_COUNT),
        scale=scale,
    )


def _age_process(horizon: int) -> Process:
    """Return the independent walks of the bands of age."""
    count = len(AGE_WALKS)
    yearly_sds = np.diag(list(AGE_WALKS.values()))
    return Process.of(
        central=np.zeros((horizon + 1, count)),
        loading=np.eye(count),
        transition=_AGE_WALK_KEPT * np.eye(count),
        noise=yearly_sds,
        initial=_FIRST_AGE_ERROR * yearly_sds,
    )


def _streams(population_number: int, sex: str) -> Array:
    """Return the streams of a series' four shocks to the level, and then of its age walks."""
    population_stream = _STREAMS_PER_POPULATION * (1 + population_number)
    sex_stream = population_stream + 1 + _STREAMS_PER_SEX * SEXES.index(sex)
    luck_stream = sex_stream + 1
    first_age_stream = population_stream + 1 + _STREAMS_PER_SEX * len(SEXES)
    level_streams = [_WORLD_STREAM, population_stream, sex_stream, luck_stream]
    return np.concatenate([level_streams, first_age_stream + np.arange(len(AGE_WALKS))])


class Shocks(NamedTuple):
    """The sizes of one series' shocks, and which it shares.

    `population_number` is its population's place among the pool's, in the order of their names.
    """

    spread: Spread
    population_volatility: float
    population_number: int


def shocks_of(histories: Sequence[History], pace: Pace) -> list[Shocks]:
    """Return the shocks of each series in a pool."""
    spreads = [Spread.of(history, pace) for history in histories]
    volatility = np.array([spread.volatility for spread in spreads])
    # Where the pool lacks either sex, both rows are the series' own.
    of_population = (volatility[pace.couples.women] + volatility[pace.couples.men]) / 2
    populations = sorted({history.population for history in histories})
    number_of = {population: number for number, population in enumerate(populations)}
    return [
        Shocks(spreads[row], float(of_population[row]), number_of[history.population])
        for row, history in enumerate(histories)
    ]


def process_of(shocks: Shocks, sex: str, last_year: int, population_levels: Array) -> Process:
    """Return the process of the level's deviation, and then of each of `AGE_WALKS`.

    `population_levels` are the central ones by step, from the series' `last_year` on.
    """
    level = _level_process(shocks.spread, shocks.population_volatility, population_levels)
    by_age = _age_process(horizon=len(population_levels) - 1)
    return replace(
        side_by_side(level, by_age),
        streams=_streams(shocks.population_number, sex),
        scale=np.hstack([level.shock_scale, by_age.shock_scale]),
        clock=last_year - _EPOCH,
    )
