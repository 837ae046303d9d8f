"""What a curve's headings and titles say, in English, German, French, Dutch, Spanish and Italian.

The patterns are matched against lower-case words without accents, with one space between them.
"""

import re
from collections.abc import Mapping
from typing import TypeVar

from mortdask.data.vocabulary.labels import unaccented, words
from mortdask.data.vocabulary.numbers import is_missing
from mortdask.data.vocabulary.titles import statements_in
from mortdask.valuation.curves.hints import Compounding, Edge, MaturityUnit, Quantity

Meaning = TypeVar("Meaning")

UNIT_WORDS: dict[MaturityUnit, str] = {
    "years": r"y|yrs?|years?|j|jahre?n?|a|ans?|annees?|jaar|jaren|jr|anos?|ann[oi]",
    "quarters": r"q|quarters?|quartale?n?|trimestres?|trimestri|kwartaal|kwartalen",
    "months": r"m|mos?|mths?|months?|monate?n?|mois|maand|maanden|mnd|mes|meses|mes[ei]",
    "weeks": r"w|wks?|weeks?|wochen?|semaines?|weken|semanas?|settiman[ae]",
    "days": r"d|days?|tage?n?|jours?|dag|dagen|dias?|giorn[oi]",
}
_MATURITY = (
    r"maturity|maturities|maturite|maturites|terms?|tenors?|ttm|(rest)?laufzeit(en)?|falligkeit"
    r"|echeances?|duree|looptijd(en)?|termijn|plazos?|vencimientos?|scadenz[ae]|durata"
)
_TIME = r"t|n|time|duration|horizon|period|periode|periodo|zeit|calendar|kalender(jahr|jaar)"
_DATE = r"dates?|datum|fecha|data"
_EDGES: dict[Edge, str] = {
    "start": r"start|starting|beginning|boy|(jahres)?(beginn|anfang)|begin|debut|inicio|inizio",
    "end": r"end|ending|eoy|(jahres)?ende|einde?|ultimo|fin|fine",
}
_FILLER = r"in|en|of|to|the|de|di|del|a|l|s|from|residual|remaining|projection|payment"

_FACTOR = (
    r"factors?\b|factore[ns]\b|faktor|facteur|fattor[ei]|coefficient|\bdfs?\b|deflator|^v( t| n)?$"
    r"|\bprices?\b|preis|\bkurs|\bprix\b|prijs|\bkoers|precio|prezz[oi]|^p 0 t$|present value"
)
_ACCUMULATION = r"accumulation|aufzinsung|oprenting|(facteur|factor|fattore) d[ei] capitali"
_FORWARD = (
    r"(?<!ultimate )(?<!going )(?<!carried )(?<!brought )(?<!rolled )(?<!roll )(?<!straight)"
    r"forward(?! looking)|\bfwds?\b|terminzins|terminsatz|terminrate"
    r"|\ba terme\b|termijnrente"
    r"|\ba plazo\b|\ba termine\b|force of interest|short rate"
)
_INSTANTANEOUS = r"instantan|istantane|momentan|\binst\b"
_SPOT = r"spot|\bzeros?\b|zeroc|zerob|zeror|\bzc\b|kassa|null ?[kc]o?upon|nulcoupon|comptant"
_SPOT += r"|contado|cupon cero|\ba pronti\b"
# In French, "par" alone is "by".
_PAR = r"\bpar (yield|rate|curve|swap|coupon|bond|real)|^par$|\bpar$|au pair|a la par|alla pari"
_PAR += r"|\bpari ?(rendite|zins)"
# Spot and forward rates are often said to come from these.
_COUPON_BEARING = r"swap|yield to maturity|\bytm\b|constant maturity|redemption yield|\bcoupon"
_RATE = (
    r"rates?\b|yield|interest|zins(?!ungs)|satz|rendite|\btaux\b|rente|rendement|voet|\btipos?\b"
    r"|\btasas?\b|\btass[oi]\b|rendiment"
)
_DISCOUNT = r"discount|diskont|abzins|actualisation|disconto|verdiscont|descuento|sconto|attualizz"
_COMPOUNDING: dict[Compounding, str] = {
    "continuous": r"\bcontinu(ous|ously|e|o|a)?\b|\bcont\b|\bcc\b|stetig|kontinuierlich|force of",
    "semi-annual": r"semi ?annu|half ?yearly|halbjahrlich|semestr(iel|al)|halfjaarlijks"
    r"|bond equivalent|\bbey\b|half ?year compound|compound\w* (\w+ )?half ?year",
    "quarterly": r"quarterly compound|(compound\w*|convertible) quarterly",
    "monthly": r"monthly compound|(compound\w*|convertible) monthly",
    "annual": r"(?<!semi )\bannual(ly)? compound|compound\w* annual|effective(?! date)|effektiv",
}
# These name a period of time as often as a way of compounding.
_HALF_YEAR = r"half ?year|halbjahr|semestr|halfjaar"
_SAYS_COMPOUNDING = (
    r"compound|convertible|verzins|capitali[sz]|compos|compuest|samengesteld|bond equivalent"
    r"|\bbey\b|force of interest"
)
# A title's clause of only these words and a kind of value can speak of nothing but the values.
_OF_VALUES = (
    r"rates?|yields?|curves?|interest|spot|zero|coupon|forwards?|fwds?|par|swap|discount|nominal"
    r"|real|implied|instantaneous|annual|effective|basis|in|per|cent|percent|bps?|\d+[ym]?|one"
    r"|years?|eur|usd|gbp|chf|jpy|taux|tipos?|tass[oi]|rente|\w*zins\w*"
)
_COMPOUNDING_ALONE = (
    r"\b(semi ?annual(ly)?|half ?yearly|continu(ous|ously|s|e|o|a)?|stetige?r?|kontinuierlich"
    r"|halbjahrlich|semestr(iel|al|ale)|halfjaarlijks)\b"
)
_FORWARD_RATES = (
    r"\b(forward|fwd) (\w+ )?(rates|curves?|yields)\b|terminzins|terminsatz|terminrate|termijnrente"
    r"|\b(taux|tipos?|tasas?|tass[oi]) (\w+ ){0,2}(a terme|a plazo|a termine|forward)\b"
    r"|force of interest|\bshort rates\b"
)
# These words make forward rates a part of the method by which a curve was made.
_METHOD = (
    r"\b(last|final|constant|flat|smooth\w*|with|letzte\w*|dernier|laatste|ultim[oe])\b"
    r".*(forward|fwd|term|plazo)"
    r"|(forward|fwd|interest|short|term).* (is|are|held|converg\w*|(inter|extra)pol\w*|model)\b"
)
_PER_CENT = r"per ?cent(?!ile)|\bpct\b|prozent|pour ?cent|procent|por ?ciento|porcent"
_BASIS_POINTS = r"\b(bps?|pb|basis ?p(oints?|unkten?|unten)|points de base|puntos basicos"
_BASIS_POINTS += r"|punti base)\b"


def _plain(text: str) -> str:
    """Return the text in the form that the patterns are matched against."""
    return " ".join(words(text))


def _says(pattern: str, text: str) -> bool:
    """Return whether the pattern is found anywhere in the text's plain words."""
    return re.search(pattern, _plain(text)) is not None


def _has_word(pattern: str, text: str) -> bool:
    """Return whether one of the text's words matches the pattern as a whole."""
    return any(re.fullmatch(pattern, word) for word in words(text))


def _sole(meanings: list[Meaning]) -> Meaning | None:
    """Return the meaning if there is just one, and else None."""
    return meanings[0] if len(meanings) == 1 else None


def _meanings(patterns: Mapping[Meaning, str], text: str) -> list[Meaning]:
    """Return each meaning for which the text has a word."""
    return [meaning for meaning, pattern in patterns.items() if _has_word(pattern, text)]


def unit_named(word: str) -> MaturityUnit | None:
    """Return the unit of time that one word names, as the "Yr" of "10 Yr" does."""
    return _sole(_meanings(UNIT_WORDS, word))


def maturity_unit_in(heading: str) -> MaturityUnit | None:
    """Return the unit that the heading of the maturities names."""
    if _has_word(_DATE, heading):
        return "dates"
    # A single letter is a unit only in brackets: "m" may as well stand for maturity.
    named = re.sub(r"(?<![\w(\[])\w\b", "", heading)
    return _sole(_meanings(UNIT_WORDS, named))


def maturity_unit_in_titles(titles: str) -> MaturityUnit | None:
    """Return the unit in a phrase such as "maturities in months"."""
    phrase = re.search(rf"\b(?:{_MATURITY}) (?:are )?(?:in |en )?(?P<unit>\w\w+)", _plain(titles))
    return unit_named(phrase["unit"]) if phrase else None


def edge_in(heading: str) -> Edge | None:
    """Return the start or end that a heading such as "Year end" names."""
    if words(heading)[:1] == ("from",):
        return "start"
    return _sole(_meanings(_EDGES, heading))


def _time_words() -> list[str]:
    """Return the patterns of words for a time, the surest sign of maturities first."""
    units = "|".join(UNIT_WORDS.values())
    return [_MATURITY, f"{_EDGES['end']}|to", units, _TIME, f"{_EDGES['start']}|from", _DATE]


def is_time_heading(heading: str) -> bool:
    """Return whether a heading speaks of time and of nothing else."""
    known = "|".join([*_time_words(), _FILLER])
    # A curve may be called A or M.
    if len(heading) == 1:
        return heading.lower() in "tn"
    if is_missing(heading):
        return False
    is_all_known = all(re.fullmatch(known, word) for word in words(heading))
    return is_all_known and _has_word("|".join(_time_words()), heading)


def maturity_rank(heading: str) -> int | None:
    """Return how surely a heading is that of the maturities, 0 being surest; None if it is not."""
    patterns = _time_words()
    if is_time_heading(heading):
        rank = [_has_word(pattern, heading) for pattern in patterns].index(True)
        # A column of dates beside other maturities is the day of the quotes, so it ranks last.
        return rank + 1 if patterns[rank] == _DATE else rank
    # A heading that only begins like one, as "Term of the bond" does, ranks just before a date.
    if re.match(rf"({_MATURITY}|years?)\b", _plain(heading)):
        return len(patterns) - 1
    return None


def says_rate(text: str) -> bool:
    """Return whether a text speaks of rates or yields."""
    return _says(_RATE, text)


def says_discount(text: str) -> bool:
    """Return whether a text speaks of discounting, which is said of rates and factors alike."""
    return _says(_DISCOUNT, text)


def may_name_source(title: str) -> bool:
    """Return whether a title's swaps or par yields may be just the source of spot rates below it.

    That is so for "Swap curve" and "Derived from swap rates", but not for "Swap rates".
    """
    quotes = rf"{_PAR}|swap ?(rate|satz|rente)|taux (de )?swap"
    if not any(re.search(quotes, statement) for statement in statements_in(title)):
        return True
    return _says(r"\b(from|based|derived|implied|bootstrap\w*|less|minus|plus|at par)\b", title)


def names_swaps_as_source(heading: str) -> bool:
    """Return whether a heading gives swaps as the source, as "Discount rate (swaps)" does."""
    if not _says("swap", heading) or _says(_PAR, heading) or not says_rate(heading):
        return False
    return says_discount(heading) or may_name_source(heading)


def says_monthly_rate(text: str) -> bool:
    """Return whether a text suggests rates for a month, and not for a year."""
    return _says(r"per month|monthly (\w+ )?rate|pro monat|par mois|per maand", text)


def forward_term_in(text: str) -> float | None:
    """Return the years for which a forward rate holds, as in "1-year forward"."""
    plain = re.sub(
        r"\b(one|ein|un|een) ?(?=year|jahr|an\b|ano|anno|jaar|jarig)", "1 ", _plain(text)
    )
    term = re.search(r"\b(\d{1,2}) ?([a-z]+)", plain)
    if not term:
        return None
    if re.match("jahr|jarig", term[2]) or unit_named(term[2]) == "years":
        return float(term[1])
    if unit_named(term[2]) == "months":
        return float(term[1]) / 12
    return None


def quantities_in(text: str) -> list[Quantity]:
    """Return each kind of value that a text names."""
    if _says(_ACCUMULATION, text):
        return ["accumulation"]
    named: list[Quantity] = []
    is_factor = _says(_FACTOR, text)
    if is_factor:
        named.append("factor")
    if _says(_FORWARD, text):
        named.append("instantaneous-forward" if _says(_INSTANTANEOUS, text) else "forward")
    # A zero-coupon price is a factor alone.
    if _says(_SPOT, text) and (says_rate(text) or not is_factor):
        named.append("spot")
    if _says(_PAR, text) and not _says(r"(from|of) (\w+ )?par\b", text):
        named.append("par")
    if not named and _says(_COUPON_BEARING, text):
        named.append("par")
    return named


def _is_only_of_values(statement: str) -> bool:
    """Return whether a title's clause has only words that describe a curve's values."""
    return all(re.fullmatch(_OF_VALUES, word) for word in statement.split())


def _states_forwards(statement: str) -> bool:
    """Return whether a title's clause says that the values below it are forward rates."""
    if not re.search(_FORWARD, statement) or re.search(_METHOD, statement):
        return False
    return _is_only_of_values(statement) or _says(_FORWARD_RATES, statement)


def quantities_in_title(title: str) -> list[Quantity]:
    """Return each kind of value that a title gives as that of its table, and not in passing."""
    statements = statements_in(title)
    named = quantities_in(title)
    if named == ["accumulation"] and not _says(_FACTOR, title):
        return []
    if not _says(_FORWARD, title) or any(map(_states_forwards, statements)):
        return named
    # The forward rates are mentioned in passing, and any other kind may be so too.
    others = [statement for statement in statements if not re.search(_FORWARD, statement)]
    return [quantity for quantity in named if quantity in quantities_in(" ".join(others))]


def compoundings_in_title(title: str) -> list[Compounding]:
    """Return each way of compounding that a title gives as that of its rates."""
    named: list[Compounding] = []
    # "Compounding: continuous" is one statement.
    for statement in statements_in(re.sub(r"(?i)(compounding|verzinsung)\s*:", r"\1 ", title)):
        rest = re.sub(_COMPOUNDING_ALONE, "", statement)
        if _says(_SAYS_COMPOUNDING, statement) or (rest != statement and _is_only_of_values(rest)):
            named += compoundings_in(statement)
    return list(dict.fromkeys(named))


def compoundings_mentioned(text: str) -> list[Compounding]:
    """Return each way of compounding at which a text may hint."""
    if _says(_HALF_YEAR, text):
        return ["semi-annual"]
    return compoundings_in(text)


def compoundings_in(text: str) -> list[Compounding]:
    """Return each way of compounding that a text names."""
    return [name for name, pattern in _COMPOUNDING.items() if _says(pattern, text)]


def scale_in(text: str) -> float | None:
    """Return what a text says that values are to be divided by."""
    # "UFR 3.45%" and "+50 bp" state a figure, and not the unit of the table. "2024 %" is a year.
    text = re.sub(r"(?<![\d.,])(?!(19|20)\d\d)\d[\d.,]* ?(%|bps?\b|basis p|per ?cent)", "", text)
    if _says(_BASIS_POINTS, text):
        return 10_000
    if "‰" in text or _says(r"per mille|promille", text):
        return 1000
    if "%" in unaccented(text) or _says(rf"{_PER_CENT}|\b(per|pro|je|pour|por) 100\b", text):
        return 100
    if _says(r"\b(decimal|dezimal|fraction)\b", text):
        return 1
    return None
