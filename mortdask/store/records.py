"""Records: the files from which a forecast's draws can be made again without its model's code.

A fit has a record of its projection, one for each batch of a bootstrap's refits, and one for each
scenario's change. A record is a packed value that names the basis and variant that it was made
for. Each is a file that ends in a checksum, except that the changes share one: see `changes`.
"""

from typing import Any, NamedTuple

from mortdask.conventions import Array
from mortdask.store.arrays import DamageError, checked, checksum
from mortdask.store.groups import group_path
from mortdask.store.manifest import Entry
from mortdask.store.packing import pack, unpack

# The group that holds the records, and a copy of the manifest.
RECORDS = "records"
PROJECTION = "projection"


class Record(NamedTuple):
    """A record's unpacked value, and the bytes that it came from."""

    value: Any
    content: Array


def refits_name(batch: int) -> str:
    return f"refits-{batch}"


def is_refits_name(name: str) -> bool:
    return name.startswith("refits-")


def record_key(entry: Entry, name: str) -> str:
    """Return the file of a record. Each last year of a fit's forecasts has records of its own."""
    file_name = f"{entry.sex},{entry.model},{entry.until},{name}"
    return group_path(f"{RECORDS}/files", entry.population, file_name)


def pack_record(value: Any, basis: str, variant: str) -> Array:
    return pack({"of": [basis, variant], "value": value})


def unpack_record(content: Array, key: str, basis: str, variant: str) -> Record:
    """Return a packed record, or raise `DamageError` if it is malformed or another job's."""
    document = unpack(content, key)
    if not isinstance(document, dict) or document.get("of") != [basis, variant]:
        raise DamageError(key, "another job wrote it")
    return Record(document.get("value"), content)


def encode_record(value: Any, basis: str, variant: str) -> bytes:
    """Return the contents of a record's file."""
    content = pack_record(value, basis, variant)
    return b"".join([content.data, checksum(content)])


def decode_record(file_content: bytes, key: str, basis: str, variant: str) -> Record:
    """Return the record in a file, or raise `DamageError` if it is damaged or another job's."""
    return unpack_record(checked(file_content, key), key, basis, variant)
