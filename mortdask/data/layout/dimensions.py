"""Check the columns that are neither labels nor values, such as a cause, a region or a product.

If such a column tells apart rows of one series, it is a further dimension. To ignore it would mix
unlike rows, so the table is refused until the user chooses among them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.hints import suggestion
from mortdask.data.layout.columns import Column
from mortdask.data.layout.header import hint_name
from mortdask.data.layout.rows import Rows
from mortdask.data.vocabulary.labels import is_margin, words
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.errors import InputError

# A column with more different numbers than this is a measurement, and not a set of codes.
_MOST_CODES = 50
_MOST_VALUES_IN_REFUSAL = 8
_MOST_VALUES_IN_NOTE = 4


class _Candidate(NamedTuple):
    """A column that may be a dimension. `codes` number each row's text, and `values` list them."""

    column: Column
    codes: Array
    values: list[str]


def _count_distinct(*columns: Array) -> int:
    """Return the number of different rows that these columns make together."""
    row_codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, values = pd.factorize(column)
        row_codes, _ = pd.factorize(row_codes * (len(values) + 1) + codes)
    return int(row_codes.max()) + 1


def _candidate(rows: Rows, column: Column) -> _Candidate:
    coded = rows.texts(column, fill=column.role is not None)
    values = [coded.cells[code] for code in pd.unique(coded.codes)]
    return _Candidate(column, coded.codes, values)


def _is_measurement(candidate: _Candidate) -> bool:
    if len(candidate.values) <= _MOST_CODES:
        return False
    return all(is_number(value) or is_missing(value) for value in candidate.values[:_MOST_CODES])


def _repeats_a_label(candidate: _Candidate, coordinates: Sequence[Array]) -> bool:
    """Return whether its values match the years or the ages one to one, as their codes would."""
    value_count = len(candidate.values)
    return any(
        _count_distinct(coordinate, candidate.codes) == _count_distinct(coordinate) == value_count
        for coordinate in coordinates
    )


def _quoted(values: Sequence[str]) -> str:
    return ", ".join(f"'{value}'" for value in values)


def _likely_total(values: Sequence[str]) -> str:
    """Return the value that stands for all others together, or else the first."""
    for value in values:
        if is_margin(value) or {"all", "total"} & set(words(value)):
            return value
    return values[0]


def _refusal(rows: Rows, candidate: _Candidate, problem: str) -> InputError:
    """Return an error with both ways out: to choose rows, or to make populations of them."""
    header = rows.layout.header
    name = hint_name(candidate.column, header, rows.grid)
    choose = suggestion("where", _likely_total(candidate.values), name)
    population_names = [hint_name(column, header, rows.grid) for column in rows.layout.populations]
    splitting_names = [*population_names, name] if population_names else name
    split = suggestion("columns", splitting_names, "population")
    listed = _quoted(candidate.values[:_MOST_VALUES_IN_REFUSAL])
    if len(candidate.values) > _MOST_VALUES_IN_REFUSAL:
        listed += ", ..."
    return InputError(
        f"{rows.grid.place(header.row)}: the column '{candidate.column.name}' {problem}: {listed}. "
        f"Choose rows with {choose}, or let it tell populations apart with {split}"
    )


def _notes_on_constant(rows: Rows, candidate: _Candidate) -> list[str]:
    """Return a note if all rows are of one part of a dimension, such as one cause of death."""
    column, _, values = candidate
    if column.role == "dimension" and len(values) == 1 and not is_margin(values[0]):
        return [f"{rows.grid.name}: all rows have {column.name} '{values[0]}'"]
    return []


def _check_varying(rows: Rows, candidate: _Candidate, coordinates: Sequence[Array]) -> list[str]:
    """Refuse a known dimension that changes within a series. Return a note on any other column."""
    if _repeats_a_label(candidate, coordinates):
        return []
    if candidate.column.role in ("dimension", "population"):
        problem = "changes within a series, so its rows are not of one kind"
        raise _refusal(rows, candidate, problem)
    if _is_measurement(candidate):
        return []
    name = candidate.column.name
    listed = _quoted(candidate.values[:_MOST_VALUES_IN_NOTE])
    return [f"{rows.grid.name}: the column '{name}' varies ({listed}), and is ignored"]


def _most_separating(
    candidates: Sequence[_Candidate], series: Array, coordinates: Sequence[Array]
) -> _Candidate:
    """Return the column to name: one that leaves no two rows alike, and has the fewest values."""

    def rank(candidate: _Candidate) -> tuple[bool, int, int]:
        leaves_duplicates = _count_distinct(series, *coordinates, candidate.codes) < len(series)
        return leaves_duplicates, len(candidate.values), candidate.column.index

    return min(candidates, key=rank)


def _columns_to_check(rows: Rows) -> list[Column]:
    columns = [column for column in rows.layout.others if column not in rows.filters]
    # Two different labels may name the same quantity, as two kinds of deaths do.
    if "quantity" in rows.layout.labels:
        columns.append(rows.layout.labels["quantity"])
    return columns


def check_dimensions(rows: Rows, series: Array, cells: Array) -> list[str]:
    """Refuse a further dimension, and return notes on the columns that are ignored.

    `series` has the number of each data row's series, and `cells` its year and age.
    """
    columns = _columns_to_check(rows)
    if not columns:
        return []
    coordinates = [cells[field] for field in ("first_year", "last_year", "age", "part")]
    coordinates.append(np.nan_to_num(cells["width"], nan=1.0))
    series_count = _count_distinct(series)
    cell_count = _count_distinct(series, *coordinates)

    notes = []
    separating = []
    for column in columns:
        candidate = _candidate(rows, column)
        if _count_distinct(series, candidate.codes) == series_count:
            notes += _notes_on_constant(rows, candidate)
            continue
        splits_cells = _count_distinct(series, *coordinates, candidate.codes) > cell_count
        if splits_cells and not _is_measurement(candidate):
            separating.append(candidate)
        else:
            notes += _check_varying(rows, candidate, coordinates)
    if separating:
        culprit = _most_separating(separating, series, coordinates)
        raise _refusal(rows, culprit, "tells apart rows of the same year and age")
    return notes
