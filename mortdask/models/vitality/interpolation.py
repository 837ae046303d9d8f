"""The vitality model's law: a polynomial that stands in for the solver, too slow for each draw.

    logit q(x,t) = Σ c_ij(x,t) across^i along^j, for i + j ≤ 5

The forecast moves two states, log p1 and log size1. `across` and `along` are a draw's distances
from their central path, turned into two independent standard normals. For each year, the c are
fitted to the solver's answers on a grid of such distances. c_00 is exact on the central path.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.dynamics.process import Process, covariance_root
from mortdask.fitting.model import Future
from mortdask.kernels.law import Inputs, Law
from mortdask.kernels.symbols import Value
from mortdask.lifetable.table import survivors
from mortdask.models.vitality.lives import Hazards
from mortdask.models.vitality.solver import death_probabilities

AGE_COUNT = TOP_AGE + 1
STATES = ("log_p1", "log_size1")
# A larger error in e0, in years, at any of the points that are checked is warned of.
TOLERANCE = 0.05

_DEGREE = 5
# The powers (i, j) of every term but the constant.
_POWERS = [(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i) if i + j > 0]
# In SDs along each axis: Chebyshev's nodes out to the reach, and other places for a check.
_REACH = 3.0
_NODES = _REACH * np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
_CHECKED = np.array([-2.3, 1.1, 2.3])


def probability_of(log_p: Value) -> Value:
    """Return exp(log_p) where that is small. It levels off towards 1, so any state is valid."""
    return np.exp(log_p - np.log(1 + np.exp(4 * log_p)) / 4)


def _link(v: Inputs) -> dict[str, Value]:
    """Return the two moving parameters, and their standardised distances from the central path."""
    first = v.log_p1 - v.centre0
    second = v.log_size1 - v.centre1
    return {
        "p1": probability_of(v.log_p1),
        "size1": np.exp(v.log_size1),
        "across": v.whiten00 * first + v.whiten01 * second,
        "along": v.whiten10 * first + v.whiten11 * second,
    }


def _interpolated_qx(v: Inputs) -> Value:
    logit = v.c00
    for i, j in _POWERS:
        factors = [v.across] * i + [v.along] * j
        logit = logit + v[f"c{i}{j}"] * reduce(np.multiply, factors)
    return 1 / (1 + np.exp(-logit))


LAW = Law.of(_interpolated_qx, "qx", STATES, _link)


def _square_grid(values: Array) -> Array:
    """Return every pair of the values, by (point, axis)."""
    return np.stack(np.meshgrid(values, values), axis=-1).reshape(-1, 2)


def _monomials(points: Array) -> Array:
    """Return across^i along^j by (point, term)."""
    across, along = points.T
    return np.column_stack([across**i * along**j for i, j in _POWERS])


def _exact_logits(last: Hazards, states: Array) -> Array:
    """Return the solver's logit q by (point, age), with all else as in the `last` fitted year."""
    hazards = [
        last._replace(p1=float(probability_of(log_p1)), size1=np.exp(log_size1))
        for log_p1, log_size1 in states
    ]
    qx = death_probabilities(hazards, AGE_COUNT)
    return np.asarray(np.log(qx / (1 - qx)))


def _expectancies(logits: Array) -> Array:
    """Return each row's life expectancy, but for a constant that drops out of a difference."""
    return np.asarray(survivors(1 / (1 + np.exp(-logits))).sum(axis=1))


class _YearsPolynomial(NamedTuple):
    """One year's c by (term, age), the matrix that standardises, and the worst error in e0."""

    coefficients: Array
    whitening: Array
    error: float


class _Interpolator:
    """Fits the polynomial for any year. The points that it uses are the same in all."""

    def __init__(self, last: Hazards) -> None:
        self._last = last
        self._nodes = _square_grid(_NODES)
        checks = _square_grid(_CHECKED)
        self._checks = checks[np.hypot(checks[:, 0], checks[:, 1]) < _REACH]
        # Weights make the polynomial closest where most draws are.
        weights = np.exp(-(self._nodes**2).sum(axis=1) / 8)[:, None]
        self._least_squares = np.linalg.pinv(_monomials(self._nodes) * weights) * weights.T

    def around(self, centre: Array, covariance: Array) -> _YearsPolynomial:
        """Return the polynomial for a year whose states have this centre and covariance."""
        # In the last fitted year the covariance may be zero, which has no inverse.
        root = covariance_root(covariance + 1e-8 * np.eye(2))
        points = np.vstack([np.zeros(2), self._nodes, self._checks])
        logits = _exact_logits(self._last, centre + points @ root)
        at_centre, at_nodes, at_checks = np.split(logits, [1, 1 + len(self._nodes)])

        slopes = self._least_squares @ (at_nodes - at_centre)
        interpolated = at_centre + _monomials(self._checks) @ slopes
        errors = _expectancies(interpolated) - _expectancies(at_checks)
        return _YearsPolynomial(
            coefficients=np.vstack([at_centre, slopes]),
            whitening=np.linalg.inv(root),
            error=np.abs(errors).max(),
        )


def interpolated_future(dynamics: Callable[[int], Process], last: Hazards, horizon: int) -> Future:
    """Return the states' process, with the terms that `LAW` reads in each year."""
    process = dynamics(horizon)
    interpolator = _Interpolator(last)
    polynomials = [
        interpolator.around(centre, covariance)
        for centre, covariance in zip(process.central, process.covariance(), strict=True)
    ]

    coefficients = np.array([year.coefficients for year in polynomials])  # (step, term, age)
    whitening = np.array([year.whitening for year in polynomials])
    terms = {"c00": coefficients[:, 0]}
    for term, (i, j) in enumerate(_POWERS, start=1):
        terms[f"c{i}{j}"] = coefficients[:, term]
    for state in range(len(STATES)):
        terms[f"centre{state}"] = process.central[:, state, None]
    for row, column in np.ndindex(len(STATES), len(STATES)):
        terms[f"whiten{row}{column}"] = whitening[:, row, column, None]

    error = max(year.error for year in polynomials)
    warnings = []
    if error > TOLERANCE:
        warnings.append(
            f"in outlying draws, interpolating the solver misses e0 by up to {error:.2f} years"
        )
    return Future(process, terms, warnings=warnings)
