"""Account for the rows that are not read as data, and for data rows of the wrong length.

A row's position counts from 0 within the body, which is all that lies below the header.
"""

from collections.abc import Sequence

import numpy as np

from mortdask.conventions import Array
from mortdask.data.containers.grid import Body, Grid
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.roles import Layout
from mortdask.data.layout.value_columns import EXCEL_DATES
from mortdask.data.vocabulary.labels import is_margin, looks_like_date, text_of
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.errors import InputError


def row_error(grid: Grid, body: Body, position: int, problem: str) -> InputError:
    """Return an error that names the row by its number in the file."""
    return InputError(f"{grid.name}, row {body.numbers[position]}: {problem}")


def not_understood(label: str, expected: str, example: str) -> str:
    """Return the complaint about a label. With an `example` meaning, it suggests a hint."""
    problem = f"'{label}' is not {expected}"
    if label and example:
        return f"{problem}. Say what it means, as with {suggestion('labels', example, label)}"
    return problem


def marked_subtotals(body: Body, layout: Layout) -> Array:
    """Return, by position, whether CDC WONDER marks a row as a subtotal in its column `Notes`."""
    assert body.rows is not None
    first_column = layout.header.columns[0]
    if first_column.name != "Notes" or first_column not in layout.others:
        return np.zeros(len(body.rows), bool)
    return np.array([bool(row) and text_of(row[0]) == "Total" for row in body.rows], bool)


def _has_values(cells: Sequence[str], layout: Layout) -> bool:
    """Return whether a row has a number among its values, and no text."""
    values = [cells[column.index] for column in layout.values]
    if not any(map(is_number, values)):
        return False
    return all(is_number(value) or is_missing(value) for value in values)


def _label_problem(label: str, role: str) -> str:
    if role == "year":
        return not_understood(label, "a year", "total")
    if looks_like_date(label):
        return f"'{label}' {EXCEL_DATES}"
    return not_understood(label, "an age such as 0, 1-4 or 85+", "total")


def check_unlabelled_rows(
    grid: Grid, body: Body, layout: Layout, hints: Hints, positions: Array
) -> list[str]:
    """Refuse a row that has values and no age or year, unless it is a total. Return notes."""
    assert body.rows is not None
    names = grid.head[layout.header.row]
    label_index = layout.labels[layout.row_role].index
    padding = [""] * len(layout.header.columns)
    margins = 0
    for position in positions.tolist():
        cells = [text_of(cell) for cell in body.rows[position]] + padding
        repeats_header = cells[: len(names)] == names
        if repeats_header or not _has_values(cells, layout):
            continue
        label = cells[label_index]
        if not (is_margin(hints.labels.get(label, label)) or is_margin(cells[0])):
            raise row_error(grid, body, position, _label_problem(label, layout.row_role))
        margins += 1
    if margins:
        return [f"{grid.name}: {margins} rows of totals or unstated ages left out"]
    return []


def _header_width(layout: Layout, last_read: int) -> int:
    """Return the number of columns, up to the last with a name or values, or else the last read."""
    columns = layout.header.columns
    indices = [column.index for column in columns if column.name or column in layout.values]
    return 1 + max(indices, default=last_read)


def _may_omit_last_cell(grid: Grid, *, is_last_row: bool, is_cell_read: bool) -> bool:
    """Return whether a row that is one cell short has merely left out an empty field."""
    if grid.separator == " ":
        return False  # Between spaces, any of the cells may be the absent one.
    return not (is_last_row and is_cell_read)


def check_row_lengths(grid: Grid, body: Body, layout: Layout, positions: Array) -> list[str]:
    """Refuse a data row of a text file that has too few cells or too many. Return notes."""
    if body.rows is None or body.lengths is None or not len(positions):
        return []
    column_count = len(layout.header.columns)
    last_read = max(column.index for column in (*layout.values, *layout.labels.values()))
    width = _header_width(layout, last_read)
    short_rows = 0
    for position in positions[body.lengths[positions] != column_count]:
        row = body.rows[position]
        is_last_row = position == positions[-1]
        lacks_read_cell = len(row) <= last_read
        is_excused = len(row) == width - 1 and _may_omit_last_cell(
            grid, is_last_row=is_last_row, is_cell_read=lacks_read_cell
        )
        problem = f"it has {len(row)} cells, and the header {width}"
        if len(row) < width and not is_excused:
            question = "; is the file cut off?" if is_last_row else ""
            raise row_error(grid, body, position, problem + question)
        if any(map(is_number, row[column_count:])):
            raise row_error(grid, body, position, problem)
        short_rows += lacks_read_cell
    if short_rows:
        return [f"{grid.name}: {short_rows} rows lack their last cell, which is read as missing"]
    return []
