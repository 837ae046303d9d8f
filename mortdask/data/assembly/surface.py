"""Check the blocks of one quantity, and lay them out by year and age."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import TOP_AGE, Array
from mortdask.data.hints import suggestion
from mortdask.data.layout.blocks import Block
from mortdask.data.vocabulary.labels import AFTER_THE_LAST
from mortdask.errors import InputError, spans


@dataclass(frozen=True, eq=False)
class Surface:
    """Values by (year, age). `absent` marks the cells that had no row at all."""

    years: Array
    ages: Array
    widths: Array
    values: Array
    notes: list[str]
    absent: Array | None = None


class _Cells:
    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, self.first = blocks, blocks[0]
        self.all = np.concatenate([b.cells for b in blocks]) if blocks[1:] else blocks[0].cells
        self.owners = np.repeat(np.arange(len(blocks)), [len(block.cells) for block in blocks])

    @property
    def years(self) -> Array:
        """A period stands at its middle year; the later one, of two."""
        middle: Array = (self.all["first_year"] + self.all["last_year"] + 1) // 2
        return middle

    def drop(self, unwanted: Array) -> None:
        self.all, self.owners = self.all[~unwanted], self.owners[~unwanted]

    def place(self, index: int) -> str:
        block = self.blocks[self.owners[index]]
        return f"{block.source}, row {self.all['row'][index]}"

    def error(self, index: int, problem: str) -> InputError:
        cell, owner = self.all[index], f"{self.first.population}, {self.first.sex}"
        return InputError(
            f"{self.place(index)} ({owner}, {self.years[index]}, age {cell['age']}): {problem}"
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
    if quantity == "qx" and (values > 1).any():
        scale = next((n for n in (100, 1000, 10**5) if np.nanmax(values) <= n), None)
        advice = f". If these are per {scale:,}, set {suggestion('scale', scale)}" if scale else ""
        # A few such values among probabilities are mistakes, and not another scale.
        advice = (advice * bool((values > 1).mean() > 0.05)).replace("{", "{{").replace("}", "}}")
        cells.refuse(values > 1, f"qx is {{:g}}, but a probability is at most 1{advice}")


def _drop_summed_periods(cells: _Cells, notes: list[str]) -> None:
    """A period that holds two or more shorter ones is their total."""
    first, last = cells.all["first_year"], cells.all["last_year"]
    if (first == last).all():
        return
    periods = np.unique(np.column_stack([first, last]), axis=0)
    for start, end in periods[np.argsort(periods[:, 0] - periods[:, 1])].tolist():
        within = ((periods[:, 0] >= start) & (periods[:, 1] <= end)).sum() - 1
        own = (cells.all["first_year"] == start) & (cells.all["last_year"] == end)
        if within >= 2:
            cells.drop(own)
            notes.append(f"the rows for {start}-{end} are left out, as a total of other years")
        elif end - start > 25:
            cells.refuse(own, f"{start}-{end} is too long a period to stand for one year")
    if len(longer := np.flatnonzero(cells.all["first_year"] < cells.all["last_year"])):
        cell = cells.all[longer[0]]
        notes.append(
            f"a period stands at its middle year, or the later of two: "
            f"{cell['first_year']}-{cell['last_year']} at {cells.years[longer[0]]}"
        )


def _place_open_groups(cells: _Cells) -> None:
    """Give a group that only says `open` its first age: the one after its year's last value."""
    if not (unplaced := cells.all["age"] == AFTER_THE_LAST).any():
        return
    cells.all, years = cells.all.copy(), cells.years - cells.years.min()
    ages, widths = cells.all["age"], np.nan_to_num(cells.all["width"], nan=1.0, posinf=0.0)
    ends, known = np.zeros(years.max() + 1, int), ~unplaced & np.isfinite(cells.all["value"])
    np.maximum.at(ends, years[known], (ages + widths).astype(int)[known])
    beyond = ~unplaced & (ages >= ends[years])
    cells.all["age"][unplaced] = ends[years[unplaced]]
    cells.drop(beyond | (unplaced & (ends[years] == 0)))


def _drop_summed_ages(cells: _Cells, notes: list[str]) -> None:
    """Age groups beside finer rows of the same ages are subtotals."""
    ages, widths = cells.all["age"], cells.all["width"]
    if not (wide := widths > 1).any() or (
        (ages[wide] == ages.max()).all() and (ages == ages.max()).sum() == wide.sum()
    ):
        return
    for start, width in {*zip(ages[wide].tolist(), widths[wide].tolist(), strict=True)}:
        ages, widths, years = cells.all["age"], cells.all["width"], cells.years
        own = (ages == start) & (widths == width)
        finer = (ages >= start) & (ages < start + width) & ~(widths >= width)
        if not (finer & (ages == start)).any() or not (finer & (ages > start)).any():
            continue
        covered = np.isin(years, years[finer & np.isfinite(cells.all["value"])]) | np.isnan(
            cells.all["value"]
        )
        if (own & ~covered).any() and np.isinf(width):
            notes.append(
                f"the open group {start}+ of {spans(years[own & ~covered])} is not used, as other "
                "years go on to older ages; those ages are extended instead"
            )
        elif (own & covered).any():
            notes.append("age groups that sum finer rows are left out")
        cells.drop(own & (covered | np.isinf(width)))


def _check_rows(cells: _Cells, position: Array, year: Array, present: Array) -> None:
    """Refuse repeated rows, and a file that stops in the middle of its last year."""
    slot = 3 * position + cells.all["part"]
    if (counts := np.bincount(slot)).max() > 1:
        repeated = counts[slot] > 1
        first, second = np.flatnonzero(slot == slot[repeated.argmax()])[:2]
        same = cells.all["value"][first] == cells.all["value"][second]
        apart = (
            cells.blocks[cells.owners[first]].source != cells.blocks[cells.owners[second]].source
        )
        advice = ". Give each source its own `population`, or choose with `sheets`" * apart
        raise cells.error(
            second, f"it {'duplicates' if same else 'conflicts with'} {cells.place(first)}{advice}"
        )
    last, latest = cells.all[-1], year[-1]
    closes = np.isinf(last["width"]) or (cells.first.quantity == "qx" and last["value"] == 1)
    oldest = present.shape[1] - 1 - present[:, ::-1].argmax(axis=1)
    others = np.delete(oldest, latest)
    # Where other years leave rows out too, the last year's may only be zeros.
    has_holes = np.delete(present.sum(axis=1) <= oldest - present.argmax(axis=1), latest).any()
    if (
        len(others)
        and oldest[latest] < others.min()
        and not (closes or has_holes or cells.first.hints.absent)
    ):
        # Life tables end where their survivors do, so their last ages may differ.
        ragged = others.min() < others.max() and last["age"] >= 95
        if not ragged:
            problem = (
                "the year stops here, and all others go on to older ages; is the file cut off? "
                f"If not, say what absent rows mean, as with {suggestion('absent', 'missing')}"
            )
            raise cells.error(len(cells.all) - 1, problem)


def _may_be_open(cells: _Cells, ages: Array, column: Array) -> bool:
    """A round last age may be; so is one whose values stand out above the age before."""
    last, before = (np.nansum(cells.all["value"][column == len(ages) - back]) for back in (1, 2))
    return bool(
        cells.first.quantity != "qx"
        and 70 <= ages[-1] < TOP_AGE
        and (ages[-1] % 5 == 0 or last > 1.3 * before)
    )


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
    elif np.isnan(stated[-1]) and _may_be_open(cells, ages, column):
        hint = suggestion("labels", f"{ages[-1]}+", str(ages[-1]))
        notes.append(
            f"the last age, {ages[-1]}, is read as a single age. If it is open, set {hint}"
        )
    ends = (ages + widths)[:-1].astype(int)
    holes = [
        (age, 1 if width == 1 else following - end)
        for end, following, width in zip(ends, ages[1:], widths, strict=False)
        for age in range(end, following, 1 if width == 1 else max(following - end, 1))
    ]
    groups = np.array(sorted([*zip(ages, widths, strict=True), *holes]))
    return groups[:, 0].astype(int), groups[:, 1]


def surface_of(blocks: Sequence[Block]) -> Surface:
    cells = _Cells(blocks)
    notes: list[str] = []
    _check_values(cells)
    _drop_summed_periods(cells, notes)
    _place_open_groups(cells)
    _drop_summed_ages(cells, notes)
    (years, year), (ages, column) = _distinct(cells.years), _distinct(cells.all["age"])
    present = np.zeros((len(years), len(ages)), bool)
    present[year, column] = True
    _check_rows(cells, year * len(ages) + column, year, present)
    all_ages, widths = _age_groups(cells, ages, column, notes)
    places, absent = np.searchsorted(all_ages, ages), np.ones((len(years), len(all_ages)), bool)
    absent[:, places] = ~present
    parts = np.full((3, len(years), len(all_ages)), np.nan)
    parts[cells.all["part"], year, places[column]] = cells.all["value"]
    values, before, after = parts
    basis = cells.first.hints.exposure_basis if cells.first.quantity == "exposure" else None
    if cells.first.triangles:
        values = values + np.where(np.isinf(widths), np.nan_to_num(before), before)
        notes.append(f"{cells.first.quantity}: the two Lexis triangles of each cell are summed")
    elif basis in ("1 January", "31 December"):
        # Where a territory changed, a year ends with the old one (1925-) and starts with the new.
        opening, closing = np.where(np.isnan(values), np.array([after, before]), values)
        if not (consecutive := np.diff(years) == 1).any():
            raise cells.error(0, f"a population on {basis} is needed in two successive years")
        years = years[:-1][consecutive] + (basis == "31 December")
        notes.append(f"exposures are the means of the populations on {basis} before and after")
        return Surface(
            years, all_ages, widths, ((opening[:-1] + closing[1:]) / 2)[consecutive], notes
        )
    else:
        cells.refuse(cells.all["part"] > 0, "a year with + or - belongs in a Population file")
    return Surface(years, all_ages, widths, values, notes, absent)
