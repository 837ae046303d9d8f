"""Zarr groups, and the folders that hold them.

A group is sealed: its attribute `checksums` lists those of its arrays, and `checksum` is that of
all its other attributes. So its metadata vouch for everything in it.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from mortdask.store.arrays import (
    METADATA,
    DamageError,
    Variable,
    check_arrays,
    checksum,
    encode_array,
    json_bytes,
    parse_json,
    read_array,
    read_arrays,
)
from mortdask.store.files import Files, Parts

ROOT = ""
_GROUP_HEADER = {"zarr_format": 3, "node_type": "group"}
_EMPTY_GROUP = json.dumps(_GROUP_HEADER | {"attributes": {}}).encode()
# A sealed group's metadata are put together from these, so that its attributes are encoded once.
_BEFORE_ATTRS = _EMPTY_GROUP.removesuffix(b"{}}")
_BEFORE_SEAL = b', "checksum": "'
_AFTER_SEAL = b'"}}'
_UNSAFE_CHARACTERS = '/\\%:*?"<>|'
# Most file systems allow 255 bytes in a name. A longer one keeps its start, and gets a digest.
_LONGEST_NAME = 240
_KEPT_CHARACTERS = 40
DIGEST_LENGTH = 16
# `json.dumps` would make a new encoder for each digest.
_SORTED_JSON = json.JSONEncoder(sort_keys=True)


def short_digest(content: bytes) -> str:
    """Return the first hexadecimal digits of a SHA-256 digest."""
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


def digest_of(*values: object) -> str:
    """Return a short digest of values that JSON can hold."""
    return short_digest(_SORTED_JSON.encode(values).encode())


def _escaped(character: str) -> str:
    return f"%{ord(character):02X}"


@lru_cache(maxsize=2**15)
def folder_name(label: str) -> str:
    """Return a label as one folder's name, which is neither a path nor one of zarr's own names."""
    name = ""
    for character in label:
        is_unsafe = character in _UNSAFE_CHARACTERS or character < " "
        name += _escaped(character) if is_unsafe else character
    if not name:
        return "%"
    if name.startswith((".", "__")) or name == METADATA:
        name = _escaped(name[0]) + name[1:]
    if len(name.encode()) > _LONGEST_NAME:
        name = f"{name[:_KEPT_CHARACTERS]}%{short_digest(name.encode())}"
    return name


def group_path(tree: str, *labels: str) -> str:
    """Return the path of a group under a top folder, such as `fits/USA/female/ch`."""
    return "/".join([tree, *map(folder_name, labels)])


def metadata_key(path: str) -> str:
    """Return the file that holds the metadata of a group, which may be the root."""
    return f"{path}/{METADATA}".lstrip("/")


def _seal(attrs: Mapping[str, Any]) -> str:
    return checksum(json.dumps(attrs).encode()).hex()


def group_metadata(attrs: Mapping[str, Any]) -> bytes:
    """Return the contents of a group's `zarr.json`, with its attributes sealed."""
    attrs_text = json_bytes({"checksums": {}, **attrs})
    seal = checksum(attrs_text).hex().encode()
    return b"".join([_BEFORE_ATTRS, attrs_text[:-1], _BEFORE_SEAL, seal, _AFTER_SEAL])


def write_group(files: Files, path: str, attrs: Mapping[str, Any]) -> None:
    """Write a group's attributes, and seal them."""
    files.write(metadata_key(path), [group_metadata(attrs)])


class EncodedDataset(NamedTuple):
    """The files of a group's arrays, and that of its own metadata, by their keys."""

    arrays: dict[str, Parts]
    metadata: dict[str, Parts]


def encode_dataset(
    path: str, variables: Mapping[str, Variable], attrs: Mapping[str, Any]
) -> EncodedDataset:
    """Return the files of a group with these arrays and attributes."""
    arrays: dict[str, Parts] = {}
    checksums = {}
    for name, variable in variables.items():
        encoded = encode_array(f"{path}/{name}", variable)
        arrays.update(encoded.contents)
        checksums[name] = encoded.checksum
    metadata = group_metadata({**attrs, "variables": list(variables), "checksums": checksums})
    return EncodedDataset(arrays, {metadata_key(path): [metadata]})


def write_datasets(files: Files, datasets: Iterable[EncodedDataset]) -> None:
    """Write some groups together. Their own metadata come last, and so mark them as whole."""
    arrays: dict[str, Parts] = {}
    metadata: dict[str, Parts] = {}
    for dataset in datasets:
        arrays.update(dataset.arrays)
        metadata.update(dataset.metadata)
    files.write_many(arrays)
    files.write_many(metadata)


def write_dataset(
    files: Files, path: str, variables: Mapping[str, Variable], attrs: Mapping[str, Any]
) -> None:
    """Write a group with its arrays."""
    write_datasets(files, [encode_dataset(path, variables, attrs)])


def parents_of(path: str) -> list[str]:
    """Return the folders above a path, from the nearest up to but not including the root."""
    parents = []
    parent = path.rpartition("/")[0]
    while parent:
        parents.append(parent)
        parent = parent.rpartition("/")[0]
    return parents


def broken_parents(files: Files, *paths: str) -> list[str]:
    """Return the groups above some paths that are missing or damaged. Whole ones are empty."""
    parents = list(dict.fromkeys(parent for path in paths for parent in parents_of(path)))
    contents = files.read_many([metadata_key(parent) for parent in parents])
    pairs = zip(parents, contents, strict=True)
    return [parent for parent, content in pairs if content != _EMPTY_GROUP]


def make_parents(files: Files, *paths: str) -> None:
    """Write those groups above some paths that are missing or damaged."""
    broken = broken_parents(files, *paths)
    files.write_many({metadata_key(parent): [_EMPTY_GROUP] for parent in broken})


def intact_attrs(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes in a group's metadata, or none if they are damaged.

    Attributes with no trace of a seal are returned unchecked.
    """
    attrs = document.get("attributes")
    if not isinstance(attrs, dict) or not _GROUP_HEADER.items() <= document.items():
        return {}
    if "checksum" not in attrs and "checksums" not in attrs:
        return attrs
    stored_seal = attrs.pop("checksum", None)
    if stored_seal != _seal(attrs) or not isinstance(attrs.get("checksums"), dict):
        return {}
    return attrs


def attrs_in(metadata: bytes | None) -> dict[str, Any]:
    """Return the attributes in the contents of a group's `zarr.json`, as `intact_attrs` does."""
    if metadata is None:
        return {}
    start, _, end = metadata.rpartition(_BEFORE_SEAL)
    if start.startswith(_BEFORE_ATTRS):
        # As `group_metadata` wrote them, they can be checked without encoding them again.
        attrs_text = start.removeprefix(_BEFORE_ATTRS) + b"}"
        if end == checksum(attrs_text).hex().encode() + _AFTER_SEAL:
            attrs = parse_json(attrs_text)
            return attrs if isinstance(attrs.get("checksums"), dict) else {}
    return intact_attrs(parse_json(metadata))


def is_sealed(attrs: Mapping[str, Any]) -> bool:
    """Return whether the attributes that `intact_attrs` gave have passed a checksum."""
    return "checksums" in attrs


def _is_array_name(name: object) -> bool:
    """Return whether this can name an array, and cannot lead out of its group."""
    return isinstance(name, str) and "/" not in name and not name.startswith(".")


@dataclass(frozen=True)
class Group:
    """A group as it was read. One that is missing or damaged has no attributes."""

    files: Files
    path: str
    attrs: dict[str, Any]

    @classmethod
    def read(cls, files: Files, path: str) -> "Group":
        (group,) = cls.read_many(files, [path])
        return group

    @classmethod
    def read_many(cls, files: Files, paths: Sequence[str]) -> list["Group"]:
        """Return the groups at some paths, which are read together."""
        contents = files.read_many([metadata_key(path) for path in paths])
        pairs = zip(paths, contents, strict=True)
        return [cls(files, path, attrs_in(metadata)) for path, metadata in pairs]

    def _checksum_of(self, name: str) -> str | None:
        if not is_sealed(self.attrs):
            return None
        # An array that is not listed gets the text "None", which no checksum equals.
        return str(self.attrs["checksums"].get(name))

    def variable(self, name: str) -> Variable:
        """Return one of its arrays, or raise `DamageError`."""
        return read_array(self.files, f"{self.path}/{name}", self._checksum_of(name))

    def _checksums_by_path(self) -> dict[str, str | None]:
        names = self.attrs.get("variables")
        if not isinstance(names, list) or not all(map(_is_array_name, names)):
            raise DamageError(self.path)
        return {f"{self.path}/{name}": self._checksum_of(name) for name in names}

    def variables(self) -> dict[str, Variable]:
        """Return all the arrays that it lists, or raise `DamageError`."""
        checksums = self._checksums_by_path()
        names = [path.rpartition("/")[2] for path in checksums]
        return dict(zip(names, read_arrays(self.files, checksums), strict=True))

    def is_whole(self) -> bool:
        """Return whether all the arrays that it lists are intact."""
        try:
            check_arrays(self.files, self._checksums_by_path())
        except DamageError:
            return False
        return True

    def texts(self, name: str) -> list[str]:
        """Return an attribute that is a list of texts, or no texts if it is absent."""
        values = self.attrs.get(name)
        if not isinstance(values, list):
            return []
        return [str(value) for value in values]
