"""From a file or a data frame to its records, as the user's hints say.

`table_grids` or `frame_grid` opens the source. The caller then finds the header and names the
columns, each kind of table in its own way, and `records_of` takes the rows below that header.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import pandas as pd

from mortdask.conventions import Array
from mortdask.data.containers.cell_errors import with_error_cells
from mortdask.data.containers.files import DataFile
from mortdask.data.containers.grid import Coded, FrameGrid, Grid, column_letters
from mortdask.data.containers.opening import OpenedFile, grids_of
from mortdask.data.containers.workbooks import is_workbook
from mortdask.data.record_filters import filtered
from mortdask.data.records import Records
from mortdask.data.table_hints import TableHints
from mortdask.data.table_parts import chosen_sheets, column_index, record_rows, with_header_in
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError, unknown_name

# A number whose last mark cannot part thousands, as "1.234,56 €". The first group is that mark.
_PROVES_DECIMAL_MARK = re.compile(r"[^a-z]*\d([.,])(\d{1,2}|\d{4,})\D*")
_CELLS_SEARCHED_FOR_MARK = 1000


def _as_hinted(grid: Grid, hints: TableHints) -> Grid:
    """Return a grid with the hints `cells` and `header_rows` carried out."""
    if hints.cells:
        grid = grid.within(hints.cells)
    if hints.header_rows is not None:
        grid = with_header_in(grid, hints.header_rows)
    return grid


def frame_grid(frame: pd.DataFrame, hints: TableHints) -> Grid:
    """Return a data frame as a grid, as the hints say."""
    if hints.sheets or hints.encoding:
        key = "sheets" if hints.sheets else "encoding"
        raise InputError(f"the hint `{key}` has no effect on a data frame")
    return _as_hinted(FrameGrid("the table", frame), hints)


def table_grids(file: DataFile, hints: TableHints, purpose: str = "rates") -> OpenedFile:
    """Open a file as the hints say, and return its grids with any notes on its encoding.

    This carries out `encoding`, `sheets`, `cells` and `header_rows`.
    """
    # A workbook's content is needed again for its errors, and is read only once.
    content = file.load()
    loaded = replace(file, load=lambda: content)
    grids, notes = grids_of(loaded, hints.encoding, purpose)
    if hints.sheets:
        grids = chosen_sheets(grids, file.name, hints.sheets)
    if is_workbook(content):
        if hints.encoding:
            raise InputError(f"{file.name} is a workbook, so the hint `encoding` has no effect")
        grids = (with_error_cells(grid, content) for grid in grids)
    hinted_grids = (_as_hinted(grid, hints) for grid in grids)
    return OpenedFile(hinted_grids, notes)


def _shared_decimal_mark(columns: Iterable[Coded | Array]) -> str | None:
    """Return the decimal mark that these columns prove, unless they prove none or both."""
    marks = set()
    for column in columns:
        if not isinstance(column, Coded):
            continue
        for cell in column.cells[:_CELLS_SEARCHED_FOR_MARK]:
            match = _PROVES_DECIMAL_MARK.fullmatch(cell) if isinstance(cell, str) else None
            if match:
                marks.add(match[1])
    return marks.pop() if len(marks) == 1 else None


def _names_by_place(grid: Grid, row: int, names: list[str]) -> dict[int, str]:
    """Return the name of each column that has one, and refuse a name that is given twice."""
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(
                f"{grid.place(row)}: two columns are called {name}; the hint `columns` can name "
                "one by its letter, and `cells` can leave one out"
            )
    return {index: name for index, name in enumerate(names) if name}


def _filtered_column(grid: Grid, row: int, names: list[str], heading: str) -> int:
    """Return the place of the column that `where` calls by its heading, letter or plain name."""
    index = column_index(grid, row, heading)
    if index is not None:
        return index
    if heading in names:
        return names.index(heading)
    problem = unknown_name("column", heading, filter(None, grid.head[row]))
    raise InputError(f"{grid.place(row)}: `where` names an {problem}")


def _labelled_headings(headings: list[str], labels: Mapping[str, str]) -> list[str]:
    """Return the headings, with the user's meaning in place of each that is a labelled word."""
    meanings = {word: text for word, text in labels.items() if text and not is_number(word)}
    return [meanings.get(heading, heading) for heading in headings]


def records_of(
    grid: Grid,
    row: int,
    names: list[str],
    numeric: Collection[str],
    notes: list[str],
    hints: TableHints,
) -> Records:
    """Return the records below the header in `row`, with `names` for its columns.

    A column with an empty name is not read, and those in `numeric` are expected to hold numbers.
    `row` counts from 0 within the grid. This carries out `decimal`, `where` and `labels`.
    """
    name_by_place = _names_by_place(grid, row, names)
    wanted_values = {}
    for heading, values in hints.where.items():
        place = _filtered_column(grid, row, names, heading)
        # A column that only `where` needs is read under a name of its own, and dropped afterwards.
        name = name_by_place.setdefault(place, f"where {heading}")
        wanted_values[name] = values

    numeric_places = {place for place, name in name_by_place.items() if name in numeric}
    body, footer_notes = record_rows(grid, row, set(name_by_place), numeric_places, hints.decimal)
    decimal = hints.decimal or _shared_decimal_mark(body.columns[place] for place in numeric_places)
    headings = _labelled_headings(grid.head[row], hints.labels)
    first_column = grid.corner.column
    left_to_right = sorted(name_by_place.items())
    records = Records(
        name=grid.name,
        rows=body.numbers,
        columns={name: body.columns[place] for place, name in left_to_right},
        headings={name: headings[place] for place, name in left_to_right},
        separator=grid.separator,
        decimal=decimal,
        notes=[*notes, *footer_notes],
        letters={name: column_letters(first_column + place) for place, name in left_to_right},
        labels=hints.labels,
        option=hints.option,
    )

    records = filtered(records, wanted_values)
    for name in wanted_values.keys() - set(names):
        del records.columns[name]
        del records.headings[name]
    return records
