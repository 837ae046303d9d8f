"""Discounting at a flat rate or on a yield curve.

    v(t) = exp(-D(t)),  where D(t) is the integral of the force of interest from 0 to t.

A curve gives D at its maturities T. With d the force that equals a quoted rate:

    spot rate                  D(T) = T d
    forward rate from S to T   D(T) = D(S) + (T - S) d
    instantaneous forward      D(T) = D(S) + (T - S) (d(S) + d(T)) / 2
    par yield c                1 = c * (sum of each coupon's period times its v) + v(T)
    discount factor            D(T) = -log v(T)

D is linear between maturities, and goes on with its last slope. A valuation takes D at whole
years, so the force is constant within each year.
"""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.data.records import Source
from mortdask.data.table_hints import NO_HINTS, GivenHints
from mortdask.errors import InputError
from mortdask.valuation.periods import ROUNDING

# Forces are kept for this many years, which is longer than any book pays.
_YEARS = 400
# A yearly rate outside these limits is refused.
LOWEST_RATE = -0.1
HIGHEST_RATE = 1
# Rates outside these limits are more often a slip of units than meant.
LOWEST_USUAL_RATE = -0.02
HIGHEST_USUAL_RATE = 0.15
# The force that prices a par bond is sought between these.
_LOWEST_FORCE = -0.5
_HIGHEST_FORCE = 2.0


@dataclass(frozen=True, eq=False)
class Curve:
    """The function D, given by its `integrals` at the rising `times`. Both begin with 0."""

    times: Array
    integrals: Array

    @classmethod
    def through(cls, times: Array, integrals: Array) -> "Curve":
        """Return the curve through D(0) = 0 and the given points after time 0."""
        later = times > 0
        return cls(np.append(0, times[later]), np.append(0, integrals[later]))

    @classmethod
    def of_forwards(cls, ends: Array, forces: Array) -> "Curve":
        """Return the curve on which each force holds from the end before it, or 0, to its own."""
        return cls.through(ends, np.cumsum(forces * np.diff(ends, prepend=0)))

    @classmethod
    def of_one_year_forwards(cls, starts: Array, forces: Array) -> "Curve":
        """Return the curve on which each force holds for a year. Gaps are interpolated."""
        years = np.arange(np.ceil(max(starts[-1], 0)) + 1)
        return cls.of_forwards(years + 1, np.interp(years, starts, forces))

    @classmethod
    def of_instantaneous_forwards(cls, times: Array, forces: Array) -> "Curve":
        """Return the curve whose force is linear between the times, and level outside them."""
        ends = np.union1d(times, np.arange(np.ceil(times[-1]) + 2))
        at_ends = np.interp(ends, times, forces)
        return cls.of_forwards(ends[1:], (at_ends[:-1] + at_ends[1:]) / 2)

    @classmethod
    def of_par_yields(cls, times: Array, yields: Array, coupons_a_year: int) -> "Curve":
        """Bootstrap the curve on which a bond of each maturity and coupon is worth 1."""
        curve = cls(np.zeros(1), np.zeros(1))
        for maturity, coupon in zip(times[times > 0], yields[times > 0], strict=True):
            curve = curve._with_par_bond(maturity, coupon, coupons_a_year)
        return curve

    def _with_par_bond(self, maturity: float, coupon: float, coupons_a_year: int) -> "Curve":
        """Return this curve, extended by the one force at which the bond is worth 1."""
        from scipy.optimize import brentq

        count = np.ceil(maturity * coupons_a_year - ROUNDING)
        dates = maturity - np.arange(count)[::-1] / coupons_a_year
        payments = coupon * np.diff(dates, prepend=0)
        payments[-1] += 1

        def extended(force: float) -> Curve:
            integral = self.integrals[-1] + force * (maturity - self.times[-1])
            return Curve(np.append(self.times, maturity), np.append(self.integrals, integral))

        def premium(force: float) -> float:
            return float(payments @ np.exp(-extended(force).integral(dates)) - 1)

        if not premium(_LOWEST_FORCE) * premium(_HIGHEST_FORCE) < 0:
            raise InputError(
                f"no discount factor fits the par yield at {maturity:g} years after those before it"
            )
        return extended(brentq(premium, _LOWEST_FORCE, _HIGHEST_FORCE, xtol=1e-14))

    @property
    def slopes(self) -> Array:
        """The force of interest from each time to the next."""
        return np.asarray(np.diff(self.integrals) / np.diff(self.times))

    def integral(self, times: Array) -> Array:
        """Return D at any times."""
        beyond = np.maximum(times - self.times[-1], 0)
        return np.asarray(np.interp(times, self.times, self.integrals) + beyond * self.slopes[-1])

    def spot_rates(self, times: Array) -> Array:
        """Return the annually compounded spot rates at times after 0."""
        return np.asarray(np.expm1(self.integral(times) / times))

    def yearly_forces(self) -> Array:
        """Return the mean force of interest in years 0, 1, 2, ..."""
        years = np.arange(_YEARS + 1)
        if (self.times % 1).any():
            return np.diff(self.integral(years))
        steps = np.searchsorted(self.times, years[:-1], "right") - 1
        return np.asarray(self.slopes[np.minimum(steps, len(self.slopes) - 1)])


def force_of(rates: Array, periods_a_year: int | None) -> Array:
    """Return the forces equal to rates that compound so often, or with None continuously."""
    if periods_a_year is None:
        return rates
    return np.asarray(periods_a_year * np.log1p(rates / periods_a_year))


@dataclass(frozen=True, eq=False)
class Discount:
    """The `forces` of interest in years 0, 1, 2, ..., with what the user must know of them."""

    forces: Array
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def flat(cls, interest: float) -> "Discount":
        """Discount at one yearly rate, with a warning if it looks like a figure in per cent."""
        remedy = f"for {interest:g}%, write {interest / 100:g}"
        if not LOWEST_RATE < interest < HIGHEST_RATE:
            problem = f"interest is a yearly rate, such as 0.03 for 3%; {interest} is not"
            if 100 * LOWEST_RATE < interest < 100 * HIGHEST_RATE:
                problem += f": {remedy}"
            raise InputError(problem)
        warnings = []
        if not LOWEST_USUAL_RATE <= interest <= HIGHEST_USUAL_RATE:
            warnings.append(f"interest {interest:g} is {100 * interest:g}% a year; {remedy}")
        return cls(np.full(_YEARS, np.log1p(interest)), warnings=tuple(warnings))

    @classmethod
    def read(
        cls, source: Source, column: str | None, year: int, hints: GivenHints = NO_HINTS
    ) -> "Discount":
        """Discount to 1 January of `year` on a file's curve, which `column` picks among several."""
        # The reader builds on this module's mathematics.
        from mortdask.valuation.curves.reading import read_curve

        return read_curve(source, column, year, hints)

    def at(self, times: Array) -> Array:
        """Return the value now of 1 paid at each time."""
        integrals = np.append(0, np.cumsum(self.forces))
        return np.asarray(np.exp(-np.interp(times, np.arange(len(integrals)), integrals)))
