"""The rates of one population and sex, joined from the past, a forecast and any base table.

A valuation may begin before the forecast does, and a base table's year nearly always lies before
it. Up to the jump-off, the population's own rates are the observed ones. A base table follows a
smooth past instead (see `past_trend`), so that one year's luck does not pass into it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import BaseTable
from mortdask.errors import InputError, spans
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.measures.evaluation import observed_rates
from mortdask.valuation.mortality.cells import (
    AnchoredTable,
    Lookup,
    NeededCells,
    improved_cells,
    improvement_needs,
    population_cells,
    population_needs,
)
from mortdask.valuation.mortality.cohorts import Cells, Cohorts
from mortdask.valuation.mortality.forecast import Forecast
from mortdask.valuation.mortality.past_trend import past_trend

# Published tables and scales leave these years out, whether or not a model does.
_COVID_YEARS = (2020, 2021, 2022)
# A pandemic that still adds this share to a base year's rates is worth a warning.
_NOTABLE_EXCESS = 0.01


@dataclass(frozen=True, eq=False)
class OwnerRates:
    """The rates that one owner's cohorts meet, on any path of the forecast.

    Attributes:
        forecast: The forecast of its population and sex.
        cohorts: The cohorts that need rates.
        year: The valuation year.
        past: m by (year from the valuation's up to the jump-off, age of the forecast).
        base: The user's table, if the population's rates only improve it.
        warnings: What the user must know of how these were joined.
    """

    forecast: Forecast
    cohorts: Cohorts
    year: int
    past: Array
    base: AnchoredTable | None = None
    warnings: tuple[str, ...] = ()

    def cells(self, future: Lookup, draw_count: int, dtype: type) -> Cells:
        """Return the rates that the cohorts meet, given m on some draws after the jump-off."""
        sex = self.forecast.series.sex
        lookup = partial(self._past_or_future, future, draw_count, dtype)
        if self.base is None:
            return population_cells(self.cohorts, self.year, sex, lookup, self.forecast.top_age)
        return improved_cells(self.cohorts, self.year, sex, lookup, self.base)

    def future_cells(self) -> NeededCells:
        """Return the cells after the jump-off in which m is needed. There may be none."""
        if self.base is None:
            needed = population_needs(self.cohorts, self.year, self.forecast.top_age)
        else:
            needed = improvement_needs(self.cohorts, self.year, self.base)
        is_future = needed.years > self.forecast.central.jump_off
        return NeededCells(needed.years[is_future], needed.ages[is_future])

    def drawn_cells(self, future_mx: Array) -> Cells:
        """Return the rates that the cohorts meet, given m in `future_cells` by (cell, draw)."""
        return self.cells(lambda years, ages: future_mx, future_mx.shape[1], np.float32)

    def _past_or_future(
        self, future: Lookup, draw_count: int, dtype: type, years: Array, ages: Array
    ) -> Array:
        """Return m by (cell, draw). Up to the jump-off, all draws have the same."""
        is_past = years <= self.forecast.central.jump_off
        if not is_past.any():
            return future(years, ages)
        mx: Array = np.empty((len(years), draw_count), dtype)
        rows = years[is_past] - self.year
        columns = ages[is_past] - self.forecast.ages[0]
        mx[is_past] = self.past[rows, columns][:, None]
        if not is_past.all():
            mx[~is_past] = future(years[~is_past], ages[~is_past])
        return mx


def population_rates(forecast: Forecast, cohorts: Cohorts, year: int) -> OwnerRates:
    """Return the population's own rates: observed up to the jump-off, and forecast after it."""
    last_needed = year + cohorts.years_of_rates(forecast.top_age).max() - 1
    past_years = np.arange(year, min(forecast.central.jump_off, last_needed) + 1)
    past = np.empty((0, len(forecast.ages)))
    if len(past_years):
        past = observed_rates(forecast.load_observed(), past_years, forecast.ages)
    return OwnerRates(forecast, cohorts, year, past)


def table_rates(
    forecast: Forecast,
    cohorts: Cohorts,
    year: int,
    table: BaseTable,
    baseline: Projection,
    unusual_years: list[int],
) -> OwnerRates:
    """Return a base table's rates, which follow the smooth past and then the forecast.

    `baseline` is the forecast's projection without any scenario. `unusual_years` are those that
    the model leaves out, or takes as a pandemic.
    """
    if table.year > forecast.last_year:
        raise InputError(
            f"the base year is {table.year}, and {forecast.name} ends in {forecast.last_year}"
        )
    left_out = sorted({*unusual_years, *_COVID_YEARS})
    first_year = min(year, table.year, baseline.jump_off)
    smooth_past = _smooth_past(forecast, baseline, first_year, left_out)
    if table.year <= baseline.jump_off:
        base_year_mx = smooth_past[table.year - first_year]
    else:
        base_year_mx = reference.central_rates(baseline)[table.year - baseline.years[0]]
    return OwnerRates(
        forecast,
        cohorts,
        year,
        past=smooth_past[year - first_year :],
        base=AnchoredTable(table, forecast.ages, base_year_mx),
        warnings=_pandemic_warnings(table.year, baseline, left_out),
    )


def _smooth_past(
    forecast: Forecast, baseline: Projection, first_year: int, left_out: list[int]
) -> Array:
    """Return m by (year from `first_year` to the jump-off, age), with no luck and no pandemic.

    It ends in the model's own rates, so that the model's misfit is not taken for an improvement.
    """
    central = reference.underlying_rates(baseline)
    from_last_fitted = central[: baseline.lead + 1]
    last_fitted_year = int(baseline.years[0])
    if first_year >= last_fitted_year:
        return from_last_fitted[first_year - last_fitted_year :]

    series = forecast.load_observed()
    observed_years = series.select().years
    if first_year < observed_years[0]:
        raise InputError(
            f"improving the base table needs the rates of {series.name} from {first_year}, and "
            f"its data hold {spans(observed_years)}; improve it by a `scale` instead"
        )
    years = np.arange(first_year, last_fitted_year + 1)
    before = central[0] * past_trend(series, years, forecast.ages, left_out)
    return np.vstack([before[:-1], from_last_fitted])


def _pandemic_warnings(
    base_year: int, baseline: Projection, left_out: list[int]
) -> tuple[str, ...]:
    """Return what is assumed about a base year that a pandemic touched."""
    if base_year <= baseline.jump_off and base_year in left_out:
        return (
            f"the base year {base_year} is a pandemic year, or one that the model leaves out. The "
            "table is taken to hold that year's underlying mortality, without any excess deaths; "
            "if it includes them, they never pass",
        )
    if base_year <= baseline.jump_off or baseline.passing is None:
        return ()
    excess = float(baseline.passing[base_year - baseline.years[0], 0]) - 1
    if abs(excess) < _NOTABLE_EXCESS:
        return ()
    return (
        f"in the base year {base_year}, a pandemic still changes the forecast's {baseline.sex} "
        f"rates by {excess:+.0%}. The table is taken to include that, and loses it as it passes",
    )
