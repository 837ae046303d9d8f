"""Choose forecasts, years and ages by name, list or range.

In this file, `what` is the word by which an error calls the things chosen, such as "age".
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mortdask.conventions import COORDINATES, Array
from mortdask.data.vocabulary.labels import sex_of
from mortdask.errors import InputError, spans, unknown_name
from mortdask.store.manifest import Entry, Manifest

Names = str | Sequence[str] | None
Numbers = int | str | slice | Iterable[int | str] | None

_RANGE = re.compile(r"(?P<first>\d*)\s*[:-]\s*(?P<last>\d*)(?::(?P<step>[1-9]\d*))?")
# These keep a slip of the keyboard from filling the memory, or overflowing an integer.
_LONGEST_RANGE = 10_000
_MOST_DIGITS = 8


def chosen_names(what: str, wanted: Names, valid: Iterable[str]) -> list[str]:
    """Return the names asked for, by default all valid ones, and refuse any that is not valid.

    Commas separate names, except within a valid name. A sex may be spelled as in data files.
    """
    valid_names = list(dict.fromkeys(valid))
    if not wanted:
        return valid_names

    texts = [wanted] if isinstance(wanted, str) else list(wanted)
    names = []
    for text in texts:
        if text in valid_names:
            names.append(text.strip())
        else:
            names += _split_at_commas(text)
    if what == "sex":
        names = [sex_of(name) or name for name in names]

    for name in names:
        if name not in valid_names:
            raise InputError(unknown_name(what, name, valid_names))
    return names


def list_iterators(record: object, fields: Iterable[str]) -> None:
    """Turn any iterator in these fields of a frozen record into a list, which can be read twice."""
    for name in fields:
        value = getattr(record, name)
        if isinstance(value, Iterator):
            object.__setattr__(record, name, list(value))


def _split_at_commas(item: object) -> list[str]:
    return [text.strip() for text in str(item).split(",")]


def chosen_numbers(what: str, wanted: Numbers, available: Array) -> Array | None:
    """Return the whole numbers asked for, in rising order, or None if nothing was asked for.

    They are written as `2030`, `2030,2040`, `2030:2050`, `2030:2050:5`, `2030:` or `all`. A range
    includes its end. The numbers that are `available` serve only to close an open range.
    """
    if wanted is None:
        return None
    numbers: list[int] = []
    for text in _number_texts(wanted):
        numbers += _numbers_in(text, what, available)
    if not numbers:
        raise InputError(f"the selection holds no {what}")
    return np.unique(numbers)


def is_closed(wanted: Numbers) -> bool:
    """Return whether numbers are asked for in a way that does not depend on which are available."""
    if wanted is None:
        return False
    for text in _number_texts(wanted):
        match = _RANGE.fullmatch(text)
        is_closed_range = match is not None and match["first"] and match["last"]
        if not text.isdecimal() and not is_closed_range:
            return False
    return True


def _number_texts(wanted: Numbers) -> list[str]:
    """Return a text for each single number or range that is asked for."""
    if isinstance(wanted, slice):
        return _split_at_commas(f"{wanted.start or ''}:{wanted.stop or ''}:{wanted.step or 1}")
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        return _split_at_commas(wanted)
    texts = []
    for item in wanted:
        texts += _split_at_commas(item)
    return texts


def _numbers_in(text: str, what: str, available: Array) -> Sequence[int]:
    """Return the numbers that one number, one range or `all` stands for."""
    if text.isdecimal() and len(text) <= _MOST_DIGITS:
        return [int(text)]
    match = _RANGE.fullmatch(":" if text == "all" else text)
    if match is None:
        raise InputError(f"expected a whole {what} or a range such as 60:65, not '{text}'")
    first = int(match["first"] or available.min())
    last = int(match["last"] or available.max())
    if not first <= last < first + _LONGEST_RANGE:
        raise InputError(f"the {what} range '{text}' is empty, or far too long")
    return range(first, last + 1, int(match["step"] or 1))


def within(
    what: str, wanted: Numbers, available: Array, owner: str, hint: str = ""
) -> Array | None:
    """Return the numbers asked for, as `chosen_numbers` does, but refuse any that is not available.

    The error says that `owner` lacks them, and ends with `hint`.
    """
    numbers = chosen_numbers(what, wanted, available)
    if numbers is None:
        return None
    absent = np.setdiff1d(numbers, available)
    if len(absent):
        raise InputError(
            f"{owner} has no {what} {spans(absent)}; it holds {spans(available)}{hint}"
        )
    return numbers


def present(what: str, wanted: Numbers, available: Array) -> Array:
    """Return for each available number whether it is asked for; by default all are.

    A number that is not available is no error, so that a range may span gaps in the data.
    """
    numbers = chosen_numbers(what, wanted, available)
    if numbers is None:
        return np.ones(len(available), bool)
    return np.isin(available, numbers)


def check_years_or_cohorts(year: Numbers, cohort: Numbers) -> None:
    """Refuse to select by calendar year and by year of birth at once."""
    if year is not None and cohort is not None:
        raise InputError("ask for years or for birth cohorts, not both")


@dataclass(frozen=True)
class Selection:
    """The names by which a user chooses forecasts. None stands for all."""

    population: Names = None
    sex: Names = None
    model: Names = None
    scenario: Names = None

    def __post_init__(self) -> None:
        list_iterators(self, COORDINATES)

    @classmethod
    def split(cls, keywords: dict[str, Any]) -> tuple["Selection", dict[str, Any]]:
        """Return the selection that some keyword arguments make, and the remaining keywords."""
        names = {coordinate: keywords.get(coordinate) for coordinate in COORDINATES}
        remaining = {key: value for key, value in keywords.items() if key not in COORDINATES}
        return cls(**names), remaining

    def entries(self, manifest: Manifest) -> list[Entry]:
        """Return the entries of the selected forecasts, in the job's order.

        A backtest's forecasts are chosen only by their model's name, or where there are no others.
        """
        entries = manifest.forecasts
        for coordinate, valid_names in zip(COORDINATES, manifest.names, strict=True):
            wanted = getattr(self, coordinate)
            if wanted:
                names = set(chosen_names(coordinate, wanted, valid_names))
                entries = [entry for entry in entries if getattr(entry, coordinate) in names]
        if not entries:
            raise InputError(
                "the selection is empty: the store has no forecast with all these names"
            )
        if self.model:
            return entries
        outside_backtest = [entry for entry in entries if manifest.origin(entry.model) is None]
        return outside_backtest or entries


class Reference(NamedTuple):
    """What forecasts are compared with, such as the "scenario" that is named "baseline"."""

    coordinate: str
    name: str


def reference_of(versus: str, manifest: Manifest) -> Reference:
    """Return what `versus` means. It is a name such as `male`, or in doubt `sex=male`."""
    names_of = dict(zip(COORDINATES, manifest.names, strict=True))
    prefix, _, name = versus.partition("=")
    if prefix in names_of and name in names_of[prefix]:
        return Reference(prefix, name)

    matches = [coordinate for coordinate in COORDINATES if versus in names_of[coordinate]]
    if len(matches) > 1:
        raise InputError(
            f"'{versus}' is both a {matches[0]} and a {matches[1]}; write {matches[0]}={versus}"
        )
    if not matches:
        all_names = []
        for coordinate in reversed(COORDINATES):
            all_names += names_of[coordinate]
        raise InputError(unknown_name("scenario, model, sex or population", versus, all_names))
    return Reference(matches[0], versus)
