"""Tables with a row for each record, such as a book of lives, read as tolerantly as mortality."""

import datetime
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from mortdask.conventions import SEXES, Array
from mortdask.data.containers.files import DataFile, find_files
from mortdask.data.containers.grid import Body, Coded, FrameGrid, Grid
from mortdask.data.containers.opening import grids_of
from mortdask.data.containers.text import TextGrid
from mortdask.data.layout.rows import parse_numbers
from mortdask.data.table_hints import TableHints
from mortdask.data.vocabulary.dates import dates_of
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import sex_of, text_of, words
from mortdask.data.vocabulary.numbers import NumberError, is_missing, is_number
from mortdask.errors import InputError, unknown_name

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "t", "wahr", "ja", "vrai", "oui"), True)
_TRUTH |= dict.fromkeys(("false", "no", "n", "0", "f", "falsch", "nein", "faux", "non", ""), False)


@dataclass(frozen=True, eq=False)
class Records:
    """`columns` are by their plain names; `headings` has the file's own spelling of each."""

    name: str
    rows: Array
    columns: dict[str, Coded | Array]
    headings: dict[str, str]
    separator: str | None
    decimal: str | None
    notes: list[str]

    def refuse(self, wrong: Array, problem: str, column: str | None = None) -> None:
        """Name the first row that is `wrong`, and count the others."""
        if wrong.any():
            first, count = int(wrong.argmax()), int(wrong.sum())
            cell = (
                f"{self.headings[column]} '{self.texts(column)[first]}' "
                if column in self.columns and column
                else ""
            )
            more = f" ({count - 1} more rows are like it)" * (count > 1)
            raise InputError(f"{self.name}, row {self.rows[first]}: {cell}{problem}{more}")

    def coded(self, name: str) -> Coded:
        column = self.columns.get(name)
        if column is None:
            return Coded([""], np.zeros(len(self.rows), int))
        return column if isinstance(column, Coded) else Coded.of(column)

    def texts(self, name: str) -> Array:
        return self.coded(name).mapped(text_of)

    def given(self, name: str) -> Array:
        column = self.columns.get(name)
        if isinstance(column, np.ndarray):
            return np.asarray(~np.isnan(column))
        return self.coded(name).mapped(lambda cell: not is_missing(cell), bool)

    def numbers(self, name: str, default: float = np.nan) -> Array:
        """A blank takes the default. 2% is 0.02."""
        column = self.columns.get(name)
        if not isinstance(column, np.ndarray):
            coded = self.coded(name)
            bare = [c.strip(" %€£$") if isinstance(c, str) else c for c in coded.cells]
            try:
                (column,) = parse_numbers([Coded(bare, coded.codes)], self.decimal, self.separator)
            except NumberError as error:
                self.refuse(
                    Coded(bare, coded.codes).mapped(lambda c, e=error: c == e.cell, bool),
                    f"{self.headings[name]}: {error}",
                )
                raise
            column = column / coded.mapped(lambda cell: 100 if "%" in str(cell) else 1, float)
        self.refuse(np.isinf(column), "is not finite", name)
        return np.where(np.isnan(column), default, column)

    def sexes(self, name: str) -> Array:
        """Empty where the cell is."""
        return np.asarray(np.array([*SEXES, ""])[self.sex_codes(name)])

    def sex_codes(self, name: str) -> Array:
        """Places in `SEXES`, and -1 where the cell is empty."""
        places = {sex: place for place, sex in enumerate(SEXES)} | {"": -1, "?": -2}
        found = self.coded(name).mapped(
            lambda cell: places["" if is_missing(cell) else sex_of(text_of(cell)) or "?"], int
        )
        self.refuse(found == -2, "is not a sex: female, male or total", name)
        return found

    def is_remark(self, name: str) -> bool:
        """Whether a column holds no digit at all, as one of comments does."""
        return not any(re.search(r"\d", text_of(cell)) for cell in self.coded(name).cells)

    def flags(self, name: str) -> Array:
        found = self.coded(name).mapped(lambda cell: _TRUTH.get(text_of(cell).lower(), -1), int)
        self.refuse(found < 0, "is neither true nor false", name)
        return found.astype(bool)

    def dates(self, name: str) -> Array:
        """As `datetime64[D]`; NaT where the cell is empty."""
        coded = self.coded(name)
        parsed = dates_of(coded.cells)
        for problem in {one for one in parsed if isinstance(one, str)}:
            self.refuse(np.array([one == problem for one in parsed])[coded.codes], problem, name)
        days = [one if isinstance(one, datetime.date) else None for one in parsed]
        found: Array = np.array(days, "datetime64[D]")[coded.codes]
        return found


def plain_name(heading: str, aliases: Mapping[str, str]) -> str:
    name = "_".join(words(heading))
    role = heading_of(heading).role if name not in aliases.values() else None
    return aliases.get(name.replace("_", "")) or (
        name if role not in ("sex", "age") or len(words(heading)) > 1 else role
    )


def _decimal_mark(body: Body, numeric: Collection[int]) -> str | None:
    """Any column of numbers may prove the mark for all."""
    columns = (body.columns[index] for index in numeric)
    cells = [
        cell
        for c in columns
        if isinstance(c, Coded)
        for cell in c.cells[:1000]
        if isinstance(cell, str)
    ]
    marks = {
        found[1]
        for cell in cells
        if (found := re.fullmatch(r"[^a-z]*\d([.,])(\d{1,2}|\d{4,})\D*", cell))
    }
    return marks.pop() if len(marks) == 1 else None


def records_of(
    grid: Grid,
    row: int,
    names: list[str],
    numeric: Collection[str],
    notes: list[str],
    hints: TableHints,
) -> Records:
    """Return the records below the header in `row`, with `names` for its columns."""
    headings, start = grid.head[row], row + 1
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{grid.place(row)}: two columns are called {repeated[0]}")
    used = {index for index, name in enumerate(names) if name}
    values = {index for index in used if names[index] in numeric}
    is_whole = start < len(grid.head) and len(grid.head[start]) == len(names)
    body = None
    if is_whole:
        body = grid.regular_body(start, used - values, values, used - values)
        body = body or grid.regular_body(start, used, (), used)
    keep: Array | slice = slice(None)
    # The quick way passes over lines with no number at the end, which here could be records.
    lines = grid.text.rstrip().count("\n") - row if isinstance(grid, TextGrid) else 0
    if not body or len(body.numbers) < lines:
        body = grid.body(start, used)
        assert body.rows is not None
        texts = [[text_of(cell) for cell in cells] for cells in body.rows]
        filled = np.array([sum(map(bool, cells)) for cells in texts], int)
        # Below the last record, a line of prose is a footnote.
        is_prose = np.array(
            [
                n <= 1 and not any(map(is_number, c)) and " " in "".join(c)
                for n, c in zip(filled, texts, strict=True)
            ],
            bool,
        )
        footer = np.logical_and.accumulate((is_prose | (filled == 0))[::-1])[::-1]
        keep = (filled > 0) & ~footer & np.array([cells != headings for cells in texts], bool)
        notes += [f"{grid.name}: the text below its last row is ignored"] * bool(
            (footer & is_prose).any()
        )
        for number, cells in zip(body.numbers[keep], compress(texts, keep), strict=True):
            if any(cells[len(names) :]) or (grid.separator == " " and len(cells) < len(names)):
                raise InputError(
                    f"{grid.name}, row {number}: it has {len(cells)} cells, and the header "
                    f"{len(names)}"
                )
    columns = {
        names[index]: Coded(c.cells, c.codes[keep]) if isinstance(c, Coded) else c[keep]
        for index, c in sorted(body.columns.items())
    }
    if not len(body.numbers[keep]):
        raise InputError(f"{grid.place(row)}: no row follows the header")
    spelled = {names[index]: headings[index] for index in used}
    return Records(
        grid.name,
        body.numbers[keep],
        columns,
        spelled,
        grid.separator,
        hints.decimal or _decimal_mark(body, values),
        notes,
    )


def table_grids(
    file: DataFile, hints: TableHints, purpose: str = "rates"
) -> tuple[Iterable[Grid], list[str]]:
    """Open a file as the hints say, and return its grids with any notes on its encoding."""
    return grids_of(file, hints.encoding, purpose)


def read_records(
    source: Source,
    required: Collection[str],
    numeric: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
    hints: TableHints | None = None,
) -> Records:
    """The one table whose header has the `required` names. `aliases` are other names for them."""
    hints = hints or TableHints()
    if isinstance(source, pd.DataFrame):
        name, notes = "the table", list[str]()
        grids: list[Grid] = [FrameGrid(name, source)]
    else:
        name, files = str(source), find_files(Path(source))
        if len(files) > 1:
            raise InputError(f"{name} holds {len(files)} files; name one")
        opened, notes = table_grids(files[0], hints)
        grids = list(opened)
    headers = [
        (grid, number, [plain_name(cell, aliases or {}) for cell in row])
        for grid in grids
        for number, row in enumerate(grid.head[:40])
    ]
    found = {
        grid: (grid, n, names) for grid, n, names in reversed(headers) if {*required} <= {*names}
    }
    if not found:
        best = max(
            (names for *_, names in headers),
            key=lambda names: (len({*required} & {*names}), len(names)),
            default=[],
        )
        lacking = next(column for column in required if column not in best)
        raise InputError(
            f"{name}: it needs the columns {', '.join(required)}: "
            f"{unknown_name('column', lacking, filter(None, best))}"
        )
    if len(sheets := [grid.sheet for grid in found if grid.sheet]) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(sheets[::-1])} each hold such a table; keep one"
        )
    return records_of(*list(found.values())[-1], numeric, notes, hints)
