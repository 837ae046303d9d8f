"""Measure a workbook's sheets from its bytes, without laying them out.

calamine lays out the whole rectangle of a sheet, and copies a shared or repeated text into every
cell. Where memory runs out on the way, it ends the process, so the measures must come first.
"""

import re
import struct
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortdask.conventions import Array
from mortdask.data.containers.binary_errors import (
    varying_integer,
    workbook_stream,
    xls_records,
    xlsb_records,
)
from mortdask.data.containers.grid import column_number

_BLOCK_BYTES = 2**22
_TAG = re.compile(rb"<[^<>]*+>")

_XLSX_STRING = re.compile(rb"<(?:[\w.-]++:)?si[\s/>]")
_XLSX_ROW = re.compile(rb"<(?:[\w.-]++:)?row(?=[\s/>])")
_XLSX_ROW_NUMBER = re.compile(rb"[^<>]*?\sr\s*=\s*[\"'](\d+)")
_XLSX_CELL = rb"<(?:c|[\w.-]++:c)(?=[\s/>])"
_XLSX_ANY_CELL = re.compile(_XLSX_CELL)
# The column and row of a cell that has content. Both are empty if it does not state its place.
_XLSX_FILLED_CELL = re.compile(
    _XLSX_CELL + rb"(?:[^<>]*?\sr\s*=\s*[\"']([A-Za-z]+)(\d+))?+[^<>]*+(?<!/)>(?!</)"
)
_XLSX_PLACE = re.compile(rb"\sr\s*=\s*[\"']([A-Za-z]+)(\d+)")
_XLSX_STRING_USE = re.compile(
    rb"t\s*=\s*[\"']s[\"'][^<>]*+(?<!/)>(?:[^<]*+<[^<>]*+>){0,4}?\s*<(?:[\w.-]++:)?v[^<>]*+>\s*(\d+)"
)

_ODS_TABLE = re.compile(rb"<table:table[\s>]")
_ODS_ROW = re.compile(rb"<table:table-row(?=[\s/>])")
_ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell(?=[\s/>])")
_ODS_FILLED = re.compile(rb"[^<>]*?(?:value|value-type|formula)\s*=")
_ODS_REPEATS = re.compile(rb"-repeated\s*=\s*[\"']\+?(\d+)")
_ODS_SPACES = re.compile(rb"text:c\s*=\s*[\"']\+?(\d+)")
_ODS_TEXT_ATTRIBUTE = re.compile(rb"(?:formula|-value)\s*=\s*(\"[^\"]*+|'[^']*+)")

_XLSB_ROW, _XLSB_STRING_USE, _XLSB_STRING = 0, 7, 19
_XLSB_FIRST_VALUE, _XLSB_LAST_VALUE = 2, 11
_XLS_SHEET, _XLS_STRINGS, _XLS_CONTINUATION = 0x85, 0xFC, 0x3C
_XLS_STRING_USE, _XLS_ROW_OF_NUMBERS = 0xFD, 0xBD
_XLS_VALUES = {0x06, 0xD6, 0x203, 0x204, 0x205, 0x27E, _XLS_STRING_USE, _XLS_ROW_OF_NUMBERS}


@dataclass
class Extent:
    """A sheet from A1 to its last row and column that hold a value.

    `text` is the length of the strings that are shared or repeated, over all their cells. `padding`
    counts empty cells beyond the last column that calamine lays out all the same.
    """

    rows: int = 0
    columns: int = 0
    values: int = 0
    text: int = 0
    padding: int = 0

    @property
    def cells(self) -> int:
        return self.rows * self.columns + self.padding

    def reach(self, rows: int, columns: int) -> None:
        if rows > self.rows:
            self.rows = rows
        if columns > self.columns:
            self.columns = columns


def _pieces(opening: re.Pattern[bytes], xml: bytes) -> Iterator[bytes]:
    """Yield what follows each opening, up to the next one."""
    start = None
    for match in opening.finditer(xml):
        if start is not None:
            yield xml[start : match.start()]
        start = match.end()
    if start is not None:
        yield xml[start:]


def _blocks_of_rows(xml: bytes) -> Iterator[bytes]:
    """Yield a sheet in parts, so that a search never holds all its cells at once."""
    start = 0
    while next_row := _XLSX_ROW.search(xml, start + _BLOCK_BYTES):
        yield xml[start : next_row.start()]
        start = next_row.start()
    yield xml[start:]


def _text_length(uses: Counter[int], lengths: Sequence[int]) -> int:
    return sum(count * lengths[index] for index, count in uses.items() if index < len(lengths))


def _column_count(letters: bytes) -> int:
    return column_number(letters[:20].decode()) + 1


def xlsx_string_lengths(xml: bytes) -> list[int]:
    """Return the length of each shared string. That of a short one includes its markup."""
    return [
        len(item) if len(item) < 50 else len(_TAG.sub(b"", item))
        for item in _pieces(_XLSX_STRING, xml)
    ]


def _reach_unplaced_cells(extent: Extent, xml: bytes) -> None:
    """Extend a sheet to the cells that state no place, and so follow the one before them."""
    number = 0
    for row in _pieces(_XLSX_ROW, xml):
        stated = _XLSX_ROW_NUMBER.match(row)
        number = int(stated[1]) if stated else number + 1
        if not _XLSX_FILLED_CELL.search(row):
            continue
        places = _XLSX_PLACE.findall(row)
        last_placed = max((_column_count(letters) for letters, _ in places), default=0)
        unplaced = len(_XLSX_ANY_CELL.findall(row)) - len(places)
        extent.reach(number, last_placed + unplaced)


def xlsx_extent(xml: bytes, string_lengths: Sequence[int]) -> Extent:
    extent, has_unplaced_cells = Extent(), False
    for block in _blocks_of_rows(xml):
        places = _XLSX_FILLED_CELL.findall(block)
        columns = {letters for letters, _ in places}
        rows = {digits for _, digits in places} - {b""}
        extent.reach(max(map(int, rows), default=0), max(map(_column_count, columns), default=0))
        extent.values += len(places)
        uses = Counter(map(int, _XLSX_STRING_USE.findall(block)))
        extent.text += _text_length(uses, string_lengths)
        has_unplaced_cells |= b"" in columns
    if has_unplaced_cells:
        _reach_unplaced_cells(extent, xml)
    return extent


def _repeats(element: bytes) -> int:
    """Return how often a row or a cell is repeated, given its opening tag or all of the cell."""
    stated = _ODS_REPEATS.search(element)
    return int(stated[1]) if stated else 1


def _ods_text_length(cell: bytes) -> int:
    in_attributes = sum(map(len, _ODS_TEXT_ATTRIBUTE.findall(cell)))
    spaces = sum(map(int, _ODS_SPACES.findall(cell)))
    # An empty element stands for a space, a tab or a line break.
    written = len(_TAG.sub(b"", b"<" + cell)) + cell.count(b"/>")
    return in_attributes + spaces + written


def _ods_row_extent(cells: Sequence[bytes], is_repeated: bool) -> Extent:
    row, column, repeats = Extent(rows=1), 0, 0
    for cell in cells:
        repeats = _repeats(cell) if b"-repeated" in cell else 1
        column += repeats
        if b":value-type=" in cell or _ODS_FILLED.match(cell):
            row.columns = column
            row.values += repeats
            if is_repeated or repeats > 1 or b"text:c" in cell:
                row.text += repeats * _ods_text_length(cell)
    # calamine skips only the last of the empty cells that end a row.
    row.padding = max(column - repeats - row.columns, 0)
    return row


def ods_extents(xml: bytes) -> Iterator[Extent]:
    for table in _pieces(_ODS_TABLE, xml):
        extent, number = Extent(), 0
        for row_xml in _pieces(_ODS_ROW, table):
            opening, *cells = _ODS_CELL.split(row_xml.partition(b"</table:table-row>")[0])
            repeats = max(_repeats(opening), 1)
            number += repeats
            row = _ods_row_extent(cells, is_repeated=repeats > 1)
            extent.padding += row.padding
            if row.columns:
                extent.reach(number, row.columns)
                extent.values += repeats * row.values
                extent.text += repeats * row.text
        yield extent


def xlsb_string_lengths(part: bytes) -> list[int]:
    """Return the length of each shared string, which takes two bytes for a character."""
    return [len(record) // 2 for kind, record in xlsb_records(part) if kind == _XLSB_STRING]


def _xlsb_bodies(part: bytes) -> Array:
    """Return the offsets of the records that may be rows or cells, and those of their bodies.

    A sheet has a record for each cell, so patterns step over the short ones, many at a time.
    """
    lengths_and_bodies = b"|".join(rb"\x%02x.{%d}" % (length, length) for length in range(128))
    short_record = re.compile(rb"[\x00-\x7f](?:%b)" % lengths_and_bodies, re.DOTALL)
    short_run = re.compile(rb"(?:%b){1,65536}+" % short_record.pattern, re.DOTALL)
    starts, long_starts, long_bodies, offset = array("q"), array("q"), array("q"), 0
    while offset < len(part):
        if run := short_run.match(part, offset):
            records = short_record.findall(part, offset, run.end())
            starts.extend(accumulate(map(len, records[:-1]), initial=offset))
            offset = run.end()
            continue
        kind, body = varying_integer(part, offset)
        length, body = varying_integer(part, body)
        if kind <= _XLSB_LAST_VALUE:
            long_starts.append(offset)
            long_bodies.append(body)
        offset = body + length
    return np.array([np.append(starts, long_starts), np.append(np.add(starts, 2), long_bodies)])


def _integers_at(content: Array, offsets: Array) -> Array:
    """Return the unsigned numbers of four bytes that begin at these offsets."""
    numbers: Array = sliding_window_view(content, 4)[offsets].view("<u4").ravel()
    return numbers


def xlsb_extent(part: bytes, string_lengths: Sequence[int]) -> Extent:
    content = np.frombuffer(part, np.uint8)
    starts, bodies = _xlsb_bodies(part)
    kinds = content[starts] & 0x7F
    is_value = (kinds >= _XLSB_FIRST_VALUE) & (kinds <= _XLSB_LAST_VALUE)
    if not is_value.any():
        return Extent()
    # A cell lies in the row whose record came last before it.
    row_bodies = np.sort(bodies[kinds == _XLSB_ROW])
    row_numbers = np.append(0, _integers_at(content, row_bodies))
    rows = row_numbers[np.searchsorted(row_bodies, bodies[is_value])]
    columns = _integers_at(content, bodies[is_value])
    uses = Counter(_integers_at(content, bodies[kinds == _XLSB_STRING_USE] + 8).tolist())
    text = _text_length(uses, string_lengths)
    return Extent(int(rows.max()) + 1, int(columns.max()) + 1, len(columns), text)


def _xls_string_lengths(records: Sequence[bytes]) -> Iterator[int]:
    """Yield the length of each shared string, from the table's record and its continuations."""
    remaining = iter(records)
    record, offset = next(remaining, b""), 8
    while record:
        if offset + 3 > len(record):
            record, offset = next(remaining, b""), max(offset - len(record), 0)
            continue
        length, flags = struct.unpack_from("<HB", record, offset)
        yield length
        offset += 3
        formatting_bytes = 0
        if flags & 8:  # Runs of fonts.
            formatting_bytes += 4 * int.from_bytes(record[offset : offset + 2], "little")
            offset += 2
        if flags & 4:  # A phonetic spelling.
            formatting_bytes += int.from_bytes(record[offset : offset + 4], "little")
            offset += 4
        width = 1 + (flags & 1)
        while record and offset + length * width > len(record):
            length -= (len(record) - offset) // width
            # A continuation begins by saying again whether a character has one byte or two.
            record, offset = next(remaining, b""), 1
            width = 1 + (int.from_bytes(record[:1]) & 1)
        offset += length * width + formatting_bytes


def _xls_extent(stream: bytes, offset: int, string_lengths: Sequence[int]) -> Extent:
    extent, uses = Extent(), Counter[int]()
    for kind, record in xls_records(stream, offset):
        if kind not in _XLS_VALUES:
            continue
        row, column = struct.unpack_from("<2H", record)
        count = (len(record) - 6) // 6 if kind == _XLS_ROW_OF_NUMBERS else 1
        extent.reach(row + 1, column + count)
        extent.values += count
        if kind == _XLS_STRING_USE:
            uses[int.from_bytes(record[6:10], "little")] += 1
    extent.text = _text_length(uses, string_lengths)
    return extent


def xls_extents(content: bytes) -> Iterator[Extent]:
    try:
        stream = workbook_stream(content)
    except KeyError:
        return  # It holds no workbook, or an encrypted one, and calamine tells which.
    sheet_offsets, string_records, is_in_strings = [], [], False
    for kind, record in xls_records(stream, 0):
        is_in_strings = kind == _XLS_STRINGS or (is_in_strings and kind == _XLS_CONTINUATION)
        if is_in_strings:
            string_records.append(record)
        elif kind == _XLS_SHEET:
            sheet_offsets.append(int.from_bytes(record[:4], "little"))
    string_lengths = list(_xls_string_lengths(string_records))
    for offset in sheet_offsets:
        yield _xls_extent(stream, offset, string_lengths)
