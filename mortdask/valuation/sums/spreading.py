"""Repeat the streams' patterns over their years, and add up those that weigh the same curves.

All streams of a pair weigh the same curves, so the pair needs one table of weights. For each of the
columns that `layout` lists, and calendar year k,

    table[column, k] = Σ blend × pattern[leg, power, term] × growth × factor[power, k]

over the pair's streams, the two legs and the powers. `blend` is the life's weight on the column's
curve (see `boxes`), or the product of both lives' in a joint column. `factor` is the year's
discount (see `patterns`). A leg first pays in the year k0 = the stream's first year + leg. Its
`growth` is (1 + escalation)^(k - k0) for as many years as the stream has, and 0 outside them.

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
from mortdask.valuation.sums.layout import Layout
from mortdask.valuation.sums.patterns import LEGS, MOMENTS, Patterns, Timing, patterns_of
from mortdask.valuation.sums.streams import Streams

# These keep a batch's arrays small, whatever the size of the book.
_PAYMENTS_AT_ONCE = 12_000
_STREAMS_AT_ONCE = 4000


class Blends(NamedTuple):
    """The blends of `members` and `spouses`, by (row, curve). Single lives have no spouse's."""

    members: Array
    spouses: Array


def pair_tables(
    streams: Streams, pair_of_row: Array, blends: Blends, timing: Timing, layout: Layout
) -> Array:
    """Return the tables by (pair, column, moment, year), of pairs that have one layout.

    `pair_of_row` and `blends` are for the rows that the streams came from.
    """
    columns = layout.unfolded_count
    tables = np.zeros((pair_of_row.max() + 1, columns, MOMENTS * timing.years))
    for chosen in _batches(streams, pair_of_row[streams.source]):
        batch = streams.take(chosen)
        batch_blends = Blends(blends.members[batch.source], blends.spouses[batch.source])
        _add_batch(tables, batch, pair_of_row[batch.source], batch_blends, timing, layout)
    return tables.reshape(len(tables), columns, MOMENTS, timing.years)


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


def _add_batch(
    tables: Array, streams: Streams, pairs: Array, blends: Blends, timing: Timing, layout: Layout
) -> None:
    """Add these streams to the tables, which are by (pair, column, moment and year)."""
    patterns = patterns_of(streams, timing, layout)
    starts = np.minimum(patterns.first_years, timing.years)
    kinds = _Kinds.of(streams, pairs, starts, timing.years)
    summed = _columns_by_kind(patterns, blends, kinds)
    yearly = _yearly_factors(streams, starts, kinds.examples, timing)

    pair_of_kind = pairs[kinds.examples]
    changes = np.flatnonzero(np.diff(pair_of_kind)) + 1
    for first, end in pairwise([0, *changes, len(pair_of_kind)]):
        # Both have a row for each (kind, leg, power), over which their product sums.
        left = summed[first:end].reshape(-1, summed.shape[-1])
        right = yearly[first:end].reshape(len(left), -1)
        tables[pair_of_kind[first]] += left.T @ right


def _columns_by_kind(patterns: Patterns, blends: Blends, kinds: _Kinds) -> Array:
    """Return Σ blend × pattern, by (kind, leg and power, column)."""
    parts = [_summed_by_kind(patterns.member, blends.members, kinds)]
    if blends.spouses.size:
        of_both = blends.members[:, :, None] * blends.spouses[:, None]
        of_both = of_both.reshape(len(of_both), -1)
        parts.append(_summed_by_kind(patterns.spouse, blends.spouses, kinds))
        parts.append(_summed_by_kind(patterns.joint, of_both, kinds))
    return np.concatenate(parts, axis=-1)


def _summed_by_kind(patterns: Array, blends: Array, kinds: _Kinds) -> Array:
    """Return Σ blend × pattern for some terms, by (kind, leg and power, curve and term)."""
    stream_count, legs_and_powers, _ = patterns.shape
    curve_count = blends.shape[1]
    kind_count = len(kinds.examples)
    if curve_count == 1 and kind_count == stream_count:
        # Nothing is added, so a small book does not wait for SciPy to be imported.
        return np.asarray((patterns * blends[:, None])[kinds.examples])
    from scipy.sparse import csc_array

    # This matrix has a row for each (kind, curve), and each stream's blends in its column.
    rows = kinds.of_stream[:, None] * curve_count + np.arange(curve_count)
    column_starts = np.arange(stream_count + 1) * curve_count
    adding = csc_array((blends.ravel(), rows.ravel(), column_starts))

    summed = adding @ patterns.reshape(stream_count, -1)
    summed = summed.reshape(kind_count, curve_count, legs_and_powers, -1)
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
