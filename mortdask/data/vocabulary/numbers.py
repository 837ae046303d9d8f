"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable

from mortdask.data.vocabulary.labels import text_of

# The marks of a missing value, in lower case and without spaces.
_MISSING = {"", ".", "..", "...", "....", ".....", "......", "…", ":", "-", "--", "–", "—", "/"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none"}
_MISSING |= {"notapplicable", "suppressed", "unreliable", "missing", "x", "[x]", "[z]", "[c]"}

# A cell with nothing to remove, as "0.0123" or "1.5e-05"
_ALREADY_BARE = re.compile(r"[0-9.,e+-]*")
# Eurostat's flags, as in "81.3 ep" and ": c"
_FLAGS = re.compile(r"(?<=[\d:]) [bcdefnprsuz]{1,3}$")
# The mark of a footnote, as in "123*"
_FOOTNOTE = re.compile(r"(?<=\d)[¹²³*]+$")
# What parts the thousands in "1 234" and "1'234"
_SPACING = re.compile(r"[\s'’]")
# Digits with any dots and commas, as "-1.234,5" or ".5e3"
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?")
# "1.234" and "12,345", whose mark may be a decimal one or may part thousands
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Where one of the two is the decimal mark, the other parts thousands.
_OTHER_MARK = {".": ",", ",": "."}


def _well_formed(decimal: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, as "1,234.5" or India's "1,23,456"."""
    point = re.escape(decimal)
    thousands = re.escape(_OTHER_MARK[decimal])
    grouped = rf"[1-9]\d{{0,2}}({thousands}\d{{2,3}})*{thousands}\d{{3}}"
    return re.compile(rf"[+-]?(\d*|{grouped})({point}\d*)?(e.+)?")


_WELL_FORMED = {decimal: _well_formed(decimal) for decimal in ".,"}


class NumberError(ValueError):
    """A `cell` cannot be read as a number. The caller knows where it is, and says so."""

    def __init__(self, cell: object, problem: str) -> None:
        super().__init__(problem)
        self.cell = cell


def _bare(cell: object) -> str:
    """Return a cell's text in lower case, without flags, footnotes, spaces and apostrophes."""
    text = text_of(cell)
    # Every cell of a table comes here several times, and most need no cleaning.
    if _ALREADY_BARE.fullmatch(text):
        return text
    text = _FLAGS.sub("", text.casefold())
    text = _FOOTNOTE.sub("", text)
    text = _SPACING.sub("", text)
    return text.replace("−", "-")


def is_number(cell: object) -> bool:
    """Return whether a cell looks like a number, with either decimal mark."""
    return _NUMBER.fullmatch(_bare(cell)) is not None


def is_missing(cell: object) -> bool:
    """Return whether a cell is empty, or holds a mark for a missing value."""
    return _bare(cell) in _MISSING


def _mark_proven_by(text: str) -> str | None:
    """Return the decimal mark of a number that is not ambiguous, or None if it shows no mark."""
    position = max(text.rfind("."), text.rfind(","))
    if position < 0 or not _NUMBER.fullmatch(text):
        return None
    last_mark = text[position]
    # A mark that occurs twice parts thousands.
    return _OTHER_MARK[last_mark] if text.count(last_mark) > 1 else last_mark


def decimal_mark(cells: Iterable[object], default: str | None) -> str:
    """Return the decimal mark that the cells themselves prove, or else `default`, or else a dot.

    `1.234` alone proves none, and is refused if there is no default.
    """
    proofs: dict[str, str] = {}  # The first cell that proves each mark.
    ambiguous = None
    for cell in cells:
        if not isinstance(cell, str):
            continue
        text = _bare(cell)
        if _AMBIGUOUS.fullmatch(text):
            ambiguous = ambiguous or cell
        elif mark := _mark_proven_by(text):
            proofs.setdefault(mark, cell)

    if len(proofs) == 2:
        first, second = proofs.values()
        raise NumberError(second, f"'{second}' and '{first}' use different decimal marks")
    if proofs:
        return next(iter(proofs))
    if ambiguous and not default:
        problem = f"'{ambiguous}' may hold a decimal mark or a thousands separator"
        raise NumberError(ambiguous, f'{problem}; set decimal = "." or decimal = ","')
    return default or "."


def number_of(cell: object, decimal: str) -> float:
    """Return a cell's number, or NaN for a missing value. Raise `NumberError` for anything else."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    text = _bare(cell)
    if text in _MISSING:
        return math.nan
    # The first pattern checks where the marks stand, and the second that there are digits.
    if not (_WELL_FORMED[decimal].fullmatch(text) and _NUMBER.fullmatch(text)):
        raise NumberError(cell, f"'{text_of(cell)}' is not a number")
    ungrouped = text.replace(_OTHER_MARK[decimal], "")
    return float(ungrouped.replace(decimal, "."))
