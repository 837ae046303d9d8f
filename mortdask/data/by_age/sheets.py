"""The columns of a table in a sheet, a text file or a data frame."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import LABELS, BaseTableHints, ByAgeHints
from mortdask.data.by_age.per_cent import with_per_cent_applied
from mortdask.data.by_age.select_tables import ATTAINED_AGE, without_select_rates
from mortdask.data.by_age.sexes import Clue, TableSex, heading_clues, sex_from
from mortdask.data.numeric_tables import UP_TO_AGE, NumericTable
from mortdask.data.records import Records
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import (
    MAX_AGE,
    SEX_WORDS,
    Age,
    age_of,
    period_of,
    sex_in,
    text_of,
    words,
)
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.errors import InputError, unknown_name


@dataclass(frozen=True)
class _Layout:
    """The role of each column of a table's records, by its name there."""

    ages: list[str]
    sex: str | None
    year: str | None
    texts: list[str]
    values: list[str]
    given_quantities: dict[str, str]

    def ages_of(self, name: str) -> str:
        """Return the ages that go with a column: the nearest to its left, or else the first."""
        before = [ages for ages in self.ages if int(ages) < int(name)]
        return before[-1] if before else self.ages[0]


@dataclass(frozen=True)
class _Group:
    """What the rows of one table share, where several tables lie below one another."""

    sex: str
    year: int
    label: str


def _age(text: str) -> Age | None:
    up_to = UP_TO_AGE.fullmatch(text)
    return age_of(up_to[1] or up_to[2]) if up_to else age_of(text.strip("[]"))


def _holds_numbers(records: Records, name: str) -> bool:
    cells = {text_of(cell) for cell in records.coded(name).cells if not is_missing(cell)}
    numbers = [cell for cell in cells if is_number(cell.strip("% "))]
    return not records.is_remark(name) and 2 * len(numbers) >= len(cells)


def _columns_called(records: Records, text: str) -> list[str]:
    """Return the columns with this heading, or this letter, or this heading and a sex."""
    wanted = set(words(text))
    exact = [name for name, cell in records.headings.items() if words(cell) == words(text)]
    lettered = [name for name in records.headings if records.letters[name] == text.upper()]
    with_sex = [
        name for name, cell in records.headings.items() if set(words(cell)) - SEX_WORDS == wanted
    ]
    return exact or lettered or with_sex


def _hinted_columns(records: Records, hints: ByAgeHints) -> dict[str, str]:
    """Return the role that the user gave to columns."""
    roles: dict[str, str] = {}
    for role, text in hints.columns.items():
        names = _columns_called(records, text)
        if not names:
            problem = unknown_name("column", text, records.headings.values())
            raise InputError(f"{records.name}: columns.{role}: {problem}")
        roles |= dict.fromkeys(names, role)
    return roles


def _label_role(records: Records, name: str) -> str | None:
    heading = records.headings[name]
    meaning = heading_of(heading)
    if meaning.role in ("year", "cohort"):
        return "year"
    if meaning.role == "sex":
        return "sex"
    if meaning.role == "age" or ATTAINED_AGE.search(heading):
        # "Age-specific rate" also begins with the word.
        cells = [text for text in records.texts(name) if text]
        if meaning.role == "age" and meaning.sure:
            return "age"
        return "age" if cells and all(map(_age, cells)) else None
    return None


def _layout(records: Records, hints: ByAgeHints) -> _Layout:
    names = sorted(records.headings, key=int)
    hinted = _hinted_columns(records, hints)
    by_role: dict[str | None, list[str]] = {}
    for name in names:
        role = _label_role(records, name)
        if role in hinted.values():
            role = "unused"
        by_role.setdefault(hinted.get(name, role), []).append(name)
    if "age" not in by_role and by_role.get("year") == names[:1]:
        # With no other ages, a first column of "years" has years of age.
        by_role["age"] = by_role.pop("year")
    unnamed = [name for name in by_role.get(None, []) if records.given(name).any()]
    ages = by_role.get("age") or unnamed[:1] or names[:1]
    # A first column with no heading, beside the ages, numbers the rows.
    others = [name for name in unnamed if name not in ages and records.headings[name]]
    numeric = [name for name in others if _holds_numbers(records, name)]
    quantities = {name: role for name, role in hinted.items() if role not in LABELS}
    return _Layout(
        ages,
        sex=next(iter(by_role.get("sex", [])), None),
        year=next(iter(by_role.get("year", [])), None),
        texts=[name for name in others if name not in numeric],
        values=list(quantities) or numeric,
        given_quantities={name: role for name, role in quantities.items() if role != "value"},
    )


def _is_upper_heading(row: Sequence[str]) -> bool:
    """Say whether a row has headings that span columns, and is no title or `Source:,...` line."""
    cells = [cell for cell in row[1:] if cell]
    return len(cells) > 1 and max(map(len, cells)) < 60 and not row[0].endswith(":")


def _upper_headings(table: NumericTable) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = []
    for row in reversed(table.above):
        if not _is_upper_heading(row) or table.records.separator == " ":
            break
        rows.insert(0, row)
    return rows


def _whole_heading(table: NumericTable, name: str) -> str:
    """Return a column's heading, after those of the merged cells above it."""
    parts = []
    for row in _upper_headings(table):
        to_the_left = [cell for cell in row[1 : int(name) + 1] if cell]
        parts += to_the_left[-1:]
    return " ".join([*parts, table.records.headings[name]])


def _title(table: NumericTable) -> str:
    rows = table.above[: len(table.above) - len(_upper_headings(table))]
    return "; ".join(" ".join(filter(None, row)) for row in rows if any(row))


def _years(records: Records, name: str) -> Array:
    periods = [period_of(text) for text in records.texts(name)]
    records.refuse(np.array([not period for period in periods]), "is not a year", name)
    return np.array([period.middle for period in periods if period])


def _sexes_of_sections(records: Records, name: str) -> list[str]:
    """Return each row's sex, where a line such as "Females" among the ages begins a section."""
    sexes = []
    sex = ""
    for text in records.texts(name):
        if not _age(text):
            sex = sex_in(text) or sex
        sexes.append(sex)
    return sexes


def _groups(records: Records, layout: _Layout) -> dict[_Group, list[int]]:
    """Return the rows of each sex and year. Where ages still repeat, words tell tables apart."""
    count = len(records.rows)
    sexes = records.sexes(layout.sex) if layout.sex else _sexes_of_sections(records, layout.ages[0])
    years = _years(records, layout.year) if layout.year else np.zeros(count, int)
    keys = set(zip(sexes, years, records.texts(layout.ages[0]), strict=True))
    labels = [records.texts(name) for name in layout.texts]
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
    labels = [_age(text) or unknown for text in records.texts(name)]
    ages = np.array([label.start for label in labels])
    records.refuse(needed & ((ages < 0) | (ages > MAX_AGE)), "is not an age", name)
    return ages, np.array([label.width for label in labels], float)


def _is_transposed(records: Records) -> bool:
    """Say whether the ages run across the table, and the years down it."""
    across = [heading for name, heading in records.headings.items() if name != "0"]
    return len(across) > 1 and all(map(_age, across)) and all(map(period_of, records.texts("0")))


def _transposed_columns(records: Records) -> Iterator[Column]:
    names = sorted(set(records.headings) - {"0"}, key=int)
    labels = [label for name in names if (label := _age(records.headings[name]))]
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


def _ages_for(records: Records, layout: _Layout, name: str) -> str:
    """Return the column of ages for these values. Attained ages follow a select table's last."""
    following = str(int(name) + 1)
    if following in layout.ages and ATTAINED_AGE.search(records.headings[following]):
        is_last = not any(int(other) > int(following) for other in layout.values)
        if is_last or re.search(r"ult|\+", records.headings[name], re.I):
            return following
    return layout.ages_of(name)


def _upright_columns(table: NumericTable, hints: ByAgeHints) -> dict[Column, str]:
    """Return each column, with the heading of its ages."""
    records = table.records
    layout = _layout(records, hints)
    groups = _groups(records, layout)
    columns = {}
    for name in layout.values:
        values = records.numbers(name)
        age_name = _ages_for(records, layout, name)
        ages, widths = _ages(records, age_name, ~np.isnan(values))
        period = period_of(records.headings[name])
        heading = _whole_heading(table, name)
        has_sign = records.has_percent_sign(name)
        for group, numbers in groups.items():
            rows = np.array(numbers)[~np.isnan(values[numbers])]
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
                year_heading=records.headings[layout.year] if layout.year else "",
                given_quantity=layout.given_quantities.get(name),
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
        plain = dict.fromkeys(_transposed_columns(table.records), "")
    else:
        plain = _upright_columns(table, hints)
    title = _title(table)
    around = [
        Clue("sheet's name", table.sheet, is_label=True),
        Clue("title", title),
        Clue("file name", stem, is_label=True),
    ]
    whole_title = "; ".join(filter(None, (table.sheet, title)))
    columns = []
    for column, sex in zip(plain, _sexes(list(plain), around), strict=True):
        columns.append(replace(column, sex=sex, title=whole_title))
    columns = with_per_cent_applied(columns, hints)
    age_headings = dict(zip(columns, plain.values(), strict=True))
    if isinstance(hints, BaseTableHints):
        return without_select_rates(columns, age_headings, hints)
    return columns
