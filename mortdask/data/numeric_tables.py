"""Tables of numbers with labels down the side, such as a base table or a yield curve."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mortdask.data.containers.files import find_files
from mortdask.data.containers.grid import Grid
from mortdask.data.containers.rate_files import RateFile, rate_file_in
from mortdask.data.records import Records, Source, frame_grid, records_of, table_grids
from mortdask.data.table_hints import TableHints
from mortdask.data.vocabulary.labels import age_of, sex_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError

# The first row of a scale may stand for all younger ages too, as `≤ 20` does.
UP_TO_AGE = re.compile(r"(?:≤|<=|=<)\s*(\d+)|(\d+)\s*(?:and|or|&) (?:under|younger|below|less)")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?\s*%?|\d+e-\d+", re.I)


@dataclass(frozen=True)
class NumericTable:
    """The columns of `records` are named by their places, from "0". `above` precedes the header."""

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
    return bool(is_number(cell) or age_of(cell) or sex_of(cell) or UP_TO_AGE.fullmatch(cell))


def _is_dash(cell: str) -> bool:
    return not cell.strip("-–— ")


def _has_number(cells: Sequence[str]) -> bool:
    return any(is_number(cell.strip("% ")) for cell in cells)


def _has_fraction(cells: Sequence[str]) -> bool:
    return any(_FRACTION.fullmatch(cell) for cell in cells)


def _header_row(grid: Grid) -> int | None:
    """Return the last row above the first that starts with an age, a year or a sex."""
    header = None
    for number, row in enumerate(grid.head):
        if not any(row[1:]):
            continue
        numbers_follow = any(_has_number(cells[1:]) for cells in grid.head[number:])
        if header is not None and _is_label(row[0]) and numbers_follow:
            return header
        header = number
    return None


def _header_row_by_age(grid: Grid) -> int | None:
    """Return the header of a table by age, which may also begin with blank or other columns."""
    header = None
    for number, row in enumerate(grid.head):
        cells = [cell for cell in row if cell]
        if not any(row[1:]) or (header is not None and all(map(_is_dash, cells))):
            continue
        is_data = any(map(_is_label, cells[:-1])) and _has_fraction(cells[1:])
        starts_with_label = _is_label(row[0]) and (_has_number(row[1:]) or not sex_of(row[0]))
        if header is not None and (is_data or starts_with_label):
            has_numbers = any(_has_number(below[1:]) for below in grid.head[number:])
            return header if has_numbers else None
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
    corner = (grid.corner[0] - 1, grid.corner[1])
    return Grid(grid.name, rows, grid.sheet, grid.separator, corner)


def _numeric_table(
    grid: Grid, row: int | None, notes: list[str], hints: TableHints
) -> NumericTable | None:
    if row is None:
        return None
    names = [f"{place}" if cell or not place else "" for place, cell in enumerate(grid.head[row])]
    return NumericTable(records_of(grid, row, names, (), notes, hints), grid.sheet, grid.head[:row])


def _table_in(
    grid: Grid, notes: list[str], hints: TableHints, purpose: str
) -> NumericTable | RateFile | None:
    if purpose == "rates":
        return _numeric_table(grid, _header_row(grid), notes, hints)
    rate_file: RateFile | None = (grid.facts or {}).get("rate_file")
    rate_file = rate_file or rate_file_in(grid, hints.decimal)
    if rate_file:
        for key in ("columns", "where", "labels"):
            if getattr(hints, key):
                raise InputError(f"{grid.name}: the hint `{key}` has no effect on the SOA's layout")
        return rate_file
    grid = _with_header(grid)
    row = _header_row_by_age(grid)
    if row is not None and all(_has_fraction([cell]) for cell in grid.head[row][1:] if cell):
        raise InputError(f"{grid.place(row)}: '{grid.head[row][0]}' is not an age")
    return _numeric_table(grid, row, notes, hints)


def file_tables(source: Source, hints: TableHints, purpose: str) -> list[FileTable]:
    """Return a table for each sheet of each file. `purpose` is `rates`, `base` or `scale`."""
    tables = []
    if isinstance(source, pd.DataFrame):
        name = "the table"
        table = _table_in(frame_grid(source, hints), [], hints, purpose)
        if table:
            tables.append(FileTable(table, "", ()))
    else:
        name = str(source)
        for file in find_files(Path(source)):
            grids, notes = table_grids(file, hints, purpose)
            for grid in grids:
                table = _table_in(grid, notes, hints, purpose)
                if table:
                    tables.append(FileTable(table, Path(file.name).stem, notes))
                # A text's other grids only split the same lines in other ways.
                if table and grid.separator:
                    break
    if not tables:
        raise InputError(f"{name}: no header with rows of numbers below it was found")
    return tables


def numeric_tables(source: Source, hints: TableHints) -> list[NumericTable]:
    """Return the tables of numbers with labels down the side: one for each sheet."""
    tables = [entry.table for entry in file_tables(source, hints, "rates")]
    return [table for table in tables if isinstance(table, NumericTable)]
