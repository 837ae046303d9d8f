"""Dates as people write them. One that could be two is refused."""

import datetime
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from mortdask.data.hints import suggestion
from mortdask.data.vocabulary.labels import text_of, unaccented
from mortdask.data.vocabulary.numbers import is_missing

DateOrder = Literal["dmy", "mdy", "ymd"]
# How each month begins in English, French, German, Spanish, Italian and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrt|mrz", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic"),
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d)\2(\d\d)|(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_NUMERIC = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_NO_DATE = "is not a date such as 1950-02-01"


class WrittenDate(NamedTuple):
    """A cell's date. Without `has_century`, its year was written with two digits."""

    date: datetime.date
    has_century: bool = True


class _DateError(ValueError):
    """Its text says why a cell has no date."""


def _proven_order(texts: Sequence[str]) -> DateOrder | None:
    """Return what the dates themselves prove. Dots between the numbers are European."""
    matches = [match for match in map(_NUMERIC.fullmatch, texts) if match]
    proofs: set[DateOrder] = set()
    for match in matches:
        first, second = int(match[1]), int(match[3])
        if first > 31 and len(match[4]) == 2:
            return "ymd"
        if max(first, second) > 12:
            proofs.add("dmy" if first > 12 else "mdy")
    if not proofs and any(match[2] == "." for match in matches):
        return "dmy"
    return proofs.pop() if len(proofs) == 1 else None


def _written(year: str, month: int, day: int, latest: datetime.date | None) -> WrittenDate:
    if len(year) == 4:
        return WrittenDate(datetime.date(int(year), month, day))
    if len(year) != 2:
        raise _DateError(_NO_DATE)
    if latest is None:
        raise _DateError("has a year of two digits, which could be in either century")
    full_year = latest.year - (latest.year - int(year)) % 100
    if (full_year, month, day) > (latest.year, latest.month, latest.day):
        full_year -= 100
    return WrittenDate(datetime.date(full_year, month, day), has_century=False)


def _numeric_date(
    match: re.Match[str], order: DateOrder | None, latest: datetime.date | None
) -> WrittenDate:
    first, second, last = match[1], match[3], match[4]
    if order == "ymd":
        return _written(first, int(second), int(last), latest)
    if order is None and int(first) != int(second):
        raise _DateError(
            f"could be day/month or month/day; set {suggestion('date_order', 'dmy')}, or mdy"
        )
    if order == "mdy":
        return _written(last, int(first), int(second), latest)
    return _written(last, int(second), int(first), latest)


def _date(text: str, order: DateOrder | None, latest: datetime.date | None) -> WrittenDate:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in match.groups() if part and part.isdigit())
        return _written(year, int(month), int(day), latest)
    if match := _NUMERIC.fullmatch(text):
        return _numeric_date(match, order, latest)
    if re.fullmatch(r"[1-9]\d{4}", text):
        return WrittenDate(_EXCEL_EPOCH + datetime.timedelta(int(text)))
    months = [n for n, names in enumerate(_MONTHS, 1) if re.search(rf"(?<![a-z])({names})", text)]
    numbers = re.findall(r"\d+", text)
    if len(months) != 1 or len(numbers) != 2 or max(map(len, numbers)) > 4:
        raise _DateError(_NO_DATE)
    day, year = numbers
    if len(day) == 4 or (order == "ymd" and len(year) < 4):
        day, year = year, day
    return _written(year, months[0], int(day), latest)


def dates_of(
    cells: Sequence[object], order: DateOrder | None = None, latest: datetime.date | None = None
) -> list[WrittenDate | str | None]:
    """Return each cell's date, or why it has none; None for an empty one.

    A year of two digits is the last such year that keeps the date on or before `latest`.
    """
    texts = [re.sub(r"[t ]\d\d?:\d\d.*", "", unaccented(text_of(cell))) for cell in cells]
    order = order or _proven_order(texts)
    dates: list[WrittenDate | str | None] = []
    for text in texts:
        try:
            dates.append(None if is_missing(text) else _date(text, order, latest))
        except _DateError as error:
            dates.append(str(error))
        except ValueError:
            dates.append("is no day of the calendar")
    return dates
