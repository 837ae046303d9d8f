"""Each forecast's share of the exposure at every single age, by which rates are pooled.

With E[m, x] the person-years of forecast m at age x in its last observed year,

    share[m, x] = E[m, x] / Σ_m E[m, x]

Where the data do not give E at a single age, that year's life table does, through its Lx. An age
group's exposure is spread in proportion to Lx. At an unknown age, E / Lx is interpolated from the
ages beside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.lifetable.completion import age_grid, group_of
from mortdask.lifetable.table import life_table
from mortdask.measures.evaluation import observed_rates
from mortdask.store.forecast import StoredForecast

# Keeps ratios defined at ages that nobody in a life table reaches.
_FEWEST_YEARS_LIVED = 1e-30


@dataclass(frozen=True, eq=False)
class _Exposure:
    """One year's person-years at single ages, NaN where unknown, and its life table's Lx."""

    year: int
    ages: Array
    person_years: Array
    years_lived: Array

    def completed(self, grid: Array, empty_ages: Array) -> Array:
        """Return the person-years at the ages of `grid`.

        Unknown ages and `empty_ages` follow from the ages beside them, by the life table.
        """
        known = np.isfinite(self.person_years) & ~np.isin(self.ages, empty_ages)
        # E / Lx is in proportion to the births of the cohort that has reached each age.
        known_births = self.person_years[known] / self.years_lived[known]
        births = np.interp(self.ages, self.ages[known], known_births)
        person_years: Array = births * self.years_lived
        return person_years[np.isin(self.ages, grid)]


@dataclass(frozen=True, eq=False)
class ExposureShares:
    """Shares of exposure by (forecast, age of `grid`), which sum to 1 at each age.

    `years` has the year of each forecast's exposure.
    """

    grid: Array
    shares: Array
    years: list[int]


def _last_exposure(forecast: StoredForecast) -> _Exposure:
    """Return the exposure of the last year before the forecast that has any."""
    series = forecast.observed()
    by_group = np.zeros_like(series.mx) if series.exposure is None else series.exposure
    has_exposure = ((by_group > 0) & np.isfinite(series.mx)).any(axis=1)
    rows = np.flatnonzero(has_exposure & (series.years < forecast.years[0]))
    if not len(rows):
        raise InputError(
            f"weights by exposure need data with exposures, and {series.name} has none; "
            "give a file of weights instead"
        )
    year = int(series.years[rows[-1]])
    ages = age_grid(series.ages, series.widths, int(forecast.grid[-1]))
    mx = observed_rates(series, np.array([year]), ages)[0]
    table = life_table(mx, series.first_age, series.sex)
    years_lived = np.maximum(table["Lx"], _FEWEST_YEARS_LIVED)

    # An age group, an open one too, is shared out among its ages as its life table's years are.
    group = group_of(series.ages, ages)
    covered = ages < series.ages[-1] + series.widths[-1]
    lived_in_group = np.bincount(group[covered], years_lived[covered])
    person_years = by_group[rows[-1], group] * years_lived / lived_in_group[group]
    return _Exposure(year, ages, np.where(covered, person_years, np.nan), years_lived)


def exposure_shares(forecasts: Sequence[StoredForecast]) -> ExposureShares:
    """Return each forecast's share of the exposure, at the ages that all of them cover."""
    exposures = [_last_exposure(forecast) for forecast in forecasts]
    grid: Array = reduce(np.intersect1d, [forecast.grid for forecast in forecasts])
    total = np.zeros(len(grid))
    for exposure in exposures:
        total += np.nan_to_num(exposure.person_years[np.isin(exposure.ages, grid)])
    # Ages at which nobody at all was counted need shares too.
    empty_ages = grid[total == 0]
    person_years = np.array([exposure.completed(grid, empty_ages) for exposure in exposures])
    years = [exposure.year for exposure in exposures]
    return ExposureShares(grid, person_years / person_years.sum(axis=0), years)
