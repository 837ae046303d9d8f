"""Bounded least squares for many small problems at once (Levenberg, 1944; Marquardt, 1963).

Each problem minimises the sum of squares of its residuals r, whose derivatives in the parameters
are J. A step solves

    (curvature + damping * diag(curvature)) step = gradient,  curvature = J'J,  gradient = J'r

and moves to point - step, clipped to the bounds. If that lowers the sum of squares, the step is
kept and the damping falls. Otherwise the damping rises, which makes the next step shorter.

The problems are the rows of each array. Each row fits a curve over age to one year's data, and a
year that is searched from several starts has several rows. A *point* is a row's parameters.

`NumpySolver` searches with any function of residuals. `compiled_marquardt.py` takes the same steps
much sooner for a recorded formula, so a change to the steps here must be made there too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mortdask.conventions import Array

# It takes parameters by (row, parameter), and the index of each row's year. It returns r by
# (row, age), and J by (row, parameter, age).
Residuals = Callable[[Array, Array], tuple[Array, Array]]

MOST_STEPS = 400
FIRST_DAMPING = 1e-3
LEAST_DAMPING = 1e-12
# If even a step that is damped this much gains nothing, the point is a minimum.
MOST_DAMPING = 1e8
DAMPING_FALL = 4
DAMPING_RISE = 5
# Keeps a perfect fit from dividing by zero.
TINY = 1e-300
# A parameter that has almost no effect is still damped, by this share of the median curvature.
SHARE_OF_MEDIAN = 1e-6
# Keeps the equations solvable where that median is zero too.
LEAST_CURVATURE = 1e-30
# A search with shared parameters ends when one step gains less than this share of the total rss.
_SHARED_TOLERANCE = 1e-8
# It also ends when `_STALLED_STEPS` steps together gain less than this share.
_STALLED_GAIN = 1e-3
_STALLED_STEPS = 5


class Limits(NamedTuple):
    """The bounds of the parameters, each by (row, parameter)."""

    lower: Array
    upper: Array

    def take(self, rows: Array) -> "Limits":
        return Limits(self.lower[rows], self.upper[rows])

    def clip(self, point: Array) -> Array:
        return np.clip(point, self.lower, self.upper)


class Minima(NamedTuple):
    """Where each row's search ended, its residual sum of squares, and whether it converged."""

    point: Array
    rss: Array
    converged: Array

    def take(self, rows: Array) -> "Minima":
        return Minima(self.point[rows], self.rss[rows], self.converged[rows])


@dataclass(eq=False)
class Position:
    """One point for each row, with the sum of squares, the gradient and the curvature there.

    `point` and `gradient` are by (row, parameter), and `curvature` by (row, parameter, parameter).
    """

    point: Array
    rss: Array
    gradient: Array
    curvature: Array

    def move_to(self, trial: "Position", rows: Array) -> None:
        """Take over the trial's position in these rows."""
        self.point[rows] = trial.point[rows]
        self.rss[rows] = trial.rss[rows]
        self.gradient[rows] = trial.gradient[rows]
        self.curvature[rows] = trial.curvature[rows]

    def take(self, rows: Array) -> "Position":
        return Position(self.point[rows], self.rss[rows], self.gradient[rows], self.curvature[rows])

    def free_parameters(self, gradient: Array, limits: Limits) -> Array:
        """Return a mask of the parameters that `gradient` does not press against a bound."""
        pressed_down = (self.point <= limits.lower) & (gradient > 0)
        pressed_up = (self.point >= limits.upper) & (gradient < 0)
        free: Array = ~(pressed_down | pressed_up)
        return free

    def step_equations(self, damping: Array, free: Array) -> tuple[Array, Array]:
        """Return the matrix and the right side for a step that moves only the `free` parameters."""
        diagonal = _diagonals(self.curvature)
        median = np.sort(diagonal)[:, diagonal.shape[1] // 2, None]
        scale = diagonal + SHARE_OF_MEDIAN * median + LEAST_CURVATURE
        # The equation of a parameter that is not free becomes 1 × step = 0.
        both_free = free[:, :, None] & free[:, None, :]
        matrix = self.curvature * both_free
        _diagonals(matrix)[...] += np.where(free, damping[:, None] * scale, 1.0)
        return matrix, self.gradient * free


def _diagonals(matrices: Array) -> Array:
    """Return each row's diagonal, as a view that can be written to."""
    diagonals: Array = np.einsum("rpp->rp", matrices)
    return diagonals


class Solver(Protocol):
    """Whatever evaluates some curves and searches for their minima.

    `years` has the index of the year whose data each row is fitted to.
    """

    def position(self, point: Array, years: Array) -> Position:
        """Evaluate the curves. A row that cannot be evaluated has an infinite sum of squares."""

    def descend(
        self,
        start: Array,
        years: Array,
        limits: Limits,
        tolerance: float,
        most_steps: int = MOST_STEPS,
    ) -> Minima:
        """Search for a minimum from each row of `start`.

        A row has converged when a step changes its sum of squares by less than the share
        `tolerance`. The search of a row that can never be evaluated ends too, so callers must check
        that `rss` is finite.
        """


@dataclass(frozen=True, eq=False)
class NumpySolver:
    """A `Solver` that takes each step for all rows at once."""

    residuals: Residuals

    def position(self, point: Array, years: Array) -> Position:
        """Return the sums of squares, gradients and curvatures at these points."""
        r, jacobian = self.residuals(point, years)
        # A slope of 0 × infinity comes from a term that has underflowed to nothing.
        np.copyto(jacobian, 0.0, where=~np.isfinite(jacobian))
        rss = np.einsum("ra,ra->r", r, r)
        is_finite = np.isfinite(rss)
        r[~is_finite] = 0.0
        return Position(
            point,
            rss=np.where(is_finite, rss + TINY, np.inf),
            gradient=(jacobian @ r[..., None])[..., 0],
            curvature=jacobian @ jacobian.mT,
        )

    def descend(
        self,
        start: Array,
        years: Array,
        limits: Limits,
        tolerance: float,
        most_steps: int = MOST_STEPS,
    ) -> Minima:
        """Search from each row of `start`. A row that ends drops out, so later steps cost less."""
        n_rows = len(years)
        point = limits.clip(start)
        rss = np.full(n_rows, np.inf)
        # The rows that are still searching after the last step are set to False below.
        converged = np.ones(n_rows, bool)
        if n_rows == 0:
            return Minima(point, rss, converged)

        # `position` and `damping` hold only the rows in `searching`.
        searching = np.arange(n_rows)
        position = self.position(point.copy(), years)
        damping = np.full(n_rows, FIRST_DAMPING)
        for _ in range(most_steps):
            bounds = limits.take(searching)
            free = position.free_parameters(position.gradient, bounds)
            matrix, right_side = position.step_equations(damping, free)
            step = np.linalg.solve(matrix, right_side[..., None])[..., 0]
            trial = self.position(bounds.clip(position.point - step), years[searching])

            gain = 1 - trial.rss / position.rss
            improved = gain > 0
            position.move_to(trial, improved)
            lowered = np.maximum(damping / DAMPING_FALL, LEAST_DAMPING)
            damping = np.where(improved, lowered, damping * DAMPING_RISE)
            point[searching] = position.point
            rss[searching] = position.rss

            finished = (np.abs(gain) < tolerance) | (damping >= MOST_DAMPING)
            going_on = ~finished
            position = position.take(going_on)
            searching = searching[going_on]
            damping = damping[going_on]
            if len(searching) == 0:
                break
        converged[searching] = False
        return Minima(point, rss, converged)


def _step_with_shared(matrix: Array, right_side: Array, shared: Array) -> Array:
    """Solve all years' equations as one system, in which the `shared` parameters take one step.

    With Y, M and S for the yearly, mixed and shared blocks of a year's matrix, and y and s for the
    two parts of its right side, the sums being over the years:

        Σ (S - M' Y⁻¹ M) shared_step = Σ (s - M' Y⁻¹ y)
        yearly step                  = Y⁻¹ y - Y⁻¹ M shared_step
    """
    yearly = ~shared
    yearly_block = matrix[:, yearly][:, :, yearly]
    mixed_block = matrix[:, yearly][:, :, shared]
    shared_block = matrix[:, shared][:, :, shared]
    # The right side goes along as a last column, so that one solution serves for both.
    columns = np.concatenate([mixed_block, right_side[:, yearly, None]], axis=2)
    eliminated = np.linalg.solve(yearly_block, columns)
    reduction = (mixed_block.mT @ eliminated).sum(axis=0)
    shared_step = np.linalg.solve(
        shared_block.sum(axis=0) - reduction[:, :-1],
        right_side[:, shared].sum(axis=0) - reduction[:, -1],
    )
    step = np.empty_like(right_side)
    step[:, shared] = shared_step
    step[:, yearly] = eliminated[..., -1] - eliminated[..., :-1] @ shared_step
    return step


def _has_stalled(rss_by_step: list[float]) -> bool:
    if len(rss_by_step) <= _STALLED_STEPS:
        return False
    earlier = rss_by_step[-1 - _STALLED_STEPS]
    return rss_by_step[-1] > earlier * (1 - _STALLED_GAIN)


def descend_with_shared(
    solver: Solver, start: Array, shared: Array, limits: Limits, tolerance: float
) -> Minima:
    """Search for one minimum over all years, in which some parameters are the same in each.

    `shared` is a mask of those parameters. `start` has one row for each year, and its shared
    parameters must be equal already. `tolerance` goes only to the years' separate steps; the whole
    search ends by `_SHARED_TOLERANCE`.
    """
    n_years = len(start)
    years = np.arange(n_years)
    position = solver.position(limits.clip(start), years)
    damping = FIRST_DAMPING
    rss_by_step = []
    for _ in range(MOST_STEPS):
        total_gradient = np.where(shared, position.gradient.sum(axis=0), position.gradient)
        free = position.free_parameters(total_gradient, limits)
        matrix, right_side = position.step_equations(np.full(n_years, damping), free)
        moved = limits.clip(position.point - _step_with_shared(matrix, right_side, shared))
        # Each year takes one more step under the new shared values, or the search would crawl.
        pinned = Limits(
            lower=np.where(shared, moved, limits.lower), upper=np.where(shared, moved, limits.upper)
        )
        settled = solver.descend(moved, years, pinned, tolerance, most_steps=1)
        trial = solver.position(settled.point, years)

        gain = 1 - trial.rss.sum() / position.rss.sum()
        if gain > 0:
            position = trial
            damping = max(damping / DAMPING_FALL, LEAST_DAMPING)
        else:
            damping *= DAMPING_RISE
        rss_by_step.append(position.rss.sum())
        gains_little = gain > 0 and (gain < _SHARED_TOLERANCE or _has_stalled(rss_by_step))
        converged = gains_little or damping > MOST_DAMPING
        if converged:
            break
    return Minima(position.point, position.rss, np.full(n_years, converged))
