"""Check the blocks of one quantity, and lay them out by year and age."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.data.assembly.age_groups import age_groups_of, place_open_groups
from mortdask.data.assembly.cells import Cells, check_not_cut_off, check_repeats, check_values
from mortdask.data.assembly.subtotals import drop_summed_ages, drop_summed_periods
from mortdask.data.layout.blocks import Block
from mortdask.data.layout.cells import PART_COUNT


@dataclass(frozen=True, eq=False)
class Surface:
    """The values of one quantity by (year, age).

    `ages` are the first ages of the groups. `absent` marks the cells that had no row at all, and is
    None once the cells are not those of the file.
    """

    years: Array
    ages: Array
    widths: Array
    values: Array
    notes: list[str]
    absent: Array | None = None


def _distinct(values: Array) -> tuple[Array, Array]:
    """Return `np.unique` with its inverse, for small whole numbers and without its slow sort."""
    lowest = values.min()
    offsets = values - lowest
    is_present = np.bincount(offsets) > 0
    place_by_offset = np.cumsum(is_present) - 1
    return np.flatnonzero(is_present) + int(lowest), place_by_offset[offsets]


def _sum_of_triangles(parts: Array, widths: Array) -> Array:
    """Return the lower and the upper Lexis triangles summed. An open group may have only one."""
    lower, upper, _ = parts
    total: Array = lower + np.where(np.isinf(widths), np.nan_to_num(upper), upper)
    return total


def _mean_populations(cells: Cells, parts: Array, years: Array, basis: str) -> tuple[Array, Array]:
    """Return the years that have a head count at both ends, and the means of those two counts."""
    is_followed = np.diff(years) == 1
    if not is_followed.any():
        raise cells.error(0, f"a population on {basis} is needed in two successive years")
    # Where a territory changed, a year ends with the old one (1925-), and the next has the new.
    counts, old_territory, new_territory = parts
    opening = np.where(np.isnan(counts), new_territory, counts)
    closing = np.where(np.isnan(counts), old_territory, counts)
    means = (opening[:-1] + closing[1:]) / 2
    # A count on 31 December opens the year after its own.
    opened_years = years[:-1] + 1 if basis == "31 December" else years[:-1]
    return opened_years[is_followed], means[is_followed]


def surface_of(blocks: Sequence[Block]) -> Surface:
    """Return the surface of blocks that share a population, sex and quantity."""
    cells = Cells(blocks)
    check_values(cells)
    notes = drop_summed_periods(cells)
    place_open_groups(cells)
    notes += drop_summed_ages(cells)

    years, year_index = _distinct(cells.years)
    read_ages, age_index = _distinct(cells.all["age"])
    is_present = np.zeros((len(years), len(read_ages)), bool)
    is_present[year_index, age_index] = True
    check_repeats(cells, year_index * len(read_ages) + age_index)
    check_not_cut_off(cells, is_present, final_year=year_index[-1])

    ages, widths, age_notes = age_groups_of(cells, read_ages, age_index)
    notes += age_notes
    read_columns = np.searchsorted(ages, read_ages)
    absent = np.ones((len(years), len(ages)), bool)
    absent[:, read_columns] = ~is_present
    # By (part, year, age). Most files have only the first part.
    parts = np.full((PART_COUNT, len(years), len(ages)), np.nan)
    parts[cells.all["part"], year_index, read_columns[age_index]] = cells.all["value"]

    block = cells.first_block
    basis = block.hints.exposure_basis
    if block.triangles:
        notes.append(f"{block.quantity}: the two Lexis triangles of each cell are summed")
        return Surface(years, ages, widths, _sum_of_triangles(parts, widths), notes, absent)
    if block.quantity == "exposure" and basis in ("1 January", "31 December"):
        years, exposure = _mean_populations(cells, parts, years, basis)
        notes.append(f"exposures are the means of the populations on {basis} before and after")
        return Surface(years, ages, widths, exposure, notes)
    cells.refuse(cells.all["part"] > 0, "a year with + or - belongs in a Population file")
    return Surface(years, ages, widths, parts[0], notes, absent)
