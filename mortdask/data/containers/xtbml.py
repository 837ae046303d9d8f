"""The Society of Actuaries' XTbML, as grids."""

from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from mortdask.data.containers.grid import Grid
from mortdask.errors import InputError

_NOT_MORTALITY = ("lapse", "termination", "claim", "selection", "remarriage")


def xtbml_grids(name: str, text: str, *, purpose: str = "rates") -> list[Grid]:
    """`purpose` is `rates`; `base`, which takes a select table's ultimate part; or `scale`."""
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
    is_scale = "projection scale" in content.lower()
    if any(word in content.lower() for word in _NOT_MORTALITY) or (is_scale and purpose != "scale"):
        raise InputError(f"{name}: it holds '{content}', not death probabilities")
    if purpose == "scale" and content and not is_scale:
        raise InputError(f"{name}: it holds '{content}', not a projection scale")
    grids: list[Grid] = []
    for table in tables:
        axes = [(axis.text or "").strip().lower() for axis in table.iter("AxisName")]
        if purpose == "base" and "duration" in axes and len(tables) > 1:
            continue
        if axes not in (["age"], ["age", "year"], ["year", "age"]):
            raise InputError(
                f"{name}: its axes are {', '.join(axes)}; a table by age, or by age and year, is "
                "needed, which a select table is not"
            )
        if (scaling := (table.findtext(".//ScalingFactor") or "0").strip()) not in ("0", "1"):
            raise InputError(
                f"{name}: its ScalingFactor is {scaling}; only unscaled tables are read"
            )
        own = table.findtext(".//TableDescription") if purpose != "base" and tables[1:] else None
        rows: list[list[Any]] = [[own or root.findtext(".//TableName") or ""], [*axes, "qx"]]
        for axis in table.findall("Values/Axis"):
            outer = [axis.get("t")] if len(axes) == 2 else []
            rows += [[*outer, cell.get("t"), cell.text] for cell in axis.iter("Y")]
        grids.append(Grid(name, rows, own or ""))
    return grids
