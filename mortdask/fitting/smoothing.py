"""Penalised splines: smooth log rates over age, and fit Poisson regressions with a penalty.

A spline is B θ, for a basis B of cubic B-splines and coefficients θ. A penalty θ' P θ on its
roughness makes it smooth. The two fits in this file minimise

    smoothed_by_age:    Σ weight (log m - B θ)² + λ θ' P θ   for each year (Hyndman and Ullah, 2007)
    penalised_poisson:  deviance(θ) + θ' P θ                 (Currie, Durban and Eilers, 2004)
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError
from mortdask.fitting.gapc.cells import Cells

_DEGREE = 3
# These three are as in R's demography package. The spline is in u = age^0.4, which spreads out the
# young ages, where log m bends most.
_AGE_POWER = 0.4
_BASIS_SIZE = 30
_RISING_FROM = 65
# Fewer ages than this are left unsmoothed.
_FEWEST_AGES = 8
# Cross-validation chooses each year's λ among these.
_LAMBDAS = np.logspace(-9, 3, 61)

_MOST_NEWTON_STEPS = 60
# Newton's method has converged when a step promises to lower the objective by less than this.
_TOLERANCE = 1e-8
# A step may raise the objective by this much, which is rounding. Halving ends at the shortest step.
_ROUNDING = 1e-6
_SHORTEST_STEP = 1e-12


def b_splines(x: Array, knots: Array, derivative: int = 0) -> Array:
    """Return the cubic B-splines on these knots, or a derivative of them, by (x, function)."""
    from scipy.interpolate import BSpline

    n_functions = len(knots) - _DEGREE - 1
    splines = BSpline(knots, np.eye(n_functions), _DEGREE)
    return np.asarray(splines(x, derivative))


def roughness(size: int, order: int) -> Array:
    """Return the P for which θ' P θ is the sum of θ's squared differences of this order."""
    differences = np.diff(np.eye(size), order, axis=0)
    return np.asarray(differences.T @ differences)


def _weights_by_deaths(series: Series, mx: Array) -> Array:
    """Return weights by (year, age) that are proportional to deaths, and average 1 in each year."""
    if series.exposure is None:
        # The life table's own population stands in for the exposure.
        widths = np.where(np.isfinite(series.widths), series.widths, 1.0)
        hazard = widths * mx
        exposure = np.exp(hazard / 2 - np.cumsum(hazard, axis=1)) * widths
    else:
        exposure = np.nan_to_num(series.exposure)
    deaths = mx * exposure
    # Every age keeps a little weight, so that the spline is determined there.
    weights: Array = deaths / deaths.mean(axis=1, keepdims=True) + 1e-6
    return weights


def _knots_among(u: Array) -> Array:
    """Return knots at evenly spaced quantiles of u, for fewer functions than there are ages."""
    n_functions = min(_BASIS_SIZE, len(u) - 1)
    distinct_knots = np.quantile(u, np.linspace(0, 1, n_functions - 2))
    return np.pad(distinct_knots, _DEGREE, mode="edge")


def _curvature_penalty(u: Array, knots: Array) -> Array:
    """Return the P for which θ' P θ is the spline's mean squared second derivative."""
    fine_grid = np.linspace(u[0], u[-1], 1000)
    second_derivatives = b_splines(fine_grid, knots, derivative=2)
    return np.asarray(second_derivatives.T @ second_derivatives / len(fine_grid))


class _Splines(NamedTuple):
    """Each year's smoothing spline.

    `coefficients` are θ by (year, function). `to_coefficients`, by (year, function, coordinate),
    leads to θ from the coordinates in which both the squared error and the penalty are plain sums
    of squares. `shrinkage`, by (year, coordinate), is the factor that the penalty put on each.
    """

    coefficients: Array
    to_coefficients: Array
    shrinkage: Array


def _cross_validated(log_mx: Array, weights: Array, basis: Array, penalty: Array) -> _Splines:
    """Fit each year with every λ, and keep the fit that generalised cross-validation prefers."""
    n_years, n_ages = log_mx.shape
    ridge = 1e-12 * np.eye(basis.shape[1])
    information = basis.T * weights[:, None] @ basis + ridge
    # In coordinates that make both matrices diagonal, any λ only shrinks the unpenalised fit.
    whitening = np.linalg.inv(np.linalg.cholesky(information))
    stiffness, rotation = np.linalg.eigh(whitening @ penalty @ whitening.mT)
    to_coefficients = whitening.mT @ rotation
    unpenalised = ((weights * log_mx) @ basis)[:, None] @ to_coefficients

    # From here on, the first two axes are (year, λ).
    shrinkage = 1 / (1 + _LAMBDAS[:, None] * np.maximum(stiffness, 0)[:, None])
    candidates = (unpenalised * shrinkage) @ to_coefficients.mT
    errors = log_mx[:, None] - candidates @ basis.T
    rss = (weights[:, None] * errors**2).sum(axis=2)
    effective_parameters = shrinkage.sum(axis=2)
    best = (rss / (n_ages - effective_parameters) ** 2).argmin(axis=1)
    years = np.arange(n_years)
    return _Splines(candidates[years, best], to_coefficients, shrinkage[years, best])


def _rising_at_old_ages(splines: _Splines, knots: Array) -> Array:
    """Return the coefficients, fitted again at the same λ in years where they fall after age 65.

    A spline rises where its coefficients do, so the refit is in their increments, with bounds.
    """
    from scipy.optimize import lsq_linear

    coefficients = splines.coefficients.copy()
    n_functions = coefficients.shape[1]
    # The increment from coefficient j - 1 to j acts most around knot j + 1.
    must_rise = knots[2 : n_functions + 1] >= _RISING_FROM**_AGE_POWER
    falls = (np.diff(coefficients)[:, must_rise] < 0).any(axis=1)
    # The first unknown is the first coefficient itself, which is free.
    least_increments = np.append(-np.inf, np.where(must_rise, 0, -np.inf))
    cumulate = np.tril(np.ones((n_functions, n_functions)))
    for year in np.flatnonzero(falls):
        # Moving θ from its unbounded optimum raises the objective by |root @ move|².
        to_coordinates = np.linalg.inv(splines.to_coefficients[year])
        root = to_coordinates / np.sqrt(splines.shrinkage[year])[:, None]
        increments = lsq_linear(
            root @ cumulate, root @ coefficients[year], (least_increments, np.inf), method="bvls"
        )
        coefficients[year] = cumulate @ increments.x
    return coefficients


def smoothed_by_age(series: Series) -> Array:
    """Return log m by (year, age), with each year smoothed by a spline that rises from age 65."""
    usable = (series.mx > 0) & (series.mx < 1)
    mx = np.where(usable, series.mx, series.positive.mx)
    log_mx: Array = np.log(mx)
    if len(series.ages) < _FEWEST_AGES:
        return log_mx
    u = series.middles**_AGE_POWER
    knots = _knots_among(u)
    basis = b_splines(u, knots)
    weights = _weights_by_deaths(series, mx)
    splines = _cross_validated(log_mx, weights, basis, _curvature_penalty(u, knots))
    return np.asarray(_rising_at_old_ages(splines, knots) @ basis.T)


@dataclass(frozen=True, eq=False)
class Design:
    """A linear model log m = X θ, given by three functions so that the large X is never formed.

    predictor: From θ to X θ, as a table by (year, age).
    score: From a table r by (year, age) to X' r.
    information: From a table of weights w by (year, age) to X' diag(w) X.
    """

    predictor: Callable[[Array], Array]
    score: Callable[[Array], Array]
    information: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Penalised:
    """A fitted penalised regression. Its deviance and its information are without the penalty."""

    coefficients: Array
    deviance: float
    information: Array
    converged: bool


class _Objective(NamedTuple):
    """The penalised deviance at one θ, and the log-likelihood's derivatives in each cell's η."""

    value: float
    slope: Array
    curvature: Array


def _solve_positive_definite(matrix: Array, right_side: Array) -> Array:
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    try:
        return np.asarray(cho_solve(cho_factor(matrix), right_side))
    except (LinAlgError, ValueError) as error:
        # The matrix is singular, or an earlier step has overflowed.
        raise FitError("the data are too sparse to determine the model's terms") from error


def _fit_to_crude_rates(cells: Cells, design: Design, penalty: Array) -> Array:
    """Return θ by penalised least squares on the observed log rates, weighted by their deaths."""
    weights = cells.weights * (cells.deaths + 0.5)
    information = design.information(weights)
    return _solve_positive_definite(information + penalty, design.score(weights * cells.crude()))


def penalised_poisson(
    cells: Cells, design: Design, penalty: Array, start: Array | None = None
) -> Penalised:
    """Minimise deviance + θ' penalty θ by Newton's method, from θ = `start` or the crude rates."""

    def objective_at(theta: Array) -> _Objective:
        deviances, slope, curvature = cells.evaluate(design.predictor(theta))
        return _Objective(float(deviances.sum() + theta @ penalty @ theta), slope, curvature)

    theta = _fit_to_crude_rates(cells, design, penalty) if start is None else start
    objective = objective_at(theta)
    for _ in range(_MOST_NEWTON_STEPS):
        information = design.information(objective.curvature)
        score = design.score(objective.slope) - penalty @ theta
        step = _solve_positive_definite(information + penalty, score)
        converged = step @ score < _TOLERANCE
        trial = objective_at(theta + step)
        # A step that overshoots, or overflows to NaN, is halved until it no longer does.
        while not converged and np.abs(step).max() > _SHORTEST_STEP:
            if trial.value <= objective.value + _ROUNDING:
                break
            step = step / 2
            trial = objective_at(theta + step)
        theta = theta + step
        objective = trial
        if converged:
            break
    deviance = float(objective.value - theta @ penalty @ theta)
    return Penalised(theta, deviance, information, converged)
