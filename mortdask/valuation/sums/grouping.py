"""Which survival curves the lives of a book follow, and why a few can serve for many.

A life's curve depends on its owner (its population and sex), its whole age a, its fraction of a
year f and its multiplier μ. See `survival`. An *exact* grouping has a curve for each combination,
and makes no error.

In a large book nearly every life has an f and a μ of its own. So the lives of one owner and whole
age form a *cohort*, which has curves for one mean fraction F and a few multipliers μ(n), the
*nodes*. A life's curve is then taken as

    l(k; f, μ) = Σ b(n) c(n) l(k; F, μ(n)),  over the nodes n

b(n) interpolates to the life's own μ, and c(n) rescales from F to its own f. Their product is the
life's *blend*. No draw changes it, so it goes into the weights with the life's amounts. Amounts,
dates of payment and the life's position between whole ages stay exact. There are two errors.

**The multiplier.** b(n) are the weights of the polynomial in log μ through the nodes. Survival is
close to exp(-μ H) for a cumulative hazard H. That is exp(-exp(log μ + log H)): one smooth
S-shaped function of log μ, which H only shifts sideways. So one set of nodes serves all ages, years
and draws, and with Chebyshev nodes the error falls geometrically in their number. A book with few
distinct multipliers has those as its nodes, and no such error.

**The fraction.** f only scales a curve, by 1 / (1 - f q), where q is that of the first year. So
c = (1 - F q) / (1 - f q) would be exact. It is computed from the central path's q, and used for all
draws. On a draw whose first q is higher by Δq, a life's value is then off by the share

    (F - f) Δq

For q = 0.02, a draw whose q is 5% higher and a life half a year from F, this is 0.05%. F is the
cohort's mean f, weighted by amounts, so Σ amount × (F - f) = 0. These errors therefore cancel, as
far as the lives' values are in proportion to their amounts. At the highest ages Δq is larger, so
there each year of age is split into three cohorts.

The tests hold the error of a whole book, on every draw, under 0.01% of a sum life by life.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import AGE_CODES, Rates
from mortdask.valuation.sums.survival import ROW_OF_YEAR_0, Curves

# From this age on, a year of age is split into several cohorts.
_SPLIT_FROM_AGE = 88
_SPLITS = 3
# A parabola is the least. Each factor of e between the multipliers adds two nodes.
_FEWEST_NODES = 3
_NODES_PER_LOG = 2
# So many rows nearly always show that there are many multipliers, which spares sorting them all.
_ROWS_TO_GLANCE_AT = 1000
# This gives a mean fraction even to a cohort to which nothing is paid.
_LEAST_AMOUNT = 1e-12


class _Nodes(NamedTuple):
    """The `multipliers` μ(n), and the weights b(n) by (life, node)."""

    multipliers: Array
    weights: Array


def _nodes_for(multipliers: Array) -> _Nodes:
    """Return a few multipliers, and how to interpolate each life's between them."""
    logs = np.log(multipliers)
    low = logs.min()
    high = logs.max()
    count = _FEWEST_NODES + int(np.ceil(_NODES_PER_LOG * (high - low)))
    if len(np.unique(multipliers[:_ROWS_TO_GLANCE_AT])) <= count:
        distinct = np.unique(multipliers)
        if len(distinct) <= count:
            return _Nodes(distinct, (multipliers[:, None] == distinct).astype(float))

    # Chebyshev's polynomials are defined from -1 to 1, so the logs are mapped to that range.
    node_positions = chebpts1(count)
    life_positions = (2 * logs - low - high) / (high - low)
    polynomials = chebvander(np.append(node_positions, life_positions), count - 1)
    at_nodes = polynomials[:count]
    at_lives = polynomials[count:]
    # The inverse turns values at the nodes into the coefficients of the polynomial through them.
    weights = at_lives @ np.linalg.inv(at_nodes)
    node_logs = (low + high + node_positions * (high - low)) / 2
    return _Nodes(np.exp(node_logs), weights)


def _cohorts_by_age(owners: Array, ages: Array) -> Array:
    """Return each life's cohort. They are numbered from 0 in the order of owner and age."""
    whole_ages = ages.astype(int)
    splits = np.where(whole_ages >= _SPLIT_FROM_AGE, (ages % 1 * _SPLITS).astype(int), 0)
    codes = (owners * AGE_CODES + whole_ages) * _SPLITS + splits
    # Counting is quicker than the sort of np.unique.
    cohort_of_code = np.cumsum(np.bincount(codes) > 0) - 1
    return np.asarray(cohort_of_code[codes])


def _one_life_of_each(cohort: Array) -> Array:
    """Return for each cohort the row of one of its lives."""
    examples = np.empty(cohort.max() + 1, int)
    examples[cohort] = np.arange(len(cohort))
    return examples


def _curves_by_owner(
    owners: Array, ages: Array, amounts: Array, cohort: Array, nodes: Array
) -> list[Curves]:
    """Return a curve for each cohort and node, given the multipliers by (cohort, node)."""
    sizes = amounts + _LEAST_AMOUNT
    mean_fractions = np.bincount(cohort, sizes * (ages % 1)) / np.bincount(cohort, sizes)
    examples = _one_life_of_each(cohort)
    cohort_owners = owners[examples]
    whole_ages = ages[examples].astype(int)
    node_count = nodes.shape[1]

    curves = []
    for owner in np.unique(cohort_owners):
        chosen = cohort_owners == owner
        owner_curves = Curves(
            owner=int(owner),
            ages=whole_ages[chosen].repeat(node_count),
            fractions=mean_fractions[chosen].repeat(node_count),
            multipliers=nodes[chosen].ravel(),
        )
        curves.append(owner_curves)
    return curves


@dataclass(frozen=True, eq=False)
class Grouping:
    """The curves that some lives follow.

    Attributes:
        curves: Each owner's curves. Numbered through all owners, node n of cohort c is the curve
            `c * node_count + n`.
        cohort: Each life's cohort.
        node_weights: b(n), by (life, node).
    """

    curves: list[Curves]
    cohort: Array
    node_weights: Array

    @classmethod
    def exact(cls, owners: Array, ages: Array, multipliers: Array, amounts: Array) -> "Grouping":
        """Return the grouping in which only lives that are alike share a cohort, of one curve."""
        keys = np.column_stack([owners, ages, multipliers])
        cohort = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        nodes = multipliers[_one_life_of_each(cohort), None]
        curves = _curves_by_owner(owners, ages, amounts, cohort, nodes)
        return cls(curves, cohort, np.ones((len(ages), 1)))

    @classmethod
    def by_age(cls, owners: Array, ages: Array, multipliers: Array, amounts: Array) -> "Grouping":
        """Return the grouping in which the lives of one owner and whole age share a cohort."""
        cohort = _cohorts_by_age(owners, ages)
        nodes = _nodes_for(multipliers)
        nodes_by_cohort = np.tile(nodes.multipliers, (cohort.max() + 1, 1))
        curves = _curves_by_owner(owners, ages, amounts, cohort, nodes_by_cohort)
        return cls(curves, cohort, nodes.weights)

    @property
    def node_count(self) -> int:
        """The number of curves that each cohort has."""
        return int(self.node_weights.shape[1])

    @property
    def spans(self) -> list[slice]:
        """Where each owner's curves lie among all."""
        spans = []
        start = 0
        for curves in self.curves:
            spans.append(slice(start, start + len(curves)))
            start += len(curves)
        return spans

    def central_survival(self, central: Rates, years: int) -> Array:
        """Return l on the central path, by (year from -1, curve)."""
        by_owner = [curves.survival(central, years) for curves in self.curves]
        return np.concatenate(by_owner, axis=1)[..., 0]

    def blends(self, ages: Array, central_alive: Array) -> Array:
        """Return b(n) c(n) by (life, node). c makes each central curve 1 at the life's own age."""
        l0 = central_alive[ROW_OF_YEAR_0].reshape(-1, self.node_count)[self.cohort]
        l1 = central_alive[ROW_OF_YEAR_0 + 1].reshape(-1, self.node_count)[self.cohort]
        at_exact_age = l0 + (ages[:, None] % 1) * (l1 - l0)
        return np.asarray(self.node_weights / at_exact_age)
