"""Excel and OpenDocument workbooks, which calamine reads once their sheets are measured."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from typing import NamedTuple

from mortdask.data.containers.grid import Grid
from mortdask.data.containers.limits import Allowance
from mortdask.data.containers.spreadsheets.extent import Extent
from mortdask.data.containers.spreadsheets.ods_extent import (
    ODS_CONTENT,
    has_long_gaps,
    ods_extents,
    without_trailing_cells,
)
from mortdask.data.containers.spreadsheets.xls import xls_extents
from mortdask.data.containers.spreadsheets.xlsb import (
    XLSB_SHEET_MARK,
    xlsb_extent,
    xlsb_string_lengths,
)
from mortdask.data.containers.spreadsheets.xlsx_extent import xlsx_extent, xlsx_string_lengths
from mortdask.data.containers.unpacking import checked_zip, read_member
from mortdask.errors import InputError

# An .xls file is a compound file, and a workbook of any other format is a zip archive.
_ZIP_MARK = b"PK\x03\x04"
_COMPOUND_FILE_MARK = b"\xd0\xcf\x11\xe0"


class _Measured(NamedTuple):
    """A workbook that calamine may open, and the extent of each of its sheets."""

    content: bytes
    sheets: list[Extent]


def is_workbook(content: bytes) -> bool:
    """Return whether a file begins as a workbook does."""
    return content.startswith((_ZIP_MARK, _COMPOUND_FILE_MARK))


def _checked(sheets: Iterable[Extent], allowance: Allowance) -> list[Extent]:
    """Return the extents, and stop at the first that takes their sum beyond a limit."""
    checked = []
    cells = values = text = 0
    for sheet in sheets:
        cells += sheet.cells
        values += sheet.values
        text += sheet.text
        allowance.check_cells(cells)
        allowance.check_entries(values, "values")
        allowance.check_text(text, values)
        checked.append(sheet)
    return checked


def _excel_extents(name: str, archive: zipfile.ZipFile) -> Iterator[Extent]:
    """Measure every member of an .xlsx or .xlsb file that may be a sheet, whatever it is called."""
    string_lengths: list[int] = []
    for member in archive.infolist():
        if member.filename.lower().endswith("sharedstrings.xml"):
            string_lengths += xlsx_string_lengths(read_member(name, archive, member))
        elif member.filename.lower().endswith("sharedstrings.bin"):
            string_lengths += xlsb_string_lengths(read_member(name, archive, member))
    for member in archive.infolist():
        content = read_member(name, archive, member)
        if content.startswith(XLSB_SHEET_MARK):
            yield xlsb_extent(content, string_lengths)
        elif b"sheetData" in content:
            yield xlsx_extent(content, string_lengths)


def _with_content(name: str, archive: zipfile.ZipFile, xml: bytes) -> bytes:
    """Return an OpenDocument file with `xml` in place of its content."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as copy:
        for member in archive.infolist():
            if member.filename == ODS_CONTENT:
                copy.writestr(member.filename, xml)
            else:
                copy.writestr(member.filename, read_member(name, archive, member))
    return stream.getvalue()


def _measured(content: bytes, allowance: Allowance) -> _Measured:
    """Measure a workbook of any format, and refuse it if its sheets exceed a limit."""
    name = allowance.name
    if content.startswith(_COMPOUND_FILE_MARK):
        return _Measured(content, _checked(xls_extents(content), allowance))
    archive = checked_zip(name, io.BytesIO(content))
    if ODS_CONTENT not in archive.namelist():
        return _Measured(content, _checked(_excel_extents(name, archive), allowance))
    xml = read_member(name, archive, archive.getinfo(ODS_CONTENT))
    if has_long_gaps(xml):
        # Formatted rows can end in thousands of empty cells, which calamine would lay out.
        xml = without_trailing_cells(xml)
        content = _with_content(name, archive, xml)
    return _Measured(content, _checked(ods_extents(xml), allowance))


def _sheets(content: bytes, allowance: Allowance) -> Iterator[Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    content, extents = _measured(content, allowance)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    worksheets = sum(sheet.typ == SheetTypeEnum.WorkSheet for sheet in book.sheets_metadata)
    if extents and worksheets > len(extents):
        # Several sheets name one member of the archive, and each gets a copy of it.
        largest = max(extents, key=lambda extent: extent.cells + extent.text)
        copies = repeat(largest, worksheets - len(extents))
        _checked(chain(extents, copies), allowance)
    for sheet in book.sheet_names:
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        yield Grid(f"{allowance.name}, sheet '{sheet}'", rows, sheet)


def workbook_grids(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    """Yield a grid for each sheet of a workbook."""
    try:
        yield from _sheets(content, allowance)
    except (InputError, GeneratorExit, KeyboardInterrupt):
        raise
    except MemoryError:
        raise InputError(f"{name}: it is too large for the memory limit here") from None
    except BaseException as error:  # A damaged file can make calamine panic.
        kind = "an OpenDocument" if b"opendocument" in content[:200] else "an Excel"
        raise InputError(f"{name}: it cannot be read as {kind} workbook ({error})") from None
