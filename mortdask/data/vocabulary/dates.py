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
_MONTH_NAMES = {
    1: "jan|ene|gen",
    2: "feb|fev",
    3: "mar|mrt|mrz",
    4: "apr|avr|abr",
    5: "may|mai|mag|mei",
    6: "jun|juin|giu",
    7: "jul|juil|lug",
    8: "aug|aou|ago",
    9: "sep|set",
    10: "oct|okt|ott",
    11: "nov",
    12: "dec|dez|dic",
}
# A word that begins so, as in "1 february 1950" and "01feb1950"
_MONTHS = {month: re.compile(rf"(?<![a-z])({names})") for month, names in _MONTH_NAMES.items()}
# "1950-02-01" and "19500201"; "1950/2/1"
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d)\2(\d\d)|(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
# "1/2/1950", "01-02-50" and "1. 2. 1950"
_NUMERIC = re.compile(
    r"(?P<first>\d{1,2})(?P<mark>[-/. ]) ?(?P<second>\d{1,2})(?P=mark) ?(?P<last>\d{4}|\d\d)"
)
# A spreadsheet's count of days, as "18295"
_DAY_NUMBER = re.compile(r"[1-9]\d{4}")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
# The time of day in "1950-02-01t00:00:00" and "1/2/1950 0:00"
_TIME = re.compile(r"[t ]\d\d?:\d\d.*")
_NO_DATE = "is not a date such as 1950-02-01"


class WrittenDate(NamedTuple):
    """A cell's date. Without `has_century`, its year was written with two digits."""

    date: datetime.date
    has_century: bool = True


class _DateError(ValueError):
    """A cell has no date, for the reason that the error's text gives."""


def _proven_order(texts: Sequence[str]) -> DateOrder | None:
    """Return the order of day, month and year that the dates themselves prove, if any.

    Where no number settles it, dots between the numbers are taken for the European order.
    """
    matches = [match for match in map(_NUMERIC.fullmatch, texts) if match]
    proofs: set[DateOrder] = set()
    for match in matches:
        first = int(match["first"])
        if first > 31 and len(match["last"]) == 2:
            return "ymd"
        if first > 12:
            proofs.add("dmy")
        elif int(match["second"]) > 12:
            proofs.add("mdy")
    if not proofs and any(match["mark"] == "." for match in matches):
        return "dmy"
    return proofs.pop() if len(proofs) == 1 else None


def _written(year: str, month: int, day: int, latest: datetime.date | None) -> WrittenDate:
    """Return this date. A year of two digits is the last that keeps it on or before `latest`."""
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
    """Return a date that is written as three numbers, whose order may be in doubt."""
    first, second, last = match.group("first", "second", "last")
    if order == "ymd":
        return _written(first, int(second), int(last), latest)
    if order is None and int(first) != int(second):
        raise _DateError(
            f"could be day/month or month/day; set {suggestion('date_order', 'dmy')}, or mdy"
        )
    if order == "mdy":
        return _written(last, int(first), int(second), latest)
    return _written(last, int(second), int(first), latest)


def _date_with_month_name(
    text: str, order: DateOrder | None, latest: datetime.date | None
) -> WrittenDate:
    """Return a date that is written as the name of a month and two numbers."""
    months = [month for month, pattern in _MONTHS.items() if pattern.search(text)]
    numbers = re.findall(r"\d+", text)
    if len(months) != 1 or len(numbers) != 2 or max(map(len, numbers)) > 4:
        raise _DateError(_NO_DATE)
    first, last = numbers
    if len(first) == 4 or (order == "ymd" and len(last) < 4):
        return _written(first, months[0], int(last), latest)
    return _written(last, months[0], int(first), latest)


def _date(text: str, order: DateOrder | None, latest: datetime.date | None) -> WrittenDate:
    """Return the date of a text in lower case, however it is written."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (group for group in match.groups() if group and group.isdigit())
        return _written(year, int(month), int(day), latest)
    if match := _NUMERIC.fullmatch(text):
        return _numeric_date(match, order, latest)
    if _DAY_NUMBER.fullmatch(text):
        return WrittenDate(_EXCEL_EPOCH + datetime.timedelta(days=int(text)))
    return _date_with_month_name(text, order, latest)


def dates_of(
    cells: Sequence[object], order: DateOrder | None = None, latest: datetime.date | None = None
) -> list[WrittenDate | str | None]:
    """Return each cell's date, or a text that says why it has none, or None for an empty cell.

    A year of two digits is the last such year that keeps the date on or before `latest`.
    """
    texts = [_TIME.sub("", unaccented(text_of(cell))) for cell in cells]
    order = order or _proven_order(texts)
    dates: list[WrittenDate | str | None] = []
    for text in texts:
        try:
            dates.append(None if is_missing(text) else _date(text, order, latest))
        except _DateError as error:
            dates.append(str(error))
        except ValueError:  # `datetime` refuses a day such as 30 February.
            dates.append("is no day of the calendar")
    return dates
