"""Dates as people write them. One that could be two is refused."""

import datetime
import re
from collections.abc import Sequence

from mortdask.data.vocabulary.labels import text_of, unaccented
from mortdask.data.vocabulary.numbers import is_missing

# How each month begins in English, French, German, Spanish, Italian and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrt|mrz", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic"),
)
_NUMERIC = re.compile(r"(\d{1,2})([-/. ]) ?(\d{1,2})\2 ?(\d{4})")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def _day_comes_first(texts: Sequence[str]) -> bool | None:
    """What the dates themselves prove. Dots between the numbers are European."""
    found = [match for text in texts if (match := _NUMERIC.fullmatch(text))]
    proofs = {int(m[1]) > 12 for m in found if max(int(m[1]), int(m[3])) > 12}
    proofs = proofs or {True for match in found if match[2] == "."}
    return proofs.pop() if len(proofs) == 1 else None


def _date(text: str, day_first: bool | None) -> datetime.date | str:
    if match := re.fullmatch(
        r"(\d{4})([-/.]?)(\d\d)\2(\d\d)|(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text
    ):
        return datetime.date(*(int(part) for part in match.groups() if part and part.isdigit()))
    if match := _NUMERIC.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        if day_first is None and first != second:
            return "could be day/month or month/day; write the dates as 1950-02-01"
        return datetime.date(int(match[4]), *((second, first) if day_first else (first, second)))
    if re.fullmatch(r"[1-9]\d{4}", text):
        return _EXCEL_EPOCH + datetime.timedelta(int(text))
    months = [n for n, names in enumerate(_MONTHS, 1) if re.search(rf"(?<![a-z])({names})", text)]
    numbers = sorted(re.findall(r"\d+", text), key=len)
    if len(months) == 1 and len(numbers) == 2 and len(numbers[1]) == 4:
        return datetime.date(int(numbers[1]), months[0], int(numbers[0]))
    if len(numbers) + len(months) == 3 and len(numbers[-1]) <= 2:
        return "has a year of two digits, which could be in either century"
    return "is not a date such as 1950-02-01"


def dates_of(cells: Sequence[object]) -> list[datetime.date | str | None]:
    """Each cell's date, or why it has none; None for an empty one."""
    texts = [re.sub(r"[t ]\d\d?:\d\d.*", "", unaccented(text_of(cell))) for cell in cells]
    day_first, found = _day_comes_first(texts), list[datetime.date | str | None]()
    for text in texts:
        try:
            found.append(None if is_missing(text) else _date(text, day_first))
        except ValueError:
            found.append("is no day of the calendar")
    return found
