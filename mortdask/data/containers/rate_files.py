"""A file of the Society of Actuaries' library of tables, and its layout in CSV or Excel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mortdask.data.containers.grid import Grid
from mortdask.data.vocabulary.labels import text_of, words
from mortdask.data.vocabulary.numbers import NumberError, decimal_mark, is_number, number_of
from mortdask.errors import InputError

_CORNER = ("row", "column")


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


def _facts(rows: Sequence[Sequence[str]]) -> dict[str, list[str]]:
    """Return the cells of each line such as `Table Name:,AM92`, by its key's last words."""
    facts = {}
    for row in rows:
        if row and row[0]:
            key = "".join(words(row[0].split("->")[-1]))
            facts[key] = [cell for cell in row[1:] if cell]
    return facts


def _cells(
    source: str, header: Sequence[str], rows: Sequence[Sequence[str]], decimal: str | None
) -> dict[tuple[str, ...], float]:
    texts = {}
    for row in rows:
        if not any(row[1:]) and not (row and is_number(row[0])):
            continue
        if any(row[len(header) :]):
            raise InputError(f"{source}: the row of '{row[0]}' has more cells than its header")
        for label, text in zip(header[1:], row[1:], strict=False):
            if text and (row[0], label) in texts:
                raise InputError(f"{source}: one table has two rows for '{row[0]}'")
            if text:
                texts[row[0], label] = text
    try:
        mark = decimal_mark(texts.values(), decimal)
        numbers = {key: number_of(text, mark) for key, text in texts.items()}
    except NumberError as error:
        raise InputError(f"{source}: {error}") from None
    return {key: number for key, number in numbers.items() if not math.isnan(number)}


def _rate_table(source: str, rows: Sequence[Sequence[str]], decimal: str | None) -> RateTable:
    corner = next((number for number, row in enumerate(rows) if _is_corner(row)), None)
    if corner is None:
        raise InputError(f"{source}: a table has no line 'Row\\Column'; is the file cut off?")
    facts = _facts(rows[:corner])
    cells = _cells(source, rows[corner], rows[corner + 1 :], decimal)
    axes = facts.get("axisname") or facts.get("id")
    if not axes:
        labels = {label for _, label in cells}
        axes = ["Age"] if len(labels) == 1 else ["Age", "Duration"]
    if len(axes) == 1:
        if len({label for _, label in cells}) > 1:
            raise InputError(f"{source}: a table by {axes[0]} alone has several columns")
        cells = {key[:1]: number for key, number in cells.items()}
    description = ", ".join(facts.get("tabledescription", []))
    return RateTable(description, "".join(facts.get("scalingfactor", [])), tuple(axes), cells)


def rate_file_in(grid: Grid, decimal: str | None) -> RateFile | None:
    """Return the file that a grid holds in the library's layout, or None for any other layout."""
    if not any(_is_corner(row) and any(row[1:]) for row in grid.head):
        return None
    rows = []
    for row in grid.rows():
        rows.append([text_of(cell) for cell in row])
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
