"""What the labels in a table mean: ages, years and sexes."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from mortdask.data.vocabulary.languages import LANGUAGES

MAX_AGE = 150
# Stands for an open group that begins after the last age with a value, as Eurostat's Y_OPEN does.
AFTER_THE_LAST = MAX_AGE + 1
_YEARS = range(1500, 2501)
_FOOTNOTE = re.compile(r"[¹²³⁰-⁹⁾*†‡]+|\s*\[[^]]{1,12}\]$|\s*\(\w{1,2}\)$|(?<=\S)\s+\d\)$")
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "ð": "d", "þ": "th"})


def _all(part: str) -> list[str]:
    found = {word for language in LANGUAGES.values() for word in getattr(language, part).split()}
    return sorted(found, key=lambda word: (-len(word), word))


_SEXES = {word: sex for sex in ("female", "male", "total") for word in _all(sex)}
_SEXES |= {"fltper": "female", "mltper": "male", "bltper": "total"}
# In a title, these are more likely something else.
SEX_WORDS = {word for word in _SEXES if len(word) > 2} - {"all", "man", "deux", "alls", "gesamt"}
_SEX_FILLER, _MARGINS, _INFANT = set(_all("sex")), set(_all("all")), set(_all("infant"))
_UNDER, _TO, _OVER = ("|".join(_all(part)) for part in ("under", "to", "over"))
_AGE_FILLER = re.compile(
    rf"(?<![a-z])(?:of age|{'|'.join(_all('years'))})(?![a-z])|[\s.,'’](?!\d)|\s"
)


class Age(NamedTuple):
    start: int
    width: float  # NaN where the label does not say, infinite for an open group


class Period(NamedTuple):
    first: int
    last: int

    @property
    def middle(self) -> int:
        """The later one, of two."""
        return (self.first + self.last + 1) // 2


def text_of(cell: object) -> str:
    if isinstance(cell, str) and cell.isascii():
        return cell.strip()
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell)).strip().strip("\u200b\ufeff").strip()


def unaccented(text: str) -> str:
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return plain.casefold().translate(_LETTERS)


def without_footnote(text: str) -> str:
    return _FOOTNOTE.sub("", text).strip() or text


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """Lower-case words without accents; `DeathProbs` is two, and a hyphenated one is whole."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub(r"(?<=\w)-\n|\xad", "", text))
    return tuple(re.findall(r"[^\W_]+", unaccented(spaced)))


def _plain(text: str) -> str:
    return re.sub(r"[‐-―−]", "-", unaccented(without_footnote(text))).lstrip("'")


@lru_cache(maxsize=4096)
def age_of(text: str) -> Age | None:
    label = _AGE_FILLER.sub("", _plain(text)) if len(text) < 40 else ""
    label = re.sub(r"^(x|y(?!mas))?[_.]?", "", label)
    if match := re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", label):
        age = Age(int(match[1]), math.nan)
    elif label in _INFANT:
        age = Age(0, 1)
    elif match := re.fullmatch(rf"(?:<|{_UNDER})(\d{{1,2}})", label):
        age = Age(0, int(match[1]))
    elif match := re.fullmatch(
        rf"(\d{{1,3}})(?:(-|_|t|{_TO})|(?:-|{_TO})(?:<|{_UNDER})|tot)(\d{{1,3}})", label
    ):
        # In "5 to under 10", the last age is not in the group.
        age = Age(int(match[1]), int(match[3]) - int(match[1]) + bool(match[2]))
    elif match := re.fullmatch(
        rf"(?:>=|≥|ge)(\d{{1,3}})|(\d{{1,3}})(?:\+\d?|-|&\w+|{_OVER})", label
    ):
        age = Age(int(match[1] or match[2]), math.inf)
    else:
        return Age(AFTER_THE_LAST, math.inf) if label == "open" else None
    return age if age.start <= MAX_AGE and not age.width < 1 else None


def looks_like_date(text: str) -> bool:
    """What a spreadsheet makes of `1-4`, including the day number."""
    month = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
    patterns = rf"\d+[-/.]\d+[-/.]\d+.*|\d+[-./ ]+{month}.*|{month}[-./ ]+\d+|[2-5]\d{{4}}"
    return re.fullmatch(patterns, _plain(text)) is not None


def is_margin(text: str) -> bool:
    """A label of a total, or of people whose age is not stated."""
    return "".join(words(without_footnote(text))) in _MARGINS


@lru_cache(maxsize=4096)
def period_of(text: str) -> Period | None:
    label = re.sub(r"\(.*\)|\s|^(year|yr|y|x)[_.]?|(?<=\d{4})(jj00|\s?[pre])$", "", _plain(text))
    label = re.sub(r"^(\d)[.,'](\d{3})$", r"\1\2", label)
    if match := re.fullmatch(
        r"(\d{4})(?:[+-]|[.,]\d+|-(?:01-01|07-01|12-31)(?:t?00:00:00)?)?", label
    ):
        first = last = int(match[1])
    elif match := re.fullmatch(rf"(\d{{4}})(?:-|/|_|{_TO})(\d{{2}}|\d{{4}})", label):
        first, last = int(match[1]), int(match[2])
        if last < 100:
            last = first + (last - first) % 100
    else:
        return None
    return Period(first, last) if first in _YEARS and 0 <= last - first <= 100 else None


@lru_cache(maxsize=4096)
def sex_of(text: str) -> str | None:
    if text.casefold() == "män":
        return "male"
    found = words(re.sub(r"\(.*\)|(?<=[a-z]{3})\s?\d$", "", without_footnote(text)))
    return _SEXES.get("".join(found)) or _SEXES.get(
        "".join(w for w in found if w not in _SEX_FILLER)
    )


def sex_in(text: str, *, initials: bool = False) -> str | None:
    """The one sex that a title names. In a file name, `initials` such as `_F_` count too."""
    phrase = re.sub(r"\bm x\b|\btotal population\b", "", " ".join(words(text)))
    known = SEX_WORDS | ({"f", "m"} if initials else set())
    found = {_SEXES[word] for word in phrase.split() if word in known}
    return found.pop() if len(found) == 1 else None


def periods_in(text: str) -> set[Period]:
    labels = re.findall(rf"(?<![\dA-Za-z])\d{{4}}(?:\s?(?:[-–/]|{_TO}|à)\s?\d{{2,4}})?(?!\d)", text)
    return {period for label in labels if (period := period_of(label))}


def period_in(text: str) -> Period | None:
    """The one year or period that a title names."""
    found = periods_in(text)
    return found.pop() if len(found) == 1 else None
