"""Where a curve lies in a grid: its maturities run down a column, or across a row."""

import re
from dataclasses import dataclass
from itertools import pairwise

from mortdask.data.vocabulary.numbers import is_missing
from mortdask.valuation.curves.cells import is_date, is_maturity, is_value, rough_maturity, tenor_of
from mortdask.valuation.curves.wording import is_time_heading, maturity_rank

Rows = list[list[str]]
FIRST_CALENDAR_YEAR = 1900


@dataclass(frozen=True)
class Down:
    """The maturities are in `column`, from row `start`."""

    start: int
    column: int


@dataclass(frozen=True)
class Across:
    """The maturities are in `row`, in these `columns`."""

    row: int
    columns: range


def find_layout(head: Rows, hinted_column: int | None) -> Down | Across | None:
    """Return where the maturities are, given a grid's first rows, all of one length."""
    for number, row in enumerate(head):
        if sum(is_maturity(cell) or is_value(cell) for cell in row) < 2:
            continue
        named = hinted_column
        if named is None:
            named = _named_column(head[:number])
        is_below_heading = named is not None and is_maturity(row[named])
        across = None if is_below_heading else _across(head, number)
        if across is not None:
            return across
        column = _first_column(head[number:]) if named is None else named
        if _begins_curve(head[number:], column):
            return Down(_first_maturity(head, number, column), column)
    return None


def _named_column(above: Rows) -> int | None:
    """Return the column that the nearest header names as that of the maturities."""
    for row in reversed(above):
        # A title, or a line such as "Date, 2024-12-31", is no header.
        if sum(map(bool, row)) < 2 or (row is not above[-1] and any(map(is_maturity, row))):
            continue
        ranks = {column: maturity_rank(cell) for column, cell in enumerate(row)}
        ranked = [(rank, column) for column, rank in ranks.items() if rank is not None]
        if ranked:
            return min(ranked)[1]
    return None


def _first_column(rows: Rows) -> int:
    """Return the first column that holds a maturity."""
    for column in range(len(rows[0])):
        if any(is_maturity(row[column]) for row in rows):
            return column
    return 0


def _begins_curve(rows: Rows, column: int) -> bool:
    """Return whether the first row has a maturity with a value beside it, and is no title."""
    first = rows[0]
    others = first[:column] + first[column + 1 :]
    if not is_maturity(first[column]) or not any(map(is_value, others)):
        return False
    following = [row[column] for row in rows[1:] if row[column]]
    return not following or not is_time_heading(following[0])


def _is_fraction(cell: str) -> bool:
    """Return whether a cell is a value, and no whole number such as a year or an index."""
    return is_value(cell) and not cell.isdigit() and not is_date(cell)


def _first_maturity(head: Rows, start: int, column: int) -> int:
    """Return the row at which the curve begins, though it may lack its value or its maturity."""
    while start > 1:
        above = head[start - 1]
        is_parameter = re.fullmatch(r"[^\d#]{2,}", above[column]) and not is_missing(above[column])
        is_damaged = any(map(_is_fraction, above)) and not is_parameter
        if not (is_maturity(above[column]) or is_damaged):
            break
        start -= 1
    return start


def _span(below: Rows, columns: list[int]) -> range:
    """Return the columns of the maturities, with any beside them whose maturity is damaged."""
    first = columns[0]
    end = columns[-1] + 1
    while first > 1 and any(_is_fraction(row[first - 1]) for row in below):
        first -= 1
    while end < len(below[0]) and any(_is_fraction(row[end]) for row in below):
        end += 1
    return range(first, end)


def _rising_terms(cells: list[str]) -> list[float]:
    """Return the bare maturities and tenors among the cells if they rise, and else nothing."""
    terms = [term for term in map(rough_maturity, cells) if term is not None]
    if all(earlier < later for earlier, later in pairwise(terms)):
        return terms
    return []


def _has_values(rows: Rows, columns: list[int]) -> bool:
    """Return whether any of the rows has a value in one of these columns."""
    return any(is_value(row[column]) for row in rows for column in columns)


def _has_maturities_down(rows: Rows, width: int) -> bool:
    """Return whether a column at the side has maturities, as beside one curve for each year."""
    for column in range(width):
        terms = _rising_terms([row[column] for row in rows])
        if len(terms) > 1 and terms[0] < FIRST_CALENDAR_YEAR:
            return True
    return False


def _across(head: Rows, number: int) -> Across | None:
    """Return the layout that has its maturities in this row, if that is what the row holds."""
    row = head[number]
    below = head[number + 1 :]
    columns = [column for column, cell in enumerate(row) if is_maturity(cell)]
    if len(columns) < 2 or not _has_values(below, columns):
        return None
    layout = Across(number, _span(below, columns))
    cells = [row[column] for column in columns]
    if all(tenor_of(cell) is not None for cell in cells):
        return layout
    if len(_rising_terms(cells)) < len(cells) and not all(map(is_date, cells)):
        return None
    if _has_maturities_down(below, columns[0]):
        return None
    if any(map(is_time_heading, row)):
        return layout
    # Both ways could hold maturities, so the longer rising run is taken for them.
    downwards = _rising_terms([later_row[columns[0]] for later_row in head[number:]])
    return layout if len(downwards) < len(cells) else None
