"""Whole files under a root, on a disk or behind an fsspec URL. A write is all or nothing."""

import io
import os
import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mortdask.errors import InputError

# What belongs to a run in progress: its lock, and files that are still being written.
RUN_FOLDER = ".run"


class Files:
    def __init__(self, root: str) -> None:
        self.root = root

    def _path(self, key: str) -> Path:
        return Path(self.root, key)

    def read(self, key: str, start: int = 0, size: int = -1) -> bytes:
        # Building a Path takes as long as reading a small file.
        with io.FileIO(f"{self.root}/{key}") as file:
            file.seek(start)
            return file.read(size)

    def write(self, key: str, parts: Sequence[Any]) -> None:
        partial, target = self._path(f"{RUN_FOLDER}/{uuid.uuid4().hex}.partial"), self._path(key)
        try:
            with partial.open("wb") as file:
                file.writelines(parts)
            try:
                partial.replace(target)
            except FileNotFoundError:
                target.parent.mkdir(parents=True, exist_ok=True)
                partial.replace(target)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def create(self, key: str, content: bytes) -> None:
        """Raise `FileExistsError` if another process was first."""
        self._path(key).parent.mkdir(parents=True, exist_ok=True)
        with self._path(key).open("xb") as file:
            file.write(content)

    def size(self, key: str) -> int | None:
        try:
            return self._path(key).stat().st_size
        except (FileNotFoundError, NotADirectoryError):
            return None

    def names(self, key: str = "") -> list[str]:
        """What a folder holds. Raises `NotADirectoryError` for a file."""
        try:
            return [path.name for path in self._path(key).iterdir()]
        except FileNotFoundError:
            return []

    def remove(self, key: str) -> None:
        path = self._path(key)
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def used_bytes(self) -> int:
        return sum(path.stat().st_size for path in Path(self.root).rglob("*") if path.is_file())

    def free_bytes(self) -> int | None:
        path = Path(self.root)
        return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


class RemoteFiles(Files):
    """Object stores replace an object whole, so they need no partial files."""

    def __init__(self, url: str) -> None:
        import fsspec

        super().__init__(url.rstrip("/"))
        try:
            self.system, self.prefix = fsspec.core.url_to_fs(self.root, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"{url}: {error}") from None

    def read(self, key: str, start: int = 0, size: int = -1) -> bytes:
        span = {"start": start, "end": start + size} if size >= 0 else {}
        return bytes(self.system.cat_file(f"{self.prefix}/{key}", **span))

    def write(self, key: str, parts: Sequence[Any]) -> None:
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
        with suppress(FileNotFoundError):
            self.system.rm(f"{self.prefix}/{key}", recursive=True)

    def free_bytes(self) -> None:
        return None


def open_files(location: str | os.PathLike[str]) -> Files:
    text = str(location).removeprefix("file://")
    return RemoteFiles(text) if "://" in text else Files(str(Path(text).expanduser().resolve()))
