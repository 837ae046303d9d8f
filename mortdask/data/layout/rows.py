"""Tell a table's data rows from its notes and totals, and parse their labels and numbers."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from mortdask.conventions import Array
from mortdask.data.containers.grid import Body, Coded, Grid
from mortdask.data.hints import Hints
from mortdask.data.layout.columns import Column
from mortdask.data.layout.header import columns_named
from mortdask.data.layout.roles import LABEL_PARSERS, Layout
from mortdask.data.layout.row_checks import (
    check_row_lengths,
    check_unlabelled_rows,
    marked_subtotals,
    not_understood,
    row_error,
)
from mortdask.data.vocabulary.labels import is_margin, text_of
from mortdask.data.vocabulary.numbers import NumberError, decimal_mark, is_number, number_of
from mortdask.errors import InputError, unknown_name

Label = TypeVar("Label")
# A column with this share of blank cells writes each label only once, above its rows.
_BLANK_SHARE_OF_REPEATS = 0.5


def _indices(columns: Sequence[Column]) -> set[int]:
    return {column.index for column in columns}


def _is_total(cells: Sequence[str]) -> bool:
    """Return whether a row between the data rows is a total, and not a line of text."""
    if sum(map(is_number, cells)) > 1:
        return True
    return any(cells[1:]) and is_margin(cells[0])


class Rows:
    """The data rows of one table: those that have an age or a year, and that `where` keeps.

    `body` is all that lies below the header, and `positions` are the data rows' places in it. The
    arrays that the methods return have one item for each data row. `filters` has the values that
    `where` keeps, by column. `notes` grows as the rows are read.
    """

    def __init__(self, grid: Grid, layout: Layout, hints: Hints) -> None:
        self.grid = grid
        self.layout = layout
        self.hints = hints
        self.notes = list(layout.notes)
        self.filters = {
            columns_named(layout.header, name, grid)[0]: kept for name, kept in hints.where.items()
        }
        self._caseless_labels = {word.casefold(): meaning for word, meaning in hints.labels.items()}

        self.body, self._is_labelled = self._read_body()
        is_wanted = self._wanted_by_filters()
        if self.body.rows is not None:
            self._is_labelled &= ~marked_subtotals(self.body, layout)
            unlabelled = np.flatnonzero(~self._is_labelled & is_wanted)
            self.notes += check_unlabelled_rows(grid, self.body, layout, hints, unlabelled)

        self._labelled = np.flatnonzero(self._is_labelled)
        self.notes += check_row_lengths(grid, self.body, layout, self._labelled)
        if not len(self._labelled):
            raise InputError(f"{grid.place(layout.header.row)}: no data row follows the header")
        self._is_chosen = is_wanted[self._labelled]
        self.positions: Array = self._labelled[self._is_chosen]

    def _read_body(self) -> tuple[Body, Array]:
        """Return the body, and whether each of its rows has an age or a year."""
        layout = self.layout
        described = [*layout.labels.values(), *layout.populations, *layout.others, *self.filters]
        label_indices = _indices(described)
        value_indices = _indices(layout.values)
        body = self._regular_body(label_indices, value_indices)
        if body is not None:
            is_labelled = self._has_row_label(body)
            if is_labelled.all():
                return body, is_labelled
        # Only the slow way keeps each row's cells, which the checks of odd rows need.
        body = self.grid.body(layout.header.start, label_indices | value_indices)
        return body, self._has_row_label(body)

    def _regular_body(self, label_indices: set[int], value_indices: set[int]) -> Body | None:
        """Return the body as the quick parser reads it, or None if the table is too odd for it."""
        header = self.layout.header
        is_ragged = len(self.grid.head[header.start]) != len(header.columns)
        if is_ragged or self.hints.decimal == "," or label_indices & value_indices:
            return None
        labels = self.layout.labels
        numeric_indices = {labels[role].index for role in ("year", "age") if role in labels}
        name_indices = label_indices - numeric_indices
        return self.grid.regular_body(header.start, label_indices, value_indices, name_indices)

    def _has_row_label(self, body: Body) -> Array:
        role = self.layout.row_role
        parse = LABEL_PARSERS[role]
        coded = body.columns[self.layout.labels[role].index]
        assert isinstance(coded, Coded)
        return coded.mapped(lambda cell: self._parsed(text_of(cell), parse) is not None, bool)

    def _wanted_by_filters(self) -> Array:
        """Return whether `where` keeps each row of the body."""
        is_wanted = np.ones(len(self._is_labelled), bool)
        for column, kept_values in self.filters.items():
            is_wanted &= self._has_one_of(column, kept_values)
        if self._is_labelled.any() and not is_wanted[self._is_labelled].any():
            raise InputError(f"{self.grid.name}: no row has all the values in `where`")
        return is_wanted

    def _has_one_of(self, column: Column, values: Sequence[str]) -> Array:
        """Return whether each row of the body has one of the values. Each must occur."""
        coded = self._filled_down(column, np.arange(len(self._is_labelled)))
        occurring = [coded.cells[code] for code in pd.unique(coded.codes[self._is_labelled])]
        for value in values:
            if value.casefold() not in map(str.casefold, occurring):
                raise InputError(f"{self.grid.name}: {unknown_name(column.name, value, occurring)}")
        caseless_values = {value.casefold() for value in values}
        return coded.mapped(lambda text: text.casefold() in caseless_values, bool)

    def _parsed(self, text: str, parse: Callable[[str], Label | None]) -> Label | None:
        """Parse a label. The meaning that `labels` gives it counts where `parse` accepts that."""
        meaning = self.hints.labels.get(text, self._caseless_labels.get(text.casefold()))
        if meaning is not None:
            label = parse(meaning)
            if label is not None:
                return label
        return parse(text)

    def _filled_down(self, column: Column, positions: Array) -> Coded:
        """Return a column's texts in these rows. If most are blank, each repeats the one above."""
        coded = self.coded(column)
        texts = [text_of(cell) for cell in coded.cells]
        codes = coded.codes[positions]
        is_blank = np.array([not text for text in texts])[codes]
        if len(codes) and is_blank.mean() >= _BLANK_SHARE_OF_REPEATS and not is_blank[0]:
            latest_filled = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(codes))))
            codes = codes[latest_filled]
            self.notes.append(
                f"{self.grid.name}: a blank {column.name or 'label'} repeats the one above it"
            )
        return Coded(texts, codes)

    def error(self, row: int, problem: str) -> InputError:
        """Return an error about a data row. `row` counts the data rows from 0."""
        return row_error(self.grid, self.body, self.positions[row], problem)

    def coded(self, column: Column) -> Coded:
        """Return the cells of a label column in all rows of the body."""
        coded = self.body.columns[column.index]
        assert isinstance(coded, Coded)
        return coded

    def texts(self, column: Column, *, fill: bool = True) -> Coded:
        """Return a label column's texts. With `fill`, blanks may repeat the text above them."""
        if fill:
            coded = self._filled_down(column, self._labelled)
            return Coded(coded.cells, coded.codes[self._is_chosen])
        coded = self.coded(column)
        return Coded([text_of(cell) for cell in coded.cells], coded.codes[self.positions])

    def labels(
        self,
        column: Column,
        parse: Callable[[str], object],
        dtype: DTypeLike,
        *,
        expected: str = "",
        example: str = "",
    ) -> Array:
        """Return a label column as `parse` reads it, and refuse a cell for which that is None.

        The refusal says what was `expected`, and suggests the meaning `example`.
        """
        coded = self.texts(column)
        parsed = [self._parsed(text, parse) for text in coded.cells]
        is_wrong = np.array([label is None for label in parsed])[coded.codes]
        if is_wrong.any():
            row = int(is_wrong.argmax())
            text = coded.cells[coded.codes[row]]
            raise self.error(row, not_understood(text, expected, example))
        # Texts that only other rows have need a stand-in, so that all fit the dtype.
        stand_in = parsed[coded.codes[0]]
        by_code = np.array([stand_in if label is None else label for label in parsed], dtype)
        labels: Array = by_code[coded.codes]
        return labels

    def sections(self, find: Callable[[str], Label | None], default: Label | None) -> Array:
        """Return what the latest line of text above each row says, such as `Females`.

        `find` reads such a line. Rows above the first of them get the default.
        """
        body_length = len(self._is_labelled)
        # The place after the last row holds the default, which the position -1 finds.
        labels = np.full(body_length + 1, None, object)
        labels[-1] = default
        section_starts = np.full(body_length, -1)
        if self.body.rows is not None:
            for position in np.flatnonzero(~self._is_labelled[: self._labelled[-1]]).tolist():
                cells = [text_of(cell) for cell in self.body.rows[position]]
                label = None if _is_total(cells) else find(" ".join(cells))
                if label is not None:
                    labels[position] = label
                    section_starts[position] = position
        latest_start = np.maximum.accumulate(section_starts)
        sections: Array = labels[latest_start[self.positions]]
        return sections

    def values(self) -> list[Array]:
        """Return the numbers of each of the layout's value columns."""
        already_numbers = []
        still_texts = []
        for column in self.layout.values:
            cells = self.body.columns[column.index]
            if isinstance(cells, Coded):
                still_texts.append(Coded(cells.cells, cells.codes[self.positions]))
            else:
                already_numbers.append(cells[self.positions])
        # A body has all of its value columns in the one form, or all in the other.
        if not still_texts:
            return already_numbers
        try:
            return parse_numbers(still_texts, self.hints.decimal, self.grid.separator)
        except NumberError as error:
            raise self.error(_first_row_with(error.cell, still_texts), str(error)) from None


def _first_row_with(wanted: object, columns: Sequence[Coded]) -> int:
    matches = [column.mapped(lambda cell: cell == wanted, bool) for column in columns]
    return int(np.any(matches, axis=0).argmax())


def _occurring_cells(column: Coded) -> dict[int, object]:
    """Return the cells that the column's rows have, by their codes."""
    return {int(code): column.cells[code] for code in pd.unique(column.codes)}


def parse_numbers(columns: list[Coded], decimal: str | None, separator: str | None) -> list[Array]:
    """Return the numbers of each column. Without `decimal`, all of them together decide on it."""
    cells_by_column = [_occurring_cells(column) for column in columns]
    if not decimal:
        all_cells: list[object] = []
        for cells in cells_by_column:
            all_cells += cells.values()
        decimal = decimal_mark(all_cells, "." if separator in (",", " ") else None)
    parsed = []
    for column, cells in zip(columns, cells_by_column, strict=True):
        numbers = np.full(len(column.cells), np.nan)
        for code, cell in cells.items():
            numbers[code] = number_of(cell, decimal)
        parsed.append(numbers[column.codes])
    return parsed
