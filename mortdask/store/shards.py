"""Arrays by (year, row, draw). Each task owns one shard, in which each year is a checked chunk."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.store.arrays import (
    CHECKED_BYTES,
    METADATA,
    DamageError,
    array_metadata,
    checksum,
    chunk_key,
    read_checked,
    write_json,
)
from mortdask.store.files import Files

_FLOAT = np.dtype("<f4")


@dataclass(frozen=True)
class DrawArray:
    files: Files
    path: str
    years: int
    rows: int
    chunk: int

    @property
    def _year_bytes(self) -> int:
        return self.rows * self.chunk * _FLOAT.itemsize + 4

    def _key(self, index: int) -> str:
        return chunk_key(self.path, 0, 0, index)

    def _index(self) -> bytes:
        entries = [(year * self._year_bytes, self._year_bytes) for year in range(self.years)]
        index = np.array(entries, "<u8").tobytes()
        return index + checksum(index)

    def declare(self, row_name: str, draws: int, attrs: dict[str, str]) -> None:
        shape, dims = (self.years, self.rows), ("year", row_name, "draw")
        metadata = array_metadata(dims, (*shape, draws), (*shape, self.chunk), _FLOAT, attrs)
        sharding = {
            "chunk_shape": [1, self.rows, self.chunk],
            "codecs": CHECKED_BYTES,
            "index_codecs": CHECKED_BYTES,
            "index_location": "end",
        }
        metadata["codecs"] = [{"name": "sharding_indexed", "configuration": sharding}]
        write_json(self.files, f"{self.path}/{METADATA}", metadata)

    def write(self, index: int, values: Array) -> None:
        if missing := self.chunk - values.shape[2]:
            values = np.pad(values, ((0, 0), (0, 0), (0, missing)), constant_values=np.nan)
        years = np.ascontiguousarray(values, _FLOAT).reshape(self.years, -1).view(np.uint8)
        parts = [part for year in years for part in (year, checksum(year))]
        self.files.write(self._key(index), [*parts, self._index()])

    def read(self, index: int, year: int) -> Array:
        """One year of one shard, by (row, draw), with any padding."""
        size = self._year_bytes
        content = read_checked(self.files, self._key(index), year * size, size)
        return content.view(_FLOAT).reshape(self.rows, self.chunk)

    def read_into(self, target: Array, index: int, years: Iterable[int], rows: Array) -> Array:
        """Fill `target`, by (year, row, draw), from one shard."""
        wanted = slice(None) if np.array_equal(rows, np.arange(self.rows)) else rows
        for values, year in zip(target, years, strict=True):
            values[...] = self.read(index, year)[wanted, : values.shape[1]]
        return target

    def is_whole(self, index: int, *, verify: bool) -> bool:
        end, ending = self.years * self._year_bytes, self._index()
        if self.files.size(self._key(index)) != end + len(ending):
            return False
        try:
            for year in range(self.years * verify):
                self.read(index, year)
        except DamageError:
            return False
        return not verify or self.files.read(self._key(index), end, len(ending)) == ending
