"""How far into the future lives are followed: until nothing is owed, or hardly anybody is left."""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.mortality.cohorts import AGE_CODES, Rates
from mortdask.valuation.periods import last_payment_times
from mortdask.valuation.sums.boxes import Boxes, Ranges, one_of_each
from mortdask.valuation.sums.probes import Probes
from mortdask.valuation.sums.survival import EXTRA_YEARS, MOST_YEARS, survival

# Lives are followed until this share is left, of those who reach the start of their contracts.
# Where payments grow, those who are left count for so much more.
_FEW_ON_THE_LIGHTEST_PROBE = 1e-11
_FEW_ON_THE_CENTRAL_PATH = 1e-14


@dataclass(frozen=True, eq=False)
class Horizon:
    """What decides for how long the lives of some contracts are followed.

    Attributes:
        years_owed: The number of years in which the contracts may pay.
        latest_start: The last age at which one starts, or 0 if all have started.
        growth: The highest force at which a payment's worth grows with its time, or else 0.
        probes: The rates that span the draws.
    """

    years_owed: int
    latest_start: int
    growth: float
    probes: Probes

    @classmethod
    def of(cls, book: Book, probes: Probes, discount: Discount | None) -> "Horizon":
        """Return the horizon of a book's contracts, for draws like the probes."""
        years_owed = int(min(last_payment_times(book).max(), MOST_YEARS)) + 1
        start_ages = np.maximum(book.age, book.spouse_age) + book.deferred
        latest_start = int(np.ceil(start_ages[book.deferred > 0].max(initial=0)))
        growth = np.log1p(book.escalation.max())
        if discount is not None:
            growth -= discount.forces[:years_owed].min()
        return cls(years_owed, latest_start, max(float(growth), 0.0), probes)

    def years(self, boxes: Boxes) -> Array:
        """Return the number of years in which each box may be paid, with room for the offsets."""
        # Of the lives of one owner and age, those with the lowest multiplier live longest.
        codes = boxes.owners * AGE_CODES + boxes.ages
        cohort_of_box = np.unique(codes, return_inverse=True)[1]
        cohorts = boxes.take(one_of_each(cohort_of_box))
        lowest = np.exp(Ranges.around(boxes.log_multipliers.lows, cohort_of_box).lows)
        years_alive = np.maximum(
            self._years_alive(cohorts, lowest, self.probes.lightest(), _FEW_ON_THE_LIGHTEST_PROBE),
            self._years_alive(cohorts, lowest, self.probes.central, _FEW_ON_THE_CENTRAL_PATH),
        )
        return np.asarray(np.minimum(years_alive + 1, self.years_owed)[cohort_of_box] + EXTRA_YEARS)

    def _years_alive(self, cohorts: Boxes, multipliers: Array, path: Rates, few: float) -> Array:
        """Return for how many years each cohort counts for more than `few`, on one path."""
        lx = survival(cohorts.rates_met(path, self.years_owed)[:, 0], np.zeros(1), multipliers)
        years_to_start = np.clip(self.latest_start - cohorts.ages, 0, len(lx) - 1)
        at_start = lx[years_to_start, np.arange(len(cohorts))]
        years = np.arange(len(lx))[:, None]
        matters = lx * np.exp(self.growth * years) > few * at_start
        return np.asarray(np.where(matters, years + 1, 0).max(axis=0))
