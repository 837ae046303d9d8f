"""Measure a sheet of an .xlsx file by searching its XML, which is far quicker than parsing it.

A sheet holds rows such as <row r="7"><c r="B7" t="s"><v>3</v></c></row>. There `r` states the
place, which may be left out, and t="s" makes the value an index into the file's shared strings.
Any tag may have a prefix, as in <x:row>.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from mortdask.data.containers.grid import column_number
from mortdask.data.containers.spreadsheets.extent import (
    Extent,
    length_without_tags,
    pieces_after,
    shared_text_length,
)

_BLOCK_BYTES = 2**22
# A shorter shared string is measured with its markup, which saves time.
_LONG_STRING = 50
# So many letters are beyond any limit already, and more would be slow to convert.
_MOST_LETTERS = 20

# The start of a shared string: <si>
_STRING = re.compile(rb"<(?:[\w.-]++:)?si[\s/>]")
# The start of a row, <row, and the number in the rest of its tag: r="7"
_ROW = re.compile(rb"<(?:[\w.-]++:)?row(?=[\s/>])")
_ROW_NUMBER = re.compile(rb"[^<>]*?\sr\s*=\s*[\"'](\d+)")
# The start of a cell, <c, and the letters and digits of its place: r="B7"
_CELL = re.compile(rb"<(?:c|[\w.-]++:c)(?=[\s/>])")
_PLACE = re.compile(rb"\sr\s*=\s*[\"']([A-Za-z]+)(\d+)")
# A cell with content, unlike <c r="B7"/> and <c></c>. The groups are those of its place, and are
# empty if it states none.
_FILLED_CELL = re.compile(_CELL.pattern + rb"(?:[^<>]*?%b)?+[^<>]*+(?<!/)>(?!</)" % _PLACE.pattern)
# The index of a shared string, as in t="s"><v>3. A few other tags may stand before the value.
_STRING_USE = re.compile(
    rb"t\s*=\s*[\"']s[\"'][^<>]*+(?<!/)>"
    rb"(?:[^<]*+<[^<>]*+>){0,4}?"
    rb"\s*<(?:[\w.-]++:)?v[^<>]*+>\s*(\d+)"
)


def xlsx_string_lengths(xml: bytes) -> list[int]:
    """Return the length of each shared string. That of a short one includes its markup."""
    return [
        len(string) if len(string) < _LONG_STRING else length_without_tags(string)
        for string in pieces_after(_STRING, xml)
    ]


def _blocks_of_rows(xml: bytes) -> Iterator[bytes]:
    """Yield a sheet in blocks of whole rows, so that a search never holds all its cells at once."""
    start = 0
    while next_row := _ROW.search(xml, start + _BLOCK_BYTES):
        yield xml[start : next_row.start()]
        start = next_row.start()
    yield xml[start:]


def _columns_up_to(letters: bytes) -> int:
    return column_number(letters[:_MOST_LETTERS].decode()) + 1


def _reach_unplaced_cells(extent: Extent, xml: bytes) -> None:
    """Extend a sheet to the cells that state no place, and so follow the one before them."""
    row_number = 0
    for row in pieces_after(_ROW, xml):
        stated = _ROW_NUMBER.match(row)
        row_number = int(stated[1]) if stated else row_number + 1
        if not _FILLED_CELL.search(row):
            continue
        places = _PLACE.findall(row)
        last_placed = max((_columns_up_to(letters) for letters, _ in places), default=0)
        unplaced = len(_CELL.findall(row)) - len(places)
        extent.reach(row_number, last_placed + unplaced)


def xlsx_extent(xml: bytes, string_lengths: Sequence[int]) -> Extent:
    """Return the extent of the sheet with this XML."""
    extent = Extent()
    has_unplaced_cells = False
    for block in _blocks_of_rows(xml):
        places = _FILLED_CELL.findall(block)
        columns = {letters for letters, _ in places}
        rows = {digits for _, digits in places} - {b""}
        last_row = max(map(int, rows), default=0)
        last_column = max(map(_columns_up_to, columns), default=0)
        extent.reach(last_row, last_column)
        extent.values += len(places)
        uses = Counter(map(int, _STRING_USE.findall(block)))
        extent.text += shared_text_length(uses, string_lengths)
        has_unplaced_cells |= b"" in columns
    if has_unplaced_cells:
        _reach_unplaced_cells(extent, xml)
    return extent
