"""Decide which of a header's columns are labels, which hold values, and which are left over."""

import re
from dataclasses import dataclass, replace

from mortdask.data.containers.grid import Grid, column_letters, column_number
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.header import Column, Header, find_header
from mortdask.data.vocabulary.headings import LABEL_ROLES, POPULATION_NAMES, QUANTITIES
from mortdask.data.vocabulary.labels import age_of, looks_like_date, period_of, sex_of, words
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.errors import InputError, unknown_name
from mortdask.settings import as_list

EXCEL_DATES = (
    "is a date, not an age: a spreadsheet has turned age groups such as 1-4 into dates. "
    "Open the original file again, with that column as text"
)


@dataclass(frozen=True)
class Layout:
    """`populations` are the columns that together name one. `others` may be further dimensions."""

    header: Header
    labels: dict[str, Column]
    populations: list[Column]
    values: list[Column]
    others: list[Column]
    notes: list[str]


def named_column(header: Header, name: str, grid: Grid) -> list[Column]:
    """Those with this heading, or else the one at this letter."""
    for matches in (
        lambda column: name in (column.name, column.text),
        lambda column: words(name) in (words(column.text), *map(words, column.texts)),
        lambda column: (
            bool(re.fullmatch("[A-Z]{1,3}", name))
            and column.index + grid.corner[1] == column_number(name)
        ),
    ):
        if found := [column for column in header.columns if matches(column)]:
            return found
    valid = [column.name for column in header.columns if column.name]
    raise InputError(f"{grid.place(header.row)}: {unknown_name('column', name, valid)}")


def hint_name(column: Column, header: Header, grid: Grid) -> str:
    """What a hint must say to mean this column alone."""
    unique = column.name and [one.name for one in header.columns].count(column.name) == 1
    return column.name if unique else column_letters(column.index + grid.corner[1])


def _as(column: Column, role: str | None) -> Column:
    return replace(column, heading=column.heading._replace(role=role, sure=True))


def _with_hints(header: Header, hints: Hints, grid: Grid) -> list[Column]:
    columns = [
        _as(one, None) if one.heading.role in hints.columns else one for one in header.columns
    ]
    for role, names in hints.columns.items():
        for name in as_list(names):
            for column in named_column(header, name, grid):
                columns[column.index] = _as(column, role)
    return columns


def _with_population_counts(columns: list[Column], sample: list[str], hints: Hints) -> list[Column]:
    """A column called population that holds numbers is the population at risk."""
    roles = {column.heading.role for column in columns}

    def counts_people(column: Column) -> bool:
        cell, found = sample[column.index], words(column.text)
        named = not column.heading.sure or any(
            w.startswith("pop") and w != "popname" for w in found
        )
        is_code = re.fullmatch(r"0\d+", cell) or "population" in hints.columns
        return named and not is_code and (is_number(cell) or is_missing(cell))

    alone = not roles & {*QUANTITIES, "value"} and not any(
        c.heading.period or c.age or c.heading.sex
        for c in columns
        if c.heading.role != "population"
    )
    role = "other" if "exposure" in roles else "exposure" if "deaths" in roles or alone else None
    return [
        _as(one, role or ("population" if one.heading.sure else "other"))
        if one.heading.role == "population" and counts_people(one)
        else one
        for one in columns
    ]


def _labels(columns: list[Column]) -> dict[str, Column]:
    def preference(column: Column) -> tuple[int, ...]:
        name = "".join(words(column.name))
        if column.heading.role != "population":
            return not column.heading.sure, 0
        is_code = "iso" in name or "ref" in name
        return not column.heading.sure, (*POPULATION_NAMES, name).index(name), is_code

    labels: dict[str, Column] = {}
    for column in sorted(columns, key=preference):
        if (role := column.heading.role) in LABEL_ROLES and not (
            column.age or column.heading.period
        ):
            labels.setdefault(role, column)
    return labels


def _matrix_values(where: str, columns: list[Column], sample: list[str]) -> list[Column]:
    """Columns under ages or years. Totals, flags and columns of other quantities are left out."""
    values = [column for column in columns if column.age or column.heading.period]
    for column in columns[values[0].index :] if values else ():
        heading = column.heading
        if values[0].age and looks_like_date(column.name):
            raise InputError(f"{where}: '{column.name}' {EXCEL_DATES}")
        if (
            column not in values
            and is_number(sample[column.index])
            and not (heading.sex or heading.role)
        ):
            raise InputError(f"{where}: the heading '{column.name}' is neither a year nor an age")
    return [_as(one, None) if one.heading.role in LABEL_ROLES else one for one in values]


def _most_direct(
    columns: list[Column], sample: list[str], hints: Hints, *, across: bool
) -> list[Column]:
    """The columns of the most direct quantities that the table has."""
    roles = {column.heading.role for column in columns}
    if {"dx", "nx"} <= {"".join(words(column.name)) for column in columns} and "qx" in roles:
        roles.discard("mx")  # Beside D(x) and N(x), M(x) is a commutation function.
    preferred = (hints.chosen_rate, hints.quantity, "mx", "qx")
    rate: set[str] = next(({name} for name in preferred if name and name in roles), set())
    if hints.chosen_rate in rate:
        roles.discard("deaths")
    wanted: set[str | None] = {*(roles & {"deaths", "exposure"} | rate)} or {*roles & {"lx"}}
    if {"deaths", "exposure"} <= roles and any(
        is_number(sample[column.index]) for column in columns if column.heading.role == "deaths"
    ):
        wanted = {"deaths", "exposure"} | (rate if "population" in roles else set())
    if "exposure" not in wanted and (rate or "lx" in roles):
        wanted = {*rate} or {"lx"}  # Deaths beside survivors are the life table's own.
    chosen = [column for column in columns if column.heading.role in wanted]
    for role in wanted:
        if any(one.heading.sure for one in chosen if one.heading.role == role):
            chosen = [one for one in chosen if one.heading.sure or one.heading.role != role]
    unnamed = [
        _as(column, None)
        for column in columns
        if column.heading.role == "value"
        or (not column.heading.role and (across or column.heading.sex))
    ]
    if "value" in hints.columns:
        return [_as(column, None) for column in columns if column.heading.role == "value"]
    if wanted == {"exposure"} and "deaths" not in roles:
        # As in R's vital, `Mortality` beside a population is a rate.
        chosen += [_as(one, "mx") for one in unnamed if "mortality" in words(one.name)]
    return chosen or unnamed or [column for column in columns if column.heading.role == "ex"]


def _distinct(where: str, chosen: list[Column], header: Header, grid: Grid) -> list[Column]:
    """Columns of the same thing are an error, unless headings above tell them apart."""

    def key(column: Column) -> tuple[object, ...]:
        return column.heading.role, column.heading.sex, column.heading.period, column.age

    if len({*map(key, chosen)}) == len(chosen):
        return [replace(column, group="") for column in chosen]
    seen: dict[tuple[object, ...], Column] = {}
    numeric = {key(column) for column in chosen if is_number(header.sample[column.index])}
    for column in chosen:
        cell = header.sample[column.index]
        if key(column) in numeric and not (is_number(cell) or is_missing(cell or "?")):
            continue  # A column of flags.
        other = seen.setdefault((*key(column), column.group), column)
        if other is not column and column.heading.role != "lx":
            hint = suggestion(
                "columns", hint_name(other, header, grid), column.heading.role or "value"
            )
            raise InputError(
                f"{where}: '{other.text}' and '{column.text}' hold the same thing. "
                f"Choose one, as with {hint}"
            )
    return list(seen.values())


def _unnamed_label(
    columns: list[Column], sample: list[str], role: str, *, across: bool
) -> Column | None:
    parse = {"age": age_of, "year": period_of, "sex": sex_of}[role]
    free = [c for c in columns if not c.heading.role and parse(sample[c.index]) is not None]
    return next((c for c in reversed(free) if across or not c.name or role == "sex"), None)


def find_layout(grid: Grid, hints: Hints) -> Layout | None:
    """None if the grid has no header with data below it."""
    if not (header := find_header(grid, hints)):
        return None
    where, sample = grid.place(header.row), header.sample
    columns = _with_population_counts(_with_hints(header, hints, grid), sample, hints)
    labels = _labels(columns)
    rest = [column for column in columns if column not in labels.values()]
    across = (
        _matrix_values(where, rest, sample)
        if "year" not in labels or any(c.age for c in rest)
        else []
    )
    # A column of flags has no heading of its own, and holds no number.
    filled = [
        c
        for c in across or rest
        if is_number(sample[c.index]) or c.name or is_missing(sample[c.index] or "?")
    ]
    values = _most_direct(filled, sample, hints, across=bool(across))
    unknown = [c for c in rest if not c.heading.role and c.name and is_number(sample[c.index])]
    if not values and (hints.quantity or "quantity" in labels) and len(unknown) == 1:
        values = unknown
    if not values:
        names = ("deaths", "exposure", "mx", "qx", "lx")
        problem = f": {unknown_name('column', unknown[0].name, names)}" if unknown else "."
        name = hint_name((unknown or columns)[-1], header, grid)
        raise InputError(
            f"{where}: no column holds deaths and exposure, mx or qx{problem} "
            f"Name it, as with {suggestion('columns', name, 'mx')}"
        )
    values, needed = _distinct(where, values, header, grid), "year" if values[0].age else "age"
    for role in ("age", "year", "sex"):
        before = [c for c in rest[:] if c.index < values[0].index and c not in labels.values()]
        is_given = {
            "age": values[0].age,
            "year": values[0].heading.period,
            "sex": values[0].heading.sex,
        }
        if role not in labels and not is_given[role]:
            found = _unnamed_label(before, sample, role, across=bool(across) and role == needed)
            labels |= {role: found} if found and not (role == "sex" and found.name) else {}
    if needed not in labels and not {"year", "cohort"} <= labels.keys():
        likely = [c for c in rest if (period_of if needed == "year" else age_of)(sample[c.index])]
        name = hint_name((likely or columns)[0], header, grid)
        raise InputError(
            f"{where}: no column is named {needed}; the header has "
            f"{', '.join(column.name for column in columns[:12] if column.name)}. "
            f"Name it, as with {suggestion('columns', name, needed)}"
        )
    populations = [
        c for c in columns if c.heading.role == "population" and "population" in hints.columns
    ]
    populations = populations or [labels["population"]] if "population" in labels else []
    notes = []
    if own_ax := [column for column in columns if column.heading.role == "ax"]:
        if "ax" in hints.columns:
            values += own_ax
        elif is_number(cell := sample[own_ax[0].index]) and float(cell.replace(",", ".")) <= 1:
            hint = suggestion("columns", own_ax[0].name, "ax")
            notes.append(f"{grid.name}: its own ax is not used. To use it, set {hint}")
    used = {column.index for column in (*labels.values(), *populations, *values, *across)}
    roles = (None, "dimension", *LABEL_ROLES)
    others = [c for c in columns if c.index not in used and c.name and c.heading.role in roles]
    return Layout(header, labels, populations, values, others, notes)
