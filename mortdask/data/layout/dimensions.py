"""Columns that are neither labels nor values, and may tell rows apart: cause, region, product."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.hints import suggestion
from mortdask.data.layout.header import Column
from mortdask.data.layout.roles import hint_name
from mortdask.data.layout.rows import Rows
from mortdask.data.vocabulary.labels import is_margin, words
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.errors import InputError


def _distinct(*columns: Array) -> int:
    """The number of different rows."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, held = pd.factorize(column)
        key = pd.factorize(key * (len(held) + 1) + codes)[0]
    return int(key.max()) + 1


def _refusal(rows: Rows, column: Column, values: Sequence[str], problem: str) -> InputError:
    header, grid = rows.layout.header, rows.grid
    name = hint_name(column, header, grid)
    whole = next((v for v in values if is_margin(v) or {"all", "total"} & {*words(v)}), values[0])
    apart = [*(hint_name(one, header, grid) for one in rows.layout.populations), name]
    listed = ", ".join(f"'{value}'" for value in values[:8]) + ", ..." * (len(values) > 8)
    return InputError(
        f"{grid.place(header.row)}: the column '{column.name}' {problem}: {listed}. Choose rows "
        "with "
        f"{suggestion('where', whole, name)}, or let it tell populations apart with "
        f"{suggestion('columns', apart if apart[1:] else name, 'population')}"
    )


def check_dimensions(rows: Rows, series: Array, cells: Sequence[Array]) -> list[str]:
    """Notes on the columns that are ignored. `series` and `cells` number each row's place."""
    others = [column for column in rows.layout.others if column not in rows.filters]
    if quantity := rows.layout.labels.get("quantity"):
        others.append(quantity)
    if not others:
        return []
    notes, places, separating = [], _distinct(series, *cells), []
    for column in others:
        coded = rows.texts(column, fill=column.heading.role is not None)
        values = [coded.cells[code] for code in pd.unique(coded.codes)]
        is_dimension = column.heading.role in ("dimension", "population")
        if _distinct(series, coded.codes) == _distinct(series):
            if column.heading.role == "dimension" and len(values) == 1 and not is_margin(values[0]):
                notes.append(f"{rows.grid.name}: all rows have {column.name} '{values[0]}'")
            continue
        is_measured = len(values) > 50 and all(is_number(v) or is_missing(v) for v in values[:50])
        repeats_label = any(_distinct(c, coded.codes) == _distinct(c) == len(values) for c in cells)
        if (split := _distinct(series, *cells, coded.codes)) > places and not is_measured:
            separating.append((split < len(series), len(values), column.index, column, values))
        elif is_dimension and not repeats_label:
            raise _refusal(
                rows, column, values, "changes within a series, so its rows are not of one kind"
            )
        elif not (repeats_label or is_measured):
            listed = ", ".join(f"'{value}'" for value in values[:4])
            notes.append(
                f"{rows.grid.name}: the column '{column.name}' varies ({listed}), and is ignored"
            )
    if separating:
        raise _refusal(rows, *min(separating)[-2:], "tells apart rows of the same year and age")
    return notes
