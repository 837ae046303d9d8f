"""Error cells in Excel's binary formats, as Microsoft's [MS-CFB], [MS-XLS] and [MS-XLSB] say."""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mortdask.data.vocabulary.marks import UNSAVED

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_END_OF_CHAIN = 0xFFFFFFFA
_XLS_FORMULA, _XLS_END, _XLS_SHEET, _XLS_BOOLEAN_OR_ERROR = 0x06, 0x0A, 0x85, 0x205
_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET = 0, (3, 11), 156


class BadCell(NamedTuple):
    """A cell without a value. Rows and columns count from 0."""

    row: int
    column: int
    mark: str


def _error(code: int) -> str:
    return _ERRORS.get(code, "#VALUE!")


def _integers(content: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(content) // 4}I", content)


def _chain(sectors: bytes, size: int, following: Sequence[int], first: int) -> bytes:
    """Return the stream that begins at the sector `first`."""
    parts, sector = list[bytes](), first
    while sector < _END_OF_CHAIN:
        if len(parts) * size > len(sectors):
            raise ValueError("its sectors form a loop")
        parts.append(sectors[sector * size : (sector + 1) * size])
        sector = following[sector]
    return b"".join(parts)


def _allocation_table(content: bytes, size: int) -> tuple[int, ...]:
    """Return the sector that follows each sector of a compound file."""
    places = list(_integers(content[76:512]))
    (more,) = struct.unpack_from("<I", content, 68)
    most = len(content) // size
    while more < _END_OF_CHAIN and len(places) < most:
        *listed, more = _integers(content[(more + 1) * size : (more + 2) * size])
        places += listed
    parts = [content[(place + 1) * size : (place + 2) * size] for place in places]
    return _integers(b"".join(parts[: most // (size // 4) + 1]))


def workbook_stream(content: bytes) -> bytes:
    """Return the workbook's records from the compound file that holds them."""
    size = 4096 if content[30] == 12 else 512
    sectors, following = content[size:], _allocation_table(content, size)
    first_entry, _, smallest, first_small = struct.unpack_from("<4I", content, 48)
    directory = _chain(sectors, size, following, first_entry)
    entries = {}
    for offset in range(0, len(directory), 128):
        name = directory[offset : offset + 64].decode("utf-16-le", "replace").partition("\0")[0]
        entries[name.lower()] = struct.unpack_from("<2I", directory, offset + 116)
    first, length = entries.get("workbook") or entries["book"]
    if length >= smallest:
        return _chain(sectors, size, following, first)
    # Short streams lie in small sectors, inside the stream of the first entry.
    small_sectors = _chain(sectors, size, following, struct.unpack_from("<I", directory, 116)[0])
    small_following = _integers(_chain(sectors, size, following, first_small))
    return _chain(small_sectors, 64, small_following, first)


def xls_records(stream: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and content of each record, to the end of the part that begins here."""
    while offset + 4 <= len(stream):
        kind, length = struct.unpack_from("<2H", stream, offset)
        if kind == _XLS_END:
            return
        yield kind, stream[offset + 4 : offset + 4 + length]
        offset += 4 + length


def _xls_sheet_offset(stream: bytes, sheet: str) -> int:
    has_unicode = stream[4:6] == b"\x00\x06"
    for kind, record in xls_records(stream, 0):
        if kind != _XLS_SHEET:
            continue
        if has_unicode:
            name = record[8:].decode("utf-16-le" if record[7] & 1 else "latin-1", "replace")
        else:
            name = record[7:].decode("cp1252", "replace")
        if name.replace("\0", "") == sheet:
            return int.from_bytes(record[:4], "little")
    raise KeyError(sheet)


def xls_errors(content: bytes, sheet: str) -> Iterator[BadCell]:
    """Yield the errors and unsaved formulas of one sheet of an .xls file."""
    stream = workbook_stream(content)
    empty_results, is_calculated = [], False
    for kind, record in xls_records(stream, _xls_sheet_offset(stream, sheet)):
        if kind not in (_XLS_BOOLEAN_OR_ERROR, _XLS_FORMULA):
            continue
        row, column = struct.unpack_from("<2H", record)
        if kind == _XLS_BOOLEAN_OR_ERROR:
            if record[7]:
                yield BadCell(row, column, _error(record[6]))
            continue
        result_kind = record[6] if record[12:14] == b"\xff\xff" else None
        if result_kind == 2:
            yield BadCell(row, column, _error(record[8]))
        # A library that cannot calculate writes an empty text for every result. A formula that
        # means to give one has "" among its tokens.
        if result_kind == 3 and b"\x17\x00" not in record[22:]:
            empty_results.append(BadCell(row, column, UNSAVED))
        elif result_kind != 3:
            is_calculated = True
    if not is_calculated:
        yield from empty_results


def varying_integer(content: bytes, offset: int) -> tuple[int, int]:
    """Return a number written with seven bits to a byte, and the offset after it."""
    number = 0
    for place in range(4):
        byte = content[offset + place]
        number |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            break
    return number, offset + place + 1


def xlsb_records(content: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(content):
        kind, offset = varying_integer(content, offset)
        length, offset = varying_integer(content, offset)
        yield kind, content[offset : offset + length]
        offset += length


def xlsb_sheets(workbook: bytes) -> dict[str, str]:
    """Return the id of each sheet's part in an .xlsb file, by the sheet's name."""
    ids = {}
    for kind, record in xlsb_records(workbook):
        if kind == _XLSB_SHEET:
            id_end = 12 + 2 * int.from_bytes(record[8:12], "little")
            ids[record[id_end + 4 :].decode("utf-16-le")] = record[12:id_end].decode("utf-16-le")
    return ids


def xlsb_errors(sheet: bytes) -> Iterator[BadCell]:
    """Yield the errors of one sheet of an .xlsb file."""
    row = 0
    for kind, record in xlsb_records(sheet):
        if kind == _XLSB_ROW:
            row = int.from_bytes(record[:4], "little")
        elif kind in _XLSB_ERRORS:
            yield BadCell(row, int.from_bytes(record[:4], "little"), _error(record[8]))
