"""A file of the Society of Actuaries' library of tables, and its layout in CSV or Excel.

In that layout, lines such as `Table Name:,AM92` describe the file. Each table begins with a line
`Table # ,1` and such lines of its own. Its values stand under a header whose first cell is
`Row\\Column`, which is here called the corner.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mortdask.data.containers.grid import Grid
from mortdask.data.vocabulary.labels import text_of, words
from mortdask.data.vocabulary.numbers import NumberError, decimal_mark, number_of
from mortdask.errors import InputError

_CORNER = ("row", "column")

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class RateTable:
    """One table of a file. A cell's key has a label for each axis, or for the first ones."""

    description: str
    scaling_factor: str
    axes: tuple[str, ...]
    cells: dict[tuple[str, ...], float]


@dataclass(frozen=True)
class RateFile:
    """What a file says of itself, and its tables."""

    source: str
    content_type: str
    name: str
    description: str
    keywords: str
    comments: str
    tables: tuple[RateTable, ...]


def _is_corner(row: Sequence[str]) -> bool:
    return bool(row) and words(row[0]) == _CORNER


def _starts_table(row: Sequence[str]) -> bool:
    return bool(row) and row[0].lower().replace(" ", "").startswith("table#")


def _facts(rows: Rows) -> dict[str, list[str]]:
    """Return the cells of each line such as `Table Name:,AM92`, by its key's last words."""
    facts = {}
    for row in rows:
        if row and row[0]:
            # A key may be a path, as "Row, Column (if applicable)->AxisName:" is.
            last_step = row[0].split("->")[-1]
            key = "".join(words(last_step))
            facts[key] = [cell for cell in row[1:] if cell]
    return facts


def _filled_cells(source: str, header: Sequence[str], rows: Rows) -> dict[tuple[str, ...], str]:
    """Return the text of each filled cell, by the labels of its row and its column."""
    texts: dict[tuple[str, ...], str] = {}
    for row in rows:
        if not any(row[1:]):
            continue
        row_label = row[0]
        if any(row[len(header) :]):
            raise InputError(f"{source}: the row of '{row_label}' has more cells than its header")
        for column_label, text in zip(header[1:], row[1:], strict=False):
            if not text:
                continue
            if (row_label, column_label) in texts:
                raise InputError(f"{source}: one table has two rows for '{row_label}'")
            texts[row_label, column_label] = text
    return texts


def _numbers(
    source: str, texts: dict[tuple[str, ...], str], decimal: str | None
) -> dict[tuple[str, ...], float]:
    """Return the number in each cell, without the cells that are marked as missing."""
    try:
        mark = decimal_mark(texts.values(), decimal)
        numbers = {key: number_of(text, mark) for key, text in texts.items()}
    except NumberError as error:
        raise InputError(f"{source}: {error}") from None
    return {key: number for key, number in numbers.items() if not math.isnan(number)}


def _rate_table(source: str, rows: Rows, decimal: str | None) -> RateTable:
    """Return the table in these rows, which begin with its line `Table #`."""
    corner = next((number for number, row in enumerate(rows) if _is_corner(row)), None)
    if corner is None:
        raise InputError(f"{source}: a table has no line 'Row\\Column'; is the file cut off?")
    facts = _facts(rows[:corner])
    texts = _filled_cells(source, header=rows[corner], rows=rows[corner + 1 :])
    cells = _numbers(source, texts, decimal)

    column_count = len({column_label for _, column_label in cells})
    axes = facts.get("axisname") or facts.get("id")
    if not axes:
        axes = ["Age"] if column_count == 1 else ["Age", "Duration"]
    if len(axes) == 1:
        if column_count > 1:
            raise InputError(f"{source}: a table by {axes[0]} alone has several columns")
        cells = {(row_label,): number for (row_label, _), number in cells.items()}

    description = ", ".join(facts.get("tabledescription", []))
    scaling_factor = "".join(facts.get("scalingfactor", []))
    return RateTable(description, scaling_factor, tuple(axes), cells)


def rate_file_in(grid: Grid, decimal: str | None) -> RateFile | None:
    """Return the file that a grid holds in the library's layout, or None for any other layout."""
    if not any(_is_corner(row) and any(row[1:]) for row in grid.head):
        return None
    rows = [list(map(text_of, row)) for row in grid.rows()]
    starts = [number for number, row in enumerate(rows) if _starts_table(row)]
    if not starts:
        return None
    if grid.separator == ",":
        decimal = decimal or "."
    ends = [*starts[1:], len(rows)]
    tables = [
        _rate_table(grid.name, rows[start:end], decimal)
        for start, end in zip(starts, ends, strict=True)
    ]
    facts = {key: ", ".join(cells) for key, cells in _facts(rows[: starts[0]]).items()}
    return RateFile(
        source=grid.name,
        content_type=facts.get("contenttype", ""),
        name=facts.get("tablename", ""),
        description=facts.get("tabledescription", ""),
        keywords=facts.get("keywords", ""),
        comments=facts.get("comments", ""),
        tables=tuple(tables),
    )
