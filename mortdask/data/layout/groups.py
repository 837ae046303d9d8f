"""Gather the data rows that share a population, sex, quantity and unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.layout.context import Context
from mortdask.data.layout.rows import Rows
from mortdask.data.vocabulary.headings import QUANTITIES, heading_of
from mortdask.data.vocabulary.labels import sex_in, sex_of

# Rows and columns of these are not used: `other` is anything but the known quantities.
UNUSED_QUANTITIES = ("other", "ex")


@dataclass(frozen=True, eq=False)
class Group:
    """Some data rows, and what they say of themselves, which is empty where they are silent.

    `members` are their places among the data rows. `quantity` and `unit` are in the file's words.
    """

    members: Array
    population: str = ""
    sex: str = ""
    quantity: str = ""
    unit: str = ""


def quantity_of_label(text: str) -> str:
    """Return the quantity that a row's label names: empty for a mere `value`, or `other`."""
    role = heading_of(text).role
    if role == "value":
        return ""
    if role and role in (*QUANTITIES, "population"):
        return role
    return "other"


def _name(text: str) -> str | None:
    return text or None


def _name_unless_sex(text: str) -> str | None:
    """Return the name, unless it is a sex in full. So `labels` of `1` = `male` renames nobody."""
    if sex_of(text) in ("female", "male") and len(text) > 3:
        return None
    return _name(text)


def _with_ids_where_shared(names: pd.Series, rows: Rows) -> pd.Series:
    """Return the names, with the location's id after any that two locations share."""
    id_texts = rows.texts(rows.layout.labels["location_id"]).mapped(str)
    ids = pd.Series(id_texts, dtype=object)
    is_shared = ids.groupby(names).transform("nunique") > 1
    if not is_shared.any():
        return names
    return names.mask(is_shared, names + " (" + ids + ")")


def _population_names(rows: Rows) -> pd.Series:
    """Return each row's population. The names in several columns are joined with commas."""
    parse = _name_unless_sex if rows.hints.labels else _name
    by_column = [
        rows.labels(column, parse, object, expected="a name") for column in rows.layout.populations
    ]
    if len(by_column) == 1:
        names = pd.Series(by_column[0], dtype=object)
    else:
        names = pd.Series([", ".join(row) for row in zip(*by_column, strict=True)], dtype=object)
    if "location_id" in rows.layout.labels:
        return _with_ids_where_shared(names, rows)
    return names


def _explained_texts(rows: Rows, role: str) -> Array:
    """Return the texts of a label column, with the meanings that the hint `labels` gives."""
    texts = rows.texts(rows.layout.labels[role])
    return texts.mapped(lambda text: rows.hints.labels.get(text, text))


def _row_labels(rows: Rows, context: Context) -> dict[str, Array | pd.Series]:
    """Return each row's labels, under the names of those fields of `Group` that the rows give."""
    layout = rows.layout
    labels: dict[str, Array | pd.Series] = {}
    if layout.populations:
        labels["population"] = _population_names(rows)
    if "sex" in layout.labels:
        expected = "a sex: female, male or total"
        column = layout.labels["sex"]
        labels["sex"] = rows.labels(column, sex_of, object, expected=expected, example="male")
    elif not all(column.heading.sex for column in layout.values):
        labels["sex"] = rows.sections(sex_in, context.sex or "")
    if "quantity" in layout.labels and not layout.values[0].role:
        labels["quantity"] = _explained_texts(rows, "quantity")
    if "unit" in layout.labels:
        labels["unit"] = _explained_texts(rows, "unit")
    return labels


def groups_of(rows: Rows, context: Context) -> list[Group]:
    """Return the groups of rows with the same labels, apart from year and age."""
    labels = _row_labels(rows, context)
    if not labels:
        return [Group(np.arange(len(rows.positions)))]
    fields = list(labels)
    grouped = pd.DataFrame(labels, dtype=object).groupby(fields, sort=False)
    groups = []
    for key, members in grouped.indices.items():
        texts = key if isinstance(key, tuple) else (key,)
        groups.append(Group(members, **dict(zip(fields, texts, strict=True))))
    return groups


def series_numbers(groups: Sequence[Group], row_count: int) -> Array:
    """Return a number for each data row, the same for all of one population, sex and quantity."""
    numbers = np.empty(row_count, int)
    number_by_key: dict[tuple[str, ...], int] = {}
    for group in groups:
        quantity = quantity_of_label(group.quantity)
        key: tuple[str, ...] = (group.population, group.sex, quantity)
        if quantity in UNUSED_QUANTITIES:
            # Rows of no use may be of any number of kinds, which must not count as duplicates.
            key = (group.population, group.sex, group.quantity, group.unit)
        numbers[group.members] = number_by_key.setdefault(key, len(number_by_key))
    return numbers
