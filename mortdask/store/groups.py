"""Zarr groups, and the folders that hold them.

A group is sealed: its attribute `checksums` lists those of its arrays, and `checksum` is that of
all its other attributes. So its metadata vouch for everything in it.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mortdask.store.arrays import (
    METADATA,
    DamageError,
    Variable,
    checksum,
    read_array,
    read_json,
    write_array,
    write_json,
)
from mortdask.store.files import ABSENT, Files

ROOT = ""
_GROUP_HEADER = {"zarr_format": 3, "node_type": "group"}
_EMPTY_GROUP = json.dumps(_GROUP_HEADER | {"attributes": {}}).encode()
_UNSAFE_CHARACTERS = '/\\%:*?"<>|'
# Most file systems allow 255 bytes in a name. A longer one keeps its start, and gets a digest.
_LONGEST_NAME = 240
_KEPT_CHARACTERS = 40
DIGEST_LENGTH = 16


def short_digest(content: bytes) -> str:
    """Return the first hexadecimal digits of a SHA-256 digest."""
    return hashlib.sha256(content).hexdigest()[:DIGEST_LENGTH]


def digest_of(*values: object) -> str:
    """Return a short digest of values that JSON can hold."""
    return short_digest(json.dumps(values, sort_keys=True).encode())


def _escaped(character: str) -> str:
    return f"%{ord(character):02X}"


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


def write_group(files: Files, path: str, attrs: Mapping[str, Any]) -> None:
    """Write a group's attributes, and seal them."""
    sealed = {"checksums": {}, **attrs}
    sealed["checksum"] = _seal(sealed)
    write_json(files, metadata_key(path), _GROUP_HEADER | {"attributes": sealed})


def write_dataset(
    files: Files, path: str, variables: Mapping[str, Variable], attrs: Mapping[str, Any]
) -> None:
    """Write a group with its arrays. Its own metadata come last, and so mark it as whole."""
    checksums = {}
    for name, variable in variables.items():
        checksums[name] = write_array(files, f"{path}/{name}", variable)
    write_group(files, path, {**attrs, "variables": list(variables), "checksums": checksums})


def _is_empty_group(files: Files, path: str) -> bool:
    try:
        return files.read(metadata_key(path)) == _EMPTY_GROUP
    except ABSENT:
        return False


def parents_of(path: str) -> list[str]:
    """Return the folders above a path, from the nearest up to but not including the root."""
    parents = []
    parent = path.rpartition("/")[0]
    while parent:
        parents.append(parent)
        parent = parent.rpartition("/")[0]
    return parents


def broken_parents(files: Files, path: str) -> list[str]:
    """Return the groups above `path` that are missing or damaged. Whole ones are empty groups."""
    return [parent for parent in parents_of(path) if not _is_empty_group(files, parent)]


def make_parents(files: Files, path: str) -> None:
    """Write those groups above `path` that are missing or damaged."""
    for parent in broken_parents(files, path):
        files.write(metadata_key(parent), [_EMPTY_GROUP])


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
        document = read_json(files, metadata_key(path))
        return cls(files, path, intact_attrs(document))

    def variable(self, name: str) -> Variable:
        """Return one of its arrays, or raise `DamageError`."""
        expected = None
        if is_sealed(self.attrs):
            # An array that is not listed gets the text "None", which no checksum equals.
            expected = str(self.attrs["checksums"].get(name))
        return read_array(self.files, f"{self.path}/{name}", expected)

    def variables(self) -> dict[str, Variable]:
        """Return all the arrays that it lists, or raise `DamageError`."""
        names = self.attrs.get("variables")
        if not isinstance(names, list) or not all(map(_is_array_name, names)):
            raise DamageError(self.path)
        return {name: self.variable(name) for name in names}

    def is_whole(self) -> bool:
        """Return whether all the arrays that it lists are intact."""
        try:
            self.variables()
        except DamageError:
            return False
        return True

    def texts(self, name: str) -> list[str]:
        """Return an attribute that is a list of texts, or no texts if it is absent."""
        values = self.attrs.get(name)
        if not isinstance(values, list):
            return []
        return [str(value) for value in values]
