"""The Society of Actuaries' XTbML, as a grid."""

from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from mortdask.data.grids import Grid
from mortdask.errors import InputError

_NOT_MORTALITY = ("projection scale", "lapse", "termination", "claim", "selection", "remarriage")


def xtbml_grid(name: str, text: str) -> Grid:
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError(f"{name}: it declares XML entities, which are not expanded") from None
    except ParseError as error:
        raise InputError(f"{name}: the XML is damaged or cut off ({error})") from None
    tables = root.findall("Table")
    if root.tag != "XTbML" or not tables:
        raise InputError(f"{name}: this XML is not an XTbML table")
    content = root.findtext(".//ContentType") or ""
    if any(word in content.lower() for word in _NOT_MORTALITY):
        raise InputError(f"{name}: it holds '{content}', not death probabilities")
    axes = [(axis.text or "").strip().lower() for axis in root.iter("AxisName")]
    if axes not in (["age"], ["age", "year"], ["year", "age"]):
        raise InputError(
            f"{name}: its axes are {', '.join(axes)}; one table by age, or by age and year, is "
            "needed, which a select table is not"
        )
    if (scaling := (tables[0].findtext(".//ScalingFactor") or "0").strip()) not in ("0", "1"):
        raise InputError(f"{name}: its ScalingFactor is {scaling}; only unscaled tables are read")
    rows: list[list[Any]] = [[root.findtext(".//TableName") or ""], [*axes, "qx"]]
    for axis in tables[0].findall("Values/Axis"):
        outer = [axis.get("t")] if len(axes) == 2 else []
        rows += [[*outer, cell.get("t"), cell.text] for cell in axis.iter("Y")]
    return Grid(name, rows)
