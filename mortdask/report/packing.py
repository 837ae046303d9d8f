"""Pack numbers tightly for the page. `unpacking.js` has the inverse of each function here."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.report.surfaces import Surface

# One letter stands for a change of -30 to 30 steps. A larger one is written out, as in `!45!`.
ALPHABET = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxy"
_LARGEST_CHANGE = 30
_LETTERS = np.frombuffer(ALPHABET.encode(), np.uint8)
# The page has room for this many values in all its maps of one kind.
_MAP_VALUES = 700_000
_STEP_OF_LOG_RATES = 0.01

# Years or ages: a list, or if evenly spaced, their start (`from`), step (`by`) and `count`.
PackedAxis = list[int] | dict[str, int]


class PackedRows(NamedTuple):
    """A table as `text`, row after row.

    Each number is rounded to whole steps of size `step`, and written as its change from the number
    on its left. A row's first number is its change from 0. `rows` is the number of rows.
    """

    step: float
    rows: int
    text: str


class PackedSurface(NamedTuple):
    """Values with a row for each year and a column for each age."""

    years: PackedAxis
    ages: PackedAxis
    values: PackedRows


def to_one_digit(value: float) -> float:
    """Round to one significant digit, so that 0.0372 becomes 0.04."""
    return float(f"{value:.1g}")


def pack_rows(values: Array, step: float | None = None) -> PackedRows:
    """Pack a table. By default a step is about a thousandth of its largest value.

    A missing value is written as 0, with `?` after it.
    """
    is_known = np.isfinite(values)
    if not step:
        largest = np.abs(values[is_known]).max(initial=1e-30)
        step = to_one_digit(largest / 1000)
    whole_steps = np.round(np.where(is_known, values, 0) / step)
    changes = whole_steps.copy()
    changes[..., 1:] -= whole_steps[..., :-1]
    return PackedRows(step, len(values), _text_of(changes.ravel(), is_known.ravel()))


def _text_of(changes: Array, is_known: Array) -> str:
    """Return a letter for each change, and then replace the few that need more than a letter."""
    has_letter = np.abs(changes) <= _LARGEST_CHANGE
    letter_numbers = np.where(has_letter, changes, 0).astype(int) + _LARGEST_CHANGE
    letters = _LETTERS[letter_numbers].tobytes().decode()
    pieces = []
    start = 0
    for place in np.flatnonzero(~(has_letter & is_known)).tolist():
        code = letters[place] if has_letter[place] else f"!{changes[place]:.0f}!"
        pieces.append(letters[start:place])
        pieces.append(code if is_known[place] else f"{code}?")
        start = place + 1
    pieces.append(letters[start:])
    return "".join(pieces)


def pack_axis(values: Array) -> PackedAxis:
    """Pack years or ages."""
    numbers: list[int] = values.tolist()
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    if len(steps) != 1:
        return numbers
    return {"from": int(numbers[0]), "by": int(steps.pop()), "count": len(numbers)}


def _block_sums(table: Array, size: int) -> Array:
    """Return the sums of a table's blocks of `size` years by `size` ages."""
    if not table.size:
        return table
    for axis, length in enumerate(table.shape):
        table = np.add.reduceat(table, np.arange(0, length, size), axis)
    return table


def pack_map(surface: Surface, maps: int, step: float | None) -> PackedSurface:
    """Pack one of so many `maps`, as the means of the smallest blocks that there is room for."""
    excess = max(maps * surface.values.size / _MAP_VALUES, 1)
    # A block of size x size cells becomes one value.
    size = int(np.ceil(np.sqrt(excess)))
    is_known = np.isfinite(surface.values)
    sums = _block_sums(np.where(is_known, surface.values, 0), size)
    counts = _block_sums(is_known.astype(float), size)
    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    years = pack_axis(surface.years[::size])
    ages = pack_axis(surface.ages[::size])
    return PackedSurface(years, ages, pack_rows(means, step))


def pack_schedules(mx: Surface, charts: int) -> PackedSurface:
    """Pack log m of a few years for one of so many `charts`, at as many ages as have room."""
    every = int(np.ceil(charts * mx.values.size / _MAP_VALUES))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(mx.values[:, ::every])
    ages = pack_axis(mx.ages[::every])
    return PackedSurface(mx.years.tolist(), ages, pack_rows(logs, _STEP_OF_LOG_RATES))
