"""Pflaumer's Gompertz law, with a level and a slope that are linear in time.

    ln μ(x,t) = ln A - c t + (k + d t) x, where t = year - 1900

It is a regression of ln(-ln(1 - q)) on x + 1/2, fitted to adults and used from birth. In the law
and the closed forms, `log_a` and `k` are one year's level ln A - c t and slope k + d t.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from mortdask.conventions import RADIX, TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process
from mortdask.dynamics.trend import Trend, fit_trend
from mortdask.fitting.curves import covered_ages, fit_statistics
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of, trend_window
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.lifetable.table import qx_of_mx

_EPOCH = 1900
_FIRST_AGE = 35
# Pflaumer's survivors reach well past 110 within the century.
_LAST_AGE = 130
# A q of 1 would make the response infinite.
_HIGHEST_QX = 0.999


class GompertzOptions(DynamicOptions):
    """The keys of `dynamic-gompertz`."""

    rectangularisation: bool = Field(True, description="the term d, by which the slope rises")


def probability(v: Inputs) -> Value:
    """Return q = 1 - exp(-μ), with μ taken at the middle of the year of age."""
    return -np.expm1(-np.exp(v.log_a + v.k * (v.x + 0.5)))


def closed_forms(log_a: Value, k: Value) -> dict[str, Value]:
    """Return Pflaumer's approximations for μ(x) = A exp(kx). They need A to be small beside k."""
    mode = (np.log(k) - log_a) / k
    e0 = mode - np.euler_gamma / k
    variance = np.pi**2 / (6 * k**2)
    return {
        "mode": mode,
        "e0": e0,
        "median": mode + np.log(np.log(2)) / k,
        "variance": variance,
        "entropy": 1 / (k * e0),
        "stationary_age": (e0 + variance / e0) / 2,
        "max_life_span": np.log1p(k * np.log(RADIX) / np.exp(log_a)) / k,
    }


def cross_sectional_length(log_a: Value, k: Value, c: Value) -> Value:
    """Return the cross-sectional average length of life (CAL), if the level falls at the rate c.

    Each cohort then ages at the rate k - c.
    """
    return (np.log(k - c) - log_a - np.euler_gamma) / k


class _Regression(NamedTuple):
    """The `response` ln(-ln(1 - q)) by (year, age), and the middles `x` of those ages."""

    response: Array
    x: Array


def _regression(series: Series, single: Series) -> _Regression:
    """Return the regression's data, at the closed single ages that the series covers."""
    used = covered_ages(series, single) & np.isfinite(single.widths)
    qx = qx_of_mx(single.mx, single.first_age, series.sex)[:, used]
    response = np.log(-np.log1p(-np.minimum(qx, _HIGHEST_QX)))
    return _Regression(response, x=single.ages[used] + 0.5)


def _yearly_lines(data: _Regression, window: Array, options: GompertzOptions) -> dict[str, Array]:
    """Return each year's own level and slope. Without d, all have the trend years' mean slope."""
    slopes, _ = np.polyfit(data.x, data.response.T, 1)
    if not options.rectangularisation:
        slopes = np.full_like(slopes, slopes[window].mean())
    return {"log_a": data.response.mean(axis=1) - slopes * data.x.mean(), "k": slopes}


def _coefficients(trend: Trend, options: GompertzOptions) -> dict[str, float]:
    """Return the paper's ln A, c, k and d, and the limit c/d of e0, as the store names them."""
    at_epoch, a_year_on = trend.at(np.array([_EPOCH, _EPOCH + 1]))
    log_a, k = at_epoch
    next_log_a, next_k = a_year_on
    c = log_a - next_log_a
    d = next_k - k
    if not options.rectangularisation:
        d *= 0.0  # What is left of it is rounding error.
    e0_limit = c / d if c > 0 and d > 0 else np.inf
    return {"ln_A": log_a, "c": c, "k_1900": k, "d": d, "e0_limit": e0_limit}


def fit(series: Series, options: GompertzOptions) -> Fit:
    """ln μ(x,t) = ln A - ct + (k + dt)x, fitted to adults and used from birth (Pflaumer)."""
    single = series.positive.single_ages()
    data = _regression(series, single)
    window = trend_window(series.years, options)
    yearly = _yearly_lines(data, window, options)
    # Every year has the same ages, so the pooled regression is the trend of the yearly ones.
    table = np.column_stack([yearly["log_a"], yearly["k"]])
    trend = fit_trend(series.years[window], table[window], _EPOCH)

    parameters = yearly
    if options.dynamics in (None, "trend"):
        log_a, k = trend.at(series.years).T
        parameters = {"log_a": log_a, "k": k}
    yearly_dynamics = dynamics_of(series.years, yearly, options, default="trend")

    def dynamics(horizon: int) -> Process:
        """Return the process of the yearly lines, but starting from the fitted parameters."""
        process = yearly_dynamics(horizon)
        process.central[0] = [values[-1] for values in parameters.values()]
        return process

    fitted = parameters["log_a"][:, None] + np.outer(parameters["k"], data.x)
    residuals = data.response - fitted
    scalars = _coefficients(trend, options)
    scalars["pooled_r_squared"] = 1 - residuals[window].var() / data.response[window].var()
    scalars["n_parameters"] = 4 if options.rectangularisation else 3
    by_year = fit_statistics(data.response, fitted)
    for name, values in closed_forms(parameters["log_a"], parameters["k"]).items():
        by_year[f"closed_{name}"] = values
    return Fit(
        data=series,
        law=Law.of(probability, "qx", list(yearly)),
        parameters=parameters,
        dynamics=dynamics,
        law_ages=np.arange(max(_LAST_AGE, single.ages[-1]) + 1),
        scalars=scalars,
        by_year=by_year,
        warnings=single.notes,
    )


MODEL = Model(fit, GompertzOptions, ages=(_FIRST_AGE, TOP_AGE), youngest=_FIRST_AGE)
