"""Survival curves of cohorts, on the central path or on draws.

A life aged a + f, for a whole age a, meets the rate of age a + k in year k. Deaths are uniform
between whole ages, so its survival is (the line through l(k)) / l(f).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array

# From this age, a year's cohort is split, since its youngest and oldest differ too much.
_SPLIT_FROM, _SPLITS = 88, 3
AGE_CODES = 128


class Cells(NamedTuple):
    """`mx` by (cell, draw), and the cell that each whole age now meets, by (year, age)."""

    mx: Array
    places: Array


Rates = Mapping[int, Cells]


@dataclass(frozen=True, eq=False)
class Curves:
    """Those of one owner, youngest first. Each is 1 at its `fraction` of a year past its age."""

    owner: int
    ages: Array
    fractions: Array
    multipliers: Array

    def survival(self, rates: Rates, lengths: Array) -> Array:
        """By (1 + whole years, curve, draw). It is 0 before the start, and after `lengths`."""
        mx, places = rates[self.owner]
        half = (self.multipliers / 2).astype(mx.dtype)[:, None]
        alive = np.zeros((lengths.max() + 4, len(self.ages), mx.shape[1]), mx.dtype)
        alive[1] = 1
        for year in range(lengths.max()):
            count = np.flatnonzero(lengths > year)[-1] + 1
            # p = (1 - m / 2) / (1 + m / 2) = 2 / (1 + m / 2) - 1, in place.
            chance = mx[places[min(year, len(places) - 1), self.ages[:count]]]
            chance *= half[:count]
            chance += 1
            np.divide(2, chance, out=chance)
            chance -= 1
            np.maximum(chance, 0, out=chance)
            if year == 0:
                alive[1, :count] /= 1 - self.fractions[:count, None] * (1 - chance)
            np.multiply(alive[year + 1, :count], chance, out=alive[year + 2, :count])
        return alive


def _nodes(multipliers: Array) -> tuple[Array, Array]:
    """A few multipliers, and by (life, node) the weights that interpolate between them."""
    logs = np.log(multipliers)
    low, high = logs.min(), logs.max()
    count = 3 + int(np.ceil(2 * (high - low)))
    if len(np.unique(multipliers[:1000])) <= count and len(own := np.unique(multipliers)) <= count:
        return own, (multipliers[:, None] == own).astype(float)
    places = np.polynomial.chebyshev.chebpts1(count)
    basis = np.polynomial.chebyshev.chebvander(
        np.append(places, (2 * logs - low - high) / (high - low)), count - 1
    )
    nodes = np.exp((low + high + places * (high - low)) / 2)
    return nodes, basis[count:] @ np.linalg.inv(basis[:count])


@dataclass(frozen=True, eq=False)
class Grouping:
    """Lives on curves. Life i is a blend, by `weights[i]`, of the curves of `cohort[i]`.

    Cohort c has the curves `c * nodes` to `(c + 1) * nodes` of all the `curves` in turn.
    """

    curves: list[Curves]
    cohort: Array
    weights: Array

    @classmethod
    def of(
        cls, owners: Array, ages: Array, multipliers: Array, amounts: Array, *, exact: bool
    ) -> "Grouping":
        """Unless `exact`, lives of one whole age share curves, which start at their mean age."""
        whole = ages.astype(int)
        if exact:
            keys = np.column_stack([owners, ages, multipliers])
            _, first, cohort = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            nodes, weights = multipliers[first, None], np.ones((len(ages), 1))
        else:
            part = (whole >= _SPLIT_FROM) * (ages % 1 * _SPLITS).astype(int)
            codes = (owners * AGE_CODES + whole) * _SPLITS + part
            cohort = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
            first = np.empty(cohort.max() + 1, int)
            first[cohort] = np.arange(len(cohort))
            values, weights = _nodes(multipliers)
            nodes = np.tile(values, (len(first), 1))
        cohort, size, shares = cohort.ravel(), nodes.shape[1], amounts + 1e-12
        fractions = np.bincount(cohort, shares * (ages % 1)) / np.bincount(cohort, shares)
        curves = [
            Curves(
                int(owner),
                whole[first][own].repeat(size),
                fractions[own].repeat(size),
                nodes[own].ravel(),
            )
            for owner in np.unique(owners[first])
            for own in [owners[first] == owner]
        ]
        return cls(curves, cohort, weights)

    @property
    def nodes(self) -> int:
        return int(self.weights.shape[1])

    @property
    def spans(self) -> list[slice]:
        """Where each owner's curves lie among all."""
        ends = np.cumsum([len(one.ages) for one in self.curves]).tolist()
        return [slice(end - len(one.ages), end) for one, end in zip(self.curves, ends, strict=True)]

    def central(self, rates: Rates, years: int) -> Array:
        """By (1 + whole years, curve)."""
        parts = [one.survival(rates, np.full(len(one.ages), years)) for one in self.curves]
        return np.concatenate(parts, axis=1)[..., 0]

    def corrections(self, ages: Array, central: Array) -> Array:
        """`weights`, scaled so that each life's central curves are 1 at its own age."""
        at_start, after_a_year = (
            central[row].reshape(-1, self.nodes)[self.cohort] for row in (1, 2)
        )
        corrected: Array = self.weights / (at_start + ages[:, None] % 1 * (after_a_year - at_start))
        return corrected
