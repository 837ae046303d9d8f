"""Zarr v3 arrays, with a CRC-32C on every chunk.

zarr-python reads all of this. It is written here directly because a sweep makes tens of thousands
of small arrays, and the library's cost per array is several times a whole fit's.

An array is a folder with its metadata and its chunks. It is cut along its first axis at most.
"""

import json
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from mortdask.conventions import Array
from mortdask.errors import IncompleteError
from mortdask.store.files import ABSENT, Files

METADATA = "zarr.json"
CHECKSUM_BYTES = 4
# It stands between the numbers in a chunk's name. Zarr's usual `/` costs a folder for each number.
SEPARATOR = "."
CHECKED_BYTES = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]
_CHECKED_TEXT = [{"name": "vlen-utf8", "configuration": {}}, {"name": "crc32c"}]
# By NumPy's kind of type: floats, booleans and text. Whole numbers are filled with 0.
_FILL_VALUES: dict[str, str | bool] = {"f": "NaN", "b": False, "O": ""}
_NON_FINITE_IN_JSON = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
_INTEGER_TYPES = ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")
_READABLE_TYPES = (*_INTEGER_TYPES, "bool", "float16", "float32", "float64", "string")
_UINT32 = struct.Struct("<I")


class DamageError(IncompleteError):
    """A part of the store cannot be trusted. The arguments are its name, and perhaps the cause."""

    def __str__(self) -> str:
        cause = f" ({self.args[1]})" if len(self.args) > 1 else ""
        return f"{self.args[0]} is missing or damaged{cause}; run the job again to recompute it"


class Variable(NamedTuple):
    """An array's values, with the names of its axes and its attributes, as xarray takes them."""

    dims: tuple[str, ...]
    values: Any
    attrs: Mapping[str, Any] = {}


def checksum(content: bytes | Array) -> bytes:
    """Return the four bytes of the CRC-32C of some content."""
    return _UINT32.pack(google_crc32c.value(content))


def checked(content: bytes, key: str) -> Array:
    """Return the bytes before a closing checksum, or raise `DamageError` if it does not fit."""
    payload = np.frombuffer(content, np.uint8)[:-CHECKSUM_BYTES]
    if checksum(payload) != content[-CHECKSUM_BYTES:]:
        raise DamageError(key)
    return payload


def read_file(files: Files, key: str) -> bytes:
    """Return a file that must exist, or raise `DamageError`."""
    try:
        return files.read(key)
    except ABSENT:
        raise DamageError(key) from None


def write_json(files: Files, key: str, document: Mapping[str, Any]) -> None:
    files.write(key, [json.dumps(document, allow_nan=False).encode()])


def parse_json(content: bytes) -> dict[str, Any]:
    """Return the JSON object in these bytes, or an empty one if they hold anything else."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def read_json(files: Files, key: str) -> dict[str, Any]:
    """Return the JSON object in a file, or an empty one if the file is missing or damaged."""
    try:
        return parse_json(files.read(key))
    except (*ABSENT, ValueError):  # A name that no file can have gives a `ValueError`.
        return {}


def array_metadata(
    dims: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: np.dtype[Any],
    attrs: Mapping[str, Any],
    separator: str = SEPARATOR,
) -> dict[str, Any]:
    """Return the contents of an array's `zarr.json`. `chunks` is the shape of one chunk."""
    is_text = dtype.kind == "O"
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if is_text else dtype.name,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": [max(length, 1) for length in chunks]},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": separator}},
        "fill_value": _FILL_VALUES.get(dtype.kind, 0),
        "codecs": _CHECKED_TEXT if is_text else CHECKED_BYTES,
        "attributes": dict(attrs),
        "dimension_names": list(dims),
    }


def chunk_key(path: str, position: Iterable[int], separator: str = SEPARATOR) -> str:
    """Return the file of the chunk at a position in an array's grid, such as `ex/c.0.0.3`."""
    name = separator.join(["c", *map(str, position)])
    return f"{path}/{name}"


def _position_of_row(row: int, axes: int) -> list[int]:
    """Return the position of a chunk in an array that is cut along its first axis only."""
    if axes == 0:
        return []
    return [row] + [0] * (axes - 1)


def _array_checksum(metadata_text: bytes, chunk_checksums: Sequence[bytes]) -> str:
    return checksum(metadata_text + b"".join(chunk_checksums)).hex()


def _encoded(values: Array) -> bytes:
    """Return numbers as little-endian bytes, and texts as their count and then each one."""
    if values.dtype.kind != "O":
        return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    pieces = [_UINT32.pack(values.size)]
    for value in values.ravel():
        text = str(value).encode()
        pieces.append(_UINT32.pack(len(text)) + text)
    return b"".join(pieces)


def _decoded_texts(content: bytes) -> list[str]:
    texts = []
    position = _UINT32.size  # Their count comes first, and is not needed.
    while position < len(content):
        (length,) = _UINT32.unpack_from(content, position)
        start = position + _UINT32.size
        position = start + length
        texts.append(content[start:position].decode())
    return texts


def write_pieces(files: Files, path: str, metadata: dict[str, Any], pieces: Iterable[Array]) -> str:
    """Write each piece as one chunk along the first axis, and return the array's checksum."""
    metadata_text = json.dumps(metadata, allow_nan=False).encode()
    chunk_checksums = []
    for row, piece in enumerate(pieces):
        content = _encoded(piece)
        chunk_checksum = checksum(content)
        key = chunk_key(path, _position_of_row(row, len(metadata["shape"])))
        files.write(key, [content, chunk_checksum])
        chunk_checksums.append(chunk_checksum)
    files.write(f"{path}/{METADATA}", [metadata_text])
    return _array_checksum(metadata_text, chunk_checksums)


def write_array(files: Files, path: str, variable: Variable) -> str:
    """Write a variable as one chunk, and return the array's checksum."""
    values = np.asarray(variable.values)
    if values.dtype.kind == "U":
        values = values.astype(object)
    shape = values.shape
    metadata = array_metadata(variable.dims, shape, shape, values.dtype, variable.attrs)
    if shape == () and values.dtype.kind != "O":
        # A number needs no chunk: it is the array's fill value.
        number = values.item()
        metadata["fill_value"] = _NON_FINITE_IN_JSON.get(str(number), number)
        return write_pieces(files, path, metadata, [])
    pieces = [values] if values.size else []
    return write_pieces(files, path, metadata, pieces)


def _separator(metadata: Mapping[str, Any]) -> str:
    separator: str = metadata["chunk_key_encoding"]["configuration"]["separator"]
    return separator


def _is_its_fill_value(metadata: Mapping[str, Any]) -> bool:
    """Return whether the array is a number that `write_array` stored without a chunk."""
    is_number = metadata["shape"] == [] and metadata["data_type"] != "string"
    return is_number and _separator(metadata) == SEPARATOR


def _chunk_count(metadata: Mapping[str, Any]) -> int:
    shape = metadata["shape"]
    if _is_its_fill_value(metadata) or 0 in shape:
        return 0
    if metadata["chunk_grid"]["configuration"]["chunk_shape"] == shape:
        return 1
    return int(shape[0])


def _read_chunks(files: Files, path: str, metadata: Mapping[str, Any]) -> dict[str, bytes]:
    """Return the array's chunks by their keys, in order, each with its checksum still on it."""
    chunks = {}
    for row in range(_chunk_count(metadata)):
        position = _position_of_row(row, len(metadata["shape"]))
        key = chunk_key(path, position, _separator(metadata))
        chunks[key] = read_file(files, key)
    return chunks


def _decoded(metadata: Mapping[str, Any], chunks: Mapping[str, bytes]) -> Array:
    """Return the array's values, flat."""
    data_type = metadata["data_type"]
    if _is_its_fill_value(metadata):
        return np.array(metadata["fill_value"], data_type)
    payloads = [checked(content, key) for key, content in chunks.items()]
    content = np.concatenate(payloads) if payloads else np.empty(0, np.uint8)
    if data_type == "string":
        return np.array(_decoded_texts(content.tobytes()), object)
    values: Array = content.view(np.dtype(data_type).newbyteorder("<"))
    return values


def read_array(files: Files, path: str, expected: str | None) -> Variable:
    """Return an array, or raise `DamageError`.

    `expected` is the checksum that writing it returned. Without it, only each chunk is checked.
    """
    metadata_text = read_file(files, f"{path}/{METADATA}")
    try:
        metadata = json.loads(metadata_text)
        if metadata["data_type"] not in _READABLE_TYPES:
            raise DamageError(path)
        chunks = _read_chunks(files, path, metadata)
        chunk_checksums = [content[-CHECKSUM_BYTES:] for content in chunks.values()]
        if expected and _array_checksum(metadata_text, chunk_checksums) != expected:
            raise DamageError(path)
        values = _decoded(metadata, chunks).reshape(metadata["shape"])
        dims = tuple(metadata["dimension_names"])
        if len(dims) != len(metadata["shape"]):
            raise DamageError(path)
        return Variable(dims, values, dict(metadata["attributes"]))
    except (TypeError, KeyError, ValueError, struct.error, RecursionError):
        # Damaged metadata can fail in any of these ways.
        raise DamageError(path) from None
