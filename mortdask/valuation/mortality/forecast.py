"""All that a valuation needs to know of a forecast, wherever that is kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mortdask.conventions import Array, SeriesKey
from mortdask.data.series import Series
from mortdask.kernels import fused, reference
from mortdask.kernels.launch import Launch
from mortdask.kernels.projection import Draws, Projection
from mortdask.valuation.mortality.cells import Lookup, NeededCells, surface_lookup


@dataclass(frozen=True, eq=False)
class Forecast:
    """The forecast of one population and sex.

    The data and the mixture can be large, so they are loaded only where they are needed.

    Attributes:
        name: The words by which a message names it.
        series: Its population and sex.
        central: The projection that gives its central path.
        draws: The random key and the indices of all its draws.
        load_mixture: Returns the projections that its draws follow in turn.
        load_observed: Returns the data of its population and sex.
    """

    name: str
    series: SeriesKey
    central: Projection
    draws: Draws
    load_mixture: Callable[[], Sequence[Projection]]
    load_observed: Callable[[], Series]

    @property
    def ages(self) -> Array:
        return self.central.ages

    @property
    def top_age(self) -> int:
        return int(self.ages[-1])

    @property
    def last_year(self) -> int:
        return int(self.central.years[-1])

    def central_lookup(self) -> Lookup:
        """Return a lookup of m on the central path, as one draw."""
        surface = reference.central_rates(self.central)[..., None]
        return surface_lookup(surface, int(self.central.years[0]), int(self.ages[0]))

    def launch(self, cells: NeededCells, indices: range) -> Launch:
        """Return the request that simulates m in these cells, on these draws."""
        draws = Draws(self.draws.key, indices)
        return fused.rates(self.load_mixture(), draws, cells.years, cells.ages)
