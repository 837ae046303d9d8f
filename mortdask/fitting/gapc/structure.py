"""The specification of an age-period-cohort model, its terms, and their constraints.

    η(x,t) = a(x) + Σ b_i(x) k_i(t) + b0(x) g(t - x)

Many sets of terms give the same η. Doubling a b and halving its k changes nothing, for example. The
constraints choose one set, so that the indices can be compared and forecast.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import FitError

AgeTerm = Literal["free"] | Callable[[Array], Array | float]
Link = Literal["log", "logit"]

# Constraints may change η by this much, which is rounding.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Terms:
    """The values of a model's terms.

    a: The static age term, by age. It is zero in a model without one.
    b: The age terms of the period indices, by (index, age).
    k: The period indices, by (year, index).
    b0: The age term of the cohort index, by age.
    g: The cohort index, by cohort. It is empty in a model without one.
    cohorts: The birth years of `g`.
    """

    a: Array
    b: Array
    k: Array
    b0: Array
    g: Array
    cohorts: Array

    def predictor(self, cohort_of_cell: Array) -> Array:
        """Return η by (year, age), given each cell's index in `g`."""
        eta: Array = self.a + self.k @ self.b
        if len(self.g):
            eta = eta + self.b0 * self.g[cohort_of_cell]
        return eta


@dataclass(frozen=True)
class AgePeriodCohort:
    """The formula of an age-period-cohort model, which `gapc_model` turns into a `Model`.

    The family is that of Villegas, Kaishev and Millossovich (2018). At age x in year t,

    η(x,t) = a(x) + b1(x) k1(t) + b2(x) k2(t) + ... + b0(x) g(t - x).

    The period indices k and the cohort index g are always estimated. Each age term b is either
    "free", to estimate it too, or a function from the array of fitted ages to its values.

    link: "log" for η = log m with Poisson deaths, or "logit" for η = logit q with binomial deaths.
    period: The age terms b1, b2 and so on, one for each period index. Lee-Carter has `["free"]`,
        and Cairns-Blake-Dowd has `[lambda x: 1, lambda x: x - x.mean()]`.
    static_age: Whether the model has the term a(x).
    cohort: The age term b0 of the cohort index, or None for a model without one. With
        `lambda x: 1`, a cohort has the same effect at all ages.
    cohort_trend: The degree of the polynomial in birth year that is taken out of g, and handed to
        the other terms. They must be able to absorb it: 0 takes out only the mean, and 1 also a
        straight line, as the classic age-period-cohort model allows.
    constrain: A function for constraints of your own, which is applied after the built-in ones. It
        takes a dataclass with the arrays `a`, `b` by (index, age), `k` by (year, index), `b0`, `g`
        and `cohorts`, and returns a changed copy. The fit fails if that changes the fitted rates.

    The built-in constraints make each free age term sum to 1. Where there is an a(x), they also
    make each period index sum to 0.
    """

    link: Link
    period: Sequence[AgeTerm]
    static_age: bool = True
    cohort: AgeTerm | None = None
    cohort_trend: int = 0
    constrain: Callable[[Terms], Terms] | None = None

    @cached_property
    def free(self) -> Array:
        """Return a mask of the period indices whose age term is estimated."""
        return np.array([term == "free" for term in self.period])


def age_values(term: AgeTerm | None, ages: Array) -> Array:
    """Return an age term's values. A free term starts as ones, and an absent one is zeros."""
    if term is None:
        return np.zeros(len(ages))
    if isinstance(term, str):
        return np.ones(len(ages))
    return np.broadcast_to(term(ages.astype(float)), len(ages)).astype(float)


def static_age_term(model: AgePeriodCohort, level: Array) -> Array:
    """Return the part of a `level` by age that a(x) takes: all, or none if there is no a(x)."""
    return level if model.static_age else 0.0 * level


def _without_cohort_trend(model: AgePeriodCohort, terms: Terms, births: Array) -> Terms:
    """Move the polynomial trend of g into a(x) and the period indices with given age terms."""
    trend = np.polynomial.Polynomial.fit(terms.cohorts, terms.g, model.cohort_trend)
    trend_in_eta = terms.b0 * trend(births)
    added_to_a = static_age_term(model, trend_in_eta.mean(axis=0))
    k = terms.k.copy()
    given = ~model.free
    if given.any():
        remainder = trend_in_eta - added_to_a
        k[:, given] += np.linalg.lstsq(terms.b[given].T, remainder.T, rcond=None)[0].T
    return replace(terms, a=terms.a + added_to_a, k=k, g=terms.g - trend(terms.cohorts))


def _with_centred_indices(terms: Terms) -> Terms:
    """Move the mean of each period index into a(x)."""
    k = np.ascontiguousarray(terms.k)
    b = np.ascontiguousarray(terms.b)
    mean_k = k.mean(axis=0)
    return replace(terms, a=terms.a + mean_k @ b, k=k - mean_k)


def _with_unit_sums(model: AgePeriodCohort, terms: Terms) -> Terms:
    """Scale each free age term to sum to 1, and its index the other way."""
    b = terms.b.copy()
    k = terms.k.copy()
    free = np.flatnonzero(model.free)
    n_free = len(free)
    if n_free > 1:
        # Free terms can also be mixed with each other. Their principal components are unique.
        by_year, strengths, by_age = np.linalg.svd(k[:, free] @ b[free], full_matrices=False)
        k[:, free] = (by_year * strengths)[:, :n_free]
        b[free] = by_age[:n_free]
    sums = b[free].sum(axis=1)
    k[:, free] = k[:, free] * sums
    b[free] = b[free] / sums[:, None]
    cohort_sum = terms.b0.sum() if model.cohort == "free" else 1.0
    return replace(terms, b=b, k=k, b0=terms.b0 / cohort_sum, g=terms.g * cohort_sum)


def constrained(
    model: AgePeriodCohort, terms: Terms, births: Array, cohort_of_cell: Array, used: Array
) -> Terms:
    """Return the terms that meet the model's constraints and give the same fitted rates.

    The last three arguments are those of the `Cells` that were fitted.
    """
    result = terms
    if len(terms.g):
        result = _without_cohort_trend(model, result, births)
    if model.static_age:
        result = _with_centred_indices(result)
    result = _with_unit_sums(model, result)
    if model.constrain:
        result = model.constrain(result)

    changes = np.abs(result.predictor(cohort_of_cell) - terms.predictor(cohort_of_cell))
    change = changes[used].max()
    if np.isnan(change) or change >= _ROUNDING:
        raise FitError(
            f"the model's constraints change its fitted rates (by {change:.2g} on the link scale); "
            "check `cohort_trend` and `constrain`"
        )
    return result
