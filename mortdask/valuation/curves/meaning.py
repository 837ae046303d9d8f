"""What a curve's values are, and in which unit.

A hint counts first, then the curve's heading, then the titles, and then the sheet's name. A title
decides only where it plainly describes the values; what it says in passing gives a warning.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.valuation.curves import wording
from mortdask.valuation.curves.factors import are_factors, scale_of_factors
from mortdask.valuation.curves.hints import Compounding, CurveHints, Quantity, to_paste
from mortdask.valuation.curves.layout import Across
from mortdask.valuation.curves.quotes import Quotes
from mortdask.valuation.curves.sheets import shown_as_per_cent
from mortdask.valuation.discount import HIGHEST_RATE, HIGHEST_USUAL_RATE, LOWEST_RATE

FACTORS = ("factor", "accumulation")
FORWARDS = ("forward", "one-year-forward")
# From this size on, a number without a unit is as likely in per cent, or a factor.
_HIGHEST_BARE_RATE = 0.5
_RATE_UNITS = {1: "as decimals", 100: "in per cent", 10_000: "in basis points"}


@dataclass(frozen=True, eq=False)
class Values:
    """`decimals` are plain fractions, and `unit` says how the file wrote them."""

    decimals: Array
    unit: str


def quantity_of(quotes: Quotes, hints: CurveHints) -> Quantity | None:
    """Return what the values are, or None for rates of which nothing more is said."""
    if hints.quantity:
        return hints.quantity
    if are_factors(quotes, hints):
        return "factor"
    named = _quantities_in_heading(quotes.line.heading) or _quantities_in_titles(quotes)
    if len(named) > 1:
        choices = " or ".join(to_paste("quantity", quantity) for quantity in named)
        raise InputError(f"{quotes.name} can be read in several ways; say which holds: {choices}")
    if named == ["forward"]:
        return _kind_of_forward(quotes)
    return named[0] if named else None


def _quantities_in_heading(heading: str) -> list[Quantity]:
    """Return what a heading says of values that do not run as factors do."""
    named = wording.quantities_in(heading)
    # As in "Discount rate (price inflation basis)".
    if "factor" in named and wording.says_rate(heading):
        named.remove("factor")
    if named == ["par"] and wording.names_swaps_as_source(heading):
        return []
    return named


def _quantities_in_titles(quotes: Quotes) -> list[Quantity]:
    """Return what the titles, or else the sheet's name, say of values that are no factors."""
    for text in quotes.titles:
        # A title may speak of the factors that follow from the rates below it.
        named = wording.quantities_in_title(text)
        if "factor" in named:
            named.remove("factor")
        if named == ["par"] and wording.may_name_source(text):
            return ["par", "spot"]
        if named:
            return named
    return []


def _kind_of_forward(quotes: Quotes) -> Quantity:
    """Tell the forward rates for a stated term from those that run from maturity to maturity."""
    if any("instantaneous-forward" in wording.quantities_in_title(text) for text in quotes.titles):
        return "instantaneous-forward"
    text = next(text for text in quotes.descriptions if "forward" in wording.quantities_in(text))
    term = wording.forward_term_in(text)
    if term == 1:
        return "one-year-forward"
    if term is None or np.allclose(np.diff(quotes.maturities.years), term, atol=0.01):
        return "forward"
    raise InputError(
        f"{quotes.name} has forward rates for {term:.3g} years, which is not the step between its "
        f"maturities. If each may stand for its step, say {to_paste('quantity', 'forward')}"
    )


def compounding_of(
    quotes: Quotes, quantity: Quantity, hints: CurveHints, warnings: list[str]
) -> Compounding:
    """Return how the rates are compounded."""
    if hints.compounding:
        return hints.compounding
    in_heading = wording.compoundings_in(quotes.line.heading)
    for named in (in_heading, *map(wording.compoundings_in_title, quotes.titles)):
        if len(named) > 1:
            choices = " or ".join(to_paste("compounding", name) for name in named)
            raise InputError(f"{quotes.name} may be compounded in several ways; say {choices}")
        if named:
            return named[0]
    usual: Compounding = "continuous" if quantity == "instantaneous-forward" else "annual"
    mentioned = wording.compoundings_mentioned("; ".join(quotes.descriptions))
    others = [name for name in mentioned if name != usual]
    if others:
        warnings.append(
            f"{quotes.name} is read with {usual} compounding, but the words above it may mean "
            f"otherwise. Say {to_paste('compounding', others[0])} or "
            f"{to_paste('compounding', usual)}"
        )
    return usual


def factors_of(quotes: Quotes, hints: CurveHints) -> Values:
    """Return factors or prices as fractions of 1."""
    scale = scale_of_factors(quotes, hints)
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
        (rates <= LOWEST_RATE) | (rates >= HIGHEST_RATE),
        f"is no yearly rate when read {units[-1]}. Say {to_paste('scale', 100)} for per cent, "
        f"{to_paste('scale', 10000)} for basis points, or {to_paste('quantity', 'factor')}",
    )
    return Values(rates, " and ".join(dict.fromkeys(units)))


def _scale_named(quotes: Quotes) -> float | None:
    """Return the scale that the nearest words above the curve name, if any do."""
    for text in quotes.descriptions:
        scale = wording.scale_in(text)
        if scale is not None:
            return scale
    return None


def _scale_of_bare_rates(quotes: Quotes, is_bare: Array, warnings: list[str]) -> float:
    """Return the scale that the file names, if the size of the numbers bears it out."""
    largest = np.abs(quotes.numbers[is_bare]).max()
    in_heading = wording.scale_in(quotes.line.heading)
    scale = _scale_named(quotes)
    if scale is None:
        quotes.refuse(
            is_bare & ((quotes.numbers <= LOWEST_RATE) | (quotes.numbers >= _HIGHEST_BARE_RATE)),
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
    not_spot = [name for name in in_file_name if name not in ("spot", *FACTORS)]
    in_titles = wording.quantities_in("; ".join(quotes.titles))
    forwards = [quantity for quantity in in_titles if "forward" in quantity]
    if forwards:
        likely = forwards[0]
        reason = "a title speaks of forward rates"
    elif wording.names_swaps_as_source(quotes.line.heading):
        likely = "par"
        reason = "its heading speaks of swaps"
    elif not_spot:
        likely = not_spot[0]
        reason = "the file's name suggests otherwise"
    elif isinstance(sheet.layout, Across) and quotes.maturities.unit is None:
        likely = "par"
        reason = "market yields by tenor are often par yields"
    else:
        return
    warnings.append(
        f"{quotes.name} is read as spot rates, but {reason}. Say "
        f"{to_paste('quantity', likely)} or {to_paste('quantity', 'spot')}"
    )
