"""A grid: the cells of one table, whatever format held them.

A reader first looks at the grid's `head` to find the header. Then it takes the rows below that as a
`Body`, in the quick way of `regular_body` if it can, and else with `body`.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from mortdask.conventions import Array
from mortdask.data.vocabulary.labels import text_of
from mortdask.errors import InputError

if TYPE_CHECKING:
    from mortdask.data.containers.rate_files import RateFile

HEAD_ROWS = 100
MAX_CELLS = 50_000_000
# A range of cells, as "B5:H120" or "B5:H"
_RANGE = re.compile(r"([A-Za-z]+)(\d+):([A-Za-z]+)(\d*)")


def check_cells(name: str, count: int) -> None:
    """Refuse the table `name` if it has more cells than any may have."""
    if count > MAX_CELLS:
        raise InputError(f"{name}: it has over {MAX_CELLS:,} cells, the limit")


def column_number(letters: str) -> int:
    """Return the place of a spreadsheet's column: 0 for A, and 26 for AA."""
    count = 0
    for letter in letters.upper():
        count = 26 * count + ord(letter) - ord("A") + 1
    return count - 1


def column_letters(number: int) -> str:
    """Return the letters of a spreadsheet's column: A for 0, and AA for 26."""
    rounds, place = divmod(number, 26)
    leading = column_letters(rounds - 1) if rounds > 0 else ""
    return leading + ascii_uppercase[place]


@dataclass(frozen=True, eq=False)
class Coded:
    """A column as its distinct `cells` and each row's index into them, so that each is parsed once.

    pandas gives a missing value the code -1, so a column that it coded ends in an empty cell.
    """

    cells: Sequence[Any]
    codes: Array

    @classmethod
    def of(cls, column: Array | pd.Series) -> "Coded":
        """Return the coded form of a column."""
        codes, cells = pd.factorize(column)
        return cls([*cells.tolist(), ""], codes)

    def mapped(self, parse: Callable[[Any], object], dtype: DTypeLike = object) -> Array:
        """Return what `parse` makes of the cell in each row."""
        # Unlike `np.array`, this keeps a result that is a tuple as one item.
        parsed = np.fromiter(map(parse, self.cells), dtype, count=len(self.cells))
        by_row: Array = parsed[self.codes]
        return by_row


@dataclass(frozen=True, eq=False)
class Body:
    """The rows below a header.

    `numbers` are the rows' numbers in the file, from 1. `columns` are those that were asked for, by
    their places; one that is an array holds numbers. If the rows were taken one by one, `rows` has
    all their cells, and for text `lengths` has how many those are.
    """

    numbers: Array
    columns: dict[int, Coded | Array]
    rows: Sequence[Sequence[Any]] | None = None
    lengths: Array | None = None


class Corner(NamedTuple):
    """The row and column of the file at which a grid begins, from 0."""

    row: int = 0
    column: int = 0


@dataclass(frozen=True)
class Facts:
    """What a file says of a table outside its cells.

    A cube has `titles`, StMoMo's data have an `exposure_basis`, and a base table or a scale in
    XTbML is a `rate_file` with no cells at all.
    """

    titles: tuple[str, ...] = ()
    exposure_basis: str | None = None
    rate_file: "RateFile | None" = None


_WHOLE_FILE = Corner()
_NO_FACTS = Facts()


@dataclass(eq=False)
class Grid:
    """The cells of a sheet, of an R object, or of a text that is split at `separator`."""

    name: str
    cells: Sequence[Sequence[Any]] = ()
    sheet: str = ""
    separator: str | None = None
    corner: Corner = _WHOLE_FILE
    facts: Facts = _NO_FACTS

    def rows(self, count: int | None = None) -> Sequence[Sequence[Any]]:
        """Return the first `count` rows, or all."""
        return self.cells[:count]

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows as text, among which the header is sought."""
        return [list(map(text_of, row)) for row in self.rows(HEAD_ROWS)]

    def place(self, row: int) -> str:
        """Name the file and a row of it, for a message. `row` counts from 0 within the grid."""
        return f"{self.name}, row {self.corner.row + row + 1}"

    def within(self, cells: str) -> "Grid":
        """Return the grid in a range such as B5:H120, whose last row may be left out."""
        left, top, right, bottom = _RANGE.findall(cells)[0]
        first_row = int(top) - 1
        end_row = int(bottom) if bottom else None
        columns = slice(column_number(left), column_number(right) + 1)
        rows = [row[columns] for row in self.rows(end_row)[first_row:]]
        corner = Corner(first_row, columns.start)
        return Grid(self.name, rows, self.sheet, self.separator, corner, self.facts)

    def regular_body(
        self, start: int, labels: Collection[int], values: Collection[int], names: Collection[int]
    ) -> Body | None:
        """Return the rows from `start` on in a quick way, or None if there is none for this table.

        The columns `values` are read as numbers, and `labels` are coded. `names` are those labels
        that stay text even where they look like numbers, as 004 does.
        """
        return None

    def body(self, start: int, columns: Collection[int]) -> Body:
        """Return the rows from `start` on, taken one by one. Short rows count as padded."""
        rows = self.rows()[start:]
        coded: dict[int, Coded | Array] = {}
        for index in columns:
            cells = [row[index] if index < len(row) else "" for row in rows]
            coded[index] = Coded.of(np.array(cells, object))
        lengths = np.array([len(row) for row in rows]) if self.separator else None
        numbers = np.arange(len(rows)) + start + 1 + self.corner.row
        return Body(numbers, coded, rows, lengths)


class FrameGrid(Grid):
    """A data frame as a grid, whose first rows are its headings.

    The frame's index counts as columns if it is named, or if it labels a matrix.
    """

    def __init__(
        self, name: str, frame: pd.DataFrame, sheet: str = "", facts: Facts = _NO_FACTS
    ) -> None:
        super().__init__(name, sheet=sheet, facts=facts)
        check_cells(name, frame.size)
        is_matrix = all(str(heading)[:1].isdigit() for heading in frame.columns)
        if is_matrix or any(frame.index.names):
            frame = frame.reset_index(names=[level or "" for level in frame.index.names])
        self.frame = frame
        levels = range(frame.columns.nlevels)
        self.header = [list(frame.columns.get_level_values(level)) for level in levels]

    def rows(self, count: int | None = None) -> Sequence[Sequence[Any]]:
        frame = self.frame.iloc[:count]
        # pandas has several marks for a missing value, and a grid has None.
        cells = frame.astype(object).where(frame.notna(), None)
        rows: list[list[Any]] = self.header + cells.to_numpy().tolist()
        return rows[:count]

    def regular_body(
        self, start: int, labels: Collection[int], values: Collection[int], names: Collection[int]
    ) -> Body | None:
        """Return the frame's own columns, if all its rows are wanted and `values` are numeric."""
        frame = self.frame
        if start != len(self.header):
            return None
        # NumPy's kinds of signed integers, unsigned integers and floats.
        if any(frame.dtypes.iloc[index].kind not in "iuf" for index in values):
            return None
        columns: dict[int, Coded | Array] = {}
        for index in labels:
            columns[index] = Coded.of(frame.iloc[:, index])
        for index in values:
            columns[index] = frame.iloc[:, index].to_numpy(float, na_value=np.nan)
        return Body(np.arange(len(frame)) + start + 1, columns)
