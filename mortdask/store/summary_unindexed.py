"""Read a summary that an earlier release wrote, which has no index.

Nothing there says which years and ages each forecast has. But a cube is NaN wherever a forecast
does not reach, so a cell that holds a number is one that the forecast keeps.
"""

import math
from collections.abc import Sequence

import numpy as np

from mortdask.conventions import COORDINATES, Array
from mortdask.measures.statistics import statistic_names
from mortdask.store.files import Files
from mortdask.store.groups import Group
from mortdask.store.lock import LOCK
from mortdask.store.manifest import Entry, Manifest, distinct_labels
from mortdask.store.summary_index import (
    GROUP,
    Cells,
    contents_digest,
    positions,
    summarised_entries,
)

# Only a whole cube can be checked against its group. So it must be small, in all and for each
# forecast that is asked for, or else their own groups are the better way.
_MOST_BYTES = 128_000_000
_MOST_BYTES_PER_FORECAST = 200_000


class UnindexedCubes:
    """The cubes of a summary that is up to date, with their `years` and `ages`.

    Reading any of it may raise `DamageError`.
    """

    def __init__(self, group: Group, entries: Sequence[Entry]) -> None:
        self._group = group
        self._entries = set(entries)
        self._positions = [positions(distinct_labels(entries, name)) for name in COORDINATES]
        self.years: Array = group.variable("year").values
        self.ages: Array = group.variable("age").values

    @classmethod
    def of(cls, files: Files, manifest: Manifest) -> "UnindexedCubes | None":
        """Return the cubes, or None unless they lack an index and are surely up to date."""
        if manifest.landing:
            return None
        group = Group.read(files, GROUP)
        if "index" in group.attrs or files.read_if_present(LOCK) is not None:
            return None
        entries = summarised_entries(manifest)
        if group.attrs.get("contents") != contents_digest(entries):
            return None
        return cls(group, entries)

    def statistics(self, measure: str, entries: Sequence[Entry], cells: Cells) -> Array | None:
        """Return values by (entry, year, age, statistic), or None if the cube does not serve."""
        if not self._entries.issuperset(entries) or not self._is_worth_reading(len(entries)):
            return None
        if not np.isin(cells.years, self.years).all() or not np.isin(cells.ages, self.ages).all():
            return None

        # The indices broadcast to (entry, year, age).
        indices = []
        for coordinate, position_of in zip(COORDINATES, self._positions, strict=True):
            along_axis = np.array([position_of[getattr(entry, coordinate)] for entry in entries])
            indices.append(along_axis[:, None, None])
        indices.append(np.searchsorted(self.years, cells.years)[:, None])
        indices.append(np.searchsorted(self.ages, cells.ages))
        values: Array = self._group.variable(measure).values[tuple(indices)]
        return values

    def _is_worth_reading(self, forecast_count: int) -> bool:
        tables = math.prod(len(position_of) for position_of in self._positions)
        values_per_table = len(self.years) * len(self.ages) * len(statistic_names())
        cube_bytes = tables * values_per_table * np.dtype(float).itemsize
        return cube_bytes <= min(_MOST_BYTES, forecast_count * _MOST_BYTES_PER_FORECAST)
