"""What a curve's values are, and in which unit.

A hint counts first, then the curve's heading, then the titles, and then the sheet's name.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.valuation.curves import wording
from mortdask.valuation.curves.hints import Compounding, CurveHints, Quantity, to_paste
from mortdask.valuation.curves.layout import Across
from mortdask.valuation.curves.quotes import Quotes
from mortdask.valuation.curves.table import shown_as_per_cent
from mortdask.valuation.discount import HIGHEST_USUAL_RATE, Curve

FACTORS = ("factor", "accumulation")
FORWARDS = ("forward", "one-year-forward")
_RATE_UNITS = {1: "as decimals", 100: "in per cent", 10_000: "in basis points"}


@dataclass(frozen=True, eq=False)
class Values:
    """`decimals` are plain fractions, and `unit` says how the file wrote them."""

    decimals: Array
    unit: str


def _descriptions(quotes: Quotes) -> list[str]:
    return [quotes.line.heading, quotes.table.titles, quotes.table.sheet.grid.sheet]


def quantity_of(quotes: Quotes, hints: CurveHints) -> Quantity | None:
    """Return what the values are, or None for rates of which nothing more is said."""
    if hints.quantity:
        return hints.quantity
    if _are_factors(quotes, hints):
        return "factor"
    named = wording.quantities_in(quotes.line.heading) or _quantities_in_titles(quotes)
    if len(named) > 1:
        choices = " or ".join(to_paste("quantity", quantity) for quantity in named)
        raise InputError(f"{quotes.name} can be read in several ways; say which holds: {choices}")
    if named == ["forward"]:
        return _kind_of_forward(quotes)
    return named[0] if named else None


def _quantities_in_titles(quotes: Quotes) -> list[Quantity]:
    """Return what the titles, or else the sheet's name, say of values that are no factors."""
    for text in _descriptions(quotes)[1:]:
        # A title may speak of the factors that follow from the rates below it.
        named = wording.quantities_in(text)
        if "factor" in named:
            named.remove("factor")
        if named == ["par"] and wording.may_name_source(text):
            return ["par", "spot"]
        if named:
            return named
    return []


def _are_factors(quotes: Quotes, hints: CurveHints) -> bool:
    """Return whether the values run as discount factors do, and no words speak against it."""
    scale = hints.scale or _scale_of_factors(quotes)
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
    forces = curve.integrals[1:] / curve.times[1:]
    said = _words_for_factors(quotes)
    if said is None:
        is_falling = factors[-1] < factors[0] and curve.slopes.min() > -0.02
        return bool(is_falling and factors[0] >= 0.5 and forces.max() < 0.2)
    # Negative rates make factors rise, but no factor stays level.
    is_level = len(factors) > 1 and np.ptp(factors) == 0 and factors[0] != 1
    is_plausible = forces.min() > -0.03 and forces.max() < 0.4 and factors.max() > 0.2
    return bool(said and is_plausible and not is_level)


def _has_unit(quotes: Quotes) -> bool:
    """Return whether the cells or their descriptions name a unit such as per cent."""
    if np.isfinite(quotes.cell_scales).any():
        return True
    return any(wording.scale_in(text) not in (None, 1) for text in _descriptions(quotes))


def _words_for_factors(quotes: Quotes) -> bool | None:
    """Return whether the nearest words speak for factors or for rates; None if none do."""
    if set(wording.quantities_in(quotes.line.heading)) - {"spot", "factor"}:
        return False
    for text in _descriptions(quotes):
        named = wording.quantities_in(text)
        if "factor" in named or (wording.says_discount(text) and not wording.says_rate(text)):
            return True
        if named or wording.says_rate(text):
            return False
    return None


def _kind_of_forward(quotes: Quotes) -> Quantity:
    """Tell the forward rates for a stated term from those that run from maturity to maturity."""
    descriptions = _descriptions(quotes)
    if any("instantaneous-forward" in wording.quantities_in(text) for text in descriptions):
        return "instantaneous-forward"
    text = next(text for text in descriptions if "forward" in wording.quantities_in(text))
    term = wording.forward_term_in(text)
    if term == 1:
        return "one-year-forward"
    if term is None or np.allclose(np.diff(quotes.maturities.years), term, atol=0.01):
        return "forward"
    raise InputError(
        f"{quotes.name} has forward rates for {term:.3g} years, which is not the step between its "
        f"maturities. If each may stand for its step, say {to_paste('quantity', 'forward')}"
    )


def compounding_of(quotes: Quotes, quantity: Quantity, hints: CurveHints) -> Compounding:
    """Return how the rates are compounded."""
    if hints.compounding:
        return hints.compounding
    for text in _descriptions(quotes):
        named = wording.compoundings_in(text)
        if len(named) > 1:
            choices = " or ".join(to_paste("compounding", name) for name in named)
            raise InputError(f"{quotes.name} may be compounded in several ways; say {choices}")
        if named:
            return named[0]
    return "continuous" if quantity == "instantaneous-forward" else "annual"


def _scale_of_factors(quotes: Quotes) -> float:
    return 100 if quotes.numbers[0] > 20 else 1


def factors_of(quotes: Quotes, hints: CurveHints) -> Values:
    """Return factors or prices as fractions of 1."""
    scale = hints.scale or _scale_of_factors(quotes)
    scales = np.where(np.isnan(quotes.cell_scales), scale, quotes.cell_scales)
    factors = quotes.numbers / scales
    quotes.refuse(factors <= 0, f"is no factor; for rates, say {to_paste('quantity', 'spot')}")
    return Values(factors, f"per {scales[0]:g}")


def rates_of(quotes: Quotes, hints: CurveHints, warnings: list[str]) -> Values:
    """Return rates as fractions. A cell's own unit takes the place of the heading's."""
    scales = quotes.cell_scales.copy()
    units = [_RATE_UNITS[int(scale)] for scale in scales[np.isfinite(scales)]]
    if not hints.scale:
        is_formatted = np.isnan(scales) & shown_as_per_cent(quotes.table.sheet, quotes.line.cells)
        if is_formatted.any():
            scales[is_formatted] = 1
            units.append("in cells formatted as per cent")
    is_bare = np.isnan(scales)
    if is_bare.any():
        scale = hints.scale or _scale_of_bare_rates(quotes, is_bare, warnings)
        scales[is_bare] = scale
        units.append(_RATE_UNITS.get(int(scale), f"per {scale:g}"))
    rates = quotes.numbers / scales
    quotes.refuse(
        (rates <= -0.1) | (rates >= 1),
        f"is no yearly rate when read {units[-1]}. Say {to_paste('scale', 100)} for per cent, "
        f"{to_paste('scale', 10000)} for basis points, or {to_paste('quantity', 'factor')}",
    )
    return Values(rates, " and ".join(dict.fromkeys(units)))


def _scale_of_bare_rates(quotes: Quotes, is_bare: Array, warnings: list[str]) -> float:
    """Return the scale that the file names, if the size of the numbers bears it out."""
    largest = np.abs(quotes.numbers[is_bare]).max()
    in_heading = wording.scale_in(quotes.line.heading)
    scale = next(filter(None, map(wording.scale_in, _descriptions(quotes))), None)
    if scale is None:
        quotes.refuse(
            is_bare & ((quotes.numbers <= -0.1) | (quotes.numbers >= 0.5)),
            "has no unit, and is not a yearly rate such as 0.03 for 3%. Say "
            f"{to_paste('scale', 100)} for per cent, {to_paste('scale', 10000)} for basis points, "
            f"{to_paste('scale', 1)} for decimals, or {to_paste('quantity', 'factor')} for "
            "discount factors",
        )
        return 1
    if scale == 1 or not 0 < largest < HIGHEST_USUAL_RATE:
        return scale
    doubt = (
        f"{quotes.name} is said to be {_RATE_UNITS.get(int(scale), f'per {scale:g}')}, but its "
        f"largest bare value is {largest:g}"
    )
    as_said = f"{to_paste('scale', f'{scale:g}')} if that is {100 * largest / scale:g}%"
    if in_heading:
        raise InputError(
            f"{doubt}. Say {to_paste('scale', 1)} if that is {100 * largest:g}%, or {as_said}"
        )
    warnings.append(f"{doubt}, which is read as {100 * largest:g}%. Say {as_said}")
    return 1


def assume_spot_rates(quotes: Quotes, warnings: list[str]) -> None:
    """Warn, or refuse, where rates of no stated kind may well be other than spot rates."""
    if np.ptp(quotes.numbers) == 0:
        return
    if quotes.maturities.unit == "calendar-years":
        raise InputError(
            f"{quotes.name} has rates by calendar year. Say {to_paste('quantity', 'forward')} if "
            f"each is earned in its year, or {to_paste('quantity', 'spot')} if from now until then"
        )
    sheet = quotes.table.sheet
    in_file_name = wording.quantities_in(Path(sheet.file.name).stem) if sheet.file else []
    others = [quantity for quantity in in_file_name if quantity not in ("spot", *FACTORS)]
    if others:
        reason = "the file's name suggests otherwise"
    elif isinstance(sheet.layout, Across) and quotes.maturities.unit is None:
        others, reason = ["par"], "market yields by tenor are often par yields"
    else:
        return
    warnings.append(
        f"{quotes.name} is read as spot rates, but {reason}. Say "
        f"{to_paste('quantity', others[0])} or {to_paste('quantity', 'spot')}"
    )
