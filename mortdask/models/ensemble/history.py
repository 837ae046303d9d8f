"""One series' past levels of life expectancy, and what they show by themselves."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array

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


@dataclass(frozen=True, eq=False)
class History:
    """One series' `levels` in all its `years`, and in those of them that shape the trend."""

    population: str
    sex: str
    years: Array
    levels: Array
    trend_years: Array
    trend_levels: Array

    @property
    def last_year(self) -> int:
        return int(self.years[-1])

    @cached_property
    def gains(self) -> Gains:
        """The gains within the trend's years. A trend of under five years is one stretch."""
        years = self.trend_years
        span = min(SPAN, years[-1] - years[0])
        starts_a_stretch = years + span <= years[-1]
        first_years = years[starts_a_stretch]
        before = self.trend_levels[starts_a_stretch]
        after = np.interp(first_years + span, years, self.trend_levels)
        years_to_next = np.diff(years)[starts_a_stretch[:-1]]
        return Gains(
            first_years=first_years,
            mean_levels=(before + after) / 2,
            per_year=(after - before) / span,
            weights=np.minimum(years_to_next, span) / SPAN,
        )

    def recent_best(self) -> float:
        """Return the highest recent five-year mean level. One lucky year sets no record."""
        is_near = np.abs(self.years[:, None] - self.years) < SPAN / 2
        means = is_near @ self.levels / is_near.sum(axis=1)
        is_recent = self.years > self.last_year - _CRISIS_MEMORY
        return float(means[is_recent].max())

    def luck(self) -> float:
        """Return the SD of one year's luck, from second differences of consecutive years."""
        years = self.years[-_LUCK_YEARS:]
        levels = self.levels[-_LUCK_YEARS:]
        are_consecutive = years[2:] - years[:-2] == 2
        bends = np.abs(np.diff(levels, 2))[are_consecutive]
        return float((bends.sum() / _BEND_PER_SD + _PRIOR_LUCK) / (len(bends) + 1))
