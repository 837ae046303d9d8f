"""Tell a table's data rows from its notes and totals, and parse their labels and numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.grids import Coded, Grid
from mortdask.data.hints import Hints
from mortdask.data.labels import age_of, is_margin, looks_like_date, text_of, year_of
from mortdask.data.layout import EXCEL_DATES, Layout
from mortdask.data.numbers import NumberError, decimal_mark, is_missing, is_number, number_of
from mortdask.errors import InputError


class Rows:
    """The data rows of one table. Arrays that it returns have one item for each of them."""

    def __init__(self, grid: Grid, layout: Layout, hints: Hints) -> None:
        self.grid, self.layout, self.hints = grid, layout, hints
        self.notes: list[str] = []
        self.key = "year" if layout.values[0].age else "age"
        columns = layout.labels.values(), [value.index for value in layout.values]
        clean = hints.decimal != "," and len(grid.head[layout.start]) == len(layout.header)
        self.body = grid.body(layout.start, *columns, clean)
        self.labelled = self._labelled()
        irregular = self.body.rows is None and not self.labelled.all()
        if irregular or (self.body.rows is None and self._may_be_short()):
            self.body = grid.body(layout.start, *columns, clean=False)
            self.labelled = self._labelled()
        self.kept = np.flatnonzero(self.labelled)
        if self.body.rows is not None:
            self._check_other_rows()
        if not len(self.kept):
            raise InputError(f"{grid.name}: no data row follows the header in row {layout.start}")
        self.numbers = self.body.numbers[self.kept]

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.grid.name}, row {self.body.numbers[position]}: {problem}")

    def coded(self, role: str) -> Coded:
        column = self.body.columns[self.layout.labels[role]]
        assert isinstance(column, Coded)
        return column

    def _labelled(self) -> Array:
        parse = year_of if self.key == "year" else age_of
        return self.coded(self.key).mapped(lambda cell: parse(text_of(cell)) is not None, bool)

    def _may_be_short(self) -> bool:
        """Between spaces, a missing cell looks like a missing last one, unless each has its dot."""
        values = [self.body.columns[value.index] for value in self.layout.values]
        missing = int(np.isnan(np.array(values)).sum())
        return self.grid.separator == " " and missing > 0 and missing > self.grid.text.count(" .")

    def _check_other_rows(self) -> None:
        assert self.body.rows is not None
        rows, width, margins = self.body.rows, len(self.layout.header), 0
        # CDC WONDER marks a subtotal in its first column, and leaves the summed label blank.
        if 0 not in self.body.columns:
            self.labelled &= [not (row and text_of(row[0]) == "Total") for row in rows]
        for position in np.flatnonzero(~self.labelled).tolist():
            cells = [*map(text_of, rows[position]), *[""] * width]
            label = cells[self.layout.labels[self.key]]
            values = [cells[value.index] for value in self.layout.values]
            numeric = any(map(is_number, values)) and all(
                is_number(v) or is_missing(v) for v in values
            )
            if not numeric or cells[:width] == self.layout.header:
                continue
            if is_margin(label) or is_margin(cells[0]):
                margins += 1
            elif self.key == "age" and looks_like_date(label):
                raise self.error(position, f"'{label}' {EXCEL_DATES}")
            else:
                kind = "an age such as 0, 1-4 or 85+" if self.key == "age" else "a year"
                raise self.error(position, f"'{label}' is not {kind}")
        if margins:
            self.notes.append(
                f"{self.grid.name}: {margins} rows of totals or unstated ages left out"
            )
        self.kept = np.flatnonzero(self.labelled)
        if self.body.lengths is not None and len(self.kept):
            self._check_lengths(self.body.lengths)

    def _check_lengths(self, lengths: Array) -> None:
        assert self.body.rows is not None
        header = self.layout.header
        width = max(index for index, cell in enumerate(header) if cell) + 1
        for position in self.kept[lengths[self.kept] != len(header)]:
            row = self.body.rows[position]
            if any(map(is_number, row[len(header) :])) or len(row) < width:
                cut = "; is the file cut off?" if len(row) < width else ""
                raise self.error(position, f"it has {len(row)} cells, and the header {width}{cut}")

    def labels(self, role: str, parse: Callable[[str], Any], expected: str, dtype: Any) -> Array:
        """A label column. If most of its cells are blank, each repeats the one above."""
        column = self.coded(role)
        codes = column.codes[self.kept]
        texts = [text_of(cell) for cell in column.cells]
        blank = np.array([not text for text in texts])[codes]
        if blank.mean() > 0.5 and not blank[0]:
            codes = codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))]
            self.notes.append(f"{self.grid.name}: a blank {role} repeats the one above it")
        parsed = [parse(text) for text in texts]
        wrong = np.flatnonzero(np.array([value is None for value in parsed])[codes])
        if len(wrong):
            raise self.error(self.kept[wrong[0]], f"'{texts[codes[wrong[0]]]}' is not {expected}")
        stand_in = parsed[codes[0]]
        return np.array([stand_in if value is None else value for value in parsed], dtype)[codes]

    def sections(self, find: Callable[[str], Any], default: Any) -> Array:
        """What lines of text between the data rows, such as `Females`, say of the rows below."""
        found = np.full(len(self.labelled), None, object)
        if self.body.rows is not None:
            for position in np.flatnonzero(~self.labelled[: self.kept[-1]]).tolist():
                found[position] = find(" ".join(map(text_of, self.body.rows[position])))
        said = pd.notna(found)
        latest = np.maximum.accumulate(np.where(said, np.arange(len(found)), -1))
        sections: Array = np.append(found, [default])[latest[self.kept]]
        return sections

    def values(self) -> list[Array]:
        """One array for each of the layout's value columns."""
        columns = [self.body.columns[value.index] for value in self.layout.values]
        coded = [Coded(c.cells, c.codes[self.kept]) for c in columns if isinstance(c, Coded)]
        if not coded:
            return [column for column in columns if isinstance(column, np.ndarray)]
        used = [{int(code): c.cells[code] for code in pd.unique(c.codes)} for c in coded]
        try:
            default = "." if self.grid.separator in (",", " ") else None
            cells = (cell for column in used for cell in column.values())
            decimal = self.hints.decimal or decimal_mark(cells, default)
            parsed = [np.full(len(column.cells), np.nan) for column in coded]
            for numbers, cells_by_code in zip(parsed, used, strict=True):
                for code, cell in cells_by_code.items():
                    numbers[code] = number_of(cell, decimal)
        except NumberError as error:
            cell = error.cell
            holds = np.any([c.mapped(lambda other: other == cell, bool) for c in coded], axis=0)
            raise self.error(self.kept[holds.argmax()], str(error)) from None
        return [numbers[column.codes] for numbers, column in zip(parsed, coded, strict=True)]
