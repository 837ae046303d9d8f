"""Quoted cells that run over several lines of text, such as an address or a wrapped heading."""

import re
from collections.abc import Sequence

from mortdask.data.containers.grid import HEAD_ROWS
from mortdask.data.vocabulary.numbers import is_number

_SEPARATOR = re.compile(r"[,;\t|]")
_OPENS = re.compile(r'(?:^|[,;\t|]) ?"(?:[^"]++|"")*+$')
_CLOSES = re.compile(r'(?:[^"]++|"")*+" *+(?:[,;\t|]|$)')
_MOST_LINES = 200


def _are_both_records(first: str, second: str) -> bool:
    """Return whether two lines have as many cells, and a number in the same place."""
    separator = max("\t;,|", key=first.count)
    cells, others = first.split(separator), second.split(separator)
    if len(cells) < 2 or len(cells) != len(others):
        return False
    pairs = zip(cells, others, strict=True)
    return any(is_number(cell.strip('"')) and is_number(other.strip('"')) for cell, other in pairs)


def _is_one_row(lines: Sequence[str]) -> bool:
    """Two stray quotation marks, or ditto marks, must not swallow the rows between them."""
    if not (_OPENS.search(lines[0]) and _CLOSES.match(lines[-1])):
        return False
    separator = max("\t;,|", key=lines[0].count)
    unquoted = re.sub(r'"[^"]*"', "", "".join(lines))
    if lines[0].count(separator) < unquoted.count(separator):
        return True  # The first line is too short for a row of its own.
    return not any(_are_both_records(lines[0], line) for line in lines[1:])


def _width(line: str) -> int:
    """Return the number of filled cells."""
    unquoted = re.sub(r'"[^"]*"', "x", line)
    return sum(bool(cell.strip()) for cell in _SEPARATOR.split(unquoted))


def _joined(lines: list[str], first: int, last: int) -> list[str]:
    """Return these lines as one, with blank ones in the place of the others."""
    row = "\n".join(lines[first : last + 1])
    blanks = [""] * (last - first)
    is_header = first < HEAD_ROWS and _width(row) > max(map(_width, lines[:first]), default=0)
    if is_header:
        return [*blanks, row.replace("-\n", "").replace("\n", " ")]
    return [row.replace("\n", " "), *blanks]


def with_whole_rows(text: str) -> str:
    """Return the text with each row on one line. Every later row keeps its line's number."""
    if '"' not in text:
        return text
    lines = text.split("\n")
    unpaired = [number for number, line in enumerate(lines) if line.count('"') % 2]
    first = None
    for last in unpaired:
        if (
            first is not None
            and last - first < _MOST_LINES
            and _is_one_row(lines[first : last + 1])
        ):
            lines[first : last + 1] = _joined(lines, first, last)
            first = None
        else:
            first = last
    return "\n".join(lines) if unpaired else text
