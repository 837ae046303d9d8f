"""Check the blocks of one quantity, and lay them out by year and age."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.blocks import Block
from mortdask.errors import InputError


@dataclass(frozen=True, eq=False)
class Table:
    years: Array
    ages: Array
    widths: Array
    values: Array
    notes: list[str]


class _Cells:
    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, self.first = blocks, blocks[0]
        self.all = np.concatenate([b.cells for b in blocks]) if blocks[1:] else blocks[0].cells
        self.ends = np.cumsum([len(block.cells) for block in blocks])

    def place(self, index: int) -> str:
        block = self.blocks[int(np.searchsorted(self.ends, index, side="right"))]
        return f"{block.source}, row {self.all['row'][index]}"

    def error(self, index: int, problem: str) -> InputError:
        cell, owner = self.all[index], f"{self.first.population}, {self.first.sex}"
        return InputError(
            f"{self.place(index)} ({owner}, {cell['year']}, age {cell['age']}): {problem}"
        )

    def refuse(self, wrong: Array, problem: str) -> None:
        if wrong.any():
            index = int(wrong.argmax())
            raise self.error(index, problem.format(self.all["value"][index]))


def _distinct(values: Array) -> tuple[Array, Array]:
    """`np.unique` with its inverse, for small whole numbers and without a sort."""
    lowest = values.min()
    present = np.bincount(values - lowest) > 0
    return np.flatnonzero(present) + int(lowest), (np.cumsum(present) - 1)[values - lowest]


def _check_values(cells: _Cells) -> None:
    quantity, values = cells.first.quantity, cells.all["value"]
    cells.refuse(values < 0, f"{quantity} is negative ({{:g}})")
    cells.refuse(np.isinf(values), f"{quantity} is infinite")
    advice = "If the values are per 1,000, set scale = 1000"
    if quantity == "qx":
        cells.refuse(values > 1, f"qx is {{:g}}, but a probability is at most 1. {advice}")
    if quantity == "mx":
        young = cells.all["age"] <= 90
        if (young & (values > 1.5)).sum() > 0.05 * young.sum():
            cells.refuse(
                young & (values > 1.5), f"mx is {{:g}}, too high for a death rate. {advice}"
            )


def _check_rows(cells: _Cells, position: Array, year: Array, years: Array) -> None:
    """Refuse repeated rows, and a last year that stops earlier than every other."""
    slot = 3 * position + cells.all["part"]
    if (counts := np.bincount(slot)).max() > 1:
        repeated = counts[slot] > 1
        first, second = np.flatnonzero(slot == slot[repeated.argmax()])[:2]
        same = cells.all["value"][first] == cells.all["value"][second]
        raise cells.error(
            second,
            f"it {'duplicates' if same else 'conflicts with'} {cells.place(first)}. If another "
            "column tells such rows apart, keep one kind or name it as the population",
        )
    oldest = np.zeros(len(years), int)
    np.maximum.at(oldest, year, cells.all["age"].astype(int))
    last, latest = cells.all[-1], year[-1]
    closes = np.isinf(last["width"]) or (cells.first.quantity == "qx" and last["value"] == 1)
    others = np.delete(oldest, latest)
    if len(others) and oldest[latest] < others.min() and not closes:
        # Life tables end where their survivors do, so their last ages may differ.
        ragged = others.min() < others.max() and oldest[latest] >= 99
        if not ragged:
            problem = (
                f"the year stops here, and the others at age {others.min()}; is the file cut off?"
            )
            raise cells.error(len(cells.all) - 1, problem)


def _age_groups(cells: _Cells, ages: Array, column: Array, notes: list[str]) -> tuple[Array, Array]:
    """All ages and their widths. An age that no row has is a gap, not part of its neighbour."""
    stated, given = np.full(len(ages), np.nan), cells.all["width"]
    said = ~np.isnan(given)
    stated[column[said]] = given[said]
    cells.refuse(said & (given != stated[column]), "this age group has another width in other rows")
    steps = np.diff(ages)
    cells.refuse(np.append(stated[:-1] > steps, False)[column], "this age group overlaps the next")
    if not len(steps):
        raise cells.error(0, "there is one age only, and a schedule by age is needed")
    plain = steps[np.isnan(stated[:-1])]
    grouped = len(plain) > 0 and (np.diff(plain) >= 0).all()
    grouped = grouped and (plain.min() > 1 or (plain > 1).sum() > 2)
    widths = np.where(np.isnan(stated), np.append(steps, np.inf) if grouped else 1.0, stated)
    if np.isnan(stated[-1]) and (grouped or ages[-1] == TOP_AGE or steps[-1] > 1):
        widths[-1] = np.inf
        if ages[-1] != TOP_AGE:
            notes.append(f"the last age, {ages[-1]}, is read as the open group {ages[-1]}+")
    ends = (ages + widths)[:-1].astype(int)
    holes = [
        (age, 1 if width == 1 else following - end)
        for end, following, width in zip(ends, ages[1:], widths, strict=False)
        for age in range(end, following, 1 if width == 1 else max(following - end, 1))
    ]
    groups = np.array(sorted([*zip(ages, widths, strict=True), *holes]))
    return groups[:, 0].astype(int), groups[:, 1]


def table_of(blocks: Sequence[Block]) -> Table:
    cells = _Cells(blocks)
    notes: list[str] = []
    _check_values(cells)
    (years, year), (ages, column) = _distinct(cells.all["year"]), _distinct(cells.all["age"])
    _check_rows(cells, year * len(ages) + column, year, years)
    all_ages, widths = _age_groups(cells, ages, column, notes)
    parts = np.full((3, len(years), len(all_ages)), np.nan)
    parts[cells.all["part"], year, np.searchsorted(all_ages, ages)[column]] = cells.all["value"]
    plain, before, after = parts
    if cells.first.triangles:
        values = plain + np.where(np.isinf(widths), np.nan_to_num(before), before)
        notes.append(f"{cells.first.quantity}: the two Lexis triangles of each cell are summed")
    elif cells.first.quantity == "stock":
        # Where a territory changed, a year ends with the old one (1925-) and starts with the new.
        opening, closing = np.where(np.isnan(plain), np.array([after, before]), plain)
        consecutive = np.diff(years) == 1
        years, values = years[:-1][consecutive], ((opening[:-1] + closing[1:]) / 2)[consecutive]
        notes.append("exposures are the means of the populations on two successive 1 Januaries")
    else:
        cells.refuse(cells.all["part"] > 0, "a year with + or - belongs in a Population file")
        values = plain
    return Table(years, all_ages, widths, values, notes)
