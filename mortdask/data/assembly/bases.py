"""Bring surfaces onto one basis: exact ages, and the same age groups."""

from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.assembly.surface import Surface
from mortdask.errors import InputError

# In HMD, deaths in the first half of age 1 are about this share of those who reach 2 in the year.
_SECOND_YEAR_SHARE = 0.7


def _halves(amounts: Array, first_age: int, *, of_deaths: bool) -> tuple[Array, Array]:
    """What those who reach each age in the year contribute before that birthday, and after it."""
    after = amounts / 2
    if first_age == 0:
        after[:, 0] = amounts[:, 0]
        if of_deaths and amounts.shape[1] > 2:
            # Most who die in the year of their first birthday do so as infants.
            after[:, 1] = np.fmin(after[:, 1], _SECOND_YEAR_SHARE * amounts[:, 2])
    return amounts - after, after


def by_exact_age(surface: Surface, quantity: str, source: str) -> Surface:
    """From ages reached in the year. A year of age has half each of two such ages."""
    values, ages, widths = surface.values, surface.ages, surface.widths
    if (widths[:-1] != 1).any() or quantity == "lx":
        raise InputError(
            f"{source}: ages reached in the year are converted only as single ages of counts or "
            "rates"
        )
    if quantity == "qx":
        values = -np.log1p(-np.where(values < 1, values, np.nan))
    elif quantity == "mx" and ages[0] == 0:
        values = values * np.where(ages == 0, 0.5, 1.0)  # The newborn are exposed for half a year.
    before, after = _halves(values, int(ages[0]), of_deaths=quantity != "exposure")
    exact, widths = after[:, :-1] + before[:, 1:], widths[:-1].copy()
    if np.isinf(surface.widths[-1]):
        is_count = quantity in ("deaths", "exposure")
        exact[:, -1] = after[:, -2] + values[:, -1] if is_count else np.nan
        widths[-1] = np.inf
    note = f"{quantity} by age reached in the year is converted to exact ages, up to {ages[-2]}"
    converted = -np.expm1(-exact) if quantity == "qx" else exact
    return Surface(surface.years, ages[:-1], widths, converted, [*surface.notes, note])


def _edges(surface: Surface) -> Array:
    return np.append(surface.ages, surface.ages[-1] + surface.widths[-1])


def in_groups(surface: Surface, edges: Array) -> Surface:
    """Counts summed between the edges, which are among its own."""
    starts = np.searchsorted(surface.ages, edges[:-1])
    within = surface.values[:, : np.searchsorted(surface.ages, edges[-1])]
    values = np.add.reduceat(within, starts, axis=1)
    return replace(
        surface, ages=edges[:-1].astype(int), widths=np.diff(edges), values=values, absent=None
    )


def shared_edges(one: Surface, other: Surface) -> Array:
    """The ages at which both surfaces' groups begin or end."""
    ours, theirs = _edges(one), _edges(other)
    # Single ages up to 105 or more leave nobody out of an open group.
    if np.isinf(ours[-1]) != np.isinf(theirs[-1]) and min(ours[-1], theirs[-1]) > 105:
        ours[-1] = theirs[-1] = np.inf
    return np.intersect1d(ours, theirs)
