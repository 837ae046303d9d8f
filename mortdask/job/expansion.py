"""Expand lists of values into a grid of named tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, get_args, get_origin

from mortdask.settings import SettingError, Settings

MAX_GRID = 10_000


def _type_depth(annotation: Any) -> int:
    """Return how many levels of lists a key takes: 0 for `pace`, and 1 for `years`."""
    inner_depth = max(map(_type_depth, get_args(annotation)), default=0)
    if get_origin(annotation) in (list, tuple):
        return inner_depth + 1
    return inner_depth


def _is_deeper(value: Any, depth: int) -> bool:
    """Tell whether a value has more than `depth` levels of lists."""
    if not isinstance(value, list | tuple):
        return False
    return depth == 0 or any(_is_deeper(item, depth - 1) for item in value)


def _text(value: object) -> str:
    """Return a value as a label shows it, such as `1950-2010` for a pair of years."""
    if isinstance(value, list | tuple):
        return "-".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


@dataclass(frozen=True)
class TableGrid:
    """A model's or a scenario's table, which stands at `key` in the job.

    A setting that is given as a list of values, such as `pace = [0.5, 1.5]`, is one of the grid's
    `axes`. The grid has a point for each combination of them.
    """

    key: tuple[str, ...]
    table: Mapping[str, Any]
    axes: dict[str, Sequence[Any]]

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
        """The number of points."""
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
