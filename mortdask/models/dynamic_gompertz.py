"""Pflaumer's Gompertz law with a level and a slope that are linear in time."""

from typing import Any

import numpy as np
from pydantic import Field

from mortdask.conventions import RADIX, TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.dynamics.trend import fit_trend
from mortdask.fitting.curves import covered_ages, fit_statistics
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of, trend_window
from mortdask.kernels.law import Law
from mortdask.lifetable.table import qx_of_mx

_EPOCH = 1900
_FIRST_AGE = 35
# Pflaumer's survivors reach well past 110 within the century.
_LAST_AGE = 130


class GompertzOptions(DynamicOptions):
    rectangularisation: bool = Field(True, description="the term d, by which the slope rises")


def probability(v: Any) -> Any:
    return -np.expm1(-np.exp(v.log_a + v.k * (v.x + 0.5)))


def closed_forms(log_a: Any, k: Any) -> dict[str, Any]:
    """Pflaumer's approximations for μ(x) = A exp(kx). They need A to be small beside k."""
    mode = (np.log(k) - log_a) / k
    e0, variance = mode - np.euler_gamma / k, np.pi**2 / (6 * k**2)
    return {
        "mode": mode,
        "e0": e0,
        "median": mode + np.log(np.log(2)) / k,
        "variance": variance,
        "entropy": 1 / (k * e0),
        "stationary_age": (e0 + variance / e0) / 2,
        "max_life_span": np.log1p(k * np.log(RADIX) / np.exp(log_a)) / k,
    }


def cross_sectional_length(log_a: Any, k: Any, c: Any) -> Any:
    """CAL when the level falls at the rate c: each cohort then ages at the rate k - c."""
    return (np.log(k - c) - log_a - np.euler_gamma) / k


def fit(series: Series, options: GompertzOptions) -> Fit:
    """ln μ(x,t) = ln A - ct + (k + dt)x, fitted to adults and used from birth (Pflaumer)."""
    single = series.positive.single_ages()
    used = covered_ages(series, single) & np.isfinite(single.widths)
    qx = qx_of_mx(single.mx, single.first_age, series.sex)[:, used]
    response, x = np.log(-np.log1p(-np.minimum(qx, 0.999))), single.ages[used] + 0.5
    slopes = np.polyfit(x, response.T, 1)[0]
    window = trend_window(series.years, options)
    if not options.rectangularisation:
        slopes = np.full_like(slopes, slopes[window].mean())
    # Every year has the same ages, so the pooled regression is the trend of the yearly ones.
    yearly = {"log_a": response.mean(axis=1) - slopes * x.mean(), "k": slopes}
    trend = fit_trend(series.years[window], np.column_stack([*yearly.values()])[window], _EPOCH)
    (log_a, k), (log_a_next, k_next) = trend.at(np.array([_EPOCH, _EPOCH + 1]))
    c, d = log_a - log_a_next, (k_next - k) * options.rectangularisation
    on_trend = (options.dynamics or "trend") == "trend"
    parameters: dict[str, Array] = (
        dict(zip(yearly, trend.at(series.years).T, strict=True)) if on_trend else yearly
    )
    fitted = parameters["log_a"][:, None] + np.outer(parameters["k"], x)
    dynamics = dynamics_of(series.years, yearly, options, default="trend")

    def from_fitted(horizon: int) -> Any:
        process = dynamics(horizon)
        process.central[0] = [values[-1] for values in parameters.values()]
        return process

    scalars = {"ln_A": log_a, "c": c, "k": k, "d": d, "e0_limit": c / d if c > 0 < d else np.inf}
    scalars["pooled_r_squared"] = 1 - (response - fitted)[window].var() / response[window].var()
    forms = closed_forms(**parameters)
    return Fit(
        series,
        Law.of(probability, "qx", list(yearly)),
        parameters,
        from_fitted,
        law_ages=np.arange(max(_LAST_AGE, single.ages[-1]) + 1),
        scalars={("k_1900" if name == "k" else name): value for name, value in scalars.items()}
        | {"n_parameters": 3 + options.rectangularisation},
        by_year=fit_statistics(response, fitted) | {f"closed_{n}": v for n, v in forms.items()},
        warnings=single.notes,
    )


MODEL = Model(fit, GompertzOptions, (_FIRST_AGE, TOP_AGE), _FIRST_AGE)
