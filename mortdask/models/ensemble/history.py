"""One series' past levels of life expectancy, and what they show by themselves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.walk import need_years
from mortdask.fitting.model import Options
from mortdask.fitting.motion import trend_window

# Gains are measured over this many years, since one year's gain is mostly luck.
SPAN = 5
# A best level that is more years ago than this is no longer one to return to.
_CRISIS_MEMORY = 15

# A year's luck is judged from this many of the latest years.
_LUCK_YEARS = 30
# The mean absolute second difference of normal noise is this many SDs: √6 √(2/π).
_BEND_PER_SD = 1.95
# An SD, in years of life, that counts as one more observation, so that any series has an estimate.
_PRIOR_LUCK = 0.2


class Gains(NamedTuple):
    """What was gained in each stretch of five years. One stretch starts in every year with data.

    Stretches overlap, so `weights` says how much of an independent one each is worth: a fifth in
    yearly data, and a whole one in five-year data.
    """

    first_years: Array
    mean_levels: Array
    per_year: Array
    weights: Array


def _gains(years: Array, levels: Array) -> Gains:
    """Return the gains within these years. Under five years are one stretch."""
    span = min(SPAN, years[-1] - years[0])
    starts_a_stretch = years + span <= years[-1]
    first_years = years[starts_a_stretch]
    before = levels[starts_a_stretch]
    after = np.interp(first_years + span, years, levels)
    years_to_next = np.diff(years)[starts_a_stretch[:-1]]
    return Gains(
        first_years=first_years,
        mean_levels=(before + after) / 2,
        per_year=(after - before) / span,
        weights=np.minimum(years_to_next, span) / SPAN,
    )


def _recent_best(years: Array, levels: Array) -> float:
    """Return the highest recent five-year mean level. One lucky year sets no record."""
    recent_years = years[years > years[-1] - _CRISIS_MEMORY]
    is_near = np.abs(recent_years[:, None] - years) < SPAN / 2
    means = is_near @ levels / is_near.sum(axis=1)
    return float(means.max())


def _luck(years: Array, levels: Array) -> float:
    """Return the SD of one year's luck, from second differences of consecutive years."""
    years = years[-_LUCK_YEARS:]
    levels = levels[-_LUCK_YEARS:]
    are_consecutive = years[2:] - years[:-2] == 2
    bends = np.abs(np.diff(levels, 2))[are_consecutive]
    return float((bends.sum() / _BEND_PER_SD + _PRIOR_LUCK) / (len(bends) + 1))


@dataclass(frozen=True, eq=False)
class History:
    """One series' `levels` in all its `years`, and in those of them that shape the trend.

    gains: those within the trend's years.
    recent_best: the level to return to after a crisis.
    luck: the SD of one year's noise in the level.
    """

    population: str
    sex: str
    years: Array
    levels: Array
    trend_years: Array
    trend_levels: Array
    gains: Gains
    recent_best: float
    luck: float

    @classmethod
    def of(
        cls, population: str, sex: str, years: Array, levels: Array, options: Options
    ) -> "History":
        """Return the history of these levels, if the trend has enough of their years."""
        in_trend = trend_window(years, options)
        trend_years = years[in_trend]
        trend_levels = levels[in_trend]
        need_years(trend_years, 2, f"the trend of {population}/{sex}")
        return cls(
            population=population,
            sex=sex,
            years=years,
            levels=levels,
            trend_years=trend_years,
            trend_levels=trend_levels,
            gains=_gains(trend_years, trend_levels),
            recent_best=_recent_best(years, levels),
            luck=_luck(years, levels),
        )

    @property
    def last_year(self) -> int:
        return int(self.years[-1])
