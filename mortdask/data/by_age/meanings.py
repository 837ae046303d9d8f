"""What a heading or a title says that a table's values are, and what they are per."""

import re

from mortdask.data.by_age.column import Column
from mortdask.data.vocabulary.headings import heading_of, scale_in
from mortdask.data.vocabulary.labels import SEX_WORDS, words
from mortdask.data.vocabulary.titles import statements_in

NAMES = {
    "qx": "death probabilities q",
    "px": "survival probabilities p",
    "mx": "central death rates m",
    "mu": "the force of mortality at exact ages",
    "hazard": "the force of mortality over each year of age",
    "lx": "survivors l",
    "dx": "a life table's deaths d",
    "ex": "life expectancies e",
}
# The patterns down to `_METHOD` are matched against lower-case words without accents, so that they
# see "q(x)" as "q x".
_PHRASES = {
    # "px", "p", "probability of survival", "survival rate"
    "px": r"\b[n\d]?p ?[xy]\b|^p$|probabili\w+ (of|de|di) s[uo]\w*viv?|surviv\w* (prob|rate)"
    r"|uberlebenswahrsch|probsurv",
    # "mu(x+1/2)", "hazard"
    "hazard": r"\b(mu|μ) ?x (1 2|0 5)\b|\bhazard\b",
    # "mu_x", "force of mortality"
    "mu": r"\b(mu|μ) ?x?\b|force of mortality",
    # "qx", "nqx", "1000qx", "qy"
    "qx": r"\b(n|\d+)?q ?[xy]\b",
    # "mx", "5mx", "central death rate"
    "mx": r"\b[n\d]?m ?x\b|central (death|mortality) rate|central rate",
    # "lx", "ly", "l"
    "lx": r"\bl ?[xy]\b|^l$",
    # "dx", "ndx", "d"
    "dx": r"\b[n\d]?d ?x\b|^d$",
    # "ex", "e", "life expectancy"
    "ex": r"^e ?x?$|life expectanc|expectation of life",
}
# "accidental death", "lapses" and "retirement rates", but not "excluding accidental death"
_OTHER_EVENT = re.compile(
    r"(?<!excluding )(?<!including )(?<!non )\b(accident(al)? (death|mortality)|adb|ad d"
    r"|recover(y|ies)|incidence|inception|remarriage|(lapse|withdrawal|turnover|surrender)s?"
    r"|(retirement|termination|disability|disablement) (rate|probabilit)\w*"
    r"|monthly (\w+ )?rates?|(selection|adjustment|factoring out) factors?)\b"
)
# "improvement", "scale", "reduction factors"
_SCALE_WORDS = re.compile(r"improv|\bscale\b|reduction|\btrend|\bfactors?\b|\bfalls?\b|decline")
# Any word on generations: "cohort", "year of birth"
_BIRTH_YEARS = re.compile(
    r"\bgenerations?\b|years? of birth|birth ?(year|cohort)|\bcohorts?\b|geburtsjahr|jahrgang"
)
# A plain statement: "by year of birth", "generations 1900", "cohort life table"; but not "for
# cohort tables"
_BY_BIRTH_YEAR = re.compile(
    r"\b(by|per|each|and|are|nach|par) (years? of birth|birth ?(year|cohort)|cohort|generation"
    r"|geburtsjahr|jahrgang)|^(years? of birth|birth ?years?|geburtsjahr|jahrgang)\b"
    r"|\b(birth cohorts|generations|years of birth|birth years) \d{4}|\btables? de generation"
    r"|(?<!for )(?<!in )\b(cohort|generation) (life |mortality |death )?"
    r"(tables?|rates|probabilities|q ?x|mortality$)"
)
# "period", "calendar year"
_BY_CALENDAR_YEAR = re.compile(r"\bperiod\b|calendar years?|kalenderjahr|periodentafel")
# "hazard model" and "fitted with a ...". A model of the hazard may give a table of anything.
_METHOD = re.compile(
    r"\b(hazard|force of mortality) (model|law|ratio)s?\b|\b(with|by|under) an? .*"
)
# A unit before the symbol, as in "1000 qx" and "1,000*q(x)"
_TIMES = re.compile(r"(?<![\d.,])(1(?:[,. ]?0){2,})\s*[*×·x]?\s*\(?[qm](?![a-wz])", re.I)
# A unit as a power, as "10^5"
_POWER = re.compile(r"10\s*(?:\^|\*\*)\s*(\d)")
# "80%" and "percentile". The per cent of "80% male" or "a long-term rate of 1.5%" is no unit.
_PER_CENT_OF_SOMETHING = re.compile(r"\d\s*(%|per ?cent)|percentile", re.I)
# The unit in "qx_pct"
_PCT = re.compile(r"(?<![a-z])pct(?![a-z])", re.I)
# A column that gives no q, by its capital: "Lx", "T(x)", and the commutation columns such as "Dx"
_USELESS_SYMBOL = re.compile(r"(?<![A-Za-z])n?[LTDNC]_?\(?x(?![a-z])")


def _phrase(text: str) -> str:
    return " ".join(words(text))


def _quantities_in(text: str) -> list[str]:
    phrase = _phrase(text)
    return [name for name, pattern in _PHRASES.items() if re.search(pattern, phrase)]


def quantity_of_heading(heading: str) -> str | None:
    """Return what a heading names, which is `other` for a column of no use, such as Tx."""
    if _USELESS_SYMBOL.search(heading):
        return "other"
    named = _quantities_in(heading)
    if named:
        return named[0]
    meaning = heading_of(heading)
    if meaning.role in NAMES:
        return meaning.role
    if meaning.role in ("other", "exposure", "ax", "width"):
        return "other"
    return "other" if meaning.role == "deaths" and not meaning.scale else None


def stated_quantity(column: Column) -> str | None:
    """Return what the user, or else the heading, says that a column holds."""
    if column.given_quantity:
        return column.given_quantity
    if column.is_name:
        return quantity_of_title(column.heading)
    return quantity_of_heading(column.heading)


def is_sure(heading: str) -> bool:
    """Return whether a heading names its quantity outright, as "Contingent survivors" does not."""
    return bool(_quantities_in(heading)) or heading_of(heading).sure


def quantity_of_title(title: str) -> str | None:
    """Return the one quantity that a title gives as the table's, and not as its source."""
    statements = [_METHOD.sub("", statement) for statement in statements_in(title)]
    named = _quantities_in(" ".join(statements))
    return named[0] if len(named) == 1 else None


def quantity_mentioned(title: str) -> str | None:
    """Return the one quantity that a title speaks of in any way."""
    named = _quantities_in(title)
    return named[0] if len(named) == 1 else None


def _unit_in(text: str) -> float | None:
    """Return what a text says that values are per, if it does."""
    text = _PER_CENT_OF_SOMETHING.sub(" ", text)
    times = _TIMES.search(text)
    if times:
        return float("".join(filter(str.isdigit, times[1])))
    power = _POWER.search(text)
    if power:
        return float(10 ** int(power[1]))
    if _PCT.search(text):
        return 100.0
    return scale_in(text)


def stated_unit(column: Column) -> float:
    """Return what the file says that a column's values are per."""
    if column.is_divided:
        return 1.0
    return column.unit or _unit_in(column.heading) or _unit_in(column.title) or 1.0


def given_unit(column: Column, scale: float | None) -> float | None:
    """Return the unit that the user's hint gives, unless it is applied already."""
    if scale and column.is_divided:
        return 1.0
    return scale


def other_event_in(text: str) -> str | None:
    """Return the words that name something other than yearly deaths from all causes."""
    match = _OTHER_EVENT.search(_phrase(text))
    return match[0] if match else None


def speaks_of_improvement(text: str) -> bool:
    """Return whether a text has a word that an improvement scale's title would have."""
    return _SCALE_WORDS.search(_phrase(text)) is not None


def birth_years_mentioned(text: str) -> str | None:
    """Return the words with which a text speaks of generations in any way."""
    match = _BIRTH_YEARS.search(_phrase(text))
    return match[0] if match else None


def is_by_birth_year(column: Column) -> bool:
    """Return whether the years' heading, or else the title, plainly calls them years of birth."""
    if birth_years_mentioned(column.year_heading):
        return True
    statements = statements_in(f"{column.title}; {column.year_heading}")
    if any(map(_BY_CALENDAR_YEAR.search, statements)):
        return False
    for statement in statements:
        # A sheet may be called just "Males cohort".
        label = " ".join(word for word in statement.split() if word not in SEX_WORDS)
        if _BY_BIRTH_YEAR.search(statement) or _BIRTH_YEARS.fullmatch(label):
            return True
    return False
