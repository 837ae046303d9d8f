"""From a curve's quotes to its discount function, with the words that say how."""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.valuation.curves import meaning, wording
from mortdask.valuation.curves.hints import Compounding, CurveHints, Edge, Quantity, to_paste
from mortdask.valuation.curves.quotes import Maturities, Quotes
from mortdask.valuation.curves.timing import forward_label, settled_maturities
from mortdask.valuation.discount import Curve, force_of

_PERIODS_A_YEAR: dict[Compounding, int | None] = {
    "annual": 1,
    "semi-annual": 2,
    "quarterly": 4,
    "monthly": 12,
    "continuous": None,
}
# The factor at time 0 may differ from 1 by this much, through rounding.
_ROUNDING_OF_FACTORS = 1e-3
# A step between maturities that is longer than this skips a year.
_LONGEST_YEARLY_STEP = 1.01
_NAMES: dict[Quantity, str] = {
    "spot": "spot rates",
    "forward": "forward rates from maturity to maturity",
    "one-year-forward": "one-year forward rates",
    "instantaneous-forward": "instantaneous forward rates",
    "par": "par yields",
    "factor": "discount factors",
    "accumulation": "accumulation factors",
}


@dataclass(frozen=True, eq=False)
class CurveBasis:
    """A curve as it was understood. `reading` says in words what its values were taken for."""

    quotes: Quotes
    quantity: Quantity
    maturities: Maturities
    curve: Curve
    reading: str
    warnings: list[str]


def basis_of(quotes: Quotes, hints: CurveHints) -> CurveBasis:
    """Work out what the quotes mean, and return the curve that they give."""
    quantity = meaning.quantity_of(quotes, hints)
    if quantity is not None and quantity in meaning.FACTORS:
        basis = _of_factors(quotes, quantity, hints)
    else:
        basis = _of_rates(quotes, quantity, hints)
    if len(basis.curve.times) < 2:
        raise InputError(f"{quotes.name} has no maturity above 0")
    if hints.labelled_by and basis.quantity not in meaning.FORWARDS:
        raise InputError(
            f"{quotes.name} is read as {_NAMES[basis.quantity]}, and labelled_by is for forward "
            f"rates; add {to_paste('quantity', 'forward')} or leave it out"
        )
    if hints.calendar_year and basis.maturities.unit != "calendar-years":
        raise InputError(f"{quotes.name} is not by calendar year; leave calendar_year out")
    return basis


def _of_factors(quotes: Quotes, quantity: Quantity, hints: CurveHints) -> CurveBasis:
    """Return the curve of discount or accumulation factors."""
    if hints.compounding:
        raise InputError(
            f"{quotes.name} is read as {_NAMES[quantity]}, and compounding is for rates; add "
            f"{to_paste('quantity', 'spot')} or leave it out"
        )
    values = meaning.factors_of(quotes, hints)
    maturities = settled_maturities(quotes, quantity, values.decimals, hints)
    years = maturities.years
    integrals = np.log(values.decimals)
    if quantity == "factor":
        integrals = -integrals
    quotes.refuse(
        (years == 0) & (np.abs(integrals) > _ROUNDING_OF_FACTORS),
        "is at time 0, where a factor is 1",
    )
    # These are the factors of yearly rates beyond about -10% and 100%.
    is_impossible = (integrals < -0.1 * years) | (integrals > np.log(2) * years)
    quotes.refuse(
        (years > 0) & is_impossible,
        f"is no {_NAMES[quantity].removesuffix('s')} for its maturity. Say "
        f"{to_paste('quantity', 'spot')} for rates, or {to_paste('scale', 1000)} for prices per "
        "1,000",
    )
    warnings = []
    if len(years) > 1 and np.ptp(integrals) == 0 and integrals[0] != 0:
        warnings.append(
            f"{quotes.name} has one factor for all maturities, so no interest is earned after the "
            "first; each must discount all the way to the valuation date"
        )
    if maturities.unit in ("dates", "calendar-years") and years[0] > 0 and integrals[0] == 0:
        warnings.append(
            f"{quotes.name} has the factor 1 at {quotes.labels[0].text}, so it may be the curve "
            "of that date, and not of the valuation's"
        )
    reading = f"{_NAMES[quantity]} {values.unit}"
    curve = Curve.through(years, integrals)
    return CurveBasis(quotes, quantity, maturities, curve, reading, warnings)


def _of_rates(quotes: Quotes, said: Quantity | None, hints: CurveHints) -> CurveBasis:
    """Return the curve of rates of the kind that is `said`, or else of spot rates."""
    warnings: list[str] = []
    values = meaning.rates_of(quotes, hints, warnings)
    quantity = said or "spot"
    reading = _NAMES[quantity]
    if said is None:
        meaning.assume_spot_rates(quotes, warnings)
        reading += " (no other kind is named)"
    if wording.says_monthly_rate(quotes.line.heading):
        warnings.append(f"{quotes.name} is read as rates for a year, and not for a month")
    compounding = meaning.compounding_of(quotes, quantity, hints, warnings)
    reading += f" {values.unit}, with {compounding} compounding"
    maturities = settled_maturities(quotes, quantity, values.decimals, hints)
    years = maturities.years
    forces = force_of(values.decimals, _PERIODS_A_YEAR[compounding])

    if quantity == "spot":
        curve = Curve.through(years, years * forces)
    elif quantity == "instantaneous-forward":
        curve = Curve.of_instantaneous_forwards(years, forces)
    elif quantity == "par":
        curve = _bootstrapped(quotes, years, values.decimals, compounding)
    else:
        edge = forward_label(quotes, years, hints)
        reading += f", each listed by its period's {edge}"
        curve = _of_forwards(quantity, years, forces, edge)
        skips_years = (np.diff(years) > _LONGEST_YEARLY_STEP).any()
        if quantity == "forward" and not hints.quantity and skips_years:
            warnings.append(
                f"{quotes.name} skips years, and each forward rate is taken for its whole step. "
                f"Say {to_paste('quantity', 'forward')} if that is right, or "
                f"{to_paste('quantity', 'one-year-forward')}"
            )
    return CurveBasis(quotes, quantity, maturities, curve, reading, warnings)


def _bootstrapped(quotes: Quotes, years: Array, yields: Array, compounding: Compounding) -> Curve:
    """Return the curve of par yields.

    Coupons are paid as often as the yields compound, and yearly for continuous ones.
    """
    coupons_a_year = _PERIODS_A_YEAR[compounding]
    if coupons_a_year is None:
        yields = np.expm1(yields)
        coupons_a_year = 1
    try:
        return Curve.of_par_yields(years, yields, coupons_a_year)
    except InputError as error:
        remedy = f"for spot rates, say {to_paste('quantity', 'spot')}"
        raise InputError(f"{quotes.name}: {error}; {remedy}") from None


def _of_forwards(quantity: Quantity, years: Array, forces: Array, edge: Edge) -> Curve:
    """Return the curve of forward rates, each listed by this `edge` of its period."""
    if edge == "end" and years[0] == 0 and len(years) > 1:
        # No period ends at time 0.
        years = years[1:]
        forces = forces[1:]
    if quantity == "one-year-forward":
        starts = years if edge == "start" else years - 1
        return Curve.of_one_year_forwards(starts, forces)
    if edge == "end":
        return Curve.of_forwards(years, forces)
    # The last rate goes on for ever, so any end will do for it.
    return Curve.of_forwards(np.append(years[1:], years[-1] + 1), forces)
