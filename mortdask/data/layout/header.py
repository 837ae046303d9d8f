"""Find a grid's header, and what each column holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from mortdask.data.grids import Grid
from mortdask.data.hints import Hints
from mortdask.data.labels import (
    POPULATION_NAMES,
    QUANTITIES,
    Age,
    Heading,
    age_of,
    heading_of,
    looks_like_date,
    words,
    year_of,
)
from mortdask.data.numbers import is_missing, is_number
from mortdask.errors import InputError, unknown_name

LABEL_ROLES = (
    "year",
    "age",
    "width",
    "open",
    "sex",
    "population",
    "location_id",
    "cohort",
    "quantity",
)
EXCEL_DATES = (
    "is a date, not an age: a spreadsheet has turned age groups such as 1-4 into dates. "
    "Open the original file again, with that column as text"
)


@dataclass(frozen=True)
class ValueColumn:
    """What the header says of a column of numbers; None where it is silent."""

    index: int
    quantity: str | None = None
    sex: str | None = None
    scale: float | None = None
    year: int | None = None
    age: Age | None = None


@dataclass(frozen=True)
class Layout:
    """`start` is the row after the header."""

    start: int
    header: list[str]
    titles: list[str]
    labels: dict[str, int]
    values: list[ValueColumn]


def _heading(cell: str, hints: Hints) -> Heading:
    for role, name in hints.columns.items():
        if words(name) == words(cell):
            return Heading(role, None, heading_of(cell).scale)
    heading = heading_of(cell)
    return Heading() if heading.role in hints.columns else heading


def _run(row: Sequence[str], parse: Callable[[str], Any]) -> dict[int, Any]:
    """The cells of a matrix's header: years or ages, in a row that has no other number."""
    found = {index: value for index, cell in enumerate(row) if (value := parse(cell)) is not None}
    if any(is_number(cell) for index, cell in enumerate(row) if index not in found):
        return {}
    if parse is age_of:
        rising = all(left.start < right.start for left, right in pairwise(found.values()))
        return found if rising and len(found) >= 3 else {}
    named = any(heading_of(cell).role == "age" for cell in row)
    return found if len(found) >= 2 or named else {}


def _is_header(row: Sequence[str], hints: Hints) -> bool:
    if sum(map(bool, row)) < 2:
        return False
    if _run(row, year_of) or _run(row, age_of):
        return True
    headings = [_heading(cell, hints) for cell in row]
    named = sum(heading.role in QUANTITIES or heading.sex is not None for heading in headings)
    placed = any(heading.role in ("age", "year") for heading in headings)
    return (placed or named >= 2) and not any(map(is_number, row))


def _first_data_row(head: Sequence[list[str]], header: int, hints: Hints) -> list[str] | None:
    for row in head[header + 1 : header + 8]:
        filled = sum(map(bool, row))
        if _is_header(row, hints) and not (
            _run(head[header], year_of) or _run(head[header], age_of)
        ):
            return None
        if filled >= 2 and any(is_number(cell) or age_of(cell) for cell in row):
            return row if filled <= 2 * sum(map(bool, head[header])) + 2 else None
    return None


def _spans_columns(upper: list[str], hints: Hints) -> bool:
    """Whether a row is part of the header, and not a title that happens to hold commas."""
    headings = [_heading(cell, hints) for cell in upper if cell]
    naming = [bool(heading.sex or heading.role in QUANTITIES) for heading in headings]
    placing = [heading.role in LABEL_ROLES for heading in headings]
    return sum(naming) >= 2 and all(map(max, naming, placing))


def _stacked(row: list[str], above: Sequence[list[str]], hints: Hints) -> list[Heading]:
    """Headings, completed by rows above that name a sex or a quantity over several columns."""
    headings = [_heading(cell, hints) for cell in row]
    for upper in filter(lambda upper: _spans_columns(upper, hints), above):
        current = Heading()
        for index, own in enumerate(headings):
            if index < len(upper) and upper[index]:
                current = _heading(upper[index], hints)
            if not row[index]:
                headings[index] = current if current.role in LABEL_ROLES else Heading()
                continue
            inherits = (own.sex or year_of(row[index])) and current.role in QUANTITIES
            role = own.role or (current.role if inherits else None)
            headings[index] = Heading(role, own.sex or current.sex, own.scale or current.scale)
    return headings


def find_layout(grid: Grid, hints: Hints) -> Layout | None:
    """None if the grid has no header with data below it."""
    for number, row in enumerate(grid.head):
        if _is_header(row, hints) and (sample := _first_data_row(grid.head, number, hints)):
            break
    else:
        return None
    if len(sample) == len(row) + 1 and sample[-1] and row[0]:
        row = ["", *row]  # R writes no heading over its row names.
    where = f"{grid.name}, row {number + 1}"
    for name in hints.columns.values():
        if words(name) not in map(words, row):
            raise InputError(f"{where}: {unknown_name('column', name, filter(None, row))}")
    headings = _stacked(row, grid.head[max(number - 2, 0) : number][::-1], hints)
    cells = [*sample, *[""] * len(row)]
    if "exposure" not in [heading.role for heading in headings]:
        headings = _with_population_counts(headings, row, cells, hints)
    labels = _label_columns(headings, row)
    years, ages = _run(row, year_of), _run(row, age_of)
    if ages and (dates := [cell for cell in row if looks_like_date(cell)]):
        raise InputError(f"{where}: '{dates[0]}' {EXCEL_DATES}")
    if years or ages:
        values = [
            ValueColumn(i, *headings[i], year=years.get(i), age=ages.get(i)) for i in years or ages
        ]
        _check_matrix_header(where, row, cells, years or ages)
    else:
        values = _value_columns(where, headings, row, cells, hints)
    needed, parse = ("year", year_of) if ages else ("age", age_of)
    if needed not in labels:
        taken = {*labels.values(), *(value.index for value in values)}
        free = [i for i in range(values[0].index) if i not in taken and parse(cells[i]) is not None]
        if not free or (row[free[-1]] and not (years or ages)):
            raise InputError(
                f"{where}: no column is named {needed}; "
                f"the header has {', '.join(filter(None, row))}. "
                f'Name it with columns = {{ {needed} = "..." }}'
            )
        labels[needed] = free[-1]
    titles = [" ".join(filter(None, title)) for title in grid.head[:number] if any(title)]
    return Layout(number + 1, row, titles, labels, values)


def _check_matrix_header(where: str, row: list[str], cells: list[str], run: dict[int, Any]) -> None:
    for index in range(min(run), len(row)):
        heading = heading_of(row[index])
        label = heading.sex or heading.role in LABEL_ROLES
        if index not in run and is_number(cells[index]) and not label:
            raise InputError(f"{where}: the heading '{row[index]}' is neither a year nor an age")


def _with_population_counts(
    headings: list[Heading], row: list[str], cells: list[str], hints: Hints
) -> list[Heading]:
    """A column called population that holds numbers is the population at risk."""
    if "population" in hints.columns or not any(h.role == "deaths" for h in headings):
        return headings
    return [
        heading._replace(role="exposure")
        if heading.role == "population"
        and any(word.startswith("pop") and word != "popname" for word in words(name))
        and (is_number(cell) or is_missing(cell))
        else heading
        for heading, name, cell in zip(headings, row, cells, strict=False)
    ]


def _label_columns(headings: list[Heading], row: list[str]) -> dict[str, int]:
    def preference(index: int) -> int:
        name = "".join(words(row[index]))
        return POPULATION_NAMES.index(name) if name in POPULATION_NAMES else -1

    labels: dict[str, int] = {}
    for index in sorted(range(len(row)), key=preference):
        if (role := headings[index].role) in LABEL_ROLES:
            labels.setdefault(role, index)
    return labels


def _value_columns(
    where: str, headings: list[Heading], row: list[str], cells: list[str], hints: Hints
) -> list[ValueColumn]:
    """The columns of the most direct quantities that the table has."""
    columns = [ValueColumn(index, *heading) for index, heading in enumerate(headings)]
    roles = {column.quantity for column in columns}
    if {"dx", "nx"} <= {"".join(words(cell)) for cell in row}:
        roles.discard("mx")  # Beside D(x) and N(x), M(x) is a commutation function.
    rate = next(({name} for name in (hints.quantity, "mx", "qx") if name and name in roles), set())
    wanted = (roles & {"deaths", "exposure"} | rate) or roles & {"lx"}
    if {"deaths", "exposure"} <= roles and is_number(
        cells[[c.quantity for c in columns].index("deaths")]
    ):
        wanted = {"deaths", "exposure"} | (rate if "population" in roles else set())
    chosen = [column for column in columns if column.quantity in wanted]
    if wanted == {"lx"}:
        chosen = list({column.sex: column for column in reversed(chosen)}.values())[::-1]
    unnamed = [c for c in columns if c.quantity == "value" or (c.sex and not c.quantity)]
    unknown = [c for c in columns if not c.quantity and row[c.index] and is_number(cells[c.index])]
    chosen = chosen or [replace(column, quantity=None) for column in unnamed]
    chosen = chosen or [column for column in columns if column.quantity == "ex"]
    if not chosen and hints.quantity and len(unknown) == 1:
        chosen = unknown
    if not chosen:
        names = ("deaths", "exposure", "mx", "qx", "lx")
        problem = unknown_name("column", row[unknown[0].index], names) if unknown else "."
        raise InputError(
            f"{where}: no column holds deaths and exposure, mx or qx: {problem} "
            'Name one with columns = { mx = "..." }'
        )
    seen: dict[tuple[str | None, str | None], int] = {}
    for column in chosen:
        if (other := seen.setdefault((column.quantity, column.sex), column.index)) != column.index:
            raise InputError(
                f"{where}: '{row[other]}' and '{row[column.index]}' hold the same thing"
            )
    return chosen
