"""Apply the hints `sex` and `year`, whose effect depends on what the tables say themselves.

With `sex = "female"`, the first of these lines that fits decides:

    the tables                                      the hint
    seem male from a file's name, as in m_2019.csv  overrules that guess
    name no sex, or some of them name none          labels those, and leaves the others whole
    name their sexes, with female among them        selects
    name their sexes, and female is not one         is refused

`year` goes the same way. `effect_of` decides, and the functions after it carry the decision out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal

import numpy as np

from mortdask.data.layout.blocks import Block, years_of
from mortdask.data.layout.cells import middle_years
from mortdask.data.layout.context import Evidence
from mortdask.data.layout.groups import UNUSED_QUANTITIES
from mortdask.errors import InputError, spans


class Effect(Enum):
    """What a hint does to the blocks that it speaks of."""

    OVERRULES = auto()
    LABELS = auto()
    SELECTS = auto()


@dataclass(frozen=True)
class LabelHint:
    """The hint `sex` or the hint `year`, with its value."""

    key: Literal["sex", "year"]
    value: str | int

    def labels_in(self, blocks: Sequence[Block]) -> set[str] | set[int]:
        """Return the sexes, or the years, that the blocks have."""
        if self.key == "sex":
            return {block.sex for block in blocks}
        return years_of(blocks)

    def named_by(self, blocks: Sequence[Block], *evidence: Evidence) -> list[Block]:
        """Return the blocks whose sex, or year, rests on one of these kinds of evidence."""
        if self.key == "sex":
            return [block for block in blocks if block.naming.sex in evidence]
        return [block for block in blocks if block.naming.year in evidence]


def _useful(blocks: Sequence[Block]) -> Sequence[Block]:
    """Return the blocks that can give rates, or all if none can. The others have no say."""
    return [block for block in blocks if block.quantity not in UNUSED_QUANTITIES] or blocks


def _contradiction(blocks: Sequence[Block], hint: LabelHint) -> InputError:
    if hint.key == "year":
        listed = spans(years_of(blocks))
    else:
        listed = ", ".join(sorted({block.sex for block in blocks}))
    return InputError(
        f"{blocks[0].source}: the data have no {hint.key} {hint.value}; they say that they hold "
        f"{listed}. `{hint.key}` selects among these, or labels a file that names none. If a title "
        "misleads, leave it out with `cells`"
    )


def effect_of(hint: LabelHint, blocks: Sequence[Block]) -> Effect:
    """Return what the hint does to these blocks, or refuse it if they contradict it."""
    blocks = _useful(blocks)
    stated = hint.labels_in(hint.named_by(blocks, "cells", "title", "guess"))
    guesses = hint.labels_in(hint.named_by(blocks, "guess"))

    # Guesses that differ, or that stand beside titles, show that the files are named with care.
    is_lone_guess = len(guesses) == 1 and not hint.named_by(blocks, "title")
    if is_lone_guess and hint.value not in stated:
        return Effect.OVERRULES
    if hint.named_by(blocks, "none"):
        return Effect.LABELS
    can_be_summed = hint.value == "total" and stated == {"female", "male"}
    if hint.value in stated or can_be_summed:
        return Effect.SELECTS
    raise _contradiction(blocks, hint)


def _relabelled(block: Block, hint: LabelHint) -> Block:
    (guess,) = hint.labels_in([block])
    note = f"{block.source} seems to be of {hint.key} {guess}, and is read as {hint.value}"
    if hint.key == "sex":
        return replace(block, sex=str(hint.value)).with_notes(note)
    cells = block.cells.copy()
    cells["first_year"] = hint.value
    cells["last_year"] = hint.value
    return replace(block, cells=cells).with_notes(note)


def with_guess_overruled(blocks: Sequence[Block], hint: LabelHint) -> list[Block]:
    """Return the blocks, with the hint's value in place of the one that was guessed."""
    guessed = set(hint.named_by(_useful(blocks), "guess"))
    return [_relabelled(block, hint) if block in guessed else block for block in blocks]


def with_exceptions_noted(blocks: Sequence[Block], hint: LabelHint) -> list[Block]:
    """Return the blocks, with a note on those that keep a label other than the hint's.

    Those without a label of their own already took the hint's when their table was read.
    """
    key = hint.key
    noted = []
    for block in blocks:
        if hint.labels_in([block]) == {hint.value}:
            noted.append(block)
        else:
            note = f"{block.source} keeps its own {key}: `{key}` labels the tables that name none"
            noted.append(block.with_notes(note))
    return noted


def _of_sex(blocks: Sequence[Block], sex: str) -> list[Block]:
    chosen = [block for block in blocks if block.sex == sex]
    if not chosen:
        raise InputError(f"{blocks[0].source} has no sex {sex}; `sexes` makes a total from counts")
    return chosen


def _years_needed(block: Block, year: int) -> list[int]:
    """Return the year, and for head counts also that of the count at the year's other end."""
    if block.quantity == "exposure" and block.hints.exposure_basis == "1 January":
        return [year, year + 1]
    if block.quantity == "exposure" and block.hints.exposure_basis == "31 December":
        return [year, year - 1]
    return [year]


def _of_year(blocks: Sequence[Block], year: int) -> list[Block]:
    chosen = []
    for block in blocks:
        is_needed = np.isin(middle_years(block.cells), _years_needed(block, year))
        if is_needed.any():
            chosen.append(replace(block, cells=block.cells[is_needed]))
    return chosen


def selected(blocks: Sequence[Block], hint: LabelHint) -> list[Block]:
    """Return the blocks of the hint's sex, or the blocks cut to the hint's year."""
    if hint.key == "sex":
        return _of_sex(blocks, str(hint.value))
    return _of_year(blocks, int(hint.value))
