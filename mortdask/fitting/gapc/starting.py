"""Starting values that involve no chance, and the best maximum that they lead to."""

from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.fitting.components import principal_components
from mortdask.fitting.gapc.cells import Cells
from mortdask.fitting.gapc.newton import Estimate, maximise
from mortdask.fitting.gapc.structure import AgePeriodCohort, Terms, age_values, static_age_term

# An age with this many deaths a year has its full say in the starting components.
_AMPLE_DEATHS = 100.0
# The multiples of the period trend that are handed to the cohort index, one for each start.
_TREND_SHARES = (0.0, 2.0, -4.0, 6.0)


def _least_squares_start(model: AgePeriodCohort, cells: Cells, ages: Array) -> Terms:
    """Return terms that are fitted to the crude rates by least squares, with g = 0."""
    crude = cells.crude()
    mean_by_age = (crude * cells.used).sum(axis=0) / cells.used.sum(axis=0)
    a = static_age_term(model, mean_by_age)
    # A cell without weight takes the mean of its age.
    remainder = np.where(cells.used, crude, mean_by_age) - a

    b = np.array([age_values(term, ages) for term in model.period])
    k = np.zeros((len(crude), len(b)))
    free = model.free
    given = ~free
    if given.any():
        k[:, given] = np.linalg.lstsq(b[given].T, remainder.T, rcond=None)[0].T
    if free.any():
        # Ages with few deaths are mostly noise, and must not choose the components.
        age_weights = np.sqrt(np.minimum(cells.deaths.mean(axis=0) + 0.5, _AMPLE_DEATHS))
        components = principal_components((remainder - k @ b) * age_weights, int(free.sum()))
        k[:, free] = components.k
        b[free] = components.b / age_weights

    cohorts = cells.cohorts if model.cohort else cells.cohorts[:0]
    b0 = age_values(model.cohort, ages)
    return Terms(a=a, b=b, k=k, b0=b0, g=np.zeros(len(cohorts)), cohorts=cohorts)


def _starts_along_valley(
    model: AgePeriodCohort, cells: Cells, ages: Array, period_only: Terms
) -> list[Terms]:
    """Return starts that differ in how much of the trend is in g, and give nearly the same rates.

    Since year = birth year + age, a trend over the years equals one over the cohorts plus one over
    the ages. That would be exact if the free age term were flat.
    """
    index = model.free.argmax()
    mean_b = period_only.b[index].mean()
    # The first age's birth years are the calendar years, less a constant.
    centred_years = cells.births[:, 0] - cells.births[:, 0].mean()
    slope_of_k = np.polyfit(centred_years, period_only.k[:, index], 1)[0]
    drift_of_eta = slope_of_k * mean_b
    starts = []
    for share in _TREND_SHARES:
        moved_drift = share * drift_of_eta
        k = period_only.k.copy()
        k[:, index] -= moved_drift * centred_years / mean_b
        g = moved_drift * (period_only.cohorts - cells.births.mean())
        a = period_only.a + moved_drift * (ages - ages.mean())
        starts.append(replace(period_only, a=a, k=k, g=g))
    return starts


def _best_along_valley(model: AgePeriodCohort, cells: Cells, ages: Array, start: Terms) -> Estimate:
    """Fit a model that has a free period age term beside a cohort term, as Renshaw-Haberman does.

    Its likelihood has a valley along which the trend passes between the period and the cohort
    index. The ends lead to infinity, so it is entered at several points. If none leads to a
    maximum, g is kept free of a linear trend (Hunt and Villegas, 2015).
    """
    without_cohort = replace(model, cohort=None)
    period_only = maximise(without_cohort, cells, replace(start, g=np.zeros(0))).terms
    starts = _starts_along_valley(model, cells, ages, period_only)
    attempts = [maximise(model, cells, terms) for terms in starts]
    maxima = [attempt for attempt in attempts if attempt.converged]
    if maxima:
        return min(maxima, key=lambda maximum: maximum.deviance)
    return maximise(model, cells, replace(period_only, g=start.g), trendless=True)


def estimate(model: AgePeriodCohort, cells: Cells, ages: Array) -> Estimate:
    """Return the model's maximum-likelihood terms, before its constraints are applied."""
    if model.cohort == "free":
        # With g = 0 the data would say nothing of b0, so the model with a flat b0 is fitted first.
        with_flat_b0 = estimate(replace(model, cohort=np.ones_like), cells, ages)
        return maximise(model, cells, with_flat_b0.terms)
    start = _least_squares_start(model, cells, ages)
    if model.cohort is not None and model.free.any():
        return _best_along_valley(model, cells, ages, start)
    return maximise(model, cells, start)
