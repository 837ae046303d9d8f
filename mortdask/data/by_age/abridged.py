"""From an abridged table to q at every single age.

The yearly hazard -log(1 - q) is interpolated by a monotone cubic through its logarithms. Where each
value is that of a whole group, the hazards of the group's ages are made to add up to the group's.
"""

import re

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import BaseTableHints
from mortdask.data.by_age.plausibility import heaviest, lightest
from mortdask.data.vocabulary.titles import statements_in
from mortdask.errors import InputError

# The symbol of a whole group's probability: "nqx", "5qx", "q(x,n)" or "q(x, x+5)"
_OF_A_GROUP = re.compile(r"(?<![a-z\d])(n|[45]|10)_?[qp]_?\(?x|[qp]\(x, ?(x ?\+ ?)?[n5]\)", re.I)
# Whether q is a whole group's is judged by the last rows up to this age.
_OLDEST_JUDGED_AGE = 95
_JUDGED_ROWS = 3
# Stands for a hazard of zero, which has no logarithm.
_SMALLEST_HAZARD = 1e-9
_ROUNDS = 20


def group_widths(column: Column) -> Array:
    """Return the years in each group. The last is as its label says, or like the one before."""
    steps = np.diff(column.ages)
    last = column.widths[-1] if np.isfinite(column.widths[-1]) else steps[-1]
    return np.append(steps, int(last))


def starts_as_life_table(column: Column) -> bool:
    """Return whether the ages begin 0, 1, 5, as the groups of an abridged life table do."""
    return np.array_equal(column.ages[:3], [0, 1, 5])


def spans_whole_groups(
    column: Column, ages: Array, widths: Array, qx: Array, hints: BaseTableHints
) -> bool:
    """Return whether each q is that of dying within a whole group, and not within one year.

    Unless a hint or the heading tells, the level does: in groups of five years the two hazards
    differ fivefold, and at old ages that is most of the range from the lightest mortality
    known to the heaviest. Where the level leaves it open, an abridged life table has whole groups,
    and any other table is refused.
    """
    if hints.age_groups:
        return hints.age_groups == "whole"
    if _OF_A_GROUP.search(column.heading):
        return True
    judged = np.flatnonzero(ages <= _OLDEST_JUDGED_AGE)[-_JUDGED_ROWS:]
    hazards = -np.log1p(-qx[judged])
    middles = ages[judged] + (widths[judged] - 1) / 2
    could_be_single = (hazards <= heaviest(ages[judged])).all()
    could_be_whole = (hazards / widths[judged] >= lightest(middles)).all()
    if could_be_single != could_be_whole:
        return bool(could_be_whole)
    statements = statements_in(f"{column.heading}; {column.title}")
    if starts_as_life_table(column) or any("abridged" in text.split() for text in statements):
        return True
    raise InputError(
        f"{column.name}: its ages are {widths[-1]} years apart, and q could be that of a whole "
        f"group or of a single year; say {hints.to_paste('age_groups', 'whole')} or "
        f"{hints.to_paste('age_groups', 'single')}"
    )


def _smooth(knots: Array, hazards: Array, ages: Array) -> Array:
    """Return hazards on a monotone cubic through the logarithms, which is straight outside."""
    from scipy.interpolate import PchipInterpolator

    logs = np.log(np.maximum(hazards, _SMALLEST_HAZARD))
    curve = PchipInterpolator(knots, logs)
    inside = np.clip(ages, knots[0], knots[-1])
    return np.asarray(np.exp(curve(inside) + (ages - inside) * curve(inside, 1)))


def between_pivots(pivots: Array, qx: Array, ages: Array) -> Array:
    """Return q at these single ages, from a single year's q at each pivot age."""
    return np.asarray(-np.expm1(-_smooth(pivots, -np.log1p(-qx), ages)))


def within_groups(starts: Array, widths: Array, qx: Array) -> Array:
    """Return q at each single age, such that survival through every group is the table's."""
    ages = np.arange(starts[0], starts[-1] + widths[-1])
    totals = -np.log1p(-qx)
    middles = starts + (widths - 1) / 2
    at_middles = totals / widths
    # Each round moves the curve towards the groups' totals, so that the last leaves no steps.
    for _ in range(_ROUNDS):
        hazards = _smooth(middles, at_middles, ages)
        shortfall = totals / np.add.reduceat(hazards, starts - starts[0])
        at_middles = at_middles * shortfall
    return np.asarray(-np.expm1(-hazards * shortfall.repeat(widths)))
