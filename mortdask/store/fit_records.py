"""Read and write the records of a store's fits. The scenarios of a fit share what is read."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from mortdask.conventions import BASELINE
from mortdask.scenarios.change import Change
from mortdask.store import formats
from mortdask.store.arrays import DamageError, is_intact, read_file
from mortdask.store.changes import CHANGES, Changes, Label, Piece
from mortdask.store.files import Files
from mortdask.store.manifest import Entry
from mortdask.store.packing import under_change
from mortdask.store.projections import StoredProjection, StoredRefits
from mortdask.store.recent import Recent
from mortdask.store.records import (
    PROJECTION,
    Record,
    decode_record,
    encode_record,
    is_refits_name,
    pack_record,
    record_key,
    refits_name,
    unpack_record,
)


class _ChangesFile(NamedTuple):
    """A fit's file of changes, and the basis that it must name."""

    key: str
    basis: str

    @classmethod
    def of(cls, entry: Entry) -> "_ChangesFile":
        return cls(record_key(entry, CHANGES), entry.basis)


class FitRecords:
    """The records in some files. A fit is named by the entry of any of its forecasts."""

    def __init__(self, files: Files) -> None:
        self.files = files
        # A file system that caches failed look-ups may hide even what this task has just written.
        self._written: dict[str, bytes] = {}
        # These go by a fit's basis and last year, and so no growth changes them.
        self._projections = Recent[StoredProjection]()
        self._refits = Recent[StoredRefits]()
        self._changes = Recent[Changes]()

    def write(self, entry: Entry, name: str, value: Any) -> None:
        """Keep a value under a name, among the records of a forecast's fit."""
        key = record_key(entry, name)
        file_content = encode_record(value, entry.basis, "")
        self.files.write(key, [file_content])
        self._written[key] = file_content
        if name == PROJECTION:
            self._projections.clear()
        elif is_refits_name(name):
            self._refits.clear()

    def read(self, entry: Entry, name: str) -> Record:
        """Return a record of a forecast's fit, or raise `DamageError`."""
        key = record_key(entry, name)
        if key not in self._written:
            earlier = formats.earlier_record(self.files, entry, name)
            if earlier:
                return earlier
        return decode_record(self._record_file(key), key, entry.basis, "")

    def _record_file(self, key: str) -> bytes:
        return self._written.get(key) or read_file(self.files, key)

    def projection(self, entry: Entry) -> StoredProjection:
        """Return the projection of a forecast's fit, which is read once for all its scenarios."""

        def load() -> StoredProjection:
            return StoredProjection.of(self.read(entry, PROJECTION), f"the projection of {entry}")

        return self._projections.get((entry.unit, entry.until, entry.basis), load)

    def refits(self, entry: Entry, batches: int) -> StoredRefits:
        """Return so many batches of a fit's refits, which are read once for all its scenarios."""

        def load() -> StoredRefits:
            records = [self.read(entry, refits_name(batch)) for batch in range(batches)]
            return StoredRefits.of(records, f"the projection of {entry}")

        if not batches:
            return load()
        return self._refits.get((entry.unit, entry.until, entry.basis, batches), load)

    def keys_of(self, entry: Entry) -> list[str]:
        """Return the files of the records that a forecast's draws are made from."""
        keys = [record_key(entry, PROJECTION), *formats.earlier_record_keys(entry)]
        if entry.scenario != BASELINE:
            keys.append(record_key(entry, CHANGES))
        for batch in count():
            key = record_key(entry, refits_name(batch))
            if self.files.size(key) is None:
                break
            keys.append(key)
        return keys

    # The scenarios' changes

    def _changes_to_keep(self, key: str, basis: str) -> Changes:
        """Return what can still be used of a fit's file of changes, if it has one."""
        file_content = self._written.get(key) or self.files.read_if_present(key)
        if file_content is None:
            folder, _, name = key.rpartition("/")
            if self.files.is_local and name in self.files.names(folder):
                # To replace it unread would lose the changes of the other scenarios.
                raise DamageError(key, "it cannot be seen from here yet")
            return Changes({})
        try:
            return Changes.decode(file_content, key, basis)
        except DamageError:
            return Changes({})  # The scenarios that were in it show as damaged already.

    def _has_usable_change(self, entry: Entry, stored: Changes) -> bool:
        """Return whether a scenario has an intact change that fits its projection.

        It may be among the `stored` changes of its fit, or where an earlier format kept it.
        """
        key = record_key(entry, CHANGES)
        piece = stored.pieces.get(Label(entry.scenario, entry.variant))
        try:
            if piece is None:
                record = formats.earlier_change(self.files, entry)
            else:
                record = unpack_record(piece.content(key), key, entry.basis, entry.variant)
            if record is None:
                return False
            under_change(self.projection(entry).projection, record.value, key)
        except DamageError:
            return False
        return True

    def write_changes(self, changes: Mapping[Entry, Change]) -> None:
        """Keep the changes of some scenarios of one fit. Only one task may do so at a time.

        A scenario that has a usable change keeps that one, since its draws were made from it.
        """
        entries_by_file: dict[_ChangesFile, list[Entry]] = {}
        for entry in changes:
            entries_by_file.setdefault(_ChangesFile.of(entry), []).append(entry)
        for file, entries in entries_by_file.items():
            stored = self._changes_to_keep(file.key, file.basis)
            added = {}
            for entry in entries:
                if not self._has_usable_change(entry, stored):
                    content = pack_record(changes[entry], entry.basis, entry.variant)
                    added[Label(entry.scenario, entry.variant)] = Piece.of(content)
            if added:
                file_content = stored.joined(added).encode(file.basis)
                self.files.write(file.key, [file_content])
                self._written[file.key] = file_content
        self._changes.clear()

    def _changes_of(self, entry: Entry) -> Changes:
        """Return a fit's file of changes as it was last read, or raise `DamageError`."""
        key = record_key(entry, CHANGES)

        def load() -> Changes:
            return Changes.decode(self._record_file(key), key, entry.basis)

        return self._changes.get((key, entry.basis), load)

    def lacking_changes(self, entries: Sequence[Entry]) -> set[Entry]:
        """Return those of a fit's scenarios that need a change and have none in the store.

        The file of changes is read once, whereas `change` reads it anew for each that it lacks.
        """
        self._changes.clear()
        pieces_by_file: dict[_ChangesFile, Mapping[Label, Piece]] = {}
        lacking = set()
        for entry in entries:
            if entry.scenario == BASELINE:
                continue
            file = _ChangesFile.of(entry)
            if file not in pieces_by_file:
                try:
                    pieces_by_file[file] = self._changes_of(entry).pieces
                except DamageError:
                    pieces_by_file[file] = {}  # `write_changes` will make or mend the file.
            piece = pieces_by_file[file].get(Label(entry.scenario, entry.variant))
            if piece is not None and is_intact(piece.stored):
                continue
            if formats.earlier_change(self.files, entry) is None:
                lacking.add(entry)
        return lacking

    def _shared_change(self, entry: Entry) -> Record:
        """Return a scenario's change from its fit's file of changes, or raise `DamageError`."""
        key = record_key(entry, CHANGES)
        label = Label(entry.scenario, entry.variant)
        piece = self._changes_of(entry).pieces.get(label)
        if piece is None or not is_intact(piece.stored):
            # A run may have added or mended it since the file was read.
            self._changes.clear()
            piece = self._changes_of(entry).pieces.get(label)
        if piece is None:
            raise DamageError(key, f"it lacks {entry.scenario}")
        return unpack_record(piece.content(key), key, entry.basis, entry.variant)

    def change(self, entry: Entry) -> Record | None:
        """Return the record of a scenario's change, or raise `DamageError`.

        The baseline changes nothing, and may be without one.
        """
        if entry.scenario == BASELINE:
            return formats.earlier_change(self.files, entry)
        try:
            return self._shared_change(entry)
        except DamageError:
            earlier = formats.earlier_change(self.files, entry)
            if earlier is None:
                raise
            return earlier
