"""The time to which each value of a curve belongs, where its label leaves that open."""

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.valuation.curves.hints import CurveHints, Edge, Quantity, to_paste
from mortdask.valuation.curves.meaning import FACTORS, FORWARDS
from mortdask.valuation.curves.quotes import Maturities, Quotes
from mortdask.valuation.curves.wording import edge_in

# Years earn alike if their forces are within this share of each other, and not next to nothing.
_ALIKE = 0.15
_LEAST_TELLING_FORCE = 0.002


def settled_maturities(
    quotes: Quotes, quantity: Quantity, values: Array, hints: CurveHints
) -> Maturities:
    """Return the maturities, with calendar years taken at their start or at their end."""
    maturities = quotes.maturities
    if maturities.unit != "calendar-years":
        return maturities
    edge = hints.calendar_year or edge_in(quotes.table.maturities.heading)
    edge = edge or _edge_shown(quotes, quantity, values, hints)
    years = maturities.years + 1 if edge == "end" else maturities.years
    first = quotes.labels[0]
    if years[0] < 0:
        problem = "is before the valuation; the curve must be that of the valuation date"
        raise quotes.table.refusal(quotes.table.maturities, first, problem)
    if edge is None:
        raise InputError(
            f"{quotes.name} is by calendar year, so {first.text} may be {years[0]:g} or "
            f"{years[0] + 1:g} years from the valuation. Say {to_paste('calendar_year', 'start')} "
            f"for 1 January, or {to_paste('calendar_year', 'end')} for 31 December"
        )
    return Maturities(years, maturities.unit, f"calendar years, each at its {edge}")


def _edge_shown(
    quotes: Quotes, quantity: Quantity, values: Array, hints: CurveHints
) -> Edge | None:
    """Return the edge of the year that the first values show, if they do."""
    first = quotes.maturities.years[0]
    if quantity in FACTORS:
        return _edge_shown_by_factors(quotes.maturities.years, values)
    # A flat curve is the same by either edge.
    if first >= 0 and np.ptp(values) == 0:
        return "start" if first or hints.labelled_by == "start" else "end"
    if first > 0:
        return "start" if 0 in quotes.blanks else None
    if first < 0 or quantity == "instantaneous-forward":
        return None
    if quantity in FORWARDS:
        # The rate of the valuation year is earned in that year.
        return "start" if hints.labelled_by == "start" or values[0] == 0 else "end"
    # No time has passed at the start of the valuation year, so a rate there is for its end.
    return "start" if values[0] == 0 else "end"


def _edge_shown_by_factors(years: Array, factors: Array) -> Edge | None:
    """Return the edge of the year that puts the factor 1 at the valuation date, if one does."""
    if years[0] == -1 and factors[0] == 1:
        return "end"
    if years[0] == 0:
        return "start" if factors[0] == 1 else "end"
    if years[:3].tolist() != [1, 2, 3]:
        return None
    # Next year's factor is for its start if it holds one year's interest, and not two.
    forces = np.diff(-np.log(factors[:3]), prepend=0)
    earn_alike = np.allclose(forces, forces[1], rtol=_ALIKE, atol=0)
    if earn_alike and abs(forces[1]) > _LEAST_TELLING_FORCE:
        return "start"
    return None


def forward_label(quotes: Quotes, years: Array, hints: CurveHints) -> Edge:
    """Return whether forward rates are listed by the start or by the end of their periods."""
    edge = hints.labelled_by
    if edge is None and quotes.maturities.unit != "calendar-years":
        edge = edge_in(quotes.table.maturities.heading)
    if edge is None and years[0] == 0 and quotes.numbers[0] == 0 and quotes.numbers[1:2].any():
        raise InputError(
            f"{quotes.name} has a forward rate of 0 at time 0. Say "
            f"{to_paste('labelled_by', 'end')} if that only fills the cell, or "
            f"{to_paste('labelled_by', 'start')} if it is the first period's rate"
        )
    if edge is None:
        return "start" if years[0] == 0 else "end"
    if edge == "start" and years[0] > 0:
        raise InputError(
            f"{quotes.name} lists forward rates by their start, and has none for the first "
            f"{years[0]:g} years. Add a row for time 0, or say {to_paste('labelled_by', 'end')}"
        )
    return edge
