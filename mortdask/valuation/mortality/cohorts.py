"""The years and ages in which a book's lives need rates.

The lives of one owner and whole age a meet the rate of age a + k in year k. That is a diagonal of
the table by year and age, and each (year, age) on it is a *cell*. Only those cells are computed. A
diagonal ends with the cohort's last payment, or at the top age, whose rate then lasts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Lives
from mortdask.valuation.periods import ROUNDING, last_payment_times

# This is above any whole age in a book, so owner * AGE_CODES + age names both in one number.
AGE_CODES = 128
# The place of an age at which the book has no lives.
_NO_CELL = -1


@dataclass(frozen=True, eq=False)
class Cells:
    """One owner's rates: `mx` by (cell, draw), and the cells' `places` by (year, whole age now)."""

    mx: Array
    places: Array

    @property
    def draw_count(self) -> int:
        return int(self.mx.shape[1])

    def cohort_ages(self) -> Array:
        """Return the whole ages of the cohorts that have cells."""
        return np.flatnonzero(self.places[0] != _NO_CELL)

    def places_of(self, ages_now: Array, years: int) -> Array:
        """Return the cells that these cohorts meet in so many years, by (year, cohort)."""
        rows = np.minimum(np.arange(years), len(self.places) - 1)
        return np.asarray(self.places[rows[:, None], ages_now])


# The cells of each owner, by its place in `Lives.owners`. The central path counts as one draw.
Rates = Mapping[int, Cells]


def draw_count(rates: Rates) -> int:
    """Return the number of draws that the rates have."""
    return next(iter(rates.values())).draw_count


class Diagonals(NamedTuple):
    """Each cell's years from now and its age, cohort after cohort, and `Cells.places`."""

    elapsed: Array
    ages: Array
    places: Array


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The cohorts of one owner, youngest first.

    Attributes:
        ages: Each cohort's whole age now.
        years: The number of years for which it is followed.
        rows: The first row of the user's file that needs so many, to be named in a refusal.
    """

    ages: Array
    years: Array
    rows: Array
    # Every scenario and batch of draws asks for the same diagonals. They are kept by top age.
    _diagonals: dict[int, Diagonals] = field(default_factory=dict, repr=False)

    def years_of_rates(self, top_age: int) -> Array:
        """Return the number of cells that each cohort needs, if the rate of `top_age` lasts."""
        years_to_top = np.maximum(top_age - self.ages, 0)
        return np.asarray(np.minimum(self.years, years_to_top + 1))

    def diagonals(self, top_age: int) -> Diagonals:
        """Return the cells that the cohorts need. The arrays must not be changed."""
        if top_age not in self._diagonals:
            self._diagonals[top_age] = self._new_diagonals(top_age)
        return self._diagonals[top_age]

    def _new_diagonals(self, top_age: int) -> Diagonals:
        lengths = self.years_of_rates(top_age)
        first_cells = np.cumsum(lengths) - lengths
        elapsed = np.arange(lengths.sum()) - first_cells.repeat(lengths)
        ages = np.minimum(self.ages.repeat(lengths) + elapsed, top_age)
        # After the end of its diagonal, a cohort stays in its last cell.
        years = np.arange(lengths.max())[:, None]
        places = np.full((lengths.max(), AGE_CODES), _NO_CELL)
        places[:, self.ages] = first_cells + np.minimum(years, lengths - 1)
        return Diagonals(elapsed, ages, places)


def cohorts_of(lives: Lives) -> list[Cohorts]:
    """Return the cohorts of each of a book's owners. Members and spouses count alike."""
    book = lives.book
    ages = np.append(book.age, book.spouse_age)
    codes = np.append(book.owner, book.spouse_owner) * AGE_CODES + ages.astype(int)
    rows = np.tile(book.rows, 2)
    # A payment at a whole age needs no rate of the year that begins then.
    last_positions = np.tile(last_payment_times(book), 2) + ages % 1
    years = np.maximum(np.ceil(last_positions - ROUNDING).astype(int), 1)

    longest = np.zeros(len(lives.owners) * AGE_CODES, int)
    np.maximum.at(longest, codes, years)
    # Of several rows that are written to one place the last stays, so they go in backwards.
    neediest = np.flatnonzero(years == longest[codes])[::-1]
    named_rows = np.zeros_like(longest)
    named_rows[codes[neediest]] = rows[neediest]

    cohorts = []
    for first_code in range(0, len(longest), AGE_CODES):
        whole_ages = np.flatnonzero(longest[first_code : first_code + AGE_CODES])
        present = first_code + whole_ages
        cohorts.append(Cohorts(whole_ages, longest[present], named_rows[present]))
    return cohorts
