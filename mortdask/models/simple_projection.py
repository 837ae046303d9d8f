"""Ozeki's benchmark: each age's death probability keeps falling at its recent rate."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from mortdask.data.series import Series
from mortdask.dynamics.walk import need_years, random_walk
from mortdask.fitting.components import log_bilinear_law, numbered, principal_components
from mortdask.fitting.model import Fit, Future, Model, Options
from mortdask.lifetable.table import mx_of_qx, qx_of_mx, survivors
from mortdask.settings import Whole

_COMPONENTS = 2


class SimpleOptions(Options):
    span: Whole = Field(25, ge=1, description="the years looked back, unless trend_years is given")


def fit(series: Series, options: SimpleOptions) -> Fit:
    """q(x,T+h) = q(x,T) (q(x,T) / q(x,T-span))^(h/span) (Ozeki, 2005)."""
    years = series.years
    need_years(years, 4, "simple-projection")
    logs = np.log(qx_of_mx(series.positive.mx, series.first_age, series.sex))
    wanted = options.trend_years or (years[-1] - options.span, years[-1])
    last = max(int(np.abs(years - wanted[1]).argmin()), 1)
    first = int(np.abs(years[:last] - wanted[0]).argmin())
    span, warnings = years[last] - years[first], [*series.positive.notes]
    if (years[first], years[last]) != tuple(wanted):
        warnings.append(
            f"the trend runs from {years[first]} to {years[last]}, "
            f"the nearest years with data to {wanted[0]} and {wanted[1]}"
        )
    rate = (logs[last] - logs[first]) / span
    line = logs[-1] + np.outer(years - years[-1], rate)
    # The draws follow the main ways in which the past strayed from its own average trend,
    # at the ages where deaths are many.
    strayed = logs - np.outer(years, (logs[-1] - logs[0]) / np.ptp(years))
    strayed -= strayed.mean(axis=0)
    weights = np.sqrt(-np.diff(survivors(np.exp(logs[-1]) * 0.999)))
    k = principal_components(strayed * weights, min(_COMPONENTS, len(rate) - 1))[0]
    b = np.linalg.lstsq(k, strayed, rcond=None)[0]

    def dynamics(horizon: int) -> Future:
        errors = random_walk(
            years,
            k,
            k[-1],
            horizon,
            drift_uncertainty=options.drift_uncertainty,
            noisy=True,
            drift_span=span,
        )
        central = logs[-1] + np.outer(np.arange(horizon + 1), rate)
        return Future(replace(errors, central=np.zeros_like(errors.central)), {"a": central})

    return Fit(
        series,
        log_bilinear_law(len(b), "qx"),
        numbered("k", (k - k[-1]).T),
        dynamics,
        {"annual_log_change": rate, **numbered("b", b)},
        fitted=mx_of_qx(np.minimum(np.exp(line), 1.0), series.first_age, series.sex),
        scalars={"n_parameters": 2 * len(rate)},
        warnings=warnings,
    )


MODEL = Model(fit, SimpleOptions)
