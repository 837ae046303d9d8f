"""Tell a table's data rows from its notes and totals, and parse their labels and numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.containers.grid import Coded, Grid
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.header import Column
from mortdask.data.layout.roles import EXCEL_DATES, Layout, named_column
from mortdask.data.vocabulary.labels import age_of, is_margin, looks_like_date, period_of, text_of
from mortdask.data.vocabulary.numbers import (
    NumberError,
    decimal_mark,
    is_missing,
    is_number,
    number_of,
)
from mortdask.errors import InputError, unknown_name


class Rows:
    """The data rows of one table. Arrays that it returns have one item for each of them."""

    def __init__(self, grid: Grid, layout: Layout, hints: Hints) -> None:
        self.grid, self.layout, self.hints = grid, layout, hints
        self.notes: list[str] = [*layout.notes]
        self.caseless_labels = {word.casefold(): meaning for word, meaning in hints.labels.items()}
        self.key = "age" if "age" in layout.labels and not layout.values[0].age else "year"
        header, values = layout.header, {column.index for column in layout.values}
        self.filters = {
            named_column(header, name, grid)[0]: kept for name, kept in hints.where.items()
        }
        described = (*layout.labels.values(), *layout.populations, *layout.others, *self.filters)
        labels = {column.index for column in described}
        is_plain = hints.decimal != "," and not labels & values
        quick = is_plain and len(grid.head[header.start]) == len(header.columns)
        counted = {layout.labels[key].index for key in ("year", "age") if key in layout.labels}
        body = grid.regular_body(header.start, labels, values, labels - counted) if quick else None
        self.body = body or grid.body(header.start, labels | values)
        self.labelled = self._labelled()
        if body and not self.labelled.all():
            self.body = grid.body(header.start, labels | values)
            self.labelled = self._labelled()
        self.kept = np.flatnonzero(self.labelled)
        self.wanted = self._wanted()
        if self.body.rows is not None:
            self._check_other_rows()
        self.kept = np.flatnonzero(self.labelled)
        if not len(self.kept):
            raise InputError(f"{grid.place(header.row)}: no data row follows the header")
        self.chosen = self.wanted[self.kept]

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.grid.name}, row {self.body.numbers[position]}: {problem}")

    def coded(self, column: Column) -> Coded:
        found = self.body.columns[column.index]
        assert isinstance(found, Coded)
        return found

    def parsed(self, text: str, parse: Callable[[str], Any]) -> Any:
        """The user's word for a label counts in the columns where it has a meaning."""
        meaning = self.hints.labels.get(text, self.caseless_labels.get(text.casefold()))
        label = None if meaning is None else parse(meaning)
        return parse(text) if label is None else label

    def _labelled(self) -> Array:
        parse = period_of if self.key == "year" else age_of
        column = self.coded(self.layout.labels[self.key])
        return column.mapped(lambda cell: self.parsed(text_of(cell), parse) is not None, bool)

    def _wanted(self) -> Array:
        """The rows that `where` keeps."""
        wanted = np.ones(len(self.labelled), bool)
        for column, values in self.filters.items():
            codes, texts = self._filled_down(column, np.arange(len(wanted)))
            held = [texts[code] for code in pd.unique(codes[self.kept])]
            for value in values:
                if value.casefold() not in map(str.casefold, held):
                    raise InputError(f"{self.grid.name}: {unknown_name(column.name, value, held)}")
            folded = {*map(str.casefold, values)}
            wanted &= np.array([text.casefold() in folded for text in texts])[codes]
        if not wanted[self.kept].any() and len(self.kept):
            raise InputError(f"{self.grid.name}: no row has all the values in `where`")
        return wanted

    def _check_other_rows(self) -> None:
        assert self.body.rows is not None
        rows, header, margins = self.body.rows, self.layout.header, 0
        names, key = self.grid.head[header.row], self.layout.labels[self.key].index
        # CDC WONDER marks a subtotal in its first column, and leaves the summed label blank.
        if header.columns[0] in self.layout.others and header.columns[0].name == "Notes":
            self.labelled &= [not (row and text_of(row[0]) == "Total") for row in rows]
        for position in np.flatnonzero(~self.labelled & self.wanted).tolist():
            cells = [*map(text_of, rows[position]), *[""] * len(header.columns)]
            label, values = cells[key], [cells[column.index] for column in self.layout.values]
            numeric = any(map(is_number, values)) and all(
                is_number(v) or is_missing(v) for v in values
            )
            if not numeric or cells[: len(names)] == names:
                continue
            if is_margin(self.hints.labels.get(label, label)) or is_margin(cells[0]):
                margins += 1
            elif self.key == "age" and looks_like_date(label):
                raise self.error(position, f"'{label}' {EXCEL_DATES}")
            else:
                kind = "an age such as 0, 1-4 or 85+" if self.key == "age" else "a year"
                raise self.error(position, self._unknown(label, kind, "total"))
        if margins:
            self.notes.append(
                f"{self.grid.name}: {margins} rows of totals or unstated ages left out"
            )
        if self.body.lengths is not None and self.labelled.any():
            self._check_lengths(self.body.lengths)

    def _unknown(self, label: str, expected: str, example: str) -> str:
        hint = f". Say what it means, as with {suggestion('labels', example, label)}"
        return f"'{label}' is not {expected}{hint if label and example else ''}"

    def _check_lengths(self, lengths: Array) -> None:
        assert self.body.rows is not None
        columns, kept = self.layout.header.columns, np.flatnonzero(self.labelled)
        width = (
            max(column.index for column in columns if column.name or column in self.layout.values)
            + 1
        )
        last_used, short = (
            max(c.index for c in (*self.layout.values, *self.layout.labels.values())),
            0,
        )
        for position in kept[lengths[kept] != len(columns)]:
            row = self.body.rows[position]
            # An empty last field may be left out, except where the file ends.
            omits_last = len(row) == width - 1 and self.grid.separator != " "
            omits_last &= last_used < len(row) or position != kept[-1]
            if any(map(is_number, row[len(columns) :])) or (len(row) < width and not omits_last):
                cut = "; is the file cut off?" if len(row) < width and position == kept[-1] else ""
                raise self.error(position, f"it has {len(row)} cells, and the header {width}{cut}")
            short += len(row) <= last_used
        if short:
            self.notes.append(
                f"{self.grid.name}: {short} rows lack their last cell, which is read as missing"
            )

    def _filled_down(self, column: Column, rows: Array) -> tuple[Array, list[str]]:
        """If most of a column's cells are blank, each repeats the one above."""
        coded = self.coded(column)
        codes, texts = coded.codes[rows], [text_of(cell) for cell in coded.cells]
        blank = np.array([not text for text in texts])[codes]
        if len(codes) and blank.mean() >= 0.5 and not blank[0]:
            codes = codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))]
            self.notes.append(
                f"{self.grid.name}: a blank {column.name or 'label'} repeats the one above it"
            )
        return codes, texts

    def texts(self, column: Column, *, fill: bool = True) -> Coded:
        if not fill:
            coded = self.coded(column)
            return Coded(
                [text_of(cell) for cell in coded.cells], coded.codes[self.kept][self.chosen]
            )
        codes, texts = self._filled_down(column, self.kept)
        return Coded(texts, codes[self.chosen])

    @property
    def positions(self) -> Array:
        found: Array = self.kept[self.chosen]
        return found

    def labels(
        self,
        column: Column,
        parse: Callable[[str], Any],
        expected: str,
        dtype: Any,
        example: str = "",
    ) -> Array:
        coded = self.texts(column)
        parsed = [self.parsed(text, parse) for text in coded.cells]
        wrong = np.flatnonzero(np.array([value is None for value in parsed])[coded.codes])
        if len(wrong):
            label = coded.cells[coded.codes[wrong[0]]]
            raise self.error(self.positions[wrong[0]], self._unknown(label, expected, example))
        stand_in = parsed[coded.codes[0]]
        return np.array([stand_in if value is None else value for value in parsed], dtype)[
            coded.codes
        ]

    def sections(self, find: Callable[[str], Any], default: Any) -> Array:
        """What lines of text between the data rows, such as `Females`, say of the rows below."""
        found = np.full(len(self.labelled) + 1, None, object)
        if self.body.rows is not None:
            for position in np.flatnonzero(~self.labelled[: self.kept[-1]]).tolist():
                cells = [*map(text_of, self.body.rows[position])]
                is_total = sum(map(is_number, cells)) > 1 or (
                    cells[1:] and is_margin(cells[0]) and any(cells[1:])
                )
                found[position] = None if is_total else find(" ".join(cells))
        said = (
            np.array([value is not None for value in found])
            if self.body.rows is not None
            else False
        )
        found[-1] = default
        latest = np.maximum.accumulate(np.where(said, np.arange(len(found)), -1))
        sections: Array = found[latest[self.positions]]
        return sections

    def values(self) -> list[Array]:
        """One array for each of the layout's value columns."""
        columns, rows = (
            [self.body.columns[value.index] for value in self.layout.values],
            self.positions,
        )
        coded = [Coded(c.cells, c.codes[rows]) for c in columns if isinstance(c, Coded)]
        if not coded:
            return [column[rows] for column in columns if isinstance(column, np.ndarray)]
        try:
            return parse_numbers(coded, self.hints.decimal, self.grid.separator)
        except NumberError as error:
            cell = error.cell
            holds = np.any([c.mapped(lambda other: other == cell, bool) for c in coded], axis=0)
            raise self.error(rows[holds.argmax()], str(error)) from None


def parse_numbers(columns: list[Coded], decimal: str | None, separator: str | None) -> list[Array]:
    """All columns share one decimal mark."""
    used = [{int(code): c.cells[code] for code in pd.unique(c.codes)} for c in columns]
    cells = (cell for column in used for cell in column.values())
    mark = decimal or decimal_mark(cells, "." if separator in (",", " ") else None)
    parsed = [np.full(len(column.cells), np.nan) for column in columns]
    for numbers, cells_by_code in zip(parsed, used, strict=True):
        for code, cell in cells_by_code.items():
            numbers[code] = number_of(cell, mark)
    return [numbers[column.codes] for numbers, column in zip(parsed, columns, strict=True)]
