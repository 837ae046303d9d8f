"""The three ways to fill in the rates that cohorts meet, at age x in year t.

    the population's own       m(x, t)
    a table and a forecast     q(x, t) = table(x) × population's q(x, t) / its q(x, base year)
    a table and a scale        q(x, t) = table(x) × the scale's factor from the base year to t

A table's q of 1 stays 1. Each way returns m = q / (1 - q / 2), the rate that gives q when deaths
are uniform over the year, since a life's multiplier applies to m.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import BaseTable, Scale
from mortdask.lifetable.intervals import rate_of_probability
from mortdask.lifetable.table import qx_of_mx
from mortdask.valuation.mortality.cohorts import Cells, Cohorts

# Given the calendar years and the ages of some cells, it returns their m by (cell, draw).
Lookup = Callable[[Array, Array], Array]
# This m stands for q = 1. It is so large that no multiplier saves a life from it.
_CERTAIN_DEATH = 1e6


class NeededCells(NamedTuple):
    """The calendar year and the age of each cell in which the population's m is needed."""

    years: Array
    ages: Array


@dataclass(frozen=True, eq=False)
class AnchoredTable:
    """A base table, with the population's m in its base year at each of the forecast's `ages`.

    That m is the same for every draw and scenario, so that all that sets one apart from the
    baseline's central path reaches the table.
    """

    table: BaseTable
    ages: Array
    base_year_mx: Array


def surface_lookup(surface: Array, first_year: int, first_age: int) -> Lookup:
    """Return a lookup of m in a surface by (year, age, draw)."""
    return lambda years, ages: np.asarray(surface[years - first_year, ages - first_age])


def _uniform_mx(qx: Array) -> Array:
    """Return the m that gives this q when deaths are uniform over the year."""
    mx = rate_of_probability(np.minimum(qx, 1), 0.5)
    return np.where(qx >= 1, _CERTAIN_DEATH, mx).astype(qx.dtype)


def _life_table_qx(mx: Array, ages: Array, sex: str) -> Array:
    """Return a life table's q for m by (cell, draw), with its own rule for age 0."""
    qx = qx_of_mx(mx, 1, sex)
    is_infant = ages == 0
    qx[is_infant] = qx_of_mx(mx[is_infant][..., None], 0, sex)[..., 0]
    return qx


def population_needs(cohorts: Cohorts, year: int, top_age: int) -> NeededCells:
    """Return the cells that `population_cells` looks up."""
    elapsed, ages, _ = cohorts.diagonals(top_age)
    return NeededCells(year + elapsed, ages)


def population_cells(cohorts: Cohorts, year: int, sex: str, lookup: Lookup, top_age: int) -> Cells:
    """Return the population's own rates, from the valuation `year` on."""
    _, ages, places = cohorts.diagonals(top_age)
    mx = lookup(*population_needs(cohorts, year, top_age))
    # Infants die early in their year, so their q is not that of uniform deaths.
    is_infant = ages == 0
    mx[is_infant] = _uniform_mx(_life_table_qx(mx[is_infant], ages[is_infant], sex))
    return Cells(mx, places)


def improvement_needs(cohorts: Cohorts, year: int, base: AnchoredTable) -> NeededCells:
    """Return the cells that `improved_cells` looks up."""
    elapsed, ages, _ = cohorts.diagonals(base.table.last_age)
    # Above the forecast's last age, a cohort keeps the improvement that it had there.
    top_age = int(base.ages[-1])
    ages_now = ages - elapsed
    years_to_top = np.maximum(top_age - ages_now, 0)
    return NeededCells(year + np.minimum(elapsed, years_to_top), np.minimum(ages, top_age))


def improved_cells(
    cohorts: Cohorts, year: int, sex: str, lookup: Lookup, base: AnchoredTable
) -> Cells:
    """Return a table's rates, improved as the population's rates are since the base year."""
    _, ages, places = cohorts.diagonals(base.table.last_age)
    forecast_years, forecast_ages = improvement_needs(cohorts, year, base)
    forecast_qx = _life_table_qx(lookup(forecast_years, forecast_ages), forecast_ages, sex)
    base_year_qx_by_age = _life_table_qx(base.base_year_mx[:, None], base.ages, sex)
    base_year_qx = base_year_qx_by_age[forecast_ages - base.ages[0]]
    table_qx = base.table.at(ages)[:, None]
    qx = np.where(table_qx >= 1, table_qx, table_qx * forecast_qx / base_year_qx)
    return Cells(_uniform_mx(qx.astype(forecast_qx.dtype)), places)


def scaled_cells(cohorts: Cohorts, year: int, table: BaseTable, scale: Scale) -> Cells:
    """Return a table's rates, improved by a scale. They have one draw."""
    elapsed, ages, places = cohorts.diagonals(table.last_age)
    table_qx = table.at(ages)
    factors = scale.factors(table.year, year + elapsed, ages)
    qx = np.where(table_qx >= 1, 1.0, table_qx * factors)
    return Cells(_uniform_mx(qx)[:, None], places)
