"""The numbers of one curve, as its file writes them, in the order of their maturities."""

import datetime
import re
from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.data.vocabulary.dates import WrittenDate, dates_of
from mortdask.data.vocabulary.numbers import NumberError, decimal_mark, is_missing, number_of
from mortdask.errors import InputError
from mortdask.valuation.curves import wording
from mortdask.valuation.curves.cells import UNITS_A_YEAR, is_date, tenor_of, written
from mortdask.valuation.curves.hints import CurveHints, MaturityUnit, to_paste
from mortdask.valuation.curves.layout import FIRST_CALENDAR_YEAR, Across
from mortdask.valuation.curves.sheets import Cell
from mortdask.valuation.curves.table import CurveTable, Line

_LONGEST_MATURITY = 1000
# A larger number is no calendar year, but a spreadsheet's count of days since 1900.
_LEAST_SERIAL_DATE = 10_000
# Published curves end by 150 years. Longer ones are likely in months, and beyond 150 years of
# months in days.
_LONGEST_USUAL_YEARS = 150
_LONGEST_USUAL_MONTHS = 12 * _LONGEST_USUAL_YEARS


@dataclass(frozen=True, eq=False)
class Maturities:
    """A curve's maturities, as `years` from the valuation date.

    A calendar year counts to its start. `unit` is None for tenor labels, and `reading` says in
    words how they were read.
    """

    years: Array
    unit: MaturityUnit | None
    reading: str


@dataclass(frozen=True, eq=False)
class Quotes:
    """One curve's values by maturity, without its blank cells.

    `cell_scales` has what each cell's own unit divides by, and NaN for a bare number. `blanks`
    are the years of the maturities that have no value.
    """

    table: CurveTable
    line: Line
    maturities: Maturities
    labels: list[Cell]
    numbers: Array
    cell_scales: Array
    blanks: Array

    @property
    def name(self) -> str:
        """The words by which a message names the curve."""
        if not self.line.heading:
            return f"the curve of {self.table.name}"
        return f"the curve '{self.line.heading}' of {self.table.name}"

    @property
    def titles(self) -> list[str]:
        """The lines above the table, and then the sheet's name."""
        return [self.table.titles, self.table.sheet.grid.sheet]

    @property
    def descriptions(self) -> list[str]:
        """The heading and the titles, the nearest first."""
        return [self.line.heading, *self.titles]

    def refuse(self, wrong: Array, problem: str) -> None:
        """Refuse the first value that is `wrong`."""
        if wrong.any():
            raise self.table.refusal(self.line, self.line.cells[int(wrong.argmax())], problem)


def quotes_of(table: CurveTable, line: Line, year: int, hints: CurveHints) -> Quotes:
    """Return the numbers in a line of the table, with their maturities."""
    values = [written(cell.content) for cell in line.cells]
    mark = hints.decimal or _mark_of_values([value.number for value in values])
    numbers = np.array([_number(table, line, cell, mark) for cell in line.cells])
    maturities = _maturities(table, year, mark, hints)
    order = _order(table, maturities)
    is_blank = np.isnan(numbers[order])
    kept = order[~is_blank]
    return Quotes(
        table,
        Line(line.labels, [line.cells[index] for index in kept]),
        Maturities(maturities.years[kept], maturities.unit, maturities.reading),
        [table.maturities.cells[index] for index in kept],
        numbers[kept],
        np.array([values[index].scale for index in kept], float),
        maturities.years[order[is_blank]],
    )


def _mark_of_values(numbers: list[object]) -> str:
    """Return the first mark among the values, since no rate or factor is in the thousands."""
    for number in numbers:
        if not isinstance(number, str):
            continue
        mark = re.search(r"[.,](?=\d)", number)
        if mark:
            return mark[0]
    return "."


def _number(table: CurveTable, line: Line, cell: Cell, mark: str) -> float:
    """Return a cell's number, or NaN if it is blank. A spreadsheet's error is no blank."""
    table.refuse_error(line, cell)
    content = written(cell.content).number
    if is_missing(content) and not cell.text.startswith("#"):
        return np.nan
    try:
        number = number_of(content, mark)
    except NumberError:
        number = np.nan  # It is refused below, with its row.
    if not np.isfinite(number):
        raise table.refusal(line, cell, f"is not a number with the decimal mark '{mark}'")
    return number


def _maturities(table: CurveTable, year: int, mark: str, hints: CurveHints) -> Maturities:
    """Return the table's maturities, which are dates, tenors, calendar years or bare numbers."""
    line = table.maturities
    unit = hints.maturity_unit or _unit_said(table)
    if hints.maturity_unit == "dates" or any(is_date(cell.content) for cell in line.cells):
        return _dates(table, year, hints)
    tenors = np.array([tenor_of(cell.content) for cell in line.cells], float)
    is_bare = np.isnan(tenors)
    if not is_bare.any() and tenors.min() < FIRST_CALENDAR_YEAR:
        return Maturities(tenors, None, "tenors")

    numbers = tenors.copy()
    bare = [cell for cell, is_number in zip(line.cells, is_bare, strict=True) if is_number]
    numbers[is_bare] = _bare_maturities(table, bare, mark, hints)
    if _are_calendar_years(numbers, unit, year):
        return Maturities(numbers - year, "calendar-years", "calendar years")
    if unit == "dates" and numbers.min() > _LEAST_SERIAL_DATE:
        return _dates(table, year, hints)
    return _in_unit(table, numbers, is_bare, unit)


def _are_calendar_years(numbers: Array, unit: MaturityUnit | None, year: int) -> bool:
    """Return whether the numbers are years such as 2035, by their unit or else by their size."""
    if unit in (None, "years", "dates"):
        return bool(numbers.min() >= FIRST_CALENDAR_YEAR and numbers.max() < year + 400)
    return unit == "calendar-years"


def _in_unit(
    table: CurveTable, numbers: Array, is_bare: Array, unit: MaturityUnit | None
) -> Maturities:
    """Return maturities whose bare numbers count `unit`. The other numbers are years already."""
    if unit is None or unit == "dates":
        _refuse_unless_years(table, numbers[is_bare])
        return Maturities(numbers, "years", "years, as no unit is named")
    if unit == "days":
        return _days(numbers, is_bare)
    return Maturities(np.where(is_bare, numbers / UNITS_A_YEAR[unit], numbers), unit, unit)


def _unit_said(table: CurveTable) -> MaturityUnit | None:
    """Return the unit that the maturities' heading, or else a title, gives them."""
    heading = table.maturities.heading
    # In the corner of a table, "Month" may as well name the labels of the rows.
    has_rows = isinstance(table.sheet.layout, Across) and len(table.curves) > 1
    if has_rows and heading.lower() in ("month", "day", "quarter"):
        return None
    return wording.maturity_unit_in(heading) or wording.maturity_unit_in_titles(table.titles)


def _bare_maturities(
    table: CurveTable, cells: list[Cell], mark_of_values: str, hints: CurveHints
) -> list[float]:
    """Return the numbers in these cells, or refuse one that is no maturity."""
    try:
        mark = hints.decimal or decimal_mark([cell.content for cell in cells], mark_of_values)
    except NumberError as error:
        raise InputError(f"{table.name}: among the maturities, {error}") from None
    numbers = []
    for cell in cells:
        try:
            number = number_of(cell.content, mark)
        except NumberError:
            number = np.nan  # It is refused below, with its row.
        if not 0 <= number < np.inf:
            problem = "is not a maturity such as 10, 6M, 2035 or 2035-12-31"
            raise table.refusal(table.maturities, cell, problem)
        numbers.append(number)
    return numbers


def _refuse_unless_years(table: CurveTable, numbers: Array) -> None:
    """Refuse maturities without a unit that look like months or days."""
    longest = numbers.max()
    # Tenors in months run as 6, 12, 18, 24, 36, 60, or in steps of 3.
    from_twelve = numbers[(numbers >= 12) & (numbers != 18)]
    in_dozens = len(from_twelve) > 1 and from_twelve.min() <= 24 and not (from_twelve % 12).any()
    in_quarters = len(numbers) > 3 and not (numbers % 3).any()
    is_round = longest % 50 == 0 and longest % 12 != 0 and longest <= _LONGEST_MATURITY
    if in_dozens or in_quarters or (longest > _LONGEST_USUAL_YEARS and not is_round):
        likely = "days" if longest > _LONGEST_USUAL_MONTHS else "months"
        raise InputError(
            f"{table.name}: its maturities, {numbers.min():g} to {longest:g}, have no unit and may "
            f"be {likely}. Say which, with {to_paste('maturity_unit', likely)} or "
            f"{to_paste('maturity_unit', 'years')}"
        )


def _days(numbers: Array, is_bare: Array) -> Maturities:
    """Return maturities in days, with the length of year that makes the longest whole."""
    days = numbers[is_bare]
    if days.max() % 365 == 0:
        days_a_year = 365.0
    elif days.max() % 360 == 0 and not (days[days > 30] % 30).any():
        days_a_year = 360.0
    else:
        days_a_year = 365.25
    years = np.where(is_bare, numbers / days_a_year, numbers)
    # A count of calendar days misses a whole year by less than a day.
    is_whole = (np.abs(years - years.round()) < 1 / 365) & (years > 0.5)
    rounded = np.where(is_whole, years.round(), years)
    if len(np.unique(rounded)) == len(years):
        years = rounded
    return Maturities(years, "days", f"days, {days_a_year:g} to a year")


def _dates(table: CurveTable, year: int, hints: CurveHints) -> Maturities:
    """Return maturities that are written as dates."""
    cells = table.maturities.cells
    # A maturity lies ahead, which settles the century of a year with two digits.
    latest = datetime.date(year + 90, 12, 31)
    dates = dates_of([cell.content for cell in cells], hints.date_order, latest)
    years: list[float] = []
    for cell, date in zip(cells, dates, strict=True):
        if not isinstance(date, WrittenDate):
            raise table.refusal(table.maturities, cell, date or "is not a date")
        years.append(_years_until(date.date, year))
        if years[-1] < 0:
            problem = f"is before the valuation on 1 January {year}, so it is no maturity"
            raise table.refusal(table.maturities, cell, problem)
    return Maturities(np.array(years), "dates", f"dates, counted from 1 January {year}")


def _years_until(date: datetime.date, year: int) -> float:
    """Return the years from 1 January of `year`. 31 December stands for its year's end."""
    if (date.month, date.day) == (12, 31):
        return date.year + 1 - year
    new_year = datetime.date(date.year, 1, 1)
    length = (datetime.date(date.year, 12, 31) - new_year).days + 1
    return date.year - year + (date - new_year).days / length


def _order(table: CurveTable, maturities: Maturities) -> Array:
    """Return the places of the maturities from the shortest. Only tenors may be in any order."""
    line, years = table.maturities, maturities.years
    if years.max() > _LONGEST_MATURITY:
        problem = f"is over {_LONGEST_MATURITY} years; {to_paste('maturity_unit', 'days')} or"
        raise table.refusal(line, line.cells[years.argmax()], f"{problem} months names the unit")
    order = np.arange(len(years))
    if maturities.unit is None or (np.diff(years) < 0).all():
        order = np.argsort(years, kind="stable")
    is_stuck = np.diff(years[order]) <= 0
    if is_stuck.any():
        raise table.refusal(
            line,
            line.cells[order[is_stuck.argmax() + 1]],
            "is not above the maturity before it. If several curves follow each other, pick one "
            f"with {to_paste('where.HEADING', 'VALUE')}; if the maturities are in another column, "
            f"name it with {to_paste('columns.maturity', 'HEADING')}",
        )
    return order
