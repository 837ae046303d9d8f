"""Whole files under a root: on a disk, at an fsspec URL or in memory. A write is all or nothing."""

import ctypes
import io
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mortdask.errors import IncompleteError, InputError

# What belongs to a run in progress: its lock, and the mark that lets its tasks write.
RUN_FOLDER = ".run"
_PARTIAL = ".partial"
# From Linux's fcntl.h and fs.h.
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


class LostLockError(IncompleteError):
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
    return bool(rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE) == 0)


class Files:
    """With a `fence`, nothing is changed once that file is gone."""

    fence: str | None = None
    is_local = True

    def __init__(self, root: str) -> None:
        self.root = root

    def _path(self, key: str) -> Path:
        return Path(self.root, key)

    def check_fence(self) -> None:
        if self.fence and self.size(self.fence) is None:
            raise LostLockError(self.root)

    def read(self, key: str) -> bytes:
        # Building a Path takes as long as reading a small file.
        with io.FileIO(f"{self.root}/{key}") as file:
            return file.read()

    def read_spans(self, key: str, spans: Sequence[tuple[int, int]]) -> Iterator[bytes]:
        """The bytes at each (start, size), all from one version of the file."""
        with io.FileIO(f"{self.root}/{key}") as file:
            for start, size in spans:
                file.seek(start)
                yield file.read(size)

    def write(self, key: str, parts: Sequence[Any]) -> None:
        """Staged beside its target, since renames across folders queue up on Lustre.

        The fence is checked between staging and renaming. A run that takes over removes the fence
        and then all staged files, so a writer that was suspended at any point is stopped.
        """
        target = f"{self.root}/{key}"
        folder = target.rpartition("/")[0]
        partial = f"{folder}/.{os.urandom(8).hex()}{_PARTIAL}"
        try:
            try:
                file = io.FileIO(partial, "w")
            except FileNotFoundError:
                self.check_fence()
                Path(folder).mkdir(parents=True, exist_ok=True)
                file = io.FileIO(partial, "w")
            with io.BufferedWriter(file) as buffered:
                buffered.writelines(parts)
            self.check_fence()
            os.replace(partial, target)  # noqa: PTH105
        except BaseException:
            with suppress(OSError):
                Path(partial).unlink()
            raise

    def remove_staged(self) -> None:
        """Remove what killed writers left behind."""
        for folder, _, names in os.walk(self.root):
            for name in names:
                if name.endswith(_PARTIAL) and not folder.endswith(RUN_FOLDER):
                    Path(folder, name).unlink(missing_ok=True)

    def create(self, key: str, content: bytes) -> None:
        """Raise `FileExistsError` if another process was first."""
        self._path(key).parent.mkdir(parents=True, exist_ok=True)
        with self._path(key).open("xb") as file:
            file.write(content)

    def size(self, key: str) -> int | None:
        try:
            return os.stat(f"{self.root}/{key}").st_size  # noqa: PTH116
        except (FileNotFoundError, NotADirectoryError):
            return None

    def names(self, key: str = "") -> list[str]:
        """What a folder holds. Raises `NotADirectoryError` for a file."""
        try:
            return [path.name for path in self._path(key).iterdir()]
        except FileNotFoundError:
            return []

    def remove(self, key: str) -> None:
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
            keys += [(relative / name).as_posix() for name in names if not name.endswith(_PARTIAL)]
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
        path = Path(self.root)
        return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


class RemoteFiles(Files):
    """Object stores replace an object whole, so they need no partial files."""

    is_local = False

    def __init__(self, url: str) -> None:
        import fsspec

        super().__init__(url.rstrip("/"))
        try:
            self.system, self.prefix = fsspec.core.url_to_fs(self.root, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"{url}: {error}") from None

    def read(self, key: str) -> bytes:
        return bytes(self.system.cat_file(f"{self.prefix}/{key}"))

    def read_spans(self, key: str, spans: Sequence[tuple[int, int]]) -> Iterator[bytes]:
        for start, size in spans:
            yield bytes(self.system.cat_file(f"{self.prefix}/{key}", start=start, end=start + size))

    def remove_staged(self) -> None:
        pass

    def write(self, key: str, parts: Sequence[Any]) -> None:
        self.check_fence()
        self.system.pipe_file(f"{self.prefix}/{key}", b"".join(parts))

    def create(self, key: str, content: bytes) -> None:
        self.system.pipe_file(f"{self.prefix}/{key}", content, mode="create")

    def size(self, key: str) -> int | None:
        with suppress(FileNotFoundError):
            return int(self.system.size(f"{self.prefix}/{key}"))
        return None

    def names(self, key: str = "") -> list[str]:
        with suppress(FileNotFoundError):
            listed = self.system.ls(f"{self.prefix}/{key}".rstrip("/"), detail=False)
            return [name.rstrip("/").rpartition("/")[2] for name in listed]
        return []

    def remove(self, key: str) -> None:
        self.check_fence()
        with suppress(FileNotFoundError):
            self.system.rm(f"{self.prefix}/{key}", recursive=True)

    def keys_below(self, key: str) -> list[str]:
        top = f"{self.prefix}/{key}"
        return [path[len(top) + 1 :] for path in self.system.find(top)]

    def move(self, source: str, target: str) -> None:
        self.check_fence()
        self.system.cp_file(f"{self.prefix}/{source}", f"{self.prefix}/{target}")
        self.system.rm_file(f"{self.prefix}/{source}")

    def free_bytes(self) -> None:
        return None


class MemoryFiles(Files):
    """A notebook's store, which goes when its results do."""

    is_local = False

    def __init__(self) -> None:
        super().__init__("memory")
        self.contents: dict[str, bytes] = {}

    def read(self, key: str) -> bytes:
        if key not in self.contents:
            raise FileNotFoundError(key)
        return self.contents[key]

    def read_spans(self, key: str, spans: Sequence[tuple[int, int]]) -> Iterator[bytes]:
        content = self.read(key)
        return (content[start : start + size] for start, size in spans)

    def write(self, key: str, parts: Sequence[Any]) -> None:
        self.contents[key] = b"".join(parts)

    def remove_staged(self) -> None:
        pass

    def size(self, key: str) -> int | None:
        return len(self.contents[key]) if key in self.contents else None

    def _below(self, key: str) -> list[str]:
        return [held for held in list(self.contents) if held.startswith(f"{key}/".lstrip("/"))]

    def names(self, key: str = "") -> list[str]:
        return list({held[len(key) :].lstrip("/").partition("/")[0] for held in self._below(key)})

    def remove(self, key: str) -> None:
        for held in [key, *self._below(key)]:
            self.contents.pop(held, None)

    def keys_below(self, key: str) -> list[str]:
        return [path[len(key) + 1 :] for path in self._below(key)]

    def move(self, source: str, target: str) -> None:
        self.contents[target] = self.contents[source]
        del self.contents[source]

    def used_bytes(self) -> int:
        return sum(map(len, self.contents.values()))

    def free_bytes(self) -> int:
        import psutil

        return int(psutil.virtual_memory().available)


def open_files(location: str | os.PathLike[str]) -> Files:
    text = str(location).removeprefix("file://")
    return RemoteFiles(text) if "://" in text else Files(str(Path(text).expanduser().resolve()))
