"""Projections and scenario changes as bytes. Nothing is pickled, so a store can run no code.

The bytes are the length of a header, the header in JSON, and then the contents of all arrays.
In the header a dataclass is an object of its fields, and an array is an object that points to its
contents: `{"array": offset, "dtype": "<f8", "shape": [60, 111]}`.
"""

import json
import struct
from dataclasses import fields, is_dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process
from mortdask.kernels.law import Law
from mortdask.kernels.projection import Projection
from mortdask.kernels.validation import validate
from mortdask.scenarios.change import Change
from mortdask.store.arrays import DamageError

_HEADER_LENGTH = struct.Struct("<Q")
_INTEGERS = "<i8"
_FLOATS = "<f8"
_BYTES_PER_NUMBER = 8
# The ways in which a record can fail when its parts are not what they should be.
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


class _Encoder:
    """Turns what JSON cannot hold into what it can, and collects the arrays' contents."""

    def __init__(self) -> None:
        # Equal arrays, such as those that a bootstrap's refits share, are stored once.
        self.offsets: dict[bytes, int] = {}
        self.size = 0

    def encode(self, item: Any) -> Any:
        if is_dataclass(item):
            return {field.name: getattr(item, field.name) for field in fields(item)}
        if isinstance(item, np.generic):
            return item.item()
        dtype = _INTEGERS if item.dtype.kind in "iu" else _FLOATS
        content = item.astype(dtype).tobytes()
        if content not in self.offsets:
            self.offsets[content] = self.size
            self.size += len(content)
        return {"array": self.offsets[content], "dtype": dtype, "shape": item.shape}


def pack(value: Any) -> Array:
    """Return the bytes of a value that is made of dataclasses, arrays and what JSON can hold."""
    encoder = _Encoder()
    header = json.dumps(value, default=encoder.encode).encode()
    # Padding aligns the numbers, so that they can be used where they lie.
    header += b" " * (-len(header) % _BYTES_PER_NUMBER)
    arrays = b"".join(encoder.offsets.keys())
    return np.frombuffer(_HEADER_LENGTH.pack(len(header)) + header + arrays, np.uint8)


def _decode(content: Array, arrays_start: int, item: dict[str, Any]) -> dict[str, Any] | Array:
    """Return the array that an object of the header points to, or else the object itself."""
    if item.keys() != {"array", "dtype", "shape"}:
        return item
    offset = item["array"]
    shape = item["shape"]
    are_counts = all(type(number) is int and number >= 0 for number in [offset, *shape])
    if item["dtype"] not in (_INTEGERS, _FLOATS) or not are_counts:
        raise ValueError(item)
    values: Array = np.frombuffer(content, item["dtype"], prod(shape), arrays_start + offset)
    return values.reshape(shape)


def unpack(content: Array, key: str) -> Any:
    """Return a packed value, with dictionaries for its dataclasses. `key` names it in an error."""
    header_start = _HEADER_LENGTH.size
    try:
        (header_length,) = _HEADER_LENGTH.unpack(content[:header_start].tobytes())
        arrays_start = header_start + header_length
        header = content[header_start:arrays_start].tobytes()
        return json.loads(header, object_hook=partial(_decode, content, arrays_start))
    except (*_MALFORMED, struct.error):
        raise DamageError(key) from None


def projection_of(record: Any, change: Any, key: str) -> Projection:
    """Return an unpacked projection, under an unpacked scenario's change if there is one.

    It is validated before any kernel can run on it. `key` names it in a `DamageError`.
    """
    try:
        law = Law.from_record(record["law"])
        process = Process(**record["process"])
        projection = Projection(**(record | {"law": law, "process": process}))
        validate(projection)
    except _MALFORMED as error:
        raise DamageError(key, str(error)) from None
    return under_change(projection, change, key)


def under_change(projection: Projection, change: Any, key: str) -> Projection:
    """Return a valid projection under an unpacked scenario's change, if there is one."""
    if change is None:
        return projection
    try:
        changed = Change(**change).applied_to(projection)
        if not _is_only_scaled(changed, projection):
            validate(changed)
    except _MALFORMED as error:
        raise DamageError(key, str(error)) from None
    return changed


def _is_only_scaled(changed: Projection, original: Projection) -> bool:
    """Return whether two projections differ at most in a `factor` of floats by (year, age)."""
    for name, value in vars(changed).items():
        if name != "adjustments" and value is not getattr(original, name):
            return False
    for name, table in changed.adjustments.items():
        if table is original.adjustments.get(name):
            continue
        if name != "factor" or not isinstance(table, np.ndarray) or table.dtype.kind != "f":
            return False
        if table.shape != (len(original.years), len(original.ages)):
            return False
    return True
