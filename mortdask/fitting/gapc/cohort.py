"""Carry the cohort index forward, and tell each forecast cell which cohort it belongs to.

In a forecast, the term b0(x) g(t - x) is of two kinds. For a cohort that was estimated, g is known,
and the term is added to a(x) in a table by (year, age). For a later cohort, g is simulated by an
ARIMA model, one cohort a year as it reaches the first age. The cell then picks the g of the year in
which its cohort did so, and a cohort keeps its effect as it ages.
"""

from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.arima import Order, fit_arima
from mortdask.dynamics.process import side_by_side
from mortdask.fitting.gapc.structure import Terms
from mortdask.fitting.model import Future


def unborn_lags(terms: Terms, data: Series) -> int:
    """Return how many of the data's youngest cohorts were not estimated, and so are forecast."""
    youngest_in_data = data.years[-1] - data.first_age
    return int(youngest_in_data - terms.cohorts[-1])


def cohort_states(lags: int) -> list[str]:
    """Return the names for g of the cohort at the first age, and of `lags` cohorts before it."""
    lagged = [f"g_lag{lag}" for lag in range(1, lags + 1)]
    return ["g", *lagged]


def _cohort_picks(entry_step: Array, is_new: Array, n_periods: int, lags: int) -> Array:
    """Return where each cell reads its g, by (step, age), as step * number of states + state.

    The states are the period indices, and then those of `cohort_states`.
    """
    n_states = n_periods + 1 + lags
    g_state = n_periods
    # Cohorts that entered by the jump-off are read from the lags of the first forecast year.
    step_read = np.maximum(entry_step, 1)
    lag_read = np.maximum(1 - entry_step, 0)
    simulated = step_read * n_states + g_state + lag_read
    # The pick of an estimated cohort is multiplied by zero, so its own year's g will do.
    steps = np.arange(len(entry_step))[:, None]
    placeholder = np.maximum(steps, 1) * n_states + g_state
    return np.asarray(np.where(is_new, simulated, placeholder))


def with_cohorts(
    period: Future, terms: Terms, data: Series, order: Order, drift_uncertainty: bool
) -> Future:
    """Return the future of the period indices, joined by that of the cohort index."""
    n_steps, n_periods = period.process.central.shape
    horizon = n_steps - 1
    lags = unborn_lags(terms, data)
    last_estimated = int(terms.cohorts[-1])
    arima = fit_arima(terms.cohorts, terms.g, last_estimated, order)
    from_last_estimated = arima.process(horizon + lags, drift_uncertainty=drift_uncertainty)
    cohort_process = from_last_estimated.with_lags(lags).advanced(lags)

    # This is the step at which each cell's cohort is at the first age, by (step, age).
    entry_step = np.arange(n_steps)[:, None] - (data.ages - data.first_age)
    births = last_estimated + lags + entry_step
    is_new = births > last_estimated
    known_g = np.where(is_new, 0.0, np.interp(births, terms.cohorts, terms.g))
    tables = {"a": terms.a + terms.b0 * known_g, "new_cohort": terms.b0 * is_new}
    return replace(
        period,
        process=side_by_side(period.process, cohort_process),
        terms={**period.terms, **tables},
        picks={"cohort": _cohort_picks(entry_step, is_new, n_periods, lags)},
    )
