"""Excel and OpenDocument workbooks, through calamine."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, repeat

from mortdask.data.containers import extents
from mortdask.data.containers.extents import Extent
from mortdask.data.containers.files import checked_zip, read_member
from mortdask.data.containers.grid import Grid
from mortdask.data.containers.limits import Allowance
from mortdask.errors import InputError

_XLSB_SHEET_MARK = b"\x81\x01"
_ODS_CONTENT = "content.xml"
_LONG_GAP = re.compile(rb'columns-repeated="\d{3,}"[^<>]*/>\s*<table:(?:covered-)?table-cell')
_EMPTY_CELLS = re.compile(
    rb"(?:<table:(?:covered-)?table-cell(?![^<>]*(?:value|value-type|formula)\s*=)[^<>]*/>\s*)++"
    rb"(</table:table-row>)?"
)


def _checked(sheets: Iterable[Extent], allowance: Allowance) -> list[Extent]:
    """Return the extents, and stop at the first that takes their sum beyond a limit."""
    checked, cells, values, text = [], 0, 0, 0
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
    """Measure every part of an .xlsx or .xlsb file that may be a sheet, whatever it is called."""
    string_lengths: list[int] = []
    for member in archive.infolist():
        if member.filename.lower().endswith("sharedstrings.xml"):
            string_lengths += extents.xlsx_string_lengths(read_member(name, archive, member))
        elif member.filename.lower().endswith("sharedstrings.bin"):
            string_lengths += extents.xlsb_string_lengths(read_member(name, archive, member))
    for member in archive.infolist():
        part = read_member(name, archive, member)
        if part.startswith(_XLSB_SHEET_MARK):
            yield extents.xlsb_extent(part, string_lengths)
        elif b"sheetData" in part:
            yield extents.xlsx_extent(part, string_lengths)


def _with_content(name: str, archive: zipfile.ZipFile, xml: bytes) -> bytes:
    """Return an OpenDocument file with `xml` in place of its content."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as copy:
        for member in archive.infolist():
            is_content = member.filename == _ODS_CONTENT
            copy.writestr(
                member.filename, xml if is_content else read_member(name, archive, member)
            )
    return stream.getvalue()


def _measured(content: bytes, allowance: Allowance) -> tuple[bytes, list[Extent]]:
    """Return the workbook that calamine may open, and the extent of each of its sheets."""
    name = allowance.name
    if not content.startswith(b"PK"):
        return content, _checked(extents.xls_extents(content), allowance)
    archive = checked_zip(name, io.BytesIO(content))
    if _ODS_CONTENT not in archive.namelist():
        return content, _checked(_excel_extents(name, archive), allowance)
    xml = read_member(name, archive, archive.getinfo(_ODS_CONTENT))
    if _LONG_GAP.search(xml):
        # Formatted rows can end in thousands of empty cells, which calamine would lay out.
        xml = _EMPTY_CELLS.sub(lambda cells: cells[1] or cells[0], xml)
        content = _with_content(name, archive, xml)
    return content, _checked(extents.ods_extents(xml), allowance)


def _sheets(content: bytes, allowance: Allowance) -> Iterator[Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    content, measured = _measured(content, allowance)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    worksheets = sum(sheet.typ == SheetTypeEnum.WorkSheet for sheet in book.sheets_metadata)
    if measured and worksheets > len(measured):
        # Several sheets name one part, and each gets a copy of it.
        largest = max(measured, key=lambda sheet: sheet.cells + sheet.text)
        _checked(chain(measured, repeat(largest, worksheets - len(measured))), allowance)
    for sheet in book.sheet_names:
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        yield Grid(f"{allowance.name}, sheet '{sheet}'", rows, sheet)


def workbook_grids(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    try:
        yield from _sheets(content, allowance)
    except (InputError, GeneratorExit, KeyboardInterrupt):
        raise
    except MemoryError:
        raise InputError(f"{name}: it is too large for the memory limit here") from None
    except BaseException as error:  # A damaged file can make calamine panic.
        kind = "an OpenDocument" if b"opendocument" in content[:200] else "an Excel"
        raise InputError(f"{name}: it cannot be read as {kind} workbook ({error})") from None
