"""What the words in a table mean: ages, years, sexes, quantities and column names."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

MAX_AGE = 150
_YEARS = range(1500, 2501)
_MARGINS = {"total", "totals", "all", "allages", "insgesamt", "sum"}
_UNSTATED = {"notstated", "unknown", "unk", "ns"}


def _lookup(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in words.split()}


_SEXES = _lookup(
    {
        "female": "f female females women woman w girls weiblich frauen femme femmes mujeres "
        "mujer femmine vrouwen kvinnor fltper",
        "male": "m male males men man boys mannlich maennlich manner homme hommes hombres hombre "
        "maschi mannen mltper",
        "total": "t b total both bothsexes all persons combined unisex insgesamt ensemble bltper",
    }
)
# Where two columns could name the population, the earlier word wins.
POPULATION_NAMES = (
    *("population", "pop", "popname", "country", "countryname", "location", "entity", "geo"),
    *("region", "state", "area", "prefecture", "province", "cntry", "countrycode", "code", "land"),
)
_ROLES = _lookup(
    {
        "year": "year years yr time period calendaryear timeperiod yearcode jahr annee ano anno",
        "age": "age ages x agex agegroup agegroups agegrp agegrpstart ageyears ageinyears exactage "
        "singleyearages fiveyearagegroups tenyearagegroups ageinterval alter edad eta",
        "width": "width n agegrpspan agewidth agespan",
        "open": "openinterval",
        "sex": "sex gender geschlecht sexe sexo sesso",
        "population": " ".join(POPULATION_NAMES),
        "location_id": "locid",
        "cohort": "cohort birthyear yearofbirth birthcohort",
        "quantity": "quantity measure variable indicator indicde statistic",
        "value": "value values obsvalue rate rates mortality mortalityrate count number",
        "deaths": "deaths death numberofdeaths deathcount deathcounts dxt ndeaths "
        "sterbefalle deces",
        "exposure": "exposure exposures exposuretorisk personyears ext centralexposure "
        "midyearpopulation populationatrisk atrisk",
        "mx": "mx nmx deathrate deathrates centraldeathrate centralmortalityrate mxt",
        "qx": "qx nqx q probdeath deathprobability probabilityofdeath probabilityofdying qxt",
        "lx": "lx survivors",
        "ex": "ex e0 lifeexpectancy lifexp expectationoflife",
    }
)
QUANTITIES = ("deaths", "exposure", "mx", "qx", "lx", "ex")
_QUANTITY_PHRASES = {
    "qx": r"\bn?qx\b|\bq x\b|\bprobs\b|probabilit|wahrscheinlichkeit",
    "mx": r"\bn?mx\b|\bm x\b|\bdeath rates?\b",
    "deaths": r"\bdeaths\b",
    "exposure": r"\bexposures?\b",
    "ex": r"expec|\be0",
    "stock": r"\bpopulation size\b|^population5?$",
}
_SEX_WORDS = {word for word in _SEXES if len(word) > 2 and word not in ("all", "man")}


class Age(NamedTuple):
    start: int
    width: float  # NaN where the label does not say, infinite for an open group


class Heading(NamedTuple):
    role: str | None = None
    sex: str | None = None
    scale: float | None = None


def text_of(cell: object) -> str:
    if isinstance(cell, str) and cell.isascii():
        return cell.strip()
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell)).strip().strip("\u200b\ufeff").strip()


def words(text: str) -> list[str]:
    """Lower-case words without accents; `DeathProbs` is two."""
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text))
    return re.findall(r"[^\W_]+", re.sub(r"[\u0300-\u036f]", "", plain).casefold())


def _plain(text: str) -> str:
    return re.sub(r"[‐-―−]", "-", unicodedata.normalize("NFKC", text)).casefold().lstrip("'")


@lru_cache(maxsize=4096)
def age_of(text: str) -> Age | None:
    label = re.sub(r"\b(years?|yrs?|jahre?n?|ans?|años?|old|of age)\b|\s", "", _plain(text))
    label = re.sub(r"^(aged?|x|y)[_.]?", "", label).rstrip("*")
    if match := re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", label):
        age = Age(int(match[1]), math.nan)
    elif match := re.fullmatch(r"(?:<|under|unter|lessthan|lt)(\d{1,2})", label):
        age = Age(0, int(match[1]))
    elif match := re.fullmatch(r"(\d{1,3})(?:-|to|bis|_|à)(\d{1,3})", label):
        age = Age(int(match[1]), int(match[2]) - int(match[1]) + 1)
    elif match := re.fullmatch(
        r"(?:>=|≥|ge)(\d{1,3})|(\d{1,3})(?:\+|plus|(?:and|or|&|und|oder|et|ou)"
        r"(?:over|older|above|more|up|mehr|älter|plus))",
        label,
    ):
        age = Age(int(match[1] or match[2]), math.inf)
    else:
        return None
    return age if age.start <= MAX_AGE and not age.width < 1 else None


def looks_like_date(text: str) -> bool:
    """What a spreadsheet makes of `1-4`, including the day number."""
    month = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
    patterns = rf"\d+[-/.]\d+[-/.]\d+.*|\d+[-./ ]+{month}.*|{month}[-./ ]+\d+|[2-5]\d{{4}}"
    return re.fullmatch(patterns, _plain(text)) is not None


def is_margin(text: str) -> bool:
    """A label of a total, or of people whose age is not stated."""
    return "".join(words(text)) in _MARGINS | _UNSTATED


@lru_cache(maxsize=4096)
def year_of(text: str) -> int | None:
    """A year, or the middle year of a period (the later one, of two)."""
    label = re.sub(r"\(.*\)|\s|\*|^(year|yr|y|x)[_.]?", "", _plain(text))
    label = re.sub(r"^(\d)[.,'](\d{3})$", r"\1\2", label)
    if match := re.fullmatch(
        r"(\d{4})(?:[+-]|[.,]\d+|-(?:01-01|07-01|12-31)(?:t?00:00:00)?)?", label
    ):
        first = last = int(match[1])
    elif match := re.fullmatch(r"(\d{4})(?:-|/|to|_)(\d{2}|\d{4})", label):
        first, last = int(match[1]), int(match[2])
        if last < 100:
            last = first + (last - first) % 100
    else:
        return None
    return (first + last + 1) // 2 if first in _YEARS and 0 <= last - first <= 25 else None


def sex_of(text: str) -> str | None:
    return _SEXES.get("".join(words(text)))


def scale_in(text: str) -> float | None:
    match = re.search(r"\b(?:per|je|pro|pour)[\s_]*(1[0,. ]*0)\b", text.replace("_", " "), re.I)
    return float(re.sub(r"\D", "", match[1])) if match else None


@lru_cache(maxsize=4096)
def heading_of(text: str) -> Heading:
    """The role of a column, and the sex and scale that its name gives."""
    if text in ("Dx", "Ex"):
        return Heading("deaths" if text == "Dx" else "exposure")
    if sex := sex_of(text):
        return Heading(None, sex)
    found = words(
        re.sub(r"\b(per|je|pro|pour)\s*1[0,. ]*0\b", "", text.replace("_", " "), flags=re.I)
    )
    if role := _ROLES.get("".join(found)):
        return Heading(role, None, scale_in(text))
    sexes = [word for word in found if word in _SEX_WORDS or word in ("f", "m")]
    if len(sexes) == 1 and (role := _ROLES.get("".join(w for w in found if w not in sexes))):
        return Heading(role, _SEXES[sexes[0]], scale_in(text))
    if symbol := re.search(r"[\[(]\s*([mqle])\s*\(?x\)?\s*[\])]\s*$", text, re.I):
        return Heading(symbol[1].lower() + "x", None, scale_in(text))
    return Heading()


def quantity_in(text: str) -> str | None:
    """The quantity that a title or file name speaks of; `stock` for population counts."""
    phrase = " ".join(words(text))
    found = [name for name, pattern in _QUANTITY_PHRASES.items() if re.search(pattern, phrase)]
    return found[0] if found and not {"mx", "qx"} <= {*found} else None


def sex_in(text: str, *, initials: bool = False) -> str | None:
    """The one sex that a title names. In a file name, `initials` such as `_F_` count too."""
    phrase = re.sub(r"\bm x\b|\btotal population\b", "", " ".join(words(text)))
    known = _SEX_WORDS | ({"f", "m"} if initials else set())
    found = {_SEXES[word] for word in phrase.split() if word in known}
    return found.pop() if len(found) == 1 else None


def year_in(text: str) -> int | None:
    """The one year or period that a title names."""
    found = {
        year_of(label)
        for label in re.findall(r"(?<![\dA-Za-z])\d{4}(?:\s?[-–/]\s?\d{2,4})?(?!\d)", text)
    }
    found.discard(None)
    return found.pop() if len(found) == 1 else None


def own_name(text: str) -> str:
    """What is left of a file or sheet name without the words for its content."""
    content = r"\d+x\d+|lexis|data|stats|tables?|life|lt|death|rates?|probs|sheet\d*|tabelle\d*"

    def describes(part: str) -> bool:
        known = sex_of(part) or year_of(part) or heading_of(part).role
        return bool(known) or re.fullmatch(content, part, re.I) is not None

    kept = [part for part in re.split(r"[_.\s]+", text) if part and not describes(part)]
    return (" " if " " in text else "_").join(kept)
