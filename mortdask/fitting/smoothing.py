"""Splines, and Poisson regression with a penalty."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError
from mortdask.fitting.gapc.cells import Cells

_BASIS_SIZE, _RISING_FROM = 30, 65


def b_splines(x: Array, knots: Array, derivative: int = 0) -> Array:
    """Cubic, by (x, function)."""
    from scipy.interpolate import BSpline

    return np.asarray(BSpline(knots, np.eye(len(knots) - 4), 3)(x, derivative))


def roughness(size: int, order: int) -> Array:
    """θ' roughness θ is the sum of θ's squared differences."""
    differences = np.diff(np.eye(size), order, axis=0)
    return np.asarray(differences.T @ differences)


def smoothed_by_age(series: Series) -> Array:
    """Each year's log m as a penalised spline in age^0.4, rising from 65 (Hyndman and Ullah, 2007).

    Ages weigh as their deaths do, and generalised cross-validation chooses each year's penalty.
    """
    from scipy.optimize import lsq_linear

    usable = (series.mx > 0) & (series.mx < 1)
    mx = np.where(usable, series.mx, series.positive.mx)
    if len(series.ages) < 8:
        return np.asarray(np.log(mx))
    widths = np.where(np.isfinite(series.widths), series.widths, 1.0)
    people = np.exp(widths * mx / 2 - np.cumsum(widths * mx, axis=1)) * widths
    weights = mx * (people if series.exposure is None else np.nan_to_num(series.exposure))
    weights = weights / weights.mean(axis=1, keepdims=True) + 1e-6
    u = series.middles**0.4
    inner = np.quantile(u, np.linspace(0, 1, min(_BASIS_SIZE, len(u) - 1) - 2))
    knots = np.pad(inner, 3, mode="edge")
    fine = np.linspace(u[0], u[-1], 1000)
    basis, bends = b_splines(u, knots), b_splines(fine, knots, 2)
    penalty, size = bends.T @ bends / len(fine), basis.shape[1]
    information = basis.T * weights[:, None] @ basis + 1e-12 * np.eye(size)
    # In the basis that makes both matrices diagonal, each penalty only shrinks the coordinates.
    whitening = np.linalg.inv(np.linalg.cholesky(information))
    stiffness, rotation = np.linalg.eigh(whitening @ penalty @ whitening.mT)
    to_coefficients = whitening.mT @ rotation
    coordinates = ((weights * np.log(mx)) @ basis)[:, None] @ to_coefficients
    shrinking = 1 / (1 + np.logspace(-9, 3, 61)[:, None] * np.maximum(stiffness, 0)[:, None])
    candidates = (coordinates * shrinking) @ to_coefficients.mT
    squares = (weights[:, None] * (np.log(mx)[:, None] - candidates @ basis.T) ** 2).sum(axis=2)
    best = (squares / (len(u) - shrinking.sum(axis=2)) ** 2).argmin(axis=1)
    coefficients = candidates[np.arange(len(mx)), best]
    # A spline rises where its coefficients do.
    rising = np.append(False, knots[2 : size + 1] >= _RISING_FROM**0.4)
    sums = np.tril(np.ones((size, size)))
    for year in np.flatnonzero((np.diff(coefficients)[:, rising[1:]] < 0).any(axis=1)):
        root = np.linalg.inv(to_coefficients[year]) / np.sqrt(shrinking[year, best[year]])[:, None]
        bounds = np.where(rising, 0, -np.inf), np.inf
        coefficients[year] = (
            sums @ lsq_linear(root @ sums, root @ coefficients[year], bounds, "bvls").x
        )
    return np.asarray(coefficients @ basis.T)


@dataclass(frozen=True, eq=False)
class Design:
    """A linear predictor η = Xθ by (year, age), through functions that never form X."""

    predictor: Callable[[Array], Array]
    score: Callable[[Array], Array]
    information: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Penalised:
    coefficients: Array
    deviance: float
    information: Array
    converged: bool


def penalised_poisson(
    cells: Cells, design: Design, penalty: Array, start: Array | None = None
) -> Penalised:
    """Minimise deviance + θ' penalty θ by Newton's method, from θ = `start` or the crude rates."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    def solved(matrix: Array, right: Array) -> Array:
        try:
            return np.asarray(cho_solve(cho_factor(matrix + penalty), right))
        except (LinAlgError, ValueError):
            raise FitError("the data are too sparse to determine the model's terms") from None

    def at(theta: Array) -> tuple[float, Array, Array]:
        deviances, slope, curvature = cells.evaluate(design.predictor(theta))
        return float(deviances.sum() + theta @ penalty @ theta), slope, curvature

    crude = cells.weights * (cells.deaths + 0.5)
    theta = (
        solved(design.information(crude), design.score(crude * cells.crude()))
        if start is None
        else start
    )
    objective, slope, curvature = at(theta)
    for _ in range(60):
        information, score = design.information(curvature), design.score(slope) - penalty @ theta
        step = solved(information, score)
        if converged := step @ score < 1e-8:
            theta = theta + step
            break
        while not (trial := at(theta + step))[0] <= objective + 1e-6 and np.abs(step).max() > 1e-12:
            step = step / 2
        theta, (objective, slope, curvature) = theta + step, trial
    return Penalised(theta, float(at(theta)[0] - theta @ penalty @ theta), information, converged)
