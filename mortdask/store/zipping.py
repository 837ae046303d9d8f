"""Write a store's files into one zip, without compression, so that they can be read in place."""

import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from mortdask.errors import InputError
from mortdask.store.arrays import METADATA
from mortdask.store.files import PARTIAL, RUN_FOLDER, Files
from mortdask.store.records import RECORDS

# A growth's stage and a summary's draft are in folders that begin so, as no population's does.
_HIDDEN_RECORDS = f"{RECORDS}/files/."
# Files are read together until they come to either of these.
_BATCH_BYTES = 2**26
_BATCH_FILES = 512
# That of a regular file which all may read, where a zip keeps it.
_MODE = 0o100644 << 16


def _travels(key: str) -> bool:
    """Return whether a file belongs to the store, and not to a run that is or was under way."""
    return not key.startswith((f"{RUN_FOLDER}/", _HIDDEN_RECORDS)) and not key.endswith(PARTIAL)


def _batches(sizes: Mapping[str, int]) -> Iterator[list[str]]:
    """Yield the keys in batches. In this order a group's files lie together in the zip."""
    batch: list[str] = []
    batch_bytes = 0
    for key in sorted(sizes, key=lambda key: (key != METADATA, key)):
        if batch and (batch_bytes + sizes[key] > _BATCH_BYTES or len(batch) == _BATCH_FILES):
            yield batch
            batch = []
            batch_bytes = 0
        batch.append(key)
        batch_bytes += sizes[key]
    yield batch


def write_zip(files: Files, path: Path) -> None:
    """Write a store into a new zip. It has no dates, so equal stores give equal zips."""
    sizes = {key: size for key, size in files.sizes().items() if _travels(key)}
    with path.open("xb") as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_STORED, allowZip64=True) as archive:
            for keys in _batches(sizes):
                for key, content in zip(keys, files.read_many(keys), strict=True):
                    if content is None:
                        raise InputError(f"{key} was removed while {files.root} was being packed")
                    member = zipfile.ZipInfo(key)
                    member.external_attr = _MODE
                    archive.writestr(member, content)
        # The store may well be deleted once it is packed.
        file.flush()
        os.fsync(file.fileno())
