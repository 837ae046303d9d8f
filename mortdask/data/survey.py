"""Take a first look at a file, to tell which of several files a hint can be meant for."""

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

# A number with decimals, perhaps with its thousands set apart and with an exponent.
_FRACTION = re.compile(r"[+-]?(\d+|\d{1,3}([ .,']\d{3})+)[.,]\d+([eE][+-]?\d+)?")
# The start of a date whose day and month are both numbers, such as 01/02/1950.
_DATE = re.compile(r"\d\d?([-/.])\d\d?\1\d\d")


def _is_well_split(grid: Grid) -> bool:
    """Return whether the grid's separator splits most of its first rows."""
    rows = [row for row in grid.head if any(row)]
    split_rows = [row for row in rows if len(row) > 1]
    return 2 * len(split_rows) > len(rows)


class Survey:
    """Answers questions about what a source holds. It is opened only when something is asked.

    `purpose` is that of `grids_of`. `encoding` is tried on text that is not Unicode.
    """

    def __init__(self, source: Source, purpose: str = "rates", encoding: str | None = None) -> None:
        self.source = source
        self.purpose = purpose
        self.encoding = encoding

    @cached_property
    def _files(self) -> list[DataFile]:
        return [] if isinstance(self.source, pd.DataFrame) else find_files(Path(self.source))

    def _grids_in(self, file: DataFile) -> list[Grid]:
        """Return each sheet of a file, or the one table of a text file."""
        opened, encoding_notes = grids_of(file, None, self.purpose)
        if encoding_notes and self.encoding:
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
        grids = []
        for file in self._files:
            grids += self._grids_in(file)
        return grids

    def _first_cells(self) -> Iterator[object]:
        """Yield the cells in the first rows of every grid."""
        for grid in self._grids:
            for row in grid.rows(len(grid.head)):
                yield from row

    def needs_encoding(self) -> bool:
        """Return whether it is text that is not Unicode."""
        for file in self._files:
            _, encoding_notes = grids_of(file, None, self.purpose)
            if encoding_notes:
                return True
        return False

    def has_sheet(self, name: str) -> bool:
        """Return whether it has a sheet of this name."""
        return any(grid.sheet == name for grid in self._grids)

    def has_heading(self, heading: str) -> bool:
        """Return whether a cell in its first rows has these words, in any case."""
        return any(words(text_of(cell)) == words(heading) for cell in self._first_cells() if cell)

    def has_column_of_sexes(self) -> bool:
        """Return whether a cell in its first rows is a heading such as `Sex`."""
        return any(heading_of(text_of(cell)).role == "sex" for cell in self._first_cells())

    def has_dates(self) -> bool:
        """Return whether it has dates whose day and month are both numbers."""
        return any(_DATE.match(text_of(cell)) for cell in self._first_cells())

    def has_cell(self, text: str) -> bool:
        """Return whether any cell has exactly this text."""
        # The first rows usually settle it, and spare the reading of a long file.
        if text in map(text_of, self._first_cells()):
            return True
        return any(text in map(text_of, row) for grid in self._grids for row in grid.rows())

    def _fractions(self) -> list[str]:
        """Return the numbers in the first rows that are written as text with a decimal mark."""
        cells = [without_unit(cell) for cell in self._first_cells()]
        texts = [cell for cell in cells if isinstance(cell, str)]
        return [text for text in texts if is_number(text) and _FRACTION.fullmatch(text)]

    def may_use_decimal(self, mark: str, *, by_default: bool) -> bool:
        """Return whether its numbers may be written with this mark.

        What the cells prove comes first. `by_default` is the answer for a file that shows nothing.
        """
        fractions = self._fractions()
        # A number such as 1.234 proves nothing, and gets the default mark that is given here.
        unproven = "?"
        proven_marks = {decimal_mark([number], unproven) for number in fractions} - {unproven}
        if proven_marks:
            return mark in proven_marks
        if by_default:
            return True
        # Between commas or spaces, the point is taken for granted unless the mark itself is seen.
        if all(grid.separator in (",", " ") for grid in self._grids):
            return any(mark in number for number in fractions)
        return bool(fractions)
