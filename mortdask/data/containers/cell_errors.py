"""Write a workbook's errors and unsaved formulas into its grids, which calamine leaves empty."""

import io
import posixpath
import re
import struct
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import replace
from xml.etree.ElementTree import ParseError

from mortdask.data.containers.grid import Grid, check_cells
from mortdask.data.containers.spreadsheets.bad_cell import BadCell
from mortdask.data.containers.spreadsheets.ods_extent import ODS_CONTENT
from mortdask.data.containers.spreadsheets.xls import xls_errors
from mortdask.data.containers.spreadsheets.xlsb import xlsb_errors, xlsb_sheet_ids
from mortdask.data.containers.spreadsheets.xml_errors import (
    attributes_of,
    elements_named,
    ods_errors,
    xlsx_errors,
)
from mortdask.data.containers.unpacking import checked_zip
from mortdask.errors import InputError

_DAMAGE = (ParseError, ValueError, LookupError, struct.error, zipfile.BadZipFile, zlib.error)
# No spreadsheet has more rows.
_MOST_ROWS = 2**24
# Marking a cell takes about as long as laying out this many.
_COST_OF_A_MARK = 10
# A workbook's request to be calculated when it is opened: fullCalcOnLoad="1"
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(1|true)"')


def _member(archive: zipfile.ZipFile, path: str) -> bytes:
    """Return a member of the archive, whose name may differ in case and in its slashes."""
    names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    return archive.read(names[path.lower()])


def _references(archive: zipfile.ZipFile, member: str) -> dict[str, str]:
    """Return the path of each member that this one refers to, by the reference's id and type."""
    folder, name = posixpath.split(member)
    xml = _member(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    paths = {}
    for reference in elements_named("Relationship", xml):
        target = posixpath.join(folder, reference.attrib["Target"])
        path = posixpath.normpath(target).lstrip("/")
        # A type is a URL that ends in a word such as officeDocument.
        _, _, reference_type = reference.get("Type", "").rpartition("/")
        paths[reference.attrib["Id"]] = path
        paths[reference_type] = path
    return paths


def _excel_errors(archive: zipfile.ZipFile, sheet: str) -> Iterable[BadCell]:
    """Find a sheet in an .xlsx or .xlsb file, and return its bad cells."""
    workbook_path = _references(archive, "")["officeDocument"]
    workbook = _member(archive, workbook_path)
    paths = _references(archive, workbook_path)
    if workbook_path.endswith(".bin"):
        sheet_id = xlsb_sheet_ids(workbook)[sheet]
        return xlsb_errors(_member(archive, paths[sheet_id]))
    sheets = elements_named("sheet", workbook)
    ids = {element.get("name"): attributes_of(element)["id"] for element in sheets}
    awaits_calculation = _AWAITS_CALCULATION.search(workbook) is not None
    return xlsx_errors(_member(archive, paths[ids[sheet]]), awaits_calculation)


def _bad_cells(name: str, content: bytes, sheet: str) -> Iterable[BadCell]:
    """Return the bad cells of one sheet, in a workbook of any format."""
    if not content.startswith(b"PK"):
        return xls_errors(content, sheet)
    archive = checked_zip(name, io.BytesIO(content))
    if ODS_CONTENT in archive.namelist():
        return ods_errors(archive.read(ODS_CONTENT), sheet)
    return _excel_errors(archive, sheet)


def _marked(grid: Grid, bad_cells: Iterable[BadCell]) -> Grid:
    """Return a grid with each bad cell's mark in its place, which may lie beyond the last value."""
    rows = list(grid.cells)
    changed_rows: dict[int, list[object]] = {}
    cost = 0
    for bad in bad_cells:
        if not 0 <= bad.row < _MOST_ROWS:
            raise ValueError(f"there is no row {bad.row + 1}")
        rows += [()] * (bad.row + 1 - len(rows))
        if bad.row not in changed_rows:
            changed_rows[bad.row] = list(rows[bad.row])
            rows[bad.row] = changed_rows[bad.row]
        cells = changed_rows[bad.row]
        padding = max(bad.column + 1 - len(cells), 0)
        # A few bytes can repeat a bad cell without end.
        cost += padding + _COST_OF_A_MARK
        check_cells(grid.name, cost)
        cells += [""] * padding
        cells[bad.column] = bad.mark
    return replace(grid, cells=rows) if changed_rows else grid


def with_error_cells(grid: Grid, content: bytes) -> Grid:
    """Return a sheet of the workbook `content`, with its errors written out as in a CSV file."""
    try:
        return _marked(grid, _bad_cells(grid.name, content, grid.sheet))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{grid.name}: it cannot be searched for error cells ({error!r}); save the workbook "
            "again, as .xlsx or .csv"
        ) from None
