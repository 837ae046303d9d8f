"""The columns of a table in a sheet, a text file or a data frame."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import BaseTableHints, ByAgeHints
from mortdask.data.by_age.per_cent import with_per_cent_applied
from mortdask.data.by_age.roles import Roles, age_of_label, roles_of
from mortdask.data.by_age.select_tables import ATTAINED_AGE, without_select_rates
from mortdask.data.by_age.sexes import Clue, TableSex, heading_clues, sex_from
from mortdask.data.numeric_tables import NumericTable
from mortdask.data.records import Records
from mortdask.data.vocabulary.labels import (
    MAX_AGE,
    Age,
    period_of,
    sex_in,
)

# A longer text above the header is a title.
_LONGEST_UPPER_HEADING = 59
# The heading of ultimate rates, as "Ult." or "qx+2"
_ULTIMATE = re.compile(r"ult|\+", re.I)


@dataclass(frozen=True)
class _Group:
    """What the rows of one table share, where several tables lie below one another."""

    sex: str
    year: int
    label: str


def _is_upper_heading(row: Sequence[str]) -> bool:
    """Return whether a row has headings that span columns, unlike a title or a `Source:` line."""
    cells = [cell for cell in row[1:] if cell]
    is_short = all(len(cell) <= _LONGEST_UPPER_HEADING for cell in cells)
    return len(cells) > 1 and is_short and not row[0].endswith(":")


def _upper_headings(table: NumericTable) -> list[Sequence[str]]:
    """Return the rows just above the header that belong to it."""
    rows: list[Sequence[str]] = []
    for row in reversed(table.above):
        if not _is_upper_heading(row) or table.records.separator == " ":
            break
        rows.insert(0, row)
    return rows


def _whole_heading(table: NumericTable, name: str) -> str:
    """Return a column's heading, after those of the merged cells above it."""
    headings = []
    for row in _upper_headings(table):
        # A merged cell has its text in its first column.
        to_the_left = [cell for cell in row[1 : int(name) + 1] if cell]
        if to_the_left:
            headings.append(to_the_left[-1])
    headings.append(table.records.headings[name])
    return " ".join(headings)


def _title(table: NumericTable) -> str:
    """Return the lines above a table's headings as one text."""
    rows = table.above[: len(table.above) - len(_upper_headings(table))]
    return "; ".join(" ".join(filter(None, row)) for row in rows if any(row))


def _years(records: Records, name: str) -> Array:
    """Return each row's year, which is the middle one of a period."""
    periods = [period_of(text) for text in records.texts(name)]
    records.refuse(np.array([not period for period in periods]), "is not a year", name)
    return np.array([period.middle for period in periods if period])


def _sexes_of_sections(records: Records, name: str) -> list[str]:
    """Return each row's sex, where a line such as "Females" among the ages begins a section."""
    sexes = []
    sex = ""
    for text in records.texts(name):
        if not age_of_label(text):
            sex = sex_in(text) or sex
        sexes.append(sex)
    return sexes


def _groups(records: Records, roles: Roles) -> dict[_Group, list[int]]:
    """Return the rows of each sex and year. Where ages still repeat, words tell tables apart."""
    count = len(records.rows)
    sexes = records.sexes(roles.sex) if roles.sex else _sexes_of_sections(records, roles.ages[0])
    years = _years(records, roles.year) if roles.year else np.zeros(count, int)
    keys = set(zip(sexes, years, records.texts(roles.ages[0]), strict=True))
    labels = [records.texts(name) for name in roles.texts]
    if len(keys) == count:
        labels = [texts for texts in labels if len(set(texts)) == 1]
    groups: dict[_Group, list[int]] = {}
    for row in range(count):
        label = " ".join(texts[row] for texts in labels)
        groups.setdefault(_Group(str(sexes[row]), int(years[row]), label), []).append(row)
    return groups


def _ages(records: Records, name: str, needed: Array) -> tuple[Array, Array]:
    """Return each row's age and width, and refuse a row that is `needed` and has no age."""
    unknown = Age(-1, math.nan)
    labels = [age_of_label(text) or unknown for text in records.texts(name)]
    ages = np.array([label.start for label in labels])
    records.refuse(needed & ((ages < 0) | (ages > MAX_AGE)), "is not an age", name)
    return ages, np.array([label.width for label in labels], float)


def _is_transposed(records: Records) -> bool:
    """Return whether the ages run across the table, and the years down it."""
    across = [heading for name, heading in records.headings.items() if name != "0"]
    return (
        len(across) > 1
        and all(map(age_of_label, across))
        and all(map(period_of, records.texts("0")))
    )


def _transposed_columns(records: Records) -> Iterator[Column]:
    """Yield a column for each row of a table whose ages run across it."""
    names = sorted(set(records.headings) - {"0"}, key=int)
    headings = [records.headings[name] for name in names]
    labels = [age for age in map(age_of_label, headings) if age]
    ages = np.array([label.start for label in labels])
    widths = np.array([label.width for label in labels], float)
    by_year = np.column_stack([records.numbers(name) for name in names])
    signs_by_year = np.column_stack([records.has_percent_sign(name) for name in names])
    years = _years(records, "0").tolist()
    for year, values, has_sign in zip(years, by_year, signs_by_year, strict=True):
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.argsort(ages[rows])]
        if len(rows):
            yield Column(
                records.name,
                str(year),
                ages[rows],
                widths[rows],
                values[rows],
                year=year,
                year_heading=records.headings["0"],
                ages_in_per_cent=tuple(ages[has_sign]),
            )


def _ages_for(records: Records, roles: Roles, name: str) -> str:
    """Return the column of ages for these values. Attained ages follow a select table's last."""
    following = str(int(name) + 1)
    if following in roles.ages and ATTAINED_AGE.search(records.headings[following]):
        is_last = not any(int(place) > int(following) for place in roles.values)
        if is_last or _ULTIMATE.search(records.headings[name]):
            return following
    return roles.ages_of(name)


def _upright_columns(table: NumericTable, hints: ByAgeHints) -> dict[Column, str]:
    """Return each column, with the heading of its ages."""
    records = table.records
    roles = roles_of(records, hints)
    groups = _groups(records, roles)
    columns = {}
    for name in roles.values:
        values = records.numbers(name)
        age_name = _ages_for(records, roles, name)
        ages, widths = _ages(records, age_name, ~np.isnan(values))
        period = period_of(records.headings[name])
        heading = _whole_heading(table, name)
        has_sign = records.has_percent_sign(name)
        for group, group_rows in groups.items():
            rows = np.array(group_rows)[~np.isnan(values[group_rows])]
            rows = rows[np.argsort(ages[rows], kind="stable")]
            if not len(rows):
                continue
            column = Column(
                records.name,
                f"{group.label} {heading}".strip(),
                ages[rows],
                widths[rows],
                values[rows],
                sex=TableSex(group.sex, "rows") if group.sex else TableSex(),
                year=period.middle if period else group.year or None,
                year_heading=records.headings[roles.year] if roles.year else "",
                given_quantity=roles.given_quantities.get(name),
                ages_in_per_cent=tuple(ages[rows][has_sign[rows]]),
            )
            columns[column] = records.headings[age_name]
    return columns


def _sexes(columns: Sequence[Column], around: Sequence[Clue]) -> list[TableSex]:
    """Return each column's sex. The texts `around` a table of both sexes say nothing more."""
    by_heading = heading_clues(list(dict.fromkeys(column.heading for column in columns)), around)
    clues = []
    for column in columns:
        if column.sex.sex:
            clues.append(Clue(column.sex.told_by, column.sex.sex.replace("total", "unisex")))
        else:
            clues.append(by_heading[column.heading])
    if {"female", "male"} <= {sex_from([clue]).sex for clue in clues}:
        around = ()
    return [
        column.sex if column.sex.sex else sex_from([clue, *around])
        for column, clue in zip(columns, clues, strict=True)
    ]


def sheet_columns(table: NumericTable, stem: str, hints: ByAgeHints) -> list[Column]:
    """Return a column for each heading, sex and year of a table."""
    if _is_transposed(table.records):
        heading_of_ages = dict.fromkeys(_transposed_columns(table.records), "")
    else:
        heading_of_ages = _upright_columns(table, hints)
    title = _title(table)
    around = [
        Clue("sheet's name", table.sheet, is_label=True),
        Clue("title", title),
        Clue("file name", stem, is_label=True),
    ]
    whole_title = "; ".join(filter(None, (table.sheet, title)))
    columns = []
    for column, sex in zip(heading_of_ages, _sexes(list(heading_of_ages), around), strict=True):
        columns.append(replace(column, sex=sex, title=whole_title))
    columns = with_per_cent_applied(columns, hints)
    age_headings = dict(zip(columns, heading_of_ages.values(), strict=True))
    if isinstance(hints, BaseTableHints):
        return without_select_rates(columns, age_headings, hints)
    return columns
