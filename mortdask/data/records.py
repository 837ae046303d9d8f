"""The columns of a table with a row for each record, such as a book of lives.

A column is parsed when it is asked for: as numbers, sexes, flags or dates. A cell that does not fit
is refused by its row, with the hint that may help. Until then it is `Coded`: its distinct cells,
and each row's index into them.

A label is the user's meaning for one of the file's words, as "male" for "1". All columns share the
file's labels, so the functions `_is_label_of_...` tell which are meant for each kind of column.
"""

import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mortdask.conventions import SEXES, Array
from mortdask.data.containers.grid import Coded
from mortdask.data.layout.rows import parse_numbers
from mortdask.data.table_hints import hint_to_paste
from mortdask.data.table_parts import column_part
from mortdask.data.vocabulary.dates import DateOrder, WrittenDate, dates_of
from mortdask.data.vocabulary.labels import age_of, sex_of, text_of
from mortdask.data.vocabulary.marks import UNSAVED, is_blank, is_error
from mortdask.data.vocabulary.numbers import NumberError, is_missing, is_number
from mortdask.errors import InputError

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "t", "wahr", "ja", "vrai", "oui"), True)
_TRUTH |= dict.fromkeys(("false", "no", "n", "0", "f", "falsch", "nein", "faux", "non"), False)
# Codes for a cell that is empty, and for one that is not understood.
_EMPTY = -1
_UNKNOWN = -2
_NUMBER_OR_BLANK = "a number, or by nothing for an empty cell"
_DIGIT = re.compile(r"\d")


class Dates(NamedTuple):
    """A column's `days` as `datetime64[D]`, which are NaT where the cell is empty.

    `lacks_century` tells in which rows the year was written with two digits.
    """

    days: Array
    lacks_century: Array


def without_unit(cell: object) -> object:
    """Return a cell without the sign for per cent or a currency."""
    return cell.strip(" %€£$\xa0\u202f") if isinstance(cell, str) else cell


def _is_unknown(cell: object) -> bool:
    """Return whether a cell marks a value as missing, as opposed to saying that there is none."""
    # Most cells end in a digit, which is much quicker to see.
    return not text_of(cell)[-1:].isdigit() and is_missing(cell) and not is_blank(cell)


def _sex_code(cell: object) -> int:
    """Return the place of a cell's sex in `SEXES`, or `_EMPTY` or `_UNKNOWN`."""
    if is_missing(cell):
        return _EMPTY
    sex = sex_of(text_of(cell))
    return _UNKNOWN if sex is None else SEXES.index(sex)


def _truth(cell: object) -> int:
    """Return 1 if a cell says yes, 0 if it says no or is blank, and else `_UNKNOWN`."""
    return False if is_blank(cell) else _TRUTH.get(text_of(cell).lower(), _UNKNOWN)


def _is_label_of_sex(word: str, meaning: str) -> bool:
    """Return whether a label names a sex, or blanks out a word that is not one."""
    if not meaning:
        return sex_of(word) is None
    return sex_of(meaning) is not None


def _is_label_of_truth(word: str, meaning: str) -> bool:
    """Return whether a label is meant for a flag. F, T, 0 and 1 are a sex or a number."""
    if meaning.lower() in ("true", "false"):
        return True
    return meaning.lower() in ("yes", "no", "") and _truth(word) == _UNKNOWN


def _is_label_of_value(word: str, meaning: str) -> bool:
    """Return whether a label turns a word into a number, an age or a blank."""
    if is_number(word):
        return False
    return not meaning or is_number(without_unit(meaning)) or age_of(meaning) is not None


def _is_label_of_date(word: str, meaning: str) -> bool:
    """Return whether a label turns a word into a date such as 1950-02-01, or into a blank."""
    return not meaning or meaning.count("-") == 2


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of one table. `rows` are their numbers in the file `name`, from 1.

    `columns` are by their plain names, and one that is an array holds numbers already. `headings`
    and `letters` say how the file has each. A column that the file lacks reads as empty.

    `labels` are the user's meanings for the file's own words, and `used_labels` collects those
    that have been applied. `option` names the file in a hint, as in `--set OPTION:decimal=,`, and
    is empty if the file takes none.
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
        """Raise an error that names the first row that is `wrong` and counts the others, if any."""
        if not wrong.any():
            return
        first = int(wrong.argmax())
        count = int(wrong.sum())
        if column and column in self.columns:
            problem = f"{self.headings[column]} '{self._first_text(column, wrong)}' {problem}"
        if count > 1:
            problem += f" ({count - 1} more rows are like it)"
        raise InputError(f"{self.name}, row {self.rows[first]}: {problem}")

    def refuse_label(self, wrong: Array, problem: str, column: str, choices: str) -> None:
        """Refuse a word that is not understood, and show the hint that gives it a meaning.

        The hint has a placeholder, since a guess would be pasted.
        """
        if not wrong.any():
            return
        self.refuse_errors(column)
        word = self._first_text(column, wrong)
        if not (word and self.option):
            # No hint could help. This raises, so the lines below are not reached.
            self.refuse(wrong, problem, column)
        hint = hint_to_paste(self.option, f"labels.{word}", "MEANING")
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
        """Return a column's text as it is written, in the first of these rows."""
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
        return self.labelled(name, _is_label_of_value)

    def texts(self, name: str) -> Array:
        """Return a column as text."""
        return self.coded(name).mapped(text_of)

    def given(self, name: str) -> Array:
        """Return which cells hold something, as a spreadsheet's error does too."""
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
        """Return a column's numbers, where 2% is 0.02. Only a blank takes the default."""
        numbers = self.columns.get(name)
        if not isinstance(numbers, np.ndarray):
            if name not in self._parsed_columns:
                self._parsed_columns[name] = self._parsed_numbers(name)
            numbers = self._parsed_columns[name]
            if not np.isnan(default):
                self.refuse_unknown(name)
        self.refuse(np.isinf(numbers), "is not finite", name)
        return np.where(np.isnan(numbers), default, numbers)

    def _parsed_numbers(self, name: str) -> Array:
        """Return the numbers in a column of cells, with NaN for the missing ones."""
        self.refuse_errors(name)
        divisors = np.where(self.has_percent_sign(name), 100, 1)
        coded = self.coded(name)
        bare = Coded([without_unit(cell) for cell in coded.cells], coded.codes)
        try:
            (numbers,) = parse_numbers([bare], self.decimal, self.separator)
            return np.asarray(numbers / divisors)
        except NumberError as error:
            # It is refused after this block, so that the user sees one error and not two.
            failure = error
        wrong = bare.mapped(lambda cell: cell == failure.cell, bool)
        if not _DIGIT.search(text_of(failure.cell)):
            self.refuse_label(wrong, "is not a number", name, _NUMBER_OR_BLANK)
        row = self.rows[wrong.argmax()]
        problem = self._number_problem(failure)
        raise InputError(f"{self.name}, row {row}: {self.headings[name]}: {problem}")

    def _number_problem(self, error: NumberError) -> str:
        """Return why a cell with digits is no number, with any hint that may help."""
        problem = str(error)
        if self.decimal and is_number(error.cell):
            return f"{problem} with '{self.decimal}' as the decimal mark"
        # The error's own advice is worded for mortality data.
        problem, has_advice, _ = problem.partition("; set decimal")
        if has_advice and self.option:
            point = hint_to_paste(self.option, "decimal", ".")
            comma = hint_to_paste(self.option, "decimal", ",")
            return f"{problem}; name the decimal mark with {point} or {comma}"
        return problem

    def sexes(self, name: str) -> Array:
        """Return each row's sex, which is empty where the cell is."""
        # The code of an empty cell, -1, picks the last of these.
        names = np.array([*SEXES, ""])
        return np.asarray(names[self.sex_codes(name)])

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
        return not any(map(_DIGIT.search, texts))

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
        column = self.labelled(name, _is_label_of_date)
        # These lists have an item for each distinct cell, and the codes spread them over the rows.
        parsed = dates_of(column.cells, order, latest)
        problems = [date if isinstance(date, str) else "" for date in parsed]
        for problem in dict.fromkeys(filter(None, problems)):
            has_problem = np.array(problems, object) == problem
            self.refuse(has_problem[column.codes], problem, name)
        days = [date.date if isinstance(date, WrittenDate) else None for date in parsed]
        lacks_century = [isinstance(date, WrittenDate) and not date.has_century for date in parsed]
        return Dates(
            days=np.array(days, "datetime64[D]")[column.codes],
            lacks_century=np.array(lacks_century)[column.codes],
        )
