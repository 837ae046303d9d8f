"""What the hints `population`, `sex` and `year` do: label what has no name, or else select."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortdask.conventions import Array
from mortdask.data.layout.blocks import Block
from mortdask.errors import InputError, spans, unknown_name

_UNUSED_QUANTITIES = ("other", "ex")


def _middle_years(block: Block) -> Array:
    years: Array = (block.cells["first_year"] + block.cells["last_year"] + 1) // 2
    return years


def _years_of(blocks: Sequence[Block]) -> set[int]:
    return {int(year) for block in blocks for year in np.unique(_middle_years(block))}


def _contents(blocks: Sequence[Block], *, by_year: bool) -> set[tuple[str, bool, int | None]]:
    """Return the sex, the kind (exposure or mortality) and the year of all that the blocks hold."""
    contents: set[tuple[str, bool, int | None]] = set()
    for block in blocks:
        years: list[int | None] = list(_years_of([block])) if by_year else [None]
        contents.update((block.sex, block.quantity == "exposure", year) for year in years)
    return contents


def _items_of(blocks: Sequence[Block]) -> set[int]:
    """Return the places, in the source's list, of the files or folders that gave these blocks."""
    return {block.item for block in blocks}


def _ages_of(blocks: Sequence[Block]) -> set[int]:
    return {int(age) for block in blocks for age in np.unique(block.cells["age"])}


def _overlap(first: Sequence[Block], second: Sequence[Block], *, by_year: bool = True) -> bool:
    """Return whether both tell of the same cells, so that they cannot be one population's."""
    shared = _contents(first, by_year=by_year) & _contents(second, by_year=by_year)
    return bool(shared and _ages_of(first) & _ages_of(second))


def _by_population(blocks: Sequence[Block]) -> list[list[Block]]:
    groups = defaultdict[str, list[Block]](list)
    for block in blocks:
        groups[block.population].append(block)
    return list(groups.values())


def _are_one_population(blocks: Sequence[Block]) -> bool:
    """Return whether the blocks could be: files or sheets with the same cells could not."""
    earlier: list[Block] = []
    for group in _by_population(blocks):
        if _overlap(group, earlier):
            return False
        earlier += group
    return True


def _to_rename(blocks: Sequence[Block], name: str) -> list[Block]:
    """Return the blocks that take the name: those whose files may be parts of that population."""
    matching = [block for block in blocks if block.population == name]
    others = [block for block in blocks if block.population != name]
    guessed = [block for block in others if block.naming.population == "guess"]
    if matching:
        named_in_cells = all(block.naming.population == "cells" for block in matching)
        renamed = []
        for group in _by_population(guessed):
            # In a folder of files that are named for populations, other years are another's.
            by_year = named_in_cells or not _items_of(group) & _items_of(matching)
            if not _overlap(group, matching, by_year=by_year):
                renamed += group
        return renamed
    titled = [block for block in others if block.naming.population == "title"]
    for candidates in (guessed + titled, guessed):
        if _are_one_population(candidates):
            return candidates
    # Files that are listed one by one were meant to be read. If they conflict, joining says so.
    is_listed_one_by_one = len(_items_of(guessed)) == len(_by_population(guessed))
    return guessed if is_listed_one_by_one else []


def _fates_of_files(blocks: Sequence[Block], renamed: set[Block], name: str) -> tuple[str, ...]:
    """Say which files are joined to the one that has this name, and which listed ones are not."""
    chosen_items = _items_of([block for block in blocks if block.population == name])
    notes = []
    for block in blocks:
        if block in renamed:
            notes.append(f"{block.source} is read as a part of {name}")
        elif block.item not in chosen_items:
            notes.append(f"{block.source} is of {block.population}, and is not read as {name}")
    return tuple(dict.fromkeys(notes))


def with_population(blocks: Sequence[Block], name: str) -> list[Block]:
    """Give the name to tables that have none of their own. If all have, keep that population."""
    renamed = set(_to_rename(blocks, name))
    is_named = any(block.population == name for block in blocks)
    if not renamed and not is_named:
        names = sorted({block.population for block in blocks})
        raise InputError(
            f"the source names its populations: {unknown_name('population', name, names)}"
        )
    notes = _fates_of_files(blocks, renamed, name) if is_named else ()
    chosen = []
    for block in blocks:
        if block in renamed or block.population == name:
            chosen.append(replace(block, population=name, guessed=False, notes=block.notes + notes))
        elif renamed:
            chosen.append(block)
    return chosen


def _labels(blocks: Sequence[Block], key: str) -> set[str] | set[int]:
    return {block.sex for block in blocks} if key == "sex" else _years_of(blocks)


def _relabelled(block: Block, key: str, value: str | int) -> Block:
    (guess,) = _labels([block], key)
    notes = (*block.notes, f"{block.source} seems to be of {key} {guess}, and is read as {value}")
    if isinstance(value, str):
        return replace(block, sex=value, notes=notes)
    cells = block.cells.copy()
    cells["first_year"] = cells["last_year"] = value
    return replace(block, cells=cells, notes=notes)


def _keeping_their_own(blocks: Sequence[Block], key: str, value: str | int) -> list[Block]:
    """Return the blocks, with a note on those that a hint which labels others leaves alone."""
    noted = []
    for block in blocks:
        if _labels([block], key) == {value}:
            noted.append(block)
        else:
            note = f"{block.source} keeps its own {key}: `{key}` labels the tables that name none"
            noted.append(replace(block, notes=(*block.notes, note)))
    return noted


def labelled_by(blocks: Sequence[Block], key: str, value: str | int) -> list[Block] | None:
    """Return the blocks if the hint `sex` or `year` labels some of them, and None if it selects.

    It overrules a guess from a file's name, unless other files' names say something else.
    """
    useful = [block for block in blocks if block.quantity not in _UNUSED_QUANTITIES] or blocks
    by_naming = defaultdict[str, list[Block]](list)
    for block in useful:
        by_naming[getattr(block.naming, key)].append(block)
    guessed = by_naming["guess"]
    named = _labels(by_naming["cells"] + by_naming["title"] + guessed, key)
    if value not in named and len(_labels(guessed, key)) == 1 and not by_naming["title"]:
        blocks = [_relabelled(block, key, value) if block in guessed else block for block in blocks]
        return _keeping_their_own(blocks, key, value)
    if by_naming["none"]:
        return _keeping_their_own(blocks, key, value)
    if value in named or (value == "total" and named == {"female", "male"}):
        return None
    listed = spans(_years_of(useful)) if key == "year" else ", ".join(sorted(map(str, named)))
    raise InputError(
        f"{useful[0].source}: the data have no {key} {value}; they say that they hold {listed}. "
        f"`{key}` selects among these, or labels a file that names none. If a title misleads, "
        "leave it out with `cells`"
    )


def of_sex(blocks: Sequence[Block], sex: str) -> list[Block]:
    """Return the blocks of one sex."""
    chosen = [block for block in blocks if block.sex == sex]
    if not chosen:
        raise InputError(f"{blocks[0].source} has no sex {sex}; `sexes` makes a total from counts")
    return chosen


def of_year(blocks: Sequence[Block], year: int) -> list[Block]:
    """Return the blocks cut to one year, with both head counts that its exposure is made from."""
    other_count = {"1 January": year + 1, "31 December": year - 1}
    chosen = []
    for block in blocks:
        years = [year]
        if block.quantity == "exposure" and block.hints.exposure_basis in other_count:
            years.append(other_count[block.hints.exposure_basis])
        cells = block.cells[np.isin(_middle_years(block), years)]
        if len(cells):
            chosen.append(replace(block, cells=cells))
    return chosen
