"""A cell that holds an error or an unsaved formula in place of a value."""

from typing import NamedTuple

# Stands for an error whose kind is not known.
ANY_ERROR = "#VALUE!"
_ERROR_OF_CODE = {0: "#NULL!", 7: "#DIV/0!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


class BadCell(NamedTuple):
    """The cell's place, counted from 0, and the text that is to stand in it."""

    row: int
    column: int
    mark: str


def error_mark(code: int) -> str:
    """Return the text of an error, from its code in Excel's binary formats."""
    return _ERROR_OF_CODE.get(code, ANY_ERROR)
