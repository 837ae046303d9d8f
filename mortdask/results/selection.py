"""Choose forecasts, years and ages by name, list or range."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortdask.conventions import COORDINATES, Array
from mortdask.data.vocabulary.labels import sex_of
from mortdask.errors import InputError, spans, unknown_name
from mortdask.store.manifest import Entry, Manifest

Names = str | Sequence[str] | None
Numbers = int | str | slice | Iterable[int | str] | None
_RANGE = re.compile(r"(\d*)\s*[:-]\s*(\d*)(?::([1-9]\d*))?")
_LONGEST_RANGE = 10_000


def chosen_names(what: str, wanted: Names, valid: Iterable[str]) -> list[str]:
    """Commas part names, unless a name holds one itself."""
    held = list(dict.fromkeys(valid))
    if not wanted:
        return held
    items = [wanted] if isinstance(wanted, str) else list(wanted)
    names = [
        part.strip()
        for item in items
        for part in ([item] if item in held else str(item).split(","))
    ]
    names = [(what == "sex" and sex_of(name)) or name for name in names]
    for name in names:
        if name not in held:
            raise InputError(unknown_name(what, name, held))
    return names


def chosen_numbers(what: str, wanted: Numbers, held: Array) -> Array | None:
    """Whole numbers from `2030`, `2030,2040`, `2030:2050`, `2030:2050:5`, `2030:` or `all`.

    Ranges include their end. None means that nothing was asked for.
    """
    if wanted is None:
        return None
    if isinstance(wanted, slice):
        wanted = f"{wanted.start or ''}:{wanted.stop or ''}:{wanted.step or 1}"
    items = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    numbers: list[int] = []
    for text in (part.strip() for item in items for part in str(item).split(",")):
        if text.isdecimal() and len(text) < 9:
            numbers.append(int(text))
        elif match := _RANGE.fullmatch(":" if text == "all" else text):
            first, last = int(match[1] or held.min()), int(match[2] or held.max())
            if not first <= last < first + _LONGEST_RANGE:
                raise InputError(f"the {what} range '{text}' is empty, or far too long")
            numbers += range(first, last + 1, int(match[3] or 1))
        else:
            raise InputError(f"expected a whole {what} or a range such as 60:65, not '{text}'")
    if not numbers:
        raise InputError(f"the selection holds no {what}")
    return np.unique(numbers)


def within(what: str, wanted: Numbers, held: Array, owner: str, hint: str = "") -> Array | None:
    """`chosen_numbers`, all of which must be held."""
    numbers = chosen_numbers(what, wanted, held)
    if numbers is not None and len(absent := np.setdiff1d(numbers, held)):
        raise InputError(f"{owner} has no {what} {spans(absent)}; it holds {spans(held)}{hint}")
    return numbers


def present(what: str, wanted: Numbers, held: Array) -> Array:
    """Which of `held` are asked for, where it may have gaps."""
    numbers = chosen_numbers(what, wanted, held)
    return np.ones(len(held), bool) if numbers is None else np.isin(held, numbers)


@dataclass(frozen=True)
class Selection:
    population: Names = None
    sex: Names = None
    model: Names = None
    scenario: Names = None

    @classmethod
    def split(cls, keywords: dict[str, Any]) -> tuple["Selection", dict[str, Any]]:
        own = {name: keywords.get(name) for name in COORDINATES}
        return cls(**own), {k: v for k, v in keywords.items() if k not in own}

    def entries(self, manifest: Manifest) -> list[Entry]:
        """A backtest's forecasts are chosen only by name, or where there are no others."""
        entries = manifest.forecasts
        for axis, name in enumerate(COORDINATES):
            if asked := getattr(self, name):
                wanted = set(chosen_names(name, asked, manifest.names[axis]))
                entries = [entry for entry in entries if entry[axis] in wanted]
        if not self.model:
            entries = [
                entry for entry in entries if manifest.origin(entry.model) is None
            ] or entries
        if not entries:
            raise InputError(
                "the selection is empty: the store has no forecast with all these names"
            )
        return entries


def reference_of(versus: str, manifest: Manifest) -> tuple[str, str]:
    """The coordinate and the name that `versus` means: `male`, or in doubt `sex=male`."""
    held = {name: [getattr(entry, name) for entry in manifest.forecasts] for name in COORDINATES}
    named, _, rest = versus.partition("=")
    if named in held and rest in held[named]:
        return named, rest
    matches = [name for name in COORDINATES if versus in held[name]]
    if len(matches) > 1:
        raise InputError(
            f"'{versus}' is both a {matches[0]} and a {matches[1]}; write {matches[0]}={versus}"
        )
    if not matches:
        names = (value for name in COORDINATES[::-1] for value in held[name])
        raise InputError(unknown_name("scenario, model, sex or population", versus, names))
    return matches[0], versus
