"""A *basis* is the mortality on which a whole book is valued: a model and scenario, or a scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.data.by_age import BaseTable, Scale
from mortdask.kernels.fused import Backend
from mortdask.valuation.mortality.cells import scaled_cells
from mortdask.valuation.mortality.cohorts import Cells, Cohorts, Rates
from mortdask.valuation.mortality.owner_rates import OwnerRates


@dataclass(frozen=True, eq=False)
class Basis:
    """The rates of each owner of a book, on the central path and on draws.

    A basis that rests on a scale has no `owners`: all its draws equal the `central` rates.
    """

    central: Rates
    owners: Sequence[OwnerRates] = ()

    @classmethod
    def of_forecasts(cls, owners: Sequence[OwnerRates]) -> "Basis":
        """Return the basis of one model and scenario."""
        central = {}
        for place, owner in enumerate(owners):
            central[place] = owner.cells(owner.forecast.central_lookup(), 1, np.float64)
        return cls(central, owners)

    @classmethod
    def of_scales(
        cls,
        year: int,
        cohorts: Sequence[Cohorts],
        tables: Sequence[BaseTable],
        scales: Sequence[Scale],
    ) -> "Basis":
        """Return the basis of base tables that scales improve, given one of each for each owner."""
        central = {}
        for place, owner_cohorts in enumerate(cohorts):
            central[place] = scaled_cells(owner_cohorts, year, tables[place], scales[place])
        return cls(central)

    @property
    def draw_count(self) -> int:
        """The number of draws that all of its forecasts have."""
        return min((len(owner.forecast.draws.indices) for owner in self.owners), default=1)

    @property
    def seed(self) -> list[int]:
        """The numbers from which the deaths of single lives are drawn."""
        if not self.owners:
            return [0]
        return list(self.owners[0].forecast.draws.key)

    def rates_on(self, indices: range, backend: Backend) -> Rates:
        """Return each owner's rates on these draws."""
        rates = {}
        for place, central in self.central.items():
            if self.owners:
                owner = self.owners[place]
                future = owner.forecast.drawn_lookup(indices, backend)
                rates[place] = owner.cells(future, len(indices), np.float32)
            else:
                rates[place] = Cells(central.mx.repeat(len(indices), axis=1), central.places)
        return rates
