"""What headings and titles mean: a column's role, a quantity, its scale and its basis."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from mortdask.data.vocabulary.labels import (
    SEX_WORDS,
    Period,
    period_in,
    period_of,
    sex_of,
    without_footnote,
    words,
)
from mortdask.data.vocabulary.languages import LANGUAGES

QUANTITIES = ("deaths", "exposure", "mx", "qx", "lx", "ex")
# A column with such a role serves every sex, whichever its heading names.
_ROLES_WITHOUT_SEX = ("year", "last_year", "age", "width", "open", "sex")
LABEL_ROLES = (*_ROLES_WITHOUT_SEX, "population", "location_id", "cohort", "quantity", "unit")
# Where two columns could name the population, the earlier word wins, and then any other language's.
POPULATION_NAMES = (
    "population",
    "pop",
    "popname",
    "country",
    "countryname",
    "location",
    "entity",
    "geo",
    "region",
    "state",
    "area",
    "prefecture",
    "province",
    "cntry",
    "countrycode",
    "code",
    "land",
)
# Where a text speaks of several quantities, the earliest of these wins.
_PRECEDENCE = ("other", "qx", "mx", "ex", "lx", "deaths", "exposure", "central", "population")
# A longer text that begins with "age" is a title or a note.
_LONGEST_AGE_HEADING = 79

# A life table's symbol, as "qx", "nMx", "l_x", "e(x)" and "q(x, x+n)". The group is its letter.
_SYMBOL = re.compile(r"(?<![A-Za-z])n?([A-Za-z])_?(?:x|\(x(?:, ?x ?\+ ?\w)?\))(?![A-Za-z])")
# Capitals tell a life table's columns apart, and counts from them.
_ROLE_OF_LETTER = {"m": "mx", "q": "qx", "Q": "qx", "l": "lx", "S": "lx", "e": "ex", "a": "ax"}
_ROLE_OF_LETTER |= {"M": "mx", "E": "ex"} | dict.fromkeys("LTdpDNC", "other")
_ROLE_OF_COUNT = {"Dx": "deaths", "Ex": "exposure"}
# The words of "qx", "nqx" and "q(x)", and the same for m
_SYMBOL_AS_WORDS = {"qx": re.compile(r"\bn?q ?x\b"), "mx": re.compile(r"\bn?m ?x\b")}

# "per 1,000", "je 100 000" and "x1000". The group is the number.
_SCALE = re.compile(r"(?:\b(?:per|je|pro|pour|por|pr|na)|[x×*/])\s*(1[0,.'\s]*0)\b", re.I)
# "%" and "per cent"
_PER_CENT = re.compile(r"%|per ?cent|prozent|pour cent", re.I)
# "‰", "per mille" and "per thousand"
_PER_MILLE = re.compile(r"‰|\b(per|por|pour|pro) ?(mille?|mil|thousand)\b", re.I)
# Counts in thousands: "thousands", "'000" and "in 1 000"
_THOUSANDS = re.compile(
    r"\b(thousands|ths|tausend|milliers|miles|migliaia|000s)\b|['’(]000|\b(in|en|x) ?1[ ,.]?000\b",
    re.I,
)
# What stands around the name in "Deaths (number)", "Deaths 2018-20" and "Deaths 1)"
_AROUND_NAME = re.compile(r"\(.*?\)|\d{4}([-–/]\d+)?|(?<=[a-z]{2})\s?\d\)?$", re.S)
# What parts the words of a file's name: "_", a space, or a dot, but not that of "1.5"
_NAME_SEPARATOR = re.compile(r"[_\s]+|(?<!\d)\.|\.(?!\d)")
# A word of a file's or sheet's name that says what it holds, as "1x1", "rates" or "Sheet1"
_CONTENT_WORD = re.compile(
    r"\d+x\d+|lexis|data|stats|tables?|life|lt|death|rates?|probs|sheet\d*|tabelle\d*|-", re.I
)


def _roles_by_heading() -> dict[str, str]:
    """Return the role of every known heading. Where languages disagree, the first listed wins."""
    roles = dict.fromkeys(POPULATION_NAMES, "population")
    for language in reversed(LANGUAGES.values()):
        for role, headings in language.headings.items():
            roles |= dict.fromkeys(headings.split(), role)
    return roles


def _in_any_language(meaning: str) -> re.Pattern[str]:
    """Return the pattern of all the phrases with this meaning."""
    languages = [language for language in LANGUAGES.values() if meaning in language.phrases]
    return re.compile("|".join(language.phrases[meaning] for language in languages))


_ROLES = _roles_by_heading()
_PHRASES = {meaning: _in_any_language(meaning) for meaning in LANGUAGES["English"].phrases}


class Heading(NamedTuple):
    """What a heading says of its column. `scale` is what its rates are per.

    `sure` is false where the role comes from a phrase, and not from the whole heading.
    """

    role: str | None = None
    sex: str | None = None
    scale: float | None = None
    period: Period | None = None
    sure: bool = True


def scale_in(text: str) -> float | None:
    """Return what a text says that rates are per, such as 1000 for "per 1,000"."""
    if match := _SCALE.search(text.replace("_", " ")):
        digits = filter(str.isdigit, match[1])
        return float("".join(digits))
    if _PER_CENT.search(text):
        return 100.0
    if _PER_MILLE.search(text):
        return 1000.0
    return None


def in_thousands(text: str) -> bool:
    """Return whether a text says that counts are in thousands."""
    return _THOUSANDS.search(text) is not None


def says(basis: str, text: str) -> bool:
    """Return whether a text has a phrase, in any language, with a meaning such as "1 January"."""
    return _PHRASES[basis].search(" ".join(words(text))) is not None


def _meanings_in(text: str) -> set[str]:
    """Return the meanings of all the phrases and symbols in a text."""
    phrase = " ".join(words(text))
    unhyphenated = " ".join(words(text.replace("-", "")))
    meanings = set()
    for meaning, pattern in _PHRASES.items():
        if pattern.search(phrase) or pattern.search(unhyphenated):
            meanings.add(meaning)
    for meaning, pattern in _SYMBOL_AS_WORDS.items():
        if pattern.search(phrase):
            meanings.add(meaning)
    return meanings


def quantity_in(text: str) -> str | None:
    """Return the quantity that a text speaks of, or None if that is none, or both m and q.

    Beside those of `QUANTITIES`, it may be `population` for head counts, or `other` for one that
    is of no use, such as a standard error.
    """
    meanings = _meanings_in(text)
    if {"mx", "qx"} <= meanings and "other" not in meanings:
        return None
    for quantity in _PRECEDENCE:
        if quantity in meanings:
            # A mean or mid-year population is an exposure.
            return "exposure" if quantity == "central" else quantity
    return None


def _symbol_role(heading: str) -> str | None:
    """Return the role that a symbol in a heading gives, which is `other` for one such as Tx."""
    text = heading.strip()
    if text in _ROLE_OF_COUNT:
        return _ROLE_OF_COUNT[text]
    match = _SYMBOL.search(text)
    if not match:
        return None
    letter = match[1]
    if letter in "ME" and text == match[0]:
        return None  # Alone, a symbol such as Mx is left to the list of known headings.
    role = _ROLE_OF_LETTER.get(letter)
    if role and says("other", heading):
        return "other"
    return role


def _sex_words_among(heading_words: Sequence[str], *, has_symbol: bool) -> list[str]:
    """Return the words that name a sex. F and M do so only in a short heading with no symbol."""
    initials_count = not has_symbol and len(heading_words) < 4
    initials = ("f", "m", "fm") if initials_count else ()
    return [word for word in heading_words if word in SEX_WORDS or word in initials]


def _begins_with_age(text: str, heading_words: Sequence[str]) -> bool:
    """Return whether one of a heading's first two words is a word for age."""
    if len(text) > _LONGEST_AGE_HEADING:
        return False
    return any(word != "x" and _ROLES.get(word) == "age" for word in heading_words[:2])


def _compound_heading(text: str, unscaled: str, symbol: str | None, scale: float | None) -> Heading:
    """Return the meaning of a heading in which a unit, a footnote, a sex or a year may stand."""
    period = period_in(unscaled)
    all_words = words(unscaled)
    sex_words = _sex_words_among(all_words, has_symbol=symbol is not None)
    sex = sex_of(sex_words[0]) if len(sex_words) == 1 else None

    name_words = words(_AROUND_NAME.sub(" ", without_footnote(unscaled)))
    sex_of_name = sex_of(" ".join(name_words))
    if sex:
        name_words = tuple(word for word in name_words if word not in sex_words)
    if sex_of_name or not name_words:
        return Heading(symbol, sex_of_name or sex, scale, period)

    role = symbol or _ROLES.get("".join(name_words))
    if role in _ROLES_WITHOUT_SEX:
        return Heading(role, None, scale, period)
    if role:
        return Heading(role, sex, scale, period)

    quantity = quantity_in(text)
    if quantity:
        return Heading(quantity, sex, scale, period, sure=False)
    if _begins_with_age(text, all_words):
        return Heading("age", sure=False)
    return Heading(sex=sex, scale=scale, sure=False)


@lru_cache(maxsize=4096)
def heading_of(text: str) -> Heading:
    """Return the role of a column, and the sex, scale and year that its heading gives."""
    if period := period_of(text):
        return Heading(period=period)
    if sex := sex_of(text):
        return Heading(sex=sex)

    scale = scale_in(text)
    unscaled = _SCALE.sub("", text.replace("_", " "))
    symbol = _symbol_role(text)
    role = _ROLES.get("".join(words(unscaled)))
    if role:
        return Heading(symbol or role, scale=scale)
    return _compound_heading(text, unscaled, symbol, scale)


def _describes_content(word: str) -> bool:
    """Return whether a word of a file's name says what it holds, and not whose data those are."""
    if sex_of(word) or period_of(word) or word.lower() == "sexes":
        return True
    return "".join(words(word)) in _ROLES or _CONTENT_WORD.fullmatch(word) is not None


def own_name(text: str) -> str:
    """Return a file's or sheet's name without the words for its content: USA of USA_Mx_1x1."""
    kept = [word for word in _NAME_SEPARATOR.split(text) if word and not _describes_content(word)]
    separator = " " if " " in text else "_"
    return separator.join(kept)
