"""Survival curves at whole ages, on the central path or on draws.

Take a life aged a + f, where a is whole and 0 <= f < 1. Let m(k) be the rate of age a + k in
calendar year k = 0, 1, ... from the valuation, times the life's multiplier. It holds for that whole
year of age, although the life begins it f before the calendar year. With uniform deaths,

    p(k) = (1 - m(k) / 2) / (1 + m(k) / 2)      the chance to live from a + k to a + k + 1
    l(k + 1) = l(k) p(k)                        those alive at the exact age a + k + 1

and l is a straight line between whole k. The curve is scaled to be 1 at the life's own age,

    l(0) = 1 / (1 - f (1 - p(0)))

so the chance to live t more years is l(f + t). Note that f only scales the curve, and that
l(0) is above 1 if the last birthday is past. The other files write x for a member's l, and y for a
spouse's.

An array of curves is called `alive`. Its first axis begins with k = -1, where it is 0, so that
every offset can be looked up in every year: l(k) is in row `ROW_OF_YEAR_0 + k`.
"""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import Rates

ROW_OF_YEAR_0 = 1
# The payments of year k depend on l(k + offset). A life is up to a year past its whole age, and a
# payment up to a year into year k, which reaches k + 2. An assurance also looks back by a period.
MEMBER_OFFSETS = np.arange(-1, 3)
SPOUSE_OFFSETS = np.arange(3)
# For n years of payments, the offsets reach this many rows more than n.
EXTRA_ROWS = len(MEMBER_OFFSETS) - 1


@dataclass(frozen=True, eq=False)
class Curves:
    """Some curves of one `owner`, which is the number of a population and sex.

    Each has its whole age a, its fraction f and its multiplier. The youngest come first.
    """

    owner: int
    ages: Array
    fractions: Array
    multipliers: Array

    def __len__(self) -> int:
        return len(self.ages)

    def survival(self, rates: Rates, lengths: Array | int) -> Array:
        """Return l by (year from -1, curve, draw).

        Each curve is followed for at least its length in years. Where it is not followed, it is 0.
        """
        cells = rates[self.owner]
        lengths = np.broadcast_to(lengths, len(self))
        longest = lengths.max()
        half_multipliers = (self.multipliers / 2).astype(cells.mx.dtype)[:, None]

        alive = np.zeros((longest + 1 + EXTRA_ROWS, len(self), cells.draw_count), cells.mx.dtype)
        lx = alive[ROW_OF_YEAR_0:]
        lx[0] = 1
        # The oldest come last and end first, so each year follows only the first curves.
        longest_from_here = np.maximum.accumulate(lengths[::-1])
        counts = (longest_from_here > np.arange(longest)[:, None]).sum(axis=1)
        for year, count in enumerate(counts.tolist()):
            px = _into_px(cells.met_in(year, self.ages[:count]), half_multipliers[:count])
            if year == 0:
                lx[0, :count] /= 1 - self.fractions[:count, None] * (1 - px)
            np.multiply(lx[year, :count], px, out=lx[year + 1, :count])
        return alive


def _into_px(mx: Array, half_multipliers: Array) -> Array:
    """Overwrite m with p = 2 / (1 + m / 2) - 1, or with 0 where m is above 2, and return it.

    This is the innermost loop of a valuation, so it makes no new arrays.
    """
    px = mx
    px *= half_multipliers
    px += 1
    np.divide(2, px, out=px)
    px -= 1
    np.maximum(px, 0, out=px)
    return px
