"""Cut a table's values into blocks that each belong to one population, sex and quantity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.hints import Hints
from mortdask.data.layout.cells import labelled_cells, middle_years
from mortdask.data.layout.context import Context, Naming
from mortdask.data.layout.dimensions import check_dimensions
from mortdask.data.layout.groups import groups_of, series_numbers
from mortdask.data.layout.meanings import Meaning
from mortdask.data.layout.rows import Rows
from mortdask.data.layout.user_labels import labels_found


@dataclass(frozen=True, eq=False)
class Block:
    """The values of one population, sex and quantity that one column of a table holds.

    Attributes:
        source: The name of its file and sheet, for messages.
        guessed: Whether the population's name is a mere guess, which no hint has confirmed.
        cells: One `CELL` for each value.
        triangles: Whether the cells are Lexis triangles, two to a year and age.
        hints: The user's hints, with the bases of age and exposure that the file gives.
        naming: How firmly its table names the population, the sex and the year.
        heeded: Those of the hints `sheets`, `scale` and `labels.WORD` that its table could use.
        item: The place of its file or folder in a list of sources.
    """

    source: str
    population: str
    guessed: bool
    sex: str
    quantity: str
    cells: Array
    triangles: bool
    hints: Hints
    notes: tuple[str, ...]
    naming: Naming
    heeded: frozenset[str]
    item: int = 0

    def with_notes(self, *notes: str) -> "Block":
        """Return the block with these notes after its own."""
        if not notes:
            return self
        return replace(self, notes=self.notes + notes)


def years_of(blocks: Sequence[Block]) -> set[int]:
    """Return all the years at which the blocks' cells stand."""
    years: set[int] = set()
    for block in blocks:
        years.update(np.unique(middle_years(block.cells)).tolist())
    return years


def _table_hints(rows: Rows) -> Hints:
    """Return the user's hints, with the bases that the container or the layout implies."""
    hints = rows.hints
    basis = rows.grid.facts.exposure_basis
    if basis and not hints.exposure_basis:
        hints = hints.model_copy(update={"exposure_basis": basis})
    # The calendar year less the year of birth is the age that is reached in the year.
    has_ages = "age" in rows.layout.labels or rows.layout.has_ages_across
    if not has_ages and not hints.age_basis:
        hints = hints.model_copy(update={"age_basis": "reached"})
    return hints


def _table_naming(rows: Rows, context: Context, cells: Array) -> Naming:
    """Return the context's naming, unless the table's own cells give the years."""
    if rows.layout.has_years or context.period is None:
        return replace(context.naming, year="cells")
    has_sections_of_years = (cells["first_year"] != context.period.first).any()
    if has_sections_of_years:
        return replace(context.naming, year="cells")
    return context.naming


def _heeded_by_table(rows: Rows) -> frozenset[str]:
    """Return the hints that the whole table can use, or that it bears out."""
    heeded = {f"labels.{word}" for word in labels_found(rows)}
    if rows.grid.sheet:
        heeded.add("sheets")
    if any(column.role in ("mx", "qx") for column in rows.layout.header.columns):
        heeded.add("scale")
    return frozenset(heeded)


def _filled_cells(table_cells: Array, numbers: Array, meaning: Meaning) -> Array:
    """Return a group's cells with a column's numbers, and with its heading's year or age."""
    members = meaning.group.members
    cells = np.take(table_cells, members)
    cells["value"] = numbers[members]
    if meaning.scale:
        cells["value"] /= meaning.scale
    if meaning.in_thousands:
        cells["value"] *= 1000
    column = meaning.column
    if column.heading.period:
        cells["first_year"], cells["last_year"] = column.heading.period
    if column.age:
        cells["age"], cells["width"] = column.age
    return cells


def blocks_of(rows: Rows, context: Context, stem: str) -> Iterator[Block]:
    """Yield a block for each value column in each group of rows. `stem` is the file's bare name."""
    table_cells = labelled_cells(rows, context)
    table_hints = _table_hints(rows)
    numbers_by_column = rows.values()
    table_naming = _table_naming(rows, context, table_cells)
    heeded = _heeded_by_table(rows)
    groups = groups_of(rows, context)
    series = series_numbers(groups, len(table_cells))
    dimension_notes = check_dimensions(rows, series, table_cells)
    table_notes = [*context.notes, *rows.notes, *dimension_notes]

    for group in groups:
        for column, numbers in zip(rows.layout.values, numbers_by_column, strict=True):
            meaning = Meaning(rows, context, group, column)
            cells = _filled_cells(table_cells, numbers, meaning)
            hints, basis_notes = meaning.with_bases(table_hints, stem)
            naming = meaning.naming(table_naming)
            yield Block(
                source=rows.grid.name,
                population=meaning.population or context.population,
                guessed=naming.population == "guess",
                sex=meaning.sex or hints.sex or "total",
                quantity="exposure" if meaning.quantity == "population" else meaning.quantity,
                cells=cells,
                triangles="cohort" in rows.layout.labels and bool(cells["part"].any()),
                hints=hints,
                notes=(*table_notes, *meaning.notes(), *basis_notes),
                naming=naming,
                heeded=heeded | {"scale"} if meaning.heeds_scale else heeded,
            )
