"""The compound file that holds an .xls workbook, as Microsoft's [MS-CFB] describes it.

It is a small file system. After a header come sectors of one size, and an allocation table says
which sector follows each. A directory gives each stream's name, first sector and length.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

# This number and all higher ones stand for no sector.
_END_OF_CHAIN = 0xFFFFFFFA
_SMALL_SECTOR_BYTES = 64

# Offsets in the header.
_SECTOR_SIZE_EXPONENT = 30
_FIRST_DIRECTORY_SECTOR = 48
_SHORTEST_LARGE_STREAM = 56
_FIRST_SMALL_TABLE_SECTOR = 60
_FIRST_FURTHER_LIST_SECTOR = 68
_LIST_OF_TABLE_SECTORS = slice(76, 512)

# An entry of the directory, and offsets in it.
_ENTRY_BYTES = 128
_NAME_BYTES = 64
_FIRST_SECTOR_AND_LENGTH = 116


class _Stream(NamedTuple):
    first_sector: int
    length: int


def _integer(content: bytes, offset: int) -> int:
    (number,) = struct.unpack_from("<I", content, offset)
    return int(number)


def _integers(content: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(content) // 4}I", content)


def _chain(sectors: bytes, size: int, following: Sequence[int], first: int) -> bytes:
    """Return the stream that begins at the sector `first`, in sectors of `size` bytes."""
    pieces: list[bytes] = []
    sector = first
    while sector < _END_OF_CHAIN:
        if len(pieces) * size > len(sectors):
            raise ValueError("its sectors form a loop")
        pieces.append(sectors[sector * size : (sector + 1) * size])
        sector = following[sector]
    return b"".join(pieces)


def _allocation_table(content: bytes, size: int) -> tuple[int, ...]:
    """Return the sector that follows each sector."""

    def sector(number: int) -> bytes:
        # The header takes the room of one sector.
        return content[(number + 1) * size : (number + 2) * size]

    # The header lists the table's first sectors. Each further list ends with the next list's place.
    sector_count = len(content) // size
    table_sectors = list(_integers(content[_LIST_OF_TABLE_SECTORS]))
    next_list = _integer(content, _FIRST_FURTHER_LIST_SECTOR)
    while next_list < _END_OF_CHAIN and len(table_sectors) < sector_count:
        *listed, next_list = _integers(sector(next_list))
        table_sectors += listed

    needed = sector_count // (size // 4) + 1
    return _integers(b"".join(map(sector, table_sectors[:needed])))


def _stream_at(directory: bytes, offset: int) -> _Stream:
    return _Stream(*struct.unpack_from("<2I", directory, offset + _FIRST_SECTOR_AND_LENGTH))


def _streams_by_name(directory: bytes) -> dict[str, _Stream]:
    streams = {}
    for offset in range(0, len(directory), _ENTRY_BYTES):
        padded_name = directory[offset : offset + _NAME_BYTES].decode("utf-16-le", "replace")
        name, _, _ = padded_name.partition("\0")
        streams[name.lower()] = _stream_at(directory, offset)
    return streams


def workbook_stream(content: bytes) -> bytes:
    """Return the records of the workbook in a compound file. Raise `KeyError` if it has none."""
    size = 4096 if content[_SECTOR_SIZE_EXPONENT] == 12 else 512
    sectors = content[size:]
    following = _allocation_table(content, size)

    def stream_from(first_sector: int) -> bytes:
        return _chain(sectors, size, following, first_sector)

    directory = stream_from(_integer(content, _FIRST_DIRECTORY_SECTOR))
    streams = _streams_by_name(directory)
    workbook = streams.get("workbook") or streams["book"]
    if workbook.length >= _integer(content, _SHORTEST_LARGE_STREAM):
        return stream_from(workbook.first_sector)

    # Short streams lie in small sectors, inside the stream of the directory's first entry.
    small_sectors = stream_from(_stream_at(directory, 0).first_sector)
    small_following = _integers(stream_from(_integer(content, _FIRST_SMALL_TABLE_SECTOR)))
    return _chain(small_sectors, _SMALL_SECTOR_BYTES, small_following, workbook.first_sector)
