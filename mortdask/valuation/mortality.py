"""The rates that a book's cohorts meet: a forecast's own, or a base table's as it improves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import BaseTable, Scale
from mortdask.lifetable.intervals import rate_of_probability
from mortdask.lifetable.table import qx_of_mx
from mortdask.valuation.book import Lives
from mortdask.valuation.periods import last_payment_times
from mortdask.valuation.survival import AGE_CODES, Cells

# mx by (cell, draw), in the cells (years[i], ages[i]).
Lookup = Callable[[Array, Array], Array]
_CERTAIN_DEATH = 1e6


@dataclass(frozen=True, eq=False)
class Cohorts:
    """One owner's whole `ages`, the `years` that each is followed, and a row that needs that."""

    ages: Array
    years: Array
    rows: Array

    @classmethod
    def of(cls, lives: Lives) -> "list[Cohorts]":
        book = lives.book
        codes = np.append(book.owner, book.spouse_owner) * AGE_CODES
        ages = np.append(book.age, book.spouse_age)
        codes += ages.astype(int)
        # A payment at a whole age needs no rate of the year that begins then.
        ends = last_payment_times(book)
        years = np.ceil(np.tile(ends, 2) + ages % 1 - 1e-9).astype(int)
        longest, rows = np.zeros((2, len(lives.owners) * AGE_CODES), int)
        np.maximum.at(longest, codes, np.maximum(years, 1))
        needs = np.maximum(years, 1) == longest[codes]
        rows[codes[needs][::-1]] = np.tile(book.rows, 2)[needs][::-1]
        return [
            cls(np.flatnonzero(own), own[own > 0], named[own > 0])
            for own, named in zip(
                longest.reshape(-1, AGE_CODES), rows.reshape(-1, AGE_CODES), strict=True
            )
        ]

    def steps(self, top: int) -> Array:
        """How many years' rates each needs. From age `top`, the rate that it meets then lasts."""
        return np.asarray(np.minimum(self.years, np.maximum(top - self.ages, 0) + 1))

    def cells(self, top: int) -> tuple[Array, Array, Array]:
        """Each cell's years from now and its age; and `Cells.places`."""
        steps = self.steps(top)
        starts = np.cumsum(steps) - steps
        places = np.zeros((steps.max(), AGE_CODES), int)
        places[:, self.ages] = starts + np.minimum(np.arange(steps.max())[:, None], steps - 1)
        elapsed = np.arange(steps.sum()) - starts.repeat(steps)
        return elapsed, np.minimum(self.ages.repeat(steps) + elapsed, top), places


def _as_rate(qx: Array) -> Array:
    """The m that gives this q under uniform deaths. No multiplier saves a life from q = 1."""
    return np.where(qx >= 1, _CERTAIN_DEATH, rate_of_probability(np.minimum(qx, 1), 0.5)).astype(
        qx.dtype
    )


def _probabilities(mx: Array, ages: Array, sex: str) -> Array:
    qx = qx_of_mx(mx, 1, sex)
    qx[ages == 0] = qx_of_mx(mx[ages == 0][..., None], 0, sex)[..., 0]
    return qx


def forecast_cells(cohorts: Cohorts, year: int, top: int, sex: str, lookup: Lookup) -> Cells:
    elapsed, ages, places = cohorts.cells(top)
    mx = lookup(year + elapsed, ages)
    # Infants die early in their year, so their q is not that of uniform deaths.
    mx[ages == 0] = _as_rate(_probabilities(mx[ages == 0], ages[ages == 0], sex))
    return Cells(mx, places)


def improved_cells(
    cohorts: Cohorts, year: int, top: int, sex: str, lookup: Lookup, base: BaseTable
) -> Cells:
    """q = the table's × the forecast's q in that year / its q in the table's year."""
    elapsed, ages, places = cohorts.cells(base.last_age)
    # Above the forecast's last age, a cohort keeps the improvement that it had there.
    start = ages - elapsed
    years, held = year + np.minimum(elapsed, np.maximum(top - start, 0)), np.minimum(ages, top)
    own, of_cell = np.unique(held, return_inverse=True)
    before = _probabilities(lookup(np.full(len(own), base.year), own), own, sex)[of_cell]
    ratio = _probabilities(lookup(years, held), held, sex) / before
    table = base.at(ages)[:, None].astype(ratio.dtype)
    return Cells(_as_rate(np.where(table >= 1, table, table * ratio)), places)


def scaled_cells(cohorts: Cohorts, year: int, base: BaseTable, scale: Scale) -> Cells:
    elapsed, ages, places = cohorts.cells(base.last_age)
    table = base.at(ages)
    qx = np.where(table >= 1, 1.0, table * scale.factors(base.year, year + elapsed, ages))
    return Cells(_as_rate(qx)[:, None], places)
