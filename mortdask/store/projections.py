"""A fit's projection and its refits, as they are read from their records once for all scenarios."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

from mortdask.kernels.projection import Projection
from mortdask.store.arrays import DamageError
from mortdask.store.packing import projection_of
from mortdask.store.records import Record


@dataclass(frozen=True)
class StoredProjection:
    """A fit's valid projection. `hashed` is the SHA-256 of its record, to copy and go on with."""

    projection: Projection
    hashed: "hashlib._Hash"
    nbytes: int

    @classmethod
    def of(cls, record: Record, name: str) -> "StoredProjection":
        """Return the projection in a record. `name` names it in a `DamageError`."""
        projection = projection_of(record.value, None, name)
        return cls(projection, hashlib.sha256(record.content.data), record.content.nbytes)


@dataclass(frozen=True)
class StoredRefits:
    """A bootstrap's valid projections, their records, and the count of unconverged refits."""

    projections: list[Projection]
    records: Sequence[Record]
    unconverged: int
    nbytes: int

    @classmethod
    def of(cls, records: Sequence[Record], name: str) -> "StoredRefits":
        """Return the refits in the records of some batches. `name` is for a `DamageError`."""
        packed_refits = []
        unconverged = 0
        try:
            for record in records:
                packed_refits.extend(record.value["projections"])
                unconverged += int(record.value["unconverged"])
        except (TypeError, KeyError, ValueError):
            raise DamageError(name) from None
        projections = [projection_of(packed, None, name) for packed in packed_refits]
        nbytes = sum(record.content.nbytes for record in records)
        return cls(projections, records, unconverged, nbytes)
