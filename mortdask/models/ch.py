"""The CH survival function of Wong and Tsui (2015)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process, side_by_side
from mortdask.dynamics.walk import need_years, reverting
from mortdask.fitting.curves import Curves, Solution, fit_statistics, log_bounds, whole_life
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of, rising, trend_window
from mortdask.kernels.law import Inputs, Law
from mortdask.lifetable.table import qx_of_mx, survivors

PARAMETERS = ("alpha1", "beta1", "gamma1", "alpha2", "beta2", "gamma2")
_SHAPES = {"beta1": (2, 85), "gamma1": (0.4, 10), "beta2": (30, 120), "gamma2": (1, 15)}
_STATES = ("logit_s0", "logit_share", "log_beta2", "log_gamma2")
# The first component slides along a flat ridge between years, so its shape is not forecast.
_HELD = ("log_beta1", "log_gamma1")


class ChOptions(DynamicOptions):
    as_published: bool = Field(False, description="the paper's forecast, which is unsafe")
    ar_order: int | None = Field(
        None, ge=0, le=1, description="with as_published: 0 or 1; default: chosen by BIC"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.jump_off == "observed":
            raise ValueError(
                "the CH curve puts almost no deaths at young ages, so ratios to observed rates "
                'have no meaning there; use jump_off = "additive"'
            )
        if self.as_published and (self.dynamics or self.jump_off != "fitted"):
            raise ValueError("as_published has its own dynamics and jump-off")
        if self.ar_order is not None and not self.as_published:
            raise ValueError("ar_order needs as_published = true")
        return self


def survival(v: Any) -> Any:
    def power(beta: Any, gamma: Any) -> Any:
        """(x/β)^γ, arranged so that one multiply-add is all that is left to do at each age."""
        return np.exp2(gamma * (np.log(v.x + 1e-30) / np.log(2)) - gamma * np.log(beta) / np.log(2))

    young, old = power(v.beta1, v.gamma1), power(v.beta2, v.gamma2)
    return v.alpha1 * np.exp(-np.exp(young)) + v.alpha2 * np.exp(-np.cosh(old))


def natural(v: Any) -> dict[str, Any]:
    """Any real states give a falling curve with S(0) < 1."""
    total, share = np.e / (1 + np.exp(-v.logit_s0)), 1 / (1 + np.exp(-v.logit_share))
    values = {name: np.exp(v[f"log_{name}"]) for name in _SHAPES}
    values |= {"alpha1": total * share, "alpha2": total * (1 - share)}
    return {name: values[name] for name in PARAMETERS}


def _compounded(v: Any) -> dict[str, Any]:
    return {name: v[f"last_{name}"] * v[f"growth_{name}"] for name in PARAMETERS}


LAW = Law.of(survival, "survival", _STATES, natural)
PUBLISHED_LAW = Law.of(
    survival, "survival", [f"growth_{name}" for name in PARAMETERS], _compounded, compound=True
)


def least_squares(lx: Array) -> tuple[Curves, dict[str, Any]]:
    """The problem for survival curves (year, age from 0), and where to start."""
    ages = np.arange(lx.shape[1], dtype=float)
    # S(0) stands for surviving infancy, so it keeps a quarter or more of the first year's fall.
    odds = 4 / (1 - lx[:, 1]) - 1
    bounds = {"logit_s0": (-2.0, np.log(odds)), "logit_share": (-7.0, 0.0)}
    bounds |= {f"log_{name}": log_bounds(*limits) for name, limits in _SHAPES.items()}
    curves = Curves.of(
        lambda v: survival(Inputs(x=v.x, **natural(v))) - v.lx,
        bounds,
        {"x": ages, "lx": lx},
        tolerance=1e-7,
    )
    scale = np.log(np.maximum((lx > 0.53 * lx[:, 20:21]).sum(axis=1), 30))
    start = {"logit_s0": np.log(odds / 5), "logit_share": -2.55, "log_beta1": scale - 0.35}
    return curves, start | {"log_gamma1": -0.2, "log_beta2": scale, "log_gamma2": 1.2}


def solve(curves: Curves, start: dict[str, Any]) -> Solution:
    """The minimum at which the first component is the minor one, followed through the years.

    There are others, of nearly the same RSS. Series that hop between them cannot be forecast.
    """
    minor = {**curves.bounds, "logit_share": (start["logit_share"],) * 2}
    rough = replace(curves, bounds=minor, tolerance=1e-3).solve(start)
    return curves.followed(curves.solve(rough.values), "log_beta1", jump=0.1)


def _growth_process(years: Array, values: Array, order: int | None, horizon: int) -> Process:
    """AR(0) or AR(1) in one parameter's annual rate of change."""
    growth = (values[1:] / values[:-1]) ** (1 / np.diff(years)) - 1
    before, after = growth[:-1], growth[1:]
    slope = float(np.clip(np.polyfit(before, after, 1)[0], -0.99, 0.99))
    errors = after - after.mean() - slope * (before - before.mean())
    if order is None:
        order = int(len(after) * np.log(after.var() / errors.var()) > np.log(len(after)))
    mean = (after.mean() - slope * before.mean()) / (1 - slope) if order else growth.mean()
    spread = errors.std(ddof=2) if order else growth.std(ddof=1)
    process = reverting(
        growth[-1:] - mean, np.array([slope * order]), np.array([[spread]]), horizon
    )
    process.central[1:] += mean
    process.central[0] = 0.0
    return process


def _published(years: Array, parameters: Mapping[str, Array], options: ChOptions) -> Any:
    window = trend_window(years, options)
    need_years(years[window], 6, "as_published")
    return lambda horizon: side_by_side(
        *[
            _growth_process(years[window], values[window], options.ar_order, horizon)
            for values in parameters.values()
        ]
    )


def fit(series: Series, options: ChOptions) -> Fit:
    """S(x) = α1 exp(-exp((x/β1)^γ1)) + α2 exp(-cosh((x/β2)^γ2)) (Wong and Tsui, 2015)."""
    single = whole_life(series, "the CH function")
    lx = survivors(qx_of_mx(single.mx, 0, series.sex))[:, :-1]
    curves, start = least_squares(lx)
    solution = solve(curves, start)
    parameters = natural(Inputs(**solution.values))
    columns = {name: values[:, None] for name, values in parameters.items()}
    fitted = survival(Inputs(x=single.ages, **columns))
    statistics = fit_statistics(lx, fitted)
    # Relative errors have no meaning where almost nobody is left.
    alive = lx > 0.01
    statistics["mape"] = 100 * (np.abs(fitted / lx - 1) * alive).sum(axis=1) / alive.sum(axis=1)
    if options.as_published:
        law, dynamics = PUBLISHED_LAW, _published(series.years, parameters, options)
    else:
        law, states, minor = LAW, curves.holding(solution, _HELD), _STATES[:2]
        held = rising(states, "logit_share")
        dynamics = dynamics_of(series.years, states, options, held=held, anchored=minor, noisy=True)
    return Fit(
        series,
        law,
        parameters,
        dynamics,
        constants={f"last_{name}": values[-1] for name, values in parameters.items()}
        | {name: solution.values[name][-1] for name in _HELD},
        law_ages=single.ages,
        converged=solution.converged,
        unsafe=options.as_published,
        scalars={"n_parameters": len(PARAMETERS) * len(lx)},
        by_year=statistics,
        warnings=single.notes,
    )


def _fixed_rates(options: ChOptions) -> str | None:
    return "as_published gives negative rates in many draws" if options.as_published else None


MODEL = Model(fit, ChOptions, stored=len(PARAMETERS), fixed_rates=_fixed_rates, seconds=0.4)
