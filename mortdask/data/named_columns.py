"""Find the one table of a file whose header names certain columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mortdask.data.containers.files import find_files
from mortdask.data.containers.grid import Grid
from mortdask.data.hints import suggestion
from mortdask.data.record_reading import frame_grid, records_of, table_grids
from mortdask.data.records import Records, Source
from mortdask.data.table_hints import TableHints
from mortdask.data.table_parts import column_index
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import words
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError, unknown_name

# Given a column that is lacking and the headings that are free, it says how to supply it.
Advice = Callable[[str, Sequence[str]], str]
# The header is sought in this many rows, unless a hint says where it is.
_LOWEST_HEADER = 40


@dataclass(frozen=True)
class _Header:
    """A row that may be the header.

    `names` are the plain names of its columns, and `unmatched` the hints' headings that it lacks.
    """

    grid: Grid
    row: int
    names: list[str]
    unmatched: list[str]

    @property
    def headings(self) -> list[str]:
        return self.grid.head[self.row]

    def fits(self, required: Collection[str]) -> bool:
        """Return whether it has all these columns, and all that the hints name."""
        return set(required) <= set(self.names) and not self.unmatched


class _Likeness(NamedTuple):
    """How much a row is like the wanted header. The earlier fields count for more."""

    minus_unmatched: int
    required_columns: int
    is_delimited: bool
    worded_cells: int


class _OpenedSource(NamedTuple):
    """A source's name for messages, its grids, and any notes on its encoding."""

    name: str
    grids: list[Grid]
    notes: list[str]


def plain_name(heading: str, aliases: Mapping[str, str]) -> str:
    """Return the name that a heading stands for: `Start age` is `start_age`."""
    heading_words = words(heading)
    run_together = "".join(heading_words)
    if run_together in aliases:
        return aliases[run_together]
    name = "_".join(heading_words)
    if len(heading_words) == 1 and name not in aliases.values():
        # Sex and age are known in any language.
        role = heading_of(heading).role
        if role in ("sex", "age"):
            return role
    return name


def _header(grid: Grid, row: int, aliases: Mapping[str, str], hints: TableHints) -> _Header:
    """Return a row as a header, in which the hint `columns` outranks the headings."""
    names = [plain_name(heading, aliases) for heading in grid.head[row]]
    # A hint takes a name away from the column that has it by its heading.
    for index, name in enumerate(names):
        if name in hints.columns:
            names[index] = f"{name} {index}"
    unmatched = []
    for name, heading in hints.columns.items():
        if not heading:
            continue
        place = column_index(grid, row, heading)
        if place is None:
            unmatched.append(heading)
        elif names[place] in hints.columns:
            raise InputError(f"`columns` gives '{heading}' for both {names[place]} and {name}")
        else:
            names[place] = name
    return _Header(grid, row, names, unmatched)


def _headers(grid: Grid, aliases: Mapping[str, str], hints: TableHints) -> list[_Header]:
    """Return the rows that may be the header, the most likely first."""
    if hints.header_rows is not None:
        hinted_row = max(max(hints.header_rows, default=0) - 1 - grid.corner.row, 0)
        for row in range(hinted_row, len(grid.head)):
            if any(grid.head[row]):
                return [_header(grid, row, aliases, hints)]
        return []
    rows = range(min(len(grid.head), _LOWEST_HEADER))
    # A letter in `columns` fits any row, so titles, which fill only one cell, are left out.
    filled = [row for row in rows if sum(map(bool, grid.head[row])) > 1]
    return [_header(grid, row, aliases, hints) for row in filled or rows]


def _likeness(header: _Header, required: Collection[str]) -> _Likeness:
    return _Likeness(
        minus_unmatched=-len(header.unmatched),
        required_columns=len(set(required) & set(header.names)),
        is_delimited=header.grid.separator != " ",
        worded_cells=sum(1 for text in header.headings if text and not is_number(text)),
    )


def _refusal(
    name: str, headers: list[_Header], required: Collection[str], advice: Advice | None
) -> InputError:
    """Return the error for a file in which no header fits. It says what the likeliest one lacks."""
    needs = f"{name}: it needs the columns {', '.join(required)}"
    if not headers:
        return InputError(needs)
    best = max(headers, key=lambda header: _likeness(header, required))
    headings = list(filter(None, best.headings))
    if best.unmatched:
        problem = unknown_name("heading", best.unmatched[0], headings)
        return InputError(f"{best.grid.place(best.row)}: `columns` names an {problem}")
    lacking = next(column for column in required if column not in best.names)
    problem = f"{needs}: {unknown_name('column', lacking, headings)}"
    return InputError(f"{problem} {advice(lacking, headings)}" if advice else problem)


def _opened(source: Source, hints: TableHints) -> _OpenedSource:
    """Open a data frame, or the one file at a path."""
    if isinstance(source, pd.DataFrame):
        grid = frame_grid(source, hints)
        return _OpenedSource(grid.name, [grid], [])
    files = find_files(Path(source))
    if len(files) > 1:
        raise InputError(f"{source} holds {len(files)} files; name one")
    grids, notes = table_grids(files[0], hints)
    return _OpenedSource(str(source), list(grids), notes)


def _check_one_sheet(name: str, tables: list[_Header], hints: TableHints) -> None:
    """Refuse a choice between sheets, whether the file leaves it open or the hints do."""
    sheets = [table.grid.sheet for table in tables if table.grid.sheet]
    if len(sheets) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(sheets)} each hold such a table; choose one with "
            f"{suggestion('sheets', sheets[0])}"
        )
    if len(hints.sheets) > 1:
        raise InputError(f"{name}: the table is read from one sheet, and `sheets` names several")


def read_records(
    source: Source,
    required: Collection[str],
    numeric: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
    hints: TableHints | None = None,
    advice: Advice | None = None,
) -> Records:
    """Return the one table whose header has the `required` names, or `aliases` of them.

    The keys of `aliases` are headings in lower case and without spaces. The columns `numeric` are
    expected to hold numbers.
    """
    hints = hints or TableHints()
    name, grids, notes = _opened(source, hints)
    tried = []
    tables = []  # The first fitting header of each grid.
    for grid in grids:
        headers = _headers(grid, aliases or {}, hints)
        tried += headers
        fitting = [header for header in headers if header.fits(required)]
        if fitting:
            tables.append(fitting[0])
    if not tables:
        raise _refusal(name, tried, required, advice)
    _check_one_sheet(name, tables, hints)
    header = tables[0]
    return records_of(header.grid, header.row, header.names, numeric, notes, hints)
