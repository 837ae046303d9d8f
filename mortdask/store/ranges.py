"""Join the spans that are wanted of a remote file into few ranges, each of which is one request."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mortdask.store.files import Span

# Unwanted bytes up to this many arrive sooner than the answer to another request.
_LONGEST_GAP = 2**16
# Longer stretches arrive sooner in several requests at once.
_LONGEST_RANGE = 2**23
# What is asked for at once, and so held in memory, with the gaps that may be added to it.
_BYTES_PER_ROUND = 2**26


class Range(NamedTuple):
    start: int
    stop: int


@dataclass(frozen=True)
class Round:
    """Some spans, and the ranges that cover them, in the order in which they lie in the file."""

    spans: Sequence[Span]
    ranges: list[Range]

    def cut(self, contents: Sequence[bytes]) -> Iterator[bytes]:
        """Yield the bytes of each span, given those of each range."""
        starts = [stretch.start for stretch in self.ranges]
        for start, size in self.spans:
            position = bisect_right(starts, start) - 1
            offset = start - starts[position]
            yield contents[position][offset : offset + size]


def _covering(spans: Sequence[Span]) -> list[Range]:
    ranges: list[Range] = []
    for start, size in sorted(spans):
        stop = start + size
        if ranges:
            last = ranges[-1]
            is_near = start - last.stop <= _LONGEST_GAP and stop - last.start <= _LONGEST_RANGE
            if is_near or start < last.stop:
                ranges[-1] = Range(last.start, max(last.stop, stop))
                continue
        ranges.append(Range(start, stop))
    return ranges


def rounds_of(spans: Sequence[Span]) -> Iterator[Round]:
    """Yield the spans in their order, in rounds whose ranges can be asked for together."""
    batch: list[Span] = []
    batch_bytes = 0
    for start, size in spans:
        batch.append((start, size))
        batch_bytes += size + _LONGEST_GAP
        if batch_bytes >= _BYTES_PER_ROUND:
            yield Round(batch, _covering(batch))
            batch = []
            batch_bytes = 0
    if batch:
        yield Round(batch, _covering(batch))
