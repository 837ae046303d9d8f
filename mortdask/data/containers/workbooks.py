"""Excel and OpenDocument workbooks, through calamine."""

import io
import re
import zipfile
from collections.abc import Iterator

from mortdask.data.containers.files import checked_zip
from mortdask.data.containers.grid import Grid, check_cells, column_number
from mortdask.errors import InputError

_FILLED_CELL = re.compile(rb"<(?:\w+:)?c [^>]*?\br=[\"']([A-Z]+)(\d+)[\"'][^>]*(?<!/)>")
_ODS_ROW = re.compile(rb"<table:table-row\b([^>]*)>(.*?)</table:table-row>", re.S)
_ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell\b([^>]*)>")


def _repeats(attributes: bytes) -> int:
    found = re.search(rb'-repeated="(\d{1,18})', attributes)
    return int(found[1]) if found else 1


def _extent_of_ods(content: bytes) -> int:
    total = 0
    for table in content.split(b"<table:table ")[1:]:
        row = last_row = last_column = 0
        for attributes, cells in _ODS_ROW.findall(table):
            row, column = row + _repeats(attributes), 0
            for cell in _ODS_CELL.findall(cells):
                column += _repeats(cell)
                if b"value-type" in cell:
                    last_row, last_column = row, max(last_column, column)
        total += last_row * last_column
    return total


def _extent(archive: zipfile.ZipFile) -> int:
    """calamine lays each sheet out in full, so one far-away cell could take all memory."""
    total = 0
    for member in archive.namelist():
        if member == "content.xml":
            total += _extent_of_ods(archive.read(member))
        elif member.endswith(".xml") and (cells := _FILLED_CELL.findall(archive.read(member))):
            widest = max(column_number(letters.decode()) for letters in {c for c, _ in cells})
            total += (widest + 1) * max(int(row) for _, row in cells)
    return total


def workbook_grids(name: str, content: bytes) -> Iterator[Grid]:
    from python_calamine import CalamineWorkbook

    try:
        if content[:2] == b"PK":
            check_cells(name, _extent(checked_zip(name, io.BytesIO(content))))
        book, count = CalamineWorkbook.from_filelike(io.BytesIO(content)), 0
        for sheet in book.sheet_names:
            rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            check_cells(name, count := count + sum(map(len, rows)))
            yield Grid(f"{name}, sheet '{sheet}'", rows, sheet)
    except (InputError, GeneratorExit, KeyboardInterrupt):
        raise
    except BaseException as error:  # A damaged file can make calamine panic.
        kind = "an OpenDocument" if b"opendocument" in content[:200] else "an Excel"
        raise InputError(f"{name}: it cannot be read as {kind} workbook ({error})") from None
