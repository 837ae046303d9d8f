"""Zarr v3 groups and arrays, with a CRC-32C on every chunk.

zarr-python reads all of this. It is written here directly because a sweep makes tens of thousands
of small arrays, and the library's cost per array is several times a whole fit's.
"""

import json
import struct
from collections.abc import Mapping, Sequence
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


class DamageError(IncompleteError):
    def __init__(self, key: str) -> None:
        super().__init__(key)

    def __str__(self) -> str:
        return f"{self.args[0]} is missing or damaged; run the job again to recompute it"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: Any
    attrs: Mapping[str, Any] = {}


def checksum(content: Any) -> bytes:
    return struct.pack("<I", google_crc32c.value(content))


def read_checked(files: Files, key: str, start: int = 0, size: int = -1) -> Array:
    """The bytes before a checksum, as an array."""
    try:
        content = files.read(key, start, size)
    except FileNotFoundError:
        raise DamageError(key) from None
    payload = np.frombuffer(content, np.uint8)[:-4]
    if checksum(payload) != content[-4:] or size not in (-1, len(content)):
        raise DamageError(key)
    return payload


def write_json(files: Files, key: str, document: Any) -> None:
    files.write(key, [json.dumps(document, allow_nan=False).encode()])


def read_json(files: Files, key: str) -> Any:
    """None for a file that is missing or is not JSON."""
    try:
        return json.loads(files.read(key))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def write_group(files: Files, path: str, attrs: Mapping[str, Any]) -> None:
    document = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    write_json(files, f"{path}/{METADATA}".lstrip("/"), document)


def group_attrs(files: Files, path: str) -> dict[str, Any]:
    document = read_json(files, f"{path}/{METADATA}".lstrip("/"))
    return dict(document.get("attributes") or {}) if isinstance(document, dict) else {}


def make_parents(files: Files, path: str) -> None:
    """From the top down, so that a group that exists proves that those above it do."""
    parent = path.rpartition("/")[0]
    if parent and not read_json(files, f"{parent}/{METADATA}"):
        make_parents(files, parent)
        write_group(files, parent, {})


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
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": _FILL.get(dtype.kind, 0),
        "codecs": _CHECKED_TEXT if dtype.kind == "O" else CHECKED_BYTES,
        "attributes": dict(attrs),
        "dimension_names": list(dims),
    }


def chunk_key(path: str, *position: int) -> str:
    return "/".join([path, "c", *map(str, position)])


def write_chunk(files: Files, key: str, values: Array) -> None:
    if values.dtype.kind == "O":
        texts = [str(text).encode() for text in values.ravel()]
        content = struct.pack("<I", len(texts)) + b"".join(
            struct.pack("<I", len(t)) + t for t in texts
        )
    else:
        content = values.astype(values.dtype.newbyteorder("<")).tobytes()
    files.write(key, [content, checksum(content)])


def write_array(files: Files, path: str, variable: Variable) -> None:
    values = np.asarray(variable.values)
    values = values.astype(object) if values.dtype.kind == "U" else values
    write_chunk(files, chunk_key(path, *[0] * values.ndim), values)
    metadata = array_metadata(
        variable.dims, values.shape, values.shape, values.dtype, variable.attrs
    )
    write_json(files, f"{path}/{METADATA}", metadata)


def _texts(content: bytes) -> list[str]:
    texts, position = [], 4
    while position < len(content):
        end = position + 4 + struct.unpack_from("<I", content, position)[0]
        texts.append(content[position + 4 : end].decode())
        position = end
    return texts


def read_array(files: Files, path: str) -> Variable:
    """An array that is one chunk, or one chunk for each index of its first axis."""
    metadata = read_json(files, f"{path}/{METADATA}")
    try:
        shape, kind = metadata["shape"], metadata["data_type"]
        pieces = 1 if metadata["chunk_grid"]["configuration"]["chunk_shape"] == shape else shape[0]
        keys = [chunk_key(path, *[row, *[0] * len(shape)][: len(shape)]) for row in range(pieces)]
        content = np.concatenate([read_checked(files, key) for key in keys])
        if kind == "string":
            values = np.array(_texts(content.tobytes()), object)
        else:
            values = content.view(np.dtype(kind).newbyteorder("<"))
        return Variable(
            tuple(metadata["dimension_names"]), values.reshape(shape), metadata["attributes"]
        )
    except (TypeError, KeyError, ValueError):
        raise DamageError(path) from None


def write_dataset(
    files: Files, path: str, variables: Mapping[str, Variable], attrs: Mapping[str, Any]
) -> None:
    """The group's own metadata come last and list its variables, so they mark it as whole."""
    make_parents(files, path)
    for name, variable in variables.items():
        write_array(files, f"{path}/{name}", variable)
    write_group(files, path, {**attrs, "variables": list(variables)})


def read_dataset(files: Files, path: str) -> tuple[dict[str, Variable], dict[str, Any]]:
    attrs = group_attrs(files, path)
    if "variables" not in attrs:
        raise DamageError(path)
    return {name: read_array(files, f"{path}/{name}") for name in attrs.pop("variables")}, attrs
