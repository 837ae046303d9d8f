"""PC-Axis and JSON-stat, in which statistical offices serve cubes of values."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import Any

import pandas as pd

from mortdask.data.containers.grid import FrameGrid, Grid
from mortdask.data.containers.limits import Allowance
from mortdask.data.vocabulary.headings import heading_of
from mortdask.errors import InputError

_STATEMENT = re.compile(
    r'\s*([A-Z][A-Z0-9-]*)(\[\w+\])?(?:\(((?:"[^"]*"|[^")])*)\))?\s*=((?:"[^"]*"|[^";])*+);?'
)


def _check_cube(axes: Mapping[str, Sequence[str]], allowance: Allowance) -> None:
    """Check the table that a cube makes, in which each row repeats a label of every axis."""
    rows = prod(map(len, axes.values()))
    if not rows:
        return
    columns = len(axes) + 1
    allowance.check_table(rows, columns)
    text = sum(rows // len(labels) * sum(map(len, labels)) for labels in axes.values())
    allowance.check_text(text, rows * columns)


def _cube(
    name: str, title: str, unit: str, axes: Mapping[str, Sequence[str]], values: Sequence[Any]
) -> Grid:
    """The last axis runs fastest."""
    if len(values) != (size := prod(map(len, axes.values()))):
        raise InputError(
            f"{name}: it declares {size:,} values and holds {len(values):,}; is it cut off?"
        )
    frame = pd.MultiIndex.from_product([*axes.values()], names=[*axes]).to_frame(index=False)
    return FrameGrid(name, frame.assign(value=values), titles=[title, unit])


def _strings(text: str) -> list[str]:
    """A long string goes on in another, with no comma between."""
    return re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", text))


def pc_axis_grid(name: str, text: str, allowance: Allowance) -> Grid:
    said: dict[tuple[str, str], str] = {}
    position = 0
    while match := _STATEMENT.match(text, position):
        position = match.end()
        if not match[2]:  # Further languages repeat the first.
            said[match[1], "".join(_strings(match[3] or ""))] = match[4]
    if any(keyword == "KEYS" for keyword, _ in said):
        raise InputError(f"{name}: PC-Axis files with KEYS are not read; export it in full")
    names = [axis for side in ("STUB", "HEADING") for axis in _strings(said.get((side, ""), ""))]
    axes = {axis: _strings(said.get(("VALUES", axis), "")) for axis in names}
    _check_cube(axes, allowance)
    cells = [cell.strip('"') for cell in re.split(r"[\s,;]+", said.get(("DATA", ""), "").strip())]
    # In this format a dash is an exact zero, and dots are missing values.
    values = [0.0 if c == "-" else float(c) if c.strip(".") else None for c in cells if c]
    title, unit = (" ".join(_strings(said.get((key, ""), ""))) for key in ("CONTENTS", "UNITS"))
    return _cube(name, title or " ".join(_strings(said.get(("TITLE", ""), ""))), unit, axes, values)


def _labels(category: Mapping[str, Any]) -> list[str]:
    index, labels = category.get("index") or category["label"], category.get("label", {})
    ordered = (
        sorted(index, key=index.__getitem__)
        if "index" in category and isinstance(index, dict)
        else index
    )
    return [str(labels.get(code, code)) for code in ordered]


def json_stat_grids(name: str, text: str, allowance: Allowance) -> Iterator[Grid]:
    document = json.loads(text)
    if isinstance(document, list):
        # Every key of any record becomes a column of all.
        allowance.check_table(len(document), len(set().union(*document)))
        yield FrameGrid(name, pd.DataFrame(document))
        return
    rows = 0
    for dataset in [document] if "dimension" in document else document.values():
        if not isinstance(dataset, dict) or "dimension" not in dataset:
            continue
        dimensions, axes, units = dataset["dimension"], {}, set()
        for code in dataset.get("id") or dimensions["id"]:
            one = dimensions[code]
            # Eurostat's codes, such as `indic_de`, are better known than its labels.
            known = heading_of(str(one.get("label", ""))).role or not heading_of(code).role
            axes[one.get("label", code) if known else code] = _labels(one["category"])
            units |= {
                u.get("base") or u.get("label") for u in one["category"].get("unit", {}).values()
            }
        size, values = prod(map(len, axes.values())), dataset["value"]
        _check_cube(axes, allowance)
        rows += size
        allowance.check_entries(rows, "rows")
        if isinstance(values, dict):
            values = [values.get(str(place)) for place in range(size)]
        yield _cube(
            name,
            dataset.get("label") or "",
            str(units.pop() or "") if len(units) == 1 else "",
            axes,
            values,
        )
