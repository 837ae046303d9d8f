"""Carry the cohort index forward, and tell each forecast cell which cohort it belongs to."""

from dataclasses import replace

import numpy as np

from mortdask.data.series import Series
from mortdask.dynamics.arima import Order, fit_arima
from mortdask.dynamics.process import side_by_side
from mortdask.fitting.gapc.structure import Terms
from mortdask.fitting.model import Future


def unborn_lags(terms: Terms, data: Series) -> int:
    """How many of the data's youngest cohorts were not estimated, and so are forecast too."""
    return int(data.years[-1] - data.first_age - terms.cohorts[-1])


def cohort_states(lags: int) -> list[str]:
    """g of the cohort at the first age, and of the `lags` cohorts before it."""
    return ["g", *(f"g_lag{lag}" for lag in range(1, lags + 1))]


def with_cohorts(
    period: Future, terms: Terms, data: Series, order: Order, drift_uncertainty: bool
) -> Future:
    horizon, periods = period.process.central.shape[0] - 1, period.process.central.shape[1]
    lags, last = unborn_lags(terms, data), int(terms.cohorts[-1])
    arima = fit_arima(terms.cohorts, terms.g, last, order)
    cohort = arima.process(horizon + lags, drift_uncertainty=drift_uncertainty)
    step = np.arange(horizon + 1)[:, None]
    # The forecast year in which each cell's cohort is at the first age.
    entry = step - (data.ages - data.first_age)
    births, count = last + lags + entry, periods + 1 + lags
    new = births > last
    # Cohorts that entered by the jump-off are read from the first forecast year's lags.
    rows, columns = np.maximum(entry, 1), periods + np.maximum(1 - entry, 0)
    picks = np.where(new, rows * count + columns, np.maximum(step, 1) * count + periods)
    known = np.where(new, 0.0, np.interp(births, terms.cohorts, terms.g))
    return replace(
        period,
        process=side_by_side(period.process, cohort.with_lags(lags).advanced(lags)),
        terms={**period.terms, "a": terms.a + terms.b0 * known, "new_cohort": terms.b0 * new},
        picks={"cohort": picks},
    )
