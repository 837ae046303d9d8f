"""The file that holds the records of the changes of all a fit's scenarios.

    length    of the index, in 64 bits
    index     JSON that lists each record's scenario, variant and size, with a checksum
    records   one after the other, each perhaps deflated, and each with a checksum

So damage to one record spares the others. One that can be used is never replaced, not even by one
of another variant, so the file serves the forecasts from before a growth and after it alike.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.store.arrays import DamageError, checked, checksum, is_intact, parse_json

# The file's name among the records of a fit.
CHANGES = "scenarios"
_INDEX_LENGTH = struct.Struct("<Q")
_SAMPLE_SIZE = 256
# No change comes near this. It keeps a hostile record from filling the memory.
_MOST_BYTES = 2**28


class Label(NamedTuple):
    """What a change was made for."""

    scenario: str
    variant: str


class Piece(NamedTuple):
    """A record as it lies in the file, with its checksum."""

    stored: bytes
    is_deflated: bool

    @classmethod
    def of(cls, content: Array) -> "Piece":
        """Return the piece that holds a packed record."""
        is_deflated = _is_repetitive(content)
        payload = zlib.compress(content.data, 1) if is_deflated else content.tobytes()
        return cls(payload + checksum(payload), is_deflated)

    def content(self, key: str) -> Array:
        """Return the packed record, or raise a `DamageError` that names `key`."""
        payload = checked(self.stored, key)
        if not self.is_deflated:
            return payload
        try:
            inflated = zlib.decompressobj().decompress(payload.data, _MOST_BYTES)
        except zlib.error:
            raise DamageError(key) from None
        return np.frombuffer(inflated, np.uint8)


def _is_repetitive(content: Array) -> bool:
    """Return whether most of a record's numbers recur, as those of a stress or a shock do.

    Deflating makes such a record 50 times smaller. On others it takes long, and saves a tenth.
    """
    numbers = content.view(np.uint64)
    sample = numbers[:: max(len(numbers) // _SAMPLE_SIZE, 1)].tolist()
    return len(set(sample)) < len(sample) / 2


@dataclass(frozen=True)
class Changes:
    """The records in a fit's file of changes."""

    pieces: Mapping[Label, Piece]

    @property
    def nbytes(self) -> int:
        return sum(len(piece.stored) for piece in self.pieces.values())

    @classmethod
    def decode(cls, file_content: bytes, key: str, basis: str) -> "Changes":
        """Return the records in a file. Raise `DamageError` if its index cannot be trusted."""
        try:
            (index_length,) = _INDEX_LENGTH.unpack_from(file_content)
            start = _INDEX_LENGTH.size + index_length
            index = parse_json(checked(file_content[_INDEX_LENGTH.size : start], key).tobytes())
            if index["basis"] != basis:
                raise DamageError(key, "another job wrote it")
            pieces = {}
            for row in index["records"]:
                stop = start + row["size"]
                label = Label(str(row["scenario"]), str(row["variant"]))
                pieces[label] = Piece(file_content[start:stop], bool(row["deflated"]))
                start = stop
        except (KeyError, TypeError, struct.error):
            raise DamageError(key) from None
        return cls(pieces)

    def joined(self, added: Mapping[Label, Piece]) -> "Changes":
        """Return its intact records and the `added` ones, which prevail over their namesakes."""
        intact = {label: piece for label, piece in self.pieces.items() if is_intact(piece.stored)}
        return Changes({**intact, **added})

    def encode(self, basis: str) -> bytes:
        """Return the file's contents, which do not depend on the order of the additions."""
        rows = []
        stored = []
        for label, piece in sorted(self.pieces.items()):
            rows.append(
                label._asdict() | {"size": len(piece.stored), "deflated": piece.is_deflated}
            )
            stored.append(piece.stored)
        index = json.dumps({"basis": basis, "records": rows}).encode()
        index += checksum(index)
        return b"".join([_INDEX_LENGTH.pack(len(index)), index, *stored])
