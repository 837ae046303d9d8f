"""Sum a grouped book into the weights of its curves, and value it on the central path.

The pairs are cut into `pieces`, and `spreading` gives the tables of one piece at a time.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import Rates
from mortdask.valuation.sums.boxes import NodeCounts, one_of_each
from mortdask.valuation.sums.grouping import BoxedSide, Grouper, Grouping
from mortdask.valuation.sums.horizon import Horizon
from mortdask.valuation.sums.layout import NO_SPOUSE, Layout
from mortdask.valuation.sums.patterns import TIMED_VALUE, VALUE, Timing, offset_counts
from mortdask.valuation.sums.pieces import Pairs, Piece, PieceSide
from mortdask.valuation.sums.spreading import Blends, pair_tables
from mortdask.valuation.sums.streams import Streams

# The kernel adds up a piece in single precision, so it must not have many more pairs than this.
_MOST_PAIRS = 256
# This bounds the memory of a piece's tables.
_MOST_COLUMNS = 6000


class Weights(NamedTuple):
    """A book's `pieces`, and what they give on the central path.

    `central` is the value by (group, year). `timed` is each group's sum of all payments' values,
    each times its time.
    """

    pieces: list[Piece]
    central: Array
    timed: Array


class _Traits(NamedTuple):
    """All that the pairs of a piece must have in common, by pair."""

    member_fraction_counts: Array
    member_multiplier_counts: Array
    spouse_fraction_counts: Array
    offset_counts: Array
    is_assured: Array
    member_owners: Array
    spouse_owners: Array

    def layout_of(self, pair: int, *, by_year: bool) -> Layout:
        """Return the layout of one pair."""
        member = NodeCounts(
            fractions=int(self.member_fraction_counts[pair]),
            multipliers=int(self.member_multiplier_counts[pair]),
        )
        spouse = NO_SPOUSE
        if self.spouse_fraction_counts[pair]:
            spouse = NodeCounts(fractions=int(self.spouse_fraction_counts[pair]), multipliers=1)
        return Layout(
            member=member,
            spouse=spouse,
            offset_count=int(self.offset_counts[pair]),
            is_assurance=bool(self.is_assured[pair]),
            by_year=by_year,
        )


def _pairs_by_piece(grouper: Grouper, grouping: Grouping) -> Iterator[Pairs]:
    """Yield the pairs of each piece."""
    pair_of_row = grouping.pair_of_row
    # Any one of its rows tells a pair's boxes and its group.
    examples = one_of_each(pair_of_row)
    member_numbers = grouping.members.box_of_row[examples]
    members = grouping.members.boxes.take(member_numbers)
    spouse_numbers = grouping.spouses.box_of_row[examples]
    spouses = grouping.spouses.boxes.take(spouse_numbers)
    groups = grouper.group_of_row[examples]
    offsets = np.zeros(len(examples), int)
    np.maximum.at(offsets, pair_of_row, offset_counts(grouper.book))
    has_spouse = grouper.book.spouse_share[examples] > 0
    traits = _Traits(
        member_fraction_counts=members.fraction_counts,
        member_multiplier_counts=members.multiplier_counts,
        spouse_fraction_counts=np.where(has_spouse, spouses.fraction_counts, 0),
        offset_counts=offsets,
        is_assured=members.is_assured,
        member_owners=members.owners,
        spouse_owners=spouses.owners,
    )
    # Pairs of one age meet the same rates, which then stay in the processor's cache.
    order = np.lexsort([member_numbers, members.ages, groups, *traits])
    sorted_traits = np.array(traits)[:, order]
    changes = np.flatnonzero(np.diff(sorted_traits).any(axis=0)) + 1

    # The rows are put in the order of their pairs, so that a piece's rows stand together too.
    place_of_row = np.argsort(order)[pair_of_row]
    sorted_rows = np.argsort(place_of_row, kind="stable")
    row_starts = np.append(0, np.cumsum(np.bincount(place_of_row)))

    for first, end in pairwise([0, *changes, len(order)]):
        layout = traits.layout_of(order[first], by_year=grouper.discount is None)
        size = min(_MOST_PAIRS, _MOST_COLUMNS // layout.unfolded_count)
        for start in range(first, end, size):
            stop = min(start + size, end)
            chosen = order[start:stop]
            rows = sorted_rows[row_starts[start] : row_starts[stop]]
            yield Pairs(
                layout=layout,
                members=PieceSide(
                    members.take(chosen), member_numbers[chosen], layout.member, layout.offset_count
                ),
                spouses=PieceSide(
                    spouses.take(chosen), spouse_numbers[chosen], layout.spouse, layout.offset_count
                ),
                groups=groups[chosen],
                rows=rows,
                pair_of_row=place_of_row[rows] - start,
            )


def _blends(side: BoxedSide, in_piece: PieceSide, pairs: Pairs, central: Rates) -> Array:
    """Return the blends of a piece's members or spouses, by (row, curve)."""
    if in_piece.counts.curves <= 1:
        return np.ones((len(pairs.rows), in_piece.counts.curves))
    lives = side.lives.take(pairs.rows)
    return in_piece.boxes.blends(lives, pairs.pair_of_row, in_piece.counts, central)


def weights_of(grouper: Grouper, grouping: Grouping) -> Weights:
    """Return the weights of the grouper's book. Without a discount, they give cash flows."""
    probes = grouper.probes
    group_count = grouper.group_of_row.max() + 1
    central = np.zeros((group_count, grouper.years))
    timed = np.zeros(group_count)
    pieces = []
    for pairs in _pairs_by_piece(grouper, grouping):
        book = grouper.book.take(pairs.rows)
        horizon = Horizon.of(book, probes, grouper.discount)
        member_years = horizon.years(pairs.members.boxes).max()
        spouse_years = horizon.years(pairs.spouses.boxes).max()
        years = min(max(member_years, spouse_years), grouper.years)
        blends = Blends(
            members=_blends(grouping.members, pairs.members, pairs, probes.central),
            spouses=_blends(grouping.spouses, pairs.spouses, pairs, probes.central),
        )
        timing = Timing.of(grouper.discount, years)
        tables = pair_tables(Streams.of(book), pairs.pair_of_row, blends, timing, pairs.layout)

        values = pairs.central_values(tables, probes.central)
        np.add.at(central[:, :years], pairs.groups, values[VALUE])
        np.add.at(timed, pairs.groups, values[TIMED_VALUE].sum(axis=1))
        pieces.append(pairs.piece(tables[:, :, VALUE], probes))
    return Weights(pieces, central, timed)
