"""Least squares for a curve in every year at once: Levenberg-Marquardt on a batch."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError
from mortdask.fitting.derivatives import value_and_slopes
from mortdask.kernels.law import trace

Bounds = Mapping[str, tuple[Any, Any]]
# From parameters (row, parameter) and the years of those rows, to residuals (row, age) and
# their slopes (row, parameter, age).
Residuals = Callable[[Array, Array], tuple[Array, Array]]
_STEPS = 400
_SETTLING_STEPS = 1
_NEIGHBOUR_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Solution:
    values: dict[str, Array]
    rss: Array
    converged: bool


@dataclass(frozen=True, eq=False)
class Curves:
    """A least-squares problem per year. The names and order of `bounds` are its parameters."""

    residuals: Residuals
    bounds: Bounds
    years: int
    tolerance: float

    @classmethod
    def of(
        cls,
        residual: Callable[[Any], Any],
        bounds: Bounds,
        inputs: Mapping[str, Any],
        tolerance: float = 1e-8,
    ) -> "Curves":
        """`residual(v)` is written as a law is. Inputs are by (year, age), by age, or numbers."""
        graph, names = trace(lambda v: [residual(v)]), list(bounds)
        by_year = {name: table for name, table in inputs.items() if np.ndim(table) == 2}

        def residuals(point: Array, rows: Array) -> tuple[Array, Array]:
            own = {name: table[rows] for name, table in by_year.items()}
            own |= {name: point[:, at, None] for at, name in enumerate(names)}
            value, slopes = value_and_slopes(graph, {**inputs, **own}, names)
            jacobian = np.empty((len(point), len(names), value.shape[1]))
            for at, slope in enumerate(slopes):
                jacobian[:, at] = slope
            return value, jacobian

        return cls(residuals, bounds, len(next(iter(by_year.values()))), tolerance)

    def _table(self, values: Sequence[Any]) -> Array:
        return np.column_stack([np.broadcast_to(value, self.years) for value in values]).astype(
            float
        )

    def limits(self) -> tuple[Array, Array]:
        lower, upper = zip(*self.bounds.values(), strict=True)
        return self._table(lower), self._table(upper)

    def _solution(self, point: Array, rss: Array, done: Array) -> Solution:
        if not np.isfinite(rss).all():
            raise FitError("the curve cannot be evaluated on these data")
        return Solution(dict(zip(self.bounds, point.T, strict=True)), rss, bool(done.all()))

    def solve(self, *starts: Mapping[str, Any], again: bool = False) -> Solution:
        """Each year's best minimum from the starts and, `again`, from its neighbours' minima."""
        years = np.arange(self.years)
        points = np.vstack([self._table([start[name] for name in self.bounds]) for start in starts])
        point, rss, done = self._descend(points, np.tile(years, len(starts)))
        best = rss.reshape(len(starts), -1).argmin(axis=0) * self.years + years
        point, rss, done = point[best], rss[best], done[best]
        fresh = years if again else years[:0]
        for _ in range(_NEIGHBOUR_ROUNDS):
            if not len(fresh):
                break
            source, target = np.tile(fresh, 2), np.concatenate([fresh - 1, fresh + 1])
            source, target = (
                side[(target >= 0) & (target < self.years)] for side in (source, target)
            )
            improved = []
            for year, *found in zip(target, *self._descend(point[source], target), strict=True):
                if found[1] < rss[year] * (1 - 1e-4):
                    point[year], rss[year], done[year] = found
                    improved.append(year)
            fresh = np.unique(improved)
        return self._solution(point, rss, done)

    def followed(self, solution: Solution, name: str, jump: float) -> Solution:
        """Where `name` jumps from one year to the next, start from the year before instead."""
        point, rss = np.column_stack([*solution.values.values()]), solution.rss.copy()
        column, done = list(self.bounds).index(name), solution.converged
        for year in range(1, self.years):
            if abs(point[year, column] - point[year - 1, column]) > jump:
                near, found, settled = self._descend(point[year - 1 : year], np.array([year]))
                if settled[0] and found[0] < 2 * rss[year]:
                    point[year], rss[year] = near[0], found[0]
        return self._solution(point, rss, np.array(done))

    def holding(
        self, solution: Solution, names: Collection[str], **bounds: Any
    ) -> dict[str, Array]:
        """The other parameters, fitted again with `names` fixed at their last year's values.

        Shape parameters trade off against the rest from year to year. With them fixed, the rest
        have trends that can be carried forward, and the last year's fit is unchanged.
        """
        fixed = {name: (solution.values[name][-1],) * 2 for name in names}
        refit = replace(self, bounds={**self.bounds, **bounds, **fixed}).solve(solution.values)
        return {name: values for name, values in refit.values.items() if name not in names}

    def solve_shared(self, start: Mapping[str, Any], shared: Collection[str]) -> Solution:
        """One minimum over all years, in which the parameters `shared` are the same in each."""
        common = np.array([name in shared for name in self.bounds])
        point = self._table([start[name] for name in self.bounds])
        point[:, common] = np.median(point[:, common], axis=0)
        (lower, upper), rows = self.limits(), np.arange(self.years)
        state = _State(self, np.clip(point, lower, upper), rows)
        damping, settled, history = 1e-3, False, []
        for _ in range(_STEPS):
            gradient = np.where(common, state.gradient.sum(axis=0), state.gradient)
            system, free = state.damped(np.full(self.years, damping), gradient, lower, upper)
            step = _shared_step(system, state.gradient * free, common)
            moved = np.clip(state.point - step, lower, upper)
            # Each year settles again under the new shared values; one step would crawl.
            limits = np.where(common, moved, lower), np.where(common, moved, upper)
            trial = _State(self, self._descend(moved, rows, limits, _SETTLING_STEPS)[0], rows)
            gain = 1 - trial.rss.sum() / state.rss.sum()
            state, damping = (trial, max(damping / 4, 1e-12)) if gain > 0 else (state, damping * 5)
            history.append(state.rss.sum())
            stalled = len(history) > 5 and history[-1] > history[-6] * (1 - 1e-3)
            if settled := 0 < gain < 1e-8 or (stalled and gain > 0) or damping > 1e8:
                break
        return self._solution(state.point, state.rss, np.array(settled))

    def _descend(
        self,
        point: Array,
        rows: Array,
        limits: tuple[Array, Array] | None = None,
        steps: int = _STEPS,
    ) -> tuple[Array, Array, Array]:
        lower, upper = (limit[rows] for limit in limits or self.limits())
        point, rss = np.clip(point, lower, upper), np.full(len(rows), np.inf)
        if not len(rows):
            return point, rss, rss > 0
        state, active = _State(self, point.copy(), rows), np.arange(len(rows))
        damping = np.full(len(rows), 1e-3)
        for _ in range(steps):
            system, free = state.damped(damping, state.gradient, lower[active], upper[active])
            step = np.linalg.solve(system, (state.gradient * free)[..., None])[..., 0]
            moved = np.clip(state.point - step, lower[active], upper[active])
            trial = _State(self, moved, rows[active])
            gain = 1 - trial.rss / state.rss
            state.accept(trial, gain > 0)
            damping = np.where(gain > 0, np.maximum(damping / 4, 1e-12), damping * 5)
            point[active], rss[active] = state.point, state.rss
            going = ~(np.abs(gain) < self.tolerance) & (damping < 1e8)
            state.keep(going)
            active, damping = active[going], damping[going]
            if not len(active):
                break
        return point, rss, ~np.isin(np.arange(len(rows)), active)


class _State:
    """The objective and its Gauss-Newton model at one point per row."""

    _FIELDS = ("point", "rss", "gradient", "curvature")

    def __init__(self, curves: Curves, point: Array, rows: Array) -> None:
        residuals, slopes = curves.residuals(point, rows)
        # A slope of 0 × infinity comes from a term that has underflowed to nothing.
        np.copyto(slopes, 0.0, where=~np.isfinite(slopes))
        rss = np.einsum("ra,ra->r", residuals, residuals)
        residuals[~np.isfinite(rss)] = 0.0
        self.point, self.rss = point, np.where(np.isfinite(rss), rss + 1e-300, np.inf)
        self.gradient = (slopes @ residuals[..., None])[..., 0]
        self.curvature = slopes @ slopes.transpose(0, 2, 1)

    def accept(self, other: "_State", where: Array) -> None:
        for name in self._FIELDS:
            getattr(self, name)[where] = getattr(other, name)[where]

    def keep(self, where: Array) -> None:
        for name in self._FIELDS:
            setattr(self, name, getattr(self, name)[where])

    def damped(
        self, damping: Array, gradient: Array, lower: Array, upper: Array
    ) -> tuple[Array, Array]:
        """The system for a step, in which parameters pressed against a bound stay put."""
        free = ~(
            ((self.point <= lower) & (gradient > 0)) | ((self.point >= upper) & (gradient < 0))
        )
        diagonal = np.einsum("rpp->rp", self.curvature)
        scale = diagonal + 1e-6 * np.sort(diagonal)[:, diagonal.shape[1] // 2, None] + 1e-30
        system = self.curvature * (free[:, :, None] & free[:, None, :])
        np.einsum("rpp->rp", system)[...] += np.where(free, damping[:, None] * scale, 1.0)
        return system, free


def _shared_step(system: Array, gradient: Array, common: Array) -> Array:
    """Eliminate each year's own parameters, solve for the shared ones, and substitute back."""
    own, mixed = system[:, ~common][:, :, ~common], system[:, ~common][:, :, common]
    solved = np.linalg.solve(own, np.concatenate([mixed, gradient[:, ~common, None]], axis=2))
    reduction = (mixed.transpose(0, 2, 1) @ solved).sum(axis=0)
    step = np.empty_like(gradient)
    step[:, common] = shared = np.linalg.solve(
        system[:, common][:, :, common].sum(axis=0) - reduction[:, :-1],
        gradient[:, common].sum(axis=0) - reduction[:, -1],
    )
    step[:, ~common] = solved[..., -1] - solved[..., :-1] @ shared
    return step


def log_bounds(lower: float, upper: float) -> tuple[float, float]:
    return float(np.log(lower)), float(np.log(upper))


def fit_statistics(observed: Array, fitted: Array) -> dict[str, Array]:
    """RSS, MAPE in per cent, and R², by year."""
    errors = fitted - observed
    rss = (errors**2).sum(axis=1)
    return {
        "rss": rss,
        "mape": 100 * np.mean(np.abs(errors / observed), axis=1),
        "r_squared": 1 - rss / (observed.var(axis=1) * observed.shape[1]),
    }


def whole_life(series: Series, what: str) -> Series:
    """Positive rates at single ages, for a law that starts at birth."""
    if series.first_age > 0 or series.ages[-1] < 60:
        raise FitError(
            f"{what} describes a whole life and needs ages from 0 to at least 60, "
            f"not {series.first_age}-{series.ages[-1]}"
        )
    return series.positive.single_ages()


def covered_ages(series: Series, single: Series) -> Array:
    """Which single ages the data inform: all of them if the last group is open."""
    covered: Array = single.ages < series.ages[-1] + series.widths[-1]
    return covered
