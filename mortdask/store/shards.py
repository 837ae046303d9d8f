"""Arrays by (year, row, draw). A task owns whole shards, and each shard carries its own receipt.

A shard holds one checked chunk for each year and band of rows, then the receipt, then zarr's index.
Format 1 has one band and no receipt.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.store.arrays import (
    ABSENT,
    CHECKED_BYTES,
    METADATA,
    DamageError,
    array_metadata,
    checked,
    checksum,
    chunk_key,
    read_json,
    write_json,
)
from mortdask.store.files import Files

_FLOAT = np.dtype("<f4")
_RECEIPT_BYTES = 256
_MOST_ROWS = 16


@dataclass(frozen=True)
class DrawArray:
    """`identity` is what each receipt must say, besides which draws the shard holds."""

    files: Files
    path: str
    dims: tuple[str, str, str]
    shape: tuple[int, int, int]
    chunk: int
    attrs: Mapping[str, str]
    identity: Mapping[str, Any] | None

    @cached_property
    def _bands(self) -> tuple[int, int]:
        """Their number and their rows. A few ages can then be read without all the others."""
        count = -(-self.shape[1] // _MOST_ROWS) if self.identity else 1
        return count, -(-self.shape[1] // count)

    @property
    def _chunk_bytes(self) -> int:
        return self._bands[1] * self.chunk * _FLOAT.itemsize + 4

    @property
    def _end(self) -> int:
        return self.shape[0] * self._bands[0] * self._chunk_bytes

    def _key(self, index: int) -> str:
        return chunk_key(self.path, (0, 0, index), "." if self.identity else "/")

    def _zarr_index(self) -> bytes:
        starts = np.arange(0, self._end, self._chunk_bytes)
        index = np.column_stack([starts, np.full_like(starts, self._chunk_bytes)]).astype("<u8")
        return index.tobytes() + checksum(index.tobytes())

    def _metadata(self) -> dict[str, Any]:
        count, rows = self._bands
        shard = (self.shape[0], count * rows, self.chunk)
        metadata = array_metadata(self.dims, self.shape, shard, _FLOAT, self.attrs)
        sharding = {
            "chunk_shape": [1, rows, self.chunk],
            "codecs": CHECKED_BYTES,
            "index_codecs": CHECKED_BYTES,
            "index_location": "end",
        }
        metadata["codecs"] = [{"name": "sharding_indexed", "configuration": sharding}]
        metadata["chunk_key_encoding"]["configuration"]["separator"] = "." if self.identity else "/"
        return metadata

    def indices_present(self) -> set[int]:
        """Return the shards that have a file, whole or not."""
        if self.identity:
            names = [name.removeprefix("c.0.0.") for name in self.files.names(self.path)]
        else:
            names = self.files.names(f"{self.path}/c/0/0")
        return {int(name) for name in names if name.isdecimal()}

    def remove_from(self, first: int) -> None:
        """Remove the shards from this one on."""
        for index in sorted(self.indices_present()):
            if index >= first:
                self.files.remove(self._key(index))

    def declare(self) -> None:
        write_json(self.files, f"{self.path}/{METADATA}", self._metadata())

    def is_declared(self) -> bool:
        return read_json(self.files, f"{self.path}/{METADATA}") == self._metadata()

    def _expected(self, index: int) -> dict[str, Any]:
        stop = min((index + 1) * self.chunk, self.shape[2])
        return {**(self.identity or {}), "draws": [index * self.chunk, stop]}

    def write(self, index: int, values: Array, **facts: Any) -> None:
        count, rows = self._bands
        missing = (0, 0), (0, count * rows - values.shape[1]), (0, self.chunk - values.shape[2])
        if np.any(missing):
            values = np.pad(values, missing, constant_values=np.nan)
        chunks = np.ascontiguousarray(values, _FLOAT).reshape(-1, rows * self.chunk).view(np.uint8)
        receipt = json.dumps(self._expected(index) | facts).encode().ljust(_RECEIPT_BYTES - 4)
        parts = [part for one in (*chunks, receipt) for part in (one, checksum(one))]
        self.files.write(self._key(index), [*parts, self._zarr_index()])

    def _read(self, index: int, spans: Sequence[tuple[int, int]]) -> Iterator[Any]:
        """The receipt, which must be this forecast's, and then each span's checked bytes."""
        key = self._key(index)
        spans = [*[(self._end, _RECEIPT_BYTES)] * bool(self.identity), *spans]
        try:
            contents = zip(self.files.read_spans(key, spans), spans, strict=True)
            receipt = json.loads(checked(next(contents)[0], key).tobytes()) if self.identity else {}
            if self.identity and not self._expected(index).items() <= dict(receipt).items():
                raise DamageError(key, "it holds other draws")
            yield receipt
            for content, (_, size) in contents:
                if len(content) != size:
                    raise DamageError(key)
                yield checked(content, key)
        except (*ABSENT, ValueError, TypeError):
            raise DamageError(key) from None

    def read_into(self, target: Array, index: int, years: Array, rows: Array, draws: slice) -> None:
        """Fill `target`, by (year, row, draw), with these `draws` of one shard."""
        (count, size), length = self._bands, self._chunk_bytes
        band_of, within = np.divmod(rows, size)
        wanted = {band: np.flatnonzero(band_of == band) for band in set(band_of.tolist())}
        cells = list(product(range(len(years)), wanted))
        contents = self._read(index, [((years[y] * count + b) * length, length) for y, b in cells])
        next(contents)
        for (year, band), content in zip(cells, contents, strict=True):
            values = content.view(_FLOAT).reshape(size, self.chunk)
            for row in wanted[band].tolist():
                target[year, row] = values[within[row], draws]

    def receipt(self, index: int, *, verify: bool) -> dict[str, Any] | None:
        """None for a shard that is missing or another's; with `verify`, or damaged anywhere."""
        ending, length = self._zarr_index(), self._chunk_bytes
        end = self._end + _RECEIPT_BYTES * bool(self.identity)
        if self.files.size(self._key(index)) != end + len(ending):
            return None
        spans = [*((start, length) for start in range(0, self._end, length)), (end, len(ending))]
        try:
            contents = self._read(index, spans * verify)
            receipt: dict[str, Any] = next(contents)
            for _ in contents:
                pass
        except DamageError:
            return None
        return receipt
