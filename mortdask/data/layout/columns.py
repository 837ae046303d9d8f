"""Read what the rows of a header say of each column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from mortdask.data.hints import Hints
from mortdask.data.layout.row_kinds import Row, ages_across, filled_cells, has_meaning
from mortdask.data.vocabulary.headings import LABEL_ROLES, QUANTITIES, Heading, heading_of
from mortdask.data.vocabulary.labels import Age, words

# Two cells with more words than this are two headings, and not one that is wrapped.
_MOST_WRAPPED_WORDS = 5
_ROLES_OF_NUMBERS = (*QUANTITIES, "other", "ax")


@dataclass(frozen=True)
class Column:
    """One column of a table, as its header describes it.

    `name` is its cell in the header's main row, `texts` are all the cells over it, and `heading`
    is what they mean together. `age` is set where ages run across the top. `group` is a heading
    over several columns that means nothing known, such as a country's name.
    """

    index: int
    name: str
    texts: tuple[str, ...]
    heading: Heading
    age: Age | None = None
    group: str = ""

    @property
    def text(self) -> str:
        """All the cells over the column, as one phrase."""
        return " ".join(self.texts)

    @property
    def role(self) -> str | None:
        """What the column holds, such as `age` or `qx`."""
        return self.heading.role

    @property
    def is_in_matrix(self) -> bool:
        """Whether an age or a year heads the column."""
        return bool(self.age or self.heading.period)

    def with_role(self, role: str | None) -> "Column":
        """Return the column with this role, of which there is then no doubt."""
        return replace(self, heading=self.heading._replace(role=role, sure=True))


def _nearest_filled(row: Row, index: int, leftmost: int) -> int | None:
    """Return the place of the nearest filled cell, from `index` leftwards up to `leftmost`."""
    return next((place for place in range(index, leftmost - 1, -1) if row[place]), None)


def _spreads_to(index: int, heading: str, rows_below: Sequence[Row]) -> bool:
    """Return whether a heading further left also stands for this column, as a merged cell does."""
    has_cell_below = any(row[index] for row in rows_below)
    return has_cell_below and heading_of(heading).role not in LABEL_ROLES


def cells_over(rows: Sequence[Row], index: int) -> list[str]:
    """Return a column's heading in each row of the header, from the top.

    A heading spreads right over blank cells, but no further than the heading above it does.
    """
    cells = []
    leftmost = 0
    for depth, row in enumerate(rows):
        place = _nearest_filled(row, index, leftmost)
        if place is None or (
            place < index and not _spreads_to(index, row[place], rows[depth + 1 :])
        ):
            cells.append("")
        else:
            cells.append(row[place])
            leftmost = place
    return cells


def _wrapped_headings(texts: Sequence[str]) -> list[Heading]:
    """Return the meaning of each two neighbouring cells that may be one heading over two rows."""
    pairs = [f"{upper} {lower}" for upper, lower in pairwise(texts)]
    short = [pair for pair in pairs if len(words(pair)) <= _MOST_WRAPPED_WORDS]
    return [heading_of(pair) for pair in short if "(" not in pair]


def _most_telling(headings: Sequence[Heading]) -> Heading:
    """Return the heading that gives the role: a quantity before a label, and a sure one first."""
    with_role = [heading for heading in headings if heading.role]
    of_numbers = [heading for heading in with_role if heading.role in _ROLES_OF_NUMBERS]
    return min(
        of_numbers or with_role,
        key=lambda heading: (heading.role == "value", not heading.sure),
        default=Heading(),
    )


def _sex_among(headings: Sequence[Heading]) -> str | None:
    sexes = [heading.sex for heading in headings if heading.sex]
    # Under a sex, `total` is a total of something else.
    return min(sexes, key=lambda sex: sex == "total", default=None)


def merged_heading(texts: Sequence[str]) -> Heading:
    """Return what the cells over a column mean together. Lower cells win over higher ones."""
    headings = [heading_of(text) for text in reversed(texts)]
    wrapped = _wrapped_headings(texts)
    surely_wrapped = [heading for heading in wrapped if heading.sure]
    telling = _most_telling(surely_wrapped + headings + wrapped)
    return Heading(
        role=telling.role,
        sex=_sex_among(headings),
        scale=next((heading.scale for heading in headings if heading.scale), None),
        period=next((heading.period for heading in headings if heading.period), None),
        sure=telling.sure,
    )


def _group_name(upper_rows: Sequence[Row], cells: Sequence[str]) -> str:
    """Return the column's unknown headings, from the rows that divide the table into groups."""
    names = []
    for row, cell in zip(upper_rows, cells, strict=False):
        if cell and len(filled_cells(row)) > 1 and not has_meaning(cell):
            names.append(cell)
    return " ".join(names)


def _column(rows: Sequence[Row], main: int, index: int, age: Age | None, hints: Hints) -> Column:
    name = rows[main][index]
    # An age across the top is kept as it is written, and is not read as a heading.
    age_label = name if age else None
    cells = []
    for cell in cells_over(rows, index):
        cells.append(cell if cell == age_label else hints.labels.get(cell, cell))
    texts = filled_cells(cells)
    if not name and texts:
        name = texts[-1]
    heading = merged_heading([text for text in texts if text != age_label])
    return Column(index, name, tuple(texts), heading, age, _group_name(rows[:main], cells))


def columns_under(rows: Sequence[Row], main: int, hints: Hints) -> list[Column]:
    """Return the columns under a header, whose rows are equally long. `rows[main]` names them."""
    ages = ages_across(rows[main])
    indices = range(len(rows[main]))
    return [_column(rows, main, index, ages.get(index), hints) for index in indices]
