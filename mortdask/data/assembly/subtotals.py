"""Drop the cells that sum others: periods beside their years, and age groups beside their ages.

The cells are not yet laid out by year and age: `cells.all` is a flat list, and each mask has one
item for each cell. The functions drop cells from it in place.
"""

import numpy as np

from mortdask.conventions import Array
from mortdask.data.assembly.cells import Cells
from mortdask.errors import spans

# The most years from a period's first to its last, for it to stand for its middle year.
_LONGEST_PERIOD = 25


def _notes_on_periods(cells: Cells) -> list[str]:
    """Return a note on the year at which a period stands, if there is any period."""
    is_period = cells.all["first_year"] < cells.all["last_year"]
    if not is_period.any():
        return []
    index = is_period.argmax()
    cell = cells.all[index]
    return [
        "a period stands at its middle year, or the later of two: "
        f"{cell['first_year']}-{cell['last_year']} at {cells.years[index]}"
    ]


def drop_summed_periods(cells: Cells) -> list[str]:
    """Drop each period that holds two or more shorter ones, as their total. Return notes."""
    if (cells.all["first_year"] == cells.all["last_year"]).all():
        return []
    periods = np.unique(np.column_stack([cells.all["first_year"], cells.all["last_year"]]), axis=0)
    starts, ends = periods.T
    longest_first = np.argsort(starts - ends)
    notes = []
    for start, end in periods[longest_first].tolist():
        lies_within = (starts >= start) & (ends <= end)
        shorter_count = lies_within.sum() - 1  # The period lies within itself.
        in_period = (cells.all["first_year"] == start) & (cells.all["last_year"] == end)
        if shorter_count >= 2:
            cells.drop(in_period)
            notes.append(f"the rows for {start}-{end} are left out, as a total of other years")
        elif end - start > _LONGEST_PERIOD:
            cells.refuse(in_period, f"{start}-{end} is too long a period to stand for one year")
    return notes + _notes_on_periods(cells)


def _only_last_age_is_wide(ages: Array, is_wide: Array) -> bool:
    return bool(np.array_equal(is_wide, ages == ages.max()))


def _drop_group_if_summed(cells: Cells, start: int, width: float) -> list[str]:
    """Drop one age group from the years that have its ages in finer rows. Return notes."""
    ages = cells.all["age"]
    widths = cells.all["width"]
    in_group = (ages == start) & (widths == width)
    # A width that is not stated is NaN, and counts as finer.
    is_finer = (ages >= start) & (ages < start + width) & ~(widths >= width)
    has_finer_start = (is_finer & (ages == start)).any()
    has_finer_rest = (is_finer & (ages > start)).any()
    if not (has_finer_start and has_finer_rest):
        return []

    years = cells.years
    values = cells.all["value"]
    years_with_finer = years[is_finer & np.isfinite(values)]
    is_redundant = in_group & (np.isin(years, years_with_finer) | np.isnan(values))
    is_informative = in_group & ~is_redundant
    if np.isinf(width) and is_informative.any():
        # All years must share one open group, and the oldest is kept.
        cells.drop(in_group)
        return [
            f"the open group {start}+ of {spans(years[is_informative])} is not used, as other "
            "years go on to older ages; those ages are extended instead"
        ]
    cells.drop(is_redundant)
    return ["age groups that sum finer rows are left out"] if is_redundant.any() else []


def drop_summed_ages(cells: Cells) -> list[str]:
    """Drop the age groups that stand beside finer rows of the same ages. Return notes."""
    ages = cells.all["age"]
    widths = cells.all["width"]
    is_wide = widths > 1
    if not is_wide.any() or _only_last_age_is_wide(ages, is_wide):
        return []
    wide_groups = set(zip(ages[is_wide].tolist(), widths[is_wide].tolist(), strict=True))
    notes = []
    for start, width in wide_groups:
        notes += _drop_group_if_summed(cells, start, width)
    return notes
