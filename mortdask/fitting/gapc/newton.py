"""Maximum likelihood by damped Fisher scoring on the problem's blocks.

Parameters of different ages share no cell, so their small blocks are eliminated age by age. What
is left is one dense system in the period and cohort indices.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.fitting.gapc.cells import Cells
from mortdask.fitting.gapc.structure import AgePeriodCohort, Terms

_STEPS = 80
_TOLERANCE = 1e-7
_LEAST_DAMPING = 1e-13
# An undamped step this small is a hundredth of a standard error, and lands far closer still.
_LAST_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Estimate:
    terms: Terms
    deviance: float
    converged: bool
    steps: int
    trendless: bool = False


class _System:
    """The information matrix and score at one point, in blocks: by age, by index, and between."""

    def __init__(
        self, model: AgePeriodCohort, cells: Cells, terms: Terms, slope: Array, curvature: Array
    ) -> None:
        self.model, self.terms = model, terms
        self.fixed: Array | None = None
        (years, ages), periods, cohort = slope.shape, len(terms.b), cells.cohort_of_cell
        self.split, size = years * periods, years * periods + len(terms.g)
        by_age = [np.ones((years, 1))] * model.static_age + [*terms.k.T[model.free, :, None]]
        by_age += [terms.g[cohort]] if model.cohort == "free" else []
        design = np.empty((ages, len(by_age), years))
        for column, values in enumerate(by_age):
            design[:, column] = values.T
        weighted = design * curvature.T[:, None]
        self.age_block = weighted @ design.transpose(0, 2, 1)
        self.age_score = (design @ slope.T[:, :, None])[..., 0]
        self.between = np.zeros((ages, len(by_age), size))
        self.index_block, self.index_score = np.zeros((size, size)), np.zeros(size)
        rows = np.arange(self.split).reshape(periods, years)
        for i, b in enumerate(terms.b):
            self.between[:, :, i * years : (i + 1) * years] = weighted * b[:, None, None]
            self.index_block[rows[i], rows] = (b * terms.b) @ curvature.T
        self.index_score[: self.split] = (terms.b @ slope.T).ravel()
        if not len(terms.g):
            return
        t, x = np.nonzero(cells.used)
        own, load = self.split + cohort[t, x], (curvature * terms.b0)[t, x]
        self.between[x, :, own] = design[x, :, t] * load[:, None]
        for i, b in enumerate(terms.b):
            self.index_block[rows[i, t], own] = self.index_block[own, rows[i, t]] = load * b[x]
        self.index_block[np.diag_indices(size)] += np.bincount(own, load * terms.b0[x], size)
        self.index_score += np.bincount(own, slope[t, x] * terms.b0[x], size)

    def reduced(self, damping: float) -> tuple[Array, Array, Array]:
        """The index system without the age parameters, their blocks' inverses, and those times
        the matrix between."""
        inverse = np.linalg.inv(_damped(self.age_block, damping))
        carried = (inverse @ self.between).reshape(-1, len(self.index_score))
        between = self.between.reshape(carried.shape)
        return _damped(self.index_block, damping) - between.T @ carried, inverse, carried

    def step(self, damping: float) -> tuple[Terms, float]:
        """The terms after one step, and the fall in deviance that the step promises.

        The step has no part along `fixed`.
        """
        matrix, inverse, carried = self.reduced(damping)
        score = self.index_score - carried.T @ self.age_score.ravel()
        if self.fixed is None:
            index = np.linalg.solve(matrix, score)
        else:
            bordered = np.block([[matrix, self.fixed[:, None]], [self.fixed, np.zeros(1)]])
            index = np.linalg.solve(bordered, np.append(score, 0.0))[:-1]
        age = (inverse @ self.age_score[..., None])[..., 0]
        age -= (carried @ index).reshape(age.shape)
        terms, model = self.terms, self.model
        b, first = terms.b.copy(), int(model.static_age)
        b[model.free] += age.T[first : first + model.free.sum()]
        moved = replace(
            terms,
            a=terms.a + age[:, 0] if model.static_age else terms.a,
            b=b,
            k=terms.k + index[: self.split].reshape(len(b), -1).T,
            b0=terms.b0 + age[:, -1] if model.cohort == "free" else terms.b0,
            g=terms.g + index[self.split :],
        )
        return moved, float(index @ self.index_score + (age * self.age_score).sum())


def _damped(matrix: Array, damping: float) -> Array:
    result = matrix.copy()
    diagonal = np.einsum("...ii->...i", result)
    diagonal += damping * diagonal + 1e-12 * damping + 1e-200
    return result


def maximise(
    model: AgePeriodCohort,
    cells: Cells,
    terms: Terms,
    *,
    trendless: bool = False,
    near: bool = False,
) -> Estimate:
    """Converged means that a full step promises nothing more, not that progress has become slow.

    With `trendless`, the cohort index keeps the linear trend that it starts with. A start that is
    `near` the maximum needs no caution.
    """

    linear = replace(model, period=[np.ones_like] * len(model.period))

    def system_at(terms: Terms, slope: Array, curvature: Array, model: Any = model) -> _System:
        system = _System(model, cells, terms, slope, curvature)
        if trendless:
            system.fixed = np.pad(terms.cohorts - terms.cohorts.mean(), (system.split, 0))
        return system

    def at(terms: Terms) -> tuple[float, Array, Array]:
        deviances, slope, curvature = cells.evaluate(terms.predictor(cells.cohort_of_cell))
        return float(deviances.sum()), slope, curvature

    (deviance, *local), damping = at(terms), _LEAST_DAMPING if near else 1e-6
    rounding = 1e-14 * float(cells.deaths.sum())
    system = system_at(terms, *local)
    for step in range(1, _STEPS + 1):
        trial, promised = system.step(damping)
        if abs(promised) < (_LAST_STEP if near else _TOLERANCE) and (
            damping <= _LEAST_DAMPING or abs(system.step(_LEAST_DAMPING)[1]) < 100 * _TOLERANCE
        ):
            return Estimate(trial, at(trial)[0], True, step, trendless)
        reached, *local = at(trial)
        if model.cohort and model.free.any() and deviance - promised / 2 < reached < np.inf:
            # The valley curves. With the age terms fixed the model is linear, so one more step
            # in the rest comes back down into it.
            trial = system_at(trial, local[0], local[1], linear).step(1e-9)[0]
            reached, *local = at(trial)
        if reached < deviance + rounding:
            terms, deviance, damping = trial, reached, max(damping / 10, _LEAST_DAMPING)
            system = system_at(terms, *local)
        elif (damping := damping * 4) > 1e6:
            break
    return Estimate(terms, deviance, False, step, trendless)


def count_parameters(model: AgePeriodCohort, cells: Cells, terms: Terms) -> int:
    """The rank of the model at a point in general position: its parameters less its invariances."""
    random = np.random.default_rng(0)
    general = replace(
        terms,
        b=np.where(model.free[:, None], random.normal(size=terms.b.shape), terms.b),
        k=random.normal(size=terms.k.shape),
        b0=random.normal(size=len(terms.b0)) if model.cohort == "free" else terms.b0,
        g=random.normal(size=len(terms.g)),
    )
    system = _System(model, cells, general, 0.0 * cells.used, 1.0 * cells.used)
    scale = np.sqrt(np.diag(system.index_block)) + 1e-100
    values = np.linalg.eigvalsh(system.reduced(_LEAST_DAMPING)[0] / np.outer(scale, scale))
    return system.age_score.size + int((values > 1e-9).sum())
