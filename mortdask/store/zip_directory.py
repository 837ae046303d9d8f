"""The directory of a zip file, on a disk or at a URL: where each of its members lies."""

import io
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from mortdask.errors import InputError
from mortdask.store.files import Files, Stamp

# Among a member's flags.
_IS_ENCRYPTED = 0x1
_HAS_UTF8_NAME = 0x800
# The directory and what points to it are at the end, which is therefore read in one request.
_TAIL_BYTES = 2**17


class Member(NamedTuple):
    """A file in a zip. Its header begins at `offset`, and has the encoded `name`."""

    name: bytes
    offset: int
    size: int
    crc: int


@dataclass(frozen=True)
class ZipFile:
    """One version of the zip that has this `name` in a `folder`."""

    location: str
    stamp: Stamp
    folder: Files = field(compare=False)
    name: str = field(compare=False)


class _Stream(io.RawIOBase):
    """A zip as the open file that Python's `zipfile` takes."""

    def __init__(self, file: ZipFile) -> None:
        self.file = file
        self.position = 0
        self.tail_start = max(file.stamp.size - _TAIL_BYTES, 0)
        self.tail = self._bytes(self.tail_start, file.stamp.size)

    def _bytes(self, start: int, stop: int) -> bytes:
        if stop <= start:
            return b""
        return b"".join(self.file.folder.read_spans(self.file.name, [(start, stop - start)]))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self.position, io.SEEK_END: self.file.stamp.size}
        if origins[whence] + offset < 0:
            raise OSError("a position before the start")  # `zipfile` expects this of a short file.
        self.position = origins[whence] + offset
        return self.position

    def read(self, size: Any = -1) -> bytes:
        start = self.position
        end = self.file.stamp.size
        stop = end if size is None or size < 0 else min(start + size, end)
        if start >= self.tail_start:
            content = self.tail[start - self.tail_start : stop - self.tail_start]
        else:
            content = self._bytes(start, stop)
        self.position += len(content)
        return content


# Each task on a worker opens the store anew, and a sweep's directory takes a tenth of a second.
@lru_cache(maxsize=4)
def members_of(file: ZipFile) -> dict[str, Member]:
    """Return the files in a zip by their keys, or raise `InputError` if they cannot be read."""
    import zipfile

    try:
        with zipfile.ZipFile(_Stream(file)) as archive:
            listed = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise InputError(
            f"{file.location} is cut short or damaged, or is no zip file; copy or pack it again"
        ) from None
    members = {}
    for info in listed:
        if info.is_dir():
            continue
        if info.compress_type != zipfile.ZIP_STORED or info.flag_bits & _IS_ENCRYPTED:
            raise InputError(
                f"{file.location} is compressed or encrypted, so it cannot be read in place. "
                "Unzip it, or make it with `mortdask pack`"
            )
        if not 0 <= info.header_offset <= file.stamp.size - info.file_size:
            raise InputError(f"{file.location} is cut short or damaged; copy or pack it again")
        encoding = "utf-8" if info.flag_bits & _HAS_UTF8_NAME else "cp437"
        name = info.orig_filename.encode(encoding)
        members[info.filename] = Member(name, info.header_offset, info.file_size, info.CRC)
    return members
