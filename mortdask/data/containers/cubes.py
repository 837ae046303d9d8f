"""PC-Axis and JSON-stat, in which statistical offices serve cubes of values.

A cube has named axes, each with its labels, and a flat list of values in which the last axis runs
fastest. It is read as a table with a column for each axis, and one for the values.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import Any

import pandas as pd

from mortdask.data.containers.grid import Facts, FrameGrid, Grid
from mortdask.data.containers.limits import Allowance
from mortdask.data.vocabulary.headings import heading_of
from mortdask.errors import InputError

# The labels of each axis, by the axis's name.
Axes = Mapping[str, Sequence[str]]
JsonObject = Mapping[str, Any]

# A statement of PC-Axis, as VALUES[en]("sex")="men","women";
_STATEMENT = re.compile(
    r"\s*(?P<keyword>[A-Z][A-Z0-9-]*)"
    r"(?P<language>\[\w+\])?"
    r'(?:\((?P<axis>(?:"[^"]*"|[^")])*)\))?'
    r'\s*=(?P<value>(?:"[^"]*"|[^";])*+);?'
)
# A string, as "men"
_STRING = re.compile(r'"([^"]*)"')
# Where a long string is closed at the end of a line, and goes on in the next with no comma between
_STRING_BREAK = re.compile(r'"\s*\n\s*"')
# What parts the values in DATA=1 2,3;
_VALUE_SEPARATOR = re.compile(r"[\s,;]+")


def _size(axes: Axes) -> int:
    return prod(len(labels) for labels in axes.values())


def _check_cube(axes: Axes, allowance: Allowance) -> None:
    """Check the table that a cube makes, in which each row repeats a label of every axis."""
    rows = _size(axes)
    if not rows:
        return
    columns = len(axes) + 1
    allowance.check_table(rows, columns)
    text_length = 0
    for labels in axes.values():
        uses_of_each_label = rows // len(labels)
        text_length += uses_of_each_label * sum(map(len, labels))
    allowance.check_text(text_length, rows * columns)


def _cube_grid(name: str, title: str, unit: str, axes: Axes, values: Sequence[object]) -> Grid:
    """Return a cube as a table with a row for each value."""
    size = _size(axes)
    if len(values) != size:
        raise InputError(
            f"{name}: it declares {size:,} values and holds {len(values):,}; is it cut off?"
        )
    labels = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    frame = labels.to_frame(index=False).assign(value=values)
    return FrameGrid(name, frame, facts=Facts(titles=(title, unit)))


def _strings_in(text: str) -> list[str]:
    return _STRING.findall(_STRING_BREAK.sub("", text))


class _PcAxisStatements:
    """The statements of a PC-Axis file in its first language, which any others repeat."""

    def __init__(self, text: str) -> None:
        self._values: dict[tuple[str, str], str] = {}
        position = 0
        while match := _STATEMENT.match(text, position):
            position = match.end()
            if not match["language"]:
                axis = "".join(_strings_in(match["axis"] or ""))
                self._values[match["keyword"], axis] = match["value"]

    def has(self, keyword: str) -> bool:
        return any(stated == keyword for stated, _ in self._values)

    def text(self, keyword: str, axis: str = "") -> str:
        """Return what follows the equals sign, which is "" if there is no such statement."""
        return self._values.get((keyword, axis), "")

    def strings(self, keyword: str, axis: str = "") -> list[str]:
        return _strings_in(self.text(keyword, axis))


def _pc_axis_values(data: str) -> list[float | None]:
    """Return the values of DATA, in which a dash is an exact zero, and dots are a missing value."""
    values: list[float | None] = []
    for written in _VALUE_SEPARATOR.split(data.strip()):
        cell = written.strip('"')
        if cell == "-":
            values.append(0.0)
        elif cell.strip("."):
            values.append(float(cell))
        elif cell:
            values.append(None)
    return values


def pc_axis_grid(name: str, text: str, allowance: Allowance) -> Grid:
    """Return the cube of a PC-Axis file."""
    statements = _PcAxisStatements(text)
    if statements.has("KEYS"):
        raise InputError(f"{name}: PC-Axis files with KEYS are not read; export it in full")
    # STUB names the axes down the side of the printed table, and HEADING those across it.
    axis_names = statements.strings("STUB") + statements.strings("HEADING")
    axes = {axis: statements.strings("VALUES", axis) for axis in axis_names}
    _check_cube(axes, allowance)
    values = _pc_axis_values(statements.text("DATA"))
    title = " ".join(statements.strings("CONTENTS")) or " ".join(statements.strings("TITLE"))
    unit = " ".join(statements.strings("UNITS"))
    return _cube_grid(name, title, unit, axes, values)


def _axis_name(code: str, dimension: JsonObject) -> str:
    """Return a dimension's label, or its code if only that is known, as Eurostat's `indic_de`."""
    is_label_known = heading_of(str(dimension.get("label", ""))).role is not None
    if not is_label_known and heading_of(code).role:
        return code
    label: str = dimension.get("label", code)
    return label


def _axis_labels(category: JsonObject) -> list[str]:
    """Return a dimension's labels in order. Its `index` lists the codes, or maps them to places."""
    codes = category.get("index") or category["label"]
    if "index" in category and isinstance(codes, dict):
        codes = sorted(codes, key=codes.__getitem__)
    labels = category.get("label", {})
    return [str(labels.get(code, code)) for code in codes]


def _dimensions(dataset: JsonObject) -> dict[str, JsonObject]:
    """Return a dataset's dimensions in order, by their codes. Version 1 lists those elsewhere."""
    described = dataset["dimension"]
    return {code: described[code] for code in dataset.get("id") or described["id"]}


def _axes(dataset: JsonObject) -> Axes:
    axes = {}
    for code, dimension in _dimensions(dataset).items():
        axes[_axis_name(code, dimension)] = _axis_labels(dimension["category"])
    return axes


def _sole_unit(dataset: JsonObject) -> str:
    """Return the unit of a dataset's values, or "" unless it names exactly one."""
    units = set()
    for dimension in _dimensions(dataset).values():
        for unit in dimension["category"].get("unit", {}).values():
            units.add(unit.get("base") or unit.get("label"))
    if len(units) != 1:
        return ""
    return str(units.pop() or "")


def _datasets(document: JsonObject) -> list[JsonObject]:
    """Return the dataset that a document is, or those that it bundles."""
    if "dimension" in document:
        return [document]
    return [item for item in document.values() if isinstance(item, dict) and "dimension" in item]


def json_stat_grids(name: str, text: str, allowance: Allowance) -> Iterator[Grid]:
    """Yield a grid for each dataset of a JSON-stat file, or one for a plain list of records."""
    document = json.loads(text)
    if isinstance(document, list):
        # Every key of any record becomes a column of all.
        keys = set().union(*document)
        allowance.check_table(len(document), len(keys))
        yield FrameGrid(name, pd.DataFrame(document))
        return

    total_rows = 0
    for dataset in _datasets(document):
        axes = _axes(dataset)
        unit = _sole_unit(dataset)
        values = dataset["value"]
        _check_cube(axes, allowance)
        total_rows += _size(axes)
        allowance.check_entries(total_rows, "rows")
        if isinstance(values, dict):
            # A sparse cube gives only the values that it has, by their places.
            values = [values.get(str(place)) for place in range(_size(axes))]
        yield _cube_grid(name, dataset.get("label") or "", unit, axes, values)
