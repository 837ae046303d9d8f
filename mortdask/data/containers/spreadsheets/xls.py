"""The extents and bad cells of an .xls file, as Microsoft's [MS-XLS] describes the format.

The workbook is a stream of records, each with two bytes for its kind and two for its length. The
first records list the sheets and the shared strings. A cell's record begins with two bytes each for
its row, its column and its format, and its value follows.
"""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence

from mortdask.data.containers.spreadsheets.bad_cell import BadCell, error_mark
from mortdask.data.containers.spreadsheets.compound_file import workbook_stream
from mortdask.data.containers.spreadsheets.extent import Extent, shared_text_length
from mortdask.data.vocabulary.marks import UNSAVED

# Kinds of records.
_END = 0x0A
_SHEET = 0x85
_SHARED_STRINGS = 0xFC
_CONTINUATION = 0x3C
_FORMULA = 0x06
_BOOLEAN_OR_ERROR = 0x205
_STRING_USE = 0xFD
_ROW_OF_NUMBERS = 0xBD
_NUMBERS = (0x203, 0x27E)
_TEXTS = (0x204, 0xD6)
_CELLS = {_FORMULA, _BOOLEAN_OR_ERROR, _STRING_USE, _ROW_OF_NUMBERS, *_NUMBERS, *_TEXTS}

# The offset of the value in a cell's record.
_VALUE = 6
# A string's flags.
_HAS_WIDE_CHARACTERS = 1
_HAS_PHONETICS = 4
_HAS_FONT_RUNS = 8
# Kinds of a formula's result.
_ERROR_RESULT = 2
_EMPTY_TEXT_RESULT = 3
# The offset of the tokens in a formula's record, and the token for "".
_TOKENS = 22
_EMPTY_TEXT_TOKEN = b"\x17\x00"


def _records(stream: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and content of each record, to the end of the section that begins here."""
    while offset + 4 <= len(stream):
        kind, length = struct.unpack_from("<2H", stream, offset)
        if kind == _END:
            return
        yield kind, stream[offset + 4 : offset + 4 + length]
        offset += 4 + length


def _integer(record: bytes, offset: int, size: int) -> int:
    return int.from_bytes(record[offset : offset + size], "little")


def _character_bytes(flags: int) -> int:
    return 2 if flags & _HAS_WIDE_CHARACTERS else 1


def _string_lengths(records: Sequence[bytes]) -> Iterator[int]:
    """Yield the length of each shared string, from the table's record and its continuations.

    A string is its length, its flags, the sizes of any formatting, its characters, and then that
    formatting. It may run on from one record into the next.
    """
    remaining = iter(records)
    record = next(remaining, b"")
    offset = 8  # The table begins with two counts.
    while record:
        if offset + 3 > len(record):
            offset = max(offset - len(record), 0)
            record = next(remaining, b"")
            continue
        length, flags = struct.unpack_from("<HB", record, offset)
        yield length
        offset += 3

        formatting_bytes = 0
        if flags & _HAS_FONT_RUNS:
            formatting_bytes += 4 * _integer(record, offset, 2)
            offset += 2
        if flags & _HAS_PHONETICS:
            formatting_bytes += _integer(record, offset, 4)
            offset += 4

        width = _character_bytes(flags)
        while record and offset + length * width > len(record):
            length -= (len(record) - offset) // width
            # A continuation begins by saying again whether a character has one byte or two.
            record = next(remaining, b"")
            width = _character_bytes(_integer(record, 0, 1))
            offset = 1
        offset += length * width + formatting_bytes


def _sheet_extent(stream: bytes, offset: int, string_lengths: Sequence[int]) -> Extent:
    """Return the extent of the sheet whose records begin at `offset`."""
    extent = Extent()
    uses = Counter[int]()
    for kind, record in _records(stream, offset):
        if kind not in _CELLS:
            continue
        row, column = struct.unpack_from("<2H", record)
        # A row of numbers has six bytes for its place, and six for each number.
        count = (len(record) - 6) // 6 if kind == _ROW_OF_NUMBERS else 1
        extent.reach(row + 1, column + count)
        extent.values += count
        if kind == _STRING_USE:
            uses[_integer(record, _VALUE, 4)] += 1
    extent.text = shared_text_length(uses, string_lengths)
    return extent


def xls_extents(content: bytes) -> Iterator[Extent]:
    """Yield the extent of each sheet of a file."""
    try:
        stream = workbook_stream(content)
    except KeyError:
        return  # It holds no workbook, or an encrypted one, and calamine tells which.
    sheet_offsets = []
    string_records = []
    is_in_strings = False
    for kind, record in _records(stream, 0):
        is_in_strings = kind == _SHARED_STRINGS or (is_in_strings and kind == _CONTINUATION)
        if is_in_strings:
            string_records.append(record)
        elif kind == _SHEET:
            sheet_offsets.append(_integer(record, 0, 4))
    string_lengths = list(_string_lengths(string_records))
    for offset in sheet_offsets:
        yield _sheet_extent(stream, offset, string_lengths)


def _sheet_name(record: bytes, has_unicode: bool) -> str:
    """Return the name in a sheet's record. With Unicode, a byte of flags stands before it."""
    if has_unicode:
        encoding = "utf-16-le" if record[7] & _HAS_WIDE_CHARACTERS else "latin-1"
        name = record[8:].decode(encoding, "replace")
    else:
        name = record[7:].decode("cp1252", "replace")
    return name.replace("\0", "")


def _sheet_offset(stream: bytes, sheet: str) -> int:
    """Return where the records of the sheet with this name begin."""
    # The first record gives the format's version, which has Unicode from Excel 97 on.
    has_unicode = stream[4:6] == b"\x00\x06"
    for kind, record in _records(stream, 0):
        if kind == _SHEET and _sheet_name(record, has_unicode) == sheet:
            return _integer(record, 0, 4)
    raise KeyError(sheet)


def _result_kind(formula: bytes) -> int | None:
    """Return the kind of a formula's result, or None if that is a number."""
    is_number = formula[_VALUE + 6 : _VALUE + 8] != b"\xff\xff"
    return None if is_number else formula[_VALUE]


def xls_errors(content: bytes, sheet: str) -> Iterator[BadCell]:
    """Yield the errors and unsaved formulas of one sheet of a file.

    A library that cannot calculate writes an empty text for every result. So such results count as
    unsaved if the sheet has no others, unless a formula means to give one.
    """
    stream = workbook_stream(content)
    empty_results = []
    is_calculated = False
    for kind, record in _records(stream, _sheet_offset(stream, sheet)):
        if kind not in (_BOOLEAN_OR_ERROR, _FORMULA):
            continue
        row, column = struct.unpack_from("<2H", record)
        if kind == _BOOLEAN_OR_ERROR:
            is_error = record[_VALUE + 1]
            if is_error:
                yield BadCell(row, column, error_mark(record[_VALUE]))
            continue
        result_kind = _result_kind(record)
        if result_kind == _ERROR_RESULT:
            yield BadCell(row, column, error_mark(record[_VALUE + 2]))
        if result_kind != _EMPTY_TEXT_RESULT:
            is_calculated = True
        elif _EMPTY_TEXT_TOKEN not in record[_TOKENS:]:
            empty_results.append(BadCell(row, column, UNSAVED))
    if not is_calculated:
        yield from empty_results
