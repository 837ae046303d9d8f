"""A published figure beside ours."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Figure(NamedTuple):
    """It has a `tolerance` to meet, or else the `reason` why it cannot be matched."""

    name: str
    paper: float
    ours: float
    tolerance: float | None = None
    reason: str = ""


def figures(
    name: str,
    published: dict[object, float],
    ours: Iterable[float],
    tolerance: float | None = None,
    *,
    relative: bool = False,
    reason: str = "",
) -> Iterator[Figure]:
    """`name` has a place for each key of `published`."""
    for (key, paper), value in zip(published.items(), ours, strict=True):
        allowed = tolerance and tolerance * (abs(paper) if relative else 1)
        yield Figure(name.format(key), paper, float(value), allowed, reason)
