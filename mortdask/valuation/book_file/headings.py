"""Headings that may be meant for one of a book's columns, and would have no effect."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from mortdask.data.hints import suggestion
from mortdask.data.records import Records
from mortdask.data.vocabulary.labels import text_of, words
from mortdask.data.vocabulary.marks import is_error
from mortdask.data.vocabulary.numbers import is_missing
from mortdask.errors import InputError
from mortdask.valuation.book_file.columns import (
    COLUMNS,
    MULTIPLIER_FROM_LOADING,
    NUMERIC,
    BookHints,
)

_SPOUSE = (
    r"(spouses?|sp|partners?|widow(er)?s?|dependa?e?nts?|survivors?|secondlife|joint(life)?"
    r"|contingent|beneficiary|ehegatten?|witwen|conjoint)s?"
)
_BORN = r"(dob|(date|day)?(of)?birth(date|day|dt)?|born|geburts(datum|tag)|(datede)?naissance)"
_RISE = r"(esc(al(ation|ator)?)?|incr?|increases?|index(ation|ing)|uprating|cola|rise|growth)"
# Each pattern is for a whole heading, without its units and the spaces between its words.
_SYNONYMS = {
    "spouse_birth_date": rf"{_SPOUSE}{_BORN}|{_BORN}(of)?{_SPOUSE}|dob2",
    "spouse_age": rf"{_SPOUSE}(age|alter)|(age|alter)(of|du)?{_SPOUSE}|age2",
    "spouse_sex": rf"{_SPOUSE}(sex|gender)|(sex|gender)(of)?{_SPOUSE}|sex2",
    "spouse_share": rf"{_SPOUSE}(pension|benefit)?(share|fraction|frac|proportion|prop|rate|ratio)"
    rf"|{_SPOUSE}(pension|benefit|rente)?|(tauxde)?reversion(ary)?(rate|share|fraction)?",
    "start_age": r"n[rp]a|(normal|pension|payment|benefit|annuity)?(ret(ire(ment)?)?|pension(able)?"
    r"|vesting|commencement|start(ing)?|deferred|deferment|deferral)age|deferredto(age)?"
    r"|age(at|of)?(retirement|start|commencement|vesting)|renten(eintritts|beginn)?alter"
    r"|pensionsalter|agede(la)?(retraite|depart)|pensioenleeftijd",
    "escalation": rf"(annual|yearly)?(pension|annuity|benefit|payment)?{_RISE}(rate|inpayment)?"
    rf"|rateof{_RISE}|(renten)?(dynamik|anpassung|steigerung)|revalorisation|indexatie",
    "term": r"(policy|payment|annuity|benefit|contract|cover|remaining)?(term|duration)"
    r"|(payment|cover)period|payable|laufzeit|duree",
    "frequency": r"(pay(ment)?|pmt|pension)?(freq|frequency|periodicity)|pay(ment)?mode|zahlweise"
    r"|(payments|instal+ments)(per|a)?|fractionnement|periodicite",
    "in_arrears": r"(paid|payable|payment)?(in)?arrears?|nachschussig",
    "count": r"(n|no|num|number)(of)?(lives|members|policies|pensioners)|lives|headcount|anzahl"
    r"|(member|policy|life|lives)count",
    "multiplier": r"(mort(ality)?|qx?)(multiplier|mult|multiple|loading|factor|rating|scaling"
    r"|adj(ustment)?)|mult|loading",
    "benefit": r"(benefit|product|contract|policy)(type|kind)?|typeof(benefit|contract)",
    "amount": r"(annual|yearly|current|gross|total)*(pension|annuity|benefit|payment|amount|amt)+"
    r"|sum(assured|insured)|(jahres)?(rente|betrag)|montant",
    "birth_date": rf"(members?)?{_BORN}",
    "age": r"(members?|current|attained|exact)?age(now|last(birthday)?|atvaluation)?",
    "sex": r"(members?)?(sex|gender)(code)?|mf",
}
_UNITS = {"pct", "pc", "percent", "percentage", "per", "cent", "pa", "p", "a", "annum", "year"}
_UNITS |= {"years", "yrs", "months", "gbp", "eur", "usd", "chf"}
# What the first cells of a column of words look like, if it is that column.
_WORDS = {
    "benefit": r"annuit|assurance|insurance",
    "frequency": r"^\d|ly$|annual|month|quarter|year|lich$|^[mqay]$",
}
_LOADING = re.compile(r"(?i)load|extra|excess|rating|adj|zuschlag|surprime")
# The least likeness of spelling, from 0 to 1, at which a heading is refused as a slip, is warned
# of, or is suggested for a column that the book must have.
_MISSPELT = 0.85
_SIMILAR = 0.8
_WORTH_SUGGESTING = 0.7
# Names up to this length are too much alike: `account` is not `count`, nor `team` `term`.
_SHORT_NAME = 7
_CELLS_TO_GLANCE_AT = 200


@dataclass(frozen=True)
class Suspect:
    """One of the user's own columns, which may be meant as the book's `column`."""

    heading: str
    column: str
    is_misspelt: bool

    def advice(self) -> str:
        """Return the sentences that tell the user how to settle it."""
        remedy = f"Then set {suggestion('columns', self.heading, self.column)}"
        if self.column == "multiplier" and _LOADING.search(self.heading):
            remedy = (
                f"{MULTIPLIER_FROM_LOADING}. Add a column of these, or name one that holds them "
                "with --set columns.multiplier=HEADING"
            )
        return (
            f"Did you mean {self.column}? {remedy}. If it is a column of your own, "
            f"say so with --set columns.{self.column}="
        )


def _synonym(heading: str, candidates: Collection[str]) -> str | None:
    """Return the one of the `candidates` for which the heading is another word, if any."""
    parts = words(re.sub(r"\(.*?\)|\[.*?\]", " ", heading))
    spellings = ("".join(parts), "".join(word for word in parts if word not in _UNITS))
    for column, pattern in _SYNONYMS.items():
        if column in candidates and any(re.fullmatch(pattern, text) for text in spellings):
            return column
    return None


def advice_for(column: str, headings: Sequence[str]) -> str:
    """Return the hint that supplies a column, with the heading that is most likely meant."""
    likely = [heading for heading in headings if _synonym(heading, [column])]
    likely += get_close_matches(column, headings, 1, _WORTH_SUGGESTING)
    heading = likely[0] if likely else "HEADING"
    advice = f"Name its heading, as with {suggestion('columns', heading, column)}"
    if column == "sex" and not likely:
        advice += f"; or for a book of one sex, set {suggestion('sex', 'SEX')}, with female or male"
    return advice


def _could_be(records: Records, name: str, column: str) -> bool:
    """Return whether the cells of `name` suit `column`. A `county` of words is no `count`."""
    texts = [text_of(cell).lower() for cell in records.as_written(name).cells[:_CELLS_TO_GLANCE_AT]]
    texts = [text for text in texts if not is_missing(text) and not is_error(text)]
    if column in NUMERIC:
        # A date or a code is no number either.
        numbers = [text for text in texts if re.fullmatch(r"\W*\d[\d\s']*([.,]\d+)*\W*", text)]
        return 2 * len(numbers) > len(texts) or not texts
    return column not in _WORDS or any(re.search(_WORDS[column], text) for text in texts)


def _absent(records: Records, hints: BookHints) -> list[str]:
    """Return the columns that the book lacks, and that the user has said nothing of."""
    present = set(records.columns) | set(hints.columns)
    for prefix in ("", "spouse_"):
        either = {f"{prefix}age", f"{prefix}birth_date"}
        if either & set(records.columns):
            present |= either
    return [column for column in COLUMNS if column not in present]


def _suspect(name: str, heading: str, absent: list[str]) -> Suspect | None:
    """Return the absent column that a heading most resembles, if there is one."""
    synonym = _synonym(heading, absent)
    if synonym:
        return Suspect(heading, synonym, is_misspelt=False)
    misspelt = get_close_matches(name, absent, 1, _MISSPELT)
    if misspelt:
        return Suspect(heading, misspelt[0], is_misspelt=True)
    long_names = [column for column in absent if len(column) > _SHORT_NAME]
    similar = get_close_matches(name, long_names, 1, _SIMILAR)
    similar += [column for column in absent if sorted(column) == sorted(name)]
    if similar:
        return Suspect(heading, similar[0], is_misspelt=False)
    return None


def suspects_in(records: Records, hints: BookHints) -> list[Suspect]:
    """Return the user's own columns that resemble a column which the book lacks."""
    absent = _absent(records, hints)
    suspects = []
    for name, heading in records.headings.items():
        if name in COLUMNS:
            continue
        suspect = _suspect(name, heading, absent)
        if suspect and _could_be(records, name, suspect.column):
            suspects.append(suspect)
    return suspects


def heading_warnings(
    records: Records, suspects: list[Suspect], grouped_by: Collection[str]
) -> list[str]:
    """Return a warning for each doubtful heading, and refuse a plain misspelling."""
    warnings = []
    for suspect in suspects:
        start = f"{records.name}: the column '{suspect.heading}'"
        if suspect.is_misspelt and suspect.heading not in grouped_by:
            raise InputError(f"{start} has no meaning in a book. {suspect.advice()}")
        warnings.append(f"{start} does not enter the value. {suspect.advice()}")
    for name, heading in records.headings.items():
        if name not in COLUMNS and is_error(heading) and heading.isupper():
            warnings.append(
                f"{records.name}: column {records.letters[name]} is headed '{heading}', and does "
                "not enter the value; `columns` can name it by its letter"
            )
    return warnings + _warnings_of_units(records)


def _warnings_of_units(records: Records) -> list[str]:
    """Return a warning for each heading that names another unit than its column is read in."""
    warnings = []
    for column, unit in (("amount", "a year's payments"), ("term", "years")):
        heading = records.headings.get(column, "")
        is_shorter = re.search(r"(?i)month|week|quarter|monat|mensuel|\bp\.?c?m\b", heading)
        if is_shorter and not re.search(r"(?i)annual|year", heading):
            warnings.append(f"{records.name}: '{heading}' is read as {unit}, despite its heading")
    heading = records.headings.get("multiplier", "")
    if _LOADING.search(heading):
        warnings.append(
            f"{records.name}: '{heading}' is read as the multiplier itself. "
            f"{MULTIPLIER_FROM_LOADING}"
        )
    return warnings
