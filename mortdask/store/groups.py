"""Zarr groups. Each carries a checksum of its attributes, and they list those of its arrays."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mortdask.store.arrays import (
    METADATA,
    DamageError,
    Variable,
    checksum,
    read_array,
    read_file,
    read_json,
    write_array,
    write_json,
)
from mortdask.store.files import Files

_GROUP = {"zarr_format": 3, "node_type": "group"}
_EMPTY = json.dumps(_GROUP | {"attributes": {}}).encode()
_UNSAFE = '/\\%:*?"<>|'
_LONGEST_NAME = 240


def folder_name(label: str) -> str:
    """A label as one folder's name, which can be neither a path nor one of zarr's own names."""
    name = "".join(f"%{ord(c):02X}" if c in _UNSAFE or c < " " else c for c in label) or "%"
    if name.startswith((".", "__")) or name == "zarr.json":
        name = f"%{ord(name[0]):02X}{name[1:]}"
    if len(name.encode()) > _LONGEST_NAME:
        name = f"{name[:40]}%{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return name


def group_path(tree: str, *labels: str) -> str:
    return "/".join([tree, *map(folder_name, labels)])


def digest_of(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _seal(attrs: Mapping[str, Any]) -> str:
    return checksum(json.dumps(attrs).encode()).hex()


def write_group(files: Files, path: str, attrs: Mapping[str, Any]) -> None:
    attrs = {"checksums": {}, **attrs}
    document = _GROUP | {"attributes": attrs | {"checksum": _seal(attrs)}}
    write_json(files, f"{path}/{METADATA}".lstrip("/"), document)


def write_dataset(
    files: Files, path: str, variables: Mapping[str, Variable], attrs: Mapping[str, Any]
) -> None:
    """The group's own metadata come last and list its variables, so they mark it as whole."""
    sums = {name: write_array(files, f"{path}/{name}", one) for name, one in variables.items()}
    write_group(files, path, {**attrs, "variables": list(variables), "checksums": sums})


def broken_parents(files: Files, path: str) -> list[str]:
    """The groups above `path` that are missing or damaged. They have no attributes."""
    broken = []
    while path := path.rpartition("/")[0]:
        with suppress(DamageError):
            if read_file(files, f"{path}/{METADATA}") == _EMPTY:
                continue
        broken.append(path)
    return broken


def make_parents(files: Files, path: str) -> None:
    for parent in broken_parents(files, path):
        files.write(f"{parent}/{METADATA}", [_EMPTY])


@dataclass(frozen=True)
class Group:
    """A group that is missing or damaged has no attributes. Format 1's have no checksums."""

    files: Files
    path: str
    attrs: dict[str, Any]

    @classmethod
    def read(cls, files: Files, path: str) -> "Group":
        document = read_json(files, f"{path}/{METADATA}".lstrip("/"))
        attrs = document.get("attributes")
        if not isinstance(attrs, dict) or not _GROUP.items() <= document.items():
            return cls(files, path, {})
        if "checksum" in attrs or "checksums" in attrs:
            intact = attrs.pop("checksum", None) == _seal(attrs)
            attrs = attrs if intact and isinstance(attrs.get("checksums"), dict) else {}
        return cls(files, path, attrs)

    @property
    def sealed(self) -> bool:
        return "checksums" in self.attrs

    def variable(self, name: str) -> Variable:
        expected = str(self.attrs["checksums"].get(name)) if self.sealed else None
        return read_array(self.files, f"{self.path}/{name}", expected)

    def variables(self) -> dict[str, Variable]:
        names = self.attrs.get("variables")
        if not isinstance(names, list) or not all(isinstance(n, str) for n in names):
            raise DamageError(self.path)
        if any("/" in name or name.startswith(".") for name in names):
            raise DamageError(self.path)
        return {name: self.variable(name) for name in names}

    def texts(self, name: str) -> list[str]:
        values = self.attrs.get(name)
        return [str(value) for value in values] if isinstance(values, list) else []
