"""Find the sheets or files that hold a curve, and ask how their cells are shown."""

import io
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mortdask.data.containers.files import DataFile, find_files
from mortdask.data.containers.grid import Grid
from mortdask.data.record_reading import frame_grid, table_grids
from mortdask.data.records import Source
from mortdask.data.table_parts import column_index
from mortdask.data.vocabulary.labels import text_of
from mortdask.errors import InputError
from mortdask.valuation.curves.cells import is_value
from mortdask.valuation.curves.hints import CurveHints, to_paste
from mortdask.valuation.curves.layout import Across, Down, Rows, find_layout

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cell:
    """One cell's content, with its `row` and `column` in the file, counted from 1."""

    content: object
    row: int
    column: int

    @property
    def text(self) -> str:
        return text_of(self.content)


@dataclass(frozen=True)
class Sheet:
    """A grid that holds a curve. `file` is None for a data frame."""

    grid: Grid
    head: Rows
    layout: Down | Across
    file: DataFile | None
    notes: list[str]


def curve_sheets(source: Source, hints: CurveHints) -> list[Sheet]:
    """Return each sheet or file of the source that holds a curve."""
    if isinstance(source, pd.DataFrame):
        name = "the table"
        sheets = list(_sheets([frame_grid(source, hints)], None, [], hints))
    else:
        name = str(source)
        sheets = []
        for file in find_files(Path(source)):
            grids, notes = table_grids(file, hints)
            sheets += _sheets(grids, file, notes, hints)
    if not sheets and hints.columns:
        raise InputError(
            f"{name}: no column '{hints.columns['maturity']}' was found with maturities in it and "
            "values beside them"
        )
    if not sheets:
        raise InputError(
            f"{name}: no curve was found. It needs a column of maturities and one of rates, or a "
            f"row of each; {to_paste('columns.maturity', 'HEADING')} names the maturities"
        )
    return sheets


def _sheets(
    grids: Iterable[Grid], file: DataFile | None, notes: list[str], hints: CurveHints
) -> Iterator[Sheet]:
    """Yield those of a file's grids that hold a curve."""
    for grid in grids:
        width = max(map(len, grid.head), default=0)
        head = [_with_labels(row, hints) + [""] * (width - len(row)) for row in grid.head]
        column = _hinted_column(grid, hints)
        if hints.columns and column is None:
            continue
        layout = find_layout(head, column)
        if layout is None:
            continue
        yield Sheet(grid, head, layout, file, list(notes))
        # The further grids of a text are other ways to split it.
        if grid.separator:
            return


def _with_labels(row: list[str], hints: CurveHints) -> list[str]:
    """Return a row with the user's meanings in place of the file's own words."""
    return [cell if is_value(cell) else hints.labels.get(cell, cell) for cell in row]


def _hinted_column(grid: Grid, hints: CurveHints) -> int | None:
    """Return the column that `columns.maturity` names, if the grid has it."""
    if not hints.columns:
        return None
    heading = hints.columns["maturity"]
    headed = [number for number, row in enumerate(grid.head) if heading in row]
    for number in headed or range(len(grid.head)):
        column = column_index(grid, number, heading)
        if column is not None:
            return column
    return None


def shown_as_per_cent(sheet: Sheet, cells: list[Cell]) -> list[bool]:
    """Return for each cell whether Excel shows it in per cent, so that 0.03 is 3%."""
    unknown = [False] * len(cells)
    if sheet.file is None or not sheet.grid.sheet:
        return unknown
    content = sheet.file.load()
    if b"xl/workbook.xml" not in content:
        return unknown
    import openpyxl

    top = cells[0].row
    left = cells[0].column
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        rows = list(book[sheet.grid.sheet].iter_rows(top, cells[-1].row, left, cells[-1].column))
        formats = [rows[cell.row - top][cell.column - left].number_format for cell in cells]
    except Exception as error:  # openpyxl raises many kinds. Doubtful units are then refused.
        _log.info("%s: its number formats cannot be read (%r)", sheet.grid.name, error)
        return unknown
    # A sign in quotes, or after a backslash, is only printed.
    return ["%" in re.sub(r'"[^"]*"|\\.', "", code or "") for code in formats]
