"""Write tables by age and year in the Society of Actuaries' XTbML."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd


def _add(parent: Element, **children: object) -> None:
    for tag, text in children.items():
        SubElement(parent, tag).text = str(text)


def _add_table(root: Element, name: str, values: pd.DataFrame) -> None:
    table = SubElement(root, "Table")
    meta = SubElement(table, "MetaData")
    _add(meta, ScalingFactor=0, DataType="Floating Point", Nation="", TableDescription=name)
    for axis, scale, labels in (
        ("Age", "Age", values.index),
        ("Year", "Ordinal Date", values.columns),
    ):
        definition = SubElement(meta, "AxisDef", id=axis)
        _add(definition, ScaleType=scale, AxisName=axis)
        step = labels[1] - labels[0] if len(labels) > 1 else 1
        _add(definition, MinScaleValue=labels[0], MaxScaleValue=labels[-1], Increment=step)
    body = SubElement(table, "Values")
    for age, row in values.iterrows():
        years = SubElement(SubElement(body, "Axis", t=str(age)), "Axis")
        for year, value in row.dropna().items():
            SubElement(years, "Y", t=str(year)).text = repr(float(value))


def xtbml_bytes(tables: Mapping[str, pd.DataFrame], statistic: str, *, is_scale: bool) -> bytes:
    root, content = Element("XTbML"), "Projection Scale" if is_scale else "Population Mortality"
    about, name = SubElement(root, "ContentClassification"), ", ".join(tables)
    _add(about, TableIdentity=0, ProviderDomain="", ProviderName="mortdask", TableReference="")
    _add(about, ContentType=content, TableName=name, TableDescription=f"Forecast, {statistic}")
    _add(about, Comments="", KeyWord=content)
    for name, values in tables.items():
        _add_table(root, name, values)
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))
