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


@dataclass(frozen=True, eq=False)
class BaseYearRates:
    """The population's m in a base table's year, at each of the forecast's `ages`.

    They are the same for every draw and scenario, so that all that sets one apart from the
    baseline's central path reaches the table.
    """

    ages: Array
    mx: Array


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
    cohorts: Cohorts, year: int, sex: str, lookup: Lookup, base: BaseTable, start: BaseYearRates
) -> Cells:
    """Return the table's q, times the forecast's q over the population's q in the base year."""
    top = int(start.ages[-1])
    elapsed, ages, places = cohorts.cells(base.last_age)
    # Above the forecast's last age, a cohort keeps the improvement that it had there.
    years_to_top = np.maximum(top - (ages - elapsed), 0)
    forecast_years = year + np.minimum(elapsed, years_to_top)
    forecast_ages = np.minimum(ages, top)
    forecast_qx = _probabilities(lookup(forecast_years, forecast_ages), forecast_ages, sex)
    start_qx = _probabilities(start.mx[:, None], start.ages, sex)[forecast_ages - start.ages[0]]
    table_qx = base.at(ages)[:, None]
    qx = np.where(table_qx >= 1, table_qx, table_qx * forecast_qx / start_qx)
    return Cells(_as_rate(qx.astype(forecast_qx.dtype)), places)


def scaled_cells(cohorts: Cohorts, year: int, base: BaseTable, scale: Scale) -> Cells:
    elapsed, ages, places = cohorts.cells(base.last_age)
    table = base.at(ages)
    qx = np.where(table >= 1, 1.0, table * scale.factors(base.year, year + elapsed, ages))
    return Cells(_as_rate(qx)[:, None], places)
