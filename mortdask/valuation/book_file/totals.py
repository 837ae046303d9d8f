"""Rows of totals and subtotals, which would count their lives twice.

Neither a word nor an amount settles it alone: Total is also a firm and the sex of a unisex life,
and round amounts add up by chance. A row in doubt is valued with a warning if it has a sex and an
age, and is otherwise refused.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.hints import suggestion
from mortdask.data.records import Records
from mortdask.errors import spans
from mortdask.valuation.book_file.columns import BookHints
from mortdask.valuation.book_file.row_kinds import RowKinds, kinds_of_rows
from mortdask.valuation.book_file.sums import Sums

# One life often has the same amount as the next, so it takes two to make a sum.
_FEWEST_IN_A_SUM = 2
_FEWEST_WITHOUT_A_WORD = 3
_MOST_ROWS_NAMED = 10
_LEAVE_OUT = suggestion("total_rows", "leave-out")
_LIVES = suggestion("total_rows", "lives")


@dataclass
class Totals:
    """Which rows are totals, with what the user must know of them."""

    rows: Array
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Verdict(NamedTuple):
    """The rows that are totals, and those that may be."""

    sure: Array
    doubtful: Array


def _place(records: Records, rows: Array) -> str:
    """Return the words by which a message names these rows."""
    numbers = records.rows[rows]
    word = "rows" if len(numbers) > 1 else "row"
    place = f"{records.name}, {word} {spans(numbers[:_MOST_ROWS_NAMED])}"
    if len(numbers) > _MOST_ROWS_NAMED:
        place += f" and {len(numbers) - _MOST_ROWS_NAMED} more"
    return place


def _is_category(rows: Array, kinds: RowKinds, sums: Sums) -> bool:
    """Return whether lives that share a word, such as the employer Total, are ordinary ones."""
    unmarked = kinds.is_life & ~kinds.has_mention
    if sums.exceeds(unmarked)[rows].all():
        return False
    is_like_a_sum = np.zeros_like(rows)
    # Rows with another such word may be totals themselves, or lives.
    for lives in (unmarked, kinds.is_life & ~rows):
        is_like_a_sum |= sums.is_near_a_run(lives)
        is_like_a_sum |= sums.lives_summed(lives) >= _FEWEST_IN_A_SUM
    return bool(is_like_a_sum[rows].mean() <= 0.5)


def _without_categories(kinds: RowKinds, sums: Sums) -> RowKinds:
    """Return the kinds of rows, without the labels and mentions that only name a category."""
    marked = kinds.is_life & kinds.has_mention
    is_ordinary = np.zeros_like(marked)
    for word, count in Counter(kinds.mention[marked]).items():
        if count == 1:
            continue
        rows = marked & (kinds.mention == word)
        if _is_category(rows, kinds, sums):
            is_ordinary |= rows
    # The book's own total may bear the same word.
    is_ordinary &= ~sums.could_sum_the_rest(kinds.is_life)
    return replace(
        kinds,
        has_label=kinds.has_label & ~is_ordinary,
        has_mention=kinds.has_mention & ~is_ordinary,
    )


def _labelled_lives(kinds: RowKinds, sums: Sums) -> _Verdict:
    """Judge the rows that have a sex, an age and a total's label."""
    labelled = kinds.is_life & kinds.has_label
    others = kinds.is_life & ~labelled
    summed = sums.lives_summed(others)
    holds_sum = summed >= _FEWEST_IN_A_SUM
    # A sum is beyond chance if it is of the whole book, or if the book has several such sums.
    has_several_sums = (holds_sum & kinds.has_mention).sum() > 1
    is_beyond_chance = holds_sum & ((summed == others.sum()) | has_several_sums)
    if is_beyond_chance[labelled].all():
        return _Verdict(sure=labelled, doubtful=np.zeros_like(labelled))
    is_like_a_total = (summed > 0) | sums.exceeds(others)
    return _Verdict(sure=np.zeros_like(labelled), doubtful=labelled & is_like_a_total)


def _unlabelled_lives_with_sums(kinds: RowKinds, sums: Sums) -> Array:
    """Return the lives that mention a total and hold a sum, and a last one that sums all."""
    lives = kinds.is_life & ~kinds.has_label
    holds_sum = sums.lives_summed(lives & ~kinds.has_mention) >= _FEWEST_IN_A_SUM
    doubtful = lives & kinds.has_mention & holds_sum
    earlier = lives.copy()
    earlier[-1] = False
    if lives[-1] and earlier.sum() >= _FEWEST_WITHOUT_A_WORD:
        doubtful[-1] |= sums.lives_summed(earlier)[-1] == earlier.sum()
    return np.asarray(doubtful)


def _totals_among_lives(
    records: Records, kinds: RowKinds, sums: Sums, choice: str | None
) -> Totals:
    """Return the totals among the rows that have a sex and an age."""
    if choice == "lives":
        return Totals(np.zeros_like(kinds.is_life))
    sure, doubtful = _labelled_lives(kinds, sums)
    if kinds.is_life.sum() == 2 and not choice:
        is_twin = doubtful & ~sums.exceeds(kinds.is_life & ~doubtful)
        records.refuse(is_twin, f"it may be a life or a total. Set {_LEAVE_OUT}, or {_LIVES}")
    doubtful = doubtful | _unlabelled_lives_with_sums(kinds, sums)

    if choice == "leave-out":
        totals = Totals(sure | doubtful)
        if totals.rows.any():
            totals.notes.append(f"{_place(records, totals.rows)}: left out, as `total_rows` says")
        return totals
    totals = Totals(sure)
    if sure.any():
        totals.warnings.append(
            f"{_place(records, sure)}: left out as the total of other rows. To value such a row "
            f"as a life, set {_LIVES}"
        )
    if doubtful.any():
        totals.warnings.append(
            f"{_place(records, doubtful)}: valued as a life, though it may be the total of other "
            f"rows. Set {_LEAVE_OUT} if it is a total, and {_LIVES} if not"
        )
    return totals


def _holds_only_sums(records: Records, rows: Array, hints: BookHints) -> Array:
    """Return those of the rows that have nothing but an amount and a count."""
    is_bare = rows.copy()
    if not rows.any():
        return is_bare
    candidates = records.take(rows)
    for name in records.columns.keys() - {"amount", "count"}:
        if not (name == "sex" and hints.sex):
            is_bare[rows] &= ~candidates.given(name)
    return is_bare


def _totals_among_other_rows(
    records: Records, kinds: RowKinds, sums: Sums, lives: Array, hints: BookHints
) -> Totals:
    """Return the totals among the rows that lack a sex or an age. The rest are no valid lives."""
    summed = sums.lives_summed(lives)
    holds_sum = ~kinds.is_life & (summed >= _FEWEST_IN_A_SUM)
    sums_all = holds_sum & (summed == lives.sum())
    proven = (holds_sum & kinds.has_mention) | _holds_only_sums(records, sums_all, hints)
    says_total = kinds.has_label | (kinds.has_mention & (summed > 0))
    unproven = kinds.is_nobody & says_total & ~proven

    doubtful = kinds.is_nobody & (kinds.has_mention | holds_sum)
    doubtful |= holds_sum & ~records.given("sex")
    doubtful &= ~proven & ~unproven
    if hints.total_rows != "leave-out":
        problem = f"it lacks a sex or an age. If it is a total of other rows, set {_LEAVE_OUT}"
        records.refuse(doubtful, problem)

    totals = Totals(proven | unproven | doubtful)
    if (proven | doubtful).any():
        place = _place(records, proven | doubtful)
        totals.notes.append(f"{place}: left out as the total of other rows")
    if unproven.any():
        totals.warnings.append(
            f"{_place(records, unproven)}: left out as a total, though its amount is not the sum "
            "of several rows beside it. Check that the book is whole"
        )
    return totals


def totals_in(records: Records, hints: BookHints) -> Totals:
    """Return the rows of a book that are totals of others."""
    kinds = kinds_of_rows(records, has_column_of_sexes=not hints.sex)
    sums = Sums(records)
    kinds = _without_categories(kinds, sums)
    like_lives = _totals_among_lives(records, kinds, sums, hints.total_rows)
    lives = kinds.is_life & ~like_lives.rows
    others = _totals_among_other_rows(records, kinds, sums, lives, hints)
    rows = like_lives.rows | others.rows
    # A cell's own refusal says more, as for a sex that needs a label.
    records.refuse(
        kinds.is_nobody & ~rows & ~records.given("sex"),
        "it has no sex and no age. If it is no life, the hint `cells` or `header_rows` can leave "
        "it out, as in --set cells=A1:H200",
    )
    records.refuse(rows & rows.all(), "the book holds only totals")
    return Totals(rows, like_lives.notes + others.notes, like_lives.warnings + others.warnings)
