"""The extents and bad cells of an .xlsb file, as Microsoft's [MS-XLSB] describes the format.

Each member of the archive is a stream of records: a kind, a length, and a body of that length. A
row's body begins with its number, and the records of its cells follow. A cell's body has four bytes
each for its column and its format, and then its value.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortdask.conventions import Array
from mortdask.data.containers.spreadsheets.bad_cell import BadCell, error_mark
from mortdask.data.containers.spreadsheets.extent import Extent, shared_text_length

# The first bytes of a member that is a sheet.
XLSB_SHEET_MARK = b"\x81\x01"

# Kinds of records. Those from the first to the last cell are the cells with a value.
_ROW = 0
_FIRST_CELL = 2
_LAST_CELL = 11
_ERRORS = (3, 11)
_STRING_USE = 7
_SHARED_STRING = 19
_SHEET = 156

# The offset of the value in a cell's body.
_VALUE = 8
# In a kind or a length, a byte holds seven bits of the number. The eighth says that more follow.
_SEVEN_BITS = 0x7F
_MORE_FOLLOW = 0x80


class _Offsets(NamedTuple):
    """Where some records of a sheet begin, and where their bodies do."""

    starts: Array
    bodies: Array


def _varying_integer(content: bytes, offset: int) -> tuple[int, int]:
    """Return the kind or length that is written at an offset, and the offset after it."""
    number = 0
    for place in range(4):
        byte = content[offset + place]
        number |= (byte & _SEVEN_BITS) << (7 * place)
        if byte < _MORE_FOLLOW:
            break
    return number, offset + place + 1


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and the body of each record."""
    offset = 0
    while offset < len(content):
        kind, offset = _varying_integer(content, offset)
        length, offset = _varying_integer(content, offset)
        yield kind, content[offset : offset + length]
        offset += length


def xlsb_string_lengths(content: bytes) -> list[int]:
    """Return the length of each shared string, which takes two bytes for a character."""
    return [len(body) // 2 for kind, body in _records(content) if kind == _SHARED_STRING]


def _row_and_cell_offsets(sheet: bytes) -> _Offsets:
    """Return the offsets of the records that may be rows or cells, in no particular order.

    A sheet has a record for each cell, so patterns step over the short ones, many at a time.
    """
    # A short record has one byte for its kind and one for its length, as 05 03 and three more.
    lengths_and_bodies = b"|".join(rb"\x%02x.{%d}" % (length, length) for length in range(128))
    short_record = re.compile(rb"[\x00-\x7f](?:%b)" % lengths_and_bodies, re.DOTALL)
    short_run = re.compile(rb"(?:%b){1,65536}+" % short_record.pattern, re.DOTALL)

    short_starts = array("q")
    long_starts = array("q")
    long_bodies = array("q")
    offset = 0
    while offset < len(sheet):
        if run := short_run.match(sheet, offset):
            records = short_record.findall(sheet, offset, run.end())
            short_starts.extend(accumulate(map(len, records[:-1]), initial=offset))
            offset = run.end()
            continue
        kind, after_kind = _varying_integer(sheet, offset)
        length, body = _varying_integer(sheet, after_kind)
        if kind <= _LAST_CELL:
            long_starts.append(offset)
            long_bodies.append(body)
        offset = body + length

    short_bodies = np.add(short_starts, 2)
    return _Offsets(np.append(short_starts, long_starts), np.append(short_bodies, long_bodies))


def _integers_at(content: Array, offsets: Array) -> Array:
    """Return the unsigned numbers of four bytes that begin at these offsets."""
    numbers: Array = sliding_window_view(content, 4)[offsets].view("<u4").ravel()
    return numbers


def xlsb_extent(sheet: bytes, string_lengths: Sequence[int]) -> Extent:
    """Return the extent of a sheet."""
    content = np.frombuffer(sheet, np.uint8)
    starts, bodies = _row_and_cell_offsets(sheet)
    kinds = content[starts] & _SEVEN_BITS
    cell_bodies = bodies[(kinds >= _FIRST_CELL) & (kinds <= _LAST_CELL)]
    if not len(cell_bodies):
        return Extent()

    # A cell lies in the row whose record came last before it, or in row 0 if none did.
    row_bodies = np.sort(bodies[kinds == _ROW])
    row_numbers = np.append(0, _integers_at(content, row_bodies))
    rows = row_numbers[np.searchsorted(row_bodies, cell_bodies)]
    columns = _integers_at(content, cell_bodies)
    string_indices = _integers_at(content, bodies[kinds == _STRING_USE] + _VALUE)
    return Extent(
        rows=int(rows.max()) + 1,
        columns=int(columns.max()) + 1,
        values=len(cell_bodies),
        text=shared_text_length(Counter(string_indices.tolist()), string_lengths),
    )


def xlsb_sheet_ids(workbook: bytes) -> dict[str, str]:
    """Return the id by which the workbook refers to each sheet, by the sheet's name."""
    ids = {}
    for kind, body in _records(workbook):
        if kind != _SHEET:
            continue
        # After eight bytes come the id and the name, each after four bytes for its length.
        id_end = 12 + 2 * int.from_bytes(body[8:12], "little")
        sheet_id = body[12:id_end].decode("utf-16-le")
        name = body[id_end + 4 :].decode("utf-16-le")
        ids[name] = sheet_id
    return ids


def xlsb_errors(sheet: bytes) -> Iterator[BadCell]:
    """Yield the errors of a sheet."""
    row = 0
    for kind, body in _records(sheet):
        if kind == _ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in _ERRORS:
            column = int.from_bytes(body[:4], "little")
            yield BadCell(row, column, error_mark(body[_VALUE]))
