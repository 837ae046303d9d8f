"""A file's curves as lines of cells, each with the words that describe it."""

import re
from dataclasses import dataclass

from mortdask.data.containers.grid import Corner, Grid
from mortdask.data.record_reading import records_of
from mortdask.data.records import Records
from mortdask.data.vocabulary.marks import is_error
from mortdask.errors import InputError
from mortdask.valuation.curves.cells import is_maturity, is_value
from mortdask.valuation.curves.hints import CurveHints
from mortdask.valuation.curves.layout import Across, Down, Rows
from mortdask.valuation.curves.sheets import Cell, Sheet
from mortdask.valuation.curves.wording import is_time_heading, unit_named


@dataclass(frozen=True)
class Line:
    """A column or a row. `labels` are the headings above it or beside it."""

    labels: list[str]
    cells: list[Cell]

    @property
    def heading(self) -> str:
        return " ".join(self.labels)


@dataclass(frozen=True)
class CurveTable:
    """A sheet's curves. Each of the `curves` has a cell for each of the `maturities`."""

    sheet: Sheet
    titles: str
    maturities: Line
    curves: list[Line]
    notes: list[str]

    @property
    def name(self) -> str:
        return self.sheet.grid.name

    def refusal(self, line: Line, cell: Cell, problem: str) -> InputError:
        """Return the error that names a cell and what is wrong with it."""
        subject = f"{line.heading} '{cell.text}'".strip()
        return InputError(f"{self.name}, row {cell.row}: {subject} {problem}")

    def refuse_error(self, line: Line, cell: Cell) -> None:
        """Refuse a cell that holds a spreadsheet's error or an unsaved formula."""
        if not is_error(cell.content):
            return
        # The cell is judged alone, since an error in another curve of the table does no harm.
        rows = [[line.heading], [cell.text]]
        alone = Grid(self.name, rows, corner=Corner(cell.row - 2, cell.column - 1))
        records_of(alone, 0, ["value"], (), [], CurveHints()).refuse_errors("value")


def curve_table(sheet: Sheet, hints: CurveHints) -> CurveTable:
    """Return the maturities and the curves of a sheet."""
    if isinstance(sheet.layout, Down):
        table = _table_down(sheet, sheet.layout, hints)
    else:
        table = _table_across(sheet, sheet.layout, hints)
    if not table.curves:
        raise InputError(f"{table.name}: it needs a column of maturities and one of rates")
    return table


def _records(sheet: Sheet, start: int, headings: list[str], hints: CurveHints) -> Records:
    """Return the rows from `start` under one row of headings. Columns are named by position."""
    grid = sheet.grid
    corner = Corner(grid.corner.row + start - 1, grid.corner.column)
    body = Grid(grid.name, [headings, *grid.rows()[start:]], grid.sheet, grid.separator, corner)
    names = [str(column) for column in range(len(headings))]
    return records_of(body, 0, names, (), sheet.notes, hints)


def _cells(sheet: Sheet, records: Records, column: int) -> list[Cell]:
    """Return the cells of one column, with their places in the file."""
    coded = records.coded(str(column))
    place = sheet.grid.corner.column + column + 1
    rows = zip(coded.codes, records.rows, strict=True)
    return [Cell(coded.cells[code], int(row), place) for code, row in rows]


def _joined(rows: Rows) -> str:
    """Return the words of these rows as one text, with a semicolon between rows."""
    return "; ".join(" ".join(filter(None, row)) for row in rows if any(row))


def _header_rows(head: Rows, layout: Down) -> list[int]:
    """Return the rows of headings: the last above the curve, and full ones right above that."""
    header: list[int] = []
    for number in reversed(range(layout.start)):
        row = head[number]
        beside = [cell for column, cell in enumerate(row) if cell and column != layout.column]
        if header and not _is_upper_header(row, beside, layout):
            break
        # EIOPA lists each curve's parameters between its name and its rates.
        is_parameter = all(map(is_value, beside)) and not is_time_heading(row[layout.column])
        if beside and not is_parameter:
            header.insert(0, number)
        elif beside and number == 0:
            header.append(number)
    return header


def _is_upper_header(row: list[str], beside: list[str], layout: Down) -> bool:
    """Return whether a row above the headings holds headings too, and is no title."""
    if len(beside) > 1:
        return True
    return bool(beside) and is_time_heading(row[layout.column]) and not is_maturity(beside[0])


def _labels(head: Rows, header: list[int], column: int, layout: Down) -> list[str]:
    """Return a column's headings. An upper one also stands for the blank cells to its right."""
    labels = []
    for number in header:
        label = head[number][column]
        if not label and number != header[-1] and head[header[-1]][column]:
            to_the_left = head[number][layout.column + 1 : column]
            label = next((cell for cell in reversed(to_the_left) if cell), "")
        if label:
            labels.append(label)
    return labels


def _table_down(sheet: Sheet, layout: Down, hints: CurveHints) -> CurveTable:
    """Return the table of a sheet that has a column for each curve."""
    header = _header_rows(sheet.head, layout)
    width = max(len(sheet.grid.head[number]) for number in header or [layout.start])
    width = max(width, layout.column + 1)
    labels = [_labels(sheet.head, header, column, layout) for column in range(width)]
    records = _records(sheet, layout.start, [" ".join(parts) for parts in labels], hints)
    lines = [Line(labels[column], _cells(sheet, records, column)) for column in range(width)]
    maturities = lines.pop(layout.column)
    curves = [line for line in lines if _is_curve(line) and line.heading not in hints.where]
    # A column without a heading, beside ones that have one, is an index or a scribble.
    curves = [line for line in curves if line.labels] or curves
    constants = _constant_words(lines)
    units = [text for text in constants if unit_named(text.casefold()) and len(text) > 1]
    maturities = Line(maturities.labels + units, maturities.cells)
    titles = _joined([*sheet.head[: min(header, default=layout.start)], constants])
    notes = records.notes + _passed_over(sheet, header, layout)
    return CurveTable(sheet, titles, maturities, curves, notes)


def _passed_over(sheet: Sheet, header: list[int], layout: Down) -> list[str]:
    """Return a note on any rows between the headings and the first maturity."""
    between = sheet.head[max(header, default=layout.start) + 1 : layout.start]
    names = [row[layout.column] for row in between if row[layout.column]]
    if not names:
        return []
    return [f"{sheet.grid.name}: these rows are no maturities, and unused: {', '.join(names)}"]


def _constant_words(lines: list[Line]) -> list[str]:
    """Return the short texts that fill a whole column, as "forward" or "months" may."""
    constants = []
    for line in lines:
        first = line.cells[0].text
        is_short = 0 < len(first.split()) <= 3 and not is_value(first)
        if is_short and all(cell.text == first for cell in line.cells):
            constants.append(first)
    return constants


def _table_across(sheet: Sheet, layout: Across, hints: CurveHints) -> CurveTable:
    """Return the table of a sheet that has a row for each curve."""
    header = sheet.head[layout.row][: len(sheet.grid.head[layout.row])]
    records = _records(sheet, layout.row + 1, header, hints)
    columns = [_cells(sheet, records, column) for column in range(len(header))]
    first = layout.columns[0]
    last = min(layout.columns[-1], len(header) - 1)
    curves = []
    for row in zip(*columns, strict=True):
        beside = row[:first] or row[last + 1 :]
        line = Line([cell.text for cell in beside if cell.text], list(row[first : last + 1]))
        if _is_curve(line):
            curves.append(line)

    top, left = sheet.grid.corner
    cells = [
        Cell(header[column], top + layout.row + 1, left + column + 1)
        for column in range(first, last + 1)
    ]
    corner = [cell for cell in header[:first] if cell]
    # The corner may describe the values, as "Spot rate (%)" does.
    titles = _joined([*sheet.head[: layout.row], corner])
    return CurveTable(sheet, titles, Line(corner, cells), curves, records.notes)


def _is_curve(line: Line) -> bool:
    """Return whether a line holds values, and not remarks or the maturities once more."""
    if is_time_heading(line.heading) or re.fullmatch(r"Unnamed: \d+", line.heading):
        return False
    return any(is_value(cell.content) for cell in line.cells)
