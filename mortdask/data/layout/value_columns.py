"""Choose, among the columns that are no labels, those whose numbers are read.

`sample` is everywhere the table's first row of data.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.columns import Column
from mortdask.data.layout.header import Header, hint_name
from mortdask.data.layout.row_kinds import Row
from mortdask.data.vocabulary.headings import LABEL_ROLES
from mortdask.data.vocabulary.labels import Age, Period, looks_like_date, words
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.errors import InputError

EXCEL_DATES = (
    "is a date, not an age: a spreadsheet has turned age groups such as 1-4 into dates. "
    "Open the original file again, with that column as text"
)
_COUNTS = frozenset({"deaths", "exposure"})


def _is_value(cell: str) -> bool:
    """Return whether a cell has a number, or a written mark for a missing one."""
    return bool(cell) and (is_number(cell) or is_missing(cell))


def _with_role(columns: Sequence[Column], role: str) -> list[Column]:
    return [column for column in columns if column.role == role]


def _check_matrix(matrix: list[Column], columns: list[Column], sample: Row, place: str) -> None:
    """Refuse a heading among the ages or years that is damaged, lest its numbers be lost."""
    first = matrix[0]
    later_columns = [column for column in columns if column.index > first.index]
    for column in later_columns:
        if first.age and looks_like_date(column.name):
            raise InputError(f"{place}: '{column.name}' {EXCEL_DATES}")
        is_explained = column.is_in_matrix or column.heading.sex or column.role
        if not is_explained and is_number(sample[column.index]):
            raise InputError(f"{place}: the heading '{column.name}' is neither a year nor an age")


def matrix_columns(columns: list[Column], sample: Row, place: str) -> list[Column]:
    """Return the columns under ages or years. `place` names the header in a refusal."""
    matrix = [column for column in columns if column.is_in_matrix]
    if matrix:
        _check_matrix(matrix, columns, sample, place)
    # A word such as `Year` over the years does not make their columns labels.
    return [column.with_role(None) if column.role in LABEL_ROLES else column for column in matrix]


def _available_roles(columns: Sequence[Column]) -> set[str]:
    roles = {column.role for column in columns if column.role}
    names = {"".join(words(column.name)) for column in columns}
    if {"dx", "nx"} <= names and "qx" in roles:
        roles.discard("mx")  # Beside D(x) and N(x), M(x) is a commutation function.
    return roles


def _preferred_quantity(available: set[str], hints: Hints) -> set[str]:
    """Return the quantity that the user asks for, or else mx, or else qx: a set of one or none."""
    for quantity in (hints.chosen_rate, hints.quantity, "mx", "qx"):
        if quantity and quantity in available:
            return {quantity}
    return set()


def quantities_to_read(columns: Sequence[Column], sample: Row, hints: Hints) -> set[str]:
    """Return the quantities of the table that tell its mortality most directly.

    Deaths with exposures come first, then mx, qx and lx. A rate that the user asks for replaces
    the deaths.
    """
    available = _available_roles(columns)
    preferred = _preferred_quantity(available, hints)
    if hints.chosen_rate in preferred:
        available.discard("deaths")

    if "exposure" in available:
        counts = available & _COUNTS
        first_deaths = [sample[column.index] for column in _with_role(columns, "deaths")]
        has_deaths = "deaths" in counts and any(map(is_number, first_deaths))
        # The rates are kept in reserve where some rows or populations may lack deaths.
        if has_deaths and "population" not in available:
            return counts
        return counts | preferred
    if preferred:
        return preferred
    if "lx" in available:
        return {"lx"}  # Deaths beside survivors are the life table's own, and no counts.
    return available & {"deaths"}


def _surest_columns(columns: Sequence[Column], quantities: set[str]) -> list[Column]:
    """Return the columns of these quantities. A plain heading displaces a mere phrase."""
    candidates = [column for column in columns if column.role in quantities]
    sure_roles = {column.role for column in candidates if column.heading.sure}
    return [column for column in candidates if column.heading.sure or column.role not in sure_roles]


def _unnamed_values(columns: Sequence[Column], *, is_matrix: bool) -> list[Column]:
    """Return the columns of values whose headings name no quantity, as `Value` or `Males`."""
    unnamed = []
    for column in columns:
        is_under_a_label = is_matrix or column.heading.sex
        if column.role == "value" or (not column.role and is_under_a_label):
            unnamed.append(column.with_role(None))
    return unnamed


def most_direct_columns(
    columns: Sequence[Column], sample: Row, hints: Hints, *, is_matrix: bool
) -> list[Column]:
    """Return the columns of the most direct quantities, or else those of unnamed values."""
    # A column of flags has no heading of its own, and holds no number.
    columns = [column for column in columns if column.name or _is_value(sample[column.index])]
    if "value" in hints.columns:
        return [column.with_role(None) for column in _with_role(columns, "value")]

    quantities = quantities_to_read(columns, sample, hints)
    named = _surest_columns(columns, quantities)
    unnamed = _unnamed_values(columns, is_matrix=is_matrix)
    if quantities == {"exposure"}:
        # As in R's vital, `Mortality` beside a population is a rate.
        named += [column.with_role("mx") for column in unnamed if "mortality" in words(column.name)]
    # Life expectancies are taken last, so that their refusal can say what the file holds.
    return named or unnamed or _with_role(columns, "ex")


class _Content(NamedTuple):
    """All that a heading says of the numbers under it."""

    role: str | None
    sex: str | None
    period: Period | None
    age: Age | None


def _content(column: Column) -> _Content:
    return _Content(column.role, column.heading.sex, column.heading.period, column.age)


def _without_flags(columns: Sequence[Column], sample: Row) -> list[Column]:
    """Return the columns but for those of text that share their heading with one of numbers."""
    numeric = {_content(column) for column in columns if is_number(sample[column.index])}
    return [
        column
        for column in columns
        if _content(column) not in numeric or _is_value(sample[column.index])
    ]


def distinct_columns(columns: Sequence[Column], header: Header, grid: Grid) -> list[Column]:
    """Return one column for each thing, and refuse two that hold the same.

    A column keeps its `group` only if groups are needed to tell the columns apart.
    """
    if len(set(map(_content, columns))) == len(columns):
        return [replace(column, group="") for column in columns]
    distinct: dict[tuple[_Content, str], Column] = {}
    for column in _without_flags(columns, header.sample):
        first = distinct.setdefault((_content(column), column.group), column)
        # Of lx and Lx, which differ only in case, the first has the survivors.
        if first is not column and column.role != "lx":
            hint = suggestion("columns", hint_name(first, header, grid), column.role or "value")
            raise InputError(
                f"{grid.place(header.row)}: '{first.text}' and '{column.text}' hold the same "
                f"thing. Choose one, as with {hint}"
            )
    return list(distinct.values())
