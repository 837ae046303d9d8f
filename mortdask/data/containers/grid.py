"""A table's cells, whatever held them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.vocabulary.labels import text_of
from mortdask.errors import InputError

HEAD_ROWS = 100
MAX_CELLS = 50_000_000


def check_cells(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{name}: it has over {MAX_CELLS:,} cells, the limit")


def column_number(letters: str) -> int:
    """0 for A, and 26 for AA."""
    return sum((ord(c) - 64) * 26**place for place, c in enumerate(letters.upper()[::-1])) - 1


def column_letters(number: int) -> str:
    return (column_letters(number // 26 - 1) if number >= 26 else "") + chr(65 + number % 26)


@dataclass(frozen=True, eq=False)
class Coded:
    """A column as its distinct cells and an index into them, so that each is parsed once."""

    cells: Sequence[Any]
    codes: Array

    @classmethod
    def of(cls, column: Any) -> "Coded":
        codes, cells = pd.factorize(column)
        return cls([*cells.tolist(), ""], codes)

    def mapped(self, parse: Any, dtype: Any = object) -> Array:
        parsed: Array = np.array([parse(cell) for cell in self.cells], dtype)[self.codes]
        return parsed


@dataclass(frozen=True, eq=False)
class Body:
    """The rows below a header. It has `rows` and `lengths` only if split one by one."""

    numbers: Array
    columns: dict[int, Coded | Array]
    rows: Sequence[Sequence[Any]] | None = None
    lengths: Array | None = None


@dataclass(eq=False)
class Grid:
    """`corner` is the row and column of the file at which it begins, from 0.

    `facts` are hints that the container itself gives, such as an R object's `type`.
    """

    name: str
    cells: Sequence[Sequence[Any]] = ()
    sheet: str = ""
    separator: str | None = None
    corner: tuple[int, int] = (0, 0)
    facts: dict[str, Any] | None = None

    def rows(self, count: int | None = None) -> Sequence[Sequence[Any]]:
        return self.cells[:count]

    @cached_property
    def head(self) -> list[list[str]]:
        return [[text_of(cell) for cell in row] for row in self.rows(HEAD_ROWS)]

    def place(self, row: int) -> str:
        """`row` counts from 0 within the grid."""
        return f"{self.name}, row {self.corner[0] + row + 1}"

    def within(self, cells: str) -> "Grid":
        """The range, such as B5:H120. Its last row may be left out."""
        left, top, right, bottom = re.findall(r"([A-Za-z]+)(\d+):([A-Za-z]+)(\d*)", cells)[0]
        columns = slice(column_number(left), column_number(right) + 1)
        rows = [row[columns] for row in self.rows(int(bottom) if bottom else None)[int(top) - 1 :]]
        return Grid(
            self.name, rows, self.sheet, self.separator, (int(top) - 1, columns.start), self.facts
        )

    def regular_body(
        self, start: int, labels: Collection[int], values: Collection[int], names: Collection[int]
    ) -> Body | None:
        """The quick way, for a table with nothing odd among its rows.

        `names` are the labels that stay text even where they look like numbers, as 004 does.
        """
        return None

    def body(self, start: int, columns: Collection[int]) -> Body:
        rows = self.rows()[start:]
        coded: dict[int, Coded | Array] = {
            index: Coded.of(
                np.array([row[index] if index < len(row) else "" for row in rows], object)
            )
            for index in columns
        }
        lengths = np.array([len(row) for row in rows]) if self.separator else None
        return Body(np.arange(len(rows)) + start + 1 + self.corner[0], coded, rows, lengths)


class FrameGrid(Grid):
    """An index counts as columns if it is named, or if it labels a matrix."""

    def __init__(self, name: str, frame: pd.DataFrame, sheet: str = "", **facts: Any) -> None:
        super().__init__(name, sheet=sheet, facts=facts)
        check_cells(name, frame.size)
        matrix = all(str(column)[:1].isdigit() for column in frame.columns)
        if matrix or any(frame.index.names):
            frame = frame.reset_index(names=[level or "" for level in frame.index.names])
        self.frame = frame
        self.header = [
            list(frame.columns.get_level_values(n)) for n in range(frame.columns.nlevels)
        ]

    def rows(self, count: int | None = None) -> Sequence[Sequence[Any]]:
        part = self.frame.iloc[:count]
        return [*self.header, *part.astype(object).where(part.notna(), None).to_numpy().tolist()][
            :count
        ]

    def regular_body(
        self, start: int, labels: Collection[int], values: Collection[int], names: Collection[int]
    ) -> Body | None:
        frame = self.frame
        if start != len(self.header) or any(frame.dtypes.iloc[i].kind not in "iuf" for i in values):
            return None
        columns: dict[int, Coded | Array] = {i: Coded.of(frame.iloc[:, i]) for i in labels}
        columns |= {i: frame.iloc[:, i].to_numpy(float, na_value=np.nan) for i in values}
        return Body(np.arange(len(frame)) + start + 1, columns)
