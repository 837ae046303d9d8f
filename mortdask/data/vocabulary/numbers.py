"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable

from mortdask.data.vocabulary.labels import text_of

_MISSING = {"", ".", "..", "...", "…", ":", "-", "--", "–", "—", "/", "na", "n/a", "n.a.", "#n/a"}
_MISSING |= {"nan", "null", "none", "notapplicable", "suppressed", "unreliable", "missing", "<na>"}
_MISSING |= {"....", ".....", "......", "x", "[x]", "[z]", "[c]", "nat"}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}


class NumberError(ValueError):
    def __init__(self, cell: object, problem: str) -> None:
        super().__init__(problem)
        self.cell = cell


def _bare(cell: object) -> str:
    """Without spaces or apostrophes between thousands, and without Eurostat's flags."""
    text = re.sub(r"(?<=[\d:]) [bcdefnprsuz]{1,3}$", "", text_of(cell).casefold())
    text = re.sub(r"(?<=\d)[¹²³*]+$", "", text)
    return re.sub(r"[\s'’]", "", text).replace("−", "-")


def is_number(cell: object) -> bool:
    return _NUMBER.fullmatch(_bare(cell)) is not None


def is_missing(cell: object) -> bool:
    return _bare(cell) in _MISSING


def decimal_mark(cells: Iterable[object], default: str | None) -> str:
    """The mark that the cells themselves prove. `1.234` alone proves none."""
    proof: dict[str, object] = {}
    doubtful = None
    for cell in cells:
        text = _bare(cell) if isinstance(cell, str) else ""
        marks = re.findall("[.,]", text) if _NUMBER.fullmatch(text) else []
        if _EITHER.fullmatch(text):
            doubtful = doubtful or cell
        elif marks:
            proof.setdefault(_OTHER[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1], cell)
    if len(proof) == 2:
        first, second = proof.values()
        raise NumberError(second, f"'{second}' and '{first}' use different decimal marks")
    if doubtful and not (proof or default):
        problem = f"'{doubtful}' may hold a decimal mark or a thousands separator"
        raise NumberError(doubtful, f'{problem}; set decimal = "." or decimal = ","')
    return next(iter(proof), default or ".")


def number_of(cell: object, decimal: str) -> float:
    """NaN for a mark of missing data."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    text = _bare(cell)
    if text in _MISSING:
        return math.nan
    point, group = re.escape(decimal), re.escape(_OTHER[decimal])
    whole = rf"\d*|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"
    if not (_NUMBER.fullmatch(text) and re.fullmatch(rf"[+-]?({whole})({point}\d*)?(e.+)?", text)):
        raise NumberError(cell, f"'{text_of(cell)}' is not a number")
    return float(text.replace(_OTHER[decimal], "").replace(decimal, "."))
