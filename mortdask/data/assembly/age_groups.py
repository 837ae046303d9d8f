"""Find the first age and the width of each age group, where a file does not state them.

`ages` are everywhere the distinct first ages in rising order, and `age_index` has each cell's place
among them.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.assembly.cells import Cells
from mortdask.data.hints import suggestion
from mortdask.data.vocabulary.labels import AFTER_THE_LAST

# A last age is hardly an open group if it is younger than this.
_YOUNGEST_OPEN_AGE = 70
# From one single age to the next, counts and rates seldom grow by this factor.
_LARGEST_RISE = 1.3


class AgeGroups(NamedTuple):
    """The first ages and the widths of groups that leave no gap, and notes on what was assumed."""

    ages: Array
    widths: Array
    notes: list[str]


def place_open_groups(cells: Cells) -> None:
    """Give a group that only says `open` its first age: the one after its year's last value."""
    is_unplaced = cells.all["age"] == AFTER_THE_LAST
    if not is_unplaced.any():
        return
    cells.all = cells.all.copy()  # The blocks keep their own cells as they were read.
    year_index = cells.years - cells.years.min()
    ages = cells.all["age"]
    widths = np.nan_to_num(cells.all["width"], nan=1.0, posinf=0.0)
    group_ends = (ages + widths).astype(int)
    has_value = ~is_unplaced & np.isfinite(cells.all["value"])
    end_by_year = np.zeros(year_index.max() + 1, int)
    np.maximum.at(end_by_year, year_index[has_value], group_ends[has_value])

    open_ages = end_by_year[year_index]
    is_within_open_group = ~is_unplaced & (ages >= open_ages)
    is_in_empty_year = is_unplaced & (open_ages == 0)
    cells.all["age"][is_unplaced] = open_ages[is_unplaced]
    cells.drop(is_within_open_group | is_in_empty_year)


def _stated_widths(cells: Cells, ages: Array, age_index: Array) -> Array:
    """Return the width that the file gives each age, or NaN. Refuse widths that do not fit."""
    cell_widths = cells.all["width"]
    is_stated = ~np.isnan(cell_widths)
    widths = np.full(len(ages), np.nan)
    widths[age_index[is_stated]] = cell_widths[is_stated]
    differs = is_stated & (cell_widths != widths[age_index])
    cells.refuse(differs, "this age group has another width in other rows")
    overlaps = np.append(widths[:-1] > np.diff(ages), False)
    cells.refuse(overlaps[age_index], "this age group overlaps the next")
    return widths


def _are_steps_of_groups(steps: Array) -> bool:
    """Return whether ages with these steps begin groups, as 0, 1, 5, 10 and 15 do.

    Otherwise they are single ages, of which some may be absent.
    """
    if not len(steps) or (np.diff(steps) < 0).any():
        return False
    return bool(steps.min() > 1 or (steps > 1).sum() > 2)


def _may_be_open(cells: Cells, ages: Array, age_index: Array) -> bool:
    """Return whether the last age is round, or has values that stand out above the age before."""
    if cells.first_block.quantity == "qx" or not _YOUNGEST_OPEN_AGE <= ages[-1] < TOP_AGE:
        return False
    values = cells.all["value"]
    at_last_age = np.nansum(values[age_index == len(ages) - 1])
    at_age_before = np.nansum(values[age_index == len(ages) - 2])
    return bool(ages[-1] % 5 == 0 or at_last_age > _LARGEST_RISE * at_age_before)


def _with_gaps_filled(ages: Array, widths: Array) -> tuple[Array, Array]:
    """Return the ages and widths, with groups for the ages that no row has.

    A gap after a single age becomes single ages, and one after a wider group becomes one group.
    """
    ends = (ages + widths)[:-1].astype(int)
    if (ends >= ages[1:]).all():
        return ages.astype(int), widths
    groups = list(zip(ages, widths, strict=True))
    for end, next_age, width in zip(ends, ages[1:], widths[:-1], strict=True):
        if width == 1:
            groups += [(age, 1) for age in range(end, next_age)]
        elif end < next_age:
            groups.append((end, next_age - end))
    all_ages, all_widths = np.array(sorted(groups)).T
    return all_ages.astype(int), all_widths


def age_groups_of(cells: Cells, ages: Array, age_index: Array) -> AgeGroups:
    """Return all age groups. An age that no row has is a gap, and not part of its neighbour."""
    stated = _stated_widths(cells, ages, age_index)
    if len(ages) < 2:
        raise cells.error(0, "there is one age only, and a schedule by age is needed")
    steps = np.diff(ages)
    is_unstated = np.isnan(stated)
    is_grouped = _are_steps_of_groups(steps[is_unstated[:-1]])
    implied = np.append(steps, np.inf) if is_grouped else 1.0
    widths = np.where(is_unstated, implied, stated)

    notes = []
    last_age = ages[-1]
    if is_unstated[-1]:
        if last_age == TOP_AGE:
            widths[-1] = np.inf
        elif is_grouped or steps[-1] > 1:
            widths[-1] = np.inf
            notes.append(f"the last age, {last_age}, is read as the open group {last_age}+")
        elif _may_be_open(cells, ages, age_index):
            hint = suggestion("labels", f"{last_age}+", str(last_age))
            notes.append(
                f"the last age, {last_age}, is read as a single age. If it is open, set {hint}"
            )
    all_ages, all_widths = _with_gaps_filled(ages, widths)
    return AgeGroups(all_ages, all_widths, notes)
