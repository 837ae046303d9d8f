"""The errors that mortdask raises on purpose."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# In the refusal of a file, the lines of a small table follow this one.
FIRST_ROWS = "Its first rows, as they were understood:"


class InputError(ValueError):
    """A job, data file, store or query is wrong. The command line exits with status 2."""


class FitError(RuntimeError):
    """One model cannot be fitted to one population. The rest of a job goes on."""


class IncompleteError(RuntimeError):
    """Results are unfinished, failed or damaged. The command line exits with status 1."""


def unknown_name(what: str, name: object, valid: Iterable[object]) -> str:
    """Say that `name` is unknown, with the nearest valid name and the valid ones."""
    names = list(dict.fromkeys(str(item) for item in valid))
    folded = {item.casefold(): item for item in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    listed = ", ".join(names[:50]) + (", ..." if len(names) > 50 else "")
    return f"unknown {what} '{name}'.{hint} Valid: {listed or 'none'}."


def spans(numbers: Iterable[int]) -> str:
    """Write whole numbers compactly, as in `1914-1918, 1940`."""
    runs: list[list[int]] = []
    for number in sorted({int(item) for item in numbers}):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


class ResultWarning(UserWarning):
    """Something to know about a result: what is left out of it, or why to doubt it."""


class Note(str):
    """A remark that is routine. It is kept and counted, apart from the warnings."""

    __slots__ = ()


def grouped(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """One line for all remarks (owner, text) that differ only in their numbers."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for owner, text in dict.fromkeys(remarks):
        kinds.setdefault(re.sub(r"[+-]?\d[\d.,\- ]*", "", text), []).append((owner, text))
    lines = []
    for (owner, text), *others in kinds.values():
        names = [name for name in dict.fromkeys(name for name, _ in others) if name != owner]
        listed = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
        lines.append(f"{owner}: {text}" + f" (likewise {listed})" * bool(names))
    return lines
