"""The tables of one file, as blocks. Sheets that hold none are skipped, with a note."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints
from mortdask.data.layout.advice import first_rows, way_out
from mortdask.data.layout.blocks import Block, blocks_of
from mortdask.data.layout.context import context_of, sheet_populations
from mortdask.data.layout.roles import Layout, find_layout
from mortdask.data.layout.rows import Rows
from mortdask.data.vocabulary.labels import age_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.data.vocabulary.publishers import with_publishers_hints
from mortdask.errors import InputError, unknown_name


@contextmanager
def _shown(grid: Grid, hints: Hints) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}\n{first_rows(grid, hints)}") from None


def _chosen(grids: Iterable[Grid], name: str, hints: Hints) -> Iterator[Grid]:
    if hints.sheets:
        grids = list(grids)
        if held := [grid.sheet for grid in grids if grid.sheet]:
            if unknown := [sheet for sheet in hints.sheets if sheet not in held]:
                raise InputError(f"{name}: {unknown_name('sheet', unknown[0], held)}")
            grids = [grid for grid in grids if grid.sheet in hints.sheets]
    return (grid.within(hints.cells) if hints.cells else grid for grid in grids)


def _size(grid: Grid) -> int:
    """How much it looks like a table by age."""
    return sum(any(map(age_of, row)) and sum(map(is_number, row)) > 1 for row in grid.head)


def _has_rows(grid: Grid, layout: Layout, hints: Hints) -> bool:
    """A sheet of notes may have something like a header, with no ages under it."""
    if not (column := layout.labels.get("age")) or hints.labels:
        return True
    rows = grid.head[layout.header.start :]
    return any(age_of(row[column.index]) for row in rows if len(row) > column.index)


def find_tables(
    grids: Iterable[Grid], name: str, hints: Hints
) -> tuple[list[tuple[Grid, Layout]], list[str]]:
    """Each table with its layout, and a note of the sheets that were skipped."""
    tables: list[tuple[Grid, Layout]] = []
    skipped: list[tuple[Grid, InputError | None]] = []
    for grid in _chosen(grids, name, hints):
        if grid.separator == " " and any(refusal for _, refusal in skipped):
            break  # Spaces split anything, and would hide the real fault.
        try:
            layout, refusal = find_layout(grid, hints), None
        except InputError as error:
            layout, refusal = None, error
        if not layout or (grid.sheet and not _has_rows(grid, layout, hints)):
            skipped.append((grid, refusal))
        elif grid.separator:
            return [(grid, layout)], []  # Text is one table, and this separator splits it.
        else:
            tables.append((grid, layout))
    useful = [
        (g, layout) for g, layout in tables if {v.heading.role for v in layout.values} != {"ex"}
    ]
    if useful:
        skipped += [(grid, None) for grid, layout in tables if (grid, layout) not in useful]
    # A sheet as long as a life table is no summary, and must not be lost for its headings.
    if refused := [
        one for one in skipped if not tables or (one[1] and (_size(one[0]) > 15 or hints.sheets))
    ]:
        grid, refusal = max(refused, key=lambda one: (bool(one[1]), _size(one[0]) * (not one[1])))
        problem = refusal or (
            f"{name}: no table was found. It needs a header such as year,age,deaths,exposure (or "
            f"mx, or qx), or years or ages across the top, and data rows below it. {way_out(grid)}"
        )
        raise InputError(
            f"{problem}{'. `sheets` leaves a sheet out' * bool(tables)}\n{first_rows(grid, hints)}"
        )
    if not tables:
        raise InputError(f"{name}: no table was found")
    names = ", ".join(grid.sheet for grid, _ in skipped)
    return useful or tables, [f"{name}: sheets without a table: {names}"] * bool(skipped)


def file_blocks(
    grids: Iterable[Grid],
    name: str,
    stem: str,
    population: str,
    *,
    guessed: bool,
    hints: Hints,
    notes: list[str],
) -> Iterator[Block]:
    tables, skipped = find_tables(grids, name, hints)
    for (grid, layout), own in zip(tables, sheet_populations(tables), strict=True):
        known, added = with_publishers_hints(hints, stem, grid.head)
        with _shown(grid, known):
            context = context_of(grid, stem, own or population, guessed and not own, layout, known)
            blocks = list(blocks_of(Rows(grid, layout, known), context, stem))
        extra = (*added, *skipped, *notes)
        yield from (replace(one, notes=(*one.notes, *extra)) if extra else one for one in blocks)
