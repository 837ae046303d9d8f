"""Text, workbooks, Parquet and data frames, all as a grid of cells."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.files import checked_zip
from mortdask.data.labels import text_of
from mortdask.errors import InputError

HEAD_ROWS = 100
MAX_CELLS = 50_000_000
SEPARATORS = ("\t", ";", ",", "|", " ")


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

    def cell(self, row: int) -> Any:
        return self.cells[self.codes[row]]


@dataclass(frozen=True, eq=False)
class Body:
    """The rows below a header. It has `rows` and `lengths` only if split one by one."""

    numbers: Array
    columns: dict[int, Coded | Array]
    rows: Sequence[Sequence[Any]] | None = None
    lengths: Array | None = None


@dataclass(eq=False)
class Grid:
    name: str
    rows: Sequence[Sequence[Any]] = ()
    sheet: str = ""
    text: str = ""
    separator: str | None = None
    head: list[list[str]] = field(init=False)

    def __post_init__(self) -> None:
        rows = islice(self._split(self._top()), HEAD_ROWS) if self.text else ()
        found = [row for _, row in rows] or self.rows[:HEAD_ROWS]
        self.head = [[text_of(cell) for cell in row] for row in found]

    def _top(self) -> str:
        start = self.text[:20_000]
        return start if start.count("\n") > HEAD_ROWS else self.text[:400_000]

    def _split(self, text: str) -> Iterator[tuple[int, list[str]]]:
        """Line by line, so that a stray quotation mark cannot swallow the rows after it."""
        for number, line in enumerate(io.StringIO(text, newline="\n"), 1):
            line = line.rstrip("\n")
            if self.separator == " ":
                cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
            elif '"' in line and len(line) < 100_000:
                cells = next(
                    csv.reader([line], delimiter=str(self.separator), skipinitialspace=True)
                )
            else:
                cells = line.split(self.separator)
            yield number, cells

    def body(
        self, start: int, labels: Collection[int], values: Collection[int], clean: bool
    ) -> Body:
        """With `clean`, first try pandas' fast parser, which takes only a regular table."""
        if self.text and clean and (fast := self._regular_body(start, labels, values)):
            return fast
        rows = [row for _, row in self._split(self.text)] if self.text else self.rows
        rows = rows[start:]
        columns: dict[int, Coded | Array] = {
            index: Coded.of(
                np.array([row[index] if index < len(row) else "" for row in rows], object)
            )
            for index in (*labels, *values)
        }
        lengths = np.array([len(row) for row in rows]) if self.text else None
        return Body(np.arange(len(rows)) + start + 1, columns, rows, lengths)

    def _regular_body(
        self, start: int, labels: Collection[int], values: Collection[int]
    ) -> Body | None:
        text = self.text.split("\n", start)[-1].rstrip("\n")
        spaced, width = self.separator == " ", len(self.head[start])
        if self.separator not in (" ", ",") or max([*labels, *values]) >= width:
            return None
        kinds: dict[Any, Any] = dict.fromkeys(labels, "category") | dict.fromkeys(values, float)
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if spaced else ",",
                header=None,
                dtype=kinds,
                na_values={index: ["."] if spaced else ["", "NA"] for index in values},
                keep_default_na=False,
                skip_blank_lines=False,
                low_memory=False,
            )
        except ValueError:
            return None
        last = next(self._split(text[text.rfind("\n") + 1 :]))[1]
        if frame.shape != (text.count("\n") + 1, width) or len(last) != width:
            return None
        columns: dict[int, Coded | Array] = {index: frame[index].to_numpy() for index in values}
        for index in labels:
            column = frame[index].cat
            columns[index] = Coded([*column.categories.tolist(), ""], column.codes.to_numpy())
        # pandas pads a short row at its end, which would move its cells to the wrong columns.
        if spaced and width - 1 not in values and (frame[width - 1].astype(str) == "").any():
            return None
        if not spaced and '"' not in text and text.count(",") != len(frame) * (width - 1):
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
    if not text.strip() or "\0" in start:
        raise InputError(
            f"{name}: the file is {'not text or a known format' if text.strip() else 'empty'}"
        )
    if re.match(r"[^\t\n]*,[^\t\n]*\\time(_period)?\s*\t", start, re.I):
        # Eurostat joins a row's labels with commas in its first cell.
        text = re.sub(r"\\time(_period)?", "", text, count=1, flags=re.I).replace(",", "\t")
    for separator in SEPARATORS:
        if separator in text[:50_000]:
            yield Grid(name, text=text, separator=separator)


def workbook_grids(name: str, content: bytes) -> Iterator[Grid]:
    if content[:2] == b"PK":
        checked_zip(name, io.BytesIO(content))
    try:
        sheets = dict((_xlsx_sheets if content[:2] == b"PK" else _xls_sheets)(name, content))
    except InputError:
        raise
    except Exception as error:  # Both libraries raise many kinds for a damaged file.
        raise InputError(f"{name}: it cannot be read as an Excel workbook ({error})") from None
    for sheet, rows in sheets.items():
        yield Grid(f"{name}, sheet '{sheet}'", rows, sheet)


def _xlsx_sheets(name: str, content: bytes) -> Iterator[tuple[str, list[Any]]]:
    import openpyxl

    cells = 0
    for sheet in openpyxl.load_workbook(io.BytesIO(content), True, data_only=True).worksheets:
        # Some programs declare a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        rows = []
        for row in sheet.iter_rows(values_only=True):
            rows.append(row)
            if (cells := cells + len(row) + 1) > MAX_CELLS:
                raise InputError(f"{name}: it has over {MAX_CELLS:,} cells, the limit")
        yield sheet.title, rows


def _xls_sheets(name: str, content: bytes) -> Iterator[tuple[str, list[Any]]]:
    sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=object)
    for sheet, frame in sheets.items():
        yield str(sheet), frame.to_numpy().tolist()


def parquet_grid(name: str, content: bytes) -> Grid:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"{name}: it has over {MAX_CELLS:,} cells, the limit")
        return frame_grid(name, file.read().to_pandas())
    except (ArrowException, OSError) as error:
        raise InputError(f"{name}: it cannot be read as Parquet ({error})") from None


def frame_grid(name: str, frame: pd.DataFrame) -> Grid:
    """An index counts as columns if it is named, or if it labels a matrix."""
    matrix = all(str(column)[:1].isdigit() for column in frame.columns)
    if matrix or any(frame.index.names):
        frame = frame.reset_index(names=[level or "" for level in frame.index.names])
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Grid(name, [list(frame.columns), *cells])
