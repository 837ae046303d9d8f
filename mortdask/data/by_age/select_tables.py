"""The ultimate rates of a select table, and the attained ages to which they belong."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import BaseTableHints
from mortdask.errors import InputError

# The years of selection in a heading such as "qx+2" or "l(x+2)"
_YEARS_ON = re.compile(r"(?<![a-z])[ql]_?[({]?\s*x\s*\+\s*(\d+)", re.I)
# A heading of ultimate rates: "Ultimate", "Ult." or "Durations 2+"
_ULTIMATE = re.compile(r"\bult(imate|imo)?\b|(?<![\d\]-])\d{1,2}\s*(\+|and over)\s*$", re.I)
# A heading of select rates: "q[x]+1", "Duration 1" or a bare "1"
_SELECT = re.compile(r"\[x|\bselect\b|\bdur(ation)?s?(\b|\d)|(^|\s)\d{1,2}$", re.I)
# A heading of ages at selection: "Issue age", "Age at entry" or "[x]"
_ISSUE_AGE = re.compile(r"\biss(ue)?\b|entry|select|\[x\]", re.I)
# A heading of attained ages: "Att. age", "Ultimate age" or "x+2"
ATTAINED_AGE = re.compile(r"\batt(ained|\b)|\bult\w*\.? age|^(age )?x\s*\+\s*\d+$", re.I)
# The start of the CMI's "q[x-1]+1", whose x is the attained age
_SELECTED_EARLIER = re.compile(r"\[x\s*[-−]")
# A symbol without brackets, as "qx" or "l(x)"
_PLAIN_SYMBOL = re.compile(r"(?<![a-z])[ql]_?\(?x", re.I)


def ultimate_note(shift: int) -> str:
    """Return the note that only the ultimate rates of a select table are used."""
    note = "it is a select table, whose ultimate rates are used for all lives"
    if shift:
        note += f", at the age of issue plus {shift}"
    return note


def continues_select_rates(
    last_select: Mapping[int, float], ultimate: Mapping[int, float], period: int
) -> bool:
    """Return whether the ultimate rate at each age is that of a life who was selected at this age.

    Selection has worn off by the end of a long period. So that rate is then the last select rate
    of a life who entered a year older.
    """
    ages = [age for age in ultimate if age >= 30 and ultimate[age] and last_select.get(age + 1)]
    if period < 5 or not ages:
        return False
    ratio = np.median([ultimate[age] / last_select[age + 1] for age in ages])
    # After ten years, attained ages would give a ratio so low that some selection may remain.
    return bool(0.97 < ratio < (1.6 if period >= 10 else 1.03))


def _by_age(column: Column) -> dict[int, float]:
    return dict(zip(column.ages.tolist(), column.values.tolist(), strict=True))


def _shift(
    ultimate: Column, select: Sequence[Column], age_heading: str, hints: BaseTableHints
) -> int:
    """Return the years from the age of a row to the attained age of its ultimate rate."""
    years_on = _YEARS_ON.search(ultimate.heading)
    period = int(years_on[1]) if years_on else len(select)
    if hints.select_ages:
        return period if hints.select_ages == "issue" else 0
    if ATTAINED_AGE.search(age_heading):
        return 0
    if years_on or _ISSUE_AGE.search(age_heading):
        return period
    if continues_select_rates(_by_age(select[-1]), _by_age(ultimate), period):
        return period
    # The CMI prints q[x-t]+t, or "Durations 2+", and so does a table with one select column.
    is_cmi = _SELECTED_EARLIER.search(select[-1].heading) or ultimate.heading.endswith("+")
    if is_cmi or period == 1:
        return 0
    raise InputError(
        f"{ultimate.name}: it is a select table, and does not say whether '{age_heading}' is the "
        f"age at issue or the attained age; say {hints.to_paste('select_ages', 'issue')} or "
        f"{hints.to_paste('select_ages', 'attained')}"
    )


def _is_ultimate(heading: str, *, among_brackets: bool) -> bool:
    """Return whether a heading is that of ultimate rates, as a plain qx is beside q[x]."""
    if "[" in heading:
        return False
    if among_brackets and _PLAIN_SYMBOL.search(heading):
        return True
    return bool(_ULTIMATE.search(heading) or _YEARS_ON.search(heading))


def without_select_rates(
    columns: list[Column], age_headings: Mapping[Column, str], hints: BaseTableHints
) -> list[Column]:
    """Replace each run of select columns and their ultimate one by that, at attained ages."""
    among_brackets = any("[x" in column.heading for column in columns)
    kept: list[Column] = []
    select: list[Column] = []
    for column in columns:
        before = [earlier for earlier in select if earlier.sex.sex == column.sex.sex]
        if _is_ultimate(column.heading, among_brackets=among_brackets) and before:
            shift = _shift(column, before, age_headings[column], hints)
            notes = (*column.notes, ultimate_note(shift))
            kept.append(replace(column, ages=column.ages + shift, notes=notes))
            select = [earlier for earlier in select if earlier not in before]
        elif _SELECT.search(column.heading):
            select.append(column)
        else:
            kept.append(column)
    return kept + select
