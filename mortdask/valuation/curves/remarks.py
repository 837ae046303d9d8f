"""What the user is told about a curve: the basis that was understood, and reasons to doubt it."""

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.curves.basis import CurveBasis
from mortdask.valuation.curves.hints import to_paste
from mortdask.valuation.discount import HIGHEST_USUAL_RATE, LOWEST_USUAL_RATE

# Payments later than this count for next to nothing.
_HORIZON = 100
# One year's forward rate outside these limits is more likely a slip than meant.
_LOWEST_FORWARD = -0.05
_HIGHEST_FORWARD = 0.25
# A last forward rate is doubted if it is this far from the spot rate, or alone is below this.
_WIDE_GAP = 0.03
_PLAINLY_NEGATIVE = -0.005


def _per_cent(rate: float) -> str:
    return f"{100 * rate:.3g}%"


def notes_on(basis: CurveBasis) -> list[str]:
    """Return the sentences that state the basis."""
    quotes = basis.quotes
    curve = basis.curve
    first = quotes.labels[0].text
    last = quotes.labels[-1].text
    spots = [f"{rate:.3%}" for rate in curve.spot_rates(np.array([1.0, 10.0, 30.0]))]
    notes = [
        f"{quotes.name} is read as {basis.reading}. Its maturities, {first} to {last}, are "
        f"{basis.maturities.reading}. That gives yearly spot rates of {spots[0]}, {spots[1]} and "
        f"{spots[2]} at 1, 10 and 30 years"
    ]
    if (basis.maturities.years % 1).any():
        notes.append(
            "the curve is met exactly at whole years, and the force of interest is constant "
            "within each year"
        )
    if curve.times[-1] < _HORIZON:
        notes.append(
            f"after {curve.times[-1]:.4g} years, the curve's last forward rate goes on, at "
            f"{_per_cent(np.expm1(curve.slopes[-1]))}"
        )
    return notes


def doubts_about(basis: CurveBasis) -> list[str]:
    """Return a warning for each way in which the curve is implausible or incomplete."""
    doubts = [_blanks(basis), _level(basis) or _jump(basis), _extrapolation(basis)]
    return [f"{basis.quotes.name} {doubt}" for doubt in doubts if doubt]


def _blanks(basis: CurveBasis) -> str | None:
    """Doubt a curve that has no value at some of its maturities."""
    blanks = basis.quotes.blanks[basis.quotes.blanks > 0]
    if not len(blanks):
        return None
    return (
        f"has no value for {len(blanks)} of its maturities, the first at {blanks[0]:.3g} years; "
        "the others are used without them"
    )


def _whole_years(basis: CurveBasis) -> Array:
    """Return the whole years from 1 that the curve covers, up to the horizon."""
    return np.arange(1, min(np.ceil(basis.curve.times[-1]), _HORIZON) + 1)


def _level(basis: CurveBasis) -> str | None:
    """Doubt spot rates of a size that suggests the wrong unit."""
    spots = basis.curve.spot_rates(_whole_years(basis))
    typical = float(np.median(spots))
    if not LOWEST_USUAL_RATE <= typical <= HIGHEST_USUAL_RATE:
        return (
            f"gives spot rates of about {_per_cent(typical)} a year. If its values are rates in "
            f"per cent, say {to_paste('scale', 100)} and {to_paste('quantity', 'spot')} or forward"
        )
    largest = float(np.abs(spots).max())
    if 0 < largest < HIGHEST_USUAL_RATE / 100:
        return f"gives no spot rate beyond {_per_cent(largest)} a year; check its unit"
    return None


def _jump(basis: CurveBasis) -> str | None:
    """Doubt a year's forward rate that only a slip in a value would explain."""
    forwards = np.expm1(basis.curve.yearly_forces()[: len(_whole_years(basis))])
    is_odd = (forwards < _LOWEST_FORWARD) | (forwards > _HIGHEST_FORWARD)
    if not is_odd.any():
        return None
    year = int(is_odd.argmax())
    return (
        f"implies a forward rate of {_per_cent(forwards[year])} from year {year} to {year + 1}; "
        "check its values there"
    )


def _extrapolation(basis: CurveBasis) -> str | None:
    """Doubt a last forward rate that is far from the curve, as it holds for all later years."""
    curve = basis.curve
    if curve.times[-1] >= _HORIZON:
        return None
    forward = float(np.expm1(curve.slopes[-1]))
    spot = float(curve.spot_rates(curve.times[-1:])[0])
    turns_negative = forward < _PLAINLY_NEGATIVE and spot > 0
    if abs(forward - spot) < _WIDE_GAP and not turns_negative:
        return None
    return (
        f"ends at {curve.times[-1]:.4g} years with a forward rate of {_per_cent(forward)}, far "
        f"from its spot rate of {_per_cent(spot)}. That forward rate discounts all later years; "
        "add a longer maturity to set another"
    )
