"""The answers of several forecasts as one: their mean, their mixture, or their pool.

With weights w[m] that sum to 1 over the members m, and v[m, d] a member's value on draw d:

    mean of populations or sexes    v[d] = Σ_m w[m] v[m, d]
    mixture of models               v[d] = v[m, d], where member m supplies a share w[m] of the d

The central value of either is the weighted mean of the members' central values. A pool weights
the death rates and not the measure; see pooled_rates.py.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import spans
from mortdask.kernels.fused import Backend
from mortdask.measures.question import Question
from mortdask.results.answer import Answer, Drawable, draws_together
from mortdask.results.exposures import exposure_shares
from mortdask.results.pooled_rates import PooledRates, pooled_draws
from mortdask.store.forecast import StoredForecast


@dataclass(frozen=True, eq=False)
class Combined:
    """The mean of `members` across populations or sexes, or their mixture across models.

    The members answer one question at the same years and ages. It is a `Drawable`, as they are.
    """

    members: Sequence[Drawable]
    weights: Array
    across: str

    @property
    def question(self) -> Question:
        return self.members[0].question

    @property
    def years(self) -> Array:
        return self.members[0].years

    @property
    def ages(self) -> Array:
        return self.members[0].ages

    @property
    def count(self) -> int:
        return min(member.count for member in self.members)

    @property
    def labels(self) -> dict[str, str]:
        name = "mixture" if self.across == "model" else "mean"
        return self.members[0].labels | {self.across: name}

    @property
    def forecasts(self) -> Sequence[StoredForecast]:
        forecasts: list[StoredForecast] = []
        for member in self.members:
            forecasts += member.forecasts
        return forecasts

    def for_cells(self, years: Array, ages: Array) -> Self:
        return replace(self, members=[member.for_cells(years, ages) for member in self.members])

    def with_members(self, members: Sequence[Drawable]) -> "Combined":
        """Return the same combination of other forecasts."""
        return replace(self, members=members)

    def central(self) -> Array:
        return np.tensordot(self.weights, [member.central() for member in self.members], axes=1)

    def draws(self, indices: range, backend: Backend = "cpu") -> Array:
        return self.draws_of([self], indices, backend)[0]

    @classmethod
    def draws_of(cls, kin: Sequence[Self], indices: range, backend: Backend) -> list[Array]:
        if kin[0].across == "model":
            return _mixed_draws(kin, indices, backend)
        return _mean_draws(kin, indices, backend)

    def weight_of(self, number: int) -> Array:
        """Return the weight of a member in the mean, as a factor of its draws."""
        return np.asarray(self.weights[number])

    def supplied_by(self, number: int, indices: range) -> range:
        """Return those of some draws that a member supplies to the mixture. They are one run."""
        run_ends = np.round(np.cumsum(self.weights) * self.count).astype(int)
        run_start = run_ends[number - 1] if number else 0
        return range(max(run_start, indices.start), min(run_ends[number], indices.stop))


def _mean_draws(kin: Sequence[Combined], indices: range, backend: Backend) -> list[Array]:
    """Return the draws of means that differ only in scenario, adding a member at a time."""
    first = kin[0]
    means = np.zeros((len(kin), len(first.years), len(first.ages), len(indices)))
    for number in range(len(first.members)):
        members = [combined.members[number] for combined in kin]
        for place, draws in enumerate(draws_together(members, indices, backend)):
            means[place] += kin[place].weight_of(number) * draws
    return list(means.astype(np.float32))


def _mixed_draws(kin: Sequence[Combined], indices: range, backend: Backend) -> list[Array]:
    """Return the draws of mixtures that differ only in scenario, a member's run at a time."""
    first = kin[0]
    mixtures = np.zeros((len(kin), len(first.years), len(first.ages), len(indices)), np.float32)
    for number in range(len(first.members)):
        places_by_run = defaultdict(list)
        for place, combined in enumerate(kin):
            if supplied := combined.supplied_by(number, indices):
                places_by_run[supplied].append(place)
        for supplied, places in places_by_run.items():
            members = [kin[place].members[number] for place in places]
            columns = slice(supplied.start - indices.start, supplied.stop - indices.start)
            mixtures[places, ..., columns] = draws_together(members, supplied, backend)
    return list(mixtures)


@dataclass(frozen=True, eq=False)
class Pooled(Combined):
    """The members as one population. `weights` are shares of exposure, by (member, age of `grid`).

    A couple belongs to no one population's table, so a value on two lives is the members' mean,
    weighted at the first life's age.
    """

    grid: Array
    exposure_years: Sequence[int]

    @classmethod
    def of(cls, members: Sequence[Drawable], across: str) -> Self:
        """Return the pool of these members, weighted by their last observed exposures."""
        exposure = exposure_shares([member.forecasts[0] for member in members])
        return cls(members, exposure.shares, across, exposure.grid, exposure.years)

    def with_members(self, members: Sequence[Drawable]) -> "Pooled":
        """Return the pool of other forecasts, by their own exposures."""
        return Pooled.of(members, self.across)

    @property
    def note(self) -> str:
        """A sentence that tells the user how the members are pooled."""
        exposure = f"exposure in {spans(self.exposure_years)}"
        if self._on_two_lives:
            return (
                f"a value on two lives is the mean of each {self.across}'s, weighted by its "
                f"{exposure} at the first life's age"
            )
        return (
            f"death rates are pooled at each age, weighted by each {self.across}'s {exposure}; "
            "every measure is that of the pooled rates, draw by draw"
        )

    def central(self) -> Array:
        if self._on_two_lives:
            shares = self.weights[:, self.ages - self.grid[0]]
            centrals = np.array([member.central() for member in self.members])
            return np.asarray((shares[:, None, :] * centrals).sum(axis=0))
        return self._rates().central()

    @classmethod
    def draws_of(cls, kin: Sequence[Self], indices: range, backend: Backend) -> list[Array]:
        if kin[0]._on_two_lives:
            return _mean_draws(kin, indices, backend)
        return pooled_draws([pool._rates() for pool in kin], indices, backend)

    def weight_of(self, number: int) -> Array:
        by_age: Array = self.weights[number, self.ages - self.grid[0]]
        return by_age[:, None]

    @property
    def _on_two_lives(self) -> bool:
        return self.question.options.second_age is not None

    def _rates(self) -> PooledRates:
        # On one life every member is an `Answer`, so this only narrows the type.
        answers = [member for member in self.members if isinstance(member, Answer)]
        return PooledRates(answers, self.grid, self.weights)
