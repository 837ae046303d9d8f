"""The central path of the level of life expectancy.

The gain in a year, h years after a series' last, is the sum of four simple forecasts:

    usual(level)                        part the pool's past gains there, part a fixed curve
    + excess exp(-h / 25)               some of the series' recent gain beyond the pool's
    + lost exp(-h / 8) / 8              the return from a crisis, if it is below its recent best
    + 0.025 (women - men - 3.5)         for men, a share of the gap to women

Levels are in years of life, and gains in years of life per calendar year.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.models.ensemble.history import History

# The usual gain is tabulated at these levels.
_LEVELS = np.arange(10.0, 121.0)
# The fixed curve goes from the first gain, while children's deaths fall, to the second.
_FAST_GAIN = 0.55
_STEADY_GAIN = 0.125
# It is half way at this level. The width is the logistic's scale.
_STEADYING_LEVEL = 62
_STEADYING_WIDTH = 3.5
# A past gain speaks for the levels around its own, with Gaussian weights of this SD.
_BANDWIDTH = 3.0
# Where the pool has little past, the fixed curve fills in. It counts as this many five-year gains.
_PRIOR_GAINS = 8
# The pool's share in the usual gain. The rest is the fixed curve's, however large the pool.
_POOL_SHARE = 1 / 3
# Beyond the levels that a backtest can check, equal gains would need rates to fall ever faster.
# So above this level, the usual gain shrinks by a factor e in every 20 further years of life.
_UNCHARTED_LEVEL = 85.0
_SLOWING = 20.0

# The recent excess is a mean in which weights fall by a factor e in this many years back.
_EXCESS_MEMORY = 3.5
# It is kept within these gains, so that a collapse or a rebound is not taken for a trend.
_EXCESS_LIMITS = (-0.4, 1.0)
# This share of it is carried into the forecast, where it fades by a factor e in this many years.
_EXCESS_KEPT = 0.45
EXCESS_FADE = 25.0

# The path starts from a mean of this many last years, each of half the weight of the next.
_START_YEARS = 4
# What is still lost to a crisis shrinks by a factor e in this many years.
_RECOVERY = 8.0

# Each year men close this share of the distance to a lasting gap of this many years behind women.
GAP_CLOSING = 0.025
_LASTING_GAP = 3.5
# Where mortality is high they close it half as fast. The change is a logistic around this level.
_CLOSING_LEVEL = 70
_CLOSING_WIDTH = 3
# How much of the men's catching up shows in a series of each sex.
_SHARE_OF_GAP = {"female": 0.0, "total": 0.5, "male": 1.0}


def _logistic(value: float) -> float:
    return 0.5 + 0.5 * math.tanh(value / 2)


def _fixed_gain(level: float) -> float:
    """Return the fixed curve's yearly gain, which is shaped as the falling half of the UN's."""
    steadied = _logistic((level - _STEADYING_LEVEL) / _STEADYING_WIDTH)
    return _FAST_GAIN - (_FAST_GAIN - _STEADY_GAIN) * steadied


_FIXED_GAINS = np.array([_fixed_gain(level) for level in _LEVELS])


def _pooled_gains(histories: Sequence[History]) -> Array:
    """Return, at each of `_LEVELS`, the weighted median of the pool's past gains near it."""
    gains = np.concatenate([history.gains.per_year for history in histories])
    levels = np.concatenate([history.gains.mean_levels for history in histories])
    weights = np.concatenate([history.gains.weights for history in histories])
    by_size = np.argsort(gains)
    gains, levels, weights = gains[by_size], levels[by_size], weights[by_size]

    # Above the highest level yet reached, the leaders' gains stand in.
    reached, place = np.unique(np.minimum(_LEVELS, levels.max()), return_inverse=True)
    evidence = np.empty(len(reached))
    median = np.empty(len(reached))
    for index, level in enumerate(reached):
        distance = (level - levels) / _BANDWIDTH
        cumulated = np.cumsum(weights * np.exp(-0.5 * distance**2))
        evidence[index] = cumulated[-1]
        median[index] = gains[np.searchsorted(cumulated, cumulated[-1] / 2)]
    evidence, median = evidence[place], median[place]

    prior = _PRIOR_GAINS * _FIXED_GAINS
    pooled: Array = (evidence * median + prior) / (evidence + _PRIOR_GAINS)
    return pooled


def _usual_gains(pooled: Array) -> Array:
    """Return the usual gain at each of `_LEVELS`, given the pool's gains there."""
    blend = _POOL_SHARE * pooled + (1 - _POOL_SHARE) * _FIXED_GAINS
    uncharted_years = np.maximum(_LEVELS - _UNCHARTED_LEVEL, 0)
    usual: Array = blend * np.exp(-uncharted_years / _SLOWING)
    return usual


def _kept_excess(excess: Array, histories: Sequence[History]) -> Array:
    """Return the part of each series' recent excess that its forecast starts with."""
    # What a whole pool gained lately is mostly luck that it shared. A lone population keeps all.
    count = len({history.population for history in histories})
    shared_luck = np.median(excess) * (count - 1) / count
    lowest, highest = _EXCESS_LIMITS
    kept: Array = _EXCESS_KEPT * np.clip(excess - shared_luck, lowest, highest)
    return kept


class Couples(NamedTuple):
    """For each series, the rows of its population's women and men, and its share of their gap.

    Where the pool lacks either sex, both rows are the series' own, and the share is 0.
    """

    women: Array
    men: Array
    share_of_gap: Array


def _couples(histories: Sequence[History]) -> Couples:
    row_of = {(history.population, history.sex): row for row, history in enumerate(histories)}
    women = np.arange(len(histories))
    men = np.arange(len(histories))
    share_of_gap = np.zeros(len(histories))
    for row, history in enumerate(histories):
        female = (history.population, "female")
        male = (history.population, "male")
        if female in row_of and male in row_of:
            women[row] = row_of[female]
            men[row] = row_of[male]
            share_of_gap[row] = _SHARE_OF_GAP[history.sex]
    return Couples(women, men, share_of_gap)


def _catching_up(women: float, men: float) -> float:
    """Return the years of life by which men close the gap in a year, at these levels."""
    low_mortality = _logistic(((women + men) / 2 - _CLOSING_LEVEL) / _CLOSING_WIDTH)
    closing = GAP_CLOSING * (1 + low_mortality) / 2
    return closing * (women - men - _LASTING_GAP)


class Paths(NamedTuple):
    """Central levels by step: a series' own, and the mean of its population's women and men."""

    levels: Array
    population_levels: Array


class _Outset(NamedTuple):
    """What one series' path starts from. They are plain numbers, since a path is a long loop."""

    last_year: int
    level: float
    fixed_gain: float
    excess: float
    lost: float
    share_of_gap: float


class Pace:
    """The central paths of all series in a pool. A series' "row" is its place in `histories`.

    `starts` has each series' level in its last year, without that year's luck.
    """

    def __init__(self, histories: Sequence[History]) -> None:
        self.couples = _couples(histories)
        self._pooled = _pooled_gains(histories)
        self._usual = _usual_gains(self._pooled)
        self._last_years = np.array([history.last_year for history in histories])

        excess = np.array([self._recent_excess(history) for history in histories])
        self._excess = _kept_excess(excess, histories)
        self.starts = np.array(list(map(self._start, histories, excess)))
        best = np.array([history.recent_best for history in histories])
        self._lost = np.maximum(best - self.starts, 0.0)

    def pooled_gain(self, levels: Array) -> Array:
        """Return what the pool has gained in a year at these levels."""
        return np.asarray(np.interp(levels, _LEVELS, self._pooled))

    def ahead(self, row: int, horizon: int) -> Paths:
        """Return the central levels of series `row`, from its last year on.

        Only its population's women and men bear on it. One of the three whose data go on for longer
        waits at its start until they end.
        """
        women = int(self.couples.women[row])
        men = int(self.couples.men[row])
        # These two are by row. The series is often one of the couple, and then has just one entry.
        outsets = {member: self._outset(member) for member in (row, women, men)}
        levels = {member: outset.level for member, outset in outsets.items()}
        first_year = min(outset.last_year for outset in outsets.values())

        path = [(levels[row], levels[women], levels[men])]
        for year in range(first_year, outsets[row].last_year + horizon):
            catching_up = _catching_up(levels[women], levels[men])
            for member, outset in outsets.items():
                if year >= outset.last_year:
                    levels[member] += self._gain(outset, levels[member], year, catching_up)
            path.append((levels[row], levels[women], levels[men]))
        of_series, of_women, of_men = np.array(path[-horizon - 1 :]).T
        return Paths(of_series, population_levels=(of_women + of_men) / 2)

    def _outset(self, row: int) -> _Outset:
        level = float(self.starts[row])
        return _Outset(
            last_year=int(self._last_years[row]),
            level=level,
            fixed_gain=_fixed_gain(level),
            excess=float(self._excess[row]),
            lost=float(self._lost[row]),
            share_of_gap=float(self.couples.share_of_gap[row]),
        )

    def _recent_excess(self, history: History) -> float:
        """Return how much more a series has lately gained in a year than the pool at its level."""
        years = np.arange(history.trend_years[0], history.trend_years[-1] + 1)
        levels = np.interp(years, history.trend_years, history.trend_levels)
        excess = np.diff(levels) - self.pooled_gain(levels[:-1])
        weights = np.exp((years[1:] - years[-1]) / _EXCESS_MEMORY)
        return float((excess * weights).sum() / weights.sum())

    def _start(self, history: History, excess: float) -> float:
        """Return a mean of the last levels, each brought forward to the last year."""
        years_back = history.last_year - history.years
        gain = self.pooled_gain(history.levels[-1]) + excess
        weights = np.where(years_back < _START_YEARS, 0.5**years_back, 0.0)
        brought_forward = history.levels + years_back * gain
        return float((brought_forward * weights).sum() / weights.sum())

    def _gain(self, outset: _Outset, level: float, year: int, catching_up: float) -> float:
        """Return a series' gain in one year, by the formula at the top of this file."""
        years_ahead = year - outset.last_year
        usual = float(np.interp(level, _LEVELS, self._usual))

        # An excess shrinks with the fixed curve too, as the easy gains run out.
        room = min(_fixed_gain(level) / outset.fixed_gain, 1.0)
        excess = outset.excess * room * math.exp(-years_ahead / EXCESS_FADE)

        recovery = outset.lost * math.exp(-years_ahead / _RECOVERY) / _RECOVERY
        return usual + excess + recovery + outset.share_of_gap * catching_up
