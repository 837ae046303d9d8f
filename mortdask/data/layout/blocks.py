"""A table's values, as blocks that each belong to one population, sex and quantity."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.context import Context
from mortdask.data.labels import (
    QUANTITIES,
    age_of,
    heading_of,
    sex_in,
    sex_of,
    text_of,
    year_in,
    year_of,
)
from mortdask.data.numbers import is_number
from mortdask.data.rows import Rows
from mortdask.errors import InputError

CELL = np.dtype(
    [
        ("row", np.int32),
        ("year", np.int32),
        ("age", np.int32),
        # Tells apart rows of one year and age: Lexis triangles, and the counts 1925- and 1925+.
        ("part", np.int32),
        ("width", float),
        ("value", float),
    ]
)


@dataclass(frozen=True, eq=False)
class Block:
    source: str
    population: str
    sex: str
    quantity: str
    cells: Array
    triangles: bool
    notes: tuple[str, ...]


def _template(rows: Rows, context: Context) -> Array:
    """The cells with all that the label columns say."""
    labels, first = rows.layout.labels, rows.layout.values[0]
    cells = np.zeros(len(rows.kept), CELL)
    cells["row"] = rows.numbers
    if "year" in labels:
        cells["year"] = rows.labels("year", year_of, "a year", int)
        signs = {"-": 1, "+": 2}
        cells["part"] = rows.labels("year", lambda text: signs.get(text[-1:], 0), "", int)
    elif not first.year:
        years = rows.sections(year_in, context.year)
        if years[0] is None:
            raise InputError(f"{rows.grid.name}: no column or title gives the year; set `year`")
        cells["year"] = years
    if not first.age:
        ages = rows.labels("age", age_of, "an age", float)
        cells["age"], cells["width"] = ages[:, 0], ages[:, 1]
    if "width" in labels and rows.layout.header[labels["width"]].lower() != "n":
        cells["width"] = rows.labels("width", _width, "a width in years", float)
    if "open" in labels:
        cells["width"][rows.labels("open", lambda t: t.lower() in ("true", "1"), "", bool)] = np.inf
    if "cohort" in labels:
        born = rows.labels("cohort", lambda text: int(text) if text.isdigit() else 0, "", int)
        cells["part"] = (born > 0) & (born < cells["year"] - cells["age"])
    return cells


def _width(text: str) -> float | None:
    if text.lower() in ("", "inf", "na"):
        return math.inf if text.lower() == "inf" else math.nan
    width = float(text.replace(",", ".")) if is_number(text) else 0.0
    return math.inf if width < 0 else width if width >= 1 and width.is_integer() else None


def _groups(rows: Rows, context: Context) -> Iterator[tuple[str, str | None, str | None, Array]]:
    """Population, sex and quantity as the rows give them, and the rows that share them."""
    labels, count = rows.layout.labels, len(rows.kept)
    by_sex = all(value.sex for value in rows.layout.values)
    if not {"population", "sex", "quantity"} & labels.keys() and by_sex:
        yield context.population, None, None, np.arange(count)
        return
    frame = pd.DataFrame(
        {"population": context.population, "sex": "", "quantity": ""}, range(count)
    )
    if "population" in labels:
        frame["population"] = rows.labels("population", lambda t: t or None, "a name", object)
    if "location_id" in labels:
        ids = pd.Series(rows.labels("location_id", text_of, "", object))
        shared = ids.groupby(frame["population"]).transform("nunique") > 1
        frame.loc[shared, "population"] += " (" + ids[shared] + ")"
    if "sex" in labels:
        frame["sex"] = rows.labels("sex", sex_of, "a sex: female, male or total", object)
    elif not by_sex:
        frame["sex"] = rows.sections(sex_in, context.sex or "")
    if "quantity" in labels and not rows.layout.values[0].quantity:
        frame["quantity"] = rows.labels("quantity", _quantity, "", object)
    for key, chosen in frame.groupby(list(frame), sort=False).indices.items():
        population, sex, quantity = map(str, key)
        yield population, sex or None, quantity or None, np.asarray(chosen)


def _quantity(text: str) -> str:
    role = heading_of(text).role
    return "exposure" if role == "population" else role if role in QUANTITIES else "other"


def blocks_of(rows: Rows, context: Context) -> Iterator[Block]:
    name, template, values = rows.grid.name, _template(rows, context), rows.values()
    for population, row_sex, row_quantity, chosen in _groups(rows, context):
        for column, numbers in zip(rows.layout.values, values, strict=True):
            sex, notes = column.sex or row_sex, list(rows.notes)
            quantity = column.quantity or row_quantity or context.quantity
            if quantity is None:
                raise InputError(
                    f"{name}, row {rows.layout.start}: nothing says what the numbers are; "
                    "they could be mx or qx. "
                    'Set quantity = "mx", "qx", "deaths", "exposure" or "lx"'
                )
            if sex is None:
                notes.append(f"{name} names no sex, so it is read as total; `sex` names another")
            cells = np.take(template, chosen)
            cells["value"] = numbers[chosen]
            scale = rows.hints.scale or column.scale or context.scale
            if scale and quantity in ("mx", "qx"):
                cells["value"] /= scale
                notes.append(f"{name}: {quantity} is read as per {scale:,.0f}")
            if column.year:
                cells["year"] = column.year
            if column.age:
                cells["age"], cells["width"] = column.age
            triangles = "cohort" in rows.layout.labels and bool(cells["part"].any())
            yield Block(name, population, sex or "total", quantity, cells, triangles, tuple(notes))
