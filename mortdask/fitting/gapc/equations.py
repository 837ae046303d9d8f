"""The equations of one Fisher scoring step in an age-period-cohort model.

A step solves information @ step = score. With X the derivatives of each cell's η in the parameters,

    information = X' diag(curvature) X,  score = X' slope

The parameters are of two kinds. The *age parameters* of an age are its a, its free b and its b0 if
free, in that order. The *index parameters* are k1 in every year, then k2 and so on, and then g. So

    [ age_block   between     ] [ age step   ]   [ age_score   ]
    [ between'    index_block ] [ index step ] = [ index_score ]

Different ages share no cell, so `age_block` is one small matrix for each age, and is cheap to
invert. Eliminating the age step leaves one dense system in the index parameters.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.fitting.gapc.cells import Cells
from mortdask.fitting.gapc.structure import AgePeriodCohort, Terms


class Step(NamedTuple):
    """The terms after a step, and the fall in deviance that the equations promise for it."""

    terms: Terms
    promised_fall: float


class Reduced(NamedTuple):
    """What is left when the age parameters are eliminated.

    matrix: index_block - between' age_block⁻¹ between.
    age_inverse: age_block⁻¹, by (age, age parameter, age parameter).
    age_response: age_block⁻¹ between, with one row for each parameter of each age.
    """

    matrix: Array
    age_inverse: Array
    age_response: Array


def _damped(matrix: Array, damping: float) -> Array:
    """Return the matrix, or each of a stack, with its diagonal raised by the share `damping`."""
    result = matrix.copy()
    size = matrix.shape[-1]
    # With its rows laid end to end, every (size + 1)th entry of a matrix is on the diagonal.
    diagonal = result.reshape(*matrix.shape[:-2], size * size)[..., :: size + 1]
    # The two small terms keep a parameter that no cell informs from making the matrix singular.
    diagonal += damping * diagonal + 1e-12 * damping + 1e-200
    return result


def _age_design(model: AgePeriodCohort, cells: Cells, terms: Terms) -> Array:
    """Return the derivative of η in each age parameter, by (age, age parameter, year)."""
    derivatives: list[Array | float] = []
    if model.static_age:
        derivatives.append(1.0)
    derivatives.extend(terms.k[:, index] for index in model.free.nonzero()[0])
    if model.cohort == "free":
        derivatives.append(terms.g[cells.cohort_of_cell].T)
    n_years, n_ages = cells.deaths.shape
    design = np.empty((n_ages, len(derivatives), n_years))
    for parameter, derivative in enumerate(derivatives):
        design[:, parameter] = derivative
    return design


class Equations:
    """The information and the score at `terms`, in the blocks that the top of this file names.

    `slope` and `curvature` are those of each cell's log-likelihood in η, by (year, age).
    """

    def __init__(
        self, model: AgePeriodCohort, cells: Cells, terms: Terms, slope: Array, curvature: Array
    ) -> None:
        self.model = model
        self.terms = terms
        # This is the position of each k among the index parameters, by (period index, year).
        self._k_positions = np.arange(terms.k.size).reshape(terms.k.T.shape)

        design = _age_design(model, cells, terms)
        weighted_design = design * curvature.T[:, None]
        self.age_block = weighted_design @ design.mT
        self.age_score = (design @ slope.T[:, :, None])[..., 0]

        n_indices = terms.k.size + len(terms.g)
        n_ages, n_age_parameters = self.age_score.shape
        self.between = np.zeros((n_ages, n_age_parameters, n_indices))
        self.index_block = np.zeros((n_indices, n_indices))
        self.index_score = np.zeros(n_indices)
        self._fill_period_parts(weighted_design, slope, curvature)
        if len(terms.g):
            self._fill_cohort_parts(cells, design, slope, curvature)

    def _fill_period_parts(self, weighted_design: Array, slope: Array, curvature: Array) -> None:
        """Fill in the entries of the k. The derivative of η in k_i(t) is b_i(x), in year t only."""
        b = self.terms.b
        n_years = len(slope)
        for i, b_i in enumerate(b):
            columns = slice(i * n_years, (i + 1) * n_years)
            np.multiply(weighted_design, b_i[:, None, None], out=self.between[:, :, columns])
            self.index_block[self._k_positions[i], self._k_positions] = (b_i * b) @ curvature.T
        self.index_score[: self.terms.k.size] = (b @ slope.T).ravel()

    def _fill_cohort_parts(
        self, cells: Cells, design: Array, slope: Array, curvature: Array
    ) -> None:
        """Fill in the entries of g. The derivative of η in g(c) is b0(x), where t - x = c.

        A cohort meets an age, or a year, in one cell only, so those entries need no sum.
        """
        b0 = self.terms.b0
        n_indices = len(self.index_score)
        # From here on, arrays have one entry for each cell with weight.
        t, x = np.nonzero(cells.used)
        g_position = self.terms.k.size + cells.cohort_of_cell[t, x]
        weighted_b0 = (curvature * b0)[t, x]

        self.between[x, :, g_position] = design[x, :, t] * weighted_b0[:, None]
        for i, b_i in enumerate(self.terms.b):
            k_position = self._k_positions[i, t]
            information = weighted_b0 * b_i[x]
            self.index_block[k_position, g_position] = information
            self.index_block[g_position, k_position] = information
        diagonal = np.diag_indices(n_indices)
        self.index_block[diagonal] += np.bincount(g_position, weighted_b0 * b0[x], n_indices)
        self.index_score += np.bincount(g_position, slope[t, x] * b0[x], n_indices)

    def reduced(self, damping: float) -> Reduced:
        """Eliminate the age parameters from the damped equations."""
        age_inverse = np.linalg.inv(_damped(self.age_block, damping))
        age_response = (age_inverse @ self.between).reshape(-1, len(self.index_score))
        between = self.between.reshape(age_response.shape)
        matrix = _damped(self.index_block, damping) - between.T @ age_response
        return Reduced(matrix, age_inverse, age_response)

    def step(self, damping: float, *, trendless: bool) -> Step:
        """Solve the damped equations. A `trendless` step leaves the linear trend of g as it is."""
        reduced = self.reduced(damping)
        score = self.index_score - reduced.age_response.T @ self.age_score.ravel()
        if trendless:
            index_step = self._solve_without_cohort_trend(reduced.matrix, score)
        else:
            index_step = np.linalg.solve(reduced.matrix, score)
        age_step = (reduced.age_inverse @ self.age_score[..., None])[..., 0]
        age_step -= (reduced.age_response @ index_step).reshape(age_step.shape)
        promised_fall = float(index_step @ self.index_score + (age_step * self.age_score).sum())
        return Step(self._moved_terms(age_step, index_step), promised_fall)

    def _solve_without_cohort_trend(self, matrix: Array, score: Array) -> Array:
        """Return the best index step with no linear trend in g, by a Lagrange multiplier."""
        cohorts = self.terms.cohorts
        trend = np.append(np.zeros(self.terms.k.size), cohorts - cohorts.mean())
        bordered = np.block([[matrix, trend[:, None]], [trend, np.zeros(1)]])
        step_and_multiplier = np.linalg.solve(bordered, np.append(score, 0.0))
        return step_and_multiplier[:-1]

    def _moved_terms(self, age_step: Array, index_step: Array) -> Terms:
        """Return the terms with each step added to the parameter that it belongs to."""
        model = self.model
        terms = self.terms
        a = terms.a
        first_b = 0
        if model.static_age:
            a = a + age_step[:, 0]
            first_b = 1
        b = terms.b.copy()
        for column, index in enumerate(model.free.nonzero()[0], first_b):
            b[index] += age_step[:, column]
        b0 = terms.b0
        if model.cohort == "free":
            b0 = b0 + age_step[:, -1]
        k = terms.k + index_step[: terms.k.size].reshape(len(b), -1).T
        g = terms.g + index_step[terms.k.size :]
        return Terms(a=a, b=b, k=k, b0=b0, g=g, cohorts=terms.cohorts)
