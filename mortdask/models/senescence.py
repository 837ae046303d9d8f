"""Adult mortality as a background rate α plus a senescent one, fitted to each year.

    Gompertz (1825) and Makeham (1860):  μ(x) = α + β exp(γx)
    Bongaarts (2005):                    μ(x) = α + β exp(γx) / (1 + β exp(γx))

m at age x is μ at x + 1/2. The fit and the forecast move log α, the `slope` γ, and the `level`
log β + γ pivot, which is the log of β exp(γx) at the age `pivot`.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.fitting.curves import Curves, Solution, covered_ages, fit_statistics, log_bounds
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of, rising
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.lifetable.table import life_table
from mortdask.models.formulas import Formula, as_columns

_FIRST_AGE = 25
# The level at this age hardly depends on the slope, as the level at birth does.
_PIVOT = 70.0
_STARTING_SLOPE = 0.1


class SenescenceOptions(DynamicOptions):
    """The keys of `gompertz-makeham`."""

    objective: Literal["log-rates", "rates"] = Field(
        "log-rates", description="squared errors of log m weighted by deaths, or of m itself"
    )


class LogisticOptions(SenescenceOptions):
    """The keys of `shifting-logistic`."""

    hold: Literal["slope", "level"] = Field(
        "slope", description="what all years share: γ, or β as in Wong and Tsui"
    )


def gompertz_makeham(v: Inputs) -> Value:
    """Return m under the law of Gompertz and Makeham."""
    return v.alpha + np.exp(np.log(v.beta) + v.gamma * (v.x + 0.5))


def logistic(v: Inputs) -> Value:
    """Return m under the logistic law."""
    return v.alpha + 1 / (1 + np.exp(-np.log(v.beta) - v.gamma * (v.x + 0.5)))


def _natural(v: Inputs) -> dict[str, Value]:
    """Return α, β and γ from the states."""
    beta = np.exp(v.level - v.slope * v.pivot)
    return {"alpha": np.exp(v.log_alpha), "beta": beta, "gamma": v.slope}


def _solve(
    rate: Formula,
    x: Array,
    mx: Array,
    deaths: Array,
    *,
    objective: str,
    pivot: float,
    shared: str | None,
) -> Solution:
    """Return the states that fit `mx` best. It and the life table's `deaths` are by (year, age)."""

    def residual(v: Inputs) -> Value:
        fitted = rate(Inputs(x=v.x, **_natural(v)))
        if objective == "rates":
            return fitted - v.mx
        return v.weight * np.log(fitted / v.mx)

    # A background rate at zero would have no logarithm to forecast, so it stays near the lowest m.
    log_lowest = np.log(np.quantile(mx, 0.05, axis=1))
    bounds = {
        "log_alpha": (log_lowest - 3, log_lowest + 1),
        "level": log_bounds(1e-12, 1),
        "slope": (0.02, 0.25),
    }
    weight = np.sqrt(deaths / deaths.sum(axis=1, keepdims=True))
    curves = Curves.of(residual, bounds, {"x": x, "mx": mx, "weight": weight, "pivot": pivot})

    level = np.average(np.log(mx) - _STARTING_SLOPE * (x - pivot), weights=deaths, axis=1)
    yearly = curves.solve({"log_alpha": log_lowest - 1, "level": level, "slope": _STARTING_SLOPE})
    if shared is None:
        return yearly
    return curves.solve_shared(yearly.values, [shared])


def _fit(series: Series, options: SenescenceOptions, rate: Formula, shared: str | None) -> Fit:
    """Return the fit of the law `rate`. The state named `shared` is the same in all years."""
    single = series.positive.single_ages()
    used = covered_ages(series, single) & (single.ages < TOP_AGE)
    x = single.ages[used]
    mx = single.mx[:, used]
    deaths = life_table(single.mx, single.first_age, series.sex)["dx"][:, used]
    # To hold β itself is to hold the level at birth.
    pivot = 0.0 if shared == "level" else _PIVOT
    solution = _solve(rate, x, mx, deaths, objective=options.objective, pivot=pivot, shared=shared)
    parameters = _natural(Inputs(pivot=pivot, **solution.values))
    fitted = rate(Inputs(x=x, **as_columns(parameters)))

    moving = {name: values for name, values in solution.values.items() if name != shared}
    trendless = rising(moving, "log_alpha")
    dynamics = dynamics_of(
        series.years, moving, options, held=trendless, anchored=["log_alpha"], noisy=True
    )
    constants = {"pivot": pivot}
    parameter_count = len(moving) * len(mx)
    if shared is not None:
        constants[shared] = solution.values[shared][-1]
        parameter_count += 1
    return Fit(
        data=series,
        law=Law.of(rate, "mx", list(moving), _natural),
        parameters=parameters,
        dynamics=dynamics,
        constants=constants,
        law_ages=single.ages,
        converged=solution.converged,
        scalars={"n_parameters": parameter_count},
        by_year=fit_statistics(mx, fitted),
        warnings=single.notes,
    )


def fit_gompertz_makeham(series: Series, options: SenescenceOptions) -> Fit:
    """μ(x) = α + β exp(γx), for adults (Gompertz, 1825; Makeham, 1860)."""
    return _fit(series, options, gompertz_makeham, shared=None)


def fit_shifting_logistic(series: Series, options: LogisticOptions) -> Fit:
    """μ(x) = α + β exp(γx) / (1 + β exp(γx)), for adults (Bongaarts, 2005)."""
    return _fit(series, options, logistic, shared=options.hold)


_ADULTS = (_FIRST_AGE, TOP_AGE)
GOMPERTZ_MAKEHAM = Model(
    fit_gompertz_makeham,
    SenescenceOptions,
    ages=_ADULTS,
    youngest=_FIRST_AGE,
    stored=3,
    seconds=0.015,
)
SHIFTING_LOGISTIC = Model(
    fit_shifting_logistic,
    LogisticOptions,
    ages=_ADULTS,
    youngest=_FIRST_AGE,
    stored=3,
    seconds=0.015,
)
