"""Projections and scenario changes as bytes: a JSON header, then the arrays that it points to.

Nothing is pickled, so opening a store runs no code from it.
"""

import json
import struct
from dataclasses import fields, is_dataclass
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

_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def pack(value: Any) -> Array:
    offsets: dict[bytes, int] = {}
    size = 0

    def encode(item: Any) -> Any:
        nonlocal size
        if is_dataclass(item):
            return {field.name: getattr(item, field.name) for field in fields(item)}
        if isinstance(item, np.generic):
            return item.item()
        kind = "<i8" if item.dtype.kind in "iu" else "<f8"
        content = item.astype(kind).tobytes()
        if content not in offsets:
            offsets[content], size = size, size + len(content)
        return {"array": offsets[content], "dtype": kind, "shape": item.shape}

    header = json.dumps(value, default=encode).encode()
    header += b" " * (-len(header) % 8)
    return np.frombuffer(b"".join([struct.pack("<Q", len(header)), header, *offsets]), np.uint8)


def unpack(content: Array, key: str) -> Any:
    def decode(item: dict[str, Any]) -> Any:
        if item.keys() != {"array", "dtype", "shape"}:
            return item
        sizes = [item["array"], *item["shape"]]
        if item["dtype"] not in ("<i8", "<f8") or any(type(n) is not int or n < 0 for n in sizes):
            raise ValueError(item)
        values = np.frombuffer(content, item["dtype"], prod(item["shape"]), start + item["array"])
        return values.reshape(item["shape"])

    try:
        start = 8 + struct.unpack("<Q", content[:8].tobytes())[0]
        return json.loads(content[8:start].tobytes(), object_hook=decode)
    except (*_MALFORMED, struct.error):
        raise DamageError(key) from None


def projection_of(record: Any, change: Any, key: str) -> Projection:
    """A stored projection under a stored scenario, checked before any kernel can run on it."""
    try:
        parts: dict[str, Any] = {
            "law": Law.from_record(record["law"]),
            "process": Process(**record["process"]),
        }
        projection = Projection(**record | parts)
        validate(projection)
        if change is not None:
            projection = Change(**change).applied_to(projection)
            validate(projection)
    except _MALFORMED as error:
        raise DamageError(key, str(error)) from None
    return projection
