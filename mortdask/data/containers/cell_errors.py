"""A workbook's error cells and unsaved formulas, which calamine gives as empty cells."""

import io
import posixpath
import re
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from mortdask.data.containers.binary_errors import BadCell, xls_errors, xlsb_errors, xlsb_sheets
from mortdask.data.containers.files import checked_zip
from mortdask.data.containers.grid import Grid, check_cells, column_number
from mortdask.data.vocabulary.marks import UNSAVED, is_error
from mortdask.errors import InputError

_DAMAGE = (ParseError, ValueError, LookupError, struct.error, zipfile.BadZipFile, zlib.error)
_LAST_ROW = 2**24
# These searches spare a sound sheet the slow walk through its cells.
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_FORMULA_END = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f(?: [^<>]*+)?(?:/>|(?<=/)>))\s*+"
_NO_RESULT = re.compile(_FORMULA_END + rb"(?!<(?:\w+:)?v>[^<])")
_RESULT_NOT_ZERO = re.compile(_FORMULA_END + rb"<(?:\w+:)?v>(?!0?<)")


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _finished(xml: bytes, names: tuple[str, ...]) -> Iterator[Element]:
    """Yield the elements with these names as they end, and then free their memory."""
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) in names:
            yield element
            element.clear()


def _xlsx_mark(cell: Element, zero_is_unsaved: bool) -> str | None:
    parts = {_local(child.tag): child.text or "" for child in cell}
    result = parts.get("v", "").strip()
    if cell.get("t") == "e":
        return result if is_error(result) else "#VALUE!"
    if "f" not in parts or "is" in parts:
        return None
    if cell.get("t") == "str" and "v" in parts:
        return None  # The result is a text, which may be an empty one.
    if not result or (zero_is_unsaved and result == "0"):
        return UNSAVED
    return None


def _xlsx_errors(xml: bytes, awaits_calculation: bool) -> Iterator[BadCell]:
    has_formulas = _FORMULA.search(xml) is not None
    # Some libraries write 0 for every result, and ask the spreadsheet to calculate on opening.
    zero_is_unsaved = has_formulas and awaits_calculation and not _RESULT_NOT_ZERO.search(xml)
    lacks_results = zero_is_unsaved or (has_formulas and _NO_RESULT.search(xml))
    if not (lacks_results or b't="e"' in xml or b"t='e'" in xml):
        return
    row = -1
    for element in _finished(xml, ("row",)):
        row = int(element.get("r", row + 2)) - 1
        column = -1
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_number(letters[:4]) if letters else column + 1
            mark = _xlsx_mark(cell, zero_is_unsaved)
            if mark:
                yield BadCell(row, column, mark)


def _ods_mark(cell: Element) -> str | None:
    kinds = [value for name, value in cell.attrib.items() if _local(name) == "value-type"]
    has_formula = "formula" in _attributes(cell)
    shown = "".join(cell.itertext()).strip()
    if has_formula and is_error(shown) and not shown.startswith("##"):
        return shown
    if "error" in kinds:
        return shown if is_error(shown) else "#VALUE!"
    # An empty text as the result has no type either, and does have a paragraph.
    if has_formula and not kinds and (shown or not len(cell)):
        return UNSAVED
    return None


def _ods_row_errors(element: Element, rows: range) -> Iterator[BadCell]:
    first = 0
    for cell in element:
        columns = range(first, first + int(_attributes(cell).get("number-columns-repeated", 1)))
        first = columns.stop
        mark = _ods_mark(cell)
        if mark:
            for row in rows:
                yield from (BadCell(row, column, mark) for column in columns)


def _ods_errors(xml: bytes, sheet: str) -> Iterator[BadCell]:
    if b":formula=" not in xml and b'"error"' not in xml:
        return
    is_wanted, row = False, 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        tag = _local(element.tag)
        if tag == "table" and event == "start":
            if is_wanted:
                return
            is_wanted = _attributes(element).get("name") == sheet
        elif tag == "table-row" and event == "end":
            if is_wanted:
                rows = range(row, row + int(_attributes(element).get("number-rows-repeated", 1)))
                yield from _ods_row_errors(element, rows)
                row = rows.stop
            element.clear()


def _member(archive: zipfile.ZipFile, path: str) -> bytes:
    """Return a part of the workbook, whose name may differ in case and in its slashes."""
    names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    return archive.read(names[path.lower()])


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """Return the path of each part that this one refers to, by the reference's id."""
    folder, name = posixpath.split(part)
    xml = _member(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    paths = {}
    for element in _finished(xml, ("Relationship",)):
        path = posixpath.normpath(posixpath.join(folder, element.attrib["Target"])).lstrip("/")
        paths[element.attrib["Id"]] = path
        paths[element.get("Type", "").rpartition("/")[2]] = path
    return paths


def _bad_cells(name: str, content: bytes, sheet: str) -> Iterable[BadCell]:
    if not content.startswith(b"PK"):
        return xls_errors(content, sheet)
    archive = checked_zip(name, io.BytesIO(content))
    if "content.xml" in archive.namelist():
        return _ods_errors(archive.read("content.xml"), sheet)
    main_part = _related(archive, "")["officeDocument"]
    workbook, paths = _member(archive, main_part), _related(archive, main_part)
    if main_part.endswith(".bin"):
        return xlsb_errors(_member(archive, paths[xlsb_sheets(workbook)[sheet]]))
    ids = {item.get("name"): _attributes(item)["id"] for item in _finished(workbook, ("sheet",))}
    awaits_calculation = re.search(rb'fullCalcOnLoad="(1|true)"', workbook) is not None
    return _xlsx_errors(_member(archive, paths[ids[sheet]]), awaits_calculation)


def _marked(grid: Grid, bad_cells: Iterable[BadCell]) -> Grid:
    rows = list(grid.cells)
    copied: dict[int, list[object]] = {}
    work = 0
    for bad in bad_cells:
        if not 0 <= bad.row < _LAST_ROW:
            raise ValueError(f"there is no row {bad.row + 1}")
        rows += [()] * (bad.row + 1 - len(rows))
        if bad.row not in copied:
            rows[bad.row] = copied[bad.row] = list(rows[bad.row])
        cells = copied[bad.row]
        padding = max(bad.column + 1 - len(cells), 0)
        # A few bytes can repeat a cell without end, and a marked one costs as much as ten others.
        work += padding + 10
        check_cells(grid.name, work)
        cells += [""] * padding
        cells[bad.column] = bad.mark
    return replace(grid, cells=rows) if copied else grid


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
