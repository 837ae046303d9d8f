"""Fit the vitality model by optimiser, and forecast it through an interpolated solver."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pydantic import Field

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.series import Series
from mortdask.dynamics.process import Process, covariance_root
from mortdask.fitting.curves import Bounds, Curves, fit_statistics, log_bounds, whole_life
from mortdask.fitting.model import DynamicOptions, Fit, Future, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.fitting.projecting import at_data_ages
from mortdask.kernels.law import Law
from mortdask.lifetable.table import mx_of_qx, qx_of_mx, survivors
from mortdask.models.vitality.lives import FULL_VITALITY, Hazards, simulate_lives
from mortdask.models.vitality.solver import survival

AGES = TOP_AGE + 1
_MOVING = {"log_p1": log_bounds(0.03, 2.0), "log_size1": log_bounds(0.2, 15)}
_HELD = {"log_p2": log_bounds(1e-4, 0.2), "log_size2": log_bounds(5, 100)}
_DEGREE = 5
_POWERS = [(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]
# In standard deviations of the two moving parameters.
_NODES, _CHECKED = 3.0 * np.cos(np.pi * (np.arange(6) + 0.5) / 6), (-2.3, 1.1, 2.3)
TOLERANCE = 0.05


class VitalityOptions(DynamicOptions):
    impact: float = Field(5.0, gt=1, le=50, description="I, the first hazard's passing impact")


def _probability(log_p: Any) -> Any:
    """exp for small values, levelling off towards 1, so that any state is a probability."""
    return np.exp(log_p - np.log(1 + np.exp(4 * log_p)) / 4)


def _hazards(state: Mapping[str, Any], qx: Array, impact: float) -> Hazards:
    """p3 is the lowest q; u and v give the observed deaths at ages 0 and 1."""
    p1, size1, p3 = float(_probability(state["log_p1"])), np.exp(state["log_size1"]), qx.min()
    u, v = -np.log(np.maximum(qx[:2] - p3, 0.1 * p3) / p1) * impact * size1 + [0, p1 * size1]
    u, v = (min(max(limit, 0.5), FULL_VITALITY) for limit in (u, v))
    return Hazards(p1, size1, np.exp(state["log_p2"]), np.exp(state["log_size2"]), p3, u, v, impact)


def _qx(hazards: Sequence[Hazards]) -> Array:
    alive = survival(hazards, AGES) + 1e-300
    qx: Array = np.clip(1 - alive[:, 1:] / alive[:, :-1], 1e-12, 1 - 1e-9)
    return qx


def _curves(qx: Array, bounds: Bounds, impact: float, fixed: Mapping[str, float]) -> Curves:
    """Squared errors of d(x). The solver has no formula, so slopes are finite differences."""
    deaths = -np.diff(survivors(qx))

    def residuals(points: Array, rows: Array) -> tuple[Array, Array]:
        moves = np.vstack([np.zeros(len(bounds)), 1e-6 * np.eye(len(bounds))])
        hazards = [
            _hazards({**fixed, **dict(zip(bounds, point + move, strict=True))}, qx[row], impact)
            for point, row in zip(points, rows, strict=True)
            for move in moves
        ]
        found = -np.diff(survival(hazards, AGES)).reshape(len(points), len(moves), -1)
        values = found - deaths[rows, None]
        return values[:, 0], (values[:, 1:] - values[:, :1]) / 1e-6

    return Curves(residuals, bounds, len(qx), tolerance=1e-6)


def _link(v: Any) -> dict[str, Any]:
    """`across` and `along` are the deviations from the central path, in standard deviations."""
    first, second = v.log_p1 - v.centre0, v.log_size1 - v.centre1
    return {
        "p1": _probability(v.log_p1),
        "size1": np.exp(v.log_size1),
        "across": v.whiten00 * first + v.whiten01 * second,
        "along": v.whiten10 * first + v.whiten11 * second,
    }


def _interpolated(v: Any) -> Any:
    logit = v.c00
    for i, j in _POWERS[1:]:
        factors = [v.across] * i + [v.along] * j
        logit = logit + v[f"c{i}{j}"] * reduce(np.multiply, factors)
    return 1 / (1 + np.exp(-logit))


LAW = Law.of(_interpolated, "qx", list(_MOVING), _link)


def _design(points: Array) -> Array:
    return np.column_stack([points[:, 0] ** i * points[:, 1] ** j for i, j in _POWERS[1:]])


def _grid(values: Any) -> Array:
    return np.stack(np.meshgrid(values, values), axis=-1).reshape(-1, 2)


def _future(dynamics: Callable[[int], Process], last: Hazards, horizon: int) -> Future:
    """In each year, logit q is a polynomial in the two states, exact on the central path."""
    process, nodes = dynamics(horizon), _grid(_NODES)
    checks = _grid(_CHECKED)[np.hypot(*_grid(_CHECKED).T) < 3]
    # Weights make the polynomial closest where most draws are.
    weights = np.exp(-(nodes**2).sum(axis=1) / 8)[:, None]
    solve = np.linalg.pinv(_design(nodes) * weights) * weights.T

    def logits(states: Array) -> Array:
        qx = _qx([last._replace(p1=float(_probability(p)), size1=np.exp(s)) for p, s in states])
        values: Array = np.log(qx / (1 - qx))
        return values

    def expectancy(logit: Array) -> Array:
        total: Array = survivors(1 / (1 + np.exp(-logit))).sum(axis=1)
        return total

    coefficients, whitening, error = [], [], 0.0
    for centre, covariance in zip(process.central, process.covariance(), strict=True):
        root = covariance_root(covariance + 1e-8 * np.eye(2))
        points = centre + np.vstack([np.zeros(2), nodes, checks]) @ root
        exact, at_nodes, at_checks = np.split(logits(points), [1, 1 + len(nodes)])
        slopes = solve @ (at_nodes - exact)
        miss = expectancy(exact + _design(checks) @ slopes) - expectancy(at_checks)
        error = max(error, np.abs(miss).max())
        coefficients.append(np.vstack([exact, slopes]))
        whitening.append(np.linalg.inv(root))
    tables = np.array(coefficients).transpose(1, 0, 2)
    terms = {f"c{i}{j}": table for (i, j), table in zip(_POWERS, tables, strict=True)}
    terms |= {f"centre{i}": process.central[:, i, None] for i in (0, 1)}
    terms |= {f"whiten{i}{j}": np.array(whitening)[:, i, j, None] for i in (0, 1) for j in (0, 1)}
    warning = f"in outlying draws, interpolating the solver misses e0 by up to {error:.2f} years"
    return Future(process, terms, warnings=[warning] if error > TOLERANCE else [])


def fit(series: Series, options: VitalityOptions) -> Fit:
    """Death comes when damage from three hazards exceeds a declining vitality (Ozeki, 2005)."""
    single = whole_life(series, "the vitality model")
    qx, impact = qx_of_mx(single.mx, 0, series.sex)[:, :AGES], options.impact
    # As in the paper, the second hazard is fitted to the last table and held in the others.
    start = {"log_p1": -1.1, "log_size1": 0.35, "log_p2": -5.0, "log_size2": 3.4}
    newest = _curves(qx[-1:], _MOVING | _HELD, impact, {}).solve(start)
    last = {name: values[0] for name, values in newest.values.items()}
    solution = _curves(qx, _MOVING, impact, last).solve(last)
    yearly = [
        _hazards(last | {name: solution.values[name][row] for name in _MOVING}, qx[row], impact)
        for row in range(len(qx))
    ]
    fitted = _qx(yearly)
    dynamics = dynamics_of(series.years, solution.values, options, noisy=True)
    return Fit(
        series,
        LAW,
        dict(zip(Hazards._fields, np.array(yearly).T, strict=True)),
        partial(_future, dynamics, yearly[-1]),
        law_ages=np.arange(AGES),
        fitted=at_data_ages(mx_of_qx(fitted, 0, series.sex), np.arange(AGES), series),
        converged=newest.converged and solution.converged,
        scalars={"n_parameters": 5 * len(qx) + len(_HELD)},
        by_year=fit_statistics(-np.diff(survivors(qx)), -np.diff(survivors(fitted))),
        warnings=single.notes,
        lives=partial(simulate_lives, yearly[-1]),
    )


MODEL = Model(fit, VitalityOptions, stored=len(LAW.parameters), seconds=3.0)
