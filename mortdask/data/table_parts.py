"""The part of a file that is its table: the sheet, the header, and the rows that are records."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.containers.grid import Body, Coded, Corner, Grid, column_letters, column_number
from mortdask.data.containers.text import TextGrid
from mortdask.data.vocabulary.labels import text_of, words
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError, unknown_name

# The letters of a column, as "C" or "AB"
_COLUMN_LETTERS = re.compile("[A-Z]{1,3}")
# The sign of "+2" or "+.5", but not that of an exponent, as in "1e+5"
_PLUS_SIGN = re.compile(r"\+(?<![eE]\+)[\d.]")


def chosen_sheets(grids: Iterable[Grid], name: str, sheets: Sequence[str]) -> list[Grid]:
    """Return the grids of the sheets with these names."""
    grids = list(grids)
    present = [grid.sheet for grid in grids if grid.sheet]
    if not present:
        raise InputError(f"{name} has no sheets, so the hint `sheets` has no effect")
    for sheet in sheets:
        if sheet not in present:
            raise InputError(f"{name}: {unknown_name('sheet', sheet, present)}")
    return [grid for grid in grids if grid.sheet in sheets]


def _padded_texts(row: Sequence[object], width: int) -> list[str]:
    texts = [text_of(cell) for cell in row]
    return texts + [""] * (width - len(texts))


def _spread(upper: Sequence[str], lowest: Sequence[str]) -> list[str]:
    """Return an upper row of a header, with each heading repeated in the blanks after it.

    A merged cell is saved so. It spans only columns that have a heading in the `lowest` row.
    """
    spread = []
    spanning = ""
    for text, below in zip(upper, lowest, strict=True):
        if text:
            spread.append(text)
            spanning = text if below else ""
        else:
            spread.append(spanning if below else "")
    return spread


def _joined_headings(rows: Sequence[Sequence[object]]) -> list[str]:
    """Return one heading for each column, from a header of several rows."""
    width = max(map(len, rows))
    lowest = _padded_texts(rows[-1], width)
    upper_rows = [_spread(_padded_texts(row, width), lowest) for row in rows[:-1]]
    columns = zip(*upper_rows, lowest, strict=True)
    return [" ".join(filter(None, column)) for column in columns]


def _with_letters_as_header(grid: Grid) -> Grid:
    """Return the grid with its columns' letters in a new row above it."""
    rows = grid.rows()
    top, left = grid.corner
    width = max(map(len, rows), default=0)
    letters = [column_letters(left + index) for index in range(width)]
    corner = Corner(top - 1, left)
    return Grid(grid.name, [letters, *rows], grid.sheet, grid.separator, corner, grid.facts)


def with_header_in(grid: Grid, header_rows: Sequence[int]) -> Grid:
    """Return the grid with these rows of the file as one header, and only titles above it.

    A table without a header gets its columns' letters for one. All rows keep their numbers.
    """
    top = grid.corner.row
    end = max(header_rows, default=0) - top
    if end <= 0:
        return _with_letters_as_header(grid)
    rows = grid.rows()
    if end > len(rows):
        raise InputError(f"{grid.name}: `header_rows` names row {end + top}, which it lacks")
    first = max(min(header_rows) - 1 - top, 0)
    # A heading that is wrapped over several lines of text stands in the last of them.
    while end < len(rows) and not any(map(text_of, rows[end - 1])):
        end += 1
    # In one cell, a title cannot be taken for a header.
    titles = [[" ".join(map(text_of, row)).strip()] for row in rows[:first]]
    blanks = [[""]] * (end - first - 1)
    cells = [*titles, *blanks, _joined_headings(rows[first:end]), *rows[end:]]
    return Grid(grid.name, cells, grid.sheet, grid.separator, grid.corner, grid.facts)


def column_index(grid: Grid, row: int, heading: str) -> int | None:
    """Return the place of the column with this heading in `row`, or else with this letter."""
    headings = grid.head[row]
    left = grid.corner.column
    matching = [index for index, text in enumerate(headings) if text == heading]
    if not matching and words(heading):
        matching = [index for index, text in enumerate(headings) if words(text) == words(heading)]
    if len(matching) > 1:
        letters = " or ".join(column_letters(left + index) for index in matching)
        raise InputError(
            f"{grid.place(row)}: several columns are headed '{heading}'; name one by its letter, "
            f"{letters}"
        )
    if matching:
        return matching[0]
    if _COLUMN_LETTERS.fullmatch(heading):
        index = column_number(heading) - left
        if 0 <= index < len(headings):
            return index
    return None


def column_part(column: Coded | Array, rows: Array) -> Coded | Array:
    """Return these rows of a column, without the cells that only other rows have."""
    if not isinstance(column, Coded):
        return np.asarray(column[rows])
    used, codes = np.unique(column.codes[rows], return_inverse=True)
    return Coded([column.cells[code] for code in used.tolist()], codes)


def _distinct_cells(column: Coded | Array) -> int:
    """Return how many cells must be parsed to compare a column, which for numbers is none."""
    return len(column.cells) if isinstance(column, Coded) else 0


def _rows_reading(body: Body, texts: Sequence[str]) -> Array:
    """Return which rows have these texts in all the columns that were read."""
    matching = np.ones(len(body.numbers), bool)
    # Columns with few distinct cells rule most rows out at little cost.
    by_cost = sorted(body.columns, key=lambda index: _distinct_cells(body.columns[index]))
    for index in by_cost:
        rows = np.flatnonzero(matching)
        if not len(rows):
            break
        column = body.columns[index]
        if not matching.all():
            column = column_part(column, rows)
        if isinstance(column, Coded):
            matching[rows] = column.mapped(text_of) == texts[index]
        elif texts[index]:
            matching[rows] = False
        else:
            matching[rows] = np.isnan(column)
    return matching


def _can_parse_numbers_at_once(grid: Grid, decimal: str | None) -> bool:
    """Return whether the quick way may turn cells into numbers, with nothing of them lost."""
    if decimal == "," and grid.separator:
        return False
    # A number's plus sign can have a meaning, and only its text keeps it.
    return not (isinstance(grid, TextGrid) and _PLUS_SIGN.search(grid.text))


def _quick_body(
    grid: Grid, row: int, used: set[int], numeric: Collection[int], decimal: str | None
) -> Body | None:
    """Return the rows below the header if nothing is odd among them, and else None."""
    start = row + 1
    width = len(grid.head[row])
    if start >= len(grid.head) or len(grid.head[start]) != width:
        return None

    body = None
    if _can_parse_numbers_at_once(grid, decimal):
        texts = used - set(numeric)
        body = grid.regular_body(start, labels=texts, values=numeric, names=texts)
    if body is None:
        body = grid.regular_body(start, labels=used, values=(), names=used)
    if body is None:
        return None

    # The quick way passes over lines with no number at the end, which here could be records.
    if isinstance(grid, TextGrid):
        lines_below_header = grid.text.rstrip().count("\n") - row
        if len(body.numbers) < lines_below_header:
            return None
    # A row that seems empty may have something in a column that was not read.
    if len(used) < width and _rows_reading(body, [""] * width).any():
        return None
    return body


def _footer_start(rows: Sequence[Sequence[object]]) -> int:
    """Return where the empty rows and lines of prose below the last record begin."""
    for end in range(len(rows), 0, -1):
        texts = [text for text in map(text_of, rows[end - 1]) if text]
        is_prose = len(texts) == 1 and " " in texts[0] and not is_number(texts[0])
        if texts and not is_prose:
            return end
    return 0


def _check_widths(grid: Grid, body: Body, kept: Array, width: int) -> None:
    """Refuse a kept line of text whose cells cannot be matched with the header's."""
    if body.rows is None or body.lengths is None:
        return
    for position in np.flatnonzero(kept & (body.lengths != width)).tolist():
        cells = body.rows[position]
        is_too_long = any(map(text_of, cells[width:]))
        # Between spaces, nothing shows which cell was left out.
        is_too_short = grid.separator == " " and len(cells) < width
        if is_too_long or is_too_short:
            raise InputError(
                f"{grid.name}, row {body.numbers[position]}: it has {len(cells)} cells, and the "
                f"header {width}"
            )


def record_rows(
    grid: Grid, row: int, used: set[int], numeric: Collection[int], decimal: str | None
) -> tuple[Body, list[str]]:
    """Return the `used` columns below the header in `row`, and a note on any footer.

    Empty rows and repeats of the header are no records.
    """
    headings = grid.head[row]
    body = _quick_body(grid, row, used, numeric, decimal) or grid.body(row + 1, used)
    is_empty = _rows_reading(body, [""] * len(headings))
    kept = ~is_empty & ~_rows_reading(body, headings)
    notes = []
    if body.rows is not None:
        # A row is a record if it has something in a column that was not read.
        for position in np.flatnonzero(is_empty).tolist():
            kept[position] = any(map(text_of, body.rows[position]))
        footer = _footer_start(body.rows)
        if kept[footer:].any():
            notes.append(f"{grid.name}: the text below its last row is ignored")
        kept[footer:] = False
        _check_widths(grid, body, kept, len(headings))
    if not kept.any():
        raise InputError(f"{grid.place(row)}: no row follows the header")
    if kept.all():
        return replace(body, rows=None, lengths=None), notes
    columns = {index: column_part(column, kept) for index, column in body.columns.items()}
    return Body(body.numbers[kept], columns), notes
