"""Read a yield curve: find its table, choose the curve, and say what was understood."""

import numpy as np

from mortdask.data.records import Source
from mortdask.data.table_hints import GivenHints
from mortdask.errors import InputError, unknown_name
from mortdask.settings import validated
from mortdask.valuation.curves.basis import CurveBasis, basis_of
from mortdask.valuation.curves.hints import CurveHints, to_paste
from mortdask.valuation.curves.quotes import quotes_of
from mortdask.valuation.curves.remarks import doubts_about, notes_on
from mortdask.valuation.curves.sheets import Sheet, curve_sheets
from mortdask.valuation.curves.table import CurveTable, Line, curve_table
from mortdask.valuation.discount import Discount

# Of several forms of one curve, the first of these is used.
_PREFERRED = ("spot", "factor", "accumulation", "forward", "one-year-forward")
# Discount factors from rates that are rounded to 0.01% differ by up to this.
_ROUNDING = 0.001


def read_curve(source: Source, column: str | None, year: int, given: GivenHints) -> Discount:
    """Return the discounting to 1 January of `year` that a file or a data frame gives."""
    hints = validated(CurveHints, dict(given), "curve")
    sheets = _with_heading(curve_sheets(source, hints), column)
    table = curve_table(sheets[0], hints)
    lines = table.curves if column is None else _lines_called(table, column)
    if len(lines) == 1:
        basis = basis_of(quotes_of(table, lines[0], year, hints), hints)
    else:
        basis = _common_curve(table, lines, year, hints)

    notes = table.notes + notes_on(basis)
    if len(lines) > 1:
        notes.append(f"the {len(lines)} forms of the curve in {table.name} agree")
    warnings = basis.warnings + doubts_about(basis)
    if len(sheets) > 1:
        warnings.append(
            f"{table.name} is used, but {sheets[1].grid.name} may hold a curve too. Name one file, "
            f"or a sheet with {to_paste('sheets', 'NAME')}"
        )
    forces = basis.curve.yearly_forces()
    return Discount(forces, tuple(notes), tuple(warnings))


def _with_heading(sheets: list[Sheet], column: str | None) -> list[Sheet]:
    """Return the sheets that show the wanted heading, or all if none does."""
    showing = [sheet for sheet in sheets if any(column in row for row in sheet.head)]
    return showing or sheets


def _lines_called(table: CurveTable, column: str) -> list[Line]:
    """Return the curves with this heading, or else those of whose headings it is one."""
    exact = [line for line in table.curves if line.heading == column]
    if exact:
        return exact
    wanted = column.strip().casefold()
    lines = [line for line in table.curves if wanted in map(str.casefold, line.labels)]
    if not lines:
        headings = [line.heading for line in table.curves]
        raise InputError(f"{table.name}: {unknown_name('curve', column, headings)}")
    return lines


def _common_curve(table: CurveTable, lines: list[Line], year: int, hints: CurveHints) -> CurveBasis:
    """Return the one curve of which the lines are forms, such as spot rates and factors."""
    choose = (
        f"{table.name} holds {len(lines)} curves; choose one with curve_column (--curve-column), "
        f"such as '{lines[0].heading}'"
    )
    if len(lines) > len(_PREFERRED):
        raise InputError(choose)
    try:
        bases = [basis_of(quotes_of(table, line, year, hints), hints) for line in lines]
    except InputError as error:
        raise InputError(f"{choose}. They could not be compared: {error}") from None
    by_quantity = {basis.quantity: basis for basis in bases}
    preferred = [by_quantity[quantity] for quantity in _PREFERRED if quantity in by_quantity]
    if len(by_quantity) < len(bases) or not preferred:
        raise InputError(choose)

    chosen = preferred[0]
    factors = np.exp(-chosen.curve.integrals)
    for form in bases:
        gap = np.abs(np.exp(-form.curve.integral(chosen.curve.times)) - factors).max()
        if gap > _ROUNDING:
            raise InputError(
                f"{choose}. Its discount factors from '{chosen.quotes.line.heading}' and from "
                f"'{form.quotes.line.heading}' differ by up to {gap:.2g}"
            )
    return chosen
