"""Fit the vitality model by least squares on the life table's deaths d(x).

As in Ozeki (2005), the second hazard is fitted to the last year and held in the others. p1 and
size1 are fitted to each year, and are what the forecast moves. p3, u and v follow from each year's
q directly.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from pydantic import Field

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.curves import Bounds, Curves, fit_statistics, log_bounds, whole_life
from mortdask.fitting.marquardt import NumpySolver
from mortdask.fitting.model import DynamicOptions, Fit, Model
from mortdask.fitting.motion import dynamics_of
from mortdask.fitting.projecting import at_data_ages
from mortdask.lifetable.table import mx_of_qx, qx_of_mx, survivors
from mortdask.models.formulas import in_last_year
from mortdask.models.vitality.interpolation import (
    AGE_COUNT,
    LAW,
    interpolated_future,
    probability_of,
)
from mortdask.models.vitality.lives import FULL_VITALITY, Hazards, simulate_lives
from mortdask.models.vitality.solver import death_probabilities, survival

_FIRST_HAZARD_BOUNDS = {"log_p1": log_bounds(0.03, 2.0), "log_size1": log_bounds(0.2, 15)}
_SECOND_HAZARD_BOUNDS = {"log_p2": log_bounds(1e-4, 0.2), "log_size2": log_bounds(5, 100)}
# Near the values of the paper's Table 9.
_START = {"log_p1": -1.1, "log_size1": 0.35, "log_p2": -5.0, "log_size2": 3.4}
# Each year has its own p1, size1, p3, u and v.
_YEARLY_PARAMETERS = 5
_LEAST_VITALITY = 0.5
# The solver has no formula, so its slopes are differences over this change in a state.
_NUDGE = 1e-6


class VitalityOptions(DynamicOptions):
    """The keys of `vitality`."""

    impact: float = Field(5.0, gt=1, le=50, description="I, the first hazard's passing impact")


def _hazards(states: Mapping[str, float], qx: Array, impact: float) -> Hazards:
    """Return one year's hazards: p3 is its lowest q, and u and v give its q at ages 0 and 1."""
    p1 = float(probability_of(states["log_p1"]))
    size1 = np.exp(states["log_size1"])
    p3 = qx.min()

    # One first blow kills with the probability p1 exp(-V / (impact size1)), which is solved for V.
    by_first_hazard = np.maximum(qx[:2] - p3, 0.1 * p3)
    u, v = -np.log(by_first_hazard / p1) * impact * size1
    v += p1 * size1  # By age 1, a child carries a year's mean damage.
    return Hazards(
        p1=p1,
        size1=size1,
        p2=np.exp(states["log_p2"]),
        size2=np.exp(states["log_size2"]),
        p3=p3,
        u=min(max(u, _LEAST_VITALITY), FULL_VITALITY),
        v=min(max(v, _LEAST_VITALITY), FULL_VITALITY),
        impact=impact,
    )


def _deaths(qx: Array) -> Array:
    """Return d(x) by (year, age), out of one birth."""
    return -np.diff(survivors(qx))


def _least_squares(qx: Array, bounds: Bounds, impact: float, fixed: Mapping[str, float]) -> Curves:
    """Return the problem of fitting the states in `bounds` to each year, with the rest `fixed`."""
    observed = _deaths(qx)
    # No change, and then a small one in each state in turn.
    nudges = np.vstack([np.zeros(len(bounds)), _NUDGE * np.eye(len(bounds))])

    def residuals_and_slopes(points: Array, rows: Array) -> tuple[Array, Array]:
        hazards = []
        for point, row in zip(points, rows, strict=True):
            for nudge in nudges:
                states = dict(zip(bounds, point + nudge, strict=True))
                hazards.append(_hazards({**fixed, **states}, qx[row], impact))
        deaths = -np.diff(survival(hazards, AGE_COUNT))
        errors = deaths.reshape(len(points), len(nudges), -1) - observed[rows, None]
        return errors[:, 0], (errors[:, 1:] - errors[:, :1]) / _NUDGE

    return Curves(NumpySolver(residuals_and_slopes), bounds, len(qx), tolerance=1e-6)


def fit(series: Series, options: VitalityOptions) -> Fit:
    """Death comes when damage from three hazards exceeds a declining vitality (Ozeki, 2005)."""
    single = whole_life(series, "the vitality model")
    qx = qx_of_mx(single.mx, 0, series.sex)[:, :AGE_COUNT]

    both_hazards = _FIRST_HAZARD_BOUNDS | _SECOND_HAZARD_BOUNDS
    last_year = _least_squares(qx[-1:], both_hazards, options.impact, {}).solve(_START)
    last_states = in_last_year(last_year.values)
    all_years = _least_squares(qx, _FIRST_HAZARD_BOUNDS, options.impact, last_states)
    solution = all_years.solve(last_states)

    yearly = []
    for row in range(len(qx)):
        states = {name: values[row] for name, values in solution.values.items()}
        yearly.append(_hazards(last_states | states, qx[row], options.impact))
    fitted_qx = death_probabilities(yearly, AGE_COUNT)

    ages = np.arange(AGE_COUNT)
    dynamics = dynamics_of(series.years, solution.values, options, noisy=True)
    return Fit(
        data=series,
        law=LAW,
        parameters=dict(zip(Hazards._fields, np.array(yearly).T, strict=True)),
        dynamics=partial(interpolated_future, dynamics, yearly[-1]),
        law_ages=ages,
        fitted=at_data_ages(mx_of_qx(fitted_qx, 0, series.sex), ages, series),
        converged=last_year.converged and solution.converged,
        scalars={"n_parameters": _YEARLY_PARAMETERS * len(qx) + len(_SECOND_HAZARD_BOUNDS)},
        by_year=fit_statistics(_deaths(qx), _deaths(fitted_qx)),
        warnings=single.notes,
        lives=partial(simulate_lives, yearly[-1]),
    )


MODEL = Model(fit, VitalityOptions, stored=len(LAW.parameters), seconds=3.0)
