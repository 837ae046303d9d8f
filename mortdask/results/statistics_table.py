"""Statistics over the draws of some answers, as tables with a row for each year and age.

Of n draws with standard deviation sd, and a share p of them beyond a threshold, the Monte Carlo
standard errors are

    se(mean) = sd / √n        se(p) = √(p (1 − p) / n)
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mortdask.conventions import QUANTILES, Array
from mortdask.data.labelled import long_frame
from mortdask.errors import InputError
from mortdask.execution.graph import Graph, Key
from mortdask.kernels.fused import Backend
from mortdask.measures.statistics import (
    cell_blocks,
    quantile_errors,
    quantile_name,
    statistic_names,
    summarise,
)
from mortdask.results.answer import Answer, Drawable, draw_batches
from mortdask.results.computing import Place
from mortdask.results.fit_errors import within_sample_bias

# These bound the memory of one task, and of a table of single draws.
_VALUES_PER_BLOCK = 16_000_000
_DRAWS_PER_TASK = 50_000
_MOST_ROWS = 50_000_000

# Each statistic under its name, by (year, age).
Columns = dict[str, Array]


def named_columns(names: Sequence[str], values: Array) -> Columns:
    """Return the slices along the last axis of `values`, each under its name."""
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))


@dataclass(frozen=True)
class Statistics:
    """What a user asks of the draws beyond the stored summary, under the keywords of `query`."""

    quantiles: tuple[float, ...] = ()
    above: float | None = None
    below: float | None = None
    standard_error: bool = False
    correct_bias: bool = False

    def __post_init__(self) -> None:
        for level in self.quantiles:
            if not 0 <= level <= 1:
                raise InputError(f"a quantile lies from 0 to 1, such as 0.995; {level} does not")
        for threshold in (self.above, self.below):
            if threshold is not None and np.isnan(threshold):
                raise InputError("a threshold must be a number")

    @property
    def levels(self) -> list[float]:
        """The levels of the usual quantiles, and then of the further ones."""
        return list(dict.fromkeys([*QUANTILES, *self.quantiles]))

    def of(self, central: Array, draws: Array) -> Columns:
        """Return the statistics of `draws`, which lie along the last axis and may be reordered."""
        count = draws.shape[-1]
        summary = summarise(central, draws, self.levels)
        columns = named_columns(statistic_names(self.levels), summary)
        errors = {"se_mean": columns["sd"] / np.sqrt(count)}

        for name, is_beyond in self._beyond_thresholds(draws):
            # An invalid draw is NaN, and would count as not beyond. So p is NaN where the mean is.
            p = np.where(np.isnan(columns["mean"]), np.nan, is_beyond.mean(axis=-1))
            columns[name] = p
            errors[f"se_{name}"] = np.sqrt(p * (1 - p) / count)
        if not self.standard_error:
            return columns

        names = [f"se_{quantile_name(level)}" for level in self.levels]
        errors |= named_columns(names, quantile_errors(np.sort(draws), self.levels))
        return columns | errors

    def _beyond_thresholds(self, draws: Array) -> Iterator[tuple[str, Array]]:
        """Yield for each threshold the name of its column, and which draws lie beyond it."""
        if self.above is not None:
            yield "p_above", draws > self.above
        if self.below is not None:
            yield "p_below", draws < self.below


@dataclass(frozen=True)
class Subject:
    """What is summarised: an answer, less a `reference` draw by draw if there is one."""

    answer: Drawable
    reference: Drawable | None = None

    @property
    def sides(self) -> list[Drawable]:
        """The answer, and then the reference if there is one."""
        if self.reference is None:
            return [self.answer]
        return [self.answer, self.reference]

    def for_cells(self, years: Array, ages: Array) -> "Subject":
        """Return the same subject at other years and ages."""
        answer = self.answer.for_cells(years, ages)
        if self.reference is None:
            return Subject(answer)
        return Subject(answer, self.reference.for_cells(years, ages))


def summary_frames(
    answers: Sequence[Drawable], statistics: Statistics, place: Place
) -> list[pd.DataFrame]:
    """Return a table of statistics for each answer."""
    tables = statistics_of([Subject(answer) for answer in answers], statistics, place)
    return [answer_frame(answer, table) for answer, table in zip(answers, tables, strict=True)]


def draw_frames(answers: Sequence[Drawable], place: Place) -> list[pd.DataFrame]:
    """Return a table for each answer, with a row for each year, age and draw."""
    row_count = sum(len(answer.years) * len(answer.ages) * answer.count for answer in answers)
    if row_count > _MOST_ROWS:
        raise InputError(
            f"these are {row_count:,} draws, and a table holds {_MOST_ROWS:,}; select fewer"
        )
    tasks = [partial(answer.draws, range(answer.count)) for answer in answers]
    frames = []
    for answer, draws in zip(answers, place.map("draws", tasks), strict=True):
        cells = answer_frame(answer, {})
        rows = cells.loc[cells.index.repeat(answer.count)]
        draw_numbers = np.tile(np.arange(answer.count), len(cells))
        frames.append(rows.assign(draw=draw_numbers, value=draws.ravel()))
    return frames


def answer_frame(answer: Drawable, columns: Mapping[str, Array | str]) -> pd.DataFrame:
    """Return a row for each year and age: the answer's labels, `columns`, and contract terms."""
    question = answer.question
    all_columns = dict(columns)
    if question.options.basis == "cohort":
        all_columns["cohort"] = answer.years[:, None] - answer.ages
    labels = answer.labels | {"measure": question.label}
    return long_frame(labels, answer.years, answer.ages, all_columns | question.terms)


@dataclass(frozen=True)
class _Block:
    """Some years and ages of a subject. Its statistics fill `cells` of the subject's `table`."""

    subject: Subject
    table: Columns
    table_shape: tuple[int, int]
    cells: tuple[slice, slice]

    def fill(self, columns: Columns) -> None:
        """Write this block's statistics into the table, which the subject's blocks all share."""
        for name, values in columns.items():
            if name not in self.table:
                self.table[name] = np.empty(self.table_shape)
            self.table[name][self.cells] = values


def statistics_of(
    subjects: Sequence[Subject], statistics: Statistics, place: Place
) -> list[Columns]:
    """Return each subject's statistics: stored ones where they serve, the rest from one graph."""
    tables = []
    blocks: list[_Block] = []
    for subject in subjects:
        table = _stored_statistics(subject, statistics)
        if table is None:
            table = {}  # Its blocks fill it below, once they are computed.
            blocks += _blocks_of(subject, table)
        tables.append(table)
    if not blocks:
        return tables

    def build(graph: Graph, backend: Backend) -> list[Key]:
        return [_add_tasks(graph, block.subject, statistics, backend) for block in blocks]

    for block, columns in zip(blocks, place.compute(build), strict=True):
        block.fill(columns)
    return tables


def _stored_statistics(subject: Subject, statistics: Statistics) -> Columns | None:
    """Return the stored summary, if it holds all that is asked for."""
    if subject.reference is not None or statistics != Statistics():
        return None
    answer = subject.answer
    if not isinstance(answer, Answer) or not answer.summarised:
        return None
    return named_columns(statistic_names(), answer.stored_summary())


def _blocks_of(subject: Subject, table: Columns) -> list[_Block]:
    """Split a subject into blocks of years and ages whose draws fit in memory together."""
    for side in subject.sides:
        side.central()  # A refusal then names what the whole question needs, and not one block.

    years = subject.answer.years
    ages = subject.answer.ages
    cells_per_block = max(_VALUES_PER_BLOCK // subject.answer.count, 1)
    years_per_block = max(cells_per_block // len(ages), 1)
    # A block has all the ages of some years, or some ages of one year if a whole year is too many.
    ages_per_block = min(cells_per_block, len(ages))
    blocks = []
    for rows, columns in cell_blocks(len(years), len(ages), years_per_block, ages_per_block):
        block_subject = subject.for_cells(years[rows], ages[columns])
        blocks.append(_Block(block_subject, table, (len(years), len(ages)), (rows, columns)))
    return blocks


def _add_tasks(graph: Graph, subject: Subject, statistics: Statistics, backend: Backend) -> Key:
    """Add the tasks that draw and summarise one block, and return the key of its statistics."""
    count = min(side.count for side in subject.sides)
    if count <= _DRAWS_PER_TASK:
        task = partial(_draw_and_summarise, subject, statistics, count, backend)
        return graph.add("query", task, on_device=True)

    batch_keys = []
    for batch in draw_batches(count, _DRAWS_PER_TASK):
        draw = partial(_draws_by_side, subject, batch, backend)
        batch_keys.append(graph.add("draws", draw, on_device=True, reported=False))
    return graph.add("query", partial(_summarise_batches, subject, statistics), batch_keys)


def _draws_by_side(subject: Subject, indices: range, backend: Backend) -> list[Array]:
    return [side.draws(indices, backend) for side in subject.sides]


def _draw_and_summarise(
    subject: Subject, statistics: Statistics, count: int, backend: Backend
) -> Columns:
    return _summarise(subject, statistics, _draws_by_side(subject, range(count), backend))


def _summarise_batches(
    subject: Subject, statistics: Statistics, batches: list[list[Array]]
) -> Columns:
    """Return the statistics of draws that came in batches, each with an array for every side."""
    draws = [np.dstack(batches_of_side) for batches_of_side in zip(*batches, strict=True)]
    return _summarise(subject, statistics, draws)


def _summarise(subject: Subject, statistics: Statistics, draws: list[Array]) -> Columns:
    """Return a subject's statistics, from each side's draws by (year, age, draw)."""
    centrals = [side.central() for side in subject.sides]
    if statistics.correct_bias:
        for number, side in enumerate(subject.sides):
            bias = _bias_by_age(side)
            centrals[number] = centrals[number] - bias
            draws[number] = draws[number] - bias[:, None].astype(np.float32)
    if subject.reference is None:
        return statistics.of(centrals[0], draws[0])

    columns = statistics.of(centrals[0] - centrals[1], draws[0] - draws[1])
    columns["correlation"] = _correlation(draws[0], draws[1])
    return columns


def _bias_by_age(answer: Drawable) -> Array:
    if answer.question.label != "ex" or not isinstance(answer, Answer):
        raise InputError("the correction for within-sample bias is for one forecast's period ex")
    return within_sample_bias(answer.forecast, answer.ages)


def _correlation(first: Array, second: Array) -> Array:
    """Return Pearson's correlation along the last axis; NaN where either does not vary."""
    first = first - first.mean(axis=-1, keepdims=True, dtype=float)
    second = second - second.mean(axis=-1, keepdims=True, dtype=float)
    with np.errstate(invalid="ignore"):
        scale = np.sqrt((first**2).sum(axis=-1) * (second**2).sum(axis=-1))
        correlation: Array = (first * second).sum(axis=-1) / scale
    return correlation
