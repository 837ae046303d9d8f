"""Decide which of a header's columns are labels, which hold values, and which are left over.

`find_layout`, at the end, takes the steps in the order in which they stand here. `sample` is
everywhere the table's first row of data, and `unlabelled` are the columns that no heading makes a
label. A matrix is a table with ages or years across the top. A heading is `sure` if all of it names
the role, and not just a phrase in it.

Two roles are never read as values: `other` marks numbers of no use, such as a life table's Tx, and
`dimension` marks what may split the rows further, such as a cause of death.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.columns import Column
from mortdask.data.layout.header import (
    Header,
    columns_named,
    find_header,
    hint_name,
    notes_on_unlabelled_rows,
)
from mortdask.data.layout.lone_numbers import lone_number
from mortdask.data.layout.row_kinds import Row
from mortdask.data.layout.value_columns import (
    distinct_columns,
    matrix_columns,
    most_direct_columns,
)
from mortdask.data.vocabulary.headings import LABEL_ROLES, POPULATION_NAMES, QUANTITIES
from mortdask.data.vocabulary.labels import age_of, period_of, sex_of, words
from mortdask.data.vocabulary.numbers import is_missing, is_number
from mortdask.errors import InputError, unknown_name
from mortdask.settings import as_list

# The label columns by their roles.
Labels = dict[str, Column]
# Each returns what a cell means as a label of that role, or None.
LABEL_PARSERS: dict[str, Callable[[str], object]] = {
    "age": age_of,
    "year": period_of,
    "sex": sex_of,
}
_MOST_NAMES_LISTED = 12


@dataclass(frozen=True)
class Layout:
    """What each column of a table is for.

    `populations` are the columns that together name a population. `others` have a name and no
    use, and may be further dimensions, such as a cause of death.
    """

    header: Header
    labels: Labels
    populations: list[Column]
    values: list[Column]
    others: list[Column]
    notes: list[str]

    @property
    def has_ages_across(self) -> bool:
        """Whether ages head the value columns."""
        return self.values[0].age is not None

    @property
    def has_years_across(self) -> bool:
        """Whether years head the value columns."""
        return self.values[0].heading.period is not None

    @property
    def has_years(self) -> bool:
        """Whether a column or the headings give the years, so that no title has to."""
        return "year" in self.labels or self.has_years_across

    @property
    def row_role(self) -> str:
        """The label that every data row has: `age`, or else `year`."""
        return "age" if "age" in self.labels and not self.has_ages_across else "year"


def with_hinted_roles(header: Header, hints: Hints, grid: Grid) -> list[Column]:
    """Return the columns, with each role in the hint `columns` moved to where the user says."""
    columns = [
        column.with_role(None) if column.role in hints.columns else column
        for column in header.columns
    ]
    for role, names in hints.columns.items():
        for name in as_list(names):
            for column in columns_named(header, name, grid):
                columns[column.index] = column.with_role(role)
    return columns


def _counts_people(column: Column, cell: str) -> bool:
    """Return whether a column that could name populations has their sizes instead."""
    is_code = re.fullmatch(r"0\d+", cell)
    if is_code or not (is_number(cell) or is_missing(cell)):
        return False
    # Numbers under a plain `Country` or `Region` are codes too.
    says_population = any(
        word.startswith("pop") and word != "popname" for word in words(column.text)
    )
    return says_population or not column.heading.sure


def _role_of_head_counts(columns: Sequence[Column]) -> str | None:
    """Return the role of a `population` column that holds numbers, or None if they may be codes.

    They are the exposure beside deaths or on their own, and of no use beside a true exposure.
    """
    roles = {column.role for column in columns}
    if "exposure" in roles:
        return "other"
    if "deaths" in roles:
        return "exposure"
    if roles & {*QUANTITIES, "value"}:
        return None
    for column in columns:
        has_values_under_label = column.is_in_matrix or column.heading.sex
        if column.role != "population" and has_values_under_label:
            return None
    return "exposure"  # They are the table's only values.


def with_head_counts(columns: list[Column], sample: Row, hints: Hints) -> list[Column]:
    """Return the columns, where a `population` that holds numbers is the population at risk."""
    if "population" in hints.columns:
        return columns
    count_role = _role_of_head_counts(columns)
    settled = []
    for column in columns:
        if column.role == "population" and _counts_people(column, sample[column.index]):
            role_if_codes = "population" if column.heading.sure else "other"
            settled.append(column.with_role(count_role or role_if_codes))
        else:
            settled.append(column)
    return settled


def _label_rank(column: Column) -> tuple[bool, int, bool]:
    """Rank the columns of one role, best first: by sureness, then by name, with codes last."""
    is_doubtful = not column.heading.sure
    if column.role != "population":
        return is_doubtful, 0, False
    name = "".join(words(column.name))
    place = POPULATION_NAMES.index(name) if name in POPULATION_NAMES else len(POPULATION_NAMES)
    is_code = "iso" in name or "ref" in name  # As in `ISO3` and `REF_AREA`.
    return is_doubtful, place, is_code


def named_labels(columns: Sequence[Column]) -> Labels:
    """Return the best column for each label that a heading names."""
    labels: Labels = {}
    for column in sorted(columns, key=_label_rank):
        if column.role and column.role in LABEL_ROLES and not column.is_in_matrix:
            labels.setdefault(column.role, column)
    return labels


def _matrix(unlabelled: list[Column], labels: Labels, header: Header, grid: Grid) -> list[Column]:
    """Return the columns under ages or years. Beside a column of years, none is under years."""
    if "year" in labels and not any(column.age for column in unlabelled):
        return []
    return matrix_columns(unlabelled, header.sample, grid.place(header.row))


def _unknown_numbers(columns: Sequence[Column], sample: Row) -> list[Column]:
    """Return the columns of numbers whose names mean nothing known."""
    unknown = [column for column in columns if column.name and not column.role]
    return [column for column in unknown if is_number(sample[column.index])]


def _values_by_elimination(
    unlabelled: list[Column], labels: Labels, header: Header, hints: Hints, grid: Grid
) -> list[Column]:
    """Return the only column of numbers, if a hint or a label says what they are, or refuse."""
    unknown = _unknown_numbers(unlabelled, header.sample)
    if len(unknown) == 1 and (hints.quantity or "quantity" in labels):
        return unknown
    ending = "."
    if unknown:
        known_names = ("deaths", "exposure", "mx", "qx", "lx")
        ending = f": {unknown_name('column', unknown[0].name, known_names)}"
    likely = (unknown or header.columns)[-1]
    raise InputError(
        f"{grid.place(header.row)}: no column holds deaths and exposure, mx or qx{ending} "
        f"Name it, as with {suggestion('columns', hint_name(likely, header, grid), 'mx')}"
    )


def _columns_like(role: str, columns: Sequence[Column], sample: Row) -> list[Column]:
    """Return the columns whose first cell could be a label of this role."""
    parse = LABEL_PARSERS[role]
    return [column for column in columns if parse(sample[column.index]) is not None]


def _unnamed_label(
    role: str, candidates: Sequence[Column], sample: Row, *, may_have_name: bool
) -> Column | None:
    """Return the rightmost candidate that looks like this label, and has no name unless it may."""
    for column in reversed(_columns_like(role, candidates, sample)):
        if may_have_name or not column.name:
            return column
        if role == "sex":
            return None  # Under an unknown name, `F` or `Total` may mean anything.
    return None


def with_unnamed_labels(
    labels: Labels, unlabelled: list[Column], first_value: Column, sample: Row, down: str | None
) -> Labels:
    """Return the labels, with those that only their cells reveal, to the left of the values.

    `down` is the label that must run down the side of a matrix. Its column may have any name.
    """
    labels = dict(labels)
    in_heading = {
        "age": first_value.age,
        "year": first_value.heading.period,
        "sex": first_value.heading.sex,
    }
    candidates = [
        column for column in unlabelled if column.index < first_value.index and not column.role
    ]
    for role in ("age", "year", "sex"):
        if role in labels or in_heading[role]:
            continue
        column = _unnamed_label(role, candidates, sample, may_have_name=role == down)
        if column:
            labels[role] = column
            candidates.remove(column)
    return labels


def _check_row_label(
    role: str, labels: Labels, unlabelled: list[Column], header: Header, grid: Grid
) -> None:
    """Refuse a table whose rows lack this label. A year and a year of birth give an age."""
    if role in labels or ("year" in labels and "cohort" in labels):
        return
    likely = (_columns_like(role, unlabelled, header.sample) or header.columns)[0]
    names = [column.name for column in header.columns[:_MOST_NAMES_LISTED] if column.name]
    raise InputError(
        f"{grid.place(header.row)}: no column is named {role}; the header has {', '.join(names)}. "
        f"Name it, as with {suggestion('columns', hint_name(likely, header, grid), role)}"
    )


def _population_columns(columns: Sequence[Column], labels: Labels, hints: Hints) -> list[Column]:
    """Return the columns that name a population: all that the user lists, or else the best."""
    if "population" not in labels:
        return []
    if "population" in hints.columns:
        return [column for column in columns if column.role == "population"]
    return [labels["population"]]


def _notes_on_unused_ax(ax_columns: Sequence[Column], sample: Row, grid: Grid) -> list[str]:
    """Return a note that the table has an ax. Above 1, `ax` is more likely an annuity's value."""
    if not ax_columns:
        return []
    column = ax_columns[0]
    first_ax = lone_number(sample[column.index])
    if first_ax is not None and first_ax <= 1:
        hint = suggestion("columns", column.name, "ax")
        return [f"{grid.name}: its own ax is not used. To use it, set {hint}"]
    return []


def _left_over(columns: Sequence[Column], used: Sequence[Column]) -> list[Column]:
    """Return the named columns that are not used, and that could tell rows apart."""
    used_indices = {column.index for column in used}
    unused = [column for column in columns if column.name and column.index not in used_indices]
    return [column for column in unused if column.role in (None, "dimension", *LABEL_ROLES)]


def find_layout(grid: Grid, hints: Hints) -> Layout | None:
    """Return what each column is for, or None if the grid has no header with data below it."""
    header = find_header(grid, hints)
    if header is None:
        return None
    sample = header.sample

    # The roles that the headings and the hints give.
    columns = with_hinted_roles(header, hints, grid)
    columns = with_head_counts(columns, sample, hints)
    labels = named_labels(columns)
    unlabelled = [column for column in columns if column not in labels.values()]

    # The values.
    matrix = _matrix(unlabelled, labels, header, grid)
    values = most_direct_columns(matrix or unlabelled, sample, hints, is_matrix=bool(matrix))
    if not values:
        values = _values_by_elimination(unlabelled, labels, header, hints, grid)
    has_ages_across = values[0].age is not None
    row_role = "year" if has_ages_across else "age"
    values = distinct_columns(values, header, grid)

    # The labels that the values still need.
    down = row_role if matrix else None
    labels = with_unnamed_labels(labels, unlabelled, values[0], sample, down)
    _check_row_label(row_role, labels, unlabelled, header, grid)
    populations = _population_columns(columns, labels, hints)

    # A table's own ax is read only on request.
    ax_columns = [column for column in columns if column.role == "ax"]
    notes = notes_on_unlabelled_rows(header, grid)
    if "ax" in hints.columns:
        values += ax_columns
    else:
        notes += _notes_on_unused_ax(ax_columns, sample, grid)

    others = _left_over(columns, [*labels.values(), *populations, *values, *matrix])
    return Layout(header, labels, populations, values, others, notes)
