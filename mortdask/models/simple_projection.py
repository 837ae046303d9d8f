"""The benchmark of Ozeki (2005): each age's probability of dying keeps falling at its recent rate.

    log q(x,T+h) = log q(x,T) + h (log q(x,T) - log q(x,T-span)) / span + b1(x) k1(h) + b2(x) k2(h)

T is the last year. The paper has no k. They are 0 on the central path, and in draws they walk, in
the two main ways in which the past strayed from its own trend.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.walk import need_years, random_walk
from mortdask.fitting.components import log_bilinear_law, numbered, principal_components
from mortdask.fitting.model import Fit, Future, Model, Options
from mortdask.lifetable.table import mx_of_qx, qx_of_mx, survivors
from mortdask.settings import Whole

_COMPONENTS = 2
# Keeps q below 1, so that every age has survivors and some weight.
_BELOW_ONE = 0.999


class SimpleOptions(Options):
    """The keys of `simple-projection`."""

    span: Whole = Field(25, ge=1, description="the years looked back, unless trend_years is given")


def _nearest_rows(years: Array, wanted_first: int, wanted_last: int) -> tuple[int, int]:
    """Return the rows of two different years with data, as near as can be to those wanted."""
    last = max(int(np.abs(years - wanted_last).argmin()), 1)
    first = int(np.abs(years[:last] - wanted_first).argmin())
    return first, last


def _departures(years: Array, log_qx: Array) -> tuple[Array, Array]:
    """Return k by (year, component) and b by (component, age) for the departures from the trend.

    The components are chosen to fit best at the ages where deaths are many.
    """
    mean_change = (log_qx[-1] - log_qx[0]) / np.ptp(years)
    departures = log_qx - np.outer(years, mean_change)
    departures -= departures.mean(axis=0)
    deaths = -np.diff(survivors(np.exp(log_qx[-1]) * _BELOW_ONE))
    count = min(_COMPONENTS, log_qx.shape[1] - 1)
    k, _ = principal_components(departures * np.sqrt(deaths), count)
    b = np.linalg.lstsq(k, departures, rcond=None)[0]
    return k, b


def fit(series: Series, options: SimpleOptions) -> Fit:
    """q(x,T+h) = q(x,T) (q(x,T) / q(x,T-span))^(h/span) (Ozeki, 2005)."""
    years = series.years
    need_years(years, 4, "simple-projection")
    log_qx = np.log(qx_of_mx(series.positive.mx, series.first_age, series.sex))
    warnings = list(series.positive.notes)

    wanted_first, wanted_last = options.trend_years or (years[-1] - options.span, years[-1])
    first, last = _nearest_rows(years, wanted_first, wanted_last)
    if years[first] != wanted_first or years[last] != wanted_last:
        warnings.append(
            f"the trend runs from {years[first]} to {years[last]}, "
            f"the nearest years with data to {wanted_first} and {wanted_last}"
        )
    span = years[last] - years[first]
    annual_change = (log_qx[last] - log_qx[first]) / span
    k, b = _departures(years, log_qx)

    def dynamics(horizon: int) -> Future:
        walk = random_walk(
            years,
            k,
            k[-1],
            horizon,
            drift_uncertainty=options.drift_uncertainty,
            noisy=True,
            drift_span=span,
        )
        around_zero = replace(walk, central=np.zeros_like(walk.central))
        central = log_qx[-1] + np.outer(np.arange(horizon + 1), annual_change)
        return Future(around_zero, {"a": central})

    fitted_qx = np.exp(log_qx[-1] + np.outer(years - years[-1], annual_change))
    return Fit(
        data=series,
        law=log_bilinear_law(len(b), "qx"),
        parameters=numbered("k", (k - k[-1]).T),
        dynamics=dynamics,
        terms={"annual_log_change": annual_change} | numbered("b", b),
        fitted=mx_of_qx(np.minimum(fitted_qx, 1.0), series.first_age, series.sex),
        scalars={"n_parameters": 2 * len(annual_change)},
        warnings=warnings,
    )


MODEL = Model(fit, SimpleOptions)
