"""Zarr v3 arrays, with a CRC-32C on every chunk.

zarr-python reads all of this. It is written here directly because a sweep makes tens of thousands
of small arrays, and the library's cost per array is several times a whole fit's.
"""

import json
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from mortdask.conventions import Array
from mortdask.errors import IncompleteError
from mortdask.store.files import Files

METADATA = "zarr.json"
CHECKED_BYTES = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]
_CHECKED_TEXT = [{"name": "vlen-utf8", "configuration": {}}, {"name": "crc32c"}]
_FILL: dict[str, Any] = {"f": "NaN", "b": False, "O": ""}
_TYPES = ("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")
_TYPES_READ = (*_TYPES, "float16", "float32", "float64", "string")
_SPECIAL = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


class DamageError(IncompleteError):
    def __str__(self) -> str:
        cause = f" ({self.args[1]})" if self.args[1:] else ""
        return f"{self.args[0]} is missing or damaged{cause}; run the job again to recompute it"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: Any
    attrs: Mapping[str, Any] = {}


def checksum(content: Any) -> bytes:
    return struct.pack("<I", google_crc32c.value(content))


def checked(content: bytes, key: str) -> Array:
    """The bytes before a checksum, as an array."""
    payload = np.frombuffer(content, np.uint8)[:-4]
    if checksum(payload) != content[-4:]:
        raise DamageError(key)
    return payload


def read_file(files: Files, key: str) -> bytes:
    try:
        return files.read(key)
    except ABSENT:
        raise DamageError(key) from None


def write_json(files: Files, key: str, document: Any) -> None:
    files.write(key, [json.dumps(document, allow_nan=False).encode()])


def read_json(files: Files, key: str) -> dict[str, Any]:
    """Empty for a file that is missing or is not a JSON object."""
    try:
        document = json.loads(files.read(key))
    except (*ABSENT, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def array_metadata(
    dims: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: np.dtype[Any],
    attrs: Mapping[str, Any],
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if dtype.kind == "O" else dtype.name,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": [max(n, 1) for n in chunks]},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": _FILL.get(dtype.kind, 0),
        "codecs": _CHECKED_TEXT if dtype.kind == "O" else CHECKED_BYTES,
        "attributes": dict(attrs),
        "dimension_names": list(dims),
    }


def chunk_key(path: str, position: Iterable[int], separator: str = ".") -> str:
    """Format 1 has `/` between the numbers, which costs a folder for each."""
    return f"{path}/{separator.join(['c', *map(str, position)])}"


def _encoded(values: Array) -> bytes:
    if values.dtype.kind != "O":
        return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    texts = [str(text).encode() for text in values.ravel()]
    return struct.pack("<I", len(texts)) + b"".join(struct.pack("<I", len(t)) + t for t in texts)


def _decoded_texts(content: bytes) -> list[str]:
    texts, position = [], 4
    while position < len(content):
        end = position + 4 + struct.unpack_from("<I", content, position)[0]
        texts.append(content[position + 4 : end].decode())
        position = end
    return texts


def write_pieces(files: Files, path: str, metadata: dict[str, Any], pieces: Iterable[Array]) -> str:
    """One chunk for each piece along the first axis. Returns a checksum of the whole array."""
    text, sums = json.dumps(metadata, allow_nan=False).encode(), []
    for row, piece in enumerate(pieces):
        content = _encoded(piece)
        sums.append(checksum(content))
        position = [row, *[0] * len(metadata["shape"])][: len(metadata["shape"])]
        files.write(chunk_key(path, position), [content, sums[-1]])
    files.write(f"{path}/{METADATA}", [text])
    return checksum(b"".join([text, *sums])).hex()


def write_array(files: Files, path: str, variable: Variable) -> str:
    values = np.asarray(variable.values)
    values = values.astype(object) if values.dtype.kind == "U" else values
    shape = values.shape
    metadata = array_metadata(variable.dims, shape, shape, values.dtype, variable.attrs)
    if shape == () and values.dtype.kind != "O":
        # A number needs no chunk: it is the array's fill value.
        metadata["fill_value"] = _SPECIAL.get(str(values.item()), values.item())
        return write_pieces(files, path, metadata, [])
    return write_pieces(files, path, metadata, [values] if values.size else [])


def read_array(files: Files, path: str, expected: str | None) -> Variable:
    """`expected` is what writing it returned, which format 1 did not keep."""
    text = read_file(files, f"{path}/{METADATA}")
    try:
        metadata = json.loads(text)
        shape, kind = metadata["shape"], _TYPES_READ[_TYPES_READ.index(metadata["data_type"])]
        separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
        is_fill = shape == [] and separator == "." and kind != "string"
        whole = metadata["chunk_grid"]["configuration"]["chunk_shape"] == shape
        count = 0 if is_fill or 0 in shape else 1 if whole else shape[0]
        keys = (
            chunk_key(path, [row, *[0] * len(shape)][: len(shape)], separator)
            for row in range(count)
        )
        pieces = [(key, read_file(files, key)) for key in keys]
        if expected and checksum(b"".join([text, *(c[-4:] for _, c in pieces)])).hex() != expected:
            raise DamageError(path)
        content = np.concatenate([np.empty(0, np.uint8), *(checked(c, key) for key, c in pieces)])
        if is_fill:
            values = np.array(metadata["fill_value"], kind)
        elif kind == "string":
            values = np.array(_decoded_texts(content.tobytes()), object)
        else:
            values = content.view(np.dtype(kind).newbyteorder("<"))
        dims = tuple(metadata["dimension_names"])
        if len(dims) != len(shape):
            raise DamageError(path)
        return Variable(dims, values.reshape(shape), dict(metadata["attributes"]))
    except (TypeError, KeyError, ValueError, struct.error, RecursionError):
        raise DamageError(path) from None
