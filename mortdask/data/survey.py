"""A first look at a file, to tell whether a hint can be meant for it."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import pandas as pd

from mortdask.data.containers.files import DataFile, find_files
from mortdask.data.containers.grid import FrameGrid, Grid
from mortdask.data.containers.opening import grids_of
from mortdask.data.records import Source, without_unit
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import text_of, words
from mortdask.data.vocabulary.numbers import decimal_mark, is_number

_FRACTION = re.compile(r"[+-]?(\d+|\d{1,3}([ .,']\d{3})+)[.,]\d+([eE][+-]?\d+)?")
_DATE = re.compile(r"\d\d?([-/.])\d\d?\1\d\d")


def _is_well_split(grid: Grid) -> bool:
    rows = [row for row in grid.head if any(row)]
    return 2 * sum(len(row) > 1 for row in rows) > len(rows)


class Survey:
    """What a source holds. It is opened only when something is asked.

    `purpose` is that of `grids_of`. `encoding` is tried on text that is not Unicode.
    """

    def __init__(self, source: Source, purpose: str = "rates", encoding: str | None = None) -> None:
        self.source, self.purpose, self.encoding = source, purpose, encoding

    @cached_property
    def _files(self) -> list[DataFile]:
        return [] if isinstance(self.source, pd.DataFrame) else find_files(Path(self.source))

    def _grids_in(self, file: DataFile) -> list[Grid]:
        opened, notes = grids_of(file, None, self.purpose)
        if notes and self.encoding:
            opened, _ = grids_of(file, self.encoding, self.purpose)
        grids = list(opened)
        if grids and grids[0].separator:
            # Text is one table, which only one of its separators splits rightly.
            return [next(filter(_is_well_split, grids), grids[0])]
        return grids

    @cached_property
    def _grids(self) -> list[Grid]:
        if isinstance(self.source, pd.DataFrame):
            return [FrameGrid("the table", self.source)]
        return [grid for file in self._files for grid in self._grids_in(file)]

    def _first_cells(self) -> Iterator[object]:
        for grid in self._grids:
            for row in grid.rows(len(grid.head)):
                yield from row

    def needs_encoding(self) -> bool:
        """Return whether it is text that is not Unicode."""
        return any(grids_of(file, None, self.purpose)[1] for file in self._files)

    def has_sheet(self, name: str) -> bool:
        return any(grid.sheet == name for grid in self._grids)

    def has_heading(self, heading: str) -> bool:
        return any(words(text_of(cell)) == words(heading) for cell in self._first_cells() if cell)

    def has_column_of_sexes(self) -> bool:
        return any(heading_of(text_of(cell)).role == "sex" for cell in self._first_cells())

    def has_dates(self) -> bool:
        """Return whether it has dates whose day and month are both numbers."""
        return any(_DATE.match(text_of(cell)) for cell in self._first_cells())

    def has_cell(self, text: str) -> bool:
        if text in map(text_of, self._first_cells()):
            return True
        return any(text in map(text_of, row) for grid in self._grids for row in grid.rows())

    def may_use_decimal(self, mark: str, *, by_default: bool) -> bool:
        """Return whether its numbers may be written with this mark.

        What the cells prove comes first. `by_default` is the answer for a file that shows nothing.
        """
        cells = (without_unit(cell) for cell in self._first_cells())
        numbers = [
            c for c in cells if isinstance(c, str) and is_number(c) and _FRACTION.fullmatch(c)
        ]
        proven = {decimal_mark([number], "?") for number in numbers} - {"?"}
        if proven:
            return mark in proven
        is_plain = all(grid.separator in (",", " ") for grid in self._grids)
        if is_plain and not by_default:
            return any(mark in number for number in numbers)
        return by_default or bool(numbers)
