"""Quoted cells that run over several lines of text, such as an address or a wrapped heading."""

import re
from collections.abc import Sequence

from mortdask.data.containers.grid import HEAD_ROWS
from mortdask.data.vocabulary.numbers import is_number

_SEPARATORS = "\t;,|"
_SEPARATOR = re.compile(f"[{_SEPARATORS}]")
# A quoted text, as "High Street"
_QUOTED = re.compile(r'"[^"]*"')
# A line whose last cell opens a quotation and does not close it: 12,"High Street
_OPENS = re.compile(r'(?:^|[,;\t|]) ?"(?:[^"]++|"")*+$')
# A line whose first cell closes one: London",65
_CLOSES = re.compile(r'(?:[^"]++|"")*+" *+(?:[,;\t|]|$)')
_MOST_LINES = 200


def _likeliest_separator(line: str) -> str:
    return max(_SEPARATORS, key=line.count)


def _are_both_records(first: str, second: str) -> bool:
    """Return whether two lines have as many cells, and a number in the same place."""
    separator = _likeliest_separator(first)
    upper_cells = first.split(separator)
    lower_cells = second.split(separator)
    if len(upper_cells) < 2 or len(upper_cells) != len(lower_cells):
        return False
    pairs = zip(upper_cells, lower_cells, strict=True)
    return any(
        is_number(upper.strip('"')) and is_number(lower.strip('"')) for upper, lower in pairs
    )


def _is_one_row(lines: Sequence[str]) -> bool:
    """Return whether a quoted cell runs from the first of these lines to the last.

    Two stray quotation marks, or ditto marks, must not swallow the rows between them.
    """
    if not (_OPENS.search(lines[0]) and _CLOSES.match(lines[-1])):
        return False
    separator = _likeliest_separator(lines[0])
    unquoted = _QUOTED.sub("", "".join(lines))
    if lines[0].count(separator) < unquoted.count(separator):
        return True  # The first line is too short for a row of its own.
    return not any(_are_both_records(lines[0], line) for line in lines[1:])


def _filled_cells(line: str) -> int:
    """Return the number of cells in a line that are not empty."""
    unquoted = _QUOTED.sub("x", line)
    return sum(bool(cell.strip()) for cell in _SEPARATOR.split(unquoted))


def _is_header(row: str, lines_above: Sequence[str]) -> bool:
    """Return whether a row has more filled cells than any line above it."""
    return _filled_cells(row) > max(map(_filled_cells, lines_above), default=0)


def _joined(lines: list[str], first: int, last: int) -> list[str]:
    """Return these lines as one, with blank ones in the place of the others.

    A header takes the last line, so that it stands next to its data. A record takes the first, so
    that a message names the line on which it begins.
    """
    row = "\n".join(lines[first : last + 1])
    blanks = [""] * (last - first)
    if first < HEAD_ROWS and _is_header(row, lines[:first]):
        unhyphenated = row.replace("-\n", "")
        return [*blanks, unhyphenated.replace("\n", " ")]
    return [row.replace("\n", " "), *blanks]


def with_whole_rows(text: str) -> str:
    """Return the text with each row on one line. Every later row keeps its line's number."""
    if '"' not in text:
        return text
    lines = text.split("\n")
    unpaired = [number for number, line in enumerate(lines) if line.count('"') % 2]
    if not unpaired:
        return text
    # A line with an odd number of quotation marks either closes the cell that the previous such
    # line, `first`, opened, or else may open one itself.
    first = None
    for last in unpaired:
        if first is None or last - first >= _MOST_LINES:
            first = last
        elif _is_one_row(lines[first : last + 1]):
            lines[first : last + 1] = _joined(lines, first, last)
            first = None
        else:
            first = last
    return "\n".join(lines)
