"""The years and ages that a finished forecast has."""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.store.description import Description


class Extent(NamedTuple):
    """A part of a forecast's `Description`. A store's forecasts have few distinct extents."""

    jump_off_year: int
    until: int
    first_age: int
    last_age: int
    kept_ages: tuple[int, ...]

    @classmethod
    def of(cls, description: Description) -> "Extent":
        return cls(
            description.jump_off_year,
            description.until,
            description.first_age,
            description.last_age,
            tuple(description.kept_ages),
        )

    @property
    def years(self) -> Array:
        """The years that are forecast."""
        return np.arange(self.jump_off_year + 1, self.until + 1)

    @property
    def ages(self) -> Array:
        """The ages at which measures are kept."""
        return np.array(self.kept_ages)

    @property
    def grid(self) -> Array:
        """All ages that the model covers."""
        return np.arange(self.first_age, self.last_age + 1)
