"""Tell discount factors from rates, by the words above them and by how the values run."""

from enum import Enum, auto

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.curves import wording
from mortdask.valuation.curves.hints import CurveHints
from mortdask.valuation.curves.quotes import Quotes
from mortdask.valuation.discount import Curve

# A first value above this is a price per 100, since no factor comes near it.
_LEAST_PRICE = 20
# Values that are called factors may imply any force of interest that markets have known.
_LOWEST_FORCE = -0.03
_HIGHEST_FORCE = 0.4
# Values that all lie below this are rates, whatever they are called.
_LARGEST_RATE = 0.2
# Values that have no name must be an ordinary curve, and start above any rate in decimals.
_LOWEST_ORDINARY_FORWARD = -0.02
_HIGHEST_ORDINARY_FORCE = 0.2
_LEAST_FIRST_FACTOR = 0.5


class _Called(Enum):
    """What the words above a curve call its values."""

    FACTORS = auto()
    RATES = auto()
    NOTHING = auto()


def scale_of_factors(quotes: Quotes, hints: CurveHints) -> float:
    """Return what the values are per, if they are factors or prices."""
    if hints.scale:
        return hints.scale
    return 100 if quotes.numbers[0] > _LEAST_PRICE else 1


def are_factors(quotes: Quotes, hints: CurveHints) -> bool:
    """Return whether the values run as discount factors do, and no words speak against it."""
    called = _called(quotes)
    if called is _Called.RATES:
        return False
    scale = scale_of_factors(quotes, hints)
    # 0.97% is a rate, though 97% is a factor.
    if scale == 1 and _has_unit(quotes):
        return False
    factors = quotes.numbers / scale
    years = quotes.maturities.years
    if quotes.maturities.unit == "calendar-years":
        years = years - years[0] + 1
    if factors.min() <= 0 or years[-1] <= 0:
        return False
    curve = Curve.through(years, -np.log(factors))
    if called is _Called.FACTORS:
        return _could_be_factors(factors, curve)
    return _must_be_factors(factors, curve)


def _called(quotes: Quotes) -> _Called:
    """Return what the nearest words that tell factors from rates call the values."""
    # Under "forward price" or "accumulation factor" there are no discount factors.
    if set(wording.quantities_in(quotes.line.heading)) - {"spot", "factor"}:
        return _Called.RATES
    for text in quotes.descriptions:
        named = wording.quantities_in(text)
        if "factor" in named:
            return _Called.FACTORS
        if wording.says_rate(text):
            return _Called.RATES
        if wording.says_discount(text):
            return _Called.FACTORS
        if named:
            return _Called.RATES
    return _Called.NOTHING


def _has_unit(quotes: Quotes) -> bool:
    """Return whether the cells or their descriptions name a unit such as per cent."""
    if np.isfinite(quotes.cell_scales).any():
        return True
    return any(wording.scale_in(text) not in (None, 1) for text in quotes.descriptions)


def _spot_forces(curve: Curve) -> Array:
    """Return the mean force of interest up to each maturity."""
    return np.asarray(curve.integrals[1:] / curve.times[1:])


def _could_be_factors(factors: Array, curve: Curve) -> bool:
    """Return whether values that are called factors bear that out."""
    # Negative rates make factors rise, but no factor other than 1 stays level.
    is_level = len(factors) > 1 and np.ptp(factors) == 0 and factors[0] != 1
    if is_level or factors.max() <= _LARGEST_RATE:
        return False
    forces = _spot_forces(curve)
    return bool(forces.min() > _LOWEST_FORCE and forces.max() < _HIGHEST_FORCE)


def _must_be_factors(factors: Array, curve: Curve) -> bool:
    """Return whether values that have no name fall as the factors of an ordinary curve do."""
    if factors[0] < _LEAST_FIRST_FACTOR or factors[-1] >= factors[0]:
        return False
    if curve.slopes.min() <= _LOWEST_ORDINARY_FORWARD:
        return False
    return bool(_spot_forces(curve).max() < _HIGHEST_ORDINARY_FORCE)
