"""Arrays of draws by (year, row, draw), where a row is an age or a parameter.

An array is cut along its draws into shards. A shard is one file, which one task writes whole:

    chunks    one for each year and band of rows, by (row, draw), each with a checksum
    receipt   JSON that says which draws of which forecast these are, with a checksum
    index     zarr's table of where each chunk lies, with a checksum

The bands let a few ages be read without all the others.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import ceil
from typing import Any, ClassVar, TypeAlias

import numpy as np

from mortdask.conventions import Array
from mortdask.store.arrays import (
    CHECKED_BYTES,
    CHECKSUM_BYTES,
    METADATA,
    SEPARATOR,
    DamageError,
    array_metadata,
    checked,
    checksum,
    chunk_key,
    json_bytes,
    parse_json,
    read_json,
)
from mortdask.store.files import ABSENT, Files, Parts, Span

Receipt: TypeAlias = dict[str, Any]
_FLOAT = np.dtype("<f4")
_MOST_ROWS_IN_A_BAND = 16


@dataclass(frozen=True)
class DrawArray:
    """One array of a forecast's draws, with `draws_per_shard` of them in each file.

    `identity` is what each receipt must say, besides which draws its shard holds.
    """

    files: Files
    path: str
    dims: tuple[str, str, str]
    shape: tuple[int, int, int]
    draws_per_shard: int
    attrs: Mapping[str, str]
    identity: Mapping[str, Any]

    separator: ClassVar[str] = SEPARATOR
    receipt_bytes: ClassVar[int] = 256

    @cached_property
    def band_count(self) -> int:
        _, rows, _ = self.shape
        return ceil(rows / _MOST_ROWS_IN_A_BAND)

    @cached_property
    def _rows_per_band(self) -> int:
        _, rows, _ = self.shape
        return ceil(rows / self.band_count)

    @cached_property
    def _chunk_bytes(self) -> int:
        return self._rows_per_band * self.draws_per_shard * _FLOAT.itemsize + CHECKSUM_BYTES

    @cached_property
    def _shard_shape(self) -> tuple[int, int, int]:
        """The shape of every shard. The last band and the last shard are filled up with NaN."""
        years, _, _ = self.shape
        return years, self.band_count * self._rows_per_band, self.draws_per_shard

    @cached_property
    def _end_of_chunks(self) -> int:
        years, _, _ = self.shape
        return years * self.band_count * self._chunk_bytes

    def _key(self, index: int) -> str:
        return chunk_key(self.path, (0, 0, index), self.separator)

    def _zarr_index(self) -> bytes:
        """Return the end of every shard: the start and size of each chunk, and a checksum."""
        starts = np.arange(0, self._end_of_chunks, self._chunk_bytes)
        sizes = np.full_like(starts, self._chunk_bytes)
        table = np.column_stack([starts, sizes]).astype("<u8").tobytes()
        return table + checksum(table)

    def _metadata(self) -> dict[str, Any]:
        metadata = array_metadata(
            self.dims, self.shape, self._shard_shape, _FLOAT, self.attrs, self.separator
        )
        sharding = {
            "chunk_shape": [1, self._rows_per_band, self.draws_per_shard],
            "codecs": CHECKED_BYTES,
            "index_codecs": CHECKED_BYTES,
            "index_location": "end",
        }
        metadata["codecs"] = [{"name": "sharding_indexed", "configuration": sharding}]
        return metadata

    def declaration(self) -> dict[str, Parts]:
        """Return the file of the array's metadata, by its key."""
        return {f"{self.path}/{METADATA}": [json_bytes(self._metadata())]}

    def is_declared(self) -> bool:
        """Return whether the stored metadata are this array's."""
        return read_json(self.files, f"{self.path}/{METADATA}") == self._metadata()

    def indices_present(self) -> set[int]:
        """Return the shards that have a file, whole or not."""
        folder, _, first_name = self._key(0).rpartition("/")
        prefix = first_name.removesuffix("0")
        endings = [name.removeprefix(prefix) for name in self.files.names(folder)]
        return {int(ending) for ending in endings if ending.isdecimal()}

    def remove_from(self, first: int) -> None:
        """Remove the shards from this one on."""
        indices = [index for index in sorted(self.indices_present()) if index >= first]
        self.files.remove_many([self._key(index) for index in indices])

    def _expected_receipt(self, index: int) -> Receipt:
        _, _, draws = self.shape
        start = index * self.draws_per_shard
        stop = min(start + self.draws_per_shard, draws)
        return {**self.identity, "draws": [start, stop]}

    def _filled_up(self, values: Array) -> Array:
        """Return the values in the shape of a whole shard, with NaN for what they lack."""
        _, rows, draws = self._shard_shape
        missing_rows = rows - values.shape[1]
        missing_draws = draws - values.shape[2]
        if not missing_rows and not missing_draws:
            return values
        padding = ((0, 0), (0, missing_rows), (0, missing_draws))
        return np.pad(values, padding, constant_values=np.nan)

    def shard(self, index: int, values: Array, **facts: Any) -> dict[str, Parts]:
        """Return the file of one shard, by its key. The `facts` go into its receipt.

        The values are by (year, row, draw).
        """
        values = np.ascontiguousarray(self._filled_up(values), _FLOAT)
        chunks = values.reshape(-1, self._rows_per_band * self.draws_per_shard).view(np.uint8)
        receipt = json.dumps(self._expected_receipt(index) | facts).encode()
        receipt = receipt.ljust(self.receipt_bytes - CHECKSUM_BYTES)
        parts: list[bytes | Array] = []
        for chunk in chunks:
            parts += [chunk, checksum(chunk)]
        parts += [receipt, checksum(receipt), self._zarr_index()]
        return {self._key(index): parts}

    def _read_checked(self, index: int, spans: Sequence[Span]) -> Iterator[Array]:
        """Yield the bytes of each span of a shard without their checksum, which must fit."""
        key = self._key(index)
        try:
            for content, (_, size) in zip(self.files.read_spans(key, spans), spans, strict=True):
                if len(content) != size:
                    raise DamageError(key)
                yield checked(content, key)
        except (*ABSENT, ValueError, TypeError):
            raise DamageError(key) from None

    def _open(self, index: int, spans: Sequence[Span]) -> tuple[Receipt, Iterator[Array]]:
        """Return a shard's receipt, which must be this array's, and the bytes of each span."""
        # One call reads both, so that on a disk they come from one version of the file.
        receipt_span = (self._end_of_chunks, self.receipt_bytes)
        contents = self._read_checked(index, [receipt_span, *spans])
        receipt = parse_json(next(contents).tobytes())
        if not self._expected_receipt(index).items() <= receipt.items():
            raise DamageError(self._key(index), "it holds other draws")
        return receipt, contents

    def read_into(self, target: Array, index: int, years: Array, rows: Array, draws: slice) -> None:
        """Fill `target`, by (year, row, draw), from one shard.

        `years` and `rows` are positions in the array, and `draws` are positions in the shard.
        """
        # For each band that is needed: a row of the target, and the band's row that goes there.
        copies_by_band = defaultdict(list)
        for target_row, row in enumerate(rows.tolist()):
            band, band_row = divmod(row, self._rows_per_band)
            copies_by_band[band].append((target_row, band_row))
        bands = list(copies_by_band)
        chunk_numbers = np.add.outer(years * self.band_count, bands).ravel()
        starts = chunk_numbers * self._chunk_bytes
        _, contents = self._open(index, [(start, self._chunk_bytes) for start in starts.tolist()])
        chunk_shape = (self._rows_per_band, self.draws_per_shard)
        places = product(range(len(years)), bands)
        for (target_year, band), content in zip(places, contents, strict=True):
            values = content.view(_FLOAT).reshape(chunk_shape)
            for target_row, band_row in copies_by_band[band]:
                target[target_year, target_row] = values[band_row, draws]
        # At a URL the parts come in several requests, and another run may replace the shard between
        # two. So its receipt must still be the same, unless this run holds the lock.
        if not self.files.is_local and not self.files.fence:
            self._open(index, [])

    def receipt(self, index: int, *, verify: bool) -> Receipt | None:
        """Return a shard's receipt, or None if the shard is missing, cut short or another's.

        With `verify` the whole shard is read, and damage anywhere in it gives None too.
        """
        table_start = self._end_of_chunks + self.receipt_bytes
        table_bytes = len(self._zarr_index())
        if self.files.size(self._key(index)) != table_start + table_bytes:
            return None
        spans = []
        if verify:
            starts = range(0, self._end_of_chunks, self._chunk_bytes)
            spans = [(start, self._chunk_bytes) for start in starts]
            spans.append((table_start, table_bytes))
        try:
            receipt, contents = self._open(index, spans)
            for _ in contents:
                pass  # Reading a span checks it.
        except DamageError:
            return None
        return receipt
