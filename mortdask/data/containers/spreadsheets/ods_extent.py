"""Measure the sheets of an OpenDocument file by searching its XML.

Cells state no place, but follow one another. A row or a cell can say that it is repeated any number
of times, and a text that it holds any number of spaces.
"""

import re
from collections.abc import Iterator, Sequence

from mortdask.data.containers.spreadsheets.extent import Extent, length_without_tags, pieces_after

# The member of the archive that holds all sheets.
ODS_CONTENT = "content.xml"

# The starts of <table:table>, <table:table-row> and <table:table-cell>. A cell that a merged one
# hides is a <table:covered-table-cell>.
_TABLE = re.compile(rb"<table:table[\s>]")
_ROW = re.compile(rb"<table:table-row(?=[\s/>])")
_CELL = re.compile(rb"<table:(?:covered-)?table-cell(?=[\s/>])")
# The rest of a filled cell's tag, up to an attribute such as office:value=
_FILLED = re.compile(rb"[^<>]*?(?:value|value-type|formula)\s*=")
# The count in table:number-rows-repeated="1000"
_REPEATS = re.compile(rb"-repeated\s*=\s*[\"']\+?(\d+)")
# The count of spaces in <text:s text:c="20"/>
_SPACES = re.compile(rb"text:c\s*=\s*[\"']\+?(\d+)")
# The text of table:formula="of:=A1" or of office:string-value="male"
_TEXT_ATTRIBUTE = re.compile(rb"(?:formula|-value)\s*=\s*(\"[^\"]*+|'[^']*+)")
# Hundreds of empty cells that another cell follows: columns-repeated="1000"/><table:table-cell
_LONG_GAP = re.compile(rb'columns-repeated="\d{3,}"[^<>]*/>\s*<table:(?:covered-)?table-cell')
# A run of cells such as <table:table-cell/>. The group is the row's end, if that follows them.
_EMPTY_CELLS = re.compile(
    rb"(?:<table:(?:covered-)?table-cell(?![^<>]*(?:value|value-type|formula)\s*=)[^<>]*/>\s*)++"
    rb"(</table:table-row>)?"
)


def has_long_gaps(xml: bytes) -> bool:
    """Return whether some row has a long run of empty cells that calamine would lay out."""
    return _LONG_GAP.search(xml) is not None


def without_trailing_cells(xml: bytes) -> bytes:
    """Return the sheets without the empty cells that end their rows."""

    def replacement(empty_cells: re.Match[bytes]) -> bytes:
        end_of_row = empty_cells[1]
        return end_of_row or empty_cells[0]

    return _EMPTY_CELLS.sub(replacement, xml)


def _repeats(element: bytes) -> int:
    """Return how often a row or a cell is repeated, given its opening tag or all of the cell."""
    stated = _REPEATS.search(element)
    return int(stated[1]) if stated else 1


def _text_length(cell: bytes) -> int:
    """Return the length of the text that a cell stands for."""
    in_attributes = sum(map(len, _TEXT_ATTRIBUTE.findall(cell)))
    spaces = sum(map(int, _SPACES.findall(cell)))
    # The cell was split off within its opening tag.
    written = length_without_tags(b"<" + cell)
    # An empty element stands for a space, a tab or a line break.
    empty_elements = cell.count(b"/>")
    return in_attributes + spaces + written + empty_elements


def _row_extent(cells: Sequence[bytes], is_repeated: bool) -> Extent:
    """Return the extent of one row. The tests with `in` spare most cells a slower search."""
    row = Extent(rows=1)
    width = 0
    repeats = 0
    for cell in cells:
        repeats = _repeats(cell) if b"-repeated" in cell else 1
        width += repeats
        if b":value-type=" in cell or _FILLED.match(cell):
            row.columns = width
            row.values += repeats
            if is_repeated or repeats > 1 or b"text:c" in cell:
                row.text += repeats * _text_length(cell)
    # calamine skips only the last of the empty cells that end a row, with its repeats.
    row.padding = max(width - repeats - row.columns, 0)
    return row


def _sheet_extent(table: bytes) -> Extent:
    extent = Extent()
    row_number = 0
    for piece in pieces_after(_ROW, table):
        row_xml, _, _ = piece.partition(b"</table:table-row>")
        opening_tag, *cells = _CELL.split(row_xml)
        repeats = max(_repeats(opening_tag), 1)
        row_number += repeats
        row = _row_extent(cells, is_repeated=repeats > 1)
        extent.padding += row.padding
        if row.columns:
            extent.reach(row_number, row.columns)
            extent.values += repeats * row.values
            extent.text += repeats * row.text
    return extent


def ods_extents(xml: bytes) -> Iterator[Extent]:
    """Yield the extent of each sheet in a file's content."""
    for table in pieces_after(_TABLE, xml):
        yield _sheet_extent(table)
