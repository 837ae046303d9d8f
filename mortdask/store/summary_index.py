"""The summary's index: all that a query must know to take statistics straight from the cubes.

It is one file of JSON with a checksum. It names the forecasts that the summary is of, gives the
extent of each whose statistics the cubes hold, and lists the checksum of every chunk. So a query
reads the index and the chunks that it needs, and never takes another summary's chunk for one.
"""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from mortdask.conventions import COORDINATES, Array
from mortdask.measures.statistics import statistic_names
from mortdask.store.arrays import CHECKSUM_BYTES, DamageError, checked, checksum, chunk_key
from mortdask.store.extent import Extent
from mortdask.store.files import Files
from mortdask.store.groups import digest_of
from mortdask.store.lock import LOCK
from mortdask.store.manifest import Entry, Manifest, distinct_labels

GROUP = "summary"
DIMS = (*COORDINATES, "year", "age", "statistic")
# Zarr passes over other files in an array's folder, and would warn of one in a group's.
INDEX = "population/index"
_VALUE = np.dtype("<f8")
# Chunks are read together until they come to this.
_BYTES_AT_ONCE = 32_000_000

logger = logging.getLogger(__name__)


def summarised_entries(manifest: Manifest) -> list[Entry]:
    """Return the forecasts that the summary is meant to hold: all but those of backtests."""
    models = distinct_labels(manifest.forecasts, "model")
    of_backtests = {model for model in models if manifest.origin(model)}
    return [entry for entry in manifest.forecasts if entry.model not in of_backtests]


def contents_digest(entries: Sequence[Entry]) -> str:
    """Return the digest by which a summary names the forecasts that it is meant to hold."""
    return digest_of([entry.key + entry.request for entry in entries])


@dataclass(frozen=True)
class Index:
    """The contents of the index. The fields are stored under their names.

    Attributes:
        contents: The digest of the summarised entries.
        years: The cubes' years.
        ages: The cubes' ages.
        extents: The distinct extents of the forecasts that the cubes hold.
        extent_numbers: For each entry the place of its extent, or None if the cubes lack it.
        populations_per_chunk: The length of a chunk along the first axis, the only one that is cut.
        chunk_checksums: For each measure, the checksum of each chunk.
    """

    contents: str
    years: list[int]
    ages: list[int]
    extents: list[Extent]
    extent_numbers: list[int | None]
    populations_per_chunk: int
    chunk_checksums: dict[str, list[str]]

    def encoded(self) -> bytes:
        """Return the contents of its file."""
        content = json.dumps(asdict(self), separators=(",", ":")).encode()
        return content + checksum(content)

    @classmethod
    def decoded(cls, file_content: bytes) -> "Index":
        """Return the index in a file, or raise `DamageError`."""
        key = f"{GROUP}/{INDEX}"
        content = checked(file_content, key).tobytes()
        try:
            values = json.loads(content)
            extents = [Extent._make(row) for row in values["extents"]]
            extents = [extent._replace(kept_ages=tuple(extent.kept_ages)) for extent in extents]
            return cls(**(values | {"extents": extents}))
        except (ValueError, TypeError, LookupError):
            raise DamageError(key) from None


class Cells(NamedTuple):
    """Some of the years and kept ages of forecasts."""

    years: Array
    ages: Array


class Cubes:
    """The cubes of a summary that is up to date. `extents` has each forecast that they hold."""

    def __init__(self, files: Files, entries: Sequence[Entry], index: Index) -> None:
        self._files = files
        self._index = index
        self._positions = [positions(distinct_labels(entries, name)) for name in COORDINATES]
        self.extents = {
            entry: index.extents[number]
            for entry, number in zip(entries, index.extent_numbers, strict=True)
            if number is not None
        }

    @classmethod
    def of(cls, files: Files, manifest: Manifest) -> "Cubes | None":
        """Return the cubes of a manifest's forecasts, or None unless they are surely up to date.

        A run that repairs forecasts replaces the summary only as it ends. So no summary is trusted
        while a run holds the lock, or if a killed one has left that behind.
        """
        if manifest.landing:
            return None
        file_content, lock = files.read_many([f"{GROUP}/{INDEX}", LOCK])
        if file_content is None or lock is not None:
            return None
        try:
            index = Index.decoded(file_content)
        except DamageError as error:
            logger.debug("The summary is passed over: %s", error)
            return None
        entries = summarised_entries(manifest)
        if index.contents != contents_digest(entries):
            return None
        return cls(files, entries, index)

    def statistics(
        self, measure: str, entries: Sequence[Entry], cells: Mapping[Extent, Cells]
    ) -> Array:
        """Return statistics by (row, statistic), or raise `DamageError`.

        The rows run through each entry's years and ages, which `cells` gives for its extent.
        """
        index = self._index
        _, *shape_of_population = map(len, self._positions)
        tables_per_chunk = index.populations_per_chunk * int(np.prod(shape_of_population))
        rows_per_table = len(index.years) * len(index.ages)
        rows_by_extent = {extent: self._rows_in_table(wanted) for extent, wanted in cells.items()}
        rows_by_entry = [rows_by_extent[self.extents[entry]] for entry in entries]
        tables = self._table_numbers(entries).repeat([len(rows) for rows in rows_by_entry])
        chunk_numbers, tables_in_chunk = np.divmod(tables, tables_per_chunk)
        rows_in_chunk = tables_in_chunk * rows_per_table + np.concatenate(rows_by_entry)

        # Sorting finds the rows of all the chunks at once.
        order = np.argsort(chunk_numbers, kind="stable")
        needed, starts = np.unique(chunk_numbers[order], return_index=True)
        chunks = self._chunks(measure, needed.tolist(), tables_per_chunk * rows_per_table)
        values = np.empty((len(tables), len(statistic_names())))
        for rows, chunk in zip(np.split(order, starts[1:]), chunks, strict=True):
            values[rows] = chunk[rows_in_chunk[rows]]
        return values

    def _table_numbers(self, entries: Sequence[Entry]) -> Array:
        """Return the place of each entry's table of years and ages, among all those of a cube."""
        numbers = np.zeros(len(entries), int)
        for coordinate, position_of in zip(COORDINATES, self._positions, strict=True):
            along_axis = [position_of[getattr(entry, coordinate)] for entry in entries]
            numbers = numbers * len(position_of) + along_axis
        return numbers

    def _rows_in_table(self, cells: Cells) -> Array:
        """Return the places of some cells in a table that is listed year by year."""
        index = self._index
        year_positions = cells.years - index.years[0]
        age_positions = np.searchsorted(index.ages, cells.ages)
        rows: Array = year_positions[:, None] * len(index.ages) + age_positions
        return rows.ravel()

    def _chunks(self, measure: str, numbers: Sequence[int], row_count: int) -> Iterator[Array]:
        """Yield some chunks of a cube, each by (row, statistic)."""
        shape = (row_count, len(statistic_names()))
        chunk_bytes = _VALUE.itemsize * shape[0] * shape[1]
        checksums = self._index.chunk_checksums[measure]
        # On a disk nothing is gained by reading together, and one chunk's memory serves the next.
        at_once = 1 if self._files.is_local else max(_BYTES_AT_ONCE // chunk_bytes, 1)
        other_axes = [0] * (len(DIMS) - 1)
        for start in range(0, len(numbers), at_once):
            batch = numbers[start : start + at_once]
            keys = [chunk_key(f"{GROUP}/{measure}", [number, *other_axes]) for number in batch]
            for number, key, content in zip(batch, keys, self._files.read_many(keys), strict=True):
                if content is None or len(content) != chunk_bytes + CHECKSUM_BYTES:
                    raise DamageError(key)
                if content[-CHECKSUM_BYTES:].hex() != checksums[number]:
                    raise DamageError(key, "it is of another summary")
                yield checked(content, key).view(_VALUE).reshape(shape)


def positions(labels: Sequence[str]) -> dict[str, int]:
    """Return the place of each label."""
    return {label: position for position, label in enumerate(labels)}
