"""How far life expectancy, and each age's rate, may stray from the central path.

The level takes shocks from the world, from its population and from its sex. A shock moves the
level at once, and its pace for some decades. What one sex does not share fades, as the gap does.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import SEXES, Array
from mortdask.dynamics.process import Process, side_by_side
from mortdask.models.ensemble.pace import EXCESS_FADE, GAP_CLOSING, SPAN, History, Pace
from mortdask.models.ensemble.standard import logistic

# In years of life, for a population of ordinary volatility at a high level.
_WALK, _PACE_SHOCK, _FIRST_PACE = 0.13, 0.008, 0.065
_WORLD, _POPULATION, _SEX = 0.6, 0.58, 0.7
_FIVE_YEARS = 0.45
_MEMORY, _PRIOR_SPANS, _PERSISTENCE = 25.0, 3.0, 0.6
# Log m walks apart from the level around each of these ages, with this SD in a year.
AGE_WALKS = {3: 0.04, 25: 0.045, 45: 0.027, 65: 0.024, 85: 0.02, 100: 0.021}
_FIRST_AGE_ERROR, _AGE_FADE = 1.0, 0.995
_STREAMS_PER_OWNER = 16
_EPOCH = -10_000


def volatility_at(levels: Array) -> Array:
    """Wars, famines and epidemics make short lives less certain."""
    return np.asarray(1 + 2 * logistic((65 - levels) / 3))


def _noise(history: History) -> float:
    """The SD of one year's luck, from second differences of consecutive years."""
    years, levels = history.last_years[-30:], history.last_levels[-30:]
    bends = np.abs(np.diff(levels, 2))[years[2:] - years[:-2] == 2]
    # The mean absolute value of a normal second difference is 1.95 SDs. One of 0.2 is the prior.
    return float((bends.sum() / 1.95 + 0.2) / (len(bends) + 1))


@dataclass(frozen=True)
class Spread:
    """`volatility` is against what is usual at the series' level. `doubt` scales its first pace."""

    noise: float
    volatility: float
    doubt: float

    @classmethod
    def of(cls, history: History, pace: Pace) -> "Spread":
        years, levels, gains, weights = history.gains
        noise, weights = _noise(history), weights * np.exp((years - years[-1]) / _MEMORY)
        usual = np.hypot(_FIVE_YEARS * volatility_at(levels), np.sqrt(2) * noise)
        surprises = SPAN * np.abs(gains - pace.usual_gain(levels)) / (np.sqrt(2 / np.pi) * usual)
        ratio = (weights @ surprises + _PRIOR_SPANS) / (weights.sum() + _PRIOR_SPANS)
        return cls(noise, float(ratio**_PERSISTENCE), float(np.sqrt(1 + 1 / weights.sum())))


def _level_process(own: Spread, shared: float, levels: Array) -> Process:
    """Years of life above the central path. Its streams: world, population, sex, a year's luck."""
    shared_level, shared_pace, own_level, own_pace, luck = range(5)
    world, population, sex, year = range(4)
    transition, (noise, initial) = np.zeros((5, 5)), np.zeros((2, 5, 4))
    for level, pace, streams, sizes, kept in (
        (shared_level, shared_pace, [world, population], [_WORLD, _POPULATION * shared], 1.0),
        (own_level, own_pace, [sex], [_SEX * own.volatility**0.5], 1 - GAP_CLOSING),
    ):
        transition[level, [level, pace]] = kept, 1.0
        transition[pace, pace] = 1 - 1 / EXCESS_FADE
        noise[np.ix_([level, pace], streams)] = np.outer([_WALK, _PACE_SHOCK], sizes)
        initial[pace, streams] = _FIRST_PACE * own.doubt * np.array(sizes)
    noise[luck, year], initial[own_level, year] = own.noise, 0.8 * own.noise
    loading = np.zeros((1, 5))
    loading[0, [shared_level, own_level, luck]] = 1.0
    scale = np.ones((len(levels), 4))
    # A crisis strikes both sexes.
    scale[:, population], scale[:, sex] = volatility_at(levels) ** 1.1, volatility_at(levels) ** 0.5
    return Process(
        np.zeros((len(levels), 1)), loading, transition, noise, initial, np.arange(4), scale
    )


def process_of(pace: Pace, spreads: list[Spread], row: int, horizon: int) -> Process:
    """The level's deviation, then one walk for each of `AGE_WALKS`, which the sexes share."""
    history, pair = pace.histories[row], [pace.women[row], pace.men[row]]
    shared = float(np.mean([spreads[one].volatility for one in pair]))
    level = _level_process(spreads[row], shared, pace.ahead(row, horizon)[:, pair].mean(axis=1))
    walks, count = np.diag([*AGE_WALKS.values()]), len(AGE_WALKS)
    by_age = Process.of(
        np.zeros((horizon + 1, count)),
        np.eye(count),
        _AGE_FADE * np.eye(count),
        walks,
        _FIRST_AGE_ERROR * walks,
    )
    populations = sorted({one.population for one in pace.histories})
    first = _STREAMS_PER_OWNER * (1 + populations.index(history.population))
    own = first + 1 + 2 * SEXES.index(history.sex)
    streams = [0, first, own, own + 1, *(first + 1 + 2 * len(SEXES) + np.arange(count))]
    return replace(
        side_by_side(level, by_age),
        streams=np.array(streams),
        scale=np.hstack([level.shock_scale, by_age.shock_scale]),
        clock=history.end - _EPOCH,
    )
