"""The bad cells of the two formats that are written in XML: .xlsx and OpenDocument."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from mortdask.data.containers.grid import column_number
from mortdask.data.containers.spreadsheets.bad_cell import ANY_ERROR, BadCell
from mortdask.data.vocabulary.marks import UNSAVED, is_error

# These searches spare a sound sheet of an .xlsx file the slow walk through its cells.
# The start of a formula, <f>, and its end, </f> or <f t="shared" si="0"/>
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_FORMULA_END = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f(?: [^<>]*+)?(?:/>|(?<=/)>))\s*+"
# A formula that no value follows, as in </f></c> or </f><v></v>
_NO_RESULT = re.compile(_FORMULA_END + rb"(?!<(?:\w+:)?v>[^<])")
# A formula whose value is neither empty nor 0, as in </f><v>12</v>
_RESULT_NOT_ZERO = re.compile(_FORMULA_END + rb"<(?:\w+:)?v>(?!0?<)")


def _local(name: str) -> str:
    """Return the name of a tag or an attribute without its {namespace}."""
    return name.rpartition("}")[2]


def attributes_of(element: Element) -> dict[str, str]:
    """Return an element's attributes, by their names without namespaces."""
    return {_local(name): value for name, value in element.attrib.items()}


def elements_named(tag: str, xml: bytes) -> Iterator[Element]:
    """Yield each element with this tag as it ends, and then free its memory."""
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) == tag:
            yield element
            element.clear()


def _xlsx_mark(cell: Element, zero_is_unsaved: bool) -> str | None:
    """Return what is to stand in a bad cell, or None for a sound one.

    The attribute `t` is the cell's type. Its children are a formula `f`, and a value `v` or an
    inline string `is`.
    """
    children = {_local(child.tag): child.text or "" for child in cell}
    result = children.get("v", "").strip()
    if cell.get("t") == "e":
        return result if is_error(result) else ANY_ERROR
    if "f" not in children or "is" in children:
        return None
    if cell.get("t") == "str" and "v" in children:
        return None  # The result is a text, which may be an empty one.
    if not result or (zero_is_unsaved and result == "0"):
        return UNSAVED
    return None


def _xlsx_bad_cells(xml: bytes, zero_is_unsaved: bool) -> Iterator[BadCell]:
    """Walk through a sheet. A row or cell that states no place follows the one before it."""
    row_number = 0  # It counts from 1, as the file does.
    for row in elements_named("row", xml):
        row_number = int(row.get("r", row_number + 1))
        column = -1
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")
            # Four letters are beyond the last column already.
            column = column_number(letters[:4]) if letters else column + 1
            mark = _xlsx_mark(cell, zero_is_unsaved)
            if mark:
                yield BadCell(row_number - 1, column, mark)


def xlsx_errors(xml: bytes, awaits_calculation: bool) -> Iterator[BadCell]:
    """Yield the errors and unsaved formulas of a sheet of an .xlsx file.

    Some libraries write 0 for every result, and ask the spreadsheet to calculate on opening. So
    where the workbook `awaits_calculation` and all results are 0, they count as unsaved.
    """
    has_formulas = _FORMULA.search(xml) is not None
    zero_is_unsaved = has_formulas and awaits_calculation and not _RESULT_NOT_ZERO.search(xml)
    lacks_results = zero_is_unsaved or (has_formulas and _NO_RESULT.search(xml))
    if lacks_results or b't="e"' in xml or b"t='e'" in xml:
        yield from _xlsx_bad_cells(xml, zero_is_unsaved)


def _ods_mark(cell: Element) -> str | None:
    """Return what is to stand in a bad cell, or None for a sound one."""
    # The standard and LibreOffice each have an attribute of this name.
    types = [value for name, value in cell.attrib.items() if _local(name) == "value-type"]
    has_formula = "formula" in attributes_of(cell)
    shown = "".join(cell.itertext()).strip()
    # A column that is too narrow shows ###, and still has its value.
    if has_formula and is_error(shown) and not shown.startswith("##"):
        return shown
    if "error" in types:
        return shown if is_error(shown) else ANY_ERROR
    # An empty text as the result has no type either, and does have a paragraph.
    is_empty_text = not shown and len(cell) > 0
    if has_formula and not types and not is_empty_text:
        return UNSAVED
    return None


def _span(element: Element, first: int, axis: str) -> range:
    """Return the `rows` or `columns` that an element covers with its repeats, from `first` on."""
    repeats = int(attributes_of(element).get(f"number-{axis}-repeated", 1))
    return range(first, first + repeats)


def _ods_row_errors(row_element: Element, rows: range) -> Iterator[BadCell]:
    """Yield the bad cells of a row, in each of the rows that it stands for."""
    next_column = 0
    for cell in row_element:
        columns = _span(cell, next_column, "columns")
        next_column = columns.stop
        mark = _ods_mark(cell)
        if not mark:
            continue
        for row in rows:
            for column in columns:
                yield BadCell(row, column, mark)


def ods_errors(xml: bytes, sheet: str) -> Iterator[BadCell]:
    """Yield the errors and unsaved formulas of one sheet in an OpenDocument file's content."""
    if b":formula=" not in xml and b'"error"' not in xml:
        return
    is_in_sheet = False
    next_row = 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        tag = _local(element.tag)
        if tag == "table" and event == "start":
            if is_in_sheet:
                return
            is_in_sheet = attributes_of(element).get("name") == sheet
        elif tag == "table-row" and event == "end":
            if is_in_sheet:
                rows = _span(element, next_row, "rows")
                yield from _ods_row_errors(element, rows)
                next_row = rows.stop
            element.clear()
