"""Choose the one column that is a sex's base table, among all that its files hold."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import BaseTableHints
from mortdask.data.by_age.meanings import other_event_in, stated_quantity, stated_unit
from mortdask.data.vocabulary.labels import SEX_WORDS, period_in, words
from mortdask.errors import InputError

# Of a life table's columns, the earlier ones give q more exactly.
_PREFERRED = ("qx", "px", "lx", "mx", "hazard", "mu", "dx", "ex")
_MOST_LISTED = 30
# The start of "non smoker"
_NON = re.compile(r"\bnon ")
# The year in "qx 2019"
_YEAR = re.compile(r"\d{4}")


def _terms(text: str) -> set[str]:
    """Return a text's words, of which "non-smoker" is one, so that "smoker" does not match it."""
    return set(_NON.sub("non", " ".join(words(text))).split())


def _full_label(column: Column) -> str:
    return f"{column.heading} {column.title} {PurePath(column.source).name}"


def choices(columns: Sequence[Column]) -> str:
    """List the columns by their headings, and by their sheets or files where that is not enough."""
    headings = [(column.heading, column.year) for column in columns]
    labels = [column.heading for column in columns]
    if len(set(headings)) < len(headings):
        labels = [f"{column.heading} ({PurePath(column.source).name})" for column in columns]
    labels = list(dict.fromkeys(labels))
    more = ", ..." if len(labels) > _MOST_LISTED else ""
    return ", ".join(labels[:_MOST_LISTED]) + more


def with_words(columns: Sequence[Column], text: str) -> list[Column]:
    """Return the columns whose heading has these words, or else their title or source."""
    wanted = _terms(text)
    matching = [column for column in columns if wanted <= _terms(column.heading)]
    exact = [column for column in matching if _terms(column.heading) - SEX_WORDS <= wanted]
    if matching:
        return exact or matching
    matching = [column for column in columns if wanted <= _terms(_full_label(column))]
    return matching or [column for column in columns if wanted <= set(words(column.heading))]


def _quantity(column: Column) -> str | None:
    """Return what a column is said to hold, which is `other` if that is not mortality."""
    if other_event_in(column.heading) and not column.given_quantity:
        return "other"
    return stated_quantity(column)


def _may_hold_q(column: Column) -> bool:
    """Return whether a column names no quantity, and rises within the range of probabilities."""
    return _quantity(column) is None and 0 <= column.values[0] < column.values.max() <= 1


def _with_doubt_of_rivals(chosen: list[Column], columns: Sequence[Column]) -> list[Column]:
    """Add a warning if columns were passed over only because their headings name no quantity."""
    rivals = list(filter(_may_hold_q, columns))
    if not rivals:
        return chosen
    doubt = (
        f"it is used since its heading names its quantity, but {choices(rivals)} may hold rates "
        "too; choose with base_column (--base-column)"
    )
    return [replace(column, warnings=(*column.warnings, doubt)) for column in chosen]


def of_best_quantity(columns: list[Column], hints: BaseTableHints) -> list[Column]:
    """Return the columns that give q best. A heading that names no quantity may well hold q."""
    useful = [column for column in columns if _quantity(column) != "other"] or columns
    has_unnamed = any(_quantity(column) is None for column in useful)
    order: Sequence[str] = ["qx"] if has_unnamed else _PREFERRED
    if hints.quantity:
        order = [hints.quantity]
    for quantity in order:
        of_quantity = [column for column in useful if _quantity(column) == quantity]
        if of_quantity:
            return _with_doubt_of_rivals(of_quantity, useful)
    return useful


def named_for_year(columns: list[Column], year: int) -> list[Column]:
    """Of headings that differ only in a year, as "qx 2019" does, return that of this year."""
    stems = {_YEAR.sub("", column.heading) for column in columns}
    periods = [period_in(column.heading) for column in columns]
    matching = [
        column
        for column, period in zip(columns, periods, strict=True)
        if period and period.middle == year
    ]
    return matching if matching and len(stems) == 1 else columns


def joined(columns: Sequence[Column]) -> Column | None:
    """Return the one column that these make if each begins where another ends, and else None."""
    by_age = sorted(columns, key=lambda column: column.ages[0])
    kinds = {(_quantity(column), stated_unit(column), column.sex.sex) for column in by_age}
    if len(by_age) == 1:
        return by_age[0]
    if len(kinds) != 1:
        return None
    for earlier, later in pairwise(by_age):
        step = later.ages[0] - earlier.ages[-1]
        if step < 1 or (step > 1 and not later.is_abridged):
            return None
    ranges = ", ".join(f"{column.ages[0]}-{column.ages[-1]}" for column in by_age)
    note = f"it is joined from tables that continue each other, for ages {ranges}"
    return replace(
        by_age[0],
        heading=" + ".join(dict.fromkeys(column.heading for column in by_age)),
        ages=np.concatenate([column.ages for column in by_age]),
        widths=np.concatenate([column.widths for column in by_age]),
        values=np.concatenate([column.values for column in by_age]),
        notes=(*by_age[0].notes, note),
    )


def no_choice(columns: Sequence[Column], sex: str, year: int, text: str | None) -> InputError:
    """Return the refusal of columns among which the user's words, if any, choose no single one."""
    asked = f" with the words '{text}'" if text else ""
    return InputError(
        f"the base table needs one column of {sex} rates for {year}{asked}, and it has "
        f"{choices(columns)}; choose with base_column (--base-column)"
    )
