"""The Society of Actuaries' XTbML: as grids of mortality data, or whole.

A file describes itself, and holds one `Table` or several. A value is an element such as
<Y t="65">0.012</Y>, whose `t` is its label on the last axis. In a table with two axes, the `Axis`
around it has its label on the first.
"""

import math
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from mortdask.data.containers.grid import Grid
from mortdask.data.containers.rate_files import RateFile, RateTable
from mortdask.data.vocabulary.numbers import NumberError, number_of
from mortdask.errors import InputError

_NOT_MORTALITY = ("lapse", "termination", "claim", "selection", "remarriage", "projection scale")
_AXES_OF_MORTALITY = (("age",), ("age", "year"), ("year", "age"))


def _root(name: str, text: str) -> Element:
    """Parse a file, and refuse it unless it is XTbML with a table."""
    try:
        root: Element = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError(f"{name}: it declares XML entities, which are not expanded") from None
    except ParseError as error:
        raise InputError(f"{name}: the XML is damaged or cut off ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # A namespace changes no meaning.
    if root.tag != "XTbML" or root.find("Table") is None:
        raise InputError(f"{name}: this XML is not an XTbML table")
    return root


def _text(parent: Element, path: str) -> str:
    """Return the text of the element at a path, on one line, which is empty if there is none."""
    return " ".join((parent.findtext(path) or "").split())


def _axes(table: Element) -> tuple[str, ...]:
    return tuple((axis.text or "").strip().lower() for axis in table.iter("AxisName"))


def _check_usable(name: str, table: Element) -> None:
    """Refuse a table that is scaled, or that is neither by age nor by age and year."""
    axes = _axes(table)
    if axes not in _AXES_OF_MORTALITY:
        raise InputError(
            f"{name}: its axes are {', '.join(axes)}; a table by age, or by age and year, is "
            "needed, which a select table is not"
        )
    scaling = (table.findtext(".//ScalingFactor") or "0").strip()
    if scaling not in ("0", "1"):
        raise InputError(f"{name}: its ScalingFactor is {scaling}; only unscaled tables are read")


def _rows(table: Element) -> list[list[str | None]]:
    """Return a header, and a row for each value with its labels."""
    axes = _axes(table)
    rows: list[list[str | None]] = [[*axes, "qx"]]
    for axis in table.findall("Values/Axis"):
        first_label = [axis.get("t")] if len(axes) == 2 else []
        for cell in axis.iter("Y"):
            rows.append([*first_label, cell.get("t"), cell.text])
    return rows


def xtbml_grids(name: str, text: str) -> list[Grid]:
    """Return each table of death probabilities as a grid, under a row with its title."""
    root = _root(name, text)
    content = root.findtext(".//ContentType") or ""
    if any(word in content.lower() for word in _NOT_MORTALITY):
        raise InputError(f"{name}: it holds '{content}', not death probabilities")
    tables = root.findall("Table")
    grids = []
    for table in tables:
        _check_usable(name, table)
        # Several tables are told apart by their descriptions, as sheets are by their names.
        sheet = table.findtext(".//TableDescription") if len(tables) > 1 else None
        title = sheet or root.findtext(".//TableName") or ""
        grids.append(Grid(name, [[title], *_rows(table)], sheet or ""))
    return grids


def _rate_table(name: str, table: Element) -> RateTable:
    """Return a table with its cells that have a number."""
    cells: dict[tuple[str, ...], float] = {}
    for axis in table.findall("Values/Axis"):
        first_label = (axis.attrib["t"].strip(),) if "t" in axis.attrib else ()
        for cell in axis.iter("Y"):
            key = (*first_label, cell.get("t", "").strip())
            try:
                number = number_of(cell.text, ".")
            except NumberError as error:
                raise InputError(f"{name}, at {', '.join(key)}: {error}") from None
            if key in cells:
                raise InputError(f"{name}: one table has two values at {', '.join(key)}")
            if not math.isnan(number):
                cells[key] = number
    description = _text(table, ".//TableDescription")
    return RateTable(description, _text(table, ".//ScalingFactor"), _axes(table), cells)


def xtbml_file(name: str, text: str) -> RateFile:
    """Return all that the file holds, whatever its content and axes."""
    root = _root(name, text)
    return RateFile(
        source=name,
        content_type=_text(root, ".//ContentType"),
        name=_text(root, ".//TableName"),
        description=_text(root, "ContentClassification/TableDescription"),
        keywords=", ".join(keyword.text or "" for keyword in root.iter("KeyWord")),
        comments=_text(root, ".//Comments"),
        tables=tuple(_rate_table(name, table) for table in root.findall("Table")),
    )
