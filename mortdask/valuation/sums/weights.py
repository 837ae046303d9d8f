"""Sum a book into the weights W of its curves, and value it on the central path.

The payments of year k are worth

      Σ W[c, i, k] x_c(k + i)                         the members' own payments
    + Σ W[d, j, k] y_d(k + j)                         the spouses' shares, while they live,
    + Σ W[c, d, i, j, k] x_c(k + i) y_d(k + j)        less those while the member lives too

over the members' curves x_c, the spouses' curves y_d, and the offsets i and j. The third W holds
the minus sign. A *pair* is a member's cohort with a spouse's. `spreading` gives a table for each
pair, and here each table is taken apart into those three sums.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality.cohorts import Rates
from mortdask.valuation.periods import last_payment_times, owed_periods
from mortdask.valuation.sums.grouping import Grouping
from mortdask.valuation.sums.patterns import ABSENT, MOMENTS, OFFSETS, TIMED_VALUE, VALUE, Timing
from mortdask.valuation.sums.spreading import pair_tables
from mortdask.valuation.sums.streams import Streams
from mortdask.valuation.sums.survival import MEMBER_OFFSETS, ROW_OF_YEAR_0, SPOUSE_OFFSETS

# No life is followed for longer than this, or once its central survival is below `_NOBODY`.
_MOST_YEARS = 200
_NOBODY = 1e-16
# The years that are kept include that of the last payment, and two more for the offsets.
_SPARE_YEARS = 3
# Only an assurance uses the member's offset -1, and it has no spouse.
JOINT_OFFSETS = len(SPOUSE_OFFSETS)


@dataclass(frozen=True, eq=False)
class SingleWeights:
    """The members' sum, or the spouses'.

    Attributes:
        grouping: The lives' curves.
        central_alive: Those curves on the central path, by (year from -1, curve).
        offsets: The offsets that are weighed.
        weights: W by (offset, year, curve).
    """

    grouping: Grouping
    central_alive: Array
    offsets: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class JointWeights:
    """The sum over both lives, for just the pairs of cohorts that the book has.

    Attributes:
        member_cohorts: The member's cohort of each pair.
        spouse_cohorts: The spouse's cohort of each pair. Spouses have no multiplier, so each of
            their cohorts is one curve.
        weights: W by (pair, member's node, member's offset from 0, spouse's offset, year).
    """

    member_cohorts: Array
    spouse_cohorts: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Weights:
    """The weights of the three sums, and what they give on the central path.

    `central` is the value of each year's payments. `timed` is the sum of all payments' values, each
    times its time.
    """

    members: SingleWeights
    spouses: SingleWeights
    joint: JointWeights
    central: Array
    timed: float


class _Side(NamedTuple):
    """The curves of the members or of the spouses, and their central survival."""

    grouping: Grouping
    alive: Array

    @property
    def years_alive(self) -> int:
        """The number of years for which any of these curves has survivors."""
        return int((self.alive[ROW_OF_YEAR_0:].max(axis=1) > _NOBODY).sum())

    def shifted(self, offsets: Array, years: int) -> Array:
        """Return l(k + offset) by (curve, offset, year k), with 1 in the place `ABSENT`."""
        windows = sliding_window_view(self.alive, years, axis=0)
        shifted = windows[ROW_OF_YEAR_0 + offsets].transpose(1, 0, 2)
        return np.concatenate([shifted, np.ones_like(shifted[:, :1])], axis=1)


def _sides(book: Book, central: Rates, years: int, *, exact: bool) -> tuple[_Side, _Side]:
    """Return the curves of the members and of the spouses, for so many years."""
    owed = owed_periods(book)
    amounts = np.where(owed.end > owed.first, book.amount * book.count, 0.0)
    group = Grouping.exact if exact else Grouping.by_age
    members = group(book.owner, book.age, book.multiplier, amounts)
    no_multipliers = np.ones(len(book))
    spouses = group(book.spouse_owner, book.spouse_age, no_multipliers, amounts * book.spouse_share)
    return (
        _Side(members, members.central_survival(central, years)),
        _Side(spouses, spouses.central_survival(central, years)),
    )


class _Sums:
    """The weights and the central value, while the pairs' tables are being added to them."""

    def __init__(self, members: _Side, spouses: _Side, years: int) -> None:
        self.members = members
        self.spouses = spouses
        row_count = len(members.grouping.cohort)
        # One number names both cohorts, since there are no more cohorts than rows.
        codes = members.grouping.cohort * row_count + spouses.grouping.cohort
        self.pair_of_row, pair_codes = pd.factorize(codes, sort=True)
        self.member_cohorts, self.spouse_cohorts = np.divmod(pair_codes, row_count)

        # x and y are the central curves. x is by (cohort, node, offset, year), and y by (cohort,
        # offset, year). Only y keeps the place `ABSENT`, whose 1 serves the members' own payments.
        node_count = members.grouping.node_count
        x = members.shifted(MEMBER_OFFSETS, years)
        self.x = x.reshape(-1, node_count, len(MEMBER_OFFSETS) + 1, years)[:, :, OFFSETS]
        self.y = spouses.shifted(SPOUSE_OFFSETS, years)
        self.member_weights = np.zeros_like(self.x)
        self.spouse_weights = np.zeros_like(self.y[:, OFFSETS])
        joint_shape = (len(pair_codes), node_count, JOINT_OFFSETS, JOINT_OFFSETS, years)
        self.joint_weights = np.zeros(joint_shape, np.float32)
        self.central = np.zeros((MOMENTS, years))

    def add(self, pair: int, table: Array) -> None:
        """Add a pair's table, which is by (node n, offset i, offset j, moment m, year k)."""
        member_cohort = self.member_cohorts[pair]
        spouse_cohort = self.spouse_cohorts[pair]
        # The last node is an extra one, for the terms without the member: see `PairTable`.
        with_member = table[:-1, OFFSETS]
        spouse_alone = table[-1, ABSENT, OFFSETS]

        self.member_weights[member_cohort] += with_member[:, :, ABSENT, VALUE]
        self.spouse_weights[spouse_cohort] += spouse_alone[:, VALUE]
        self.joint_weights[pair] += with_member[:, -JOINT_OFFSETS:, OFFSETS, VALUE]

        # For the central path, put in the member's curves, and then the spouse's. The offsets i and
        # j are written u and v, since einsum's order of adding, and so its rounding, follows the
        # alphabet.
        on_spouse = np.einsum("nuvmk,nuk->vmk", with_member, self.x[member_cohort])
        on_spouse[OFFSETS] += spouse_alone
        self.central += np.einsum("vmk,vk->mk", on_spouse, self.y[spouse_cohort])

    def finished(self) -> Weights:
        """Return the sums of all that was added."""
        years = self.central.shape[1]
        by_curve = self.member_weights.reshape(-1, len(MEMBER_OFFSETS), years)
        of_members = by_curve.transpose(1, 2, 0)
        of_spouses = self.spouse_weights.transpose(1, 2, 0)
        members = self.members
        spouses = self.spouses
        return Weights(
            members=SingleWeights(members.grouping, members.alive, MEMBER_OFFSETS, of_members),
            spouses=SingleWeights(spouses.grouping, spouses.alive, SPOUSE_OFFSETS, of_spouses),
            joint=JointWeights(self.member_cohorts, self.spouse_cohorts, self.joint_weights),
            central=self.central[VALUE],
            timed=self.central[TIMED_VALUE].sum(),
        )


def weights_of(book: Book, central: Rates, discount: Discount | None, *, exact: bool) -> Weights:
    """Return a book's weights. Without a `discount`, they give cash flows.

    With `exact`, each life has a curve of its own. Otherwise the lives are grouped by age.
    """
    years_owed = int(min(last_payment_times(book).max(), _MOST_YEARS)) + _SPARE_YEARS
    members, spouses = _sides(book, central, years_owed + 1, exact=exact)
    years = min(years_owed, max(members.years_alive, spouses.years_alive) + 1)

    member_blends = members.grouping.blends(book.age, members.alive)
    # A spouse has one node, whose blend can go into the share.
    spouse_blends = spouses.grouping.blends(book.spouse_age, spouses.alive)[:, 0]
    streams = Streams.of(replace(book, spouse_share=book.spouse_share * spouse_blends))

    sums = _Sums(members, spouses, years)
    timing = Timing.of(discount, years)
    for pair, table in pair_tables(streams, sums.pair_of_row, member_blends, timing):
        sums.add(pair, table)
    return sums.finished()
