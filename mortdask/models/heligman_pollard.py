"""The law of Heligman and Pollard (1980), as Ozeki (2005) fits and projects it.

    q / (1 - q) = A^((x+B)^C) + D exp(-E (ln x - ln F)²) + G H^x

The three terms are childhood, the accident hump and ageing. The old-age form has only the last,
written as H^(x - x0), with one H for all years. Both forms minimise Ozeki's S2, the sum of the
squared relative errors of q.

The full form's states are the logs of A to F and of H, and `log_odds`, the log of G H^70.
"""

from dataclasses import replace
from typing import Literal, NamedTuple, Self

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
from mortdask.kernels.symbols import Value
from mortdask.lifetable.table import qx_of_mx
from mortdask.models.formulas import TINY, as_columns, in_last_year
from mortdask.settings import Span

_YOUNG_PARAMETERS = "ABCDEF"
_YOUNG_BOUNDS = {
    "log_A": log_bounds(1e-6, 0.6),
    "log_B": log_bounds(1e-6, 2.0),
    "log_C": log_bounds(0.01, 1.0),
    "log_D": log_bounds(1e-6, 0.1),
    "log_E": log_bounds(0.5, 60.0),
    "log_F": log_bounds(14.0, 45.0),
}
BOUNDS = _YOUNG_BOUNDS | {"log_odds": log_bounds(1e-4, 1.0), "log_H": (0.02, 0.25)}
# The odds of dying at this age hardly depend on H, as G does.
_PIVOT = 70.0
# The full form forecasts these, and holds the rest at their last values.
_MOVING = ("log_A", "log_D", "log_odds", "log_H")
# These describe few deaths, so they may fall but not rise, and do not walk freely.
_MINOR = ("log_A", "log_D")
# A year with no hump would send log D to its bound, so the trend's is at most this below the last.
_DEEPEST_DIP = 2.5


class HeligmanPollardOptions(DynamicOptions):
    """The keys of `heligman-pollard`."""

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


def _young_odds(v: Inputs) -> Value:
    """Return the terms of childhood and the accident hump."""
    childhood = np.exp(np.log(v.A) * (v.x + v.B) ** v.C)
    hump = v.D * np.exp(-v.E * (np.log(v.x + TINY) - np.log(v.F)) ** 2)
    return childhood + hump


def _old_odds(v: Inputs) -> Value:
    """Return H^(x - x0)."""
    return np.exp(v.log_H * (v.x - v.x0))


def _from_odds(odds: Value) -> Value:
    return 1 / (1 + 1 / odds)


def probability(v: Inputs) -> Value:
    """Return q under the full form."""
    return _from_odds(_young_odds(v) + np.exp(np.log(v.G) + np.log(v.H) * v.x))


def _old_age_probability(v: Inputs) -> Value:
    """Return q under the old-age form."""
    return _from_odds(_old_odds(v))


def _probability_from_birth(v: Inputs) -> Value:
    """Return q under the old-age form, with the terms of the young ages added."""
    return _from_odds(_young_odds(v) + _old_odds(v))


def natural(v: Inputs) -> dict[str, Value]:
    """Return A to H from the full form's states."""
    parameters = {name: np.exp(v[f"log_{name}"]) for name in _YOUNG_PARAMETERS}
    parameters["G"] = np.exp(v.log_odds - _PIVOT * v.log_H)
    parameters["H"] = np.exp(v.log_H)
    return parameters


def least_squares(x: Array, qx: Array, bounds: Bounds, **fixed: float) -> Curves:
    """Return the problem of fitting the full form to `qx`, by (year, age).

    Each state either has `bounds` and is fitted, or is given as `fixed`.
    """

    def residual(v: Inputs) -> Value:
        return probability(Inputs(x=v.x, **natural(v))) / v.qx - 1

    return Curves.of(residual, bounds, {"x": x, "qx": qx, **fixed})


def starting_values(x: Array, qx: Array) -> list[dict[str, Value]]:
    """Return two starts for the full form: with a sharp hump at 21, and with a broad one at 33."""
    old = (x >= 50) & (x <= 90)
    log_odds = np.log(qx / (1.0001 - qx))  # Finite where q is 1.
    slope, level = np.polyfit(x[old] - _PIVOT, log_odds[:, old].T, 1)
    common = {
        # A is about q at age 1, and the hump about half of q at ages 18-25.
        "log_A": np.log(qx[:, 1:4].mean(axis=1) * 1.5),
        "log_B": -3.5,
        "log_C": -2.2,
        "log_D": np.log(qx[:, 18:26].mean(axis=1) / 2),
        "log_odds": level,
        "log_H": slope,
    }
    sharp_hump = common | {"log_E": 2.4, "log_F": 3.05}
    broad_hump = common | {"log_E": 0.3, "log_F": 3.5}
    return [sharp_hump, broad_hump]


class _Observed(NamedTuple):
    """The single ages `x` that are fitted, and `qx` by (year, age)."""

    x: Array
    qx: Array


def _observed(series: Series, single: Series) -> _Observed:
    """Return q at the closed single ages that the series covers."""
    used = covered_ages(series, single) & np.isfinite(single.widths)
    qx = qx_of_mx(single.mx, single.first_age, series.sex)
    return _Observed(single.ages[used], qx[:, used])


def _fit_full(series: Series, options: HeligmanPollardOptions) -> Fit:
    """Return the fit of all eight parameters to each year."""
    single = whole_life(series, "the full Heligman-Pollard law")
    x, qx = _observed(series, single)
    curves = least_squares(x, qx, BOUNDS)
    solution = curves.solve(*starting_values(x, qx), again=True)
    parameters = natural(Inputs(**solution.values))
    fitted = probability(Inputs(x=x, **as_columns(parameters)))

    last = in_last_year(solution.values)
    fixed = {name: value for name, value in last.items() if name not in _MOVING}
    _, highest_hump = BOUNDS["log_D"]
    states = curves.holding(solution, fixed, log_D=(last["log_D"] - _DEEPEST_DIP, highest_hump))
    trendless = rising(states, *_MINOR)
    dynamics = dynamics_of(
        series.years, states, options, held=trendless, anchored=_MINOR, noisy=True
    )
    return Fit(
        data=series,
        law=Law.of(probability, "qx", _MOVING, natural),
        parameters=parameters,
        dynamics=dynamics,
        constants=fixed,
        law_ages=single.ages,
        converged=solution.converged,
        scalars={"n_parameters": len(parameters) * len(qx)},
        by_year=fit_statistics(qx, fitted) | {"rss": solution.rss},
        warnings=single.notes,
    )


def _fit_old_age(series: Series, options: HeligmanPollardOptions) -> Fit:
    """Return the fit of H^(x - x0) to the old ages, with one H and an x0 for each year."""
    old = series.select(ages=options.old_ages)
    if old.ages[-1] - old.first_age < 10:
        raise FitError(f"the old-age form needs ten or more years of age within {options.old_ages}")
    single = old.positive.single_ages()
    x, qx = _observed(old, single)

    def residual(v: Inputs) -> Value:
        return _old_age_probability(v) / v.qx - 1

    bounds = {"x0": (60.0, 200.0), "log_H": BOUNDS["log_H"]}
    curves = Curves.of(residual, bounds, {"x": x, "qx": qx})
    yearly = curves.solve({"x0": 100.0, "log_H": 0.1})
    solution = curves.solve_shared(yearly.values, ["log_H"])
    x0 = solution.values["x0"]
    log_h = solution.values["log_H"][0]
    fitted = _old_age_probability(Inputs(x=x, x0=x0[:, None], log_H=log_h))

    window = trend_window(old.years, options)
    trend = fit_trend(old.years[window], x0[window, None], int(old.years[-1]))
    old_age_fit = Fit(
        data=old,
        law=Law.of(_old_age_probability, "qx", ["x0"]),
        parameters={"x0": x0},
        dynamics=dynamics_of(old.years, {"x0": x0}, options, default="trend"),
        constants={"log_H": log_h},
        law_ages=single.ages,
        converged=solution.converged,
        scalars={"H": np.exp(log_h), "S2": solution.rss.sum(), "n_parameters": len(x0) + 1},
        by_year=fit_statistics(qx, fitted) | {"rss": solution.rss},
        warnings=single.notes,
    )
    result = _with_young_ages(old_age_fit, series) if options.young_ages else old_age_fit
    return replace(result, scalars={**result.scalars, "trend_r_squared": trend.r_squared[0]})


def _with_young_ages(old_age_fit: Fit, series: Series) -> Fit:
    """Return an old-age fit extended to birth, by A to F that are fitted to the last year alone."""
    # A year without old ages has no x0, so it is left out here too.
    without_old_ages = np.setdiff1d(series.years, old_age_fit.data.years)
    data = series.select(exclude_years=without_old_ages.tolist())
    single = whole_life(data, "young_ages")
    x, qx = _observed(data, single.take(slice(-1, None)))

    log_h = old_age_fit.constants["log_H"]
    log_odds = log_h * (_PIVOT - old_age_fit.parameters["x0"][-1])
    curves = least_squares(x, qx, _YOUNG_BOUNDS, log_odds=log_odds, log_H=log_h)
    solution = curves.solve(*starting_values(x, qx))
    young = {name: np.exp(solution.values[f"log_{name}"][0]) for name in _YOUNG_PARAMETERS}
    return replace(
        old_age_fit,
        data=data,
        law=Law.of(_probability_from_birth, "qx", ["x0"]),
        constants={**old_age_fit.constants, **young},
        law_ages=single.ages,
        scalars={**old_age_fit.scalars, **young, "S2_last_year": solution.rss[0]},
        warnings=single.notes,
    )


def fit(series: Series, options: HeligmanPollardOptions) -> Fit:
    """q/p = A^((x+B)^C) + D exp(-E (ln x - ln F)²) + G H^x (Heligman and Pollard, 1980)."""
    if options.form == "full":
        return _fit_full(series, options)
    return _fit_old_age(series, options)


MODEL = Model(fit, HeligmanPollardOptions, stored=len(BOUNDS), seconds=0.03)
