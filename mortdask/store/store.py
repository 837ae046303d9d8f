"""A store as a whole: its manifest, observed data, fits, and the records behind its forecasts."""

import os
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mortdask.conventions import SeriesKey, Unit
from mortdask.data.series import Series
from mortdask.errors import IncompleteError, InputError
from mortdask.kernels.projection import Projection
from mortdask.scenarios.change import Change
from mortdask.store import formats
from mortdask.store.arrays import METADATA, DamageError, Variable, read_json
from mortdask.store.files import ABSENT, PARTIAL, RUN_FOLDER, Files, MemoryFiles
from mortdask.store.fit_records import FitRecords
from mortdask.store.groups import (
    ROOT,
    Group,
    attrs_in,
    encode_dataset,
    group_metadata,
    group_path,
    make_parents,
    metadata_key,
    write_dataset,
    write_datasets,
    write_group,
)
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.observed import read_observed, write_observed
from mortdask.store.records import RECORDS, Record
from mortdask.store.remote import RemoteFiles
from mortdask.store.stage import StagedFiles
from mortdask.store.zipped import ENDING, ZippedFiles

# The top folders, in the order of their removal: results go before what they were made from.
_TREES = ("summary", "forecasts", *formats.EARLIER_TREES, RECORDS, "fits", "observed")


def fit_path(unit: Unit) -> str:
    return group_path("fits", *unit)


def _horizon(fit_group: Group, entry: Entry) -> int:
    outlook = fit_group.attrs.get("outlook")
    return int(outlook["year"]) if outlook else entry.until


def zip_named_by(location: str | os.PathLike[str]) -> ZippedFiles | None:
    """Return the zip at a path or URL, which need not exist, or None if it cannot name one."""
    text = str(location).removeprefix("file://")
    if "://" in text:
        if not text.lower().endswith(ENDING) or "::" in text:
            return None
        folder, _, name = text.rpartition("/")
        return ZippedFiles(RemoteFiles(folder), name)
    path = Path(text).expanduser()
    if not path.name.lower().endswith(ENDING) or path.is_dir():
        return None
    # A link keeps its own name, by which a worker knows it for a zip.
    return ZippedFiles(Files(str(path.parent.resolve())), path.name)


def _open_files(location: str | os.PathLike[str]) -> Files:
    """Return the files of a folder, a URL or a zip. A folder, even a new one, may end in `.zip`."""
    packed = zip_named_by(location)
    if packed is not None and packed.exists():
        return packed
    text = str(location).removeprefix("file://")
    if "://" in text:
        return RemoteFiles(text)
    return Files(str(Path(text).expanduser().resolve()))


def _reopened(location: str, fence: str | None, is_staged: bool) -> "Store":
    """Return the store that was sent to a worker."""
    store = Store(location)
    store.files.fence = fence
    return store.staged() if is_staged else store


# A sweep's manifest takes longer to check than a query to answer, so it is checked once.
@lru_cache(maxsize=4)
def _parse_manifest(metadata: bytes, path: str) -> Manifest | None:
    """Return the manifest in the metadata of the root, or its copy in those of `records`."""
    attrs = attrs_in(metadata)
    if path == ROOT:
        return formats.manifest_in_root(attrs)
    return formats.sealed_manifest(attrs.get("manifest", {}))


class Store:
    """The store at a path or URL, or in some `Files`. Making one reads and writes no file."""

    def __init__(self, location: str | os.PathLike[str] | Files) -> None:
        self.files = location if isinstance(location, Files) else _open_files(location)
        self.location = self.files.root
        self.records = FitRecords(self.files)

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.files, MemoryFiles):
            return Store, (self.files,)
        self.files.expect_other_writers()
        return _reopened, (self.location, self.files.fence, self.is_staged)

    # Views of a store that is growing

    @property
    def is_staged(self) -> bool:
        return isinstance(self.files, StagedFiles)

    def staged(self, only: Collection[str] | None = None) -> "Store":
        """Return the store with a growth's files laid over it: all, or `only` some."""
        return Store(StagedFiles(self.files, only))

    def _home(self) -> "Store":
        """Return the store without its stage."""
        return Store(self.files.home if isinstance(self.files, StagedFiles) else self.files)

    def as_of(self, manifest: Manifest) -> "Store":
        """Return the store in which to read what this manifest lists."""
        store = self.staged() if manifest.landing else Store(self.files)
        store._first_manifest = manifest
        return store

    # The manifest

    def _manifest_in(self, path: str) -> Manifest | None:
        try:
            metadata = self.files.read(metadata_key(path))
        except ABSENT:
            return None
        except OSError as error:
            raise InputError(f"{self.location} cannot be read: {error}") from None
        return _parse_manifest(metadata, path)

    def manifest(self) -> Manifest:
        """Return the latest manifest: the root's, or its copy where the root is damaged."""
        if manifest := self._manifest_in(ROOT):
            return manifest
        formats.refuse_newer(read_json(self.files, METADATA).get("attributes"), self.location)
        if copy := self._manifest_in(RECORDS):
            return copy
        if self.files.size(f"observed/{METADATA}") and self.files.size(f"fits/{METADATA}"):
            raise InputError(
                f"{self.location} is not a mortdask store, or its {METADATA} is missing or "
                "damaged. That file says which job the results are of, so they cannot be used or "
                "repaired: restore it, or run the job into a new store"
            )
        if self.files.is_local and not Path(self.location).exists():
            raise InputError(f"{self.location} is not a mortdask store: no such file or folder")
        raise InputError(f"{self.location} is not a mortdask store")

    @cached_property
    def _first_manifest(self) -> Manifest:
        """The manifest that was given to `as_of`, or else the one that stood when first asked."""
        return self.manifest()

    def manifest_is_whole(self) -> bool:
        """Return whether the root's manifest is intact, and its copy too if it should have one."""
        root = Group.read(self.files, ROOT)
        if root.attrs.get("landing"):
            return True  # The copy is written inside the landing, so it may lag or lead.
        if not formats.promises_copy(root):
            return formats.manifest_in_root(root.attrs) is not None
        if not Group.read(self.files, RECORDS).is_whole():
            return False
        return self._manifest_in(ROOT) == self._manifest_in(RECORDS)

    def _is_empty(self) -> bool:
        return all(name == RUN_FOLDER or name.endswith(PARTIAL) for name in self.files.names())

    def existing_manifest(self) -> Manifest | None:
        """Return the manifest, or None where a new store may be made. Refuse anything else."""
        self.files.check_writable()
        try:
            return None if self._is_empty() else self.manifest()
        except NotADirectoryError:
            problem = f"{self.location} is not a mortdask store"
        except InputError as error:
            problem = str(error)
        except OSError as error:
            raise InputError(f"{self.location} cannot be read: {error}") from None
        raise InputError(f"{problem}. It is never overwritten; choose another path")

    def write_manifest(self, manifest: Manifest) -> None:
        """Write the root, which makes a folder a store, and then its copy."""
        metadata = group_metadata(manifest.attrs())
        if self.files.read_if_present(METADATA) != metadata:
            self.files.write(METADATA, [metadata])
        self._write_copy(manifest)

    def write_manifest_copy_first(self, manifest: Manifest) -> None:
        """Replace a root that needs no equal copy, so that no kill leaves the two at odds."""
        self._write_copy(manifest)
        write_group(self.files, ROOT, manifest.attrs())

    def _write_copy(self, manifest: Manifest) -> None:
        # Declaring `files` an empty array makes zarr ignore the records in that folder.
        variables = {"files": Variable(("file",), np.empty(0, np.uint8))}
        copy = encode_dataset(RECORDS, variables, {"manifest": manifest.attrs()})
        contents = copy.arrays | copy.metadata
        wanted = [b"".join(parts) for parts in contents.values()]
        if self.files.read_many(list(contents)) != wanted:
            write_datasets(self.files, [copy])

    def prepare_for_stage(self, manifest: Manifest) -> None:
        """Make sure of the group `records`, which hides the stage from zarr."""
        if not formats.promises_copy(Group.read(self.files, ROOT)):
            self.write_manifest_copy_first(manifest)

    def clear(self) -> None:
        """Remove the results. The root is written first, so that this remains a store."""
        write_group(self.files, ROOT, self.manifest().attrs())
        for tree in _TREES:
            self.files.remove(tree)

    # Observed data

    def write_series(self, all_series: Sequence[Series]) -> None:
        write_observed(self.files, all_series)

    def checked_series(self, population: str, sex: str, expected: str | None) -> Series:
        """Return the data of a population and sex, which must have the `expected` checksum."""
        return read_observed(self.files, SeriesKey(population, sex), expected)

    def series(self, population: str, sex: str, manifest: Manifest | None = None) -> Series:
        """Return the data that a manifest names, by default the store's own."""
        key = SeriesKey(population, sex)
        if manifest is not None:
            return read_observed(self.files, key, manifest.input_checksums.get(str(key)))
        try:
            return self.series(population, sex, self._first_manifest)
        except DamageError:
            # Years may have been added since the store was opened.
            latest = self.manifest()
        return self._home().as_of(latest).series(population, sex, latest)

    # Fits

    def make_parents(self, unit: Unit) -> None:
        """Write the groups above a fit and above its forecasts."""
        make_parents(self.files, fit_path(unit), group_path("forecasts", *unit, "any scenario"))

    def write_fit(
        self, entry: Entry, variables: Mapping[str, Variable], attrs: Mapping[str, Any]
    ) -> None:
        path = fit_path(entry.unit)
        formats.renew_earlier_numbers(self.files, path, variables)
        write_dataset(self.files, path, variables, {**attrs, "basis": entry.basis})

    def fit_group(self, entry: Entry) -> Group:
        """Return the group of a forecast's fit, whose attribute `status` is "done" or "failed".

        It has no attributes if the fit is pending, damaged, or made from another basis.
        """
        group = Group.read(self.files, fit_path(entry.unit))
        if formats.is_fit_of(group, entry):
            return group
        return Group(self.files, group.path, {})

    def fit(self, entry: Entry) -> dict[str, Variable]:
        """Return the arrays of a forecast's fit, or raise `IncompleteError`."""
        group = self.fit_group(entry)
        if group.attrs.get("status") == "done":
            return group.variables()
        if error := group.attrs.get("error"):
            raise IncompleteError(f"the fit {entry.unit} failed: {error}")
        raise IncompleteError(f"the fit {entry.unit} is not finished, or is damaged")

    def fit_horizon(self, entry: Entry) -> int:
        """Return the last year of the projection that the fit's warnings are about."""
        return _horizon(self.fit_group(entry), entry)

    def fit_is_current(self, entry: Entry, horizons: Collection[int] = ()) -> bool:
        """Return whether the fit's group is intact, and warns of all the forecast's years.

        It may warn of later years too, up to one of the `horizons` of the fit's other forecasts.
        """
        group = self.fit_group(entry)
        if group.attrs.get("status") != "done" or not group.is_whole():
            return False
        horizon = _horizon(group, entry)
        return horizon == entry.until or (horizon > entry.until and horizon in horizons)

    def fit_is_whole(self, entry: Entry, horizons: Collection[int] = ()) -> bool:
        """Return whether the fit is current, and its projection intact."""
        if not self.fit_is_current(entry, horizons):
            return False
        try:
            return bool(self.projection(entry).years[-1] == entry.until)
        except IncompleteError:
            return False

    # Records

    def write_record(self, entry: Entry, name: str, value: Any) -> None:
        """Keep a value under a name, among the records of a forecast's fit."""
        self.records.write(entry, name, value)

    def write_changes(self, changes: Mapping[Entry, Change]) -> None:
        """Keep the changes of some scenarios of one fit. Only one task may do so at a time."""
        self.records.write_changes(changes)

    def record(self, entry: Entry, name: str) -> Record:
        """Return a record of a forecast's fit, or raise `DamageError`."""
        return self.records.read(entry, name)

    def projection(self, entry: Entry) -> Projection:
        """Return the projection of a forecast's fit, under no scenario."""
        return self.records.projection(entry).projection
