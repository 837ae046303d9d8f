"""What headings and titles mean: a column's role, a quantity, its scale and its basis."""

import re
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
LABEL_ROLES = (
    *("year", "last_year", "age", "width", "open", "sex", "population", "location_id", "cohort"),
    *("quantity", "unit"),
)
# Where two columns could name the population, the earlier word wins, and then any other language's.
POPULATION_NAMES = (
    *("population", "pop", "popname", "country", "countryname", "location", "entity", "geo"),
    *("region", "state", "area", "prefecture", "province", "cntry", "countrycode", "code", "land"),
)
_ROLES = dict.fromkeys(POPULATION_NAMES, "population") | {
    word: role
    for language in reversed(LANGUAGES.values())
    for role, listed in language.headings.items()
    for word in listed.split()
}
_PHRASES = {
    name: re.compile(
        "|".join(one.phrases[name] for one in LANGUAGES.values() if name in one.phrases)
    )
    for name in LANGUAGES["English"].phrases
}
# Capitals tell a life table's columns apart, and counts from them.
_SYMBOLS = {"m": "mx", "q": "qx", "Q": "qx", "l": "lx", "S": "lx", "e": "ex", "a": "ax"}
_SYMBOL = re.compile(r"(?<![A-Za-z])n?([A-Za-z])_?(?:x|\(x(?:, ?x ?\+ ?\w)?\))(?![A-Za-z])")
_SCALE = re.compile(r"(?:\b(?:per|je|pro|pour|por|pr|na)|[x×*/])\s*(1[0,.'\s]*0)\b", re.I)
_SCALE_WORDS = {
    r"%|per ?cent|prozent|pour cent": 100.0,
    r"‰|\b(per|por|pour|pro) ?(mille?|mil|thousand)\b": 1000.0,
}
_THOUSANDS = re.compile(
    r"\b(thousands|ths|tausend|milliers|miles|migliaia|000s)\b|['’(]000|\b(in|en|x) ?1[ ,.]?000\b",
    re.I,
)


class Heading(NamedTuple):
    """`sure` is false where the role comes from a phrase, and not from the whole heading."""

    role: str | None = None
    sex: str | None = None
    scale: float | None = None
    period: Period | None = None
    sure: bool = True


def scale_in(text: str) -> float | None:
    """What rates are per."""
    if match := _SCALE.search(text.replace("_", " ")):
        return float(re.sub(r"\D", "", match[1]))
    return next((n for word, n in _SCALE_WORDS.items() if re.search(word, text, re.I)), None)


def in_thousands(text: str) -> bool:
    return _THOUSANDS.search(text) is not None


def says(basis: str, text: str) -> bool:
    return _PHRASES[basis].search(" ".join(words(text))) is not None


def quantity_in(text: str) -> str | None:
    """The quantity that a phrase speaks of: `population` for head counts, `other` for no use."""
    phrases = [" ".join(words(text)), " ".join(words(text.replace("-", "")))]
    found = [name for name, pattern in _PHRASES.items() if any(map(pattern.search, phrases))]
    found += [name for name in ("qx", "mx") if re.search(rf"\bn?{name[0]} ?x\b", phrases[0])]
    if {"mx", "qx"} <= {*found} and "other" not in found:
        return None
    order = ("other", "qx", "mx", "ex", "lx", "deaths", "exposure", "central", "population")
    first = next((name for name in order if name in found), None)
    return "exposure" if first == "central" else first


def _symbol_role(text: str) -> str | None:
    if text in ("Dx", "Ex"):
        return "deaths" if text == "Dx" else "exposure"
    if not (match := _SYMBOL.search(text)):
        return None
    if match[1] in "ME":
        return None if text == match[0] else {"M": "mx", "E": "ex"}[match[1]]
    return _SYMBOLS.get(match[1], "other" if match[1] in "LTdpDNC" else None)


@lru_cache(maxsize=4096)
def heading_of(text: str) -> Heading:
    """The role of a column, and the sex, scale and year that its name gives."""
    scale, period = scale_in(text), period_of(text)
    if period or (sex := sex_of(text)):
        return Heading(None, None if period else sex, None, period)
    unscaled = _SCALE.sub("", text.replace("_", " "))
    if symbol := _symbol_role(text.strip()):
        symbol = "other" if says("other", text) else symbol
    found = words(unscaled)
    if role := _ROLES.get("".join(found)):
        return Heading(symbol or role, None, scale)
    period = period_in(unscaled)
    # Units, footnotes, a sex and a year may stand around the name.
    bare = words(
        re.sub(
            r"\(.*?\)|\d{4}([-–/]\d+)?|(?<=[a-z]{2})\s?\d\)?$",
            " ",
            without_footnote(unscaled),
            flags=re.S,
        )
    )
    sexes = [
        word
        for word in found
        if word in SEX_WORDS or (word in "fm" and not symbol and len(found) < 4)
    ]
    sex = sex_of(sexes[0]) if len(sexes) == 1 else None
    rest = "".join(word for word in bare if not (sex and word in sexes))
    if not rest or sex_of(" ".join(bare)):
        return Heading(symbol, sex_of(" ".join(bare)) or sex, scale, period)
    if role := symbol or _ROLES.get(rest):
        return Heading(role, None if role in LABEL_ROLES[:6] else sex, scale, period)
    if role := quantity_in(text):
        return Heading(role, sex, scale, period, sure=False)
    is_age = len(text) < 80 and "age" in [_ROLES.get(word) for word in found[:2] if word != "x"]
    return Heading("age", sure=False) if is_age else Heading(None, sex, scale, sure=False)


def own_name(text: str) -> str:
    """What is left of a file or sheet name without the words for its content."""
    content = r"\d+x\d+|lexis|data|stats|tables?|life|lt|death|rates?|probs|sheet\d*|tabelle\d*|-"

    def describes(part: str) -> bool:
        role = _ROLES.get("".join(words(part)))
        known = sex_of(part) or period_of(part) or role or part.lower() == "sexes"
        return bool(known) or re.fullmatch(content, part, re.I) is not None

    parts = re.split(r"[_\s]+|(?<!\d)\.|\.(?!\d)", text)
    return (" " if " " in text else "_").join(
        part for part in parts if part and not describes(part)
    )
