"""The system calls that `Files` makes by the ten thousand, and one that Python lacks."""

import ctypes
import io
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

# Most files are shorter than this, and are read without asking for their size.
_SMALL_FILE_BYTES = 2**16
# From Linux's fcntl.h and fs.h.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, and return whether the file system could."""
    if sys.platform != "linux":
        return False
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    if rename is None:
        return False
    status: int = rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE)
    return status == 0


def read_to_end(descriptor: int) -> bytes:
    """Return all of an open file. For a small one, Python's file objects take twice as long."""
    content = os.read(descriptor, _SMALL_FILE_BYTES)
    if len(content) < _SMALL_FILE_BYTES and not os.read(descriptor, 1):
        return content
    with io.FileIO(descriptor, closefd=False) as file:
        file.seek(0)
        return file.readall()


def write_parts(descriptor: int, parts: Sequence[Any]) -> None:
    if len(parts) > 2 or not all(isinstance(part, bytes) for part in parts):
        with io.BufferedWriter(io.FileIO(descriptor, "w", closefd=False)) as file:
            file.writelines(parts)
        return
    # Most files are some bytes and perhaps their checksum, and need no file object.
    unwritten = memoryview(b"".join(parts))
    while unwritten:
        unwritten = unwritten[os.write(descriptor, unwritten) :]


def files_under(top: str) -> Iterator[os.DirEntry[str]]:
    """Yield the files under a folder, at any depth. Links to folders are not followed."""
    folders = [top]
    while folders:
        try:
            entries = list(os.scandir(folders.pop()))
        except (FileNotFoundError, NotADirectoryError):
            continue  # It was removed meanwhile, or never was a folder.
        for entry in entries:
            if not entry.is_dir():
                yield entry
            elif not entry.is_symlink():
                folders.append(entry.path)
