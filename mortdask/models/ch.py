"""The CH survival function of Wong and Tsui (2015).

    S(x) = α1 exp(-exp((x/β1)^γ1)) + α2 exp(-cosh((x/β2)^γ2))

The first component is early death, and the second is ageing. S(0) = (α1 + α2) / e is below 1, and
the shortfall stands for infant deaths. Each year is fitted by least squares on l(x).

The fit and the default forecast move logit S(0), the logit of the share α1 / (α1 + α2), and the
logs of β and γ, so that every draw is a survival curve. The paper's forecast instead compounds each
parameter's rate of change, and many of its draws have S(0) > 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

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
from mortdask.kernels.symbols import Value
from mortdask.lifetable.table import qx_of_mx, survivors
from mortdask.models.formulas import TINY, as_columns

PARAMETERS = ("alpha1", "beta1", "gamma1", "alpha2", "beta2", "gamma2")
_SHAPE_LIMITS = {"beta1": (2, 85), "gamma1": (0.4, 10), "beta2": (30, 120), "gamma2": (1, 15)}
_STATES = ("logit_s0", "logit_share", "log_beta2", "log_gamma2")
# These describe few deaths, and are too poorly determined to walk freely.
_MINOR_STATES = ("logit_s0", "logit_share")
# The first component slides along a flat ridge between years, so its shape is not forecast.
_HELD = ("log_beta1", "log_gamma1")
# A larger change in log β1 from one year to the next is taken for a hop to another minimum.
_LARGEST_JUMP = 0.1
# Relative errors have no meaning where fewer than this share are left alive.
_FEWEST_ALIVE = 0.01
# Keeps the AR(1) of a rate of change stationary.
_MOST_PERSISTENT = 0.99


class ChOptions(DynamicOptions):
    """The keys of `ch`."""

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


def survival(v: Inputs) -> Value:
    """Return S(x)."""

    def power(beta: Value, gamma: Value) -> Value:
        """Return (x/β)^γ, arranged so that one multiply-add is all that is left at each age."""
        log2_x = np.log(v.x + TINY) / np.log(2)
        return np.exp2(gamma * log2_x - gamma * np.log(beta) / np.log(2))

    young = power(v.beta1, v.gamma1)
    old = power(v.beta2, v.gamma2)
    return v.alpha1 * np.exp(-np.exp(young)) + v.alpha2 * np.exp(-np.cosh(old))


def natural(v: Inputs) -> dict[str, Value]:
    """Return the paper's parameters. Any real states give a falling curve with S(0) < 1."""
    sum_of_alphas = np.e / (1 + np.exp(-v.logit_s0))
    share = 1 / (1 + np.exp(-v.logit_share))
    values = {name: np.exp(v[f"log_{name}"]) for name in _SHAPE_LIMITS}
    values["alpha1"] = sum_of_alphas * share
    values["alpha2"] = sum_of_alphas * (1 - share)
    return {name: values[name] for name in PARAMETERS}


def _compounded(v: Inputs) -> dict[str, Value]:
    """Return each parameter as its last fitted value times its growth since."""
    return {name: v[f"last_{name}"] * v[f"growth_{name}"] for name in PARAMETERS}


LAW = Law.of(survival, "survival", _STATES, natural)
PUBLISHED_LAW = Law.of(
    survival, "survival", [f"growth_{name}" for name in PARAMETERS], _compounded, compound=True
)


def least_squares(lx: Array) -> tuple[Curves, dict[str, Value]]:
    """Return the problem of fitting l(x), by (year, age from 0), and its starting values."""

    def residual(v: Inputs) -> Value:
        return survival(Inputs(x=v.x, **natural(v))) - v.lx

    # S(0) stands for surviving infancy, so it keeps a quarter or more of the first year's fall.
    highest_odds = 4 / (1 - lx[:, 1]) - 1
    bounds = {"logit_s0": (-2.0, np.log(highest_odds)), "logit_share": (-7.0, 0.0)}
    for name, (lowest, highest) in _SHAPE_LIMITS.items():
        bounds[f"log_{name}"] = log_bounds(lowest, highest)
    ages = np.arange(lx.shape[1], dtype=float)
    curves = Curves.of(residual, bounds, {"x": ages, "lx": lx}, tolerance=1e-7)

    # β2 starts as the age that just over half of 20-year-olds reach. The rest are typical values.
    adults_alive = lx > 0.53 * lx[:, 20:21]
    log_beta2 = np.log(np.maximum(adults_alive.sum(axis=1), 30))
    start = {
        "logit_s0": np.log(highest_odds / 5),
        "logit_share": -2.55,
        "log_beta1": log_beta2 - 0.35,
        "log_gamma1": -0.2,
        "log_beta2": log_beta2,
        "log_gamma2": 1.2,
    }
    return curves, start


def solve(curves: Curves, start: Mapping[str, Value]) -> Solution:
    """Return the minimum at which the first component is the minor one, through all the years.

    There are others, of nearly the same RSS. Series that hop between them cannot be forecast.
    """
    share = start["logit_share"]
    with_share_fixed = {**curves.bounds, "logit_share": (share, share)}
    rough = replace(curves, bounds=with_share_fixed, tolerance=1e-3).solve(start)
    return curves.followed(curves.solve(rough.values), "log_beta1", jump=_LARGEST_JUMP)


def _growth_process(years: Array, values: Array, order: int | None, horizon: int) -> Process:
    """Return AR(0) or AR(1) for one parameter's annual rate of change; by default as BIC says."""
    growth = (values[1:] / values[:-1]) ** (1 / np.diff(years)) - 1
    before = growth[:-1]
    after = growth[1:]
    # A parameter that stays at its bound has no growth to regress on.
    slope = np.polyfit(before, after, 1)[0] if before.any() else 0.0
    slope = float(np.clip(slope, -_MOST_PERSISTENT, _MOST_PERSISTENT))
    errors = after - after.mean() - slope * (before - before.mean())
    if order is None:
        gain_in_fit = len(after) * np.log(after.var() / errors.var())
        order = 1 if gain_in_fit > np.log(len(after)) else 0

    if order == 1:
        mean = (after.mean() - slope * before.mean()) / (1 - slope)
        sd = errors.std(ddof=2)
    else:
        mean = growth.mean()
        sd = growth.std(ddof=1)
    persistence = slope * order
    process = reverting(growth[-1:] - mean, np.array([persistence]), np.array([[sd]]), horizon)
    process.central[1:] += mean
    process.central[0] = 0.0  # Nothing has grown yet in the last fitted year.
    return process


def _published_dynamics(
    years: Array, parameters: Mapping[str, Array], options: ChOptions
) -> Callable[[int], Process]:
    """Return the paper's dynamics, in which the parameters grow independently."""
    window = trend_window(years, options)
    need_years(years[window], 6, "as_published")

    def dynamics(horizon: int) -> Process:
        by_parameter = [
            _growth_process(years[window], values[window], options.ar_order, horizon)
            for values in parameters.values()
        ]
        return side_by_side(*by_parameter)

    return dynamics


def _safe_dynamics(
    years: Array, curves: Curves, solution: Solution, options: ChOptions
) -> Callable[[int], Process]:
    """Return the dynamics of the states, fitted again with the first component's shape held."""
    states = curves.holding(solution, _HELD)
    trendless = rising(states, "logit_share")
    return dynamics_of(years, states, options, held=trendless, anchored=_MINOR_STATES, noisy=True)


def _statistics(lx: Array, fitted: Array) -> dict[str, Array]:
    """Return the fit's statistics by year, with the MAPE taken where enough are alive."""
    statistics = fit_statistics(lx, fitted)
    weights = np.where(lx > _FEWEST_ALIVE, 1.0, 0.0)
    relative_errors = np.abs(fitted / lx - 1)
    statistics["mape"] = 100 * (relative_errors * weights).sum(axis=1) / weights.sum(axis=1)
    return statistics


def fit(series: Series, options: ChOptions) -> Fit:
    """S(x) = α1 exp(-exp((x/β1)^γ1)) + α2 exp(-cosh((x/β2)^γ2)) (Wong and Tsui, 2015)."""
    single = whole_life(series, "the CH function")
    lx = survivors(qx_of_mx(single.mx, 0, series.sex))[:, :-1]
    curves, start = least_squares(lx)
    solution = solve(curves, start)
    parameters = natural(Inputs(**solution.values))
    fitted = survival(Inputs(x=single.ages, **as_columns(parameters)))

    if options.as_published:
        law = PUBLISHED_LAW
        dynamics = _published_dynamics(series.years, parameters, options)
    else:
        law = LAW
        dynamics = _safe_dynamics(series.years, curves, solution, options)
    constants = {f"last_{name}": values[-1] for name, values in parameters.items()}
    constants |= {name: solution.values[name][-1] for name in _HELD}
    return Fit(
        data=series,
        law=law,
        parameters=parameters,
        dynamics=dynamics,
        constants=constants,
        law_ages=single.ages,
        converged=solution.converged,
        unsafe=options.as_published,
        scalars={"n_parameters": len(PARAMETERS) * len(lx)},
        by_year=_statistics(lx, fitted),
        warnings=single.notes,
    )


def _why_no_scenarios(options: ChOptions) -> str | None:
    return "as_published gives negative rates in many draws" if options.as_published else None


MODEL = Model(fit, ChOptions, stored=len(PARAMETERS), fixed_rates=_why_no_scenarios, seconds=0.02)
