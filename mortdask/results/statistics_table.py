"""Statistics over the draws of an answer, or of its difference from another, by year and age.

Of n draws with standard deviation sd, and a share p of them beyond a threshold, the Monte Carlo
standard errors are

    se(mean) = sd / √n        se(p) = √(p (1 − p) / n)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from mortdask.conventions import QUANTILES, Array
from mortdask.errors import InputError
from mortdask.execution.graph import Graph, Key
from mortdask.kernels.fused import Backend
from mortdask.measures.statistics import quantile_errors, quantile_name, statistic_names, summarise
from mortdask.results.answer import Answer, Drawable, draw_batches, draws_together
from mortdask.results.blocks import Block, Subject, blocks_of, bundles_of
from mortdask.results.computing import Place
from mortdask.results.fit_errors import within_sample_bias

# A block with more draws has them made in batches, by several tasks.
_DRAWS_PER_TASK = 50_000
# A batch of n subjects has 1/n of those draws, to keep as many workers busy. n counts up to this.
_MOST_SHARES = 4
# With this many forecasts, loading them takes longer than starting processes does.
_FEWEST_FORECASTS_TO_FORK = 48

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


def statistics_of(
    subjects: Sequence[Subject], statistics: Statistics, place: Place
) -> list[Columns]:
    """Return each subject's statistics: stored ones where they serve, the rest from one graph."""
    tables = [_stored_statistics(subject, statistics) for subject in subjects]
    to_draw = {number: subjects[number] for number, table in enumerate(tables) if not table}
    if not to_draw:
        return tables

    # Most refusals hold for every subject, and should come before any worker is started.
    _check(next(iter(to_draw.values())))
    bundles = bundles_of(blocks_of(to_draw), most_draws=_DRAWS_PER_TASK)

    def build(graph: Graph, backend: Backend) -> list[Key]:
        keys = []
        for bundle in bundles:
            keys += _add_tasks(graph, bundle, statistics, backend)
        return keys

    try:
        results = place.compute(build, holds_the_gil=_gains_from_processes(list(to_draw.values())))
    except InputError:
        # The refusal is to be that of the first subject, whole, and not of whichever block ran.
        for subject in to_draw.values():
            _check(subject)
        raise

    computed = chain.from_iterable(results)
    for block in chain.from_iterable(bundles):
        for number in block.places:
            _fill(tables[number], subjects[number].answer, block.cells, next(computed))
    return tables


def _stored_statistics(subject: Subject, statistics: Statistics) -> Columns:
    """Return the stored summary if it holds all that is asked for, and else no columns."""
    if subject.reference is not None or statistics != Statistics():
        return {}
    answer = subject.answer
    if not isinstance(answer, Answer) or not answer.summarised:
        return {}
    return named_columns(statistic_names(), answer.stored_summary())


def _check(subject: Subject) -> None:
    """Raise `InputError` if a subject needs rates that its forecasts or their data lack."""
    for side in subject.sides:
        side.central()


def _fill(table: Columns, answer: Drawable, cells: tuple[slice, slice], columns: Columns) -> None:
    """Write a block's statistics into the whole table of an answer."""
    for name, values in columns.items():
        if name not in table:
            table[name] = np.empty((len(answer.years), len(answer.ages)))
        table[name][cells] = values


def _gains_from_processes(subjects: Sequence[Subject]) -> bool:
    """Return whether the work is on many forecasts, whose loading in Python holds threads up.

    Processes would have to send batches of draws to each other, and copy a store in memory.
    """
    if not subjects[0].answer.forecasts[0].store.files.is_local:
        return False
    if any(subject.count > _DRAWS_PER_TASK for subject in subjects):
        return False
    return sum(len(subject.answer.forecasts) for subject in subjects) >= _FEWEST_FORECASTS_TO_FORK


def _add_tasks(
    graph: Graph, bundle: list[Block], statistics: Statistics, backend: Backend
) -> list[Key]:
    """Add a bundle's tasks. Return the keys of lists that hold, in turn, each subject's table."""
    block = bundle[0]
    if block.count <= _DRAWS_PER_TASK:
        task = partial(_draw_and_summarise, bundle, statistics, backend)
        return [graph.add("query", task, on_device=True)]

    batch_keys = []
    batch_size = _DRAWS_PER_TASK // min(len(block.subjects), _MOST_SHARES)
    for batch in draw_batches(block.count, batch_size):
        draw = partial(_draws_by_subject, block, batch, backend)
        batch_keys.append(graph.add("draws", draw, on_device=True, reported=False))
    return [
        graph.add("query", partial(_summarise_batches, subject, number, statistics), batch_keys)
        for number, subject in enumerate(block.subjects)
    ]


def _draws_by_subject(block: Block, indices: range, backend: Backend) -> list[list[Array]]:
    """Return some draws by subject and side. A reference of several subjects is drawn once."""
    answers = [subject.answer for subject in block.subjects]
    references = block.references
    draws = draws_together([*answers, *references], indices, backend)
    reference_draws = dict(zip(references, draws[len(answers) :], strict=True))
    by_subject = []
    for number, subject in enumerate(block.subjects):
        by_side = [draws[number]]
        if subject.reference is not None:
            by_side.append(reference_draws[subject.reference])
        by_subject.append(by_side)
    return by_subject


def _draw_and_summarise(
    bundle: Sequence[Block], statistics: Statistics, backend: Backend
) -> list[Columns]:
    """Return the statistics of each subject of each block."""
    tables = []
    for block in bundle:
        draws = _draws_by_subject(block, range(block.count), backend)
        for subject, by_side in zip(block.subjects, draws, strict=True):
            tables.append(_statistics(subject, statistics, by_side))
        del draws, by_side  # Else they would stay in memory beside the next block's.
    return tables


def _summarise_batches(
    subject: Subject, number: int, statistics: Statistics, batches: list[list[list[Array]]]
) -> list[Columns]:
    """Return the statistics of one subject of a block, from draws by batch, subject and side."""
    of_subject = [by_subject[number] for by_subject in batches]
    draws = [np.dstack(batches_of_side) for batches_of_side in zip(*of_subject, strict=True)]
    return [_statistics(subject, statistics, draws)]


def _statistics(subject: Subject, statistics: Statistics, draws: list[Array]) -> Columns:
    """Return a subject's statistics, from each side's draws. A reference's are not reordered."""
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
