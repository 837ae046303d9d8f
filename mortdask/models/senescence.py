"""Adult mortality as a background rate plus a senescent one (Bongaarts, 2005)."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import TOP_AGE
from mortdask.data.series import Series
from mortdask.fitting.curves import Curves, covered_ages, fit_statistics, log_bounds
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of, rising
from mortdask.kernels.law import Inputs, Law
from mortdask.lifetable.table import life_table

_FIRST_AGE = 25
# The level at this age hardly depends on the slope, as the level at birth does.
_PIVOT = 70.0


class SenescenceOptions(DynamicOptions):
    objective: Literal["log-rates", "rates"] = Field(
        "log-rates", description="squared errors of log m weighted by deaths, or of m itself"
    )


class LogisticOptions(SenescenceOptions):
    hold: Literal["slope", "level"] = Field(
        "slope", description="what all years share: γ, or β as in Wong and Tsui"
    )


def gompertz_makeham(v: Any) -> Any:
    return v.alpha + np.exp(np.log(v.beta) + v.gamma * (v.x + 0.5))


def logistic(v: Any) -> Any:
    return v.alpha + 1 / (1 + np.exp(-np.log(v.beta) - v.gamma * (v.x + 0.5)))


def _link(v: Any) -> dict[str, Any]:
    beta = np.exp(v.level - v.slope * v.pivot)
    return {"alpha": np.exp(v.log_alpha), "beta": beta, "gamma": v.slope}


def _fit(
    series: Series, options: SenescenceOptions, rate: Callable[[Any], Any], shared: str | None
) -> Fit:
    single = series.positive.single_ages()
    used = covered_ages(series, single) & (single.ages < TOP_AGE)
    x, mx = single.ages[used], single.mx[:, used]
    deaths = life_table(single.mx, single.first_age, series.sex)["dx"][:, used]
    pivot = 0.0 if shared == "level" else _PIVOT

    def residual(v: Any) -> Any:
        fitted = rate(Inputs(x=v.x, **_link(v)))
        return fitted - v.mx if options.objective == "rates" else v.weight * np.log(fitted / v.mx)

    # A background rate at zero would have no logarithm to forecast.
    lowest = np.log(np.quantile(mx, 0.05, axis=1))
    bounds = {
        "log_alpha": (lowest - 3, lowest + 1),
        "level": log_bounds(1e-12, 1),
        "slope": (0.02, 0.25),
    }
    inputs = {"x": x, "mx": mx, "weight": np.sqrt(deaths / deaths.sum(axis=1, keepdims=True))}
    curves = Curves.of(residual, bounds, inputs | {"pivot": pivot})
    level = np.average(np.log(mx) - 0.1 * (x - pivot), weights=deaths, axis=1)
    solution = curves.solve({"log_alpha": lowest - 1, "level": level, "slope": 0.1})
    if shared:
        solution = curves.solve_shared(solution.values, [shared])
    states = solution.values
    parameters = _link(Inputs(pivot=pivot, **states))
    fitted = rate(Inputs(x=x, **{name: values[:, None] for name, values in parameters.items()}))
    moving = {name: values for name, values in states.items() if name != shared}
    return Fit(
        series,
        Law.of(rate, "mx", list(moving), _link),
        parameters,
        dynamics_of(
            series.years,
            moving,
            options,
            held=rising(states, "log_alpha"),
            anchored=["log_alpha"],
            noisy=True,
        ),
        constants={"pivot": pivot} | ({shared: states[shared][-1]} if shared else {}),
        law_ages=single.ages,
        converged=solution.converged,
        scalars={"n_parameters": len(moving) * len(mx) + bool(shared)},
        by_year=fit_statistics(mx, fitted),
        warnings=single.notes,
    )


def fit_gompertz_makeham(series: Series, options: SenescenceOptions) -> Fit:
    """μ(x) = α + β exp(γx), for adults (Gompertz, 1825; Makeham, 1860)."""
    return _fit(series, options, gompertz_makeham, None)


def fit_shifting_logistic(series: Series, options: LogisticOptions) -> Fit:
    """μ(x) = α + β exp(γx) / (1 + β exp(γx)), for adults (Bongaarts, 2005)."""
    return _fit(series, options, logistic, options.hold)


_ADULTS = (_FIRST_AGE, TOP_AGE)
GOMPERTZ_MAKEHAM = Model(fit_gompertz_makeham, SenescenceOptions, _ADULTS, _FIRST_AGE, stored=3)
SHIFTING_LOGISTIC = Model(fit_shifting_logistic, LogisticOptions, _ADULTS, _FIRST_AGE, stored=3)
