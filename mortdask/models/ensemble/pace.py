"""The central path of life expectancy. A "level" is e0, or what stands for it at older ages.

A year's gain is the sum of four simple forecasts:

    the usual gain at this level: part the pool's own past, part a fixed curve
    + some of the series' recent excess over that, which fades
    + the return from a crisis, if it is below its own best
    + for men, a share of the gap to women
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortdask.conventions import Array
from mortdask.models.ensemble.standard import logistic

SPAN = 5
_LEVELS = np.arange(10.0, 121.0)
_BANDWIDTH = 3.0
_POOL_SHARE = 1 / 3
# The fixed curve counts as this many of the pool's five-year gains.
_PRIOR_GAINS = 8
# Beyond the levels that a backtest can check, equal gains would need rates to fall ever faster.
_UNCHARTED, _SLOWING = 85.0, 20.0
_EXCESS_MEMORY, _EXCESS_KEPT, EXCESS_FADE = 3.5, 0.45, 25.0
_EXCESS_LIMITS = (-0.4, 1.0)
_CRISIS_MEMORY, _RECOVERY = 15, 8.0
GAP_CLOSING, _LASTING_GAP = 0.025, 3.5
_SHARE_OF_GAP = {"female": 0.0, "total": 0.5, "male": 1.0}


def fixed_gain(levels: Array) -> Array:
    """Fast while children's deaths fall, then steady: the falling half of the UN's curve."""
    return 0.55 - (0.55 - 0.125) * logistic((levels - 62) / 3.5)


@dataclass(frozen=True, eq=False)
class History:
    """One series' levels in the years that shape the trend; and its latest, at `last_years`."""

    population: str
    sex: str
    years: Array
    levels: Array
    last_years: Array
    last_levels: Array

    @property
    def end(self) -> int:
        return int(self.last_years[-1])

    @cached_property
    def gains(self) -> tuple[Array, Array, Array, Array]:
        """Over each five years: the first year, the mean level, the yearly gain, and a weight."""
        span = min(SPAN, self.years[-1] - self.years[0])
        starts = self.years + span <= self.years[-1]
        years, before = self.years[starts], self.levels[starts]
        after = np.interp(years + span, self.years, self.levels)
        weights = np.minimum(np.diff(self.years)[starts[:-1]], span) / SPAN
        return years, (before + after) / 2, (after - before) / span, weights


def pooled_gain(histories: Sequence[History]) -> Array:
    """At each of `_LEVELS`, the median of the pool's past gains near it."""
    _, levels, gains, weights = map(
        np.concatenate, zip(*(one.gains for one in histories), strict=True)
    )
    order = np.argsort(gains)
    # Above the highest level yet reached, the leaders' gains stand in.
    distance = (np.minimum(_LEVELS, levels.max())[:, None] - levels[order]) / _BANDWIDTH
    cumulated = np.cumsum(weights[order] * np.exp(-0.5 * distance**2), axis=1)
    evidence = cumulated[:, -1]
    median = gains[order][(cumulated < evidence[:, None] / 2).sum(axis=1)]
    gain: Array = (evidence * median + _PRIOR_GAINS * fixed_gain(_LEVELS)) / (
        evidence + _PRIOR_GAINS
    )
    return gain


class Pace:
    def __init__(self, histories: Sequence[History]) -> None:
        self.histories, self._pooled = histories, pooled_gain(histories)
        usual = _POOL_SHARE * self._pooled + (1 - _POOL_SHARE) * fixed_gain(_LEVELS)
        self._gain = usual * np.exp(-np.maximum(_LEVELS - _UNCHARTED, 0) / _SLOWING)
        self.ends = np.array([one.end for one in histories])
        excess = np.array([self._excess(one) for one in histories])
        self.starts = np.array([*map(self._start, histories, excess)])
        # What a whole pool gained lately is mostly luck that it shared.
        count = len({one.population for one in histories})
        self.excess = _EXCESS_KEPT * np.clip(
            excess - np.median(excess) * (count - 1) / count, *_EXCESS_LIMITS
        )
        self.lost = np.maximum([*map(_recent_best, histories)] - self.starts, 0.0)
        rows = {(one.population, one.sex): row for row, one in enumerate(histories)}
        pairs = [[rows.get((h.population, sex)) for sex in ("female", "male")] for h in histories]
        self.paired = np.array([None not in pair for pair in pairs])
        self.women, self.men = np.array(
            [[row, row] if None in pair else pair for row, pair in enumerate(pairs)]
        ).T
        self._paths: dict[int, Array] = {}

    def usual_gain(self, levels: Array) -> Array:
        return np.asarray(np.interp(levels, _LEVELS, self._pooled))

    def _excess(self, history: History) -> float:
        years = np.arange(history.years[0], history.years[-1] + 1)
        levels = np.interp(years, history.years, history.levels)
        excess = np.diff(levels) - self.usual_gain(levels[:-1])
        return float(np.average(excess, weights=np.exp((years[1:] - years[-1]) / _EXCESS_MEMORY)))

    def _start(self, history: History, excess: float) -> float:
        """The last level without that year's luck: each year counts twice the one before it."""
        lags = history.end - history.last_years
        gain = self.usual_gain(history.last_levels[-1]) + excess
        return float(np.average(history.last_levels + lags * gain, weights=0.5**lags * (lags < 4)))

    def paths(self, until: int) -> Array:
        """Levels by (year, series) from the earliest of `ends`. A series waits for its own end."""
        if until not in self._paths:
            share = self.paired * [_SHARE_OF_GAP[one.sex] for one in self.histories]
            path = [self.starts]
            for year in range(self.ends.min(), until):
                level, since = path[-1], np.maximum(year - self.ends, 0)
                women, men = level[self.women], level[self.men]
                # The gap closes fastest where mortality is low.
                closing = GAP_CLOSING * (1 + logistic(((women + men) / 2 - 70) / 3)) / 2
                # An excess shrinks with the usual gain, as the easy gains run out.
                room = np.minimum(fixed_gain(level) / fixed_gain(self.starts), 1.0)
                gain = (
                    np.interp(level, _LEVELS, self._gain)
                    + self.excess * room * np.exp(-since / EXCESS_FADE)
                    + self.lost * np.exp(-since / _RECOVERY) / _RECOVERY
                    + share * closing * (women - men - _LASTING_GAP)
                )
                path.append(level + gain * (year >= self.ends))
            self._paths[until] = np.array(path)
        return self._paths[until]

    def ahead(self, row: int, horizon: int) -> Array:
        """Levels by (step, series), from the end of series `row`."""
        return self.paths(self.ends[row] + horizon)[self.ends[row] - self.ends.min() :]


def _recent_best(history: History) -> float:
    """Of means over five years, so that one lucky year sets no record."""
    years = history.last_years
    near = np.abs(years[:, None] - years) < SPAN / 2
    means = near @ history.last_levels / near.sum(axis=1)
    return float(means[years > history.end - _CRISIS_MEMORY].max())
