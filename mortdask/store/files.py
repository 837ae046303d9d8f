"""Whole files under a root, on a disk or in memory. A write is all or nothing.

A file's key is its path below the root, with `/` between the names.
"""

import io
import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from mortdask.errors import IncompleteError
from mortdask.store import disk

# What belongs to a run in progress: its lock, and the fence that lets its tasks write.
RUN_FOLDER = ".run"
# The ending of a file that is still being written.
PARTIAL = ".partial"
# The ways in which reading says that there is no such file.
ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
# A stretch of a file: its start and size in bytes. A query makes thousands, so it is a plain pair.
Span: TypeAlias = tuple[int, int]
# The bytes or arrays that make up a file, one after the other.
Parts: TypeAlias = Sequence[Any]
# A large batch of slow writes is shared among threads, which take so many files at a turn.
_WRITING_THREADS = 8
_FILES_PER_TURN = 24
_SLOW_WRITE_SECONDS = 0.001
# Windows would otherwise translate the ends of lines.
_BINARY = getattr(os, "O_BINARY", 0)


class Stamp(NamedTuple):
    """A file's size, and a `mark` that tells this version of it from others."""

    size: int
    mark: str


class LostLockError(IncompleteError):
    """A run's fence is gone, so it may write no more. The argument is the store's location."""

    def __str__(self) -> str:
        return (
            f"this run has lost its lock on {self.args[0]}, and stops: another run took the store "
            "over, or a worker does not see the same store"
        )


class Files:
    """The files in a folder on a disk. Its subclasses keep files elsewhere.

    If `fence` is the key of a file, nothing is changed once that file is gone.
    """

    fence: str | None = None
    is_local = True

    def __init__(self, root: str) -> None:
        self.root = root

    def _path(self, key: str) -> Path:
        return Path(self.root, key)

    def for_lock_holder(self) -> "Files":
        """Return these files for the run that holds the lock, and so knows of every change."""
        return self

    def expect_other_writers(self) -> None:
        """Take note that other processes are given the store too. On a disk nothing changes."""

    def check_writable(self) -> None:
        """Raise `InputError` if files of this kind can only be read."""

    def check_fence(self) -> None:
        """Raise `LostLockError` if the fence is gone."""
        if self.fence and self.size(self.fence) is None:
            raise LostLockError(self.root)

    def read(self, key: str) -> bytes:
        # Building a Path takes as long as reading a small file.
        descriptor = os.open(f"{self.root}/{key}", os.O_RDONLY | _BINARY)
        try:
            return disk.read_to_end(descriptor)
        finally:
            os.close(descriptor)

    def read_if_present(self, key: str) -> bytes | None:
        try:
            return self.read(key)
        except ABSENT:
            return None

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """Return the contents of some files, with None for each that is absent.

        At a URL the requests are issued together.
        """
        return [self.read_if_present(key) for key in keys]

    def read_spans(self, key: str, spans: Sequence[Span]) -> Iterator[bytes]:
        """Yield the bytes of each span. On a disk they are all from one version of the file."""
        with io.FileIO(f"{self.root}/{key}") as file:
            for start, size in spans:
                file.seek(start)
                yield file.read(size)

    def write(self, key: str, parts: Parts) -> None:
        """Write some bytes or arrays as one file: first to a partial file, which is then renamed.

        The fence is checked between the two steps. A run that takes over removes the fence and
        then all partial files, so a writer that was suspended at any point is stopped.
        """
        target = f"{self.root}/{key}"
        folder = target.rpartition("/")[0]
        # It lies beside its target, since renames across folders queue up on Lustre.
        partial = f"{folder}/.{os.urandom(8).hex()}{PARTIAL}"
        try:
            descriptor = self._open_partial(partial)
            try:
                disk.write_parts(descriptor, parts)
            finally:
                os.close(descriptor)
            self.check_fence()
            os.replace(partial, target)  # noqa: PTH105
        except BaseException:
            # It may never have been made, and the first error is the one to report.
            with suppress(OSError):
                Path(partial).unlink()
            raise

    def write_many(self, contents: Mapping[str, Parts]) -> None:
        """Write some files, by their keys, in any order. At a URL they are written together."""

        def write_each(keys: Sequence[str]) -> None:
            for key in keys:
                self.write(key, contents[key])

        keys = list(contents)
        started = time.perf_counter()
        write_each(keys[:_FILES_PER_TURN])
        is_slow = time.perf_counter() - started > _FILES_PER_TURN * _SLOW_WRITE_SECONDS
        # On a cluster's file system, most of a small write is waiting for the server. On a local
        # disk it is work, and threads would only add to that.
        if not is_slow or len(keys) < _WRITING_THREADS * _FILES_PER_TURN:
            write_each(keys[_FILES_PER_TURN:])
            return
        starts = range(_FILES_PER_TURN, len(keys), _FILES_PER_TURN)
        turns = [keys[start : start + _FILES_PER_TURN] for start in starts]
        with ThreadPoolExecutor(_WRITING_THREADS) as threads:
            list(threads.map(write_each, turns))

    def _open_partial(self, path: str) -> int:
        """Open a new file, and return its descriptor. Its folder is made if opening fails."""
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | _BINARY
        try:
            return os.open(path, flags, 0o666)
        except FileNotFoundError:
            self.check_fence()
        folder = path.rpartition("/")[0]
        try:
            os.mkdir(folder)  # noqa: PTH102
        except (FileNotFoundError, FileExistsError):
            # Its parent is missing too, or another task was first.
            os.makedirs(folder, exist_ok=True)  # noqa: PTH103
        return os.open(path, flags, 0o666)

    def remove_partial_files(self) -> None:
        """Remove what killed writers left behind."""
        for file in disk.files_under(self.root):
            if file.name.endswith(PARTIAL) and Path(file).parent.name != RUN_FOLDER:
                Path(file).unlink(missing_ok=True)

    def create(self, key: str, content: bytes) -> None:
        """Write a new file, or raise `FileExistsError` if another process was first."""
        path = self._path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(content)

    def size(self, key: str) -> int | None:
        """Return a file's size in bytes, or None if there is no such file."""
        try:
            return os.stat(f"{self.root}/{key}").st_size  # noqa: PTH116
        except (FileNotFoundError, NotADirectoryError):
            return None

    def stamp(self, key: str) -> Stamp:
        facts = self._path(key).stat()
        return Stamp(facts.st_size, f"{facts.st_ino} {facts.st_mtime_ns} {facts.st_ctime_ns}")

    def sizes(self) -> dict[str, int]:
        """Return the size of every whole file, by its key."""
        return {key: self.size(key) or 0 for key in self.keys_below("")}

    def names(self, key: str = "") -> list[str]:
        """Return the names in a folder, if it exists. Raise `NotADirectoryError` for a file."""
        try:
            return [path.name for path in self._path(key).iterdir()]
        except FileNotFoundError:
            return []

    def remove(self, key: str) -> None:
        """Remove a file or a whole folder, if it exists."""
        self.check_fence()
        path = self._path(key)
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def remove_many(self, keys: Sequence[str]) -> None:
        """Remove some files, in any order. At a URL they are removed together."""
        for key in keys:
            self.remove(key)

    def keys_below(self, key: str) -> list[str]:
        """Return every whole file under a folder, relative to it."""
        top = str(self._path(key))
        keys = []
        for file in disk.files_under(top):
            if not file.name.endswith(PARTIAL):
                keys.append(file.path[len(top) + 1 :].replace(os.sep, "/"))
        return keys

    def move(self, source: str, target: str) -> None:
        """Move a file. At every moment it is whole in at least one of the two places."""
        self.check_fence()
        self._path(target).parent.mkdir(parents=True, exist_ok=True)
        self._path(source).replace(self._path(target))

    def move_many(self, targets: Mapping[str, str]) -> None:
        """Move some files to their targets, in any order. At a URL they move together."""
        for source, target in targets.items():
            self.move(source, target)

    def exchange(self, first: str, second: str) -> bool:
        """Swap two folders in one step, and return whether that is possible here."""
        self.check_fence()
        return self.is_local and disk.exchange(self._path(first), self._path(second))

    def used_bytes(self) -> int:
        return sum(self.sizes().values())

    def free_bytes(self) -> int | None:
        """Return the room that is left for the store, or None if no limit is known."""
        folder = Path(self.root)
        while not folder.exists() and folder != folder.parent:
            folder = folder.parent
        return shutil.disk_usage(folder).free


class MemoryFiles(Files):
    """The files of a notebook's store, which go when its results do."""

    is_local = False

    def __init__(self) -> None:
        super().__init__("memory")
        self.contents: dict[str, bytes] = {}

    def read(self, key: str) -> bytes:
        if key not in self.contents:
            raise FileNotFoundError(key)
        return self.contents[key]

    def read_spans(self, key: str, spans: Sequence[Span]) -> Iterator[bytes]:
        content = self.read(key)
        return (content[start : start + size] for start, size in spans)

    def write(self, key: str, parts: Parts) -> None:
        self.contents[key] = b"".join(parts)

    def remove_partial_files(self) -> None:
        pass

    def size(self, key: str) -> int | None:
        return len(self.contents[key]) if key in self.contents else None

    def keys_below(self, key: str) -> list[str]:
        prefix = f"{key}/" if key else ""
        # The keys are copied, since other threads may be writing.
        paths = list(self.contents)
        return [path.removeprefix(prefix) for path in paths if path.startswith(prefix)]

    def names(self, key: str = "") -> list[str]:
        return list({path.partition("/")[0] for path in self.keys_below(key)})

    def remove(self, key: str) -> None:
        self.contents.pop(key, None)
        for path in self.keys_below(key):
            self.contents.pop(f"{key}/{path}", None)

    def move(self, source: str, target: str) -> None:
        self.contents[target] = self.contents[source]
        del self.contents[source]

    def free_bytes(self) -> int:
        import psutil

        return int(psutil.virtual_memory().available)
