"""The deaths and exposures of series that are fitted by Poisson likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.fitting.gapc.cells import Cells, cells_of
from mortdask.fitting.joint import aligned


def poisson_cells(series: Series, clip: int = 0) -> tuple[Cells, list[str]]:
    """Return a series' cells for a model of log m, and notes on those that cannot be used.

    The `clip` oldest and youngest cohorts get no weight.
    """
    return cells_of(series, "log", clip, (), ())


def used_exposure(cells: Cells) -> Array:
    """Return the exposure by (year, age), which like the deaths is 0 in a cell without weight."""
    exposure: Array = cells.exposure * cells.used
    return exposure


@dataclass(frozen=True, eq=False)
class Member:
    """One of several series that are fitted together, with its counts.

    A fit adds its own remarks on the series to `notes`. `cell_notes` are about unusable cells.
    """

    series: Series
    cells: Cells
    notes: list[str]
    cell_notes: list[str]

    @property
    def warnings(self) -> list[str]:
        return self.notes + self.cell_notes

    def deviance(self, log_rates: Array) -> float:
        """Return the Poisson deviance of fitted log rates, which are by (year, age)."""
        by_cell, _, _ = self.cells.evaluate(log_rates)
        total: float = by_cell.sum()
        return total


def aligned_members(group: Sequence[Series], *, same_start: bool) -> list[Member]:
    """Return the series up to the last year that all hold; with `same_start`, in shared years."""
    members = []
    for series, notes in aligned(group, same_start=same_start):
        cells, cell_notes = poisson_cells(series)
        members.append(Member(series, cells, notes, cell_notes))
    return members
