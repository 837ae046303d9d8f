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
from mortdask.lifetable.table import life_table
from mortdask.results.answer import Answer

# This bounds the memory of a batch of draws, unless the batch would be too small to be quick.
_RATES_AT_ONCE = 4_000_000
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

    def _drawn_rates(self, indices: range, backend: fused.Backend) -> Array:
        """Return the pooled mx by (cell, draw)."""
        cells = self._cells
        pooled = np.zeros((len(cells.years), len(indices)))
        for member, shares, central in zip(
            self.members, self._cell_shares, self._central_by_member, strict=True
        ):
            # Observed rates are the same on every draw.
            is_past = np.isin(cells.years, member.evaluation.past_years)
            pooled[is_past] += (shares * central)[is_past, None]
            if is_past.all():
                continue
            is_future = ~is_past
            draws = member.forecast.draws(indices)
            launch = fused.rates(
                member.evaluation.mixture, draws, cells.years[is_future], cells.ages[is_future]
            )
            future_mx = next(fused.run([launch], backend)).measures
            pooled[is_future] += shares[is_future, None] * future_mx
        return pooled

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

    def draws(self, indices: range, backend: fused.Backend) -> Array:
        """Return the measure of each draw's pooled rates, by (year, age, draw)."""
        size = max(_RATES_AT_ONCE // len(self._cells.years), _FEWEST_DRAWS_AT_ONCE)
        batches = []
        for start in range(0, len(indices), size):
            mx = self._drawn_rates(indices[start : start + size], backend)
            batches.append(self._measure(mx).astype(np.float32))
        return np.concatenate(batches, axis=2)
