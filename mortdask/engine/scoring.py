"""What was observed in the years that a backtest forecasts."""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.engine.orders import ForecastOrder
from mortdask.kernels import reference
from mortdask.lifetable.table import life_table
from mortdask.measures.evaluation import observed_rates
from mortdask.store.forecast import StoredForecast

_LAST_SCORED_AGE = 100


class Observed(NamedTuple):
    """What a backtest is scored on. Both are by (year, kept age), and NaN where there are no data.

    `log_rate_errors` are the central path's mean absolute errors in log m, from each age to 100.
    """

    ex: Array
    log_rate_errors: Array


def observed_for(order: ForecastOrder, forecast: StoredForecast) -> Observed | None:
    """Return what a backtest is scored on, or None for a forecast that is no backtest."""
    if not order.scored_on:
        return None
    entry = order.entry
    series = forecast.store.checked_series(entry.population, entry.sex, order.scored_on).select()
    grid = forecast.grid[forecast.grid >= series.first_age]
    has_year = np.isin(forecast.years, series.years)
    has_age = forecast.ages >= grid[0]
    shape = (len(has_year), len(has_age))
    observed = Observed(ex=np.full(shape, np.nan), log_rate_errors=np.full(shape, np.nan))
    if not has_year.any() or not has_age.any():
        return observed

    cells = np.ix_(has_year, has_age)
    columns = forecast.ages[has_age] - grid[0]
    mx = observed_rates(series, forecast.years[has_year], grid)
    observed.ex[cells] = life_table(mx, int(grid[0]), series.sex)["ex"][:, columns]

    central_mx = reference.central_rates(forecast.simulation.central)[-len(has_year) :]
    is_scored = (mx > 0) & (grid <= min(_LAST_SCORED_AGE, series.ages[-1]))
    errors = _mean_errors_from_each_age(central_mx[has_year, -len(grid) :], mx, is_scored)
    observed.log_rate_errors[cells] = errors[:, columns]
    return observed


def _mean_errors_from_each_age(forecast_mx: Array, mx: Array, is_scored: Array) -> Array:
    """Return the mean absolute error of log m over the scored ages from each one up."""
    # Ages that are not scored may have rates of zero, and the oldest have no scored age above.
    with np.errstate(all="ignore"):
        errors = np.where(is_scored, np.abs(np.log(forecast_mx / mx)), 0.0)
        means: Array = _sums_from_each_age(errors) / _sums_from_each_age(is_scored)
    return means


def _sums_from_each_age(values: Array) -> Array:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
