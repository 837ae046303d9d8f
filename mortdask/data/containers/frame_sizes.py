"""Check what Parquet, Stata and R files declare, before a library lays it out.

These formats keep a repeated string or a sequence only once, so a tiny file can stand for a table
that fills the memory. The cells and the text of that table are counted here without building it,
and an `Allowance` refuses too many. Nothing here reads the table's values for use.
"""

import io
import re
import struct
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from mortdask.data.containers.limits import FREE_TEXT, Allowance

if TYPE_CHECKING:
    import pyarrow
    from pyarrow.parquet import ColumnChunkMetaData, FileMetaData
    from rdata.parser import RData, RObject, RObjectInfo

_BATCH_ROWS = 65_536
# The most text that one batch may unpack to, where its strings cannot be kept as a dictionary.
_BATCH_BYTES = 8 * FREE_TEXT

# The start of a file from Stata 13 on, as <stata_dta><header><release>118</release><byteorder>LSF
_STATA_HEADER = re.compile(rb"<stata_dta><header><release>(11[789])</release><byteorder>([LM])SF")
# The file's map is a list of the offsets at which its sections begin. These are places in it.
_STATA_MAP_LENGTH = 14
_STATA_TYPES_SECTION = 2
_STATA_DATA_SECTION = 9
_STATA_TEXTS_SECTION = 10
# The code of the type strL, whose cells hold only a key to a text that is kept after the data.
_STATA_LONG_TEXT = 32768
# The bytes of a cell, by the code of its type: strL, double, float, long, int and byte. Any other
# code is the width of a short text.
_STATA_WIDTHS = {_STATA_LONG_TEXT: 8, 65526: 8, 65527: 4, 65528: 4, 65529: 2, 65530: 1}
# By release, the bytes of a long text's key that number its variable. The rest number its row.
_STATA_VARIABLE_BYTES = {117: 4, 118: 2, 119: 3}


def _arrow_text(array: "pyarrow.Array") -> int:
    """Return the bytes of an array's strings, as they would be without a dictionary."""
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        lengths = compute.binary_length(array.dictionary).take(array.indices)
        return int(compute.sum(lengths).as_py() or 0)
    if types.is_struct(array.type):
        return sum(map(_arrow_text, array.flatten()))
    if types.is_nested(array.type):
        return _arrow_text(array.values)
    return int(array.nbytes)


def _chunks(metadata: "FileMetaData", column: int) -> list["ColumnChunkMetaData"]:
    """Return the description of one column in each group of rows."""
    return [metadata.row_group(group).column(column) for group in range(metadata.num_row_groups)]


def _parquet_text(content: bytes, metadata: "FileMetaData", column: int) -> Iterator[int]:
    """Yield the bytes of one column's strings, a batch at a time."""
    from pyarrow import parquet

    field = metadata.schema.column(column)
    chunks = _chunks(metadata, column)
    if field.physical_type == "FIXED_LEN_BYTE_ARRAY":
        yield field.length * sum(chunk.num_values for chunk in chunks)
    if field.physical_type != "BYTE_ARRAY":
        return

    # Read as a dictionary, a string that many rows share takes its room only once.
    as_dictionary = [field.path]
    batch_rows = _BATCH_ROWS
    if any("DELTA" in " ".join(chunk.encodings) for chunk in chunks):
        # Each string may repeat the one before, but none is longer than its whole chunk.
        longest = max(chunk.total_uncompressed_size for chunk in chunks)
        batch_rows = max(_BATCH_BYTES // longest, 1)
        as_dictionary = []
    file = parquet.ParquetFile(
        io.BytesIO(content), metadata=metadata, read_dictionary=as_dictionary
    )
    # A batch of a nested dictionary cannot span two row groups.
    for group in range(metadata.num_row_groups):
        for batch in file.iter_batches(batch_rows, [group], [field.path], use_threads=False):
            yield sum(map(_arrow_text, batch.columns))


def check_parquet(content: bytes, metadata: "FileMetaData", allowance: Allowance) -> None:
    """Check the counts in the footer, and then the strings that dictionaries stand for."""
    columns = range(metadata.num_columns)
    allowance.check_table(metadata.num_rows, len(columns))
    cells = unpacked = 0
    for column in columns:
        chunks = _chunks(metadata, column)
        # A column of lists has more values than rows.
        values = sum(chunk.num_values for chunk in chunks)
        allowance.check_entries(values, "values in one column")
        cells += values
        unpacked += sum(chunk.total_uncompressed_size for chunk in chunks)
    allowance.check_cells(cells)
    allowance.check_text(unpacked, cells)
    text = 0
    for column in columns:
        for length in _parquet_text(content, metadata, column):
            text += length
            allowance.check_text(text, cells)


def _stata_text_lengths(content: bytes, offset: int, release: int, order: str) -> dict[bytes, int]:
    """Return the length of each long text, by the eight bytes with which a cell refers to it."""
    # A text follows "GSO", the numbers of its variable and its row, its type and its length.
    row_bytes = 4 if release == 117 else 8
    head = struct.Struct(f"{order}3s4s{row_bytes}sBI")
    width = _STATA_VARIABLE_BYTES[release]
    lengths = {}
    while content.startswith(b"GSO", offset):
        _, variable, row, _, length = head.unpack_from(content, offset)
        # The key has the low bytes of both numbers.
        if order == "<":
            lengths[variable[:width] + row[: 8 - width]] = length
        else:
            lengths[variable[-width:] + row[width - 8 :]] = length
        offset += head.size + length
    return lengths


def check_stata(content: bytes, allowance: Allowance) -> None:
    """Check the long texts that cells can share, from Stata 13 on. All else is written in full."""
    header = _STATA_HEADER.match(content)
    if not header:
        return
    release = int(header[1])
    order = "<" if header[2] == b"L" else ">"
    map_start = content.index(b"<map>") + len("<map>")
    offsets = struct.unpack_from(f"{order}{_STATA_MAP_LENGTH}Q", content, map_start)

    def section(place: int, tag: str) -> slice:
        """Return the bytes between the tags of the section at this place in the map."""
        return slice(offsets[place] + len(f"<{tag}>"), offsets[place + 1] - len(f"</{tag}>"))

    codes = content[section(_STATA_TYPES_SECTION, "variable_types")]
    types = struct.unpack(f"{order}{len(codes) // 2}H", codes)
    if _STATA_LONG_TEXT not in types:
        return

    texts_start = section(_STATA_TEXTS_SECTION, "strls").start
    lengths = _stata_text_lengths(content, texts_start, release, order)
    # A row is a record of raw bytes, whose fields NumPy calls f0, f1 and so on.
    record = np.dtype([("", f"V{_STATA_WIDTHS.get(code, code)}") for code in types])
    rows = np.frombuffer(content[section(_STATA_DATA_SECTION, "data")], record)
    text = 0
    for column, code in enumerate(types):
        if code == _STATA_LONG_TEXT:
            text += sum(lengths.get(key, 0) for key in rows[f"f{column}"].tolist())
    allowance.check_text(text, len(rows) * len(types))


def _r_attribute(value: "RObject", name: bytes) -> "RObject | None":
    """Return an object's attribute with this name, from R's linked list of them."""
    pair = value.attributes
    while pair is not None and pair.tag is not None:
        symbol = pair.tag.referenced_object or pair.tag
        attribute, rest = pair.value
        if symbol.value.value == name:
            return cast("RObject", attribute)
        pair = rest
    return None


def _longest_string(strings: "RObject") -> int:
    """Return the length of the longest string in a vector."""
    texts = ((string.referenced_object or string).value for string in strings.value)
    return max((len(text) for text in texts if isinstance(text, bytes)), default=0)


def _check_r_text(root: "RObject", allowance: Allowance) -> None:
    """Check the text that rdata makes: it pads every string of a vector to the longest one."""
    from rdata.parser import RObject, RObjectType

    pending = [root]
    cells = text = 0
    while pending:
        value = pending.pop()
        if value.attributes is not None:
            pending.append(value.attributes)
        if value.info.type is RObjectType.STR:
            cells += len(value.value)
            text += len(value.value) * _longest_string(value)
        elif isinstance(value.value, np.ndarray):
            cells += len(value.value)
            # A factor holds integers, and each becomes one of its levels.
            levels = _r_attribute(value, b"levels")
            if levels is not None and levels.info.type is RObjectType.STR:
                text += len(value.value) * _longest_string(levels)
        elif isinstance(value.value, list | tuple):
            pending += [element for element in value.value if isinstance(element, RObject)]
    allowance.check_text(text, cells)


def parsed_r(content: bytes, allowance: Allowance) -> "RData":
    """Parse an R file, and check each sequence such as 1:n before it is written out."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    cells = numbers_as_text = 0

    def expand(kind: bytes, state: "RObject") -> tuple["RObjectInfo", object]:
        """Check a vector that R keeps in a compact form, and then let rdata write it out."""
        nonlocal cells, numbers_as_text
        if kind.startswith(b"compact_"):
            # The state of a sequence is its length, its start and its step.
            length = abs(int(state.value[0]))
            cells += length
            allowance.check_entries(length, "values in one sequence")
            allowance.check_cells(cells)
        elif kind == b"deferred_string":
            # This is R's as.character(numbers), whose state begins with those numbers.
            numbers_as_text += len(state.value[0].value)
            allowance.check_entries(numbers_as_text, "numbers written as text")
        info, values = DEFAULT_ALTREP_MAP[kind](state)
        return info, values

    parsed = parse_data(
        content,
        altrep_constructor_dict={kind: partial(expand, kind) for kind in DEFAULT_ALTREP_MAP},
        extension=".rda" if content.startswith(b"RD") else ".rds",
    )
    _check_r_text(parsed.object, allowance)
    return parsed
