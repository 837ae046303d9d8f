"""The parts of a title that describe the table below it, apart from its asides."""

import re

from mortdask.data.vocabulary.labels import words

# Punctuation, as in "Rates; males (2020) - final", but not the marks in "1,000" and "1.5"
_CLAUSE_END = re.compile(r"[;:()\[\]\n]|[,.](?!\d)|\s[-–—]\s")
# What follows these words is a source, a use, a method, or what the table is not. The pattern takes
# the rest of the clause, as in "derived from cohort rates".
_ASIDE = re.compile(
    r"\b(from|based|derived|fitted|for use|used|using|to be|input|see|not|no|without|excluding"
    r"|before|after|beyond|unlike|instead|rather|compared|consistent|assuming|(inter|extra)polation"
    r"|aus|nicht|ohne|abgeleitet|a partir|sans|niet|zonder|afgeleid|sin|senza)\b.*"
)


def statements_in(title: str) -> list[str]:
    """Return each clause of a title up to its first aside, as lower-case words without accents.

    "Rates by age, for use in cohort projections" states only "rates by age".
    """
    statements = []
    for clause in _CLAUSE_END.split(title):
        statement = _ASIDE.sub("", " ".join(words(clause))).strip()
        if statement:
            statements.append(statement)
    return statements
