"""Unpack zip, gzip, bzip2 and xz, and refuse what would expand beyond the limits."""

import bz2
import copy
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import IO

from mortdask.errors import InputError

MAX_FILE_BYTES = 2 * 2**30
MAX_ARCHIVE_BYTES = 16 * 2**30
MAX_FILES = 100_000
MAX_EXPANSION = 200
# Any file may unpack to this size, however small it is.
_ALWAYS_ALLOWED = 32 * 2**20
# Real tables pack to a twentieth at best, so a large file gets less room to expand.
_LARGE = 256 * 2**20
_LARGE_EXPANSION = 40
# The size is checked after each step of this many bytes.
_STEP = 2**24
# For LZMA, zipfile bounds the packed bytes that a step takes, and not those that it gives.
_LZMA_STEP = 2**12

# What the standard library raises for a file that is damaged, cut off or encrypted.
DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError)


def check_size(name: str, size: int, packed: int, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse `size` bytes if they are too many in all, or too many to come from `packed` bytes."""
    if size > limit:
        raise InputError(f"{name}: it holds {size / 2**30:.1f} GiB; the limit is {limit >> 30} GiB")
    expansion = _LARGE_EXPANSION if size > _LARGE else MAX_EXPANSION
    if size > max(_ALWAYS_ALLOWED, expansion * packed):
        raise InputError(f"{name}: it unpacks to over {expansion} times its size, the limit")


def checked_zip(name: str, source: Path | io.BytesIO) -> zipfile.ZipFile:
    """Open a zip archive, unless what it declares of its members exceeds a limit."""
    try:
        archive = zipfile.ZipFile(source)
    except DAMAGE as error:
        raise InputError(f"{name}: the archive is damaged or cut off ({error})") from None
    members = archive.infolist()
    if len(members) > MAX_FILES:
        raise InputError(f"{name}: it holds {len(members)} files; the limit is {MAX_FILES}")

    archive_bytes = source.stat().st_size if isinstance(source, Path) else len(source.getvalue())
    # Members can overlap, so their packed sizes may add up to more than the archive.
    packed = min(sum(member.compress_size for member in members), archive_bytes)
    size = sum(member.file_size for member in members)
    check_size(name, size, packed, MAX_ARCHIVE_BYTES)
    for member in members:
        check_size(f"{name}/{member.filename}", member.file_size, member.compress_size)
    return archive


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes] | bz2.BZ2File:
    """Open a member so that it unpacks bit by bit, and on beyond its declared size."""
    entry = copy.copy(member)
    if member.compress_type != zipfile.ZIP_BZIP2:
        entry.file_size += 1
        return archive.open(entry)
    # zipfile would unpack gigabytes of bzip2 in one step, so it is asked for the packed bytes.
    entry.compress_type = zipfile.ZIP_STORED
    entry.file_size = member.compress_size
    del entry.CRC  # It is that of the unpacked bytes, and bzip2 has a checksum of its own.
    return bz2.BZ2File(io.BytesIO(archive.read(entry)))


def read_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Return a member of a checked archive, unless it is larger than the archive declares."""
    step = _LZMA_STEP if member.compress_type == zipfile.ZIP_LZMA else _STEP
    output = io.BytesIO()
    with _open_member(archive, member) as stream:
        while block := stream.read(step):
            output.write(block)
            if output.tell() > member.file_size:
                raise InputError(
                    f"{name}: the archive is damaged, as {member.filename} is larger than it says"
                )
    return output.getvalue()


def _decompressor(content: bytes) -> io.BufferedIOBase | None:
    """Return a stream that unpacks gzip, bzip2 or xz, or None if the content is none of them."""
    if content.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=io.BytesIO(content))
    if content.startswith(b"BZh"):
        return bz2.BZ2File(io.BytesIO(content))
    if content.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(io.BytesIO(content))
    return None


def decompressed(name: str, content: bytes, packed: int) -> bytes:
    """Return a file's content, unpacked if need be. On disk the file takes `packed` bytes."""
    stream = _decompressor(content)
    if stream is None:
        return content
    output = io.BytesIO()
    with stream:
        while block := stream.read(_STEP):
            output.write(block)
            check_size(name, output.tell(), packed)
    return output.getvalue()
