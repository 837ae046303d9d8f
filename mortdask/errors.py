"""The errors and warnings that mortdask raises on purpose, and helpers to word them."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# In the refusal of a file, the lines of a small table follow this one.
FIRST_ROWS = "Its first rows, as they were understood:"
_MOST_NAMES = 50
_MOST_OWNERS = 3
# A number or a list of them, as in "+0.25" and "1914-1918, 1940".
_NUMBERS = re.compile(r"[+-]?\d[\d.,\- ]*")


class InputError(ValueError):
    """A job, data file, store or query is wrong. The command line exits with status 2."""


class FitError(RuntimeError):
    """One model cannot be fitted to one population. The rest of a job goes on."""


class IncompleteError(RuntimeError):
    """Results are unfinished, failed or damaged. The command line exits with status 1."""


class ResultWarning(UserWarning):
    """Something to know about a result: what is left out of it, or why to doubt it."""


class Note(str):
    """A remark that is routine. It is kept and counted, apart from the warnings."""

    __slots__ = ()


def unknown_name(what: str, name: object, valid: Iterable[object]) -> str:
    """Say that `name` is unknown, with the nearest valid name and the valid ones."""
    names = list(dict.fromkeys(str(item) for item in valid))
    by_lower_case = {item.casefold(): item for item in names}
    nearest = get_close_matches(str(name).casefold(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    listed = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        listed += ", ..."
    return f"unknown {what} '{name}'.{hint} Valid: {listed or 'none'}."


def spans(numbers: Iterable[int]) -> str:
    """Write whole numbers compactly, as in `1914-1918, 1940`."""
    runs: list[list[int]] = []
    for number in sorted({int(item) for item in numbers}):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def _likewise(owners: list[str]) -> str:
    """Return the ending that names the others to whom a remark applies."""
    if not owners:
        return ""
    listed = ", ".join(owners[:_MOST_OWNERS])
    if len(owners) > _MOST_OWNERS:
        listed += f" and {len(owners) - _MOST_OWNERS} more"
    return f" (likewise {listed})"


def grouped(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """Return one line for all remarks that differ only in their numbers.

    A remark is a pair of its owner, such as "SWE/male/cbd", and its text.
    """
    first_texts: dict[str, str] = {}
    owners: dict[str, list[str]] = {}
    for owner, text in remarks:
        wording = _NUMBERS.sub("", text)
        first_texts.setdefault(wording, text)
        owners.setdefault(wording, []).append(owner)
    lines = []
    for wording, text in first_texts.items():
        first_owner, *other_owners = dict.fromkeys(owners[wording])
        lines.append(f"{first_owner}: {text}{_likewise(other_owners)}")
    return lines
