"""Fit a curve over age to every year of the data, by least squares.

For each year t, the parameters θ(t) minimise Σ residual(x, t; θ)² over the ages x, within bounds.
`marquardt.py` describes the search for a minimum. This file names the parameters, and chooses among
the several minima that a curve can have.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError
from mortdask.fitting.compiled_marquardt import CompiledSolver
from mortdask.fitting.derivatives import with_slopes
from mortdask.fitting.marquardt import Limits, Minima, Solver, descend_with_shared
from mortdask.kernels.float64.formula import CompiledFormula
from mortdask.kernels.law import Inputs, trace

# One number for all years, or an array with one for each.
ByYear = Array | float
# The lower and upper bound of each parameter.
Bounds = Mapping[str, tuple[ByYear, ByYear]]

# A better minimum spreads by one year in each round of restarts from the neighbours.
_NEIGHBOUR_ROUNDS = 3
# A restart that lowers the sum of squares by less than this share has found the same minimum.
_LEAST_GAIN = 1e-4
# To stay with last year's minimum, a sum of squares up to this many times the best is accepted.
_MOST_RSS_RATIO = 2
# A law of the whole life needs data up to this age, to show the rise of old-age mortality.
_LEAST_TOP_AGE = 60


@dataclass(frozen=True, eq=False)
class Solution:
    """Each parameter's values by year, and each year's residual sum of squares."""

    values: dict[str, Array]
    rss: Array
    converged: bool


@dataclass(frozen=True, eq=False)
class Curves:
    """A least-squares problem for each year.

    solver: What evaluates the residuals, and searches for their least squares.
    bounds: The parameters' bounds. Their names and order are those of the parameters.
    years: The number of years.
    tolerance: A search ends when a step changes the sum of squares by less than this share.
    """

    solver: Solver
    bounds: Bounds
    years: int
    tolerance: float

    @classmethod
    def of(
        cls,
        residual: Callable[[Inputs], Any],
        bounds: Bounds,
        inputs: Mapping[str, Any],
        tolerance: float = 1e-8,
    ) -> "Curves":
        """Return the problem of a formula `residual(v)`, which is written as a law is.

        `v` holds the parameters and the `inputs`. An input is a number, an array by age, or a table
        by (year, age). At least one must be a table.
        """
        names = tuple(bounds)
        graph = with_slopes(trace(lambda v: [residual(v)]), names)
        formula = CompiledFormula.of(graph, names, inputs)
        return cls(CompiledSolver(formula), bounds, len(formula.terms), tolerance)

    @cached_property
    def limits(self) -> Limits:
        """The lower and upper bounds, each by (year, parameter)."""
        lower, upper = zip(*self.bounds.values(), strict=True)
        return Limits(self._by_year(lower), self._by_year(upper))

    def solve(self, *starts: Mapping[str, ByYear], again: bool = False) -> Solution:
        """Return each year's best minimum among those that the starts lead to.

        With `again`, each year is also started from the minima of the years beside it.
        """
        years = np.arange(self.years)
        points = np.vstack([self._point_of(start) for start in starts])
        # The rows are all years from the first start, then all years from the second, and so on.
        candidates = self._descend(points, np.tile(years, len(starts)))
        best_start = candidates.rss.reshape(len(starts), self.years).argmin(axis=0)
        minima = candidates.take(best_start * self.years + years)
        if again:
            self._improve_from_neighbours(minima)
        return self._solution(minima.point, minima.rss, minima.converged.all())

    def followed(self, solution: Solution, name: str, jump: float) -> Solution:
        """Return the solution with one minimum followed through the years, as far as it fits.

        Where the parameter `name` changes by more than `jump` in a year, the search has probably
        fallen into another minimum. That year is searched again from the year before.
        """
        point = np.column_stack(list(solution.values.values()))
        rss = solution.rss.copy()
        column = list(self.bounds).index(name)
        for year in range(1, self.years):
            if abs(point[year, column] - point[year - 1, column]) <= jump:
                continue
            nearby = self._descend(point[year - 1 : year], np.array([year]))
            if nearby.converged[0] and nearby.rss[0] < _MOST_RSS_RATIO * rss[year]:
                point[year] = nearby.point[0]
                rss[year] = nearby.rss[0]
        return self._solution(point, rss, solution.converged)

    def holding(
        self, solution: Solution, names: Collection[str], **bounds: tuple[ByYear, ByYear]
    ) -> dict[str, Array]:
        """Return the other parameters, fitted again with `names` fixed at their last year's values.

        Shape parameters trade off against the rest from year to year. With them fixed, the rest
        have trends that can be carried forward, and the last year's fit is unchanged. Any `bounds`
        replace those of the parameters that they name.
        """
        new_bounds = {**self.bounds, **bounds}
        for name in names:
            last_value = solution.values[name][-1]
            new_bounds[name] = (last_value, last_value)
        refit = replace(self, bounds=new_bounds).solve(solution.values)
        return {name: values for name, values in refit.values.items() if name not in names}

    def solve_shared(self, start: Mapping[str, ByYear], shared: Collection[str]) -> Solution:
        """Return one minimum over all years, in which the parameters `shared` never change."""
        is_shared = np.array([name in shared for name in self.bounds])
        point = self._point_of(start)
        point[:, is_shared] = np.median(point[:, is_shared], axis=0)
        minima = descend_with_shared(self.solver, point, is_shared, self.limits, self.tolerance)
        return self._solution(minima.point, minima.rss, minima.converged.all())

    def _improve_from_neighbours(self, minima: Minima) -> None:
        """Search each year again from its neighbours' minima, and write better ones in place."""
        changed_years = np.arange(self.years)
        for _ in range(_NEIGHBOUR_ROUNDS):
            sources = np.tile(changed_years, 2)
            targets = np.concatenate([changed_years - 1, changed_years + 1])
            exists = (targets >= 0) & (targets < self.years)
            sources = sources[exists]
            targets = targets[exists]
            restarts = self._descend(minima.point[sources], targets)
            improved_years = []
            for row, year in enumerate(targets):
                if restarts.rss[row] < minima.rss[year] * (1 - _LEAST_GAIN):
                    minima.point[year] = restarts.point[row]
                    minima.rss[year] = restarts.rss[row]
                    minima.converged[year] = restarts.converged[row]
                    improved_years.append(year)
            if not improved_years:
                return
            changed_years = np.unique(improved_years)

    def _descend(self, start: Array, years: Array) -> Minima:
        return self.solver.descend(start, years, self.limits.take(years), self.tolerance)

    def _by_year(self, values: Sequence[ByYear]) -> Array:
        """Return one value for each parameter as a table by (year, parameter)."""
        columns = [np.broadcast_to(value, self.years) for value in values]
        return np.column_stack(columns).astype(float)

    def _point_of(self, values: Mapping[str, ByYear]) -> Array:
        return self._by_year([values[name] for name in self.bounds])

    def _solution(self, point: Array, rss: Array, converged: bool | np.bool_) -> Solution:
        if not np.isfinite(rss).all():
            raise FitError("the curve cannot be evaluated on these data")
        values = dict(zip(self.bounds, point.T, strict=True))
        return Solution(values, rss, bool(converged))


def log_bounds(lower: float, upper: float) -> tuple[float, float]:
    """Return the bounds of a parameter that is searched for as its logarithm."""
    return float(np.log(lower)), float(np.log(upper))


def fit_statistics(observed: Array, fitted: Array) -> dict[str, Array]:
    """Return each year's residual sum of squares, mean absolute percentage error and R²."""
    errors = fitted - observed
    rss = (errors**2).sum(axis=1)
    total_squares = observed.var(axis=1) * observed.shape[1]
    return {
        "rss": rss,
        "mape": 100 * np.mean(np.abs(errors / observed), axis=1),
        "r_squared": 1 - rss / total_squares,
    }


def whole_life(series: Series, what: str) -> Series:
    """Return positive rates at single ages from birth, or refuse the data in the name of `what`."""
    if series.first_age > 0 or series.ages[-1] < _LEAST_TOP_AGE:
        raise FitError(
            f"{what} describes a whole life and needs ages from 0 to at least {_LEAST_TOP_AGE}, "
            f"not {series.first_age}-{series.ages[-1]}"
        )
    return series.positive.single_ages()


def covered_ages(series: Series, single: Series) -> Array:
    """Return a mask of the ages of `single` that lie within the age groups of `series`.

    The rest were extrapolated. If the last group is open, every age is covered.
    """
    end_of_last_group = series.ages[-1] + series.widths[-1]
    covered: Array = single.ages < end_of_last_group
    return covered
