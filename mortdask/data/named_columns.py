"""Find the one table of a file whose header names certain columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mortdask.data.containers.files import find_files
from mortdask.data.containers.grid import Grid
from mortdask.data.hints import suggestion
from mortdask.data.records import Records, Source, frame_grid, records_of, table_grids
from mortdask.data.table_hints import TableHints
from mortdask.data.table_parts import column_index
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import words
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError, unknown_name

# Given a column that is lacking and the headings that are free, it says how to supply it.
Advice = Callable[[str, Sequence[str]], str]
_LOWEST_HEADER = 40


@dataclass(frozen=True)
class _Header:
    """A row that may be the header. `unmatched` are the hints' headings that it lacks."""

    grid: Grid
    row: int
    names: list[str]
    unmatched: list[str]

    @property
    def headings(self) -> list[str]:
        return self.grid.head[self.row]


def plain_name(heading: str, aliases: Mapping[str, str]) -> str:
    """Return the name that a heading stands for: `Start age` is `start_age`."""
    parts = words(heading)
    name = "_".join(parts)
    if "".join(parts) in aliases:
        return aliases["".join(parts)]
    if len(parts) == 1 and name not in aliases.values():
        role = heading_of(heading).role
        if role in ("sex", "age"):
            return role
    return name


def _header(grid: Grid, row: int, aliases: Mapping[str, str], hints: TableHints) -> _Header:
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
    rows = range(min(len(grid.head), _LOWEST_HEADER))
    if hints.header_rows is not None:
        first = max(max(hints.header_rows, default=0) - 1 - grid.corner[0], 0)
        rows = range(first, len(grid.head))
        return [_header(grid, row, aliases, hints) for row in rows if any(grid.head[row])][:1]
    # A letter in `columns` fits any row, also a title.
    filled = [row for row in rows if sum(map(bool, grid.head[row])) > 1]
    return [_header(grid, row, aliases, hints) for row in filled or rows]


def _refusal(
    name: str, headers: list[_Header], required: Collection[str], advice: Advice | None
) -> InputError:
    def likeness(header: _Header) -> tuple[int, int, bool, int]:
        worded = sum(bool(text) and not is_number(text) for text in header.headings)
        known = len(set(required) & set(header.names))
        return -len(header.unmatched), known, header.grid.separator != " ", worded

    needs = f"{name}: it needs the columns {', '.join(required)}"
    if not headers:
        return InputError(needs)
    best = max(headers, key=likeness)
    headings = list(filter(None, best.headings))
    if best.unmatched:
        problem = unknown_name("heading", best.unmatched[0], headings)
        return InputError(f"{best.grid.place(best.row)}: `columns` names an {problem}")
    lacking = next(column for column in required if column not in best.names)
    problem = f"{needs}: {unknown_name('column', lacking, headings)}"
    return InputError(f"{problem} {advice(lacking, headings)}" if advice else problem)


def _opened(source: Source, hints: TableHints) -> tuple[str, list[Grid], list[str]]:
    if isinstance(source, pd.DataFrame):
        grid = frame_grid(source, hints)
        return grid.name, [grid], []
    files = find_files(Path(source))
    if len(files) > 1:
        raise InputError(f"{source} holds {len(files)} files; name one")
    grids, notes = table_grids(files[0], hints)
    return str(source), list(grids), notes


def read_records(
    source: Source,
    required: Collection[str],
    numeric: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
    hints: TableHints | None = None,
    advice: Advice | None = None,
) -> Records:
    """Return the one table whose header has the `required` names, or `aliases` of them."""
    hints = hints or TableHints()
    name, grids, notes = _opened(source, hints)
    headers, tables = [], []
    for grid in grids:
        candidates = _headers(grid, aliases or {}, hints)
        headers += candidates
        fitting = [h for h in candidates if set(required) <= set(h.names) and not h.unmatched]
        tables += fitting[:1]
    if not tables:
        raise _refusal(name, headers, required, advice)
    sheets = [table.grid.sheet for table in tables if table.grid.sheet]
    if len(sheets) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(sheets)} each hold such a table; choose one with "
            f"{suggestion('sheets', sheets[0])}"
        )
    if len(hints.sheets) > 1:
        raise InputError(f"{name}: the table is read from one sheet, and `sheets` names several")
    return records_of(tables[0].grid, tables[0].row, tables[0].names, numeric, notes, hints)
