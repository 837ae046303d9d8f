"""Expand lists of values into a grid of named tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, get_args, get_origin

from mortdask.settings import SettingError, Settings

MAX_GRID = 10_000


def _type_depth(annotation: Any) -> int:
    inner = max(map(_type_depth, get_args(annotation)), default=0)
    return inner + (get_origin(annotation) in (list, tuple))


def _is_deeper(value: Any, depth: int) -> bool:
    """Tell whether a value has more than `depth` levels of lists."""
    if not isinstance(value, list | tuple):
        return False
    return depth == 0 or any(_is_deeper(item, depth - 1) for item in value)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "-".join(map(_text, value)) or "none"
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(frozen=True)
class TableGrid:
    """A table of a job at `key`. Each of its keys that holds a list of what it takes is an axis."""

    key: tuple[str, ...]
    table: Mapping[str, Any]
    axes: dict[str, Any]

    @classmethod
    def of(cls, schema: type[Settings], table: Mapping[str, Any], *key: str) -> "TableGrid":
        """Find a table's axes and check their lengths, without expanding them."""
        fields = schema.model_fields
        axes = {
            name: values
            for name, values in table.items()
            if name in fields and _is_deeper(values, _type_depth(fields[name].annotation))
        }
        grid = cls(key, table, axes)
        if grid.size > MAX_GRID:
            raise SettingError(
                key,
                f"the lists make {grid.size:,} combinations ({grid.factors}); the limit is "
                f"{MAX_GRID:,}. Shorten a list",
            )
        for name, values in axes.items():
            if not values or len(set(map(_text, values))) < len(values):
                raise SettingError((*key, name), "expected one or more different values")
        return grid

    @property
    def size(self) -> int:
        return prod(map(len, self.axes.values()))

    @property
    def factors(self) -> str:
        """The lengths of the axes, as in `2 adjust x 250 years`."""
        return " x ".join(f"{len(values):,} {name}" for name, values in self.axes.items())

    def expanded(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the label and the table of each combination. Labels read `name-key=value`."""
        for values in product(*self.axes.values()):
            point = dict(zip(self.axes, values, strict=True))
            settings = [f"{name}={_text(value)}" for name, value in point.items()]
            yield "-".join([self.key[-1], *settings]), {**self.table, **point}
