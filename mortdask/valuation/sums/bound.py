"""A bound on the error that comes of sharing curves within boxes.

Interpolation at Chebyshev nodes errs most at the ends of a range. So a box's error e(k) at birthday
k is measured there: the true curve at each end is compared with the blend of the nodes' curves.
That is done for the fractions and for the multipliers, and the two errors are added. Then, on each
probe and for each group of the book,

    error <= Σ stake(k) e(k),          over the boxes whose curves are shared
    value >= Σ stake(k) × least x(k),  over all boxes of the members, or all those of the spouses

For a present value the sums also run over k. For cash flows they are compared at each k. Every life
is taken to have the worst error in its box, and no errors are taken to cancel. A couple's error is
at most the sum of its two lives' errors, and its value at least the greater of theirs.

Late in life, the curves at the two ends of a box's multipliers are many times apart, so the lower
one would understate the value badly. But log x is concave in the multiplier. A life whose
multiplier lies a share h of the way from the low end to the high one, its *heaviness*, so has

    x(k) >= x(k; low)^(1 - h) × x(k; high)^h

That is convex in h, so it also holds for the lives' mean x and mean h, weighted by their stakes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import Rates, draw_count
from mortdask.valuation.sums.boxes import Boxes, fraction_blends, node_weights
from mortdask.valuation.sums.survival import FATAL_RATE, survival, survival_chances

# A group in which no lives share curves has no error, and takes no part in the bound.
NOT_BOUNDED = -1
# A year's cash flow counts as at least this share of the largest year's.
_LEAST_SHARE_OF_PEAK = 1e-6
# This keeps a group to which nothing is paid from dividing by zero.
_LEAST_VALUE = 1e-300
# Before this birthday, a curve's scale can keep its logarithm from being concave.
_FIRST_CONCAVE_BIRTHDAY = 2
_ENDS = np.array([-1.0, 1.0])
# At the fatal rate p has a corner, where its slope in log μ jumps by 1/2. Four nodes or more miss
# such a corner by at most this share of its range's width.
_ERROR_AT_A_CORNER = 0.05
# The curves of so many boxes on one draw are in memory together, or of fewer on more draws.
_BOXES_TIMES_DRAWS = 250


class Errors(NamedTuple):
    """The errors that come of the range of `fractions`, and of that of `multipliers`."""

    fractions: Array
    multipliers: Array

    @property
    def total(self) -> Array:
        return np.asarray(self.fractions + self.multipliers)


def curve_errors(boxes: Boxes, central: Rates, rates: Rates, years: int) -> Errors:
    """Return e(k) by (birthday, draw, box)."""
    mx = boxes.rates_met(rates, years)
    of_multipliers = np.zeros(mx.shape)
    if boxes.log_multipliers.widths.any():
        of_multipliers = _multiplier_errors(boxes, mx) + _corner_errors(boxes, mx)
    return Errors(_fraction_errors(boxes, mx, central), of_multipliers)


def _multiplier_errors(boxes: Boxes, mx: Array) -> Array:
    """Return the greatest error at the corners of each box, if its fractions had none."""
    fractions = boxes.fractions.points(_ENDS)
    true = boxes.curves_at(mx, fractions, boxes.log_multipliers.points(_ENDS))
    count = boxes.most_nodes.multipliers
    at_nodes = boxes.curves_at(mx, fractions, boxes.log_multipliers.nodes(count))
    weights = node_weights(_ENDS, count)
    # The axes are the year, the draw, the node or the end, the fraction and the box.
    blended = np.einsum("ne,kdnfb->kdefb", weights, at_nodes)
    return np.asarray(np.abs(blended - true).max(axis=(2, 3)))


def _fraction_errors(boxes: Boxes, mx: Array, central: Rates) -> Array:
    """Return the greatest error at the corners of each box, if its multipliers had none."""
    log_multipliers = boxes.log_multipliers.points(_ENDS)
    central_qx = boxes.first_qx(central, log_multipliers)
    # A fraction only scales a curve, so the blend errs by the same share at every birthday.
    # These are by (draw, multiplier, box), and the nodes' scales have a fraction before the box.
    first_qx = 1 - survival_chances(mx[0, :, None], np.exp(log_multipliers))
    count = boxes.most_nodes.fractions
    node_scales = 1 / (1 - boxes.fractions.nodes(count) * first_qx[:, :, None])
    scale_errors = np.zeros(first_qx.shape)
    for end in boxes.fractions.points(_ENDS):
        blends = fraction_blends(boxes.fractions, end, count, central_qx)
        blended = (node_scales * blends).sum(axis=2)
        true = 1 / (1 - end * first_qx)
        scale_errors = np.maximum(scale_errors, np.abs(blended - true))
    unscaled = boxes.curves_at(mx, np.zeros((1, len(boxes))), log_multipliers)[:, :, :, 0]
    return np.asarray((unscaled * scale_errors).max(axis=2))


def _corner_errors(boxes: Boxes, mx: Array) -> Array:
    """Return the error that is added where a rate may be fatal to some of a box's lives.

    A narrow box may have that corner on a draw between two probes, and on neither of the two. So
    each probe answers for all rates up to those of its neighbours.
    """
    lowest, highest = np.exp(boxes.log_multipliers.points(_ENDS))
    if not (mx * highest > FATAL_RATE).any():
        return np.zeros(mx.shape)
    draws = np.arange(mx.shape[1])
    neighbours = [mx[:, np.clip(draws + step, 0, draws[-1])] for step in (-1, 0, 1)]
    may_spare = np.min(neighbours, axis=0) * lowest < FATAL_RATE
    may_kill = np.max(neighbours, axis=0) * highest > FATAL_RATE
    has_corner = may_spare & may_kill

    lx = survival(mx, boxes.fractions.highs, lowest)
    in_year = has_corner * lx * _ERROR_AT_A_CORNER * boxes.log_multipliers.widths
    # A corner in the first year also reaches the scale of the whole curve.
    errors = np.zeros(mx.shape)
    in_year[0] *= lx[0]
    errors[0] = in_year[0]
    errors[1:] += in_year[:-1]
    errors[2:] += in_year[:-2] * boxes.is_assured
    return errors


def _with_neighbours(errors: Array) -> Array:
    """Return each birthday's error, or the mean of those beside it, as stakes are only near."""
    widened = errors.copy()
    widened[0] = np.maximum(errors[0], errors[1] / 2)
    widened[1:-1] = np.maximum(errors[1:-1], (errors[:-2] + errors[2:]) / 2)
    return widened


@dataclass(frozen=True, eq=False)
class StakedBoxes:
    """The boxes of the members or of the spouses, with what is at stake in them.

    Attributes:
        boxes: The boxes.
        groups: The place of each one's group among those that share curves, or `NOT_BOUNDED`.
        years: The number of years for which each is followed.
        stakes: The stakes by (birthday, box), discounted if the value is.
        fraction_stakes: The same, but a life counts less the nearer its fraction is to a node.
        heaviness: The lives' mean h by (birthday, box), weighted by their stakes.
        shared: The numbers of the boxes whose curves serve several lives.
    """

    boxes: Boxes
    groups: Array
    years: Array
    stakes: Array
    fraction_stakes: Array
    heaviness: Array
    shared: Array

    def least_values(self, rates: Rates, shape: tuple[int, int, int]) -> Array:
        """Return the least that each group is worth, in a `shape` of (birthday, draw, group)."""
        values = np.zeros(shape)
        is_counted = self.stakes.any(axis=0) & (self.groups != NOT_BOUNDED)
        for chosen in self.batches(np.flatnonzero(is_counted), rates):
            boxes = self.boxes.take(chosen)
            years = self.years[chosen].max()
            mx = boxes.rates_met(rates, years)
            # A life that has just had its birthday has the lowest curve.
            fractions = boxes.fractions.lows[None]
            curves = boxes.curves_at(mx, fractions, boxes.log_multipliers.points(_ENDS))
            least = _least_mean(curves[:, :, :, 0], self.heaviness[:years, None, chosen])
            by_box = least * self.stakes[:years, None, chosen]
            _add_by_group(values[:years], by_box, self.groups[chosen])
        return values

    def errors(self, chosen: Array, central: Rates, rates: Rates) -> Errors:
        """Return the chosen boxes' errors in money, by (birthday, draw, box)."""
        years = self.years[chosen].max()
        errors = curve_errors(self.boxes.take(chosen), central, rates, years)
        return Errors(
            _with_neighbours(errors.fractions) * self.fraction_stakes[:years, None, chosen],
            _with_neighbours(errors.multipliers) * self.stakes[:years, None, chosen],
        )

    def batches(self, numbers: Array, rates: Rates) -> list[Array]:
        """Return these boxes in batches, each of boxes that are followed for about as long."""
        ordered = numbers[np.argsort(self.years[numbers], kind="stable")]
        size = max(_BOXES_TIMES_DRAWS // draw_count(rates), 1)
        return [ordered[start : start + size] for start in range(0, len(ordered), size)]


def _least_mean(ends: Array, heaviness: Array) -> Array:
    """Return the least that the lives' mean x can be, given x by (birthday, draw, end, box)."""
    least = ends[:, :, 0] ** (1 - heaviness) * ends[:, :, 1] ** heaviness
    least[:_FIRST_CONCAVE_BIRTHDAY] = ends[:_FIRST_CONCAVE_BIRTHDAY].min(axis=2)
    return np.asarray(least)


def _add_by_group(totals: Array, by_box: Array, groups: Array) -> None:
    """Add the boxes to their groups. Both are on the last axis."""
    for group in np.unique(groups):
        totals[..., group] += by_box[..., groups == group].sum(axis=-1)


class Verdict(NamedTuple):
    """The errors as shares of their group's value, at the birthday and on the draw of the worst.

    `by_group` has the whole error of each group that shares curves. `by_side` has the parts of it
    that the boxes make, for the members and for the spouses.
    """

    by_group: Array
    by_side: list[Errors]


@dataclass(frozen=True, eq=False)
class Bound:
    """The means to bound the error of a book's boxes on any rates."""

    sides: list[StakedBoxes]
    group_count: int
    central: Rates
    by_year: bool

    def verdict(self, rates: Rates) -> Verdict:
        """Return the bound on the errors on these draws."""
        values = self._least_values(rates)
        totals = np.zeros_like(values)
        by_side = []
        for side in self.sides:
            worst = Errors(np.zeros(len(side.boxes)), np.zeros(len(side.boxes)))
            for chosen in side.batches(side.shared, rates):
                groups = side.groups[chosen]
                in_money = side.errors(chosen, self.central, rates)
                years = len(in_money.fractions)
                against = values[:years, :, groups]
                shares = Errors(*(self._summed(part) / against for part in in_money))
                _add_by_group(totals[:years], shares.total, groups)
                worst.fractions[chosen] = _worst(shares.fractions)
                worst.multipliers[chosen] = _worst(shares.multipliers)
            by_side.append(worst)
        return Verdict(_worst(totals), by_side)

    def _least_values(self, rates: Rates) -> Array:
        """Return the values that errors are measured against, by (birthday, draw, group)."""
        shape = (len(self.sides[0].stakes), draw_count(rates), self.group_count)
        by_side = [side.least_values(rates, shape) for side in self.sides]
        values = self._summed(np.max(by_side, axis=0))
        least = np.maximum(_LEAST_SHARE_OF_PEAK * values.max(axis=0), _LEAST_VALUE)
        return np.asarray(np.maximum(values, least))

    def _summed(self, by_birthday: Array) -> Array:
        """Return the sum over all birthdays, unless each year's cash flow is wanted."""
        if self.by_year:
            return by_birthday
        return np.asarray(by_birthday.sum(axis=0, keepdims=True))


def _worst(shares: Array) -> Array:
    """Return the greatest over birthdays and draws. An invalid draw's NaN does not count."""
    return np.asarray(np.fmax.reduce(shares, axis=(0, 1), initial=0))
