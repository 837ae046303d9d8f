"""Decide whether the sheets of a workbook are tables of one population, or of one each."""

import re
from collections.abc import Sequence

from mortdask.data.layout.context import sex_in_titles
from mortdask.data.vocabulary.headings import own_name
from mortdask.data.vocabulary.labels import period_in, periods_in, sex_of

# The titles of one sheet.
Titles = list[str]


def _has_letters(name: str) -> bool:
    return re.search(r"[^\W\d_]", name) is not None


def _later_phrases(titles: Titles) -> list[str]:
    """Return what follows the commas, as in `Life table, Ontario, 2019`."""
    phrases = []
    for title in titles:
        phrases += [phrase.strip() for phrase in title.split(",")[1:]]
    return phrases


def _last_name(phrases: Sequence[str], shared_phrases: set[str]) -> str:
    """Return the last phrase that is neither shared by all sheets, nor a sex or a year."""
    for phrase in reversed(phrases):
        if not (phrase in shared_phrases or sex_of(phrase) or periods_in(phrase)):
            return phrase
    return ""


def _names_in_titles(titles_by_sheet: Sequence[Titles]) -> list[str]:
    """Return the population that each sheet's titles name, which is empty where they name none."""
    phrases_by_sheet = [_later_phrases(titles) for titles in titles_by_sheet]
    shared_phrases = set(phrases_by_sheet[0]).intersection(*phrases_by_sheet)
    return [_last_name(phrases, shared_phrases) for phrases in phrases_by_sheet]


def _differ_by_initial_of_sex(names: Sequence[str], titles_by_sheet: Sequence[Titles]) -> bool:
    """Return whether the names differ only in their last letter, and each sheet has its own sex."""
    stems = {name[:-1] for name in names}
    sexes = set(map(sex_in_titles, titles_by_sheet)) - {None}
    return len(stems) == 1 and len(sexes) == len(names)


def _differ_by_sex_and_year(titles_by_sheet: Sequence[Titles]) -> bool:
    contents = {(sex_in_titles(titles), period_in(" ".join(titles))) for titles in titles_by_sheet}
    return len(contents) == len(titles_by_sheet)


def sheet_populations(sheets: Sequence[str], titles_by_sheet: Sequence[Titles]) -> list[str]:
    """Return the population of each sheet. All are empty if the sheets are one population's."""
    names = [own_name(sheet) for sheet in sheets]
    unnamed = [""] * len(sheets)
    if len(set(names)) == 1 or _differ_by_initial_of_sex(names, titles_by_sheet):
        return unnamed

    # Where the sheets are numbered or abbreviated, their titles have the better names.
    is_terse = not all(map(_has_letters, names)) or any("." in sheet for sheet in sheets)
    names_in_titles = _names_in_titles(titles_by_sheet)
    if is_terse and all(names_in_titles):
        return names_in_titles

    are_numbered = not any(map(_has_letters, names))
    if are_numbered and _differ_by_sex_and_year(titles_by_sheet):
        return unnamed
    return names
