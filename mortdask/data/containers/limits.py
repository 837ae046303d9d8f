"""How large a table a file may stand for.

Most formats can say "repeat this a billion times" in a few bytes, and the libraries that read them
obey. So each reader measures what a file declares, and checks it here before anything is laid out.
"""

from dataclasses import dataclass

from mortdask.data.containers.grid import check_cells
from mortdask.errors import InputError

# A file of any size may hold this much. A larger one may hold more, in proportion.
FREE_CELLS = 20_000_000
FREE_ENTRIES = 2_000_000
FREE_TEXT = 32 * 2**20
_CELLS_PER_BYTE = 10
_TEXT_PER_BYTE = 40
# Labels repeat in every row of a real table, and then take next to no room in its file.
_LABEL_LENGTH = 100
_MOST_LABEL_TEXT = 512 * 2**20


@dataclass(frozen=True)
class Allowance:
    """The limits for the file `name`, which takes `file_bytes` on disk."""

    name: str
    file_bytes: int

    def _check(self, count: int, limit: int, what: str, remedy: str) -> None:
        if count > limit:
            raise InputError(
                f"{self.name}: it expands to over {limit:,} {what}, the limit for a file of "
                f"{self.file_bytes:,} bytes. {remedy}, or save the table alone as plain CSV"
            )

    def check_cells(self, count: int) -> None:
        """Refuse too many cells, counting the empty ones among the filled."""
        limit = max(FREE_CELLS, _CELLS_PER_BYTE * self.file_bytes)
        remedy = "Delete any stray cells far from the table, and the parts that are not needed"
        self._check(count, limit, "cells", remedy)
        check_cells(self.name, count)

    def check_entries(self, count: int, what: str) -> None:
        """Refuse too many rows or values, each of which would take some room in a real table."""
        limit = max(FREE_ENTRIES, _CELLS_PER_BYTE * self.file_bytes)
        self._check(count, limit, what, "Remove what merely repeats")

    def check_table(self, rows: int, columns: int) -> None:
        """Refuse a table of this shape if it has too many cells or rows."""
        self.check_cells(rows * columns)
        self.check_entries(rows, "rows")

    def check_text(self, length: int, cells: int) -> None:
        """Refuse too much text in these cells, counting a shared string wherever it is used."""
        for_labels = min(_LABEL_LENGTH * cells, _MOST_LABEL_TEXT)
        limit = max(FREE_TEXT, _TEXT_PER_BYTE * self.file_bytes, for_labels)
        self._check(length, limit, "characters of text", "Remove the long texts that it repeats")
