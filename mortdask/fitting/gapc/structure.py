"""The specification of an age-period-cohort model, its terms, and their constraints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import FitError

AgeTerm = Literal["free"] | Callable[[Array], Any]
Link = Literal["log", "logit"]


@dataclass(frozen=True, eq=False)
class Terms:
    """η(t,x) = a(x) + Σ k[t,i] b[i,x] + b0(x) g(t - x). `cohorts` are the birth years of `g`."""

    a: Array
    b: Array
    k: Array
    b0: Array
    g: Array
    cohorts: Array

    def predictor(self, cohort_of_cell: Array) -> Array:
        eta: Array = self.a + self.k @ self.b
        return eta + self.b0 * self.g[cohort_of_cell] if len(self.g) else eta


@dataclass(frozen=True)
class AgePeriodCohort:
    """A model of the family of Villegas, Kaishev and Millossovich (2018).

    period: each period index's age term: "free" to estimate it, or a function of the ages.
    cohort: the same for the cohort index; None for a model without one.
    cohort_trend: the degree of the polynomial in birth year that the other terms can absorb, and
        that is therefore taken out of g.
    constrain: further constraints. Like the built-in ones, they must leave fitted rates unchanged.
    """

    link: Link
    period: Sequence[AgeTerm]
    static_age: bool = True
    cohort: AgeTerm | None = None
    cohort_trend: int = 0
    constrain: Callable[[Terms], Terms] | None = None

    @property
    def free(self) -> Array:
        return np.array([term == "free" for term in self.period])


def age_values(term: AgeTerm | None, ages: Array) -> Array:
    """A given age term's values, and a flat start for a free one."""
    if term is None or isinstance(term, str):
        return np.full(len(ages), 0.0 if term is None else 1.0)
    return np.broadcast_to(term(ages.astype(float)), len(ages)).astype(float)


def _without_cohort_trend(model: AgePeriodCohort, terms: Terms, births: Array) -> Terms:
    trend = np.polynomial.Polynomial.fit(terms.cohorts, terms.g, model.cohort_trend)
    surface = terms.b0 * trend(births)
    level = surface.mean(axis=0) * model.static_age
    k, given = terms.k.copy(), ~model.free
    if given.any():
        k[:, given] += np.linalg.lstsq(terms.b[given].T, (surface - level).T, rcond=None)[0].T
    return replace(terms, a=terms.a + level, k=k, g=terms.g - trend(terms.cohorts))


def _normalised(model: AgePeriodCohort, terms: Terms) -> Terms:
    a, b, k, free = terms.a, terms.b.copy(), terms.k.copy(), np.flatnonzero(model.free)
    if model.static_age:
        a, k = a + k.mean(axis=0) @ b, k - k.mean(axis=0)
    if len(free) > 1:
        left, values, right = np.linalg.svd(k[:, free] @ b[free], full_matrices=False)
        k[:, free], b[free] = (left * values)[:, : len(free)], right[: len(free)]
    sums = b[free].sum(axis=1)
    k[:, free], b[free] = k[:, free] * sums, b[free] / sums[:, None]
    scale = terms.b0.sum() if model.cohort == "free" else 1.0
    return replace(terms, a=a, b=b, k=k, b0=terms.b0 / scale, g=terms.g * scale)


def constrained(
    model: AgePeriodCohort, terms: Terms, births: Array, cohort_of_cell: Array, used: Array
) -> Terms:
    """Free age terms sum to 1, period indices to 0 beside a static age term, and g has no trend."""
    result = _without_cohort_trend(model, terms, births) if len(terms.g) else terms
    result = _normalised(model, result)
    result = model.constrain(result) if model.constrain else result
    change = np.abs(result.predictor(cohort_of_cell) - terms.predictor(cohort_of_cell))[used].max()
    if not change < 1e-7:
        raise FitError(
            f"the model's constraints change its fitted rates (by {change:.2g} on the link scale); "
            "check `cohort_trend` and `constrain`"
        )
    return result
