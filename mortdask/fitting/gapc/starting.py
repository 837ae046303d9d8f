"""Deterministic starting values, and the best maximum that they lead to."""

from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.fitting.components import principal_components
from mortdask.fitting.gapc.cells import Cells
from mortdask.fitting.gapc.newton import Estimate, maximise
from mortdask.fitting.gapc.structure import AgePeriodCohort, Terms, age_values


def _least_squares_start(model: AgePeriodCohort, cells: Cells, ages: Array) -> Terms:
    crude, used = cells.crude(), cells.used
    mean = (crude * used).sum(axis=0) / used.sum(axis=0)
    a = mean * model.static_age
    rest = np.where(used, crude, mean) - a
    b = np.array([age_values(term, ages) for term in model.period])
    k, free = np.zeros((len(crude), len(b))), model.free
    if not free.all():
        k[:, ~free] = np.linalg.lstsq(b[~free].T, rest.T, rcond=None)[0].T
    if free.any():
        # Ages with few deaths are mostly noise, and must not choose the components.
        trust = np.sqrt(np.minimum(cells.deaths.mean(axis=0) + 0.5, 100.0))
        k[:, free], scaled = principal_components((rest - k @ b) * trust, int(free.sum()))
        b[free] = scaled / trust
    cohorts = cells.cohorts if model.cohort else cells.cohorts[:0]
    return Terms(a, b, k, age_values(model.cohort, ages), np.zeros(len(cohorts)), cohorts)


def estimate(model: AgePeriodCohort, cells: Cells, ages: Array) -> Estimate:
    start = _least_squares_start(model, cells, ages)
    if model.cohort == "free":
        start = estimate(replace(model, cohort=lambda x: 1.0), cells, ages).terms
    if model.cohort in (None, "free") or not model.free.any():
        return maximise(model, cells, start)
    # A free age term beside a cohort term has a valley along which the trend passes between the
    # period and the cohort index. Its ends lead to infinity, so it is entered at several points.
    without = maximise(replace(model, cohort=None), cells, replace(start, g=start.g[:0])).terms
    first = model.free.argmax()
    years = cells.births[:, 0] - cells.births[:, 0].mean()
    drift = np.polyfit(years, without.k[:, first], 1)[0] * without.b[first].mean()
    found = []
    for share in (0.0, 2.0, -4.0, 6.0):
        k = without.k.copy()
        k[:, first] -= share * drift * years / without.b[first].mean()
        g = share * drift * (start.cohorts - cells.births.mean())
        a = without.a + share * drift * (ages - ages.mean())
        found.append(maximise(model, cells, replace(without, a=a, k=k, g=g)))
    if maxima := [one for one in found if one.converged]:
        return min(maxima, key=lambda one: one.deviance)
    return maximise(model, cells, replace(without, g=start.g), trendless=True)
