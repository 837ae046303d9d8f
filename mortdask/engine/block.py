"""A rectangle of a forecast's years and ages, with the statistics of all its draws there."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import Array


@dataclass(eq=False)
class Block:
    """Some years and ages of a forecast. Having all their draws, it gives exact quantiles.

    Attributes:
        rows: Its place among the forecast's years.
        columns: Its place among the forecast's kept ages.
        statistics: For each measure, the mean, SD and quantiles by (year, age, statistic).
        scores: A backtest's scores, by (year, age, score).
        invalid: The draws that have an invalid life table, unless their shards have counted them.
    """

    rows: slice
    columns: slice
    statistics: dict[str, Array] = field(default_factory=dict)
    scores: Array | None = None
    invalid: Array = field(default_factory=lambda: np.empty(0, int))


def blocks_of(rows: range, n_ages: int, most_cells: int) -> Iterator[Block]:
    """Yield empty blocks that cover these years. Ages are cut only if one year is too large."""
    ages_at_once = min(max(most_cells, 1), n_ages)
    years_at_once = max(most_cells // n_ages, 1)
    for first_row in rows[::years_at_once]:
        block_rows = slice(first_row, min(first_row + years_at_once, rows.stop))
        for first_column in range(0, n_ages, ages_at_once):
            yield Block(block_rows, slice(first_column, first_column + ages_at_once))
