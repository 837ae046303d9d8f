"""A *box* holds lives that are so alike that a few curves can serve for all of them.

Its lives have one owner and one whole age. They differ in their fraction of a year f and their
multiplier μ, each within the box's range. The box has curves at a few fractions F(a) and a few
multipliers μ(n), its *nodes*, and a life's curve is taken as

    x(k; f, μ) = Σ u(a) b(n) c(a, n) x(k; F(a), μ(n)),  over the nodes (a, n)

- b(n) are the weights of the polynomial in log μ through Chebyshev nodes. Survival is close to
  exp(-exp(log μ + log H)) for a cumulative hazard H, which is a smooth function of log μ.
- f only scales a curve, by 1 / (1 - f q), where q is that of the first year. So
  c = (1 - F q) / (1 - f q) would be exact, but it is computed from the central path's q.
- On a draw whose first q is higher by Δq, c misses the factor 1 / (1 - z Δq), for
  z = f / (1 - f q). u(a) are the weights of the straight line in z through two Chebyshev nodes.
  They take that factor up, but for a share of about (Δq × the range of z)² / 8.

The product of the three is the life's *blend*. No draw changes it, so it goes into the weights with
the life's amounts. A range that is a single point needs one node, and makes no error. So a life
that is valued on its own curve is simply a box of one life.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import Rates
from mortdask.valuation.sums.survival import deaths_of, rates_met, survival, survival_chances


class NodeCounts(NamedTuple):
    """The numbers of a box's `fractions` and `multipliers`. It has a curve for each combination."""

    fractions: int
    multipliers: int

    @property
    def curves(self) -> int:
        return self.fractions * self.multipliers


NODES_FOR_A_VALUE = NodeCounts(fractions=2, multipliers=4)
# The last years' cash flows fall steeply with the multiplier. Twice the nodes follow that as well
# as four times the boxes would.
NODES_FOR_CASH_FLOWS = NodeCounts(fractions=2, multipliers=8)


class Side(NamedTuple):
    """The members of a book's rows, or their spouses. `ages` are whole."""

    owners: Array
    ages: Array
    is_assured: Array
    fractions: Array
    log_multipliers: Array

    def take(self, chosen: Array) -> "Side":
        """Return the chosen lives."""
        return Side(*(column[chosen] for column in self))


@dataclass(frozen=True, eq=False)
class Ranges:
    """The `lows` and `highs` of some number, in each box."""

    lows: Array
    highs: Array

    @classmethod
    def around(cls, values: Array, box_of_life: Array) -> "Ranges":
        """Return the narrowest ranges that hold these lives' values."""
        lows = np.full(box_of_life.max() + 1, np.inf)
        highs = -lows
        np.minimum.at(lows, box_of_life, values)
        np.maximum.at(highs, box_of_life, values)
        return cls(lows, highs)

    def __getitem__(self, chosen: Array) -> "Ranges":
        return Ranges(self.lows[chosen], self.highs[chosen])

    def with_points(self, values: Array) -> "Ranges":
        """Return these ranges, and after them one that is a single point for each value."""
        return Ranges(np.append(self.lows, values), np.append(self.highs, values))

    @property
    def widths(self) -> Array:
        return np.asarray(self.highs - self.lows)

    def points(self, positions: Array) -> Array:
        """Return values by (position, box). A position runs from -1 at the low end to 1."""
        return np.asarray(self.lows + (positions[:, None] + 1) / 2 * self.widths)

    def nodes(self, count: int) -> Array:
        """Return so many nodes in each range, by (node, box)."""
        return self.points(chebpts1(count))

    def positions_of(self, values: Array) -> Array:
        """Return the position of one value in each range. In a single point it is -1."""
        shares = (values - self.lows) / np.where(self.widths > 0, self.widths, 1)
        return np.asarray(2 * shares - 1)


def node_weights(positions: Array, count: int) -> Array:
    """Return Lagrange's weights of so many nodes, by (node, position)."""
    nodes = chebpts1(count)
    weights = np.ones((count, len(positions)))
    for place, node in enumerate(nodes):
        for other in np.delete(nodes, place):
            weights[place] *= (positions - other) / (node - other)
    return weights


@dataclass(frozen=True, eq=False)
class Boxes:
    """Some boxes, of whole `ages`. A range that is more than a point has the `most_nodes`."""

    owners: Array
    ages: Array
    is_assured: Array
    fractions: Ranges
    log_multipliers: Ranges
    most_nodes: NodeCounts

    @classmethod
    def around(cls, side: Side, box_of_life: Array, most_nodes: NodeCounts) -> "Boxes":
        """Return the smallest boxes that hold the lives. They must be numbered without gaps."""
        examples = one_of_each(box_of_life)
        return cls(
            owners=side.owners[examples],
            ages=side.ages[examples],
            is_assured=side.is_assured[examples],
            fractions=Ranges.around(side.fractions, box_of_life),
            log_multipliers=Ranges.around(side.log_multipliers, box_of_life),
            most_nodes=most_nodes,
        )

    def __len__(self) -> int:
        return len(self.ages)

    def take(self, chosen: Array) -> "Boxes":
        """Return the chosen boxes."""
        return Boxes(
            owners=self.owners[chosen],
            ages=self.ages[chosen],
            is_assured=self.is_assured[chosen],
            fractions=self.fractions[chosen],
            log_multipliers=self.log_multipliers[chosen],
            most_nodes=self.most_nodes,
        )

    def with_lives(self, lives: Side) -> "Boxes":
        """Return these boxes, and after them a box of its own for each life."""
        return Boxes(
            owners=np.append(self.owners, lives.owners),
            ages=np.append(self.ages, lives.ages),
            is_assured=np.append(self.is_assured, lives.is_assured),
            fractions=self.fractions.with_points(lives.fractions),
            log_multipliers=self.log_multipliers.with_points(lives.log_multipliers),
            most_nodes=self.most_nodes,
        )

    @property
    def fraction_counts(self) -> Array:
        """The number of fractions that each box needs as nodes."""
        return np.where(self.fractions.widths > 0, self.most_nodes.fractions, 1)

    @property
    def multiplier_counts(self) -> Array:
        """The number of multipliers that each box needs as nodes."""
        return np.where(self.log_multipliers.widths > 0, self.most_nodes.multipliers, 1)

    def rates_met(self, rates: Rates, years: int) -> Array:
        """Return m before any multiplier, by (year, draw, box)."""
        return rates_met(rates, self.owners, self.ages, years).transpose(0, 2, 1).copy()

    def curves_at(self, mx: Array, fractions: Array, log_multipliers: Array) -> Array:
        """Return x by (year, draw, multiplier, fraction, box), on the m of `rates_met`.

        The fractions and the multipliers are each by (point, box).
        """
        lx = survival(mx[:, :, None, None], fractions, np.exp(log_multipliers)[:, None])
        if not self.is_assured.any():
            return lx
        return np.where(self.is_assured, deaths_of(lx), lx)

    def node_curves(self, mx: Array, counts: NodeCounts) -> Array:
        """Return `curves_at` the nodes."""
        fractions = self.fractions.nodes(counts.fractions)
        return self.curves_at(mx, fractions, self.log_multipliers.nodes(counts.multipliers))

    def first_qx(self, central: Rates, log_multipliers: Array) -> Array:
        """Return the central path's q in the first year, for multipliers by (point, box)."""
        mx = self.rates_met(central, 1)[0]
        return np.asarray(1 - survival_chances(mx, np.exp(log_multipliers)))

    def blends(self, side: Side, box_of_life: Array, counts: NodeCounts, central: Rates) -> Array:
        """Return the blends of the lives in these boxes, by (life, curve)."""
        ranges = self.fractions[box_of_life]
        first_qx = self.first_qx(central, self.log_multipliers.nodes(counts.multipliers))
        by_fraction = fraction_blends(
            ranges, side.fractions, counts.fractions, first_qx[:, box_of_life]
        )
        positions = self.log_multipliers[box_of_life].positions_of(side.log_multipliers)
        blends = by_fraction * node_weights(positions, counts.multipliers)[:, None]
        return np.asarray(blends.reshape(counts.curves, -1).T)


def fraction_blends(ranges: Ranges, fractions: Array, count: int, first_qx: Array) -> Array:
    """Return u(a) c(a, n) by (multiplier n, fraction a, life), given q by (multiplier, life)."""
    qx = first_qx[:, None]
    rescaling = (1 - ranges.nodes(count) * qx) / (1 - fractions * qx)
    # Weights in z are those in f, times c for each other node. So c comes once for each node.
    return np.asarray(node_weights(ranges.positions_of(fractions), count) * rescaling**count)


def one_of_each(numbers: Array) -> Array:
    """Return for each of the numbers 0, 1, 2, ... a place at which it stands."""
    examples = np.empty(numbers.max() + 1, int)
    examples[numbers] = np.arange(len(numbers))
    return examples
