"""A measure of several populations or sexes as one, from their rates pooled at each age.

In year t, at age x and on draw d, the pooled death rate of the members m is

    mx[t, x, d] = Σ_m share[m, x] mx[m, t, x, d]

with the shares of exposure of exposures.py. The measure is then taken of the pooled rates. Only the
cells (t, x) that it reads are computed, which for a cohort are one diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels import fused
from mortdask.kernels.launch import Launch
from mortdask.lifetable.table import life_table
from mortdask.results.answer import Answer

# These bound the memory of a batch of draws, unless it would be too small to be quick.
_RATES_OF_ONE_POOL = 2_000_000
_RATES_OF_ALL_POOLS = 6_000_000
_FEWEST_DRAWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class _Cells:
    """The cells whose rates a question reads, by rising year and then age.

    `years` and `ages` are by cell. `numbers` has each cell's place in them, by (year - first year,
    age). Its entries for cells that are not read mean nothing.
    """

    years: Array
    ages: Array
    numbers: Array

    def numbers_of(self, years: Array, ages: Array) -> Array:
        """Return the numbers of the cells at these years and ages."""
        numbers: Array = self.numbers[years - self.years[0], ages]
        return numbers


@dataclass(frozen=True, eq=False)
class PooledRates:
    """The pool of `members`, which answer one question at the same years and ages.

    `shares` are their shares of exposure, by (member, age of `grid`).
    """

    members: Sequence[Answer]
    grid: Array
    shares: Array

    @property
    def _sex(self) -> str:
        """The sex whose conventions the pool's life table follows."""
        sexes = {member.forecast.entry.sex for member in self.members}
        return sexes.pop() if len(sexes) == 1 else "total"

    @cached_property
    def _cells(self) -> _Cells:
        """The cells that the measure reads at any of the years and ages asked for."""
        asked = self.members[0]
        years = asked.question.years_needed(asked.years, asked.ages, self.grid)
        needed = np.zeros((years[-1] - years[0] + 1, self.grid[-1] + 1), bool)
        for year, age in product(asked.years.tolist(), asked.ages.tolist()):
            cell_years, cell_ages = asked.question.cells(year, age, self.grid)
            needed[cell_years - years[0], cell_ages] = True
        offsets, ages = np.nonzero(needed)
        # Counting the cells that are read, year by year, gives each its place in a list of them.
        numbers = np.cumsum(needed).reshape(needed.shape) - 1
        return _Cells(years[0] + offsets, ages, numbers)

    @cached_property
    def _cell_shares(self) -> Array:
        """The shares of exposure, by (member, cell)."""
        return self.shares[:, self._cells.ages - self.grid[0]]

    @cached_property
    def _central_by_member(self) -> Array:
        """The observed or central mx, by (member, cell)."""
        cells = self._cells
        rates = [
            member.evaluation.central_rates(cells.years, cells.ages) for member in self.members
        ]
        return np.array(rates)

    def _is_future(self, number: int) -> Array:
        """Return for each cell whether a member's rate there is forecast, and not observed."""
        return ~np.isin(self._cells.years, self.members[number].evaluation.past_years)

    def _launch(self, number: int, indices: range) -> Launch:
        """Return the request for a member's rates in its forecast cells."""
        member = self.members[number]
        is_future = self._is_future(number)
        years = self._cells.years[is_future]
        ages = self._cells.ages[is_future]
        return fused.rates(member.evaluation.mixture, member.forecast.draws(indices), years, ages)

    def _add_observed(self, number: int, pooled: Array) -> None:
        """Add to `pooled` a member's share of its observed rates, which no draw changes."""
        is_past = ~self._is_future(number)
        weighted = self._cell_shares[number] * self._central_by_member[number]
        pooled[is_past] += weighted[is_past, None]

    def _add_drawn(self, number: int, pooled: Array, future_mx: Array) -> None:
        """Add to `pooled` a member's share of the rates that its launch gave."""
        is_future = self._is_future(number)
        weighted = self._cell_shares[number, is_future, None] * future_mx
        if is_future.all():
            pooled += weighted  # This spares a copy of all the cells.
        else:
            pooled[is_future] += weighted

    def _measure(self, mx: Array) -> Array:
        """Return the values by (year, age, draw), from mx by (cell, draw)."""
        asked = self.members[0]
        cells = self._cells
        question = asked.question
        if not question.fused:
            return question.answer(
                lambda years, ages: mx[cells.numbers_of(years, ages)],
                self.grid,
                self._sex,
                asked.years,
                asked.ages,
            )
        # The measure is a column of the life table, and one table a year serves all the ages.
        first_age = int(cells.ages[0])
        values = np.empty((len(asked.years), len(asked.ages), mx.shape[1]))
        for row, year in enumerate(asked.years):
            table = life_table(mx[cells.years == year].T, first_age, self._sex)
            values[row] = table[question.name][:, asked.ages - first_age].T
        return values

    def central(self) -> Array:
        """Return the measure of the pooled central paths, by (year, age)."""
        mx = (self._cell_shares * self._central_by_member).sum(axis=0)
        return self._measure(mx[:, None])[:, :, 0]


def pooled_draws(
    pools: Sequence[PooledRates], indices: range, backend: fused.Backend
) -> list[Array]:
    """Return the measure by (year, age, draw), for each of pools that differ only in scenario."""
    rates_per_pool = min(_RATES_OF_ONE_POOL, _RATES_OF_ALL_POOLS // len(pools))
    size = max(rates_per_pool // len(pools[0]._cells.years), _FEWEST_DRAWS_AT_ONCE)
    batches: list[list[Array]] = [[] for _ in pools]
    for start in range(0, len(indices), size):
        rates = _drawn_rates(pools, indices[start : start + size], backend)
        for place, pool in enumerate(pools):
            batches[place].append(pool._measure(rates[place]).astype(np.float32))
        del rates  # Else they would stay in memory beside the next batch's.
    return [np.concatenate(of_pool, axis=2) for of_pool in batches]


def _drawn_rates(
    pools: Sequence[PooledRates], indices: range, backend: fused.Backend
) -> list[Array]:
    """Return each pool's mx by (cell, draw). A member's scenarios are launched together."""
    pooled = [np.zeros((len(pool._cells.years), len(indices))) for pool in pools]
    for number in range(len(pools[0].members)):
        launches = {}
        for place, pool in enumerate(pools):
            pool._add_observed(number, pooled[place])
            if pool._is_future(number).any():
                launches[place] = pool._launch(number, indices)
        results = fused.run(list(launches.values()), backend)
        for place, result in zip(launches, results, strict=True):
            pools[place]._add_drawn(number, pooled[place], result.measures)
    return pooled
