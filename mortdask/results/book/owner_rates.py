"""The rates of one population and sex, joined from the past, a forecast and any base table."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import BaseTable
from mortdask.errors import InputError, spans
from mortdask.kernels import reference
from mortdask.kernels.projection import Projection
from mortdask.measures.evaluation import observed_rates
from mortdask.store.forecast import StoredForecast
from mortdask.valuation.mortality import (
    BaseYearRates,
    Cohorts,
    Lookup,
    forecast_cells,
    improved_cells,
)
from mortdask.valuation.past_trend import past_trend
from mortdask.valuation.survival import Cells

# Published tables and scales leave these years out, whether or not a model does.
_COVID_YEARS = (2020, 2021, 2022)
# A pandemic that still adds this share to a base year's rates is worth a warning.
_NOTABLE_EXCESS = 0.01


@dataclass(frozen=True, eq=False)
class OwnerRates:
    """`past` is m by (year, age), from the valuation's `year` up to the forecast's jump-off."""

    forecast: StoredForecast
    cohorts: Cohorts
    year: int
    past: Array
    base: BaseTable | None = None
    base_year_rates: BaseYearRates | None = None
    warnings: tuple[str, ...] = ()

    def cells(self, future: Lookup, draws: int, dtype: type) -> Cells:
        """Return the rates that the cohorts meet, given `draws` paths of m after the jump-off."""
        sex = self.forecast.entry.sex
        lookup = partial(self._past_or_future, future, draws, dtype)
        if self.base is None or self.base_year_rates is None:
            top = int(self.forecast.grid[-1])
            return forecast_cells(self.cohorts, self.year, top, sex, lookup)
        return improved_cells(self.cohorts, self.year, sex, lookup, self.base, self.base_year_rates)

    def _past_or_future(
        self, future: Lookup, draws: int, dtype: type, years: Array, ages: Array
    ) -> Array:
        is_past = years <= self.forecast.description.jump_off_year
        if not is_past.any():
            return future(years, ages)
        mx: Array = np.empty((len(years), draws), dtype)
        rows, columns = years[is_past] - self.year, ages[is_past] - self.forecast.grid[0]
        mx[is_past] = self.past[rows, columns][:, None]
        if not is_past.all():
            mx[~is_past] = future(years[~is_past], ages[~is_past])
        return mx


def population_rates(forecast: StoredForecast, cohorts: Cohorts, year: int) -> OwnerRates:
    """Return the population's own rates: observed up to the jump-off, and forecast after it."""
    last_needed = year + cohorts.steps(int(forecast.grid[-1])).max() - 1
    past_years = np.arange(year, min(forecast.description.jump_off_year, last_needed) + 1)
    past = np.empty((0, len(forecast.grid)))
    if len(past_years):
        series = forecast.observed()
        past = observed_rates(series, past_years, forecast.grid)
    return OwnerRates(forecast, cohorts, year, past)


def table_rates(
    forecast: StoredForecast, cohorts: Cohorts, year: int, base: BaseTable, unusual_years: list[int]
) -> OwnerRates:
    """Return a base table's rates, which follow the smooth past and then the forecast.

    `unusual_years` are those that the model leaves out, or takes as a pandemic.
    """
    entry = forecast.entry
    if base.year > entry.until:
        raise InputError(f"the base year is {base.year}, and {entry} ends in {entry.until}")
    baseline = forecast.store.projection(entry)
    left_out = sorted({*unusual_years, *_COVID_YEARS})
    first_year = min(year, base.year, baseline.jump_off)
    smooth_past = _smooth_past(forecast, baseline, first_year, left_out)
    if base.year <= baseline.jump_off:
        base_year_mx = smooth_past[base.year - first_year]
    else:
        base_year_mx = reference.central_rates(baseline)[base.year - baseline.years[0]]
    return OwnerRates(
        forecast,
        cohorts,
        year,
        past=smooth_past[year - first_year :],
        base=base,
        base_year_rates=BaseYearRates(forecast.grid, base_year_mx),
        warnings=_pandemic_warnings(base.year, baseline, left_out),
    )


def _smooth_past(
    forecast: StoredForecast, baseline: Projection, first_year: int, left_out: list[int]
) -> Array:
    """Return m by (year from `first_year` to the jump-off, age), with no luck and no pandemic.

    It ends in the model's own rates, so that the model's misfit is not taken for an improvement.
    """
    central = reference.central_rates(baseline)
    if baseline.passing is not None:
        central = central / baseline.passing
    from_last_fitted = central[: baseline.lead + 1]
    last_fitted_year = int(baseline.years[0])
    if first_year >= last_fitted_year:
        return from_last_fitted[first_year - last_fitted_year :]

    series = forecast.observed()
    observed_years = series.select().years
    if first_year < observed_years[0]:
        raise InputError(
            f"improving the base table needs the rates of {series.name} from {first_year}, and "
            f"its data hold {spans(observed_years)}; improve it by a `scale` instead"
        )
    years = np.arange(first_year, last_fitted_year + 1)
    before = central[0] * past_trend(series, years, forecast.grid, left_out)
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
