"""The groups of a store: its manifest, observed data, fits, and the records behind forecasts."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import count
from typing import Any

import numpy as np

from mortdask.conventions import Array, Unit
from mortdask.data.series import Series
from mortdask.errors import IncompleteError, InputError
from mortdask.kernels.projection import Projection
from mortdask.store.arrays import (
    ABSENT,
    METADATA,
    DamageError,
    Variable,
    checked,
    checksum,
    read_array,
    read_file,
    read_json,
)
from mortdask.store.files import RUN_FOLDER, Files, MemoryFiles, open_files
from mortdask.store.groups import (
    Group,
    group_path,
    make_parents,
    write_dataset,
    write_group,
)
from mortdask.store.manifest import Entry, Manifest, refuse_newer
from mortdask.store.packing import pack, projection_of, unpack
from mortdask.store.stage import StagedFiles

# It holds a copy of the manifest. Its one array is empty: zarr ignores the files in that folder.
_RECORDS = "records"
_TREES = ("summary", "forecasts", "projections", _RECORDS, "fits", "observed")
_TABLES = {"mx": "1/year", "deaths": "persons", "exposure": "person-years", "other_sex": "1/year"}
PROJECTION = "projection"


def _reopened(location: str, fence: str | None, staged: bool) -> "Store":
    store = Store(location)
    store.files.fence = fence
    return store.staged() if staged else store


@lru_cache(maxsize=4)
def _manifest_of(content: bytes, *, is_copy: bool) -> Manifest | None:
    """A sweep's takes longer to check than a query to answer, so it is checked once."""
    (files := MemoryFiles()).write(METADATA, [content])
    attrs = Group.read(files, "").attrs
    return Manifest.from_attrs({"checksums": {}, **attrs.get("manifest", {})} if is_copy else attrs)


class Store:
    def __init__(self, location: str | os.PathLike[str] | Files) -> None:
        self.files = location if isinstance(location, Files) else open_files(location)
        self.location = self.files.root
        # A file system that caches failed look-ups may hide even what this task has just written.
        self._written: dict[str, bytes] = {}

    def __reduce__(self) -> Any:
        if isinstance(self.files, MemoryFiles):
            return Store, (self.files,)
        return _reopened, (self.location, self.files.fence, self.is_staged)

    @property
    def is_staged(self) -> bool:
        return isinstance(self.files, StagedFiles)

    def staged(self, only: Collection[str] | None = None) -> "Store":
        """Return the store with a growth's files laid over it: all, or `only` some."""
        return Store(StagedFiles(self.files, only))

    def as_of(self, manifest: Manifest) -> "Store":
        """Return the store in which to read what this manifest lists."""
        store = self.staged() if manifest.landing else Store(self.files)
        store._held = manifest
        return store

    def _manifest_in(self, path: str) -> Manifest | None:
        try:
            return _manifest_of(
                self.files.read(f"{path}/{METADATA}".lstrip("/")), is_copy=bool(path)
            )
        except ABSENT:
            return None
        except OSError as error:
            raise InputError(f"{self.location} cannot be read: {error}") from None

    def manifest(self) -> Manifest:
        """From the root, or from its copy where that is damaged."""
        if found := self._manifest_in(""):
            return found
        refuse_newer(read_json(self.files, METADATA).get("attributes"), self.location)
        if found := self._manifest_in(_RECORDS):
            return found
        if self.files.size(f"observed/{METADATA}") and self.files.size(f"fits/{METADATA}"):
            raise InputError(
                f"{self.location} is not a mortdask store, or its {METADATA} is missing or "
                "damaged. That file says which job the results are of, so they cannot be used or "
                "repaired: restore it, or run the job into a new store"
            )
        raise InputError(f"{self.location} is not a mortdask store")

    @cached_property
    def _held(self) -> Manifest:
        return self.manifest()

    def manifest_is_whole(self) -> bool:
        root, copy = Group.read(self.files, ""), Group.read(self.files, _RECORDS)
        if root.attrs.get("landing"):
            return True  # The copy is written inside the landing, so it may lag or lead.
        if not root.sealed:
            return Manifest.from_attrs(root.attrs) is not None
        with suppress(DamageError):
            copy.variables()
            return self._manifest_in("") == self._manifest_in(_RECORDS)
        return False

    def existing_manifest(self) -> Manifest | None:
        """None where a new store may be made. Anything that is not a store is refused."""
        try:
            names = [name for name in self.files.names() if not name.endswith(".partial")]
            return self.manifest() if set(names) - {RUN_FOLDER} else None
        except NotADirectoryError:
            problem = f"{self.location} is not a mortdask store"
        except InputError as error:
            problem = str(error)
        except OSError as error:
            raise InputError(f"{self.location} cannot be read: {error}") from None
        raise InputError(f"{problem}. It is never overwritten; choose another path")

    def write_manifest(self, manifest: Manifest) -> None:
        write_group(self.files, "", manifest.attrs())
        self._write_copy(manifest)

    def write_manifest_copy_first(self, manifest: Manifest) -> None:
        """Write it where the root that stands asks for no copy: in a landing, or of format 1."""
        self._write_copy(manifest)
        write_group(self.files, "", manifest.attrs())

    def _write_copy(self, manifest: Manifest) -> None:
        holder = {"files": Variable(("file",), np.empty(0, np.uint8))}
        write_dataset(self.files, _RECORDS, holder, {"manifest": manifest.attrs()})

    def clear(self) -> None:
        """Remove the results. The root is written first, so that this remains a store."""
        write_group(self.files, "", self.manifest().attrs())
        for tree in _TREES:
            self.files.remove(tree)

    def write_series(self, series: Series) -> None:
        path = group_path("observed", series.population, series.sex)
        make_parents(self.files, path)
        with suppress(DamageError):
            self.checked_series(series.population, series.sex, series.checksum)
            return
        variables = {
            "year": Variable(("year",), series.years),
            "age": Variable(("age",), series.ages),
            "width": Variable(("age",), series.widths, {"units": "years"}),
        }
        for name, units in _TABLES.items():
            if (table := getattr(series, name)) is not None:
                variables[name] = Variable(("year", "age"), table, {"units": units})
        write_dataset(self.files, path, variables, {"notes": series.notes})

    def checked_series(self, population: str, sex: str, expected: str | None) -> Series:
        group = Group.read(self.files, group_path("observed", population, sex))
        held = {name: variable.values for name, variable in group.variables().items()}
        with suppress(KeyError, TypeError, ValueError):
            tables = {name: held[name] for name in _TABLES if name in held}
            axes = held["year"], held["age"], held["width"]
            series = Series(population, sex, *axes, **tables, notes=tuple(group.texts("notes")))
            shapes = {table.shape for table in tables.values()}
            if series.checksum == expected and shapes == {(len(axes[0]), len(axes[1]))}:
                return series
        raise DamageError(group.path)

    def series(self, population: str, sex: str, manifest: Manifest | None = None) -> Series:
        """The data, which must be those that the manifest names."""
        name = f"{population}/{sex}"
        expected = (manifest or self._held).input_checksums.get(name)
        try:
            return self.checked_series(population, sex, expected)
        except DamageError:
            if manifest:
                raise
        # Years may have been added since the store was opened.
        latest = self.manifest()
        store = Store(self.files.home if isinstance(self.files, StagedFiles) else self.files)
        return store.as_of(latest).series(population, sex, latest)

    def write_fit(
        self, entry: Entry, variables: Mapping[str, Variable], attrs: Mapping[str, Any]
    ) -> None:
        path = group_path("fits", *entry.unit)
        write_dataset(self.files, path, variables, {**attrs, "basis": entry.basis})

    def fit_group(self, entry: Entry) -> Group:
        """`status` is `done` or `failed`, and absent while the fit is pending."""
        group = Group.read(self.files, group_path("fits", *entry.unit))
        own = not entry.basis or group.attrs.get("basis") == entry.basis
        return group if own else Group(self.files, group.path, {})

    def fit(self, entry: Entry) -> dict[str, Variable]:
        group = self.fit_group(entry)
        if group.attrs.get("status") != "done":
            error = group.attrs.get("error")
            state = f"failed: {error}" if error else "is not finished, or is damaged"
            raise IncompleteError(f"the fit {entry.unit} {state}")
        return group.variables()

    def fit_horizon(self, entry: Entry) -> int:
        """Return the last year of the projection that the fit's warnings are about."""
        outlook = self.fit_group(entry).attrs.get("outlook")
        return int(outlook["year"]) if outlook else entry.until

    def fit_is_current(self, entry: Entry, horizons: Collection[int] = ()) -> bool:
        """Return whether the fit's group is intact, and warns of all the forecast's years.

        It may warn of later years too, up to one of the `horizons` of the fit's other forecasts.
        """
        try:
            self.fit(entry)
        except IncompleteError:
            return False
        horizon = self.fit_horizon(entry)
        return horizon == entry.until or (horizon > entry.until and horizon in horizons)

    def fit_is_whole(self, entry: Entry, horizons: Collection[int] = ()) -> bool:
        """Return whether the fit is current, and its projection intact."""
        if not self.fit_is_current(entry, horizons):
            return False
        try:
            return bool(self.projection(entry).years[-1] == entry.until)
        except IncompleteError:
            return False

    def projection(self, entry: Entry) -> Projection:
        """The fit's own, with no scenario."""
        return projection_of(self.record(entry, PROJECTION)[0], None, f"the projection of {entry}")

    def make_parents(self, unit: Unit) -> None:
        make_parents(self.files, group_path("fits", *unit))
        make_parents(self.files, group_path("forecasts", *unit, "any"))

    def _record_key(self, entry: Entry, name: str) -> str:
        file = f"{entry.sex},{entry.model},{entry.until},{name}"
        return group_path(f"{_RECORDS}/files", entry.population, file)

    def record_keys(self, entry: Entry) -> list[str]:
        """Return the files of the records that a forecast's draws are made from."""
        keys = [self._record_key(entry, PROJECTION)]
        for batch in count():
            key = self._record_key(entry, f"refits-{batch}")
            if self.files.size(key) is None:
                break
            keys.append(key)
        return [*keys, self._record_key(entry, f"scenario-{entry.scenario}")]

    def write_record(self, entry: Entry, name: str, value: Any, variant: str = "") -> None:
        """Keep a projection, a batch of refits or a scenario's change."""
        content = pack({"of": [entry.basis, variant], "value": value})
        key, whole = self._record_key(entry, name), b"".join([content.data, checksum(content)])
        self.files.write(key, [whole])
        self._written[key] = whole

    def record(self, entry: Entry, name: str, variant: str = "") -> tuple[Any, Array]:
        """The value, and the bytes that it came from."""
        key = self._record_key(entry, name)
        if not entry.basis and key not in self._written and self.files.size(key) is None:
            key = group_path("projections", *entry.unit, name)  # Format 1
            content = np.asarray(read_array(self.files, key, None).values)
            return unpack(content, key), content
        content = checked(self._written.get(key) or read_file(self.files, key), key)
        held = unpack(content, key)
        if not isinstance(held, dict) or held.get("of") != [entry.basis, variant]:
            raise DamageError(key, "another job wrote it")
        return held.get("value"), content
