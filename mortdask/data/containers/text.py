"""Delimited text, in any encoding."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.containers.grid import HEAD_ROWS, Body, Coded, Grid, check_cells
from mortdask.data.containers.quoted_lines import with_whole_rows
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError

_LOG = logging.getLogger(__name__)

# A space stands for any run of white space.
SEPARATORS = ("\t", ";", ",", "|", " ")
_MOST_FOOTER_LINES = 200
# The `csv` module refuses a cell that is not much longer than this.
_LONGEST_QUOTED_LINE = 100_000
# The head is split from the first characters alone: the fewer, if those hold enough lines.
_SHORT_HEAD = 20_000
_LONG_HEAD = 1_000_000
# A file is known for a web page or for binary data by this many characters.
_OPENING = 4000
# A separator that does not occur in this many characters is not tried.
_SEARCHED_FOR_SEPARATORS = 50_000

# One cell between spaces, as 0.012, or as "New Zealand" with its quotation marks
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')
# Three letters in a row, as in "Note:"
_WORD = re.compile(r"[^\W\d]{3}")
# The start of a web page, as "<!DOCTYPE html>"
_WEB_PAGE = re.compile(r"\s*(<\?xml[^>]*>\s*)?(<!--|<!doctype html|<html|<head|<body)", re.I)
# The first cell of Eurostat's files, as "unit,sex,age,geo\TIME_PERIOD", and the end of that cell
_EUROSTAT_CORNER = re.compile(r"[^\t\n]*,[^\t\n]*\\time(_period)?\s*\t", re.I)
_EUROSTAT_TIME = re.compile(r"\\time(_period)?", re.I)


class Decoded(NamedTuple):
    """A file's text, and a note if its encoding had to be assumed."""

    text: str
    note: str | None


def _encoding_of(content: bytes, given: str | None) -> str | None:
    """Return the encoding that a byte order mark proves, or else the given or an evident one."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if given:
        return given
    # In UTF-16, every Latin letter and digit has one zero byte.
    opening = content[:200]
    if opening.count(0) > len(opening) // 3:
        return "utf-16-be" if opening[0] == 0 else "utf-16-le"
    return None


def decode(name: str, content: bytes, encoding: str | None = None) -> Decoded:
    """Return a file's text with plain line ends. It is UTF-8 by default, or else Windows-1252."""
    encoding = _encoding_of(content, encoding)
    note = None
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{name}: it cannot be read as {encoding} ({error})") from None
        text = content.decode("cp1252", errors="replace")
        note = f"{name} is not UTF-8, and was read as Windows-1252; `encoding` names another"
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # A file may begin with a byte order mark, and end with DOS's mark for the end of a file.
    return Decoded(text.lstrip("\ufeff").rstrip("\x1a"), note)


class TextGrid(Grid):
    """A text as one separator splits it. Its lines are split only when they are asked for."""

    separator: str

    def __init__(self, name: str, text: str, separator: str) -> None:
        super().__init__(name, separator=separator)
        self.text = text

    @property
    def _is_spaced(self) -> bool:
        return self.separator == " "

    def _split(self, line: str) -> list[str]:
        """Return the cells of one line. A stray quotation mark thus cannot swallow later rows."""
        if self.separator == " ":
            return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
        if '"' in line and len(line) < _LONGEST_QUOTED_LINE:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return line.split(self.separator)

    def rows(self, count: int | None = None) -> Sequence[Sequence[str]]:
        text = self.text
        if count and count <= HEAD_ROWS:
            has_short_lines = text.count("\n", 0, _SHORT_HEAD) > count
            text = text[:_SHORT_HEAD] if has_short_lines else text[:_LONG_HEAD]
        elif not self._is_spaced:
            check_cells(self.name, text.count(self.separator) + text.count("\n"))
        lines = islice(io.StringIO(text, newline="\n"), count)
        return [self._split(line.rstrip("\n")) for line in lines]

    def _is_data(self, line: str, width: int) -> bool:
        """Return whether a line near the end is a row of a table of this width, and no note."""
        cells = self._split(line)
        numbers = sum(map(is_number, cells))
        if self._is_spaced and numbers == 1:
            # Spaces also split a note such as "Revised in 2020" into cells.
            return len(cells) == width or not _WORD.search(cells[0])
        return numbers > 0

    def _end_of_data(self, width: int) -> int:
        """Return the position in the text at which the notes below the table begin."""
        end = len(self.text)
        for _ in range(_MOST_FOOTER_LINES):
            line_start = self.text.rfind("\n", 0, end) + 1
            if line_start == 0 or self._is_data(self.text[line_start:end], width):
                break
            end = line_start - 1
        return end

    def _parsed(
        self, text: str, labels: Collection[int], values: Collection[int], names: Collection[int]
    ) -> pd.DataFrame | None:
        """Return these lines as pandas parses them, or None if it cannot."""
        dtypes: dict[int, str | type] = dict.fromkeys(labels, "category")
        dtypes |= dict.fromkeys(values, float)
        dtypes |= dict.fromkeys(names, object)
        missing_marks = ["."] if self._is_spaced else ["", "NA"]
        try:
            return pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if self._is_spaced else self.separator,
                header=None,
                dtype=dtypes,
                na_values=dict.fromkeys(values, missing_marks),
                keep_default_na=False,
                skip_blank_lines=False,
                low_memory=False,
            )
        except ValueError as error:
            _LOG.debug("%s is read row by row, since pandas says: %s", self.name, error)
            return None

    def _has_short_row(self, frame: pd.DataFrame, text: str, values: Collection[int]) -> bool:
        """Return whether pandas may have padded a row, whose cells could then be misplaced."""
        last_column = frame.shape[1] - 1
        if len(self._split(text[text.rfind("\n") + 1 :])) != frame.shape[1]:
            return True
        if not self._is_spaced:
            # Separators can be counted only where none is within quotation marks.
            return '"' not in text and text.count(self.separator) != len(frame) * last_column
        if last_column not in values and (frame[last_column].astype(str) == "").any():
            return True
        # Each missing value must be written as a dot.
        missing = sum(int(frame[index].isna().sum()) for index in values)
        return missing > 0 and missing > text.count(" .")

    def regular_body(
        self, start: int, labels: Collection[int], values: Collection[int], names: Collection[int]
    ) -> Body | None:
        """Return the rows from `start` on through pandas' parser, if nothing is odd among them."""
        # Only between commas or spaces is 1.234 sure to be a decimal.
        if values and self.separator not in (" ", ","):
            return None
        width = len(self.head[start])
        if max([*labels, *values]) >= width:
            return None

        without_footer = self.text[: self._end_of_data(width)]
        text = without_footer.split("\n", start)[-1]
        frame = self._parsed(text, labels, values, names)
        line_count = text.count("\n") + 1
        if frame is None or frame.shape != (line_count, width):
            return None
        if self._has_short_row(frame, text, values):
            return None

        columns: dict[int, Coded | Array] = {index: frame[index].to_numpy() for index in values}
        for index in labels:
            columns[index] = _coded(frame[index])
        return Body(np.arange(len(frame)) + start + 1, columns)


def _coded(column: pd.Series) -> Coded:
    """Return a column by its distinct texts. The code -1 is a missing cell, read as empty."""
    if column.dtype == "category":
        return Coded([*column.cat.categories.tolist(), ""], column.cat.codes.to_numpy())
    codes, texts = pd.factorize(column.to_numpy(), sort=True)
    return Coded([*texts.tolist(), ""], codes)


def _check_is_text(name: str, text: str) -> None:
    """Refuse a web page, binary data and an empty file."""
    opening = text[:_OPENING]
    if _WEB_PAGE.match(opening):
        raise InputError(
            f"{name}, row 1: this is a web page, not data. A download that needed a login saves "
            "the login page under the file's name; sign in and download it again"
        )
    if "\0" in opening:
        raise InputError(f"{name}: the file is not text or a known format")
    if not text or text.isspace():
        raise InputError(f"{name}: the file is empty")


def text_grids(name: str, text: str) -> Iterator[Grid]:
    """Yield a grid for each separator that the text holds."""
    _check_is_text(name, text)
    if _EUROSTAT_CORNER.match(text[:_OPENING]):
        # Eurostat joins a row's labels with commas in its first cell.
        text = _EUROSTAT_TIME.sub("", text, count=1).replace(",", "\t")
    text = with_whole_rows(text)
    for separator in SEPARATORS:
        if separator in text[:_SEARCHED_FOR_SEPARATORS]:
            yield TextGrid(name, text, separator)
