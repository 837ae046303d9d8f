"""The law of Heligman and Pollard (1980), as Ozeki (2005) fits and projects it."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.trend import fit_trend
from mortdask.errors import FitError
from mortdask.fitting.curves import (
    Bounds,
    Curves,
    covered_ages,
    fit_statistics,
    log_bounds,
    whole_life,
)
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of, rising, trend_window
from mortdask.kernels.law import Inputs, Law
from mortdask.lifetable.table import qx_of_mx
from mortdask.settings import Span

_YOUNG = {
    "log_A": log_bounds(1e-6, 0.6),
    "log_B": log_bounds(1e-6, 2.0),
    "log_C": log_bounds(0.01, 1.0),
    "log_D": log_bounds(1e-6, 0.1),
    "log_E": log_bounds(0.5, 60.0),
    "log_F": log_bounds(14.0, 45.0),
}
# The odds of dying at this age hardly depend on H, as G does.
_PIVOT = 70.0
_OLD = {"log_odds": log_bounds(1e-4, 1.0), "log_H": (0.02, 0.25)}
BOUNDS = _YOUNG | _OLD
_MOVING = ("log_A", "log_D", "log_odds", "log_H")


class HeligmanPollardOptions(DynamicOptions):
    form: Literal["full", "old-age"] = Field(
        "full", description="eight parameters, or the last term alone with one H for all years"
    )
    old_ages: Span = Field((50, 100), description="the ages that the old-age form is fitted to")
    young_ages: bool = Field(
        False, description="old-age form: add the last year's A to F, for a table from birth"
    )

    @model_validator(mode="after")
    def _young_ages_belong_to_the_old_age_form(self) -> Self:
        if self.young_ages and self.form == "full":
            raise ValueError('young_ages needs form = "old-age"')
        return self


def _young_odds(v: Any) -> Any:
    childhood = np.exp(np.log(v.A) * (v.x + v.B) ** v.C)
    return childhood + v.D * np.exp(-v.E * (np.log(v.x + 1e-30) - np.log(v.F)) ** 2)


def _from_odds(odds: Any) -> Any:
    return 1 / (1 + 1 / odds)


def probability(v: Any) -> Any:
    return _from_odds(_young_odds(v) + np.exp(np.log(v.G) + np.log(v.H) * v.x))


def natural(v: Any) -> dict[str, Any]:
    young = {name[-1]: np.exp(v[name]) for name in _YOUNG}
    return young | {"G": np.exp(v.log_odds - _PIVOT * v.log_H), "H": np.exp(v.log_H)}


def least_squares(x: Array, qx: Array, bounds: Bounds, **fixed: Any) -> Curves:
    """Ozeki's S2, the sum of squared relative errors of q."""

    def residual(v: Any) -> Any:
        return probability(Inputs(x=v.x, **natural(v))) / v.qx - 1

    return Curves.of(residual, bounds, {"x": x, "qx": qx, **fixed})


def starting_values(x: Array, qx: Array) -> list[dict[str, Any]]:
    old = (x >= 50) & (x <= 90)
    slope, level = np.polyfit(x[old] - _PIVOT, np.log(qx / (1.0001 - qx))[:, old].T, 1)
    child, hump = np.log(qx[:, 1:4].mean(axis=1) * 1.5), np.log(qx[:, 18:26].mean(axis=1) / 2)
    common = {"log_A": child, "log_B": -3.5, "log_C": -2.2, "log_D": hump}
    common |= {"log_odds": level, "log_H": slope}
    return [common | {"log_E": e, "log_F": f} for e, f in ((2.4, 3.05), (0.3, 3.5))]


def _columns(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.reshape(value, (-1, 1)) for name, value in values.items()}


def _observed(series: Series, single: Series) -> tuple[Array, Array]:
    used = covered_ages(series, single) & np.isfinite(single.widths)
    return single.ages[used], qx_of_mx(single.mx, single.first_age, series.sex)[:, used]


def _fit_full(series: Series, options: HeligmanPollardOptions) -> Fit:
    single = whole_life(series, "the full Heligman-Pollard law")
    x, qx = _observed(series, single)
    curves = least_squares(x, qx, BOUNDS)
    solution = curves.solve(*starting_values(x, qx), again=True)
    parameters = natural(Inputs(**solution.values))
    fixed = {name: values[-1] for name, values in solution.values.items() if name not in _MOVING}
    # A year with no hump would otherwise send log D to its bound.
    hump = (solution.values["log_D"][-1] - 2.5, BOUNDS["log_D"][1])
    states, minor = curves.holding(solution, fixed, log_D=hump), ("log_A", "log_D")
    fitted = probability(Inputs(x=x, **_columns(parameters)))
    return Fit(
        series,
        Law.of(probability, "qx", _MOVING, natural),
        parameters,
        dynamics_of(
            series.years, states, options, held=rising(states, *minor), anchored=minor, noisy=True
        ),
        constants=fixed,
        law_ages=single.ages,
        converged=solution.converged,
        scalars={"n_parameters": len(parameters) * len(qx)},
        by_year=fit_statistics(qx, fitted) | {"rss": solution.rss},
        warnings=single.notes,
    )


def _old_odds(v: Any) -> Any:
    return np.exp(v.log_H * (v.x - v.x0))


def _fit_old_age(series: Series, options: HeligmanPollardOptions) -> Fit:
    old = series.select(ages=options.old_ages)
    if old.ages[-1] - old.first_age < 10:
        raise FitError(f"the old-age form needs ten or more years of age within {options.old_ages}")
    single = old.positive.single_ages()
    x, qx = _observed(old, single)
    bounds = {"x0": (60.0, 200.0), "log_H": _OLD["log_H"]}
    curves = Curves.of(lambda v: _from_odds(_old_odds(v)) / v.qx - 1, bounds, {"x": x, "qx": qx})
    solution = curves.solve_shared(curves.solve({"x0": 100.0, "log_H": 0.1}).values, ["log_H"])
    x0, log_h = solution.values["x0"], solution.values["log_H"][0]
    window = trend_window(old.years, options)
    trend = fit_trend(old.years[window], x0[window, None], int(old.years[-1]))
    scalars = {"H": np.exp(log_h), "S2": solution.rss.sum(), "n_parameters": len(x0) + 1}
    fitted = _from_odds(_old_odds(Inputs(x=x, x0=x0[:, None], log_H=log_h)))
    constants, law = {"log_H": log_h}, Law.of(lambda v: _from_odds(_old_odds(v)), "qx", ["x0"])
    if options.young_ages:
        old = series.select((int(old.years[0]), int(old.years[-1])))
        single = whole_life(old, "young_ages")
        ages, last = _observed(old, single.take(slice(-1, None)))
        senescent = {"log_odds": log_h * (_PIVOT - x0[-1]), "log_H": log_h}
        young = least_squares(ages, last, _YOUNG, **senescent).solve(*starting_values(ages, last))
        constants |= {name[-1]: np.exp(values[0]) for name, values in young.values.items()}
        scalars |= {name: constants[name] for name in "ABCDEF"} | {"S2_last_year": young.rss[0]}
        law = Law.of(lambda v: _from_odds(_young_odds(v) + _old_odds(v)), "qx", ["x0"])
    return Fit(
        old,
        law,
        {"x0": x0},
        dynamics_of(old.years, {"x0": x0}, options, default="trend"),
        constants=constants,
        law_ages=single.ages,
        converged=solution.converged,
        scalars=scalars | {"trend_r_squared": trend.r_squared[0]},
        by_year=fit_statistics(qx, fitted) | {"rss": solution.rss},
        warnings=single.notes,
    )


def fit(series: Series, options: HeligmanPollardOptions) -> Fit:
    """q/p = A^((x+B)^C) + D exp(-E (ln x - ln F)²) + G H^x (Heligman and Pollard, 1980)."""
    return (_fit_full if options.form == "full" else _fit_old_age)(series, options)


MODEL = Model(fit, HeligmanPollardOptions, stored=len(BOUNDS), seconds=0.6)
