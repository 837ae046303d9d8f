"""Write tables by age and year in the Society of Actuaries' XTbML."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd


def xtbml_bytes(tables: Mapping[str, pd.DataFrame], statistic: str, *, is_scale: bool) -> bytes:
    """Return an XTbML file of the named tables, which have ages as rows and years as columns.

    `statistic` names what they hold of the forecast, such as "central". With `is_scale` they are
    rates of improvement, and otherwise probabilities of death.
    """
    content_type = "Projection Scale" if is_scale else "Population Mortality"
    root = Element("XTbML")
    _add_fields(
        SubElement(root, "ContentClassification"),
        TableIdentity=0,
        ProviderDomain="",
        ProviderName="mortdask",
        TableReference="",
        ContentType=content_type,
        TableName=", ".join(tables),
        TableDescription=f"Forecast, {statistic}",
        Comments="",
        KeyWord=content_type,
    )
    for name, values in tables.items():
        _add_table(root, name, values)
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _add_table(root: Element, name: str, values: pd.DataFrame) -> None:
    """Add a table's description, and its values by age and then by year, without missing ones."""
    table = SubElement(root, "Table")
    metadata = SubElement(table, "MetaData")
    _add_fields(
        metadata, ScalingFactor=0, DataType="Floating Point", Nation="", TableDescription=name
    )
    _add_axis(metadata, "Age", scale_type="Age", labels=values.index)
    _add_axis(metadata, "Year", scale_type="Ordinal Date", labels=values.columns)

    body = SubElement(table, "Values")
    for age, row in values.iterrows():
        age_axis = SubElement(body, "Axis", t=str(age))
        year_axis = SubElement(age_axis, "Axis")
        for year, value in row.dropna().items():
            SubElement(year_axis, "Y", t=str(year)).text = repr(float(value))


def _add_axis(metadata: Element, name: str, scale_type: str, labels: pd.Index) -> None:
    step = labels[1] - labels[0] if len(labels) > 1 else 1
    _add_fields(
        SubElement(metadata, "AxisDef", id=name),
        ScaleType=scale_type,
        AxisName=name,
        MinScaleValue=labels[0],
        MaxScaleValue=labels[-1],
        Increment=step,
    )


def _add_fields(parent: Element, **fields: object) -> None:
    """Add a child element for each keyword, with the value as its text."""
    for tag, value in fields.items():
        SubElement(parent, tag).text = str(value)
