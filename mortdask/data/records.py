"""Tables with a row for each record, such as a book of lives, read as tolerantly as mortality."""

import datetime
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mortdask.conventions import SEXES, Array
from mortdask.data.containers.cell_errors import with_error_cells
from mortdask.data.containers.files import DataFile
from mortdask.data.containers.grid import Coded, FrameGrid, Grid, column_letters
from mortdask.data.containers.opening import grids_of
from mortdask.data.layout.rows import parse_numbers
from mortdask.data.table_hints import TableHints
from mortdask.data.table_parts import (
    chosen_sheets,
    column_index,
    column_part,
    record_rows,
    with_header_in,
)
from mortdask.data.vocabulary.dates import DateOrder, WrittenDate, dates_of
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import age_of, sex_of, text_of
from mortdask.data.vocabulary.marks import UNSAVED, is_blank, is_error
from mortdask.data.vocabulary.numbers import NumberError, is_missing, is_number, number_of
from mortdask.errors import InputError, unknown_name

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "t", "wahr", "ja", "vrai", "oui"), True)
_TRUTH |= dict.fromkeys(("false", "no", "n", "0", "f", "falsch", "nein", "faux", "non"), False)
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_EMPTY, _UNKNOWN = -1, -2
_NUMBER_OR_BLANK = "a number, or by nothing for an empty cell"
# A longer number is an identifier, whose last digits a float would lose.
_LONGEST_NUMBER = 15


class Dates(NamedTuple):
    """`days` are `datetime64[D]`, and NaT where the cell is empty."""

    days: Array
    lacks_century: Array


def without_unit(cell: object) -> object:
    """Return a cell without the sign for per cent or a currency."""
    return cell.strip(" %€£$\xa0\u202f") if isinstance(cell, str) else cell


def _is_unknown(cell: object) -> bool:
    # Most cells end in a digit, which is much quicker to see.
    return not text_of(cell)[-1:].isdigit() and is_missing(cell) and not is_blank(cell)


def _sex_code(cell: object) -> int:
    if is_missing(cell):
        return _EMPTY
    sex = sex_of(text_of(cell))
    return _UNKNOWN if sex is None else SEXES.index(sex)


def _truth(cell: object) -> int:
    return False if is_blank(cell) else _TRUTH.get(text_of(cell).lower(), _UNKNOWN)


def _is_label_of_sex(word: str, meaning: str) -> bool:
    if not meaning:
        return sex_of(word) is None
    return sex_of(meaning) is not None


def _is_label_of_truth(word: str, meaning: str) -> bool:
    """Return whether a label is meant for a flag. F, T, 0 and 1 are a sex or a number."""
    if meaning.lower() in ("true", "false"):
        return True
    return meaning.lower() in ("yes", "no", "") and _truth(word) == _UNKNOWN


@dataclass(frozen=True, eq=False)
class Records:
    """`columns` are by their plain names; `headings` and `letters` say how the file has each.

    `labels` are the user's meanings for the file's own words, and `used_labels` collects those
    that have been applied. `option` is the prefix of the file's hints, if it takes any.
    """

    name: str
    rows: Array
    columns: dict[str, Coded | Array]
    headings: dict[str, str]
    separator: str | None
    decimal: str | None
    notes: list[str]
    letters: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    used_labels: set[str] = field(default_factory=set)
    option: str = ""
    _parsed_columns: dict[str, Array] = field(default_factory=dict, init=False)

    def take(self, chosen: Array) -> "Records":
        """Return the records in the chosen rows."""
        columns = {name: column_part(column, chosen) for name, column in self.columns.items()}
        return replace(self, rows=self.rows[chosen], columns=columns)

    def refuse(self, wrong: Array, problem: str, column: str | None = None) -> None:
        """Name the first row that is `wrong`, and count the others."""
        if not wrong.any():
            return
        first, count = int(wrong.argmax()), int(wrong.sum())
        if column and column in self.columns:
            problem = f"{self.headings[column]} '{self._first_text(column, wrong)}' {problem}"
        if count > 1:
            problem += f" ({count - 1} more rows are like it)"
        raise InputError(f"{self.name}, row {self.rows[first]}: {problem}")

    def _to_paste(self, hint: str) -> str:
        return "--set " + shlex.quote(f"{self.option}:{hint}")

    def refuse_label(self, wrong: Array, problem: str, column: str, choices: str) -> None:
        """Refuse a word that is not understood, and show the hint that gives it a meaning.

        The hint has a placeholder, since a guess would be pasted.
        """
        if not wrong.any():
            return
        self.refuse_errors(column)
        word = self._first_text(column, wrong)
        if not (word and self.option):
            self.refuse(wrong, problem, column)
        hint = self._to_paste(f"labels.{word}=MEANING")
        remedy = f"Say what it means with {hint} and replace MEANING by {choices}"
        self.refuse(wrong, f"{problem}. {remedy}", column)

    def refuse_errors(self, name: str) -> None:
        """Refuse a column's first spreadsheet error or unsaved formula, by its cell."""
        if not isinstance(self.columns.get(name), Coded):
            return
        wrong = self.coded(name).mapped(is_error, bool)
        if not wrong.any():
            return
        cell = f"{self.letters.get(name, '')}{self.rows[wrong.argmax()]}"
        if self._first_text(name, wrong) == UNSAVED:
            self.refuse(
                wrong,
                f"{self.headings[name]} in cell {cell} is a formula with no saved value; open the "
                "workbook in a spreadsheet program, and save it",
            )
        self.refuse(wrong, f"in cell {cell} is a spreadsheet's error; put the value there", name)

    def refuse_unknown(self, name: str) -> None:
        """Refuse marks such as `missing`, which may stand for a value that is not the default."""
        if isinstance(self.columns.get(name), Coded):
            unknown = self.coded(name).mapped(_is_unknown, bool)
            problem = "may stand for a value that is not known"
            self.refuse_label(unknown, problem, name, _NUMBER_OR_BLANK)

    def _first_text(self, name: str, rows: Array) -> str:
        column = self.as_written(name)
        return text_of(column.cells[column.codes[rows.argmax()]])

    def as_written(self, name: str) -> Coded:
        """Return a column without the user's labels. One that is absent is empty."""
        column = self.columns.get(name)
        if column is None:
            return Coded([""], np.zeros(len(self.rows), int))
        return column if isinstance(column, Coded) else Coded.of(column)

    def labelled(self, name: str, applies: Callable[[str, str], object]) -> Coded:
        """Return a column with the labels for which `applies(word, meaning)` holds."""
        column = self.as_written(name)
        meanings = {word: text for word, text in self.labels.items() if applies(word, text)}
        if not meanings:
            return column
        texts = [text_of(cell) for cell in column.cells]
        self.used_labels.update(meanings.keys() & texts)
        cells = [meanings.get(text, cell) for text, cell in zip(texts, column.cells, strict=True)]
        return Coded(cells, column.codes)

    def coded(self, name: str) -> Coded:
        """Return a column, with the labels that turn a word into a number, an age or a blank."""

        def applies(word: str, meaning: str) -> bool:
            is_value = is_number(without_unit(meaning)) or age_of(meaning) is not None
            return not is_number(word) and (is_value or not meaning)

        return self.labelled(name, applies)

    def texts(self, name: str) -> Array:
        return self.coded(name).mapped(text_of)

    def given(self, name: str) -> Array:
        """Return which cells hold something. An error does."""
        column = self.columns.get(name)
        if isinstance(column, np.ndarray):
            return np.asarray(~np.isnan(column))
        return self.coded(name).mapped(lambda cell: not is_missing(cell) or is_error(cell), bool)

    def has_percent_sign(self, name: str) -> Array:
        """Return which cells are written with %."""
        if not isinstance(self.columns.get(name), Coded):
            return np.zeros(len(self.rows), bool)
        return self.coded(name).mapped(lambda cell: isinstance(cell, str) and "%" in cell, bool)

    def numbers(self, name: str, default: float = np.nan) -> Array:
        """Return a column's numbers, where 2% is 0.02. Only a blank takes a default."""
        column = self.columns.get(name)
        if not isinstance(column, np.ndarray):
            if name not in self._parsed_columns:
                self.refuse_errors(name)
                divisors = np.where(self.has_percent_sign(name), 100, 1)
                self._parsed_columns[name] = self._parsed(name) / divisors
            column = self._parsed_columns[name]
            if not np.isnan(default):
                self.refuse_unknown(name)
        self.refuse(np.isinf(column), "is not finite", name)
        return np.where(np.isnan(column), default, column)

    def _parsed(self, name: str) -> Array:
        coded = self.coded(name)
        bare = Coded([without_unit(cell) for cell in coded.cells], coded.codes)
        try:
            return parse_numbers([bare], self.decimal, self.separator)[0]
        except NumberError as error:
            cell, problem = error.cell, str(error)
        wrong = bare.mapped(lambda other: other == cell, bool)
        if not re.search(r"\d", text_of(cell)):
            self.refuse_label(wrong, "is not a number", name, _NUMBER_OR_BLANK)
        if self.decimal and is_number(cell):
            problem += f" with '{self.decimal}' as the decimal mark"
        elif "; set decimal" in problem:
            problem = problem.partition("; set decimal")[0]
            if self.option:
                point, comma = self._to_paste("decimal=."), self._to_paste("decimal=,")
                problem += f"; name the decimal mark with {point} or {comma}"
        raise InputError(
            f"{self.name}, row {self.rows[wrong.argmax()]}: {self.headings[name]}: {problem}"
        )

    def sexes(self, name: str) -> Array:
        """Return each row's sex, which is empty where the cell is."""
        return np.asarray(np.array([*SEXES, ""])[self.sex_codes(name)])

    def labelled_sexes(self, name: str) -> Coded:
        """Return a column with the labels that name a sex or a blank."""
        return self.labelled(name, _is_label_of_sex)

    def sex_codes(self, name: str) -> Array:
        """Return places in `SEXES`, and -1 where the cell is empty."""
        self.refuse_errors(name)
        codes = self.labelled_sexes(name).mapped(_sex_code, int)
        problem = "is not a sex: female, male or total"
        self.refuse_label(codes == _UNKNOWN, problem, name, "one of these")
        return codes

    def is_remark(self, name: str) -> bool:
        """Return whether a column holds no digit at all, as one of comments does."""
        texts = [text_of(cell) for cell in self.coded(name).cells]
        # A column of formulas that have all failed is a column of numbers.
        if any(map(is_error, texts)) and all(is_error(text) or is_missing(text) for text in texts):
            return False
        return not any(re.search(r"\d", text) for text in texts)

    def flags(self, name: str) -> Array:
        """Return a column of true and false, where a blank is false."""
        column = self.labelled(name, _is_label_of_truth)
        truths = column.mapped(_truth, int)
        self.refuse_label(truths == _UNKNOWN, "is neither true nor false", name, "true or false")
        return truths.astype(bool)

    def dates(
        self, name: str, order: DateOrder | None = None, latest: datetime.date | None = None
    ) -> Dates:
        """Return a column's dates. Years of two digits are taken as late as `latest` allows."""
        self.refuse_errors(name)
        coded = self.labelled(name, lambda _, meaning: not meaning or meaning.count("-") == 2)
        parsed = dates_of(coded.cells, order, latest)
        problems = [date if isinstance(date, str) else "" for date in parsed]
        for problem in dict.fromkeys(filter(None, problems)):
            self.refuse((np.array(problems, object) == problem)[coded.codes], problem, name)
        days = [date.date if isinstance(date, WrittenDate) else None for date in parsed]
        is_short = [isinstance(date, WrittenDate) and not date.has_century for date in parsed]
        return Dates(np.array(days, "datetime64[D]")[coded.codes], np.array(is_short)[coded.codes])


def _decimal_mark(columns: Iterable[Coded | Array]) -> str | None:
    """Return the mark that any column of numbers proves for all."""
    marks = set()
    for column in columns:
        for cell in column.cells[:1000] if isinstance(column, Coded) else ():
            if not isinstance(cell, str):
                continue
            match = re.fullmatch(r"[^a-z]*\d([.,])(\d{1,2}|\d{4,})\D*", cell)
            if match:
                marks.add(match[1])
    return marks.pop() if len(marks) == 1 else None


def _filtered_column(grid: Grid, row: int, names: list[str], heading: str) -> int:
    index = column_index(grid, row, heading)
    if index is not None:
        return index
    if heading in names:
        return names.index(heading)
    valid = filter(None, grid.head[row])
    raise InputError(
        f"{grid.place(row)}: `where` names an {unknown_name('column', heading, valid)}"
    )


def _compared_form(text: str, decimal: str | None, *, as_sex: bool) -> str | float:
    """Return what `where` compares: a sex, a number's value, or else the text in lower case."""
    sex = sex_of(text) if as_sex else None
    if sex:
        return sex
    if not is_number(text) or len(text) > _LONGEST_NUMBER:
        return text.casefold()
    for mark in (decimal or ".", ".", ","):
        try:
            return number_of(text, mark)
        except NumberError:
            continue  # The other mark may fit.
    return text.casefold()


def _cells_with(records: Records, name: str, texts: list[str], value: str) -> Array:
    """Return which of a column's texts are this value, as written or as a label means them."""
    is_of_sexes = name in ("sex", "spouse_sex") or heading_of(records.headings[name]).role == "sex"
    as_sex = is_of_sexes or value.casefold() in ("female", "male")
    # A label of a sex says nothing of other columns, nor any other label of a column of sexes.
    labels = {word: text for word, text in records.labels.items() if bool(sex_of(text)) == as_sex}

    def form(text: str) -> str | float:
        return _compared_form(text, records.decimal, as_sex=as_sex)

    if as_sex:
        wanted = form(labels.get(value, value))
        matching = [form(labels.get(text, text)) == wanted for text in texts]
    else:
        wanted = form(value)
        matching = [wanted in (form(text), form(labels.get(text, text))) for text in texts]
    records.used_labels.update(labels.keys() & set(compress(texts, matching)))
    return np.array(matching, bool)


def _rows_with(records: Records, name: str, values: list[str]) -> Array:
    """Return which rows have one of these values."""
    records.refuse_errors(name)
    column = records.as_written(name)
    texts = [text_of(cell) for cell in column.cells]
    wanted = np.zeros(len(texts), bool)
    for value in values:
        matching = _cells_with(records, name, texts, value)
        if not matching.any():
            problem = unknown_name(records.headings[name], value, filter(None, texts))
            raise InputError(f"{records.name}: {problem}")
        wanted |= matching
    return np.asarray(wanted[column.codes])


def _filtered(records: Records, filters: Mapping[str, list[str]]) -> Records:
    """Return the records that `where` keeps, with a note of how many those are."""
    if not filters:
        return records
    kept = np.logical_and.reduce([_rows_with(records, *item) for item in filters.items()])
    if not kept.any():
        raise InputError(f"{records.name}: no row has all the values in `where`")
    note = f"{records.name}: `where` keeps {kept.sum()} of its {len(kept)} rows"
    return replace(records.take(kept), notes=[*records.notes, note])


def _names_by_place(grid: Grid, row: int, names: list[str]) -> dict[int, str]:
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(
                f"{grid.place(row)}: two columns are called {name}; the hint `columns` can name "
                "one by its letter, and `cells` can leave one out"
            )
    return {index: name for index, name in enumerate(names) if name}


def _labelled_headings(headings: list[str], labels: Mapping[str, str]) -> list[str]:
    meanings = {word: text for word, text in labels.items() if text and not is_number(word)}
    return [meanings.get(text, text) for text in headings]


def records_of(
    grid: Grid,
    row: int,
    names: list[str],
    numeric: Collection[str],
    notes: list[str],
    hints: TableHints,
) -> Records:
    """Return the records below the header in `row`, with `names` for its columns.

    A column with an empty name is not read. This carries out `decimal`, `where` and `labels`.
    """
    name_of = _names_by_place(grid, row, names)
    filters = {}
    for heading, values in hints.where.items():
        index = _filtered_column(grid, row, names, heading)
        filters[name_of.setdefault(index, f"where {heading}")] = values
    of_numbers = {index for index, name in name_of.items() if name in numeric}
    body, footer_notes = record_rows(grid, row, set(name_of), of_numbers, hints.decimal)
    headings = _labelled_headings(grid.head[row], hints.labels)
    records = Records(
        name=grid.name,
        rows=body.numbers,
        columns={name: body.columns[index] for index, name in sorted(name_of.items())},
        headings={name: headings[index] for index, name in sorted(name_of.items())},
        separator=grid.separator,
        decimal=hints.decimal or _decimal_mark(body.columns[index] for index in of_numbers),
        notes=[*notes, *footer_notes],
        letters={name: column_letters(grid.corner[1] + index) for index, name in name_of.items()},
        labels=hints.labels,
        option=hints.option,
    )
    records = _filtered(records, filters)
    for name in filters.keys() - set(names):
        del records.columns[name], records.headings[name]
    return records


def _as_hinted(grid: Grid, hints: TableHints) -> Grid:
    if hints.cells:
        grid = grid.within(hints.cells)
    if hints.header_rows is not None:
        grid = with_header_in(grid, hints.header_rows)
    return grid


def frame_grid(frame: pd.DataFrame, hints: TableHints) -> Grid:
    """Return a data frame as a grid, as the hints say."""
    if hints.sheets or hints.encoding:
        key = "sheets" if hints.sheets else "encoding"
        raise InputError(f"the hint `{key}` has no effect on a data frame")
    return _as_hinted(FrameGrid("the table", frame), hints)


def table_grids(
    file: DataFile, hints: TableHints, purpose: str = "rates"
) -> tuple[Iterable[Grid], list[str]]:
    """Open a file as the hints say, and return its grids with any notes on its encoding.

    This carries out `encoding`, `sheets`, `cells` and `header_rows`.
    """
    content = file.load()
    grids, notes = grids_of(replace(file, load=lambda: content), hints.encoding, purpose)
    if hints.sheets:
        grids = chosen_sheets(grids, file.name, hints.sheets)
    if content.startswith(_WORKBOOK_STARTS):
        if hints.encoding:
            raise InputError(f"{file.name} is a workbook, so the hint `encoding` has no effect")
        grids = (with_error_cells(grid, content) for grid in grids)
    return (_as_hinted(grid, hints) for grid in grids), notes
