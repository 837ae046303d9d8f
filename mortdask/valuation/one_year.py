"""The value of a book after one more year of data (Richards, Currie and Ritchie, 2014).

For each draw, next year's deaths are simulated and the model is refitted (see `next_year`). The
book is then valued on the refit's central path. The spread of those values is the risk of one year.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.fused import Backend
from mortdask.stopwatch import numerics
from mortdask.valuation.mortality.cells import surface_lookup
from mortdask.valuation.mortality.cohorts import Rates
from mortdask.valuation.mortality.next_year import ModelChoice, PoolMember, Revision, revisions
from mortdask.valuation.sums.valuer import Valuer
from mortdask.valuation.values import Valuation

# Refits drift if their mean is this share from today's value, beyond what chance explains.
NOTABLE_DRIFT = 0.005
_STANDARD_ERRORS_OF_CHANCE = 3


@dataclass(frozen=True, eq=False)
class Revaluations:
    """The `values` a year on, by (book, draw), and whether all of each draw's refits converged."""

    values: Array
    converged: Array

    @classmethod
    def joined(cls, batches: Sequence["Revaluations"]) -> "Revaluations":
        """Return the draws of all these batches, in their order."""
        values = np.hstack([batch.values for batch in batches])
        converged = np.hstack([batch.converged for batch in batches])
        return cls(values, converged)


@dataclass(frozen=True, eq=False)
class Refitting:
    """A valuation, with the model behind its basis.

    A *pool* is a set of series that the model fits together. `pools` has each one that holds an
    owner of the book.
    """

    valuation: Valuation
    choice: ModelChoice
    pools: Sequence[Sequence[PoolMember]]

    def values(self, indices: range, backend: Backend, valuer: Valuer) -> Revaluations:
        """Refit to each of these draws' next year, and return the books' values after that."""
        revised = self._revisions(indices, backend)
        converged = np.ones(len(indices), bool)
        for by_draw in revised.values():
            converged &= [bool(revision.converged) for revision in by_draw]
        rates = self._rates(revised)
        values = valuer.on_draws(self.valuation.books, rates)[:, 0]
        return Revaluations(values, converged)

    def _revisions(self, indices: range, backend: Backend) -> dict[str, list[Revision]]:
        """Return each owner's revised forecast on each draw, by the name of its series."""
        owners = self.valuation.basis.owners
        # No rate is needed above the last age to which any cohort is followed.
        oldest = max((owner.cohorts.ages + owner.cohorts.years).max() - 1 for owner in owners)
        revised: dict[str, list[Revision]] = {str(owner.forecast.series): [] for owner in owners}
        with numerics():
            for pool in self.pools:
                for by_name in revisions(self.choice, pool, set(revised), oldest, indices, backend):
                    for name, revision in by_name.items():
                        revised[name].append(revision)
        return revised

    def _rates(self, revised: dict[str, list[Revision]]) -> Rates:
        """Return the rates that the cohorts meet, with one draw for each revised forecast."""
        rates = {}
        for place, owner in enumerate(self.valuation.basis.owners):
            forecast = owner.forecast
            by_draw = revised[str(forecast.series)]
            surface = np.stack([revision.mx for revision in by_draw], axis=-1)
            future = surface_lookup(surface, forecast.central.jump_off + 1, int(forecast.ages[0]))
            rates[place] = owner.cells(future, len(by_draw), np.float64)
        return rates


def has_drifted(value_today: float, values_a_year_on: Array) -> bool:
    """Return whether the refits move the value on average, by more than chance explains."""
    drift = abs(values_a_year_on.mean() - value_today)
    standard_error = values_a_year_on.std() / np.sqrt(len(values_a_year_on))
    return bool(drift > NOTABLE_DRIFT * value_today + _STANDARD_ERRORS_OF_CHANCE * standard_error)
