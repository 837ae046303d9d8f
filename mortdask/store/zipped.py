"""The files of a packed store, which are read where they lie in the zip.

No file is kept open, so threads, forked processes and workers can all read one zip. Each read takes
in the member's own header, and so notices if the zip was replaced after its directory was read.
"""

import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

from mortdask.errors import InputError
from mortdask.store.arrays import DamageError
from mortdask.store.files import ABSENT, Files, Parts, Span
from mortdask.store.zip_directory import Member, ZipFile, members_of

ENDING = ".zip"
# Of a member's header: its signature, flags and CRC-32, and the lengths of its name and extras.
_HEADER = struct.Struct("<4s2xH6xI8xHH")
_SIGNATURE = b"PK\x03\x04"
# The flag of a member whose header has no CRC-32.
_CRC_FOLLOWS = 0x8


class DamagedZipError(DamageError):
    """A member of a zip cannot be trusted. The arguments are its key and the zip's location."""

    def __str__(self) -> str:
        key, location = self.args
        return (
            f"{key} is damaged in {location}, or that zip was replaced while it was open; "
            "open it again, and if that does not help, copy or pack it again"
        )


def _header_size(member: Member) -> int:
    return _HEADER.size + len(member.name)


class ZippedFiles(Files):
    """The files in the zip that has this `name` in a `folder`, which may be at a URL."""

    def __init__(self, folder: Files, name: str) -> None:
        super().__init__(f"{folder.root.rstrip('/')}/{name}")
        self.folder = folder
        self.name = name
        self.is_local = folder.is_local

    def exists(self) -> bool:
        """Return whether a file, and not a folder, has the zip's name."""
        try:
            self.folder.stamp(self.name)
        except ABSENT:
            return False
        except OSError as error:
            raise InputError(f"{self.root} cannot be read: {error}") from None
        return True

    @cached_property
    def _members(self) -> dict[str, Member]:
        try:
            stamp = self.folder.stamp(self.name)
            return members_of(ZipFile(self.root, stamp, self.folder, self.name))
        except ABSENT:
            raise InputError(f"{self.root} is not a mortdask store: no such file") from None

    @cached_property
    def _names_by_folder(self) -> dict[str, set[str]]:
        names = defaultdict(set)
        for key in self._members:
            while key:
                key, _, name = key.rpartition("/")
                names[key].add(name)
        return dict(names)

    def _member(self, key: str) -> Member:
        if key not in self._members:
            raise FileNotFoundError(key)
        return self._members[key]

    def _extra_bytes(self, key: str, header: bytes) -> int:
        """Check a member's header, and return how many bytes lie between it and the contents."""
        member = self._members[key]
        if header[_HEADER.size : _header_size(member)] == member.name:
            signature, flags, crc, name_size, extra_bytes = _HEADER.unpack_from(header)
            has_its_crc = crc == member.crc or flags & _CRC_FOLLOWS
            if signature == _SIGNATURE and name_size == len(member.name) and has_its_crc:
                return int(extra_bytes)
        raise DamagedZipError(key, self.root)

    def _pieces(self, spans: Sequence[Span]) -> Iterator[bytes]:
        try:
            yield from self.folder.read_spans(self.name, spans)
        except ABSENT:
            raise InputError(f"{self.root} was removed while it was open") from None

    def read_spans(self, key: str, spans: Sequence[Span]) -> Iterator[bytes]:
        member = self._member(key)

        def header_and_contents(extra_bytes: int) -> Iterator[bytes]:
            origin = member.offset + _header_size(member) + extra_bytes
            in_zip = [(member.offset, _header_size(member))]
            for start, size in spans:
                start = min(start, member.size)
                in_zip.append((origin + start, min(size, member.size - start)))
            return self._pieces(in_zip)

        # Only members of several gigabytes, and those that other programs wrote, have extras.
        pieces = header_and_contents(extra_bytes=0)
        extra_bytes = self._extra_bytes(key, next(pieces))
        if extra_bytes:
            pieces = header_and_contents(extra_bytes)
            self._extra_bytes(key, next(pieces))
        yield from pieces

    def read(self, key: str) -> bytes:
        (content,) = self.read_many([key])
        if content is None:
            raise FileNotFoundError(key)
        return content

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        members = {key: self._members[key] for key in keys if key in self._members}
        spans = [(member.offset, _header_size(member) + member.size) for member in members.values()]
        contents = {}
        for (key, member), piece in zip(members.items(), self._pieces(spans), strict=True):
            if self._extra_bytes(key, piece):
                content = b"".join(self.read_spans(key, [(0, member.size)]))
            else:
                content = piece[_header_size(member) :]
            if len(content) != member.size or zlib.crc32(content) != member.crc:
                raise DamagedZipError(key, self.root)
            contents[key] = content
        return [contents.get(key) for key in keys]

    def size(self, key: str) -> int | None:
        member = self._members.get(key)
        return None if member is None else member.size

    def sizes(self) -> dict[str, int]:
        return {key: member.size for key, member in self._members.items()}

    def names(self, key: str = "") -> list[str]:
        return list(self._names_by_folder.get(key, ()))

    def keys_below(self, key: str) -> list[str]:
        prefix = f"{key}/" if key else ""
        return [path.removeprefix(prefix) for path in self._members if path.startswith(prefix)]

    def free_bytes(self) -> None:
        return None

    # It cannot be changed

    def check_fence(self) -> None:
        self.check_writable()

    def check_writable(self) -> None:
        raise InputError(
            f"{self.root} names a packed store, which can only be read. Write to a folder, and "
            "then use `mortdask pack`. A packed store that is unzipped into a folder can grow again"
        )

    def write(self, key: str, parts: Parts) -> None:
        self.check_writable()

    def create(self, key: str, content: bytes) -> None:
        self.check_writable()
