"""Maximum likelihood by damped Fisher scoring, which is Newton's method on expected curvature.

`equations.py` gives each step. A step that lowers the deviance is kept, and the damping falls.
Otherwise the damping rises, which makes the next step shorter. The damping also keeps the equations
solvable, though the terms are not unique until their constraints are applied.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortdask.fitting.gapc.cells import Cells, Likelihood
from mortdask.fitting.gapc.equations import Equations
from mortdask.fitting.gapc.structure import AgePeriodCohort, Terms

_MOST_STEPS = 80
# The search has converged when a step promises a smaller fall in deviance than this.
_TOLERANCE = 1e-7
# An undamped step this small is a hundredth of a standard error, and lands far closer still.
_TOLERANCE_IF_NEAR = 1e-4
_FIRST_DAMPING = 1e-6
_LEAST_DAMPING = 1e-13
_MOST_DAMPING = 1e6
_DAMPING_FALL = 10
_DAMPING_RISE = 4
# A model that is linear in its parameters needs hardly any damping.
_LINEAR_DAMPING = 1e-9
# The deviance is a difference of large sums, with about this rounding error for each death.
_ROUNDING_PER_DEATH = 1e-14
# An eigenvalue of the scaled information below this is zero but for rounding.
_LEAST_EIGENVALUE = 1e-9


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a search ended. `trendless` says that g was kept from taking a linear trend."""

    terms: Terms
    deviance: float
    converged: bool
    steps: int
    trendless: bool = False


def _likelihood_at(terms: Terms, cells: Cells) -> Likelihood:
    return cells.evaluate(terms.predictor(cells.cohort_of_cell))


def _is_at_maximum(equations: Equations, damping: float, trendless: bool) -> bool:
    """Return whether a step that promised little did so for another reason than its damping."""
    if damping <= _LEAST_DAMPING:
        return True
    undamped = equations.step(_LEAST_DAMPING, trendless=trendless)
    return abs(undamped.promised_fall) < 100 * _TOLERANCE


def _back_into_valley(
    model: AgePeriodCohort, cells: Cells, terms: Terms, likelihood: Likelihood, trendless: bool
) -> Terms:
    """Return the terms after one more step, in which the period indices' age terms stay fixed.

    A free age term beside a cohort term gives the deviance a curved valley, which a straight step
    leaves. With those terms fixed the model is linear, so one step comes back down into it.
    """
    # The equations read the values of b from `terms`. Any function marks a term as not free.
    with_fixed_b = replace(model, period=[np.ones_like] * len(model.period))
    equations = Equations(with_fixed_b, cells, terms, likelihood.slope, likelihood.curvature)
    return equations.step(_LINEAR_DAMPING, trendless=trendless).terms


def maximise(
    model: AgePeriodCohort,
    cells: Cells,
    terms: Terms,
    *,
    trendless: bool = False,
    near: bool = False,
) -> Estimate:
    """Search for the maximum of the likelihood, starting from `terms`.

    It has converged when a full step promises nothing more, and not when progress has become slow.
    With `trendless`, the cohort index keeps the linear trend that it starts with. A start that is
    `near` the maximum needs no caution, and so takes fewer steps.
    """
    damping = _LEAST_DAMPING if near else _FIRST_DAMPING
    tolerance = _TOLERANCE_IF_NEAR if near else _TOLERANCE
    rounding = _ROUNDING_PER_DEATH * float(cells.deaths.sum())
    has_valley = model.cohort is not None and model.free.any()

    likelihood = _likelihood_at(terms, cells)
    deviance = likelihood.deviance
    equations = Equations(model, cells, terms, likelihood.slope, likelihood.curvature)
    for n_steps in range(1, _MOST_STEPS + 1):
        trial, promised_fall = equations.step(damping, trendless=trendless)
        likelihood = _likelihood_at(trial, cells)
        if abs(promised_fall) < tolerance and _is_at_maximum(equations, damping, trendless):
            return Estimate(trial, likelihood.deviance, True, n_steps, trendless)

        # A step that gains under half of what it promised has left the valley.
        if has_valley and deviance - promised_fall / 2 < likelihood.deviance < np.inf:
            trial = _back_into_valley(model, cells, trial, likelihood, trendless)
            likelihood = _likelihood_at(trial, cells)

        if likelihood.deviance < deviance + rounding:
            terms = trial
            deviance = likelihood.deviance
            damping = max(damping / _DAMPING_FALL, _LEAST_DAMPING)
            equations = Equations(model, cells, terms, likelihood.slope, likelihood.curvature)
        else:
            damping *= _DAMPING_RISE
            if damping > _MOST_DAMPING:
                break
    return Estimate(terms, deviance, False, n_steps, trendless)


def count_parameters(model: AgePeriodCohort, cells: Cells, terms: Terms) -> int:
    """Return the number of parameters that the data can determine, as AIC and BIC count them.

    That is the rank of the information. It is taken at random terms, since the fitted ones may
    happen to lie where the rank is lower.
    """
    random = np.random.default_rng(0)
    random_terms = replace(
        terms,
        b=np.where(model.free[:, None], random.normal(size=terms.b.shape), terms.b),
        k=random.normal(size=terms.k.shape),
        b0=random.normal(size=len(terms.b0)) if model.cohort == "free" else terms.b0,
        g=random.normal(size=len(terms.g)),
    )
    curvature = cells.used.astype(float)
    equations = Equations(model, cells, random_terms, np.zeros_like(curvature), curvature)
    # Each age parameter counts. Whatever is undetermined then shows among the index parameters.
    n_age_parameters = equations.age_score.size
    scale = np.sqrt(np.diag(equations.index_block)) + 1e-100
    scaled_information = equations.reduced(_LEAST_DAMPING).matrix / np.outer(scale, scale)
    eigenvalues = np.linalg.eigvalsh(scaled_information)
    return int(n_age_parameters + (eigenvalues > _LEAST_EIGENVALUE).sum())
