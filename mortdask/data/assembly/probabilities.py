"""Make death rates of a life table's qx or lx, and of its mx with its own ax.

In an age group that starts at x and is n years wide, where those who die live a years on average,

    q = 1 - l(x + n) / l(x) = n m / (1 + (n - a) m).

`mx_of_group_qx` finds the m that gives this q under the project's own a. All arrays are by
(year, age).
"""

from dataclasses import replace

import numpy as np

from mortdask.data.assembly.surface import Surface
from mortdask.data.series import Series
from mortdask.errors import InputError
from mortdask.lifetable.completion import mx_of_group_qx

# A q of 1 has no finite rate.
_HIGHEST_QX = 1 - 1e-12


def qx_of_survivors(survivors: Surface, source: str) -> Surface:
    """Return the qx of a surface of lx. The last age has none."""
    lx = survivors.values
    next_lx = np.column_stack([lx[:, 1:], np.full(len(lx), np.nan)])
    with np.errstate(invalid="ignore", divide="ignore"):
        qx = 1 - next_lx / lx
    if (qx < 0).any():
        row, column = np.argwhere(qx < 0)[0]
        raise InputError(
            f"{source}: lx rises after age {survivors.ages[column]} in {survivors.years[row]}"
        )
    return replace(survivors, values=qx)


def mx_of_probabilities(probabilities: Surface, sex: str) -> Surface:
    """Return the mx of a surface of qx.

    An open group is left out, since its q is 1 whatever its rate. Kannisto's curve stands in later.
    """
    notes = list(probabilities.notes)
    closes_table = probabilities.values == 1
    if closes_table.any():
        notes.append(f"{closes_table.sum()} values of qx = 1 close a table and give no rate")
    qx = np.where(closes_table, np.nan, probabilities.values)

    widths = probabilities.widths
    # After single ages, a last q below 1 is that of a single age too, whatever its label says.
    if np.isinf(widths[-1]) and (widths[:-1] == 1).all() and np.isfinite(qx[:, -1]).any():
        widths = np.ones_like(widths)
    is_closed = np.isfinite(widths)
    ages = probabilities.ages[is_closed]
    mx = mx_of_group_qx(qx[:, is_closed], ages, widths[is_closed], sex)
    return Surface(probabilities.years, ages, widths[is_closed], mx, notes)


def with_files_ax(series: Series, ax_surface: Surface, source: str) -> Series:
    """Return the series with rates that give the same q as the file's own mx and ax do."""
    ax = ax_surface.values
    same_years = np.array_equal(ax_surface.years, series.years)
    same_ages = np.array_equal(ax_surface.ages, series.ages)
    if not (same_years and same_ages) or (ax > series.widths).any():
        raise InputError(
            f"{source}: ax must have the rates' years and ages, and lie within each age group"
        )
    is_closed = np.isfinite(series.widths)
    n = series.widths[is_closed]
    a = ax[:, is_closed]
    m = series.mx[:, is_closed]
    q = np.minimum(n * m / (1 + (n - a) * m), _HIGHEST_QX)
    equivalent_m = mx_of_group_qx(q, series.ages[is_closed], n, series.sex)

    mx = series.mx.copy()
    mx[:, is_closed] = np.where(np.isnan(a), m, equivalent_m)
    return replace(series, mx=mx, ax=ax, notes=(*series.notes, "q follows from its own ax"))
