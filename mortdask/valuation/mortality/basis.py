"""A *basis* is the mortality on which a whole book is valued: a model and scenario, or a scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import BaseTable, Scale
from mortdask.kernels import fused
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


def drawn_rates(bases: Sequence[Basis], indices: range, backend: Backend) -> list[Rates]:
    """Return the rates of each basis on these draws.

    The bases are one model's scenarios for one book, or else the one basis of a scale.
    """
    if not bases[0].owners:
        return [_repeated(basis.central, len(indices)) for basis in bases]
    by_basis: list[dict[int, Cells]] = [{} for _ in bases]
    for place in bases[0].central:
        scenarios = [basis.owners[place] for basis in bases]
        simulated = _future_mx(scenarios, indices, backend)
        for rates, owner, future_mx in zip(by_basis, scenarios, simulated, strict=True):
            rates[place] = owner.drawn_cells(future_mx)
    return list(by_basis)


def _repeated(central: Rates, count: int) -> Rates:
    """Return so many draws that all equal the central path."""
    rates = {}
    for place, cells in central.items():
        rates[place] = Cells(cells.mx.repeat(count, axis=1), cells.places)
    return rates


def _future_mx(scenarios: Sequence[OwnerRates], indices: range, backend: Backend) -> list[Array]:
    """Return one owner's m after the jump-off in each scenario, by (cell, draw)."""
    # The scenarios of a fit have the same ages and jump-off, and so need the same cells.
    cells = scenarios[0].future_cells()
    if not len(cells.years):
        return [np.empty((0, len(indices)), np.float32) for _ in scenarios]
    # Launches that are run together share their random numbers, paths and law.
    launches = [owner.forecast.launch(cells, indices) for owner in scenarios]
    return [simulated.measures for simulated in fused.run(launches, backend)]
