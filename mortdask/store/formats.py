"""The adapter for stores of earlier formats. No other module asks which format it has.

Each function here takes a part of a store of any format, and answers in today's terms. One store
can hold several formats, since all that is added to it has format 3.

Format 2 differs in that each scenario's change is a record's file of its own. Format 1 has no file
of changes either, and also differs in these ways:

- No group is sealed, so attributes are believed only where checked arrays bear them out.
- The manifest has no copy. Its entries have six fields, and so no basis and no variant.
- Records are zarr arrays under `projections/`, and do not say what they were made for.
- A shard has one band, no receipt, and a name such as `c/0/0/3`. Its receipt is a file of its own.
- A fit's single numbers have a chunk each, where later formats have them in their metadata.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from mortdask.conventions import DEFAULT_AGES, Array
from mortdask.errors import InputError
from mortdask.store.arrays import (
    DamageError,
    Variable,
    checksum,
    chunk_key,
    read_array,
    read_file,
    read_json,
)
from mortdask.store.description import Description
from mortdask.store.files import Files, Parts, Span
from mortdask.store.groups import Group, group_path, is_sealed
from mortdask.store.layout import Layout
from mortdask.store.manifest import FORMAT_VERSION, Entry, Manifest
from mortdask.store.packing import unpack
from mortdask.store.records import Record, decode_record, record_key
from mortdask.store.shards import DrawArray, Receipt

_FORMAT_1_RECORDS = "projections"
_FORMAT_1_SHARDS = "c"
_FORMAT_1_RECEIPTS = "done"
# The top folders that only earlier formats have.
EARLIER_TREES = (_FORMAT_1_RECORDS,)


def _is_format_1(attrs: Mapping[str, Any]) -> bool:
    """Return whether a group's attributes are of format 1. A missing group is of no format."""
    return bool(attrs) and not is_sealed(attrs)


# The manifest


def refuse_newer(attrs: object, location: str) -> None:
    """Raise `InputError` if a root's attributes are of a format that this release cannot read."""
    version = attrs.get("format_version") if isinstance(attrs, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{location} has format_version {version}, and this mortdask reads up to "
            f"{FORMAT_VERSION}; install a newer mortdask. If none wrote it, zarr.json is damaged"
        )


def _full_entry(row: list[Any], settings: Mapping[str, Any]) -> Entry:
    """Return format 1's short entry, with the fields that it left to the settings."""
    population, sex, model, scenario, draws, chunk = row
    until = settings[f"models.{model}"]["until"]
    output = settings["output"]
    return Entry(
        population, sex, model, scenario, draws, chunk, until, output["measures"], output["ages"]
    )


def sealed_manifest(attrs: Mapping[str, Any]) -> Manifest | None:
    """Return a manifest that a sealed group holds: the root, its copy, or a growth's goal."""
    if attrs.get("format_version") == 2:
        attrs = {**attrs, "format_version": FORMAT_VERSION}
    return Manifest.from_attrs(attrs)


def manifest_in_root(attrs: Mapping[str, Any]) -> Manifest | None:
    """Return the manifest in a root's attributes, or None if they hold no whole one."""
    if not _is_format_1(attrs):
        return sealed_manifest(attrs)
    if attrs.get("format_version") != 1:
        return None
    try:
        entries = [_full_entry(row, attrs["settings"]) for row in attrs["forecasts"]]
    except (KeyError, TypeError, ValueError):
        return None  # A part is missing, or is of the wrong type.
    return Manifest.from_attrs({**attrs, "format_version": FORMAT_VERSION, "forecasts": entries})


def promises_copy(root: Group) -> bool:
    """Return whether this root is one that is written with a copy, in the group `records`."""
    return is_sealed(root.attrs)


# Fits, records and the summary


def is_fit_of(group: Group, entry: Entry) -> bool:
    """Return whether a fit's group was made for this entry. Format 1's entries cannot tell."""
    return not entry.basis or group.attrs.get("basis") == entry.basis


def renew_earlier_numbers(files: Files, path: str, variables: Mapping[str, Variable]) -> None:
    """Write a group's single numbers into their chunks, where format 1 has left some.

    Zarr would take such a chunk, however old or damaged, in place of the number in the metadata.
    """
    chunks: dict[str, Parts] = {}
    for name in variables.keys() & files.names(path):
        values = np.asarray(variables[name].values)
        key = chunk_key(f"{path}/{name}", [])
        is_number = values.shape == () and values.dtype.kind not in "OU"
        if is_number and files.size(key) is not None:
            content = values.astype(values.dtype.newbyteorder("<")).tobytes()
            chunks[key] = [content, checksum(content)]
    files.write_many(chunks)


def earlier_record(files: Files, entry: Entry, name: str) -> Record | None:
    """Return a record from where an earlier format kept it, or None if `record_key` applies."""
    if entry.basis or files.size(record_key(entry, name)) is not None:
        return None
    path = group_path(_FORMAT_1_RECORDS, *entry.unit, name)
    content = np.asarray(read_array(files, path, None).values)
    return Record(unpack(content, path), content)


def _earlier_change_name(entry: Entry) -> str:
    return f"scenario-{entry.scenario}"


def earlier_change(files: Files, entry: Entry) -> Record | None:
    """Return a scenario's change from where an earlier format kept it, if it is intact there."""
    name = _earlier_change_name(entry)
    key = record_key(entry, name)
    try:
        if format_1_record := earlier_record(files, entry, name):
            return format_1_record
        return decode_record(read_file(files, key), key, entry.basis, entry.variant)
    except DamageError:
        return None


def earlier_record_keys(entry: Entry) -> list[str]:
    """Return the files of records that only a growth begun in an earlier format has staged."""
    return [record_key(entry, _earlier_change_name(entry))]


def is_summary_of_others(group: Group, contents: str) -> bool:
    """Return whether a summary names other contents than these. Format 1's names none."""
    return is_sealed(group.attrs) and group.attrs.get("contents") != contents


def variant_after_growth(stored: Entry, asked: Entry, usual: str, *, scored_anew: bool) -> str:
    """Return the variant that a stored forecast has after a job, given the `usual` answer.

    A forecast of format 1 has none, and with one it would no longer match its files. So it takes
    the job's only if it is made again anyway: from a new fit, or with new data to score it.
    """
    if stored.variant:
        return usual
    if asked.basis != stored.basis or scored_anew:
        return asked.variant
    return ""


# Forecasts


class _Format1Array(DrawArray):
    """An array of draws whose shards have one band and no receipt."""

    separator: ClassVar[str] = "/"
    receipt_bytes: ClassVar[int] = 0
    band_count = 1

    def _open(self, index: int, spans: Sequence[Span]) -> tuple[Receipt, Iterator[Array]]:
        return {}, self._read_checked(index, spans)


def _fits_entry(description: Description, entry: Entry) -> bool:
    """Return whether a description of format 1 has all that an entry asks for."""
    if entry.basis or entry.variant:
        return False
    wanted_ages = set(range(description.first_age, description.last_age + 1))
    if not isinstance(entry.ages, str):
        wanted_ages &= set(entry.ages or DEFAULT_AGES)
    return (
        description.draws == entry.draws
        and description.until == entry.until
        and description.measures == list(entry.measures)
        and wanted_ages <= set(description.kept_ages)
    )


def _fits_coordinates(description: Description, group: Group) -> bool:
    """Return whether the group's ages and years, which have checksums, bear a description out."""
    try:
        if group.variable("age").values.tolist() != description.kept_ages:
            return False
        return bool(group.variable("year").values[0] == description.jump_off_year + 1)
    except DamageError:
        return False


class _Format1Layout(Layout):
    """A forecast's group without a seal, and with its receipts beside the first array's shards."""

    array_type = _Format1Array
    mends_single_shards = False
    has_trusted_status = False

    def description(self, group: Group, entry: Entry) -> Description | None:
        description = Description.from_attrs(group.attrs)
        if description is None or not _fits_entry(description, entry):
            return None
        return description if _fits_coordinates(description, group) else None

    def receipt(self, arrays: Sequence[DrawArray], index: int, *, verify: bool) -> Receipt | None:
        if super().receipt(arrays, index, verify=verify) is None:
            return None
        first = arrays[0]
        return read_json(first.files, f"{first.path}/{_FORMAT_1_RECEIPTS}/{index}") or None


def layout_of(group: Group) -> Layout:
    """Return the layout in which to read a forecast's group."""
    return _Format1Layout() if _is_format_1(group.attrs) else Layout()


def clear_for_writing(group: Group) -> None:
    """Remove a forecast's group if it is of an earlier format, none of which can be reused."""
    if _is_format_1(group.attrs):
        group.files.remove(group.path)


def remove_earlier_chunks(files: Files, array_path: str) -> None:
    """Remove what an earlier format has in an array's folder, and today's would not replace."""
    for name in files.names(array_path):
        if name in (_FORMAT_1_SHARDS, _FORMAT_1_RECEIPTS):
            files.remove(f"{array_path}/{name}")
