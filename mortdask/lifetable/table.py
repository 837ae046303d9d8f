"""Life tables by single years of age, and their abridgement."""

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


def _lived(mx: Array, first_age: int, sex: str) -> Array:
    lived: Array = years_lived(mx, 0.5)
    if first_age == 0:
        lived[..., 0] = years_lived(mx[..., 0], infant_ax(mx[..., 0], INFANT_RULES[sex]))
    return lived


def qx_of_mx(mx: Array, first_age: int, sex: str) -> Array:
    """One-year death probabilities, with every interval closed."""
    qx: Array = np.minimum(mx * _lived(mx, first_age, sex), 1.0)
    return qx


def mx_of_qx(qx: Array, first_age: int, sex: str) -> Array:
    mx: Array = rate_of_probability(qx, 0.5)
    if first_age == 0:
        mx[..., 0] = infant_rate(qx[..., 0], INFANT_RULES[sex])
    return mx


def survivors(qx: Array) -> Array:
    """The share alive at the start of each interval, and at the end of the last."""
    return np.concatenate([np.ones_like(qx[..., :1]), np.cumprod(1 - qx, axis=-1)], axis=-1)


def life_table(mx: Array, first_age: int, sex: str) -> dict[str, Array]:
    """The columns of a table whose last age is open."""
    lived = _lived(mx, first_age, sex)
    qx = np.minimum(mx * lived, 1.0)
    lived[..., -1], qx[..., -1] = 1 / mx[..., -1], 1.0
    ex = lived.copy()
    for age in range(mx.shape[-1] - 2, -1, -1):
        ex[..., age] += (1 - qx[..., age]) * ex[..., age + 1]
    lx = RADIX * survivors(qx)[..., :-1]
    ax = np.divide(lived - 1 + qx, qx, out=np.full_like(qx, 0.5), where=qx > 1e-9)
    return dict(zip(COLUMNS, (mx, qx, ax, lx, lx * qx, lx * lived, lx * ex, ex), strict=True))


def life_expectancy(mx: Array, first_age: int, sex: str) -> Array:
    """Life expectancy at the first age alone, which needs no loop over ages."""
    lived = _lived(mx, first_age, sex)
    alive = survivors(np.minimum(mx * lived, 1.0))[..., :-1]
    lived[..., -1] = 1 / mx[..., -1]
    expectancy: Array = (alive * lived).sum(axis=-1)
    return expectancy


def group_rates(mx: Array, first_age: int, sex: str, starts: Array) -> tuple[Array, Array]:
    """mx and qx of the age groups that begin at `starts`. The last group is open."""
    offsets = np.asarray(starts) - first_age
    lived = _lived(mx, first_age, sex)
    hazard = -np.log(np.maximum(1 - mx * lived, 1e-300))
    lived[..., -1] = 1 / mx[..., -1]
    before = np.cumsum(hazard, axis=-1) - hazard
    group = np.maximum(np.searchsorted(offsets, np.arange(mx.shape[-1]), side="right") - 1, 0)
    exposure = lived * np.exp(np.minimum(before[..., offsets[group]] - before, 0.0))
    deaths = np.add.reduceat(exposure * mx, offsets, axis=-1)
    return deaths / np.add.reduceat(exposure, offsets, axis=-1), np.minimum(deaths, 1.0)


def abridged_table(mx: Array, first_age: int, sex: str, starts: Array) -> dict[str, Array]:
    """The table of single-year rates `mx`, read off at the ages `starts`."""
    full = life_table(mx, first_age, sex)
    if len(starts) == mx.shape[-1]:
        return full
    offsets = starts - first_age
    table = {name: full[name][..., offsets] for name in ("lx", "Tx", "ex")}
    table |= {name: np.add.reduceat(full[name], offsets, axis=-1) for name in ("dx", "Lx")}
    rate, qx = group_rates(mx, first_age, sex, starts)
    qx[..., -1] = 1.0
    widths = np.diff(starts, append=starts[-1] + 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        ax = np.where(qx > 1e-9, 1 / rate - widths * (1 - qx) / qx, widths / 2)
    table |= {"mx": rate, "qx": qx, "ax": ax}
    return {name: table[name] for name in COLUMNS}


def with_own_ax(table: dict[str, Array], ax: Array, widths: Array) -> dict[str, Array]:
    """The same survivors, with `ax` for the first closed age groups wherever it is a number."""
    own, count = (
        {name: column.copy() for name, column in table.items()},
        min(ax.shape[1], len(widths)),
    )
    given, first = np.isfinite(ax[:, :count]), np.s_[:, :count]
    own["ax"][first] = np.where(given, ax[first], own["ax"][first])
    lived = (
        widths[:count] * own["lx"][first] - (widths[:count] - own["ax"][first]) * own["dx"][first]
    )
    own["Lx"][first] = np.where(given, lived, own["Lx"][first])
    own["Tx"] = np.cumsum(own["Lx"][:, ::-1], axis=1)[:, ::-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        return own | {"mx": own["dx"] / own["Lx"], "ex": own["Tx"] / own["lx"]}
