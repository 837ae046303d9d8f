"""The cells of a curve's table: maturities such as 6M, and values such as 3.1% or 310 bp."""

import re
from dataclasses import dataclass

from mortdask.data.vocabulary.dates import dates_of
from mortdask.data.vocabulary.labels import text_of, unaccented, without_footnote
from mortdask.data.vocabulary.numbers import is_number
from mortdask.valuation.curves.hints import MaturityUnit
from mortdask.valuation.curves.wording import unit_named

UNITS_A_YEAR: dict[MaturityUnit, float] = {
    "years": 1,
    "quarters": 4,
    "months": 12,
    "weeks": 365 / 7,
    "days": 365,
}
_TENOR_PART = re.compile(r"(\d+(?:[.,]\d+)?)[ _-]?([a-z]+)\.?\s*")
_UNIT_FIRST = re.compile(r"([a-z]+)[ _]?(\d+)")
_UNIT_OF_VALUE = re.compile(r"(.*\d)\s*(%|bps?)", re.IGNORECASE)


@dataclass(frozen=True)
class Written:
    """A value without its unit. `scale` is what that unit divides by, if the cell has one."""

    number: object
    scale: float | None


def written(cell: object) -> Written:
    """Split a cell such as "3.1%" into its number and its unit."""
    if not isinstance(cell, str):
        return Written(cell, None)
    # Accountants put a negative number in brackets.
    text = re.sub(r"^\(([\d.,]+\s*%?)\)$", r"-\1", text_of(cell))
    text = re.sub(r"^–(?=\d)", "-", text)
    match = _UNIT_OF_VALUE.fullmatch(text)
    if not match:
        return Written(text, None)
    return Written(match[1], 100 if match[2] == "%" else 10_000)


def is_value(cell: object) -> bool:
    """Return whether a cell is a number, with or without a unit."""
    return is_number(written(cell).number)


def is_date(cell: object) -> bool:
    """Return whether a cell is spelled as a date, even one that could be either of two."""
    if is_number(cell) and not re.fullmatch(r"\d\d?\.\d\d?\.\d{2,4}", text_of(cell)):
        return False
    (date,) = dates_of([cell])
    if isinstance(date, str):
        return re.fullmatch(r"\d+[-/. ]\w+[-/. ]\d+", text_of(cell)) is not None
    return date is not None


def tenor_of(cell: object) -> float | None:
    """Return the years in a label such as 6M, 1Y6M, "10 Yr" or "Year 3"."""
    text = unaccented(without_footnote(text_of(cell)))
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    if _UNIT_FIRST.fullmatch(text):
        text = _UNIT_FIRST.sub(r"\2\1", text)
    if not text or _TENOR_PART.sub("", text):
        return None
    years = 0.0
    for count, word in _TENOR_PART.findall(text):
        unit = unit_named(word)
        if unit is None:
            return None
        years += float(count.replace(",", ".")) / UNITS_A_YEAR[unit]
    return years


def rough_maturity(cell: object) -> float | None:
    """Return a number by which bare maturities or tenors can be ordered; None for other cells."""
    text = text_of(cell)
    if re.fullmatch(r"\d+([.,]\d+)?([eE][+-]?\d+)?", text):
        return float(text.replace(",", "."))
    return tenor_of(cell)


def is_maturity(cell: object) -> bool:
    """Return whether a cell could be a maturity: a number, a tenor or a date."""
    return is_number(cell) or tenor_of(cell) is not None or is_date(cell)
