"""What stands in a cell in place of a value: nothing, a mark for "unknown", or an error."""

import re

from mortdask.data.vocabulary.labels import text_of

# Stands for a workbook's formula that was saved without its result.
UNSAVED = "#UNSAVED!"
# How R, pandas, SAS, databases and people write an empty cell.
_BLANKS = {"", "na", "nan", "<na>", "nat", "null", "none", ".", "-", "--", "–", "—"}
_BLANKS |= {"not applicable"}
# Spreadsheets translate their errors, as in #NV, #¡REF! and #ЗНАЧ!, and keep the first sign.
_ERROR = re.compile(r"#[¡¿]?[^\W\d_].{0,30}|#{3,}|(?i:err|fehler) ?: ?\d{3}")


def is_blank(cell: object) -> bool:
    """Return whether a cell says that there is nothing, as opposed to something unknown."""
    return text_of(cell).casefold() in _BLANKS


def is_not_applicable(cell: object) -> bool:
    """Return whether a cell holds the plain text N/A, as opposed to the error #N/A."""
    return isinstance(cell, str) and "".join(cell.casefold().split()) in ("n/a", "n.a.")


def is_error(cell: object) -> bool:
    """Return whether a cell holds a spreadsheet's error, in any language."""
    return isinstance(cell, str) and _ERROR.fullmatch(cell.strip()) is not None
