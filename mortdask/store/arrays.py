"""Zarr v3 arrays, with a CRC-32C on every chunk.

zarr-python reads all of this. It is written here directly because a sweep makes tens of thousands
of small arrays, and the library's cost per array is several times a whole fit's.

An array is a folder with its metadata and its chunks. It is cut along its first axis at most.
"""

import json
import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import google_crc32c
import numpy as np

from mortdask.conventions import Array
from mortdask.errors import IncompleteError
from mortdask.store.files import ABSENT, Files, Parts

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
# The CRC-32C of any bytes that are followed by their own.
_CHECKSUM_OF_INTACT = 0x48674BC7
# `json.dumps` would make a new encoder for each document.
_STRICT_JSON = json.JSONEncoder(allow_nan=False)
# The groups of a sweep repeat the same few hundred metadata, which are each worked out once.
_MOST_METADATA_CACHED = 1024
# Chunks are written together until they come to this.
_BATCH_BYTES = 32_000_000
# No store has so many populations. This keeps damaged metadata from asking for endless chunks.
_MOST_CHUNKS = 10**6
# The ways in which damaged metadata can fail.
_MALFORMED = (TypeError, LookupError, ValueError, OverflowError, struct.error, RecursionError)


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


def is_intact(content: bytes) -> bool:
    """Return whether some bytes end in the checksum of all before it."""
    return len(content) >= CHECKSUM_BYTES and google_crc32c.value(content) == _CHECKSUM_OF_INTACT


def checked(content: bytes, key: str) -> Array:
    """Return the bytes before a closing checksum, or raise `DamageError` if it does not fit."""
    if not is_intact(content):
        raise DamageError(key)
    return np.frombuffer(content, np.uint8, len(content) - CHECKSUM_BYTES)


def read_file(files: Files, key: str) -> bytes:
    """Return a file that must exist, or raise `DamageError`."""
    try:
        return files.read(key)
    except ABSENT:
        raise DamageError(key) from None


def json_bytes(document: Mapping[str, Any]) -> bytes:
    return _STRICT_JSON.encode(document).encode()


def write_json(files: Files, key: str, document: Mapping[str, Any]) -> None:
    files.write(key, [json_bytes(document)])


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
    metadata_text = json_bytes(metadata)
    chunk_checksums = []
    batch: dict[str, Parts] = {}
    for row, piece in enumerate(pieces):
        content = _encoded(piece)
        if len(batch) * len(content) > _BATCH_BYTES:
            files.write_many(batch)
            batch = {}
        chunk_checksum = checksum(content)
        key = chunk_key(path, _position_of_row(row, len(metadata["shape"])))
        batch[key] = [content, chunk_checksum]
        chunk_checksums.append(chunk_checksum)
    batch[f"{path}/{METADATA}"] = [metadata_text]
    files.write_many(batch)
    return _array_checksum(metadata_text, chunk_checksums)


class EncodedArray(NamedTuple):
    """The files of an array by their keys, and the checksum of them all."""

    contents: dict[str, Parts]
    checksum: str


@lru_cache(maxsize=_MOST_METADATA_CACHED)
def _metadata_of_one_chunk(
    dims: tuple[str, ...], shape: tuple[int, ...], dtype: np.dtype[Any], attrs_text: bytes
) -> bytes:
    return json_bytes(array_metadata(dims, shape, shape, dtype, json.loads(attrs_text)))


def encode_array(path: str, variable: Variable) -> EncodedArray:
    """Return the files that hold a variable as one chunk."""
    values = np.asarray(variable.values)
    if values.dtype.kind == "U":
        values = values.astype(object)
    contents: dict[str, Parts] = {}
    chunk_checksums = []
    if values.shape == () and values.dtype.kind != "O":
        # A number needs no chunk: it is the array's fill value.
        metadata = array_metadata(variable.dims, (), (), values.dtype, variable.attrs)
        number = values.item()
        metadata["fill_value"] = _NON_FINITE_IN_JSON.get(str(number), number)
        metadata_text = json_bytes(metadata)
    else:
        attrs_text = json_bytes(dict(variable.attrs)) if variable.attrs else b"{}"
        dims = tuple(variable.dims)
        metadata_text = _metadata_of_one_chunk(dims, values.shape, values.dtype, attrs_text)
        if values.size:
            content = _encoded(values)
            chunk_checksum = checksum(content)
            contents[chunk_key(path, [0] * values.ndim)] = [content, chunk_checksum]
            chunk_checksums.append(chunk_checksum)
    contents[f"{path}/{METADATA}"] = [metadata_text]
    return EncodedArray(contents, _array_checksum(metadata_text, chunk_checksums))


def write_array(files: Files, path: str, variable: Variable) -> str:
    """Write a variable as one chunk, and return the array's checksum."""
    encoded = encode_array(path, variable)
    files.write_many(encoded.contents)
    return encoded.checksum


@dataclass(frozen=True)
class _Declaration:
    """What an array's metadata say. `number` is the value of one that is stored without a chunk."""

    text: bytes
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    chunk_names: list[str]
    number: Array | None


def _chunk_count(metadata: Mapping[str, Any]) -> int:
    shape = metadata["shape"]
    if 0 in shape:
        return 0
    if metadata["chunk_grid"]["configuration"]["chunk_shape"] == shape:
        return 1
    if shape[0] > _MOST_CHUNKS:
        raise ValueError(shape)
    return int(shape[0])


@lru_cache(maxsize=_MOST_METADATA_CACHED)
def _declaration(text: bytes) -> _Declaration:
    """Return what an array's metadata say, or raise one of the `_MALFORMED` errors."""
    metadata = json.loads(text)
    data_type = metadata["data_type"]
    dims = tuple(metadata["dimension_names"])
    shape = tuple(metadata["shape"])
    if data_type not in _READABLE_TYPES or len(dims) != len(shape):
        raise ValueError(metadata)
    is_text = data_type == "string"
    dtype = np.dtype(object) if is_text else np.dtype(data_type).newbyteorder("<")
    separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
    number = None
    chunk_names = []
    if shape == () and not is_text and separator == SEPARATOR:
        number = np.array(metadata["fill_value"], data_type).reshape(())
    elif separator in (SEPARATOR, "/"):
        for row in range(_chunk_count(metadata)):
            chunk_names.append(chunk_key("", _position_of_row(row, len(shape)), separator))
    else:
        raise ValueError(separator)
    return _Declaration(text, dims, shape, dtype, dict(metadata["attributes"]), chunk_names, number)


def _declaration_at(path: str, text: bytes | None) -> _Declaration:
    if text is None:
        raise DamageError(f"{path}/{METADATA}")
    try:
        return _declaration(text)
    except _MALFORMED:
        raise DamageError(path) from None


class _CheckedArray(NamedTuple):
    """An array as it was read. Each of its chunks ends in a checksum, which fits."""

    path: str
    declared: _Declaration
    chunks: list[bytes]

    def _values(self) -> Array:
        declared = self.declared
        if declared.number is not None:
            return declared.number.copy()
        content = bytearray().join(memoryview(chunk)[:-CHECKSUM_BYTES] for chunk in self.chunks)
        if declared.dtype.kind == "O":
            return np.array(_decoded_texts(bytes(content)), object).reshape(declared.shape)
        return np.frombuffer(content, declared.dtype).reshape(declared.shape)

    def variable(self) -> Variable:
        try:
            return Variable(self.declared.dims, self._values(), dict(self.declared.attrs))
        except _MALFORMED:
            raise DamageError(self.path) from None


def _checked_array(
    path: str, declared: _Declaration, contents: Mapping[str, bytes | None], expected: str | None
) -> _CheckedArray:
    """Return the array at a path, given the contents of the chunks that were read, by key."""
    chunks = []
    chunk_checksums = []
    for name in declared.chunk_names:
        content = contents[path + name]
        if content is None or not is_intact(content):
            raise DamageError(path + name)
        chunks.append(content)
        chunk_checksums.append(content[-CHECKSUM_BYTES:])
    if expected and _array_checksum(declared.text, chunk_checksums) != expected:
        raise DamageError(path)
    return _CheckedArray(path, declared, chunks)


def _read_checked(files: Files, checksums: Mapping[str, str | None]) -> list[_CheckedArray]:
    paths = list(checksums)
    try:
        texts = files.read_many([f"{path}/{METADATA}" for path in paths])
    except ValueError:  # A name that no file can have.
        raise DamageError(", ".join(paths)) from None
    declarations = {}
    chunk_keys = []
    for path, text in zip(paths, texts, strict=True):
        declarations[path] = _declaration_at(path, text)
        chunk_keys += [path + name for name in declarations[path].chunk_names]
    contents = dict(zip(chunk_keys, files.read_many(chunk_keys), strict=True))
    return [_checked_array(path, declarations[path], contents, checksums[path]) for path in paths]


def read_arrays(files: Files, checksums: Mapping[str, str | None]) -> list[Variable]:
    """Return the arrays at some paths, which are read together, or raise `DamageError`.

    Each path has the checksum that writing it returned. Without one, only each chunk is checked.
    """
    return [array.variable() for array in _read_checked(files, checksums)]


def check_arrays(files: Files, checksums: Mapping[str, str | None]) -> None:
    """Raise `DamageError` where `read_arrays` would."""
    for array in _read_checked(files, checksums):
        if not checksums[array.path]:
            array.variable()  # Nothing else vouches for its metadata.


def read_array(files: Files, path: str, expected: str | None) -> Variable:
    """Return an array that must have the `expected` checksum, if any, or raise `DamageError`."""
    (variable,) = read_arrays(files, {path: expected})
    return variable
