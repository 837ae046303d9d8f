"""Find where a grid's data begin, and what the rows above them say of each column."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints
from mortdask.data.vocabulary.headings import LABEL_ROLES, QUANTITIES, Heading, heading_of
from mortdask.data.vocabulary.labels import Age, age_of, is_margin, period_of, words
from mortdask.data.vocabulary.numbers import is_missing, is_number

Row = Sequence[str]
_TALLEST_HEADER = 14


@dataclass(frozen=True)
class Column:
    """`name` is its cell in the header's main row, and `texts` all that stands over it.

    `group` is a heading over several columns that means nothing known, such as a country's name.
    """

    index: int
    name: str
    texts: tuple[str, ...]
    heading: Heading
    age: Age | None = None
    group: str = ""

    @property
    def text(self) -> str:
        return " ".join(self.texts)


@dataclass(frozen=True)
class Header:
    """`start` is the first row of data, and `row` the header's main row, from 0."""

    start: int
    row: int
    columns: list[Column]
    titles: list[str]
    sample: list[str]


def _filled(row: Row) -> list[int]:
    return [index for index, cell in enumerate(row) if cell]


def _is_row_of_years(row: Row) -> bool:
    years = [cell for cell in row if heading_of(cell).period]
    others = [cell for cell in row if cell and cell not in years]
    named = any(heading_of(cell).role == "age" for cell in others) or not row[0]
    return (
        bool(years)
        and not any(is_number(c) or age_of(c) for c in others)
        and (len(years) > 1 or named)
    )


def ages_across(row: Row) -> dict[int, Age]:
    """The cells of a matrix's header: rising ages, in a row that has no other number."""
    found = {index: age for index, cell in enumerate(row) if (age := age_of(cell))}
    if len(found) < 3 or any(is_number(cell) for at, cell in enumerate(row) if at not in found):
        return {}
    starts = [age.start for age in found.values()]
    # Under each sex, the ages may start again.
    rising = all(left < right or right == starts[0] < left for left, right in pairwise(starts))
    return found if rising and starts[0] < starts[1] < starts[2] else {}


def _score(row: Row, hints: Hints) -> int:
    """How many of its cells say what their column holds."""
    named = {
        name
        for names in hints.columns.values()
        for name in ([names] if isinstance(names, str) else names)
    }
    known = sum(
        cell in named or bool(heading_of(cell).sure and any(heading_of(cell)[:4])) for cell in row
    )
    return known + len(ages_across(row)) + any(heading_of(cell).role == "age" for cell in row)


def _is_key_and_value(row: Row) -> bool:
    """Such as `Year | 2017` above a table."""
    filled = [cell for cell in row if cell]
    return len(filled) == 2 and heading_of(filled[0]).role in LABEL_ROLES


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    labels = [cell for cell in filled if age_of(cell) or period_of(cell) or is_margin(cell)]
    values = [cell for cell in filled if is_number(cell) or is_missing(cell)]
    return len(filled) > 1 and bool(labels and values) and not _is_key_and_value(row)


def _first_data_row(head: Sequence[Row], hints: Hints) -> int | None:
    """The first that has a label and a number, and is soon after a row that could be a header."""
    latest, has_run, has_quantity = None, False, False
    for number, row in enumerate(head):
        filled = [cell for cell in row if cell]
        if len(filled) < 2 and not (filled and not row[0]):
            continue
        ages = ages_across(row)
        counts_columns = (
            has_quantity and len(filled) > 3 and filled == [*map(str, range(1, len(filled) + 1))]
        )
        if not has_run and (
            _is_row_of_years(row)
            or (ages and (not has_quantity or len(ages) > 5) and not counts_columns)
        ):
            latest, has_run = number, True
        elif _is_data(row) and not counts_columns:
            if latest is not None and number - latest <= _TALLEST_HEADER:
                return number
        elif _score(row, hints) and not any(map(is_number, row)):
            latest = number
            has_quantity |= any(heading_of(cell).role == "age" for cell in row)
    return None


def _spans(row: Row, first: int, grid: Grid, width: int) -> bool:
    """Whether a row above the main one is part of the header, and not a title."""
    filled = _filled(row)
    if not filled or filled[-1] <= first or (grid.separator == " " and len(row) != width):
        return False
    headings = [heading_of(row[index]) for index in filled]
    if len(filled) == 2 and headings[0].role in LABEL_ROLES and filled[0] <= first:
        # A key and its value, unless the key stands over its own column.
        return headings[0].role == "age"
    if filled[0] > first:
        return True
    return headings[0].role in LABEL_ROLES and all(any(one[:4]) for one in headings[1:])


def _stack(rows: Sequence[Row], index: int) -> list[str]:
    """A column's cells from the top.

    A heading reaches right over blanks that have more below them, as far as the one above it does.
    """
    found, earliest = [], 0
    for depth, row in enumerate(rows):
        left = next((at for at in range(index, earliest - 1, -1) if row[at]), None)
        cell = "" if left is None else row[left]
        if left is not None and left < index:
            reaches = any(lower[index] for lower in rows[depth + 1 :])
            cell = cell if reaches and heading_of(cell).role not in LABEL_ROLES else ""
        earliest = left if cell and left is not None else earliest
        found.append(cell)
    return found


def _merged(texts: Sequence[str]) -> Heading:
    """Lower rows say more than higher ones, and a whole heading more than a phrase."""
    headings = [heading_of(text) for text in reversed(texts)]
    # One short heading may be wrapped over two rows.
    pairs = [f"{upper} {lower}" for upper, lower in pairwise(texts)]
    joined = [heading_of(text) for text in pairs if len(words(text)) < 6 and "(" not in text]
    named = [one for one in [*(one for one in joined if one.sure), *headings, *joined] if one.role]
    of_values = [one for one in named if one.role in (*QUANTITIES, "other", "ax")]
    best = min(
        of_values or named, key=lambda one: (one.role == "value", not one.sure), default=Heading()
    )
    # Under a sex, `total` is of something else.
    sexes = sorted((one.sex for one in headings if one.sex), key=lambda sex: sex == "total")
    scale = next((one.scale for one in headings if one.scale), None)
    period = next((one.period for one in headings if one.period), None)
    return Heading(best.role, next(iter(sexes), None), scale, period, best.sure)


def _columns(rows: Sequence[Row], main: int, hints: Hints) -> list[Column]:
    ages = next(filter(None, map(ages_across, rows[main:][:1])), {})
    columns = []
    for index, name in enumerate(rows[main]):
        stack = [
            hints.labels.get(cell, cell) if index not in ages or cell != name else cell
            for cell in _stack(rows, index)
        ]
        texts = tuple(filter(None, stack))
        unknown = [
            cell
            for row, cell in zip(rows[:main], stack, strict=False)
            if len(_filled(row)) > 1 and not any(heading_of(cell)[:4])
        ]
        heading = _merged([text for text in texts if index not in ages or text != name])
        columns.append(
            Column(
                index,
                name or "".join(texts[-1:]),
                texts,
                heading,
                ages.get(index),
                " ".join(filter(None, unknown)),
            )
        )
    return columns


def find_header(grid: Grid, hints: Hints) -> Header | None:
    """None if the grid has no header with data below it."""
    head, given = grid.head, hints.header_rows
    if given is not None:
        top, end = (
            max(row - grid.corner[0], 0)
            for row in (min(given, default=0) - 1, max(given, default=0))
        )
        start = next((n for n in range(end, len(head)) if len(_filled(head[n])) > 1), None)
    else:
        own = {word: meaning for word, meaning in hints.labels.items() if not is_number(word)}
        start = _first_data_row(
            [[own.get(c, c) for c in row] for row in head] if own else head, hints
        )
        top, end = max((start or 0) - _TALLEST_HEADER, 0), start or 0
    if start is None:
        return None
    sample = head[start]

    def rank(number: int) -> tuple[bool, int, int]:
        is_title = _is_key_and_value(head[number]) and len(_filled(sample)) > 2
        return not is_title and _score(head[number], hints) > 0, _score(head[number], hints), number

    main = max(range(top, end), key=rank, default=start)
    row = list(head[main]) if main < start else []
    if given is None and len(_filled(sample)) > 2 * max(map(len, map(_filled, head[main:end]))) + 2:
        return None
    if len(sample) == len(row) + 1 and sample[-1] and row and row[0]:
        row = ["", *row]  # R writes no heading over its row names.
    first, width = _filled(sample)[0], max(len(sample), len(row))
    above = [
        n for n in range(top, min(main, end)) if given or _spans(head[n], first, grid, len(row))
    ]
    below = [n for n in range(main + 1, end) if _filled(head[n])[-1:] > [first] or given]
    rows = [
        [*cells, *[""] * width][:width]
        for cells in (*(head[n] for n in above), row, *(head[n] for n in below))
    ]
    titles = [
        " ".join(filter(None, head[n])) for n in range(start) if n not in (*above, main, *below)
    ]
    titles += (grid.facts or {}).get("titles", [])
    return Header(
        start,
        main,
        _columns(rows, len(above), hints),
        [*filter(None, titles)],
        [*sample, *[""] * width][:width],
    )
