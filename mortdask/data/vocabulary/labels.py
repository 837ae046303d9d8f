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
_LONGEST_AGE_LABEL = 39
_YEARS = range(1500, 2501)
_LONGEST_PERIOD = 100


class Age(NamedTuple):
    """An age group. Its `width` is NaN where the label does not say, and infinite if it is open."""

    start: int
    width: float


class Period(NamedTuple):
    """The years from `first` to `last`, which are the same for a single year."""

    first: int
    last: int

    @property
    def middle(self) -> int:
        """The middle year, or the later of two."""
        return (self.first + self.last + 1) // 2


def _in_all_languages(kind: str) -> list[str]:
    """Return the words of one field of `Language`, longest first, as a pattern must try them."""
    known = set()
    for language in LANGUAGES.values():
        known.update(getattr(language, kind).split())
    return sorted(known, key=lambda word: (-len(word), word))


# Plain text

# A mark of a footnote, as in "Deaths¹", "2020*", "Males [note 2]", "Age (a)" and "Total 1)".
_FOOTNOTE = re.compile(r"[¹²³⁰-⁹⁾*†‡]+|\s*\[[^]]{1,12}\]$|\s*\(\w{1,2}\)$|(?<=\S)\s+\d\)$")
# An accent, once Unicode has parted it from its letter, as from the e of "é".
_ACCENT = re.compile(r"[\u0300-\u036f]")
# Unicode does not take these letters apart.
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "ð": "d", "þ": "th"})
# A hyphen at the end of a line, as in "Sterbe-\nfälle", or a soft hyphen.
_HYPHENATION = re.compile(r"(?<=\w)-\n|\xad")
# The place before the P of "DeathProbs".
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
# A run of letters and digits, of which "mx_1x1" has two.
_WORD = re.compile(r"[^\W_]+")
# Any typographic dash or minus, as in "1–4".
_DASH = re.compile(r"[‐-―−]")


def text_of(cell: object) -> str:
    """Return a cell as trimmed text, which is "" for an empty cell and "5" for the number 5.0."""
    if isinstance(cell, str) and cell.isascii():
        return cell.strip()
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = unicodedata.normalize("NFC", str(cell)).strip()
    # Copied text may begin or end with a space of no width.
    return text.strip("\u200b\ufeff").strip()


def unaccented(text: str) -> str:
    """Return a text in lower case and without accents."""
    bare = _ACCENT.sub("", unicodedata.normalize("NFKD", text))
    return bare.casefold().translate(_PLAIN_LETTERS)


def without_footnote(text: str) -> str:
    """Return a text without its marks of footnotes, unless it consists of nothing else."""
    return _FOOTNOTE.sub("", text).strip() or text


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """Return a text's words, in lower case and without accents.

    `DeathProbs` is two words, and one that is broken over two lines is whole.
    """
    unbroken = _HYPHENATION.sub("", text)
    spaced = _CAMEL_HUMP.sub(" ", unbroken)
    return tuple(_WORD.findall(unaccented(spaced)))


def _plain_label(text: str) -> str:
    """Return a label in lower case, with plain hyphens and with no accent or footnote."""
    label = _DASH.sub("-", unaccented(without_footnote(text)))
    # An apostrophe in front keeps a spreadsheet from turning 1-4 into a date.
    return label.lstrip("'")


# Ages

_INFANT_WORDS = set(_in_all_languages("infant"))
_MARGIN_WORDS = set(_in_all_languages("all"))
_YEARS_OLD = "|".join(_in_all_languages("years"))
_UNDER = "|".join(_in_all_languages("under"))
_TO = "|".join(_in_all_languages("to"))
_OVER = "|".join(_in_all_languages("over"))
# What says nothing in a label: the words, spaces and full stop of "5 years of age.".
_AGE_FILLER = re.compile(rf"(?<![a-z])(?:of age|{_YEARS_OLD})(?![a-z])|[\s.,'’](?!\d)|\s")
# The letter before the age in R's "x5" and Eurostat's "y_lt1". The Spanish "y mas" has no such y.
_AGE_PREFIX = re.compile(r"^(x|y(?!mas))?[_.]?")
# The rest match a label from which all that is removed. This one matches "5" and "5.0".
_SINGLE_AGE = re.compile(r"(?P<start>\d{1,3})(?:[.,]0+)?")
# "<1" and "under5"
_YOUNGEST_GROUP = re.compile(rf"(?:<|{_UNDER})(?P<end>\d{{1,2}})")
# "5-9", "5to9" and the "5t9" of SDMX's Y5T9, which include their last age; "5tounder10" and the
# Dutch "5tot10", which do not.
_CLOSED_GROUP = re.compile(
    r"(?P<start>\d{1,3})"
    rf"(?:(?P<inclusive>-|_|t|{_TO})|(?:-|{_TO})(?:<|{_UNDER})|tot)"
    r"(?P<end>\d{1,3})"
)
# ">=85" and "ge85"; "85+", "85-", "85&over" and "85andover"
_OPEN_GROUP = re.compile(rf"(?:>=|≥|ge)(\d{{1,3}})|(\d{{1,3}})(?:\+\d?|-|&\w+|{_OVER})")
_MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
# "2020-04-01", "1-apr", "jan-04", and a spreadsheet's day number such as "43922"
_DATE = re.compile(rf"\d+[-/.]\d+[-/.]\d+.*|\d+[-./ ]+{_MONTH}.*|{_MONTH}[-./ ]+\d+|[2-5]\d{{4}}")


def _age_group(label: str) -> Age | None:
    """Return the group that a label without filler spells, whether or not it is a possible one."""
    if match := _SINGLE_AGE.fullmatch(label):
        return Age(int(match["start"]), math.nan)
    if label in _INFANT_WORDS:
        return Age(0, 1)
    if match := _YOUNGEST_GROUP.fullmatch(label):
        return Age(0, int(match["end"]))
    if match := _CLOSED_GROUP.fullmatch(label):
        start = int(match["start"])
        end = int(match["end"])
        if match["inclusive"]:
            end += 1
        return Age(start, end - start)
    if match := _OPEN_GROUP.fullmatch(label):
        return Age(int(match[1] or match[2]), math.inf)
    return None


@lru_cache(maxsize=4096)
def age_of(text: str) -> Age | None:
    """Return the age group that a label such as "5", "1-4 years" or "85+" names, if any."""
    if len(text) > _LONGEST_AGE_LABEL:
        return None
    label = _AGE_FILLER.sub("", _plain_label(text))
    label = _AGE_PREFIX.sub("", label)
    if label == "open":
        return Age(AFTER_THE_LAST, math.inf)
    age = _age_group(label)
    # A bare age passes, since its width of NaN is not below 1.
    if age is None or age.start > MAX_AGE or age.width < 1:
        return None
    return age


def looks_like_date(text: str) -> bool:
    """Return whether a label is a date, which is what a spreadsheet makes of the ages `1-4`."""
    return _DATE.fullmatch(_plain_label(text)) is not None


def is_margin(text: str) -> bool:
    """Return whether a label is that of a total, or of people whose age is not stated."""
    return "".join(words(without_footnote(text))) in _MARGIN_WORDS


# Years

# What stands around the year in "2020 (provisional)", "yr_2020", "2020 p" and the Dutch "2020jj00".
_YEAR_FILLER = re.compile(r"\(.*\)|\s|^(year|yr|y|x)[_.]?|(?<=\d{4})(jj00|\s?[pre])$")
# A year with a thousands separator, as "2,020"
_GROUPED_YEAR = re.compile(r"^(\d)[.,'](\d{3})$")
# "2020", HMD's "1959+" and "1959-", "2020.5", and a year's first, middle or last day: "2020-07-01"
_SINGLE_YEAR = re.compile(r"(\d{4})(?:[+-]|[.,]\d+|-(?:01-01|07-01|12-31)(?:t?00:00:00)?)?")
# "2015-2019", "2015/19" and "2015to2019"
_SPAN_OF_YEARS = re.compile(rf"(\d{{4}})(?:-|/|_|{_TO})(\d{{2}}|\d{{4}})")
# A year or a span within a text, as in "Life table 2018 - 2020, males"
_YEARS_IN_TEXT = re.compile(rf"(?<![\dA-Za-z])\d{{4}}(?:\s?(?:[-–/]|{_TO}|à)\s?\d{{2,4}})?(?!\d)")


@lru_cache(maxsize=4096)
def period_of(text: str) -> Period | None:
    """Return the years that a label such as "2020" or "2015-19" names, if any."""
    label = _YEAR_FILLER.sub("", _plain_label(text))
    label = _GROUPED_YEAR.sub(r"\1\2", label)
    if match := _SINGLE_YEAR.fullmatch(label):
        first = last = int(match[1])
    elif match := _SPAN_OF_YEARS.fullmatch(label):
        first = int(match[1])
        last = int(match[2])
        if last < 100:
            # It is the next year that ends in these digits, as 2002 in 1998-02.
            last = first + (last - first) % 100
    else:
        return None
    if first in _YEARS and 0 <= last - first <= _LONGEST_PERIOD:
        return Period(first, last)
    return None


def periods_in(text: str) -> set[Period]:
    """Return every year or period that a title names."""
    periods = map(period_of, _YEARS_IN_TEXT.findall(text))
    return {period for period in periods if period}


def period_in(text: str) -> Period | None:
    """Return the year or period that a title names, if it names exactly one."""
    periods = periods_in(text)
    return periods.pop() if len(periods) == 1 else None


# Sexes

_SEX_OF_WORD = {
    **dict.fromkeys(_in_all_languages("female"), "female"),
    **dict.fromkeys(_in_all_languages("male"), "male"),
    **dict.fromkeys(_in_all_languages("total"), "total"),
    # The names of HMD's life tables.
    "fltper": "female",
    "mltper": "male",
    "bltper": "total",
}
# In a title, these are more likely something else, and so are words of one or two letters.
_AMBIGUOUS_SEX_WORDS = {"all", "man", "deux", "alls", "gesamt"}
SEX_WORDS = {word for word in _SEX_OF_WORD if len(word) > 2} - _AMBIGUOUS_SEX_WORDS
_SEX_FILLER = set(_in_all_languages("sex"))
# What follows the sex in "Males (thousands)", and the number of a footnote in "Males 2"
_AFTER_SEX = re.compile(r"\(.*\)|(?<=[a-z]{3})\s?\d$")
# The words of "m(x)" and "total population", which name no sex
_NO_SEX = re.compile(r"\bm x\b|\btotal population\b")


@lru_cache(maxsize=4096)
def sex_of(text: str) -> str | None:
    """Return "female", "male" or "total" if a whole label names that sex."""
    if text.casefold() == "män":
        return "male"  # Swedish for men, in which the accent matters.
    label = words(_AFTER_SEX.sub("", without_footnote(text)))
    sex = _SEX_OF_WORD.get("".join(label))
    if sex:
        return sex
    without_filler = [word for word in label if word not in _SEX_FILLER]
    return _SEX_OF_WORD.get("".join(without_filler))


def sex_in(text: str, *, initials: bool = False) -> str | None:
    """Return the sex that a title names, if it names exactly one.

    With `initials`, letters such as the `_F_` of a file's name count too.
    """
    phrase = _NO_SEX.sub("", " ".join(words(text)))
    known = (SEX_WORDS | {"f", "m"}) if initials else SEX_WORDS
    sexes = {_SEX_OF_WORD[word] for word in phrase.split() if word in known}
    return sexes.pop() if len(sexes) == 1 else None
