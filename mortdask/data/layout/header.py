"""Sort the rows above a grid's data into titles and a header.

A header has one main row, which names the columns, and may have upper and lower rows around it.
Rows are numbered from 0 within `grid.head`, which has the grid's first rows as text. `sample` is
the first row of data.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mortdask.data.containers.grid import Grid, column_letters, column_number
from mortdask.data.hints import Hints
from mortdask.data.layout.columns import Column, columns_under
from mortdask.data.layout.row_kinds import (
    TALLEST_HEADER,
    Row,
    filled_cells,
    filled_places,
    first_data_row,
    has_meaning,
    heading_score,
    is_key_and_value,
)
from mortdask.data.vocabulary.headings import LABEL_ROLES, heading_of
from mortdask.data.vocabulary.labels import is_margin, period_of, words
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError, unknown_name


@dataclass(frozen=True)
class Header:
    """What stands above a table's data.

    `row` is the header's main row, and `start` the first row of data. `sample` has that first
    row's cells, one for each column, and shows what kind of thing each column holds.
    """

    start: int
    row: int
    columns: list[Column]
    titles: list[str]
    sample: list[str]


class _Extent(NamedTuple):
    """The rows that may belong to the header, and the first row of data."""

    candidates: range
    start: int


def _hinted_extent(grid: Grid, header_rows: Sequence[int]) -> _Extent | None:
    """Return the extent that the hint `header_rows` gives, which counts the file's rows from 1."""
    rows_cut_off = grid.corner.row
    top = max(min(header_rows, default=0) - 1 - rows_cut_off, 0)
    end = max(max(header_rows, default=0) - rows_cut_off, 0)
    for number in range(end, len(grid.head)):
        if len(filled_cells(grid.head[number])) > 1:
            return _Extent(range(top, end), number)
    return None


def _in_known_words(row: Row, hints: Hints) -> list[str]:
    """Return the row with the meanings that `labels` gives. A number may be a value, and stays."""
    return [
        hints.labels[cell] if cell in hints.labels and not is_number(cell) else cell for cell in row
    ]


def _detected_extent(grid: Grid, hints: Hints) -> _Extent | None:
    rows = grid.head
    if hints.labels:
        rows = [_in_known_words(row, hints) for row in rows]
    start = first_data_row(rows, hints)
    if start is None:
        return None
    return _Extent(range(max(start - TALLEST_HEADER, 0), start), start)


def _main_row(grid: Grid, extent: _Extent, hints: Hints) -> int:
    """Return the row with the most headings, and of equals the one nearest to the data.

    A table without a header gets its first row of data.
    """
    is_wider_than_a_pair = len(filled_cells(grid.head[extent.start])) > 2

    def rank(number: int) -> tuple[bool, int, int]:
        row = grid.head[number]
        score = heading_score(row, hints)
        is_title = is_key_and_value(row) and is_wider_than_a_pair
        may_be_header = score > 0 and not is_title
        return may_be_header, score, number

    return max(extent.candidates, key=rank, default=extent.start)


def _is_too_narrow(header_rows: Sequence[Row], sample: Row) -> bool:
    """Return whether the data have far more cells than these rows, which are then mere titles."""
    most_headings = max(len(filled_cells(row)) for row in header_rows)
    return len(filled_cells(sample)) > 2 * most_headings + 2


def _aligned_names(names: Row, sample: Row) -> list[str]:
    """Return the main row's cells, each over its column. R writes no heading over its row names."""
    lacks_one = len(sample) == len(names) + 1
    if lacks_one and names and names[0] and sample[-1]:
        return ["", *names]
    return list(names)


def _reaches_beyond(row: Row, column: int) -> bool:
    return any(row[column + 1 :])


def is_upper_heading(row: Row, first_column: int) -> bool:
    """Return whether a row above the main one is part of the header, and not a title.

    `first_column` is where the data's first filled cell stands.
    """
    if not _reaches_beyond(row, first_column):
        return False
    if filled_places(row)[0] > first_column:
        return True
    first_cell, *later_cells = filled_cells(row)
    role = heading_of(first_cell).role
    if is_key_and_value(row):
        # `Year | 2017` is a title, but in `Age | Females` each stands over its own column.
        return role == "age"
    return role in LABEL_ROLES and all(map(has_meaning, later_cells))


def _upper_rows(grid: Grid, candidates: range, first_column: int, name_count: int) -> list[int]:
    """Return those of the rows above the main one that belong to the header."""
    numbers = []
    for number in candidates:
        row = grid.head[number]
        # Spaces split a title into words, which do not line up with the columns.
        is_split_title = grid.separator == " " and len(row) != name_count
        if not is_split_title and is_upper_heading(row, first_column):
            numbers.append(number)
    return numbers


def _titles(grid: Grid, start: int, header_rows: Collection[int]) -> list[str]:
    """Return the other rows above the data, and the titles that the container itself gives."""
    titles = []
    for number in range(start):
        if number not in header_rows:
            titles.append(" ".join(filled_cells(grid.head[number])))
    titles += grid.facts.titles
    return filled_cells(titles)


def _fitted(row: Row, width: int) -> list[str]:
    """Return the row, cut or padded with blanks to this width."""
    return list(row[:width]) + [""] * (width - len(row))


def _header_around(grid: Grid, main: int, extent: _Extent, hints: Hints) -> Header:
    """Return the header that consists of the main row and of the headings above and below it."""
    head = grid.head
    sample = head[extent.start]
    names = _aligned_names(head[main], sample) if main < extent.start else []
    # Where the hint says that there is no header, `main` lies beyond the candidates.
    upper_candidates = range(extent.candidates.start, min(main, extent.candidates.stop))
    upper = list(upper_candidates)
    lower = list(range(main + 1, extent.candidates.stop))
    # Rows that the user lists are all headings. Others may be titles.
    if hints.header_rows is None:
        first_column = filled_places(sample)[0]
        upper = _upper_rows(grid, upper_candidates, first_column, len(names))
        lower = [number for number in lower if _reaches_beyond(head[number], first_column)]

    width = max(len(sample), len(names))
    rows = [_fitted(head[number], width) for number in upper]
    rows.append(_fitted(names, width))
    rows += [_fitted(head[number], width) for number in lower]
    return Header(
        start=extent.start,
        row=main,
        columns=columns_under(rows, len(upper), hints),
        titles=_titles(grid, extent.start, [*upper, main, *lower]),
        sample=_fitted(sample, width),
    )


def find_header(grid: Grid, hints: Hints) -> Header | None:
    """Return the grid's header, or None if it has none with data below it."""
    if hints.header_rows is None:
        extent = _detected_extent(grid, hints)
    else:
        extent = _hinted_extent(grid, hints.header_rows)
    if extent is None:
        return None
    main = _main_row(grid, extent, hints)
    sample = grid.head[extent.start]
    if hints.header_rows is None and _is_too_narrow(grid.head[main : extent.start], sample):
        return None
    return _header_around(grid, main, extent, hints)


def _looks_like_values(cells: Sequence[str]) -> bool:
    """Return whether cells are numbers, and not the years, ages or numbers of columns."""
    if not cells or not all(map(is_number, cells)):
        return False
    if not all(cell.isdecimal() for cell in cells):
        return not all(map(period_of, cells))
    numbers = [int(cell) for cell in cells]
    return numbers != sorted(numbers) and not all(map(period_of, cells))


def notes_on_unlabelled_rows(header: Header, grid: Grid) -> list[str]:
    """Name each row of numbers between the header and the data, whose own label may be damaged."""
    first_column = filled_places(header.sample)[0]
    notes = []
    for number in range(header.row + 1, header.start):
        row = grid.head[number]
        values = filled_cells(row[first_column + 1 :])
        if _looks_like_values(values) and not is_margin(row[first_column] or "?"):
            notes.append(
                f"{grid.place(number)}: it has numbers but no age or year that can be read, and is "
                "left out"
            )
    return notes


def _has_words(column: Column, name: str) -> bool:
    """Return whether a heading of the column is this name, but for case, accents and signs."""
    return any(words(text) == words(name) for text in (column.text, *column.texts))


def _columns_at_letter(header: Header, letters: str, grid: Grid) -> list[Column]:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        return []
    index = column_number(letters) - grid.corner.column
    return [column for column in header.columns if column.index == index]


def columns_named(header: Header, name: str, grid: Grid) -> list[Column]:
    """Return the columns that a hint means: those with this heading, or the one at this letter."""
    matches = [column for column in header.columns if name in (column.name, column.text)]
    if not matches:
        matches = [column for column in header.columns if _has_words(column, name)]
    if not matches:
        matches = _columns_at_letter(header, name, grid)
    if not matches:
        names = filled_cells([column.name for column in header.columns])
        raise InputError(f"{grid.place(header.row)}: {unknown_name('column', name, names)}")
    return matches


def hint_name(column: Column, header: Header, grid: Grid) -> str:
    """Return what a hint must say to mean this column alone: its name, or else its letter."""
    names = [candidate.name for candidate in header.columns]
    if column.name and names.count(column.name) == 1:
        return column.name
    return column_letters(column.index + grid.corner.column)
