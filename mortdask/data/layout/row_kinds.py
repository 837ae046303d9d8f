"""Tell titles, headings and data apart among a grid's first rows, and find where the data begin."""

from collections.abc import Sequence
from itertools import pairwise

from mortdask.data.hints import Hints
from mortdask.data.vocabulary.headings import LABEL_ROLES, heading_of
from mortdask.data.vocabulary.labels import Age, age_of, is_margin, period_of
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.settings import as_list

Row = Sequence[str]
# Headings that stand more rows than this above some numbers are not theirs.
TALLEST_HEADER = 14
# A data row such as `0, 12, 95` can look like a few rising ages, but hardly like more than these.
_MOST_AGES_BY_CHANCE = 5


def filled_cells(row: Row) -> list[str]:
    """Return the cells that are not blank."""
    return [cell for cell in row if cell]


def filled_places(row: Row) -> list[int]:
    """Return the indices of the cells that are not blank."""
    return [index for index, cell in enumerate(row) if cell]


def has_meaning(text: str) -> bool:
    """Return whether a heading gives a role, a sex, a scale or a year."""
    heading = heading_of(text)
    return bool(heading.role or heading.sex or heading.scale or heading.period)


def _has_age_heading(row: Row) -> bool:
    return any(heading_of(cell).role == "age" for cell in row)


def _has_years_across(row: Row) -> bool:
    """Return whether the row heads columns with years, and has no other number or age."""
    years = [cell for cell in row if heading_of(cell).period]
    other_cells = [cell for cell in filled_cells(row) if cell not in years]
    if not years or any(is_number(cell) or age_of(cell) for cell in other_cells):
        return False
    # A single year may be a title's, unless there is a column for the ages beside it.
    return len(years) > 1 or _has_age_heading(other_cells) or not row[0]


def _are_rising(starts: Sequence[int]) -> bool:
    """Return whether three or more ages rise. They may start again, as under a second sex."""
    if len(starts) < 3 or not starts[0] < starts[1] < starts[2]:
        return False
    return all(left < right or right == starts[0] < left for left, right in pairwise(starts))


def ages_across(row: Row) -> dict[int, Age]:
    """Return the ages by column, if the row has rising ages and no other number."""
    ages = {}
    for index, cell in enumerate(row):
        age = age_of(cell)
        if age:
            ages[index] = age
    if not _are_rising([age.start for age in ages.values()]):
        return {}
    if any(is_number(cell) for index, cell in enumerate(row) if index not in ages):
        return {}
    return ages


def heading_score(row: Row, hints: Hints) -> int:
    """Return how many of the row's cells say what their column holds. `Age` counts once more."""
    hinted_names: set[str] = set()
    for names in hints.columns.values():
        hinted_names.update(as_list(names))
    score = len(ages_across(row))
    for cell in row:
        if cell in hinted_names or (heading_of(cell).sure and has_meaning(cell)):
            score += 1
    if _has_age_heading(row):
        score += 1
    return score


def is_key_and_value(row: Row) -> bool:
    """Return whether the row is a pair such as `Year | 2017`, as may stand above a table."""
    cells = filled_cells(row)
    return len(cells) == 2 and heading_of(cells[0]).role in LABEL_ROLES


def _is_data(row: Row) -> bool:
    """Return whether the row has a label and a value."""
    cells = filled_cells(row)
    if len(cells) < 2 or is_key_and_value(row):
        return False
    has_label = any(age_of(cell) or period_of(cell) or is_margin(cell) for cell in cells)
    has_value = any(is_number(cell) or is_missing(cell) for cell in cells)
    return has_label and has_value


def _is_blank_or_title(row: Row) -> bool:
    """Return whether the row has nothing beyond its first cell."""
    return not any(row[1:])


def _numbers_the_columns(row: Row) -> bool:
    """Return whether the row reads 1, 2, 3, 4 and so on, as offices print under their headings."""
    cells = filled_cells(row)
    return len(cells) > 3 and cells == [str(number) for number in range(1, len(cells) + 1)]


def _heads_a_matrix(row: Row, *, is_under_age_heading: bool) -> bool:
    """Return whether the row has years or ages across, although they are numbers as data are."""
    if _has_years_across(row):
        return True
    ages = ages_across(row)
    if is_under_age_heading:
        return len(ages) > _MOST_AGES_BY_CHANCE and not _numbers_the_columns(row)
    return bool(ages)


def first_data_row(rows: Sequence[Row], hints: Hints) -> int | None:
    """Return the number, from 0, of the first row of data that soon follows a row of headings."""
    latest_headings = None
    is_under_matrix_heading = False
    is_under_age_heading = False
    for number, row in enumerate(rows):
        if _is_blank_or_title(row):
            continue
        is_numbering = is_under_age_heading and _numbers_the_columns(row)
        if not is_under_matrix_heading and _heads_a_matrix(
            row, is_under_age_heading=is_under_age_heading
        ):
            latest_headings = number
            is_under_matrix_heading = True
        elif _is_data(row) and not is_numbering:
            if latest_headings is not None and number - latest_headings <= TALLEST_HEADER:
                return number
        elif heading_score(row, hints) and not any(map(is_number, row)):
            latest_headings = number
            is_under_age_heading |= _has_age_heading(row)
    return None
