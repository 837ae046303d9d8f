"""Pool the cells of one population, sex and quantity, and refuse those that cannot be right."""

from collections.abc import Sequence

import numpy as np

from mortdask.conventions import Array
from mortdask.data.hints import COMMON_SCALES, suggestion
from mortdask.data.layout.blocks import Block
from mortdask.data.layout.cells import PART_COUNT, middle_years
from mortdask.errors import InputError

# Up to this share of values above 1 among probabilities are mistakes, and not another scale.
_MOST_MISTAKES = 0.05
# From this age on, a life table may end because it has no survivors left.
_YOUNGEST_NATURAL_END = 95


class Cells:
    """The cells of some blocks, each of which remembers its file and row for a refusal.

    `all` has them as one array of `CELL`, in the order of the files. `first_block` stands for what
    the blocks share: the population, the sex, the quantity and the hints.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks
        self.first_block = blocks[0]
        if len(blocks) == 1:
            self.all = blocks[0].cells
        else:
            self.all = np.concatenate([block.cells for block in blocks])
        sizes = [len(block.cells) for block in blocks]
        self._block_numbers = np.repeat(np.arange(len(blocks)), sizes)

    @property
    def years(self) -> Array:
        """The year at which each cell stands."""
        return middle_years(self.all)

    def drop(self, is_unwanted: Array) -> None:
        """Leave out the marked cells."""
        self.all = self.all[~is_unwanted]
        self._block_numbers = self._block_numbers[~is_unwanted]

    def source(self, index: int) -> str:
        """Return the name of the file that holds a cell."""
        return self._blocks[int(self._block_numbers[index])].source

    def place(self, index: int) -> str:
        """Return the file and the row that hold a cell."""
        return f"{self.source(index)}, row {self.all['row'][index]}"

    def error(self, index: int, problem: str) -> InputError:
        """Return an error that says where a cell stands, and whose it is."""
        block = self.first_block
        labels = f"{block.population}, {block.sex}, {self.years[index]}"
        return InputError(
            f"{self.place(index)} ({labels}, age {self.all['age'][index]}): {problem}"
        )

    def refuse(self, is_wrong: Array, problem: str) -> None:
        """Raise an error about the first of the marked cells, if there is any."""
        if is_wrong.any():
            raise self.error(int(is_wrong.argmax()), problem)


def _advice_on_scale(qx: Array) -> str:
    """Return the sentence that suggests a `scale`, if so many qx exceed 1 that one is likely."""
    if (qx > 1).mean() <= _MOST_MISTAKES:
        return ""
    for scale in COMMON_SCALES:
        if np.nanmax(qx) <= scale:
            return f". If these are per {scale:,}, set {suggestion('scale', scale)}"
    return ""


def check_values(cells: Cells) -> None:
    """Refuse negative and infinite values, and probabilities above 1."""
    quantity = cells.first_block.quantity
    values = cells.all["value"]
    is_negative = values < 0
    if is_negative.any():
        cells.refuse(is_negative, f"{quantity} is negative ({values[is_negative][0]:g})")
    cells.refuse(np.isinf(values), f"{quantity} is infinite")
    if quantity == "qx" and (values > 1).any():
        problem = f"qx is {values[values > 1][0]:g}, but a probability is at most 1"
        cells.refuse(values > 1, problem + _advice_on_scale(values))


def check_repeats(cells: Cells, positions: Array) -> None:
    """Refuse two rows for one cell. `positions` has the same number for the same year and age."""
    slots = PART_COUNT * positions + cells.all["part"]
    counts = np.bincount(slots)
    if counts.max() <= 1:
        return
    repeated_slot = slots[(counts[slots] > 1).argmax()]
    first, second = np.flatnonzero(slots == repeated_slot)[:2]
    values = cells.all["value"]
    verb = "duplicates" if values[first] == values[second] else "conflicts with"
    problem = f"it {verb} {cells.place(first)}"
    if cells.source(first) != cells.source(second):
        problem += ". Give each source its own `population`, or choose with `sheets`"
    raise cells.error(second, problem)


def _ends_with_closed_table(cells: Cells) -> bool:
    """Return whether the last cell leaves nobody alive: it is an open group, or a qx of 1."""
    last_cell = cells.all[-1]
    is_certain_death = cells.first_block.quantity == "qx" and last_cell["value"] == 1
    return bool(np.isinf(last_cell["width"]) or is_certain_death)


def check_not_cut_off(cells: Cells, is_present: Array, final_year: int) -> None:
    """Refuse a file that stops in the middle of a year.

    `is_present` tells by (year, age) which cells have a row. `final_year` is the index in it of the
    year with which the file ends.
    """
    other_years = np.delete(is_present, final_year, axis=0)
    if not len(other_years) or cells.first_block.hints.absent or _ends_with_closed_table(cells):
        return
    oldest = is_present.shape[1] - 1 - is_present[:, ::-1].argmax(axis=1)
    others_oldest = np.delete(oldest, final_year)
    if oldest[final_year] >= others_oldest.min():
        return
    # Where other years leave rows out too, those that the final year lacks may only be zeros.
    others_youngest = other_years.argmax(axis=1)
    if (other_years.sum(axis=1) <= others_oldest - others_youngest).any():
        return
    # Life tables end where their survivors do, so their last ages may differ.
    ends_differ = others_oldest.min() < others_oldest.max()
    if ends_differ and cells.all["age"][-1] >= _YOUNGEST_NATURAL_END:
        return
    raise cells.error(
        len(cells.all) - 1,
        "the year stops here, and all others go on to older ages; is the file cut off? "
        f"If not, say what absent rows mean, as with {suggestion('absent', 'missing')}",
    )
