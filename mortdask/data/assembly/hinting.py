"""Apply the hints that concern a whole source, or a whole item of it, to its blocks.

A source is a list of items: files, folders or objects. The shared hints hold for all items, and an
item may have hints of its own in their place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from mortdask.data.assembly.idle_hints import IDLE_CHECKS
from mortdask.data.assembly.population_hint import with_population
from mortdask.data.assembly.sex_and_year_hints import (
    Effect,
    LabelHint,
    effect_of,
    selected,
    with_exceptions_noted,
    with_guess_overruled,
)
from mortdask.data.hints import Hints
from mortdask.data.layout.blocks import Block


@dataclass(frozen=True, eq=False)
class Item:
    """One item of a source. Its `hints` are the shared ones, with its own in their place."""

    hints: Hints
    blocks: list[Block] = field(default_factory=list)


@dataclass(frozen=True)
class Hinted:
    """The blocks of a source, and the `sex` and `year` that are still to be selected.

    Those are selected from finished series, since a series borrows from the other sex at old ages
    and from other years in its gaps.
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

    def __init__(self, items: Sequence[Item], shared: Hints) -> None:
        self.items = items
        self.shared = shared
        self.blocks: list[Block] = []
        for number, item in enumerate(items):
            self.blocks += [replace(block, item=number) for block in item.blocks]

    def scopes(self, key: str) -> list[_Scope]:
        """Return a scope for the shared value of this hint, and one for each item's own value."""
        # By the number of the item whose own hint it is, or None for the shared one.
        scopes: dict[int | None, _Scope] = {}
        for block in self.blocks:
            hints = self.items[block.item].hints
            value = getattr(hints, key)
            if value:
                owner = None if value == getattr(self.shared, key) else block.item
                scopes.setdefault(owner, _Scope(hints, [])).blocks.append(block)
        return list(scopes.values())

    def change(self, scope: _Scope, blocks: list[Block]) -> None:
        """Put these blocks in place of the scope's, and keep the order of the items."""
        changed_items = {block.item for block in scope.blocks}
        unchanged = [block for block in self.blocks if block.item not in changed_items]
        self.blocks = sorted(unchanged + blocks, key=lambda block: block.item)

    def check_idle_hints(self) -> None:
        """Refuse the hints that could not act, and note those that were merely not needed."""
        for key, check in IDLE_CHECKS.items():
            for scope in self.scopes(key):
                notes = check(scope.blocks, scope.hints)
                self.change(scope, [block.with_notes(*notes) for block in scope.blocks])

    def apply_population(self) -> None:
        """Let the hint `population` rename or select."""
        for scope in self.scopes("population"):
            self.change(scope, with_population(scope.blocks, str(scope.hints.population)))

    def label_or_select(self, key: Literal["sex", "year"]) -> bool:
        """Apply `sex` or `year`. Return whether it is left to select from the whole source."""
        for scope in self.scopes(key):
            hint = LabelHint(key, getattr(scope.hints, key))
            effect = effect_of(hint, scope.blocks)
            if effect is Effect.OVERRULES:
                relabelled = with_guess_overruled(scope.blocks, hint)
                self.change(scope, with_exceptions_noted(relabelled, hint))
            elif effect is Effect.LABELS:
                self.change(scope, with_exceptions_noted(scope.blocks, hint))
            elif len(scope.blocks) < len(self.blocks):
                self.change(scope, selected(scope.blocks, hint))
            else:
                return True
        return False


def hinted_blocks(items: Sequence[Item], shared: Hints) -> Hinted:
    """Return the blocks as the hints label and select them, or refuse a hint that cannot act."""
    source = _Source(items, shared)
    source.check_idle_hints()
    source.apply_population()
    selects_sex = source.label_or_select("sex")
    selects_year = source.label_or_select("year")
    # A hint that is left to select is the same for all blocks, so the first block's will do.
    hints = items[source.blocks[0].item].hints if source.blocks else shared
    return Hinted(
        blocks=source.blocks,
        sex=hints.sex if selects_sex else None,
        year=hints.year if selects_year else None,
    )
