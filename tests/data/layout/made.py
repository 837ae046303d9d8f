"""Small grids, written as comma-separated lines, and the reader's steps up to each point."""

from mortdask.data.containers.grid import Grid
from mortdask.data.hints import Hints
from mortdask.data.layout.context import Origin
from mortdask.data.layout.header import find_header
from mortdask.data.layout.roles import find_layout
from mortdask.data.layout.rows import Rows
from mortdask.data.layout.tables import file_blocks


def cells(*lines):
    return [line.split(",") for line in lines]


def grid(*lines):
    return Grid("a.csv", cells(*lines), separator=",")


def sheet(name, *lines):
    return Grid(f"a.xlsx, sheet {name}", cells(*lines), sheet=name)


def header(*lines, **hints):
    return find_header(grid(*lines), Hints(**hints))


def layout(*lines, **hints):
    return find_layout(grid(*lines), Hints(**hints))


def rows(*lines, **hints):
    return Rows(grid(*lines), layout(*lines, **hints), Hints(**hints))


def blocks(*lines, stem="a", **hints):
    """Return the blocks of a file whose name, `stem`, is all that names its population."""
    table = Grid(f"{stem}.csv", cells(*lines), separator=",")
    return file_blocks([table], Origin(table.name, stem, stem, is_guess=True), Hints(**hints))
