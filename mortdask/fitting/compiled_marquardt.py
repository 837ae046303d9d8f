"""The search of `marquardt.py` as machine code, for residuals that are a compiled formula.

Most of a search's steps are taken by a few slow rows, and a step through NumPy costs as much for
one row as for dozens. So this takes each row from its start to its minimum without returning to
Python. The steps are those of `marquardt.NumpySolver`, which is the place to start reading, and
which the tests compare this with.

`_Program` computes nothing: it prints the search, once for all formulas and sizes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mortdask.conventions import Array
from mortdask.fitting import marquardt
from mortdask.fitting.marquardt import Limits, Minima, Position
from mortdask.kernels.compiler import address_of
from mortdask.kernels.float64.formula import CompiledFormula
from mortdask.kernels.float64.printer import (
    ADDRESS,
    INDEX,
    LANES,
    NUMBER,
    VECTOR,
    Memory,
    Printer,
    python_function,
)
from mortdask.kernels.symbols import Value

_NAME = "search"
_ARGUMENTS = {
    # The formula, its terms by (year, term, age), and the sizes.
    "formula": ADDRESS,
    "terms": ADDRESS,
    "terms_per_year": INDEX,
    "width": INDEX,
    "n_parameters": INDEX,
    "n_rows": INDEX,
    # By age: 1, or 0 for the copies that fill up the last vector.
    "is_age": ADDRESS,
    "tolerance": NUMBER,
    "most_steps": INDEX,
    # These are by row. The search reads up to `point`, and writes from `point` on.
    "years": ADDRESS,
    "lower": ADDRESS,
    "upper": ADDRESS,
    "point": ADDRESS,
    "rss": ADDRESS,
    "gradient": ADDRESS,
    "curvature": ADDRESS,
    "converged": ADDRESS,
    # Working space, which each row uses in turn.
    "outputs": ADDRESS,
    "trial": ADDRESS,
    "free": ADDRESS,
    "matrix": ADDRESS,
    "step": ADDRESS,
}


@dataclass(frozen=True, eq=False)
class CompiledSolver:
    """A `marquardt.Solver`. The formula's outputs are the residual and then its slopes."""

    formula: CompiledFormula

    def __post_init__(self) -> None:
        # The compiled search would read beyond the outputs.
        if len(self.formula.graph.outputs) != 1 + len(self.formula.parameters):
            raise ValueError("the formula must give a residual, and one slope for each parameter")

    def position(self, point: Array, years: Array) -> Position:
        """Return the sums of squares, gradients and curvatures at these points."""
        position, _ = self._search(point, years, Limits(point, point), 0.0, most_steps=0)
        return position

    def descend(
        self,
        start: Array,
        years: Array,
        limits: Limits,
        tolerance: float,
        most_steps: int = marquardt.MOST_STEPS,
    ) -> Minima:
        """Search for a minimum from each row of `start`."""
        position, converged = self._search(limits.clip(start), years, limits, tolerance, most_steps)
        return Minima(position.point, position.rss, converged)

    def _search(
        self, start: Array, years: Array, limits: Limits, tolerance: float, most_steps: int
    ) -> tuple[Position, Array]:
        """Return where each row ends, and whether it converged."""
        formula = self.formula
        point, years = formula.checked_rows(start, years)
        n_rows, n_parameters = point.shape
        position = Position(
            point,
            rss=np.empty(n_rows),
            gradient=np.empty((n_rows, n_parameters)),
            curvature=np.empty((n_rows, n_parameters, n_parameters)),
        )
        converged = np.zeros(n_rows, np.int64)
        _search_function()(
            formula=formula.address(),
            terms=formula.terms,
            terms_per_year=formula.terms[0].size,
            width=formula.width,
            n_parameters=n_parameters,
            n_rows=n_rows,
            is_age=np.where(np.arange(formula.width) < formula.n_ages, 1.0, 0.0),
            tolerance=tolerance,
            most_steps=most_steps,
            years=years,
            lower=np.full(point.shape, limits.lower, np.float64),
            upper=np.full(point.shape, limits.upper, np.float64),
            point=point,
            rss=position.rss,
            gradient=position.gradient,
            curvature=position.curvature,
            converged=converged,
            outputs=np.empty((len(formula.graph.outputs), formula.width)),
            trial=np.empty(n_parameters),
            free=np.empty(n_parameters),
            matrix=np.empty((n_parameters, n_parameters)),
            step=np.empty(n_parameters),
        )
        return position, converged.astype(bool)


@cache
def _search_function() -> Callable[..., None]:
    return python_function(address_of(_NAME, search_source()), _ARGUMENTS)


def search_source() -> str:
    """Return the LLVM IR of the search."""
    code = Printer(_NAME, _ARGUMENTS)
    with code.loop(code.arguments["n_rows"]) as row:
        _Program(code, row).descend()
    return code.source()


class _Program:
    """Prints the search of one row. A matrix is kept row after row, in one flat array."""

    def __init__(self, code: Printer, row: Value) -> None:
        arguments = code.arguments

        def this_row(name: str, row_length: Value, kind: str = NUMBER) -> Memory:
            return Memory(arguments[name], kind).from_entry(row * row_length)

        self.code = code
        self.size = arguments["n_parameters"]
        self.width = arguments["width"]
        year = this_row("years", 1, INDEX)[0]
        self.terms = Memory(arguments["terms"]).from_entry(year * arguments["terms_per_year"])
        self.is_age = Memory(arguments["is_age"], VECTOR)

        self.lower = this_row("lower", self.size)
        self.upper = this_row("upper", self.size)
        self.point = this_row("point", self.size)
        self.rss = this_row("rss", 1)
        self.gradient = this_row("gradient", self.size)
        self.curvature = this_row("curvature", self.size * self.size)
        self.converged = this_row("converged", 1, INDEX)

        self.residuals = Memory(arguments["outputs"], VECTOR)
        self.trial = Memory(arguments["trial"])
        self.free = Memory(arguments["free"])
        self.matrix = Memory(arguments["matrix"])
        self.step = Memory(arguments["step"])

    def descend(self) -> None:
        """Print the steps. The start itself is trial 0, which is always taken."""
        code = self.code
        most_steps = code.arguments["most_steps"]
        damping = code.variable(marquardt.FIRST_DAMPING)
        self.rss[0] = math.inf
        with code.loop(self.size) as i:
            self.trial[i] = self.point[i]

        with code.loop(most_steps + 1) as steps_taken:
            trial_rss = self._evaluate_trial()
            gain = 1.0 - trial_rss / self.rss[0]
            improved = gain > 0.0
            with code.when(improved | (steps_taken == 0)):
                self._move_to_trial(trial_rss)
            with code.when(steps_taken > 0):
                lowered = np.maximum(damping[0] / marquardt.DAMPING_FALL, marquardt.LEAST_DAMPING)
                damping[0] = np.where(improved, lowered, damping[0] * marquardt.DAMPING_RISE)
                gains_little = np.absolute(gain) < code.arguments["tolerance"]
                with code.when(gains_little | (damping[0] >= marquardt.MOST_DAMPING)):
                    self.converged[0] = 1
            code.break_if((self.converged[0] == 1) | (steps_taken == most_steps))

            self._find_free_parameters()
            self._write_step_equations(damping[0])
            self._solve_for_step()
            with code.loop(self.size) as i:
                moved = self.point[i] - self.step[i]
                self.trial[i] = np.minimum(np.maximum(moved, self.lower[i]), self.upper[i])

    def _slopes(self, parameter: Value) -> Memory:
        """Return the slopes in one parameter, by age."""
        return self.residuals.from_entry((parameter + 1) * self.width)

    def _sum_of_products(self, left: Memory, right: Memory) -> Value:
        total = self.code.variable(0.0, VECTOR)
        with self.code.loop(self.width, step=LANES) as age:
            total[0] += left[age] * right[age]
        return self.code.sum_of_lanes(total[0])

    def _evaluate_trial(self) -> Value:
        """Return the trial's sum of squares, which is infinite if it cannot be evaluated."""
        arguments = [self.trial.address, self.terms.address, self.width, self.residuals.address]
        self.code.call_address(self.code.arguments["formula"], *arguments)
        last = self.width - LANES
        self.residuals[last] = np.where(self.is_age[last], self.residuals[last], 0.0)
        rss = self._sum_of_products(self.residuals, self.residuals)
        return np.where(rss < math.inf, rss + marquardt.TINY, math.inf)

    def _move_to_trial(self, trial_rss: Value) -> None:
        """Take over the trial's point, and work out the gradient and the curvature there."""
        code = self.code
        self.rss[0] = trial_rss
        with code.loop(self.size) as i:
            self.point[i] = self.trial[i]
            slopes = self._slopes(i)
            with code.loop(self.width, step=LANES) as age:
                slope = slopes[age]
                # A slope of 0 × infinity comes from a term that has underflowed to nothing.
                counts = (np.absolute(slope) < math.inf) & (self.is_age[age] > 0.0)
                slopes[age] = np.where(counts, slope, 0.0)
            gradient = self._sum_of_products(slopes, self.residuals)
            self.gradient[i] = np.where(trial_rss < math.inf, gradient, 0.0)
            with code.loop(i + 1) as j:
                curvature = self._sum_of_products(slopes, self._slopes(j))
                self.curvature[i * self.size + j] = curvature
                self.curvature[j * self.size + i] = curvature

    def _find_free_parameters(self) -> None:
        """Set `free` to 0 for a parameter that the gradient presses against a bound, else to 1."""
        with self.code.loop(self.size) as i:
            pressed_down = (self.point[i] <= self.lower[i]) & (self.gradient[i] > 0.0)
            pressed_up = (self.point[i] >= self.upper[i]) & (self.gradient[i] < 0.0)
            self.free[i] = np.where(pressed_down | pressed_up, 0.0, 1.0)

    def _diagonal(self, i: Value) -> Value:
        return self.curvature[i * self.size + i]

    def _median_of_diagonal(self) -> Value:
        """Return the greatest entry of the curvature's diagonal with at most half below it."""
        code = self.code
        median = code.variable(0.0)
        with code.loop(self.size) as i:
            entry = self._diagonal(i)
            n_below = code.variable(0, INDEX)
            with code.loop(self.size) as j:
                n_below[0] = np.where(self._diagonal(j) < entry, n_below[0] + 1, n_below[0])
            median[0] = np.where(
                2 * n_below[0] > self.size, median[0], np.maximum(median[0], entry)
            )
        return median[0]

    def _write_step_equations(self, damping: Value) -> None:
        """Write the lower triangle of the matrix, and into `step` the right side."""
        code = self.code
        share_of_median = marquardt.SHARE_OF_MEDIAN * self._median_of_diagonal()
        with code.loop(self.size) as i:
            equation = self.matrix.from_entry(i * self.size)
            with code.loop(i + 1) as j:
                equation[j] = self.curvature[i * self.size + j] * (self.free[i] * self.free[j])
            scale = self._diagonal(i) + share_of_median + marquardt.LEAST_CURVATURE
            # The equation of a parameter that is not free becomes 1 × step = 0.
            equation[i] += np.where(self.free[i] > 0.0, damping * scale, 1.0)
            self.step[i] = self.gradient[i] * self.free[i]

    def _solve_for_step(self) -> None:
        """Turn the right side in `step` into the solution, by Gaussian elimination.

        The matrix is symmetric and positive definite, so one triangle is enough, and no equations
        need to change places. The last unknown is eliminated first.
        """
        code = self.code
        with code.loop(self.size) as n_eliminated:
            last = self.size - 1 - n_eliminated
            last_equation = self.matrix.from_entry(last * self.size)
            with code.loop(last) as i:
                equation = self.matrix.from_entry(i * self.size)
                factor = last_equation[i] / last_equation[last]
                with code.loop(i + 1) as j:
                    equation[j] -= factor * last_equation[j]
                self.step[i] -= factor * self.step[last]

        with code.loop(self.size) as i:
            equation = self.matrix.from_entry(i * self.size)
            remainder = code.variable(self.step[i])
            with code.loop(i) as j:
                remainder[0] -= equation[j] * self.step[j]
            self.step[i] = remainder[0] / equation[i]
