"""Tell that reading a source again would give the same series, without parsing its files.

A reading depends on what was asked, on which files were found, on the bytes of those that were
parsed, and on the reader itself. A fingerprint covers all four.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from mortdask.data.containers.files import DataFile

_PACKAGE = Path(__file__).parent.parent
# Reading also uses the life table, to turn q into m.
_READER_FOLDERS = ("data", "lifetable")


@dataclass(frozen=True)
class Fingerprint:
    """What a reading came from.

    Attributes:
        request: A digest of the reader, the hints, the selection and the names of all the files.
        parsed: The places, among those files, of the ones that were parsed.
        contents: A digest of their bytes.
    """

    request: str
    parsed: list[int]
    contents: str


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _reader_digest() -> str:
    """Return a digest of the reader's own code, so that a corrected reader reads again."""
    paths = sorted(_PACKAGE.glob("*.py"))
    for name in _READER_FOLDERS:
        paths += sorted((_PACKAGE / name).rglob("*.py"))
    versions = f"{np.__version__} {pd.__version__}".encode()
    return _digest(versions + b"".join(path.read_bytes() for path in paths))


class WatchedFiles:
    """A source's files, with a note of the bytes that each gave when it was loaded.

    `asked` is all else that the reading depends on, in a form that JSON can hold.
    """

    def __init__(self, files: Sequence[DataFile], asked: object) -> None:
        self._unwatched = list(files)
        self._asked = asked
        self._digests: dict[int, str] = {}
        self.files = [self._watched(place) for place in range(len(files))]

    def _watched(self, place: int) -> DataFile:
        file = self._unwatched[place]

        def load() -> bytes:
            content = file.load()
            self._digests[place] = _digest(content)
            return content

        return replace(file, load=load)

    def _request_digest(self) -> str:
        # A folder that has only been moved is still the same source.
        names = [
            (Path(file.name).name, file.stem, file.population, file.firm) for file in self.files
        ]
        text = json.dumps([_reader_digest(), self._asked, names], default=str)
        return _digest(text.encode())

    def fingerprint(self) -> Fingerprint:
        """Return the fingerprint of a reading of the files that have been loaded so far."""
        parsed = sorted(self._digests)
        contents = _digest("".join(self._digests[place] for place in parsed).encode())
        return Fingerprint(self._request_digest(), parsed, contents)

    def match(self, earlier: Fingerprint) -> bool:
        """Return whether an earlier reading was of these very files, asked in the same way."""
        if earlier.request != self._request_digest():
            return False
        for place in earlier.parsed:
            self.files[place].load()
        return self.fingerprint() == earlier
