"""Apply the hints that concern a whole source, or a whole item of it, to its blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mortdask.data.assembly.choosing import labelled_by, of_sex, of_year, with_population
from mortdask.data.assembly.idle_hints import check_hint
from mortdask.data.hints import Hints
from mortdask.data.layout.blocks import Block

_MAY_BE_IDLE = ("sheets", "quantity", "scale", "exposure_basis", "labels")


@dataclass(frozen=True, eq=False)
class Part:
    """One item of a source. Its `hints` are the shared ones, with its own in their place."""

    hints: Hints
    blocks: list[Block] = field(default_factory=list)


@dataclass(frozen=True)
class Hinted:
    """The blocks of a source, and the `sex` and `year` that are still to be selected.

    Those are selected from whole series, whose old ages and gaps borrow from the others.
    """

    blocks: list[Block]
    sex: str | None
    year: int | None


@dataclass(frozen=True)
class _Scope:
    """The blocks that one hint speaks of: those of all items that share it, or of one alone."""

    hints: Hints
    blocks: list[Block]


class _Source:
    """The blocks of a source, as one hint after another changes them."""

    def __init__(self, parts: Sequence[Part], shared: Hints) -> None:
        self.parts, self.shared = parts, shared
        self.blocks: list[Block] = []
        for number, part in enumerate(parts):
            self.blocks += [replace(block, item=number) for block in part.blocks]

    def scopes(self, key: str) -> list[_Scope]:
        scopes: dict[int | None, _Scope] = {}
        for block in self.blocks:
            hints = self.parts[block.item].hints
            if value := getattr(hints, key):
                owner = None if value == getattr(self.shared, key) else block.item
                scopes.setdefault(owner, _Scope(hints, [])).blocks.append(block)
        return list(scopes.values())

    def change(self, scope: _Scope, blocks: list[Block]) -> None:
        items = {block.item for block in scope.blocks}
        others = [block for block in self.blocks if block.item not in items]
        self.blocks = sorted(others + blocks, key=lambda block: block.item)

    def check(self, key: str) -> None:
        for scope in self.scopes(key):
            notes = tuple(check_hint(scope.blocks, scope.hints, key))
            self.change(
                scope, [replace(block, notes=block.notes + notes) for block in scope.blocks]
            )

    def label_or_select(self, key: str, select: Callable[[list[Block], Any], list[Block]]) -> bool:
        """Apply `sex` or `year`. Return whether it is left to select from the whole source."""
        for scope in self.scopes(key):
            value = getattr(scope.hints, key)
            if labelled := labelled_by(scope.blocks, key, value):
                self.change(scope, labelled)
            elif len(scope.blocks) == len(self.blocks):
                return True
            else:
                self.change(scope, select(scope.blocks, value))
        return False


def hinted_blocks(parts: Sequence[Part], shared: Hints) -> Hinted:
    """Return the blocks as the hints label and select them, or refuse a hint that cannot act."""
    source = _Source(parts, shared)
    for key in _MAY_BE_IDLE:
        source.check(key)
    for scope in source.scopes("population"):
        source.change(scope, with_population(scope.blocks, str(scope.hints.population)))
    selects_sex = source.label_or_select("sex", of_sex)
    selects_year = source.label_or_select("year", of_year)
    hints = parts[source.blocks[0].item].hints if source.blocks else shared
    return Hinted(
        source.blocks, hints.sex if selects_sex else None, hints.year if selects_year else None
    )
