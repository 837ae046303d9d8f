"""Projections and scenario changes as bytes: a JSON header, then the arrays that it points to.

Nothing is pickled, so opening a store runs no code from it.
"""

import json
import struct
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.process import Process
from mortdask.kernels.law import Law
from mortdask.kernels.projection import Projection


def pack(value: Any) -> Array:
    offsets: dict[bytes, int] = {}
    size = 0

    def encode(item: Any) -> Any:
        nonlocal size
        if is_dataclass(item):
            return {field.name: getattr(item, field.name) for field in fields(item)}
        kind = "<i8" if item.dtype.kind in "iu" else "<f8"
        content = item.astype(kind).tobytes()
        if content not in offsets:
            offsets[content], size = size, size + len(content)
        return {"array": offsets[content], "dtype": kind, "shape": item.shape}

    header = json.dumps(value, default=encode).encode()
    header += b" " * (-len(header) % 8)
    return np.frombuffer(b"".join([struct.pack("<Q", len(header)), header, *offsets]), np.uint8)


def unpack(content: Array) -> Any:
    start = 8 + struct.unpack("<Q", content[:8].tobytes())[0]

    def decode(item: dict[str, Any]) -> Any:
        if item.keys() != {"array", "dtype", "shape"}:
            return item
        count = int(np.prod(item["shape"]))
        values = np.frombuffer(content, item["dtype"], count, start + item["array"])
        return values.reshape(item["shape"])

    return json.loads(content[8:start].tobytes(), object_hook=decode)


def projection_of(record: dict[str, Any]) -> Projection:
    parts: dict[str, Any] = {
        "law": Law.from_record(record["law"]),
        "process": Process(**record["process"]),
    }
    return Projection(**record | parts)
