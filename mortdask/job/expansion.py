"""Expand lists of values into a grid of named tables."""

from collections.abc import Mapping
from itertools import product
from math import prod
from typing import Any, get_args, get_origin

from mortdask.settings import SettingError, Settings

_MAX_GRID = 10_000


def _type_depth(annotation: Any) -> int:
    inner = max(map(_type_depth, get_args(annotation)), default=0)
    return inner + (get_origin(annotation) in (list, tuple))


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list | tuple) else 0


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "-".join(map(_text, value)) or "none"
    return str(value).lower() if isinstance(value, bool) else str(value)


def expand(
    schema: type[Settings], table: Mapping[str, Any], *key: str
) -> dict[str, dict[str, Any]]:
    """A key that holds a list of what it takes is an axis. Labels read `name-key=value`."""
    fields = schema.model_fields
    axes = {
        name: values
        for name, values in table.items()
        if name in fields and _depth(values) > _type_depth(fields[name].annotation)
    }
    for name, values in axes.items():
        if not values or len({*map(_text, values)}) < len(values):
            raise SettingError((*key, name), "expected one or more different values")
    if (size := prod(map(len, axes.values()))) > _MAX_GRID:
        raise SettingError(key, f"the lists make {size:,} combinations; the limit is {_MAX_GRID:,}")
    grid = {}
    for values in product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        label = "-".join([key[-1], *(f"{name}={_text(value)}" for name, value in point.items())])
        grid[label] = {**table, **point}
    return grid
