"""Apply the hint `population`, which names the tables that have no firm name, or else selects.

A block's population is named by its cells, by its title (a sheet or a folder), or by a guess from
its file's name. With `population = "USA"`:

    the source has                                  the hint
    USA and JPN, in a column or as folders          selects USA
    young.csv and old.csv, for different ages       renames both to USA
    USA.csv and update.csv, listed, for later years renames update.csv, which joins USA
    north.csv and south.csv, for the same cells     is refused: they cannot be one population

A name in the cells is never changed. If any block is renamed, the hint has done its work, and the
other populations stay in the source.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mortdask.data.layout.blocks import Block, years_of
from mortdask.data.layout.context import Evidence
from mortdask.errors import InputError, unknown_name


class _Topic(NamedTuple):
    """What a block tells of. All quantities but exposures tell of the same thing, mortality."""

    sex: str
    is_exposure: bool
    year: int | None


def _topics(blocks: Sequence[Block], *, by_year: bool) -> set[_Topic]:
    topics = set()
    for block in blocks:
        years: list[int | None] = list(years_of([block])) if by_year else [None]
        for year in years:
            topics.add(_Topic(block.sex, block.quantity == "exposure", year))
    return topics


def _ages_of(blocks: Sequence[Block]) -> set[int]:
    ages: set[int] = set()
    for block in blocks:
        ages.update(np.unique(block.cells["age"]).tolist())
    return ages


def _items_of(blocks: Sequence[Block]) -> set[int]:
    """Return the places, in the source's list, of the files or folders that gave these blocks."""
    return {block.item for block in blocks}


def _overlap(first: Sequence[Block], second: Sequence[Block], *, by_year: bool = True) -> bool:
    """Return whether both tell of the same cells, so that they cannot be one population's.

    Without `by_year`, the same ages in different years count as the same cells.
    """
    shared_topics = _topics(first, by_year=by_year) & _topics(second, by_year=by_year)
    return bool(shared_topics and _ages_of(first) & _ages_of(second))


def _by_population(blocks: Sequence[Block]) -> list[list[Block]]:
    groups = defaultdict[str, list[Block]](list)
    for block in blocks:
        groups[block.population].append(block)
    return list(groups.values())


def _named_by(blocks: Sequence[Block], evidence: Evidence) -> list[Block]:
    return [block for block in blocks if block.naming.population == evidence]


def _could_be_one_population(blocks: Sequence[Block]) -> bool:
    """Return whether no two of the blocks' present populations tell of the same cells."""
    earlier: list[Block] = []
    for population in _by_population(blocks):
        if _overlap(population, earlier):
            return False
        earlier += population
    return True


def blocks_that_join(named: Sequence[Block], others: Sequence[Block]) -> list[Block]:
    """Return the other blocks that complete a population which the source already names.

    They are those of each file whose name is a guess, and that repeats none of the named cells.
    """
    is_named_in_cells = all(block.naming.population == "cells" for block in named)
    joining = []
    for candidate in _by_population(_named_by(others, "guess")):
        # In a folder whose files are named for populations, a file of other years is another
        # population. A file that is listed separately may well continue this one.
        is_listed_separately = not _items_of(candidate) & _items_of(named)
        may_add_years = is_named_in_cells or is_listed_separately
        if not _overlap(candidate, named, by_year=may_add_years):
            joining += candidate
    return joining


def blocks_that_take_a_new_name(blocks: Sequence[Block]) -> list[Block]:
    """Return the blocks that get a name which the source does not have.

    They are all that their cells do not name, if those can be one population. Failing that, they
    are those whose names are guesses.
    """
    guessed = _named_by(blocks, "guess")
    guessed_or_titled = guessed + _named_by(blocks, "title")
    if _could_be_one_population(guessed_or_titled):
        return guessed_or_titled
    if _could_be_one_population(guessed):
        return guessed
    # Files that are listed one by one were meant to be read. If they conflict, joining says so.
    is_listed_one_by_one = len(_items_of(guessed)) == len(_by_population(guessed))
    return guessed if is_listed_one_by_one else []


def _fates_of_files(
    blocks: Sequence[Block], named: Sequence[Block], joining: set[Block], name: str
) -> list[str]:
    """Return notes on the files that join the named population, and on listed ones that do not."""
    named_items = _items_of(named)
    notes = []
    for block in blocks:
        if block in joining:
            notes.append(f"{block.source} is read as a part of {name}")
        elif block.item not in named_items:
            notes.append(f"{block.source} is of {block.population}, and is not read as {name}")
    return list(dict.fromkeys(notes))


def _as_population(block: Block, name: str, notes: Sequence[str]) -> Block:
    return replace(block, population=name, guessed=False).with_notes(*notes)


def _renamed(
    blocks: Sequence[Block], chosen: set[Block], name: str, notes: Sequence[str] = ()
) -> list[Block]:
    """Return all the blocks, with the name and the notes given to the chosen ones."""
    return [_as_population(block, name, notes) if block in chosen else block for block in blocks]


def _with_new_name(blocks: Sequence[Block], name: str) -> list[Block]:
    unnamed = set(blocks_that_take_a_new_name(blocks))
    if not unnamed:
        names = sorted({block.population for block in blocks})
        raise InputError(
            f"the source names its populations: {unknown_name('population', name, names)}"
        )
    return _renamed(blocks, unnamed, name)


def with_population(blocks: Sequence[Block], name: str) -> list[Block]:
    """Return the blocks after the hint has renamed some of them, or else those that it selects."""
    named = [block for block in blocks if block.population == name]
    if not named:
        return _with_new_name(blocks, name)

    others = [block for block in blocks if block.population != name]
    joining = set(blocks_that_join(named, others))
    notes = _fates_of_files(blocks, named, joining, name)
    if joining:
        return _renamed(blocks, joining.union(named), name, notes)
    return [_as_population(block, name, notes) for block in named]
