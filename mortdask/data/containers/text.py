"""Delimited text, in any encoding."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.containers.grid import HEAD_ROWS, Body, Coded, Grid, check_cells
from mortdask.data.containers.quoted_lines import with_whole_rows
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError

SEPARATORS = ("\t", ";", ",", "|", " ")
_LONGEST_FOOTER = 200


def decode(name: str, content: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, with plain line ends, and a note if its encoding had to be assumed."""
    note = None
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif not encoding and content[:200].count(0) > len(content[:200]) // 3:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{name}: it cannot be read as {encoding} ({error})") from None
        text = content.decode("cp1252", errors="replace")
        note = f"{name} is not UTF-8, and was read as Windows-1252; `encoding` names another"
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), note


class TextGrid(Grid):
    def __init__(self, name: str, text: str, separator: str) -> None:
        super().__init__(name, separator=separator)
        self.text = text

    def _split(self, line: str) -> list[str]:
        """One line at a time, so that a stray quotation mark cannot swallow the rows after it."""
        if self.separator == " ":
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        if '"' in line and len(line) < 100_000:
            return next(csv.reader([line], delimiter=str(self.separator), skipinitialspace=True))
        return line.split(self.separator)

    def rows(self, count: int | None = None) -> Sequence[Sequence[Any]]:
        text = self.text
        if count and count <= HEAD_ROWS:
            text = text[:20_000] if text.count("\n", 0, 20_000) > count else text[:1_000_000]
        elif self.separator != " ":
            check_cells(self.name, text.count(str(self.separator)) + text.count("\n"))
        lines = islice(io.StringIO(text, newline="\n"), count)
        return [self._split(line.rstrip("\n")) for line in lines]

    def _end_of_data(self, width: int) -> int:
        """Where the lines of notes below the table begin."""
        end = len(self.text)
        for _ in range(_LONGEST_FOOTER):
            start = self.text.rfind("\n", 0, end) + 1
            cells = self._split(self.text[start:end]) or [""]
            numbers = sum(map(is_number, cells))
            is_prose = re.search(r"[^\W\d]{3}", cells[0]) and len(cells) != width and numbers < 2
            if not start or (numbers and not (is_prose and self.separator == " ")):
                break
            end = start - 1
        return end

    def regular_body(
        self, start: int, labels: Collection[int], values: Collection[int], names: Collection[int]
    ) -> Body | None:
        """Through pandas' parser. Only between commas or spaces is 1.234 sure to be a decimal."""
        spaced, width = self.separator == " ", len(self.head[start])
        if (values and self.separator not in (" ", ",")) or max([*labels, *values]) >= width:
            return None
        text = self.text[: self._end_of_data(width)].split("\n", start)[-1]
        kinds: dict[Any, Any] = dict.fromkeys(labels, "category") | dict.fromkeys(values, float)
        kinds |= dict.fromkeys(names, object)
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if spaced else self.separator,
                header=None,
                dtype=kinds,
                na_values={index: ["."] if spaced else ["", "NA"] for index in values},
                keep_default_na=False,
                skip_blank_lines=False,
                low_memory=False,
            )
        except ValueError:
            return None
        last = self._split(text[text.rfind("\n") + 1 :])
        if frame.shape != (text.count("\n") + 1, width) or len(last) != width:
            return None
        columns: dict[int, Coded | Array] = {index: frame[index].to_numpy() for index in values}
        for index in labels:
            column = frame[index].astype("category").cat
            columns[index] = Coded([*column.categories.tolist(), ""], column.codes.to_numpy())
        # pandas pads a short row at its end, which would move its cells to the wrong columns.
        if spaced:
            missing = sum(int(frame[index].isna().sum()) for index in values)
            padded = width - 1 not in values and (frame[width - 1].astype(str) == "").any()
            if padded or (missing and missing > text.count(" .")):
                return None
        elif '"' not in text and text.count(str(self.separator)) != len(frame) * (width - 1):
            return None
        return Body(np.arange(len(frame)) + start + 1, columns)


def text_grids(name: str, text: str) -> Iterator[Grid]:
    """The text as each separator that it holds would split it."""
    start = text[:4000]
    if re.match(r"\s*(<\?xml[^>]*>\s*)?(<!--|<!doctype html|<html|<head|<body)", start, re.I):
        raise InputError(
            f"{name}, row 1: this is a web page, not data. A download that needed a login saves "
            "the login page under the file's name; sign in and download it again"
        )
    if not text or text.isspace() or "\0" in start:
        raise InputError(
            f"{name}: the file is {'not text or a known format' if chr(0) in start else 'empty'}"
        )
    if re.match(r"[^\t\n]*,[^\t\n]*\\time(_period)?\s*\t", start, re.I):
        # Eurostat joins a row's labels with commas in its first cell.
        text = re.sub(r"\\time(_period)?", "", text, count=1, flags=re.I).replace(",", "\t")
    text = with_whole_rows(text)
    for separator in SEPARATORS:
        if separator in text[:50_000]:
            yield TextGrid(name, text, separator)
