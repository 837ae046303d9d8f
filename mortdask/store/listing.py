"""What a run knows of a remote store without asking, as long as it alone writes there.

A run lists the store once it holds the lock, and notes each change that it makes. So it knows which
files are absent. S3 lists each file with the MD5 of its contents, by which small files are kept.
So none is read twice, and of equal ones, such as the years of all forecasts, only one is read.

The listing is abandoned as soon as it could be wrong: when the store is sent to another process,
when this one forks, or when a change fails. It never covers the lock and the fence.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakSet

from mortdask.store.files import RUN_FOLDER

_LARGEST_KEPT_FILE = 2**20
_MOST_KEPT_BYTES = 2**26


class _File(NamedTuple):
    """A file's size, and the MD5 of its contents or else some other mark that the server gave."""

    size: int
    tag: str


def _md5(content: bytes) -> str:
    return hashlib.md5(content, usedforsecurity=False).hexdigest()


class Listing:
    """The files that fsspec's `find` gave `details` of, by key. With None, nothing is known."""

    def __init__(self, details: Mapping[str, Mapping[str, Any]] | None) -> None:
        self._is_current = details is not None
        self._files: dict[str, _File] = {}
        # Each folder that has held a file. It may be empty by now.
        self._folders: set[str] = set()
        # Contents are kept only under the MD5 that was computed here, whatever the server said.
        self._contents: dict[str, bytes] = {}
        self._kept_bytes = 0
        for key, facts in (details or {}).items():
            self._add(key, _File(int(facts["size"]), str(facts.get("ETag", "")).strip('"')))
        if self._is_current:
            _CURRENT.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        self.abandon()
        return Listing, (None,)

    def _add(self, key: str, file: _File) -> None:
        self._files[key] = file
        while key:
            key = key.rpartition("/")[0]
            self._folders.add(key)

    def abandon(self) -> None:
        self._is_current = False
        self._contents = {}

    # What is known

    def covers(self, key: str) -> bool:
        """Return whether it is known if there is such a file, and how large it is."""
        return self._is_current and not key.startswith(RUN_FOLDER)

    def lacks_folder(self, key: str) -> bool:
        """Return whether it is known that no file lies under this folder."""
        return bool(key) and self.covers(key) and key not in self._folders

    def size(self, key: str) -> int | None:
        file = self._files.get(key)
        return None if file is None else file.size

    def content(self, key: str) -> bytes | None:
        """Return a file's contents, or None if they must be asked for. Raise if it is absent."""
        if not self.covers(key):
            return None
        file = self._files.get(key)
        if file is None:
            raise FileNotFoundError(key)
        return self._contents.get(file.tag)

    def needing_requests(self, keys: Sequence[str]) -> list[str]:
        """Return those files that must be read to know all of these: one of each set of equals."""
        needed = []
        tags = set()
        for key in keys:
            file = self._files.get(key)
            if not self.covers(key):
                needed.append(key)
            elif file is not None and file.tag not in self._contents and file.tag not in tags:
                needed.append(key)
                if file.tag and file.size <= _LARGEST_KEPT_FILE:
                    tags.add(file.tag)
        return needed

    # Keeping it up to date

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Abandon the listing if a change fails, since it may have happened all the same."""
        try:
            yield
        except BaseException:
            self.abandon()
            raise

    def _keep(self, content: bytes) -> _File:
        """Keep some contents if they are small, and return the file that has them."""
        if len(content) > _LARGEST_KEPT_FILE:
            return _File(len(content), "")
        tag = _md5(content)
        if self._kept_bytes > _MOST_KEPT_BYTES:
            self._contents = {}
            self._kept_bytes = 0
        self._contents[tag] = content
        self._kept_bytes += len(content)
        return _File(len(content), tag)

    def note_read(self, key: str, content: bytes) -> None:
        # The file's own tag stays, since another thread may have replaced it meanwhile.
        if self.covers(key):
            self._keep(content)

    def note_written(self, key: str, content: bytes) -> None:
        if self.covers(key):
            self._add(key, self._keep(content))

    def note_copied(self, source: str, target: str) -> None:
        file = self._files.get(source)
        if file is None:
            self.abandon()  # A file was copied that the listing did not have.
        else:
            self._add(target, file)

    def note_removed(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._files.pop(key, None)


_CURRENT: WeakSet[Listing] = WeakSet()


def _abandon_all() -> None:
    for listing in list(_CURRENT):
        listing.abandon()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_abandon_all)
