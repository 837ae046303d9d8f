"""What the plots share in drawing: axes, labels and bands."""

import re
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

from mortdask.measures.statistics import INTERVALS, quantile_name

DASHES = ("-", "--", ":", "-.")


def literal(text: object) -> str:
    """Return a label that matplotlib shows as it is.

    It would read a formula between dollar signs, and hide a label that starts with `_`.
    """
    return re.sub("^_", "\u200b_", str(text).replace("$", r"\$"))


def labelled_axes(ax: Axes | None, x: str, y: str, names: Mapping[str, object]) -> Axes:
    """Return the given axes, or those of a new figure, with labels and with `names` as a title."""
    if ax is None:
        _, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
    title = ", ".join(map(str, names.values()))
    ax.set(xlabel=x, ylabel=y, title=literal(title))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_band(ax: Axes, rows: pd.DataFrame, interval: str, **style: Any) -> None:
    """Shade the interval "80" or "95" of a query's rows, by year."""
    low, high = INTERVALS[interval]
    lower = rows[quantile_name(low)]
    upper = rows[quantile_name(high)]
    ax.fill_between(rows["year"], lower, upper, linewidth=0, **style)


def draw_bands(ax: Axes, rows: pd.DataFrame) -> None:
    """Shade the 80% and 95% intervals, and add the legend."""
    for interval, alpha in (("80", 0.3), ("95", 0.15)):
        draw_band(ax, rows, interval, color="C0", alpha=alpha, label=f"{interval}% interval")
    ax.legend(frameon=False)
