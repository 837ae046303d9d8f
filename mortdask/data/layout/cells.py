"""Give each data row its year and age, from the label columns or else from the titles.

`cells` has one `CELL` for each data row. `periods` are by (row, 2), with the first and the last
year, and so are `ages`, with the first age and the width.
"""

import math

import numpy as np

from mortdask.conventions import Array
from mortdask.data.hints import suggestion
from mortdask.data.layout.context import Context
from mortdask.data.layout.lone_numbers import lone_number
from mortdask.data.layout.rows import Rows
from mortdask.data.vocabulary.labels import MAX_AGE, age_of, period_in, period_of
from mortdask.errors import InputError

# One value of a table, and where it belongs.
CELL = np.dtype(
    [
        ("row", np.int32),  # Its row in the file, from 1.
        ("first_year", np.int32),
        ("last_year", np.int32),
        ("age", np.int32),  # The first age of its group.
        ("part", np.int32),  # Tells apart the rows of one year and age; see below.
        ("width", float),  # Infinite for an open age group, and NaN where the file does not say.
        ("value", float),
    ]
)
# A cell's part is 0, except in two kinds of file. An upper Lexis triangle has 1. So has a head
# count just before a change of territory, which HMD writes as 1925-; the one after, 1925+, has 2.
PART_COUNT = 3
_PART_BY_SIGN = {"-": 1, "+": 2}
# Publishers give an open age group this width, or a negative one.
_WIDTH_OF_OPEN_GROUP = 99


def middle_years(cells: Array) -> Array:
    """Return the year at which each cell stands: the middle of its period, or the later of two."""
    years: Array = (cells["first_year"] + cells["last_year"] + 1) // 2
    return years


def _part_of_year(text: str) -> int:
    return _PART_BY_SIGN.get(text[-1:], 0)


def _birth_year(text: str) -> int:
    """Return the year of birth, or 0 where there is none, as in an open age group."""
    return int(text) if text.isdigit() else 0


def _is_true(text: str) -> bool:
    return text.lower() in ("true", "1")


def _width(text: str) -> float | None:
    """Return the width of an age group, or None if the text cannot be one."""
    if text.lower() in ("", "na"):
        return math.nan
    if text.lower() == "inf":
        return math.inf
    width = lone_number(text)
    if width is None:
        return None
    if width < 0 or width == _WIDTH_OF_OPEN_GROUP:
        return math.inf
    return width if width >= 1 and width.is_integer() else None


def _periods_of_sections(rows: Rows, context: Context) -> Array:
    """Return each row's first and last year, from the lines between the rows or from the titles."""
    periods = rows.sections(period_in, context.period)
    if periods[0] is None:
        raise InputError(
            f"{rows.grid.name}: no column or title gives the year; set it, as with "
            f"{suggestion('year', 2019)}"
        )
    return np.array(periods.tolist())


def _fill_years(cells: Array, rows: Rows, context: Context) -> None:
    labels = rows.layout.labels
    if "year" in labels:
        periods = rows.labels(labels["year"], period_of, int, expected="a year")
        cells["first_year"], cells["last_year"] = periods.T
        cells["part"] = rows.labels(labels["year"], _part_of_year, int)
    elif not rows.layout.has_years_across:
        cells["first_year"], cells["last_year"] = _periods_of_sections(rows, context).T
    if "last_year" in labels:
        periods = rows.labels(labels["last_year"], period_of, int, expected="a year")
        _, cells["last_year"] = periods.T


def _fill_ages(cells: Array, rows: Rows) -> None:
    labels = rows.layout.labels
    birth_years = None
    if "cohort" in labels:
        birth_years = rows.labels(labels["cohort"], _birth_year, int)
    if rows.layout.has_ages_across:
        return

    if "age" in labels:
        ages = rows.labels(labels["age"], age_of, float, expected="an age")
        cells["age"], cells["width"] = ages.T
        if birth_years is not None:
            # The upper triangle has those who reached the age in the year before.
            birth_years_of_lower = cells["first_year"] - cells["age"]
            is_upper_triangle = (birth_years > 0) & (birth_years < birth_years_of_lower)
            cells["part"] = is_upper_triangle
        return

    assert birth_years is not None, "a layout without ages has years of birth"
    cells["age"] = cells["first_year"] - birth_years
    cells["width"] = np.nan
    is_impossible = (cells["age"] < 0) | (cells["age"] > MAX_AGE)
    if is_impossible.any():
        raise rows.error(int(is_impossible.argmax()), "the year of birth gives no age")


def _fill_widths(cells: Array, rows: Rows) -> None:
    labels = rows.layout.labels
    # A column called `n` may as well be a count.
    if "width" in labels and labels["width"].name.lower() != "n":
        cells["width"] = rows.labels(labels["width"], _width, float, expected="a width in years")
    if "open" in labels:
        is_open = rows.labels(labels["open"], _is_true, bool)
        cells["width"][is_open] = np.inf


def labelled_cells(rows: Rows, context: Context) -> Array:
    """Return a `CELL` for each data row, without its value and without what the headings give."""
    cells = np.zeros(len(rows.positions), CELL)
    cells["row"] = rows.body.numbers[rows.positions]
    _fill_years(cells, rows, context)
    _fill_ages(cells, rows)
    _fill_widths(cells, rows)
    return cells
