"""Read the tables of one file as blocks. Sheets that hold none are skipped, with a note."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints
from mortdask.data.layout.advice import first_rows, way_out
from mortdask.data.layout.blocks import Block, blocks_of
from mortdask.data.layout.context import Origin, context_of, titles_of
from mortdask.data.layout.roles import Layout, find_layout
from mortdask.data.layout.rows import Rows
from mortdask.data.layout.sheets import sheet_populations
from mortdask.data.table_parts import chosen_sheets
from mortdask.data.vocabulary.labels import age_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.data.vocabulary.publishers import with_publishers_hints
from mortdask.errors import InputError

# A sheet with more rows by age than this is no summary, and must not be lost for its headings.
_LONGEST_SUMMARY = 15


class Table(NamedTuple):
    """A grid that holds a table, and what its columns are for."""

    grid: Grid
    layout: Layout


class _Skipped(NamedTuple):
    """A grid that is not read. It has a `refusal` if its header was found and not understood."""

    grid: Grid
    refusal: InputError | None = None


def _chosen_grids(grids: Iterable[Grid], name: str, hints: Hints) -> Iterator[Grid]:
    """Yield the grids as the hints `sheets` and `cells` narrow them."""
    if hints.sheets:
        grids = list(grids)
        # A file without sheets is left whole, since the hint may be for another of the source's.
        if any(grid.sheet for grid in grids):
            grids = chosen_sheets(grids, name, hints.sheets)
    for grid in grids:
        yield grid.within(hints.cells) if hints.cells else grid


def _has_ages_below(grid: Grid, layout: Layout, hints: Hints) -> bool:
    """Return False for a sheet of notes that has something like a header, and no ages under it."""
    if "age" not in layout.labels or hints.labels:
        return True
    index = layout.labels["age"].index
    rows = grid.head[layout.header.start :]
    return any(age_of(row[index]) for row in rows if len(row) > index)


def _table_in(grid: Grid, hints: Hints) -> Table | _Skipped:
    try:
        layout = find_layout(grid, hints)
    except InputError as refusal:
        # Other sheets may hold the data, so `_check_skipped` decides whether this matters.
        return _Skipped(grid, refusal)
    if layout is None or (grid.sheet and not _has_ages_below(grid, layout, hints)):
        return _Skipped(grid)
    return Table(grid, layout)


def _sort_grids(grids: Iterable[Grid], hints: Hints) -> tuple[list[Table], list[_Skipped]]:
    """Return the grids that hold tables, and the others.

    A text file comes as one grid for each separator that it might have. It is one table, so the
    first separator that reveals a table is the right one.
    """
    tables: list[Table] = []
    skipped: list[_Skipped] = []
    for grid in grids:
        if grid.separator == " " and any(attempt.refusal for attempt in skipped):
            break  # Spaces split anything, and would hide the real fault.
        outcome = _table_in(grid, hints)
        if isinstance(outcome, _Skipped):
            skipped.append(outcome)
        elif grid.separator:
            return [outcome], []
        else:
            tables.append(outcome)
    return tables, skipped


def _count_rows_by_age(grid: Grid) -> int:
    """Return how many of the first rows have an age and numbers."""
    return sum(any(map(age_of, row)) and sum(map(is_number, row)) > 1 for row in grid.head)


def _no_table_error(skipped: Sequence[_Skipped], name: str, hints: Hints) -> InputError:
    """Return the first refusal, or else advice on the grid that looks most like a table."""
    if not skipped:
        return InputError(f"{name}: no table was found")
    for grid, refusal in skipped:
        if refusal:
            return InputError(f"{refusal}\n{first_rows(grid, hints)}")
    grid = max((attempt.grid for attempt in skipped), key=_count_rows_by_age)
    return InputError(
        f"{name}: no table was found. It needs a header such as year,age,deaths,exposure (or mx, "
        f"or qx), or years or ages across the top, and data rows below it. {way_out(grid)}\n"
        f"{first_rows(grid, hints)}"
    )


def _check_skipped(skipped: Sequence[_Skipped], hints: Hints) -> None:
    """Raise the refusal of a sheet that the user asked for, or that is as long as a life table."""
    for grid, refusal in skipped:
        if refusal and (hints.sheets or _count_rows_by_age(grid) > _LONGEST_SUMMARY):
            raise InputError(f"{refusal}. `sheets` leaves a sheet out\n{first_rows(grid, hints)}")


def _has_only_life_expectancies(table: Table) -> bool:
    return all(column.role == "ex" for column in table.layout.values)


def find_tables(grids: Iterable[Grid], name: str, hints: Hints) -> tuple[list[Table], list[str]]:
    """Return the tables in the grids of the file `name`, and a note of the sheets with none."""
    tables, skipped = _sort_grids(_chosen_grids(grids, name, hints), hints)
    if not tables:
        raise _no_table_error(skipped, name, hints)
    _check_skipped(skipped, hints)

    # If life expectancies are all that the file has, they go on to a refusal that says so.
    if not all(map(_has_only_life_expectancies, tables)):
        skipped += [_Skipped(table.grid) for table in tables if _has_only_life_expectancies(table)]
        tables = [table for table in tables if not _has_only_life_expectancies(table)]
    if not skipped:
        return tables, []
    sheets = ", ".join(attempt.grid.sheet for attempt in skipped)
    return tables, [f"{name}: sheets without a table: {sheets}"]


def _table_blocks(table: Table, origin: Origin, hints: Hints) -> list[Block]:
    """Return one table's blocks. A refusal of it ends with an excerpt of its first rows."""
    grid, layout = table
    hints, publisher_notes = with_publishers_hints(hints, origin.stem, grid.head)
    try:
        context = context_of(grid, layout, origin, hints)
        blocks = list(blocks_of(Rows(grid, layout, hints), context, origin.stem))
    except InputError as error:
        raise InputError(f"{error}\n{first_rows(grid, hints)}") from None
    return [block.with_notes(*publisher_notes) for block in blocks]


def file_blocks(grids: Iterable[Grid], origin: Origin, hints: Hints) -> list[Block]:
    """Return the blocks of all tables in the grids of one file."""
    tables, notes = find_tables(grids, origin.name, hints)
    sheets = [table.grid.sheet for table in tables]
    titles_by_sheet = [titles_of(table.layout) for table in tables]
    blocks = []
    for table, population in zip(tables, sheet_populations(sheets, titles_by_sheet), strict=True):
        table_origin = origin
        if population:
            table_origin = replace(origin, population=population, is_guess=False)
        blocks += _table_blocks(table, table_origin, hints)
    return [block.with_notes(*notes) for block in blocks]
