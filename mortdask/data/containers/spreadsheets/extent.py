"""How much room a sheet takes, and what measuring it needs in every format.

calamine lays out the whole rectangle of a sheet, and copies a shared or repeated text into every
cell. Where memory runs out on the way, it ends the process, so the measures must come first.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

# Any tag of XML, as <t xml:space="preserve">
_TAG = re.compile(rb"<[^<>]*+>")


@dataclass
class Extent:
    """A sheet from A1 to its last row and column that hold a value.

    `values` counts the filled cells. `text` is the length of the strings that are shared or
    repeated, over all their cells. `padding` counts empty cells beyond the last column that
    calamine lays out all the same.
    """

    rows: int = 0
    columns: int = 0
    values: int = 0
    text: int = 0
    padding: int = 0

    @property
    def cells(self) -> int:
        return self.rows * self.columns + self.padding

    def reach(self, rows: int, columns: int) -> None:
        """Grow to at least this many rows and columns."""
        if rows > self.rows:
            self.rows = rows
        if columns > self.columns:
            self.columns = columns


def shared_text_length(uses: Counter[int], lengths: Sequence[int]) -> int:
    """Return the length of the shared strings, each counted for every cell that uses its index."""
    return sum(count * lengths[index] for index, count in uses.items() if index < len(lengths))


def length_without_tags(xml: bytes) -> int:
    return len(_TAG.sub(b"", xml))


def pieces_after(opening: re.Pattern[bytes], xml: bytes) -> Iterator[bytes]:
    """Yield what follows each match of `opening`, up to the next one."""
    start = None
    for match in opening.finditer(xml):
        if start is not None:
            yield xml[start : match.start()]
        start = match.end()
    if start is not None:
        yield xml[start:]
