"""Statistics over draws, as a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import QUANTILES, Array
from mortdask.data.labelled import long_frame
from mortdask.errors import InputError
from mortdask.execution.graph import Graph, Key
from mortdask.kernels.fused import Backend
from mortdask.measures.statistics import quantile_errors, quantile_name, statistic_names, summarise
from mortdask.results.across import share_shocks
from mortdask.results.answer import Answer, Drawable, pieces
from mortdask.results.computing import Place
from mortdask.results.fits import within_sample_bias
from mortdask.results.remarks import Remarks

_MOST_ROWS = 50_000_000
_DRAWS_PER_TASK = 50_000
Columns = dict[str, Array]
# An answer, and the one that is subtracted from it.
Pair = tuple[Drawable, Drawable | None]


@dataclass(frozen=True)
class Statistics:
    """What to say of the draws, beyond the stored summary."""

    quantiles: tuple[float, ...] = ()
    above: float | None = None
    below: float | None = None
    standard_error: bool = False
    correct_bias: bool = False

    def __post_init__(self) -> None:
        for level in self.quantiles:
            if not 0 <= level <= 1:
                raise InputError(f"a quantile lies from 0 to 1, such as 0.995; {level} does not")
        if any(limit is not None and np.isnan(limit) for limit in (self.above, self.below)):
            raise InputError("a threshold must be a number")

    @property
    def levels(self) -> list[float]:
        return list(dict.fromkeys([*QUANTILES, *self.quantiles]))

    def of(self, central: Array, draws: Array) -> dict[str, Array]:
        count, names = draws.shape[-1], statistic_names(self.levels)
        columns = dict(
            zip(names, np.moveaxis(summarise(central, draws, self.levels), -1, 0), strict=True)
        )
        errors = {"mean": columns["sd"] / np.sqrt(count)}
        for name, limit, passes in (
            ("p_above", self.above, np.greater),
            ("p_below", self.below, np.less),
        ):
            if limit is not None:
                share = np.where(
                    np.isnan(columns["mean"]), np.nan, passes(draws, limit).mean(axis=-1)
                )
                columns[name], errors[name] = share, np.sqrt(share * (1 - share) / count)
        if self.standard_error:
            by_level = np.moveaxis(quantile_errors(np.sort(draws), self.levels), -1, 0)
            errors |= dict(zip(map(quantile_name, self.levels), by_level, strict=True))
            columns |= {f"se_{name}": values for name, values in errors.items()}
        return columns


def _correlation(one: Array, other: Array) -> Array:
    one, other = (
        values - values.mean(axis=-1, keepdims=True, dtype=float) for values in (one, other)
    )
    with np.errstate(invalid="ignore"):
        result: Array = (one * other).sum(-1) / np.sqrt((one**2).sum(-1) * (other**2).sum(-1))
    return result


def _bias(answer: Drawable) -> Array:
    if answer.question.label != "ex" or not isinstance(answer, Answer):
        raise InputError("the correction for within-sample bias is for one forecast's period ex")
    return within_sample_bias(answer.forecast, answer.ages)


def _drawn(sides: Sequence[Drawable], indices: range, backend: Backend) -> list[Array]:
    return [side.draws(indices, backend) for side in sides]


def _columns(
    sides: Sequence[Drawable], statistics: Statistics, parts: list[list[Array]]
) -> Columns:
    centrals = [side.central() for side in sides]
    draws = [np.dstack(own) if own[1:] else own[0] for own in zip(*parts, strict=True)]
    for number, side in enumerate(sides if statistics.correct_bias else ()):
        bias = _bias(side)
        centrals[number] = centrals[number] - bias
        draws[number] = draws[number] - bias[:, None].astype(np.float32)
    if len(sides) == 1:
        return statistics.of(centrals[0], draws[0])
    difference = statistics.of(centrals[0] - centrals[1], draws[0] - draws[1])
    return difference | {"correlation": _correlation(*draws)}


def _in_one_go(
    sides: Sequence[Drawable], statistics: Statistics, count: int, backend: Backend
) -> Columns:
    return _columns(sides, statistics, [_drawn(sides, range(count), backend)])


def _add_piece(
    graph: Graph, sides: Sequence[Drawable], statistics: Statistics, backend: Backend
) -> Key:
    count = min(side.count for side in sides)
    if count <= _DRAWS_PER_TASK:
        return graph.add(
            "query", partial(_in_one_go, sides, statistics, count, backend), on_device=True
        )
    shares = [range(count)[start:][:_DRAWS_PER_TASK] for start in range(0, count, _DRAWS_PER_TASK)]
    parts = [
        graph.add("draws", partial(_drawn, sides, share, backend), on_device=True, reported=False)
        for share in shares
    ]
    return graph.add("query", partial(_columns, sides, statistics), parts)


def _tables(pairs: Sequence[Pair], statistics: Statistics, place: Place) -> list[Columns]:
    """Stored statistics where they serve. All the rest is one graph."""
    tables: list[Columns] = [{} for _ in pairs]
    work = []
    for table, (answer, other) in zip(tables, pairs, strict=True):
        if (
            isinstance(answer, Answer)
            and answer.summarised
            and not other
            and statistics == Statistics()
        ):
            table |= zip(
                statistic_names(), np.moveaxis(answer.stored_summary(), -1, 0), strict=True
            )
            continue
        sides = [side for side in (answer, other) if side]
        for side in sides:
            side.central()  # So that a refusal names all that the whole question needs.
        for cells in pieces(answer):
            years, ages = answer.years[cells[0]], answer.ages[cells[1]]
            work.append((table, answer, cells, [side.at(years, ages) for side in sides]))

    def build(graph: Graph, backend: Backend) -> list[Key]:
        return [_add_piece(graph, sides, statistics, backend) for *_, sides in work]

    computed = place.compute(build) if work else []
    for (table, answer, cells, _), columns in zip(work, computed, strict=True):
        for name, values in columns.items():
            table.setdefault(name, np.empty((len(answer.years), len(answer.ages))))[cells] = values
    return tables


def _frame(answer: Drawable, columns: dict[str, Any]) -> pd.DataFrame:
    question = answer.question
    if question.options.basis == "cohort":
        columns = columns | {"cohort": answer.years[:, None] - answer.ages}
    labels = answer.labels | {"measure": question.label}
    return long_frame(labels, answer.years, answer.ages, columns | question.terms)


def summary_frames(
    answers: Sequence[Drawable], statistics: Statistics, place: Place
) -> list[pd.DataFrame]:
    return list(map(_frame, answers, _tables([(one, None) for one in answers], statistics, place)))


def difference_frames(
    answers: Sequence[Drawable],
    name: str,
    counterpart: Callable[[Drawable], Drawable | None],
    statistics: Statistics,
    place: Place,
    remarks: Remarks,
) -> list[pd.DataFrame]:
    """Each answer less its counterpart, which is called `name`, draw by draw."""
    pairs, pairings = [], []
    for answer in answers:
        if not (other := counterpart(answer)):
            continue
        years = answer.years
        if answer.question.options.basis != "cohort":
            years = reduce(np.intersect1d, [f.years for f in other.forecasts], years)
        ages = reduce(np.intersect1d, [f.grid for f in other.forecasts], answer.ages)
        if (len(years), len(ages)) != (len(answer.years), len(answer.ages)):
            remarks.notes.append(f"only the years and ages that {name} has too are compared")
        if not len(years) or not len(ages):
            continue
        paired = all(map(share_shocks, answer.forecasts, other.forecasts))
        if not paired:
            remarks.notes.append(
                f"{answer.labels['model']}: these forecasts were simulated independently of "
                f"{name}, so the difference's spread leaves out any real correlation between them"
            )
        pairs.append((answer.at(years, ages), other.at(years, ages)))
        pairings.append({"versus": name, "draws": "paired" if paired else "independent"})
    if not pairs and not remarks.incomplete:
        raise InputError(f"the selection shares no years and ages with {name}")
    remarks.require_some(pairs)
    rows = zip(pairs, _tables(pairs, statistics, place), pairings, strict=True)
    return [_frame(answer, table | pairing) for (answer, _), table, pairing in rows]


def draw_frames(answers: Sequence[Drawable], place: Place) -> list[pd.DataFrame]:
    rows = sum(len(one.years) * len(one.ages) * one.count for one in answers)
    if rows > _MOST_ROWS:
        raise InputError(
            f"these are {rows:,} draws, and a table holds {_MOST_ROWS:,}; select fewer"
        )
    frames, work = [], [partial(one.draws, range(one.count)) for one in answers]
    for answer, draws in zip(answers, place.map("draws", work), strict=True):
        cells = _frame(answer, {})
        frame = cells.loc[cells.index.repeat(answer.count)]
        frames.append(
            frame.assign(draw=np.tile(np.arange(answer.count), len(cells)), value=draws.ravel())
        )
    return frames
