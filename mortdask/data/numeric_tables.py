"""Tables of numbers with labels down the side, such as a base table or a yield curve."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mortdask.data.containers.files import find_files
from mortdask.data.containers.grid import FrameGrid, Grid
from mortdask.data.records import Records, Source, records_of, table_grids
from mortdask.data.table_hints import TableHints
from mortdask.data.vocabulary.labels import age_of, sex_in, sex_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError


@dataclass(frozen=True)
class NumericTable:
    """`sex` is what its sheet's name, its titles or its file's name say."""

    records: Records
    sex: str | None


def _numeric_table(
    grid: Grid, stem: str, notes: list[str], hints: TableHints
) -> NumericTable | None:
    """Its header is the last row above the first that starts with an age, a year or a sex."""
    for start, row in enumerate(grid.head):
        labelled = row and (is_number(row[0]) or age_of(row[0]) or sex_of(row[0]))
        above = [number for number in range(start) if any(grid.head[number][1:])]
        below = (cell for cells in grid.head[start:] for cell in cells[1:])
        if labelled and above and any(row[1:]) and any(is_number(c.strip("% ")) for c in below):
            header = grid.head[above[-1]]
            names = [f"{at}" if cell or not at else "" for at, cell in enumerate(header)]
            titles = " ".join(cell for cells in grid.head[: above[-1]] for cell in cells)
            said = sex_in(grid.sheet, initials=True), sex_in(titles), sex_in(stem, initials=True)
            records = records_of(grid, above[-1], names, (), notes, hints)
            return NumericTable(records, next(filter(None, said), None))
    return None


def numeric_tables(source: Source, hints: TableHints, purpose: str = "rates") -> list[NumericTable]:
    """Tables of numbers with labels down the side, such as a yield curve: one for each sheet."""
    found: list[NumericTable | None] = []
    if isinstance(source, pd.DataFrame):
        found.append(_numeric_table(FrameGrid("the table", source), "", [], hints))
    for file in [] if isinstance(source, pd.DataFrame) else find_files(Path(source)):
        grids, notes = table_grids(file, hints, purpose)
        for grid in grids:
            found.append(_numeric_table(grid, Path(file.name).name.split(".")[0], notes, hints))
            if found[-1] and grid.separator:
                break
    if not any(found):
        name = "the table" if isinstance(source, pd.DataFrame) else source
        raise InputError(f"{name}: no header with rows of numbers below it was found")
    return [*filter(None, found)]
