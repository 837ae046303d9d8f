"""Life tables by single years of age, and their abridgement.

From the central rates m(x), with `lived` for L(x) / l(x) as `intervals` gives it:

    q(x) = m(x) lived(x)              l(x + 1) = l(x) (1 - q(x))
    d(x) = l(x) q(x)                  L(x) = l(x) lived(x)
    T(x) = l(x) e(x)                  e(x) = lived(x) + (1 - q(x)) e(x + 1)

The last age is open: there q = 1 and lived = 1 / m. Age is the last axis of every array, and any
axes may stand before it. A table is a dictionary of its columns, by their names in `COLUMNS`.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import RADIX, Array
from mortdask.lifetable.intervals import (
    INFANT_RULES,
    infant_ax,
    infant_rate,
    rate_of_probability,
    years_lived,
)

COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")

# After infancy, those who die within a year of age live half of it.
_HALF_YEAR = 0.5
# Below this q, rounding swamps the formula for a, and half the interval is taken.
_NEGLIGIBLE_QX = 1e-9
# Keeps the logarithm of survival finite at an age that nobody survives.
_LEAST_SURVIVAL = 1e-300


class GroupRates(NamedTuple):
    """The central rates and death probabilities of age groups, by (..., group)."""

    mx: Array
    qx: Array


def _lived(mx: Array, first_age: int, sex: str) -> Array:
    """Return L / l at each age, with every interval closed."""
    lived: Array = years_lived(mx, _HALF_YEAR)
    if first_age == 0:
        m0 = mx[..., 0]
        lived[..., 0] = years_lived(m0, infant_ax(m0, INFANT_RULES[sex]))
    return lived


def qx_of_mx(mx: Array, first_age: int, sex: str) -> Array:
    """Return one-year death probabilities, with every interval closed."""
    qx: Array = np.minimum(mx * _lived(mx, first_age, sex), 1.0)
    return qx


def mx_of_qx(qx: Array, first_age: int, sex: str) -> Array:
    """Return the central rates that give these one-year death probabilities."""
    mx: Array = rate_of_probability(qx, _HALF_YEAR)
    if first_age == 0:
        mx[..., 0] = infant_rate(qx[..., 0], INFANT_RULES[sex])
    return mx


def survivors(qx: Array) -> Array:
    """Return the share alive at the start of each interval, and at the end of the last."""
    everyone = np.ones_like(qx[..., :1])
    return np.concatenate([everyone, np.cumprod(1 - qx, axis=-1)], axis=-1)


def _alive_at_start(qx: Array) -> Array:
    """Return the share alive at the start of each interval."""
    survival = np.empty_like(qx)
    survival[..., 0] = 1.0
    np.subtract(1.0, qx[..., :-1], out=survival[..., 1:])
    return survival.cumprod(axis=-1)


class Lives(NamedTuple):
    """By age, the share who reach it, and the years that each of them lives in it: l and L / l."""

    alive: Array
    lived: Array


def lives(mx: Array, first_age: int, sex: str) -> Lives:
    """Return the two columns that the rest of a table follows from. The last age is open."""
    lived = _lived(mx, first_age, sex)
    alive = _alive_at_start(np.minimum(mx * lived, 1.0))
    lived[..., -1] = 1 / mx[..., -1]
    return Lives(alive, lived)


def life_table(mx: Array, first_age: int, sex: str) -> dict[str, Array]:
    """Return the columns of a table whose last age is open."""
    lived = _lived(mx, first_age, sex)
    qx = np.minimum(mx * lived, 1.0)
    lived[..., -1] = 1 / mx[..., -1]
    qx[..., -1] = 1.0

    # Working backwards keeps e defined at ages that nobody reaches, where T / l is not.
    ex = lived.copy()
    for age in reversed(range(mx.shape[-1] - 1)):
        ex[..., age] += (1 - qx[..., age]) * ex[..., age + 1]

    lx = RADIX * _alive_at_start(qx)
    # This solves lived = (1 - q) + a q for a.
    ax = np.divide(lived - 1 + qx, qx, out=np.full_like(qx, _HALF_YEAR), where=qx > _NEGLIGIBLE_QX)
    return {
        "mx": mx,
        "qx": qx,
        "ax": ax,
        "lx": lx,
        "dx": lx * qx,
        "Lx": lx * lived,
        "Tx": lx * ex,
        "ex": ex,
    }


def life_expectancy(mx: Array, first_age: int, sex: str) -> Array:
    """Return life expectancy at the first age alone, which needs no loop over ages."""
    alive, lived = lives(mx, first_age, sex)
    expectancy: Array = np.vecdot(alive, lived)
    return expectancy


def group_rates(mx: Array, first_age: int, sex: str, starts: Array) -> GroupRates:
    """Return m and q of the age groups that begin at the ages `starts`. The last group is open.

    Deaths and exposure are counted for one person who enters each group, so that they are defined
    even for a group that nobody reaches from birth.
    """
    offsets = np.asarray(starts) - first_age
    lived = _lived(mx, first_age, sex)
    hazard = -np.log(np.maximum(1 - mx * lived, _LEAST_SURVIVAL))
    lived[..., -1] = 1 / mx[..., -1]

    group_of_age = np.searchsorted(offsets, np.arange(mx.shape[-1]), side="right") - 1
    start_of_group = offsets[np.maximum(group_of_age, 0)]
    hazard_before = np.cumsum(hazard, axis=-1) - hazard
    log_survival_in_group = np.minimum(hazard_before[..., start_of_group] - hazard_before, 0.0)
    exposure = lived * np.exp(log_survival_in_group)

    group_deaths = np.add.reduceat(exposure * mx, offsets, axis=-1)
    group_exposure = np.add.reduceat(exposure, offsets, axis=-1)
    return GroupRates(mx=group_deaths / group_exposure, qx=np.minimum(group_deaths, 1.0))


def abridged_table(mx: Array, first_age: int, sex: str, starts: Array) -> dict[str, Array]:
    """Return the table of the single-year rates `mx`, in groups that begin at the ages `starts`."""
    full = life_table(mx, first_age, sex)
    if len(starts) == mx.shape[-1]:
        return full
    offsets = starts - first_age
    group_mx, group_qx = group_rates(mx, first_age, sex, starts)
    group_qx[..., -1] = 1.0
    widths = np.diff(starts, append=starts[-1] + 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        # This solves q / m = n (1 - q) + a q for a, where n is the group's width.
        implied_ax = 1 / group_mx - widths * (1 - group_qx) / group_qx
    return {
        "mx": group_mx,
        "qx": group_qx,
        "ax": np.where(group_qx > _NEGLIGIBLE_QX, implied_ax, widths / 2),
        "lx": full["lx"][..., offsets],
        "dx": np.add.reduceat(full["dx"], offsets, axis=-1),
        "Lx": np.add.reduceat(full["Lx"], offsets, axis=-1),
        "Tx": full["Tx"][..., offsets],
        "ex": full["ex"][..., offsets],
    }


def with_own_ax(table: dict[str, Array], ax: Array, widths: Array) -> dict[str, Array]:
    """Return a table with the same survivors, and a file's own `ax` wherever that is a number.

    The columns and `ax` are by (year, age group), and `ax` covers the first closed groups. Then
    L = n l - (n - a) d for a group of width n, and T, m and e follow from L.
    """
    revised = {name: column.copy() for name, column in table.items()}
    count = min(ax.shape[1], len(widths))
    covered = np.s_[:, :count]
    widths = widths[:count]
    is_given = np.isfinite(ax[covered])

    revised["ax"][covered] = np.where(is_given, ax[covered], revised["ax"][covered])
    years_lost = (widths - revised["ax"][covered]) * revised["dx"][covered]
    person_years = widths * revised["lx"][covered] - years_lost
    revised["Lx"][covered] = np.where(is_given, person_years, revised["Lx"][covered])
    revised["Tx"] = np.cumsum(revised["Lx"][:, ::-1], axis=1)[:, ::-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        revised["mx"] = revised["dx"] / revised["Lx"]
        revised["ex"] = revised["Tx"] / revised["lx"]
    return revised
