"""Bring surfaces onto one basis: exact ages, and the same age groups.

Those who reach age x in a calendar year spend the time before that birthday at exact age x - 1, and
the rest at exact age x. So the deaths, exposure or hazard A at ages reached give, at exact ages,

    exact(x) = after(x) + before(x + 1),    after(x) = A(x) / 2,    before(x) = A(x) - after(x).

The newborn have no time before, so after(0) = A(0). Most who die in the year of their first
birthday do so as infants, so for deaths and hazards after(1) = min(A(1) / 2, 0.7 A(2)).

All arrays are by (year, age), except `edges`: the ages at which the groups begin or end.
"""

from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.assembly.surface import Surface
from mortdask.errors import InputError

# In HMD's deaths, after(1) is about this share of A(2).
_SECOND_YEAR_SHARE = 0.7
# Single ages that go on beyond this leave out nobody whom an open group would count.
_AGE_OF_NO_SURVIVORS = 105


def _amounts(surface: Surface, quantity: str) -> Array:
    """Return A, which can be split at the birthday: counts, or the hazard over the year."""
    amounts = surface.values
    if quantity == "qx":
        amounts = -np.log1p(-np.where(amounts < 1, amounts, np.nan))
    elif quantity == "mx" and surface.ages[0] == 0:
        years_exposed = np.where(surface.ages == 0, 0.5, 1.0)  # The newborn have half a year.
        amounts = amounts * years_exposed
    return amounts


def _after_birthday(amounts: Array, first_age: int, quantity: str) -> Array:
    """Return after(x), the share of A(x) that falls after the birthday."""
    after = amounts / 2
    if first_age == 0:
        after[:, 0] = amounts[:, 0]
        if quantity != "exposure" and amounts.shape[1] > 2:
            after[:, 1] = np.fmin(after[:, 1], _SECOND_YEAR_SHARE * amounts[:, 2])
    return after


def by_exact_age(surface: Surface, quantity: str, source: str) -> Surface:
    """Return a surface by age reached in the year as one by exact age, which has one age less."""
    if (surface.widths[:-1] != 1).any() or quantity == "lx":
        raise InputError(
            f"{source}: ages reached in the year are converted only as single ages of counts or "
            "rates"
        )
    amounts = _amounts(surface, quantity)
    after = _after_birthday(amounts, int(surface.ages[0]), quantity)
    before = amounts - after
    exact = after[:, :-1] + before[:, 1:]
    ages = surface.ages[:-1]
    widths = surface.widths[:-1].copy()
    if np.isinf(surface.widths[-1]):
        # The open group starts a year earlier. Its counts can be summed, and its rate cannot.
        is_count = quantity in ("deaths", "exposure")
        exact[:, -1] = after[:, -2] + amounts[:, -1] if is_count else np.nan
        widths[-1] = np.inf
    if quantity == "qx":
        exact = -np.expm1(-exact)
    note = f"{quantity} by age reached in the year is converted to exact ages, up to {ages[-1]}"
    return Surface(surface.years, ages, widths, exact, [*surface.notes, note])


def _edges(surface: Surface) -> Array:
    """Return the first age of each group, and the age at which the last one ends."""
    return np.append(surface.ages, surface.ages[-1] + surface.widths[-1])


def shared_edges(first: Surface, second: Surface) -> Array:
    """Return the ages at which the groups of both surfaces begin or end."""
    first_edges = _edges(first)
    second_edges = _edges(second)
    only_one_is_open = np.isinf(first_edges[-1]) != np.isinf(second_edges[-1])
    if only_one_is_open and min(first_edges[-1], second_edges[-1]) > _AGE_OF_NO_SURVIVORS:
        first_edges[-1] = np.inf
        second_edges[-1] = np.inf
    return np.intersect1d(first_edges, second_edges)


def in_groups(surface: Surface, edges: Array) -> Surface:
    """Return the counts summed between these edges, which must be among the surface's own."""
    starts = np.searchsorted(surface.ages, edges[:-1])
    stop = np.searchsorted(surface.ages, edges[-1])
    # Each sum runs from one start to the next, and the last one to `stop`.
    sums = np.add.reduceat(surface.values[:, :stop], starts, axis=1)
    ages = edges[:-1].astype(int)
    return replace(surface, ages=ages, widths=np.diff(edges), values=sums, absent=None)
