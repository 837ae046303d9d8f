"""Show how a refused table was understood, and the hints that lead out."""

from contextlib import suppress

from mortdask.data.containers.grid import Grid, column_letters
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.header import find_header
from mortdask.data.layout.roles import find_layout
from mortdask.data.vocabulary.labels import age_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import FIRST_ROWS, InputError

_COLUMNS, _WIDTH = 9, 14


def _line(label: str, cells: list[str]) -> str:
    shown = (" ".join(cell.split())[: _WIDTH - 1].ljust(_WIDTH) for cell in cells[:_COLUMNS])
    return f"  {label:>7}  {''.join(shown)}".rstrip()


def first_rows(grid: Grid, hints: Hints) -> str:
    header, roles = find_header(grid, hints), []
    if header:
        meanings = {
            column.index: column.heading.role or column.heading.sex for column in header.columns
        }
        with suppress(InputError):
            if layout := find_layout(grid, hints):
                meanings = {column.index: role for role, column in layout.labels.items()}
                meanings |= {one.index: one.heading.role or "value" for one in layout.values}
        roles = [_line("read as", [meanings.get(column.index) or "-" for column in header.columns])]
    numeric = [n for n, row in enumerate(grid.head) if sum(map(is_number, row)) > 1]
    start = header.start if header else next(iter(numeric), 5)
    numbers = [n for n in range(min(start + 3, len(grid.head))) if any(grid.head[n])][-8:]
    width = max((len(grid.head[n]) for n in numbers), default=0)
    letters = _line("", [column_letters(grid.corner[1] + index) for index in range(width)])
    rows = [_line(str(grid.corner[0] + n + 1), grid.head[n]) for n in numbers]
    return "\n".join([FIRST_ROWS, letters, *rows, *roles])


def way_out(grid: Grid) -> str:
    """Hints that would read the first block of numbers, whatever its headings."""
    rows = [(n, row) for n, row in enumerate(grid.head) if sum(map(is_number, row)) > 1]
    number, row = rows[0] if rows else (1, ["0", "0"])
    ages = next((index for index, cell in enumerate(row) if age_of(cell)), 0)
    values = max(index for index, cell in enumerate(row) if is_number(cell))
    hints = [
        suggestion("header_rows", grid.corner[0] + number),
        suggestion("columns", column_letters(grid.corner[1] + ages), "age"),
        suggestion("columns", column_letters(grid.corner[1] + values), "mx"),
    ]
    return (
        f"Any table can be read by its place. Try {', '.join(hints)}; `cells` narrows it to a range"
    )
