"""Tables of numbers with labels down the side, as a base table and a scale are."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mortdask.data.containers.files import DataFile, find_files
from mortdask.data.containers.grid import Corner, Grid
from mortdask.data.containers.rate_files import RateFile, rate_file_in
from mortdask.data.record_reading import frame_grid, records_of, table_grids
from mortdask.data.records import Records, Source
from mortdask.data.table_hints import TableHints
from mortdask.data.vocabulary.labels import age_of, sex_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError

# The first row of a scale may stand for all younger ages too, as "≤ 20" and "20 and under" do.
UP_TO_AGE = re.compile(r"(?:≤|<=|=<)\s*(\d+)|(\d+)\s*(?:and|or|&) (?:under|younger|below|less)")
# A number that is not whole, as "0.012", "1,5 %" or "2e-05"
_FRACTION = re.compile(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?\s*%?|\d+e-\d+", re.I)


@dataclass(frozen=True)
class NumericTable:
    """A table whose columns are named in `records` by their places, from "0".

    `above` has the rows before its header.
    """

    records: Records
    sheet: str
    above: Sequence[Sequence[str]]


@dataclass(frozen=True)
class FileTable:
    """A table with the name of its file, less the ending, and the notes on how that was opened."""

    table: NumericTable | RateFile
    stem: str
    notes: Sequence[str]


def _is_label(cell: str) -> bool:
    """Return whether a cell may label a row, as a number, an age or a sex does."""
    return bool(is_number(cell) or age_of(cell) or sex_of(cell) or UP_TO_AGE.fullmatch(cell))


def _is_dash(cell: str) -> bool:
    return not cell.strip("-–— ")


def _has_number(cells: Sequence[str]) -> bool:
    return any(is_number(cell.strip("% ")) for cell in cells)


def _has_numbers_from(grid: Grid, row: int) -> bool:
    """Return whether this row of the head or a later one has a number after its first cell."""
    return any(_has_number(cells[1:]) for cells in grid.head[row:])


def _has_fraction(cells: Sequence[str]) -> bool:
    return any(_FRACTION.fullmatch(cell) for cell in cells)


def _is_row_of_values(row: Sequence[str]) -> bool:
    """Return whether a row has a label before a fraction, or begins with a label."""
    filled = [cell for cell in row if cell]
    if any(map(_is_label, filled[:-1])) and _has_fraction(filled[1:]):
        return True
    # A sex with no number after it may begin a header.
    return _is_label(row[0]) and (_has_number(row[1:]) or not sex_of(row[0]))


def _header_row(grid: Grid) -> int | None:
    """Return the last row above the first values. Other columns may stand before the ages."""
    header = None
    for number, row in enumerate(grid.head):
        if not any(row[1:]):
            continue
        if header is not None:
            if all(map(_is_dash, row)):
                continue  # It is a rule under the header.
            if _is_row_of_values(row):
                return header if _has_numbers_from(grid, number) else None
        header = number
    return None


def _with_header(grid: Grid) -> Grid:
    """Give a header to a table that begins with its first age, so that this row is not lost."""
    first = next((number for number, row in enumerate(grid.head) if any(row[1:])), None)
    if first is None:
        return grid
    row = grid.head[first]
    if not (age_of(row[0]) and _has_fraction(row[1:])):
        return grid
    header = ["age"] + [f"column {place + 1}" for place in range(1, len(row))]
    rows = list(grid.rows())
    rows.insert(first, header)
    # The other rows keep their numbers.
    top, left = grid.corner
    corner = Corner(top - 1, left)
    return Grid(grid.name, rows, grid.sheet, grid.separator, corner)


def _numeric_table(grid: Grid, row: int, notes: list[str], hints: TableHints) -> NumericTable:
    """Return the table under the header in `row`."""
    names = []
    for place, heading in enumerate(grid.head[row]):
        # The first column holds the labels, and needs no heading.
        is_read = place == 0 or bool(heading)
        names.append(str(place) if is_read else "")
    records = records_of(grid, row, names, numeric=(), notes=notes, hints=hints)
    return NumericTable(records, grid.sheet, above=grid.head[:row])


def _table_in(grid: Grid, notes: list[str], hints: TableHints) -> NumericTable | RateFile | None:
    """Return the table that a grid holds, if any, which may be in the SOA's layout."""
    rate_file = grid.facts.rate_file or rate_file_in(grid, hints.decimal)
    if rate_file:
        for key in ("columns", "where", "labels"):
            if getattr(hints, key):
                raise InputError(f"{grid.name}: the hint `{key}` has no effect on the SOA's layout")
        return rate_file
    grid = _with_header(grid)
    row = _header_row(grid)
    if row is None:
        return None
    # A header of fractions is really the first row, whose age was not understood.
    if all(_has_fraction([cell]) for cell in grid.head[row][1:] if cell):
        raise InputError(f"{grid.place(row)}: '{grid.head[row][0]}' is not an age")
    return _numeric_table(grid, row, notes, hints)


def _tables_in_file(file: DataFile, hints: TableHints, purpose: str) -> Iterator[FileTable]:
    """Yield the table of each sheet that has one."""
    grids, notes = table_grids(file, hints, purpose)
    for grid in grids:
        table = _table_in(grid, notes, hints)
        if table is None:
            continue
        yield FileTable(table, Path(file.name).stem, notes)
        if grid.separator:
            return  # A text's other grids only split the same lines in other ways.


def file_tables(source: Source, hints: TableHints, purpose: str) -> list[FileTable]:
    """Return a table for each sheet of each file. `purpose` is `base` or `scale`."""
    tables = []
    if isinstance(source, pd.DataFrame):
        name = "the table"
        table = _table_in(frame_grid(source, hints), [], hints)
        if table:
            tables.append(FileTable(table, stem="", notes=()))
    else:
        name = str(source)
        for file in find_files(Path(source)):
            tables.extend(_tables_in_file(file, hints, purpose))
    if not tables:
        raise InputError(f"{name}: no header with rows of numbers below it was found")
    return tables
