"""The groups of a store: observed data, fits and their projections."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mortdask.conventions import Array, Unit
from mortdask.data.series import Series
from mortdask.errors import IncompleteError, InputError
from mortdask.store.arrays import (
    DamageError,
    Variable,
    group_attrs,
    make_parents,
    read_array,
    read_dataset,
    write_array,
    write_dataset,
    write_group,
)
from mortdask.store.files import RUN_FOLDER, open_files
from mortdask.store.manifest import Manifest, is_store
from mortdask.store.packing import pack, unpack

_TREES = ("summary", "forecasts", "projections", "fits", "observed")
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


class Store:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.files = open_files(location)
        self.location = self.files.root

    def __reduce__(self) -> Any:
        return Store, (self.location,)

    def manifest(self) -> Manifest:
        try:
            attrs = group_attrs(self.files, "")
        except OSError as error:
            raise InputError(f"{self.location} cannot be read: {error}") from None
        return Manifest.from_attrs(attrs, self.location)

    def existing_manifest(self) -> Manifest | None:
        """None where a new store may be made. Anything that is not a store is refused."""
        try:
            if not set(self.files.names()) - {RUN_FOLDER}:
                return None
            if "format_version" in (attrs := group_attrs(self.files, "")) or is_store(attrs):
                return self.manifest()
        except NotADirectoryError:
            pass
        except OSError as error:
            raise InputError(f"{self.location} cannot be read: {error}") from None
        raise InputError(
            f"{self.location} exists and is not a mortdask store, so it is never overwritten; "
            "choose another path"
        )

    def write_manifest(self, manifest: Manifest) -> None:
        write_group(self.files, "", manifest.attrs())

    def clear(self) -> None:
        """Remove the results. The root stays until it is replaced, so this remains a store."""
        for tree in _TREES:
            self.files.remove(tree)

    def write_series(self, series: Series) -> None:
        with suppress(DamageError):
            if self.series(series.population, series.sex).checksum == series.checksum:
                return
        variables = {
            "year": Variable(("year",), series.years),
            "age": Variable(("age",), series.ages),
        }
        variables["width"] = Variable(("age",), series.widths, {"units": "years"})
        for name, units in (("mx", "1/year"), ("deaths", "persons"), ("exposure", "person-years")):
            if (table := getattr(series, name)) is not None:
                variables[name] = Variable(("year", "age"), table, {"units": units})
        path = group_path("observed", series.population, series.sex)
        write_dataset(self.files, path, variables, {"notes": series.notes})

    def series(self, population: str, sex: str) -> Series:
        variables, attrs = read_dataset(self.files, group_path("observed", population, sex))
        names = ("year", "age", "width", "mx", "deaths", "exposure")
        tables: list[Any] = [
            variables[name].values if name in variables else None for name in names
        ]
        return replace(Series(population, sex, *tables), notes=tuple(attrs["notes"]))

    def write_fit(
        self, unit: Unit, variables: Mapping[str, Variable], attrs: Mapping[str, Any]
    ) -> None:
        write_dataset(self.files, group_path("fits", *unit), variables, attrs)

    def fit_attrs(self, unit: Unit) -> dict[str, Any]:
        """`status` is `done` or `failed`, and absent while the fit is pending."""
        return group_attrs(self.files, group_path("fits", *unit))

    def fit(self, unit: Unit) -> tuple[dict[str, Variable], dict[str, Any]]:
        attrs = self.fit_attrs(unit)
        if attrs.get("status") != "done":
            state = f"failed: {attrs['error']}" if "error" in attrs else "is not finished"
            raise IncompleteError(f"the fit {unit} {state}")
        return read_dataset(self.files, group_path("fits", *unit))

    def fit_is_whole(self, unit: Unit) -> bool:
        try:
            self.fit(unit)
            self.record(unit, "projection")
        except IncompleteError:
            return False
        return True

    def write_record(self, unit: Unit, name: str, value: Any) -> None:
        """Keep a projection, a batch of refits or a scenario's change beside a unit's others."""
        path = f"{group_path('projections', *unit)}/{folder_name(name)}"
        make_parents(self.files, path)
        write_array(self.files, path, Variable((f"{folder_name(name)}-byte",), pack(value)))

    def record(self, unit: Unit, name: str) -> tuple[Any, Array]:
        """The value, and the bytes that it came from."""
        content = read_array(
            self.files, f"{group_path('projections', *unit)}/{folder_name(name)}"
        ).values
        return unpack(content), np.asarray(content)
