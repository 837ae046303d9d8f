"""Survival curves at whole ages, on the central path or on draws.

Take a life aged a + f, where a is whole and 0 <= f < 1. Let m(k) be the rate of age a + k in
calendar year k = 0, 1, ... from the valuation, times the life's multiplier. It holds for that whole
year of age, although the life begins it f before the calendar year. With uniform deaths,

    p(k) = (1 - m(k) / 2) / (1 + m(k) / 2)      the chance to live from a + k to a + k + 1
    l(k + 1) = l(k) p(k)                        those alive at the exact age a + k + 1

and l is a straight line between whole k. The curve is scaled to be 1 at the life's own age,

    l(0) = 1 / (1 - f (1 - p(0)))

so the chance to live t more years is l(f + t). Note that f only scales the curve, and that
l(0) is above 1 if the last birthday is past.

The other files write y for a spouse's l, and x for a member's *curve*. That is l for an annuity.
For an assurance it is the deaths in the year before each birthday, l(k - 1) - l(k), and 0 at k = 0.
"""

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import Rates

# The payments of year k depend on the curves at k + offset. A life is up to a year past its whole
# age, and a payment up to a year into year k, which reaches k + 2.
MOST_OFFSETS = 3
# For n years of payments, the offsets reach this many birthdays more than n.
EXTRA_YEARS = MOST_OFFSETS - 1
# No life is followed for longer than this.
MOST_YEARS = 200
# From this m on, nobody lives through the year.
FATAL_RATE = 2
# For so many curves, a loop over the years is quicker than NumPy's running product.
_MANY_CURVES = 400


def rates_met(rates: Rates, owners: Array, ages: Array, years: int) -> Array:
    """Return m by (year, life, draw), for lives of these owners and whole ages."""
    example = next(iter(rates.values())).mx
    mx = np.empty((years, len(ages), example.shape[1]), example.dtype)
    for owner, cells in rates.items():
        is_owners = owners == owner
        mx[:, is_owners] = cells.mx[cells.places_of(ages[is_owners], years)]
    return mx


def survival_chances(mx: Array, multipliers: Array) -> Array:
    """Return p = 2 / (1 + m / 2) - 1, or 0 where m is above 2, for the rates times multipliers."""
    # These arrays can be large, so each step overwrites the last.
    px = mx * (multipliers / 2).astype(mx.dtype)
    px += 1
    np.divide(2, px, out=px)
    px -= 1
    return np.asarray(np.maximum(px, 0, out=px))


def survival(mx: Array, fractions: Array, multipliers: Array) -> Array:
    """Return l by year, from rates whose first axis is the year. The other axes broadcast."""
    px = survival_chances(mx, multipliers)
    at_last_birthday = 1 / (1 - fractions * (1 - px[0]))
    lx = np.empty((len(mx), *at_last_birthday.shape), mx.dtype)
    lx[0] = at_last_birthday
    if at_last_birthday.size < _MANY_CURVES:
        lx[1:] = px[:-1]
        return np.cumprod(lx, axis=0, out=lx)
    for year in range(len(mx) - 1):
        np.multiply(lx[year], px[year], out=lx[year + 1])
    return lx


def deaths_of(lx: Array) -> Array:
    """Return an assurance's curve, from l by year."""
    deaths = np.zeros_like(lx)
    deaths[1:] = lx[:-1] - lx[1:]
    return deaths
