"""Repeat the streams' patterns over their years, and add up those that weigh the same curves.

A *pair* is a member's cohort with a spouse's cohort. All streams of a pair weigh the same curves,
so the pair needs one table of weights. For node n, offsets i and j, and calendar year k,

    table[n, i, j, k] = Σ blend[n] × pattern[leg, power, i, j] × growth × factor[power, k]

over the pair's streams, the two legs and the powers. `blend` is the life's weight on that node (see
`grouping`), and `factor` is the year's discount (see `patterns`). A leg first pays in the year
k0 = the stream's first year + leg. Its `growth` is (1 + escalation)^(k - k0) for as many years as
the stream has, and 0 outside them.

Streams of one pair that start, end and grow alike are of one *kind*. They have the same growth, so
they are added before the axis of years comes in, which saves most of the work.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.valuation.sums.patterns import LEGS, MOMENTS, Timing, patterns_of
from mortdask.valuation.sums.streams import Streams

# These keep a batch's arrays small, whatever the size of the book.
_PAYMENTS_AT_ONCE = 12_000
_STREAMS_AT_ONCE = 4000


class PairTable(NamedTuple):
    """Weights of one `pair`, by (node, member's offset, spouse's offset, moment, year).

    There is one more node than the cohort has, with a blend of 1. It is for the terms in which the
    member is `ABSENT`, which the member's blend must not scale.
    """

    pair: int
    table: Array


def pair_tables(
    streams: Streams, pair_of_row: Array, blends: Array, timing: Timing
) -> Iterator[PairTable]:
    """Yield tables that add up to those of all pairs. A pair may come several times.

    `pair_of_row` and `blends`, by (row, node), are for the rows that the streams came from.
    """
    for chosen in _batches(streams, pair_of_row[streams.source]):
        batch = streams.take(chosen)
        batch_blends = np.column_stack([blends[batch.source], np.ones(len(chosen))])
        yield from _tables_of_batch(batch, pair_of_row[batch.source], batch_blends, timing)


def _batches(streams: Streams, pairs: Array) -> Iterator[Array]:
    """Yield the places of streams that have one frequency, in the order of their pair.

    A stream for part of a year goes with the whole years, so that a pair needs few tables.
    """
    if not len(pairs):
        return
    frequency = streams.book.frequency
    order = np.argsort(frequency * (pairs.max() + 1) + pairs)
    changes = np.flatnonzero(np.diff(frequency[order])) + 1
    for alike in np.split(order, changes):
        size = min(_STREAMS_AT_ONCE, max(_PAYMENTS_AT_ONCE // frequency[alike[0]], 1))
        for start in range(0, len(alike), size):
            yield alike[start : start + size]


@dataclass(frozen=True, eq=False)
class _Kinds:
    """Each stream's kind, and one stream of each kind. Kinds are in the order of their pair."""

    of_stream: Array
    examples: Array

    @classmethod
    def of(cls, streams: Streams, pairs: Array, starts: Array, years: int) -> "_Kinds":
        """Sort the streams into kinds, looking no further than `years`."""
        escalation_codes, escalations = pd.factorize(streams.book.escalation)
        ends = np.minimum(starts + streams.years, years)
        # One number stands for all four, since that is much quicker to sort.
        keys = pairs * len(escalations) + escalation_codes
        keys = keys * (years + 1) + starts
        keys = keys * (years + 1) + ends
        _, examples, of_stream = np.unique(keys, return_index=True, return_inverse=True)
        return cls(of_stream, examples)


def _tables_of_batch(
    streams: Streams, pairs: Array, blends: Array, timing: Timing
) -> Iterator[PairTable]:
    """Yield a table for each pair that these streams have."""
    patterns = patterns_of(streams, timing)
    starts = np.minimum(patterns.first_years, timing.years)
    kinds = _Kinds.of(streams, pairs, starts, timing.years)
    summed = _summed_by_kind(patterns.weights, blends, kinds)
    yearly = _yearly_factors(streams, starts, kinds.examples, timing)

    member_offsets, spouse_offsets = patterns.weights.shape[-2:]
    shape = (blends.shape[1], member_offsets, spouse_offsets, MOMENTS, timing.years)
    pair_of_kind = pairs[kinds.examples]
    changes = np.flatnonzero(np.diff(pair_of_kind)) + 1
    for first, end in pairwise([0, *changes, len(pair_of_kind)]):
        # Both have a row for each (kind, leg, power), over which their product sums.
        left = summed[first:end].reshape(-1, summed.shape[-1])
        right = yearly[first:end].reshape(len(left), -1)
        yield PairTable(int(pair_of_kind[first]), (left.T @ right).reshape(shape))


def _summed_by_kind(patterns: Array, blends: Array, kinds: _Kinds) -> Array:
    """Return Σ blend × pattern, by (kind, leg and power, node and both offsets)."""
    from scipy.sparse import csr_array

    stream_count, node_count = blends.shape
    kind_count = len(kinds.examples)
    legs_and_powers = LEGS * patterns.shape[2]
    # This matrix has a row for each (kind, node), with the blends of that kind's streams.
    rows = (kinds.of_stream[:, None] * node_count + np.arange(node_count)).ravel()
    columns = np.arange(stream_count).repeat(node_count)
    adding = csr_array((blends.ravel(), (rows, columns)))

    summed = adding @ patterns.reshape(stream_count, -1)
    summed = summed.reshape(kind_count, node_count, legs_and_powers, -1)
    return np.asarray(summed.transpose(0, 2, 1, 3).reshape(kind_count, legs_and_powers, -1))


def _yearly_factors(streams: Streams, starts: Array, chosen: Array, timing: Timing) -> Array:
    """Return growth × factor for the chosen streams, by (stream, leg, power, moment, year)."""
    leg_starts = starts[chosen, None] + np.arange(LEGS)
    # These are by (stream, leg, year).
    elapsed = np.arange(timing.years) - leg_starts[..., None]
    is_running = (elapsed >= 0) & (elapsed < streams.years[chosen, None, None])
    log_growth = np.log1p(streams.book.escalation[chosen])[:, None, None] * elapsed
    growth = np.where(is_running, np.exp(log_growth), 0.0)
    return np.asarray(growth[:, :, None, None] * timing.factors.transpose(1, 0, 2))
