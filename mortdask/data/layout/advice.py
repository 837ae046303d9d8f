"""Show how a refused table was understood, and the hints that lead out."""

from collections.abc import Sequence

from mortdask.data.containers.grid import Grid, column_letters
from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.header import Header, find_header
from mortdask.data.layout.roles import find_layout
from mortdask.data.vocabulary.labels import age_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import FIRST_ROWS, InputError

# The excerpt must fit a terminal.
_MOST_COLUMNS = 9
_COLUMN_WIDTH = 14
_MOST_ROWS = 8
_DATA_ROWS = 3
# Where a grid has no numbers, the excerpt shows its top, as if the data began here.
_START_WITHOUT_NUMBERS = 5


def _line(label: str, cells: Sequence[str]) -> str:
    """Return one line of the excerpt, with each cell cut or padded to the same width."""
    line = f"  {label:>7}  "
    for cell in cells[:_MOST_COLUMNS]:
        on_one_line = " ".join(cell.split())
        line += on_one_line[: _COLUMN_WIDTH - 1].ljust(_COLUMN_WIDTH)
    return line.rstrip()


def _first_numeric_row(grid: Grid) -> int | None:
    """Return the place of the first row with two numbers or more."""
    for number, row in enumerate(grid.head):
        if sum(map(is_number, row)) > 1:
            return number
    return None


def _roles_by_index(grid: Grid, header: Header, hints: Hints) -> dict[int, str | None]:
    """Return what each column was taken for."""
    try:
        layout = find_layout(grid, hints)
    except InputError:
        # This is the refusal that is being explained. The headings show how far the reader got.
        layout = None
    if layout is None:
        return {column.index: column.role or column.heading.sex for column in header.columns}
    roles: dict[int, str | None] = {column.index: role for role, column in layout.labels.items()}
    for column in layout.values:
        roles[column.index] = column.role or "value"
    return roles


def _rows_to_show(grid: Grid, header: Header | None) -> list[int]:
    """Return the places of the first rows of data, and of the filled rows just above them."""
    start = header.start if header else _first_numeric_row(grid)
    if start is None:
        start = _START_WITHOUT_NUMBERS
    rows = grid.head[: start + _DATA_ROWS]
    filled = [number for number, row in enumerate(rows) if any(row)]
    return filled[-_MOST_ROWS:]


def first_rows(grid: Grid, hints: Hints) -> str:
    """Return an excerpt of the grid, with its letters and numbers, and each column's role."""
    header = find_header(grid, hints)
    top, left = grid.corner
    numbers = _rows_to_show(grid, header)
    width = max((len(grid.head[number]) for number in numbers), default=0)
    letters = [column_letters(left + index) for index in range(width)]

    lines = [FIRST_ROWS, _line("", letters)]
    for number in numbers:
        lines.append(_line(str(top + number + 1), grid.head[number]))
    if header:
        roles = _roles_by_index(grid, header, hints)
        cells = [roles.get(column.index) or "-" for column in header.columns]
        lines.append(_line("read as", cells))
    return "\n".join(lines)


def way_out(grid: Grid) -> str:
    """Return hints that would read the grid's first numbers, whatever their headings."""
    start = _first_numeric_row(grid)
    if start is None:
        # There is nothing to go by, so the hints are those of the plainest table.
        start = 1
        age_index = 0
        value_index = 1
    else:
        row = grid.head[start]
        age_index = next((index for index, cell in enumerate(row) if age_of(cell)), 0)
        value_index = max(index for index, cell in enumerate(row) if is_number(cell))
    top, left = grid.corner
    hints = [
        suggestion("header_rows", top + start),
        suggestion("columns", column_letters(left + age_index), "age"),
        suggestion("columns", column_letters(left + value_index), "mx"),
    ]
    return (
        f"Any table can be read by its place. Try {', '.join(hints)}; `cells` narrows it to a range"
    )
