"""Whole files under a root, on a disk or in memory. A write is all or nothing.

A file's key is its path below the root, with `/` between the names.
"""

import ctypes
import io
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from mortdask.errors import IncompleteError

# What belongs to a run in progress: its lock, and the fence that lets its tasks write.
RUN_FOLDER = ".run"
# The ending of a file that is still being written.
PARTIAL = ".partial"
# The ways in which reading says that there is no such file.
ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
# A stretch of a file: its start and size in bytes. A query makes thousands, so it is a plain pair.
Span: TypeAlias = tuple[int, int]
# From Linux's fcntl.h and fs.h.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


class LostLockError(IncompleteError):
    """A run's fence is gone, so it may write no more. The argument is the store's location."""

    def __str__(self) -> str:
        return (
            f"this run has lost its lock on {self.args[0]}, and stops: another run took the store "
            "over, or a worker does not see the same store"
        )


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, and return whether the file system could."""
    if sys.platform != "linux":
        return False
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    if rename is None:
        return False
    status: int = rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE)
    return status == 0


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

    def check_fence(self) -> None:
        """Raise `LostLockError` if the fence is gone."""
        if self.fence and self.size(self.fence) is None:
            raise LostLockError(self.root)

    def read(self, key: str) -> bytes:
        # Building a Path takes as long as reading a small file.
        with io.FileIO(f"{self.root}/{key}") as file:
            return file.read()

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
        """Yield the bytes of each span, all from one version of the file."""
        with io.FileIO(f"{self.root}/{key}") as file:
            for start, size in spans:
                file.seek(start)
                yield file.read(size)

    def write(self, key: str, parts: Sequence[Any]) -> None:
        """Write some bytes or arrays as one file: first to a partial file, which is then renamed.

        The fence is checked between the two steps. A run that takes over removes the fence and
        then all partial files, so a writer that was suspended at any point is stopped.
        """
        target = f"{self.root}/{key}"
        folder = target.rpartition("/")[0]
        # It lies beside its target, since renames across folders queue up on Lustre.
        partial = f"{folder}/.{os.urandom(8).hex()}{PARTIAL}"
        try:
            with io.BufferedWriter(self._open_partial(partial)) as file:
                file.writelines(parts)
            self.check_fence()
            os.replace(partial, target)  # noqa: PTH105
        except BaseException:
            # It may never have been made, and the first error is the one to report.
            with suppress(OSError):
                Path(partial).unlink()
            raise

    def _open_partial(self, path: str) -> io.FileIO:
        """Open a new file. Its folder is made only if opening fails, which is seldom."""
        try:
            return io.FileIO(path, "w")
        except FileNotFoundError:
            self.check_fence()
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            return io.FileIO(path, "w")

    def remove_partial_files(self) -> None:
        """Remove what killed writers left behind."""
        for folder, _, names in os.walk(self.root):
            if folder.endswith(RUN_FOLDER):
                continue
            for name in names:
                if name.endswith(PARTIAL):
                    Path(folder, name).unlink(missing_ok=True)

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

    def keys_below(self, key: str) -> list[str]:
        """Return every whole file under a folder, relative to it."""
        top = self._path(key)
        keys = []
        for folder, _, names in os.walk(top):
            relative = Path(folder).relative_to(top)
            keys += [(relative / name).as_posix() for name in names if not name.endswith(PARTIAL)]
        return keys

    def move(self, source: str, target: str) -> None:
        """Move a file. At every moment it is whole in at least one of the two places."""
        self.check_fence()
        self._path(target).parent.mkdir(parents=True, exist_ok=True)
        self._path(source).replace(self._path(target))

    def exchange(self, first: str, second: str) -> bool:
        """Swap two folders in one step, and return whether that is possible here."""
        self.check_fence()
        return self.is_local and _exchange(self._path(first), self._path(second))

    def used_bytes(self) -> int:
        return sum(path.stat().st_size for path in Path(self.root).rglob("*") if path.is_file())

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

    def write(self, key: str, parts: Sequence[Any]) -> None:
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

    def used_bytes(self) -> int:
        return sum(map(len, self.contents.values()))

    def free_bytes(self) -> int:
        import psutil

        return int(psutil.virtual_memory().available)
