"""A question put to one stored forecast: from kept draws if it can be, else from the paths."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.measures.evaluation import Evaluation
from mortdask.measures.question import Question
from mortdask.measures.statistics import cell_blocks
from mortdask.store.forecast import PARAMETERS, StoredForecast

_VALUES_AT_ONCE = 16_000_000
_COHORT_YEARS_AT_ONCE = 10


@dataclass(frozen=True, eq=False)
class Answer:
    forecast: StoredForecast
    question: Question
    years: Array
    ages: Array

    @cached_property
    def kept(self) -> bool:
        forecast, question = self.forecast, self.question
        if not (question.plain and question.name in forecast.attrs["measures"]):
            return False
        return bool(np.isin(self.ages, forecast.ages).all() and self.years[0] >= forecast.years[0])

    @cached_property
    def evaluation(self) -> Evaluation:
        forecast, simulation = self.forecast, self.forecast.simulation
        observed = None if self.question.plain else forecast.store.series(*forecast.entry[:2])
        return Evaluation.of(
            self.question, simulation.central, simulation.mixture, self.years, self.ages, observed
        )

    def stored_summary(self) -> Array:
        """By (year, age, statistic), of a measure that was kept. It reads no draws."""
        forecast = self.forecast
        cells = np.ix_(self.years - forecast.years[0], np.searchsorted(forecast.ages, self.ages))
        values: Array = forecast.variable(f"{self.question.name}_summary").values[cells]
        return values

    def central(self) -> Array:
        return self.stored_summary()[..., 0] if self.kept else self.evaluation.on_central_path()

    def chunk(self, index: int) -> Array:
        """One chunk's draws, by (year, age, draw)."""
        forecast, indices = self.forecast, self.forecast.entry.indices(index)
        if self.kept:
            array, years = forecast.array(self.question.name), self.years
            rows = np.searchsorted(forecast.ages, self.ages)
        else:
            array, years = forecast.array(PARAMETERS), self.evaluation.path_years
            rows = np.arange(array.rows)
        values = np.empty((len(years), len(rows), len(indices)), np.float32)
        array.read_into(values, index, years - forecast.years[0], rows)
        return values if self.kept else self.evaluation.draws(indices, values)

    def draws(self) -> Array:
        import dask.threaded

        entry = self.forecast.entry
        if entry.chunks == 1:
            return self.chunk(0)
        values = np.empty((len(self.years), len(self.ages), entry.draws), np.float32)

        def fill(index: int) -> None:
            values[..., entry.indices(index).start : entry.indices(index).stop] = self.chunk(index)

        tasks: Any = {("draws", index): (partial(fill, index),) for index in range(entry.chunks)}
        dask.threaded.get(tasks, list(tasks))
        return values

    def part(self, rows: slice, columns: slice = slice(None)) -> "Answer":
        return replace(self, years=self.years[rows], ages=self.ages[columns])

    def pieces(self) -> Iterator[tuple[slice, slice]]:
        """Years and ages whose draws fit in memory together."""
        ages = max(_VALUES_AT_ONCE // self.forecast.entry.draws, 1)
        years = max(ages // len(self.ages), 1)
        return cell_blocks(len(self.years), len(self.ages), years, ages)

    def lazy(self) -> Any:
        """A dask array by (year, age, draw). What cannot be answered is refused now."""
        import dask.array
        from dask.base import tokenize

        if not self.kept:
            _ = self.evaluation
        entry = self.forecast.entry
        step = _COHORT_YEARS_AT_ONCE if self.question.options.basis == "cohort" else 1
        parts = [self.part(slice(row, row + step)) for row in range(0, len(self.years), step)]
        where = self.forecast.store.location, entry, self.forecast.attrs["digest"]
        name = (
            f"{self.question.label}-{tokenize(where, repr(self.question), self.years, self.ages)}"
        )
        tasks: Any = {
            (name, row, 0, index): (partial(part.chunk, index),)
            for row, part in enumerate(parts)
            for index in range(entry.chunks)
        }
        draws = tuple(len(entry.indices(index)) for index in range(entry.chunks))
        chunks = tuple(len(part.years) for part in parts), (len(self.ages),), draws
        return dask.array.Array(tasks, name, chunks, np.float32)
