"""A question put to one stored forecast: from kept draws if it can be, else from new ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from mortdask.conventions import COORDINATES, Array
from mortdask.errors import InputError, spans
from mortdask.kernels.fused import Backend
from mortdask.measures.evaluation import Evaluation
from mortdask.measures.question import Question
from mortdask.measures.statistics import cell_blocks
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Numbers, chosen_numbers, within
from mortdask.store.forecast import StoredForecast

if TYPE_CHECKING:
    import xarray as xr

_VALUES_AT_ONCE = 16_000_000
_LAZY_YEARS, _LAZY_DRAWS = 10, 10_000


class Drawable(Protocol):
    """A measure's draws at some years and ages: one forecast's, or several forecasts' combined."""

    @property
    def question(self) -> Question: ...
    @property
    def years(self) -> Array: ...
    @property
    def ages(self) -> Array: ...
    @property
    def count(self) -> int: ...
    @property
    def labels(self) -> dict[str, str]: ...
    @property
    def forecasts(self) -> Sequence[StoredForecast]: ...
    def at(self, years: Array, ages: Array) -> Self: ...
    def central(self) -> Array: ...
    def draws(self, indices: range, backend: Backend = "cpu") -> Array: ...


@dataclass(frozen=True, eq=False)
class Answer:
    forecast: StoredForecast
    question: Question
    years: Array
    ages: Array

    def __reduce__(self) -> Any:
        return Answer, (self.forecast, self.question, self.years, self.ages)

    @property
    def count(self) -> int:
        return self.forecast.entry.draws

    @property
    def labels(self) -> dict[str, str]:
        return self.forecast.entry.labels

    @property
    def forecasts(self) -> Sequence[StoredForecast]:
        return [self.forecast]

    @cached_property
    def summarised(self) -> bool:
        """Whether the store has its statistics."""
        forecast, question = self.forecast, self.question
        if not (question.plain and question.name in forecast.entry.measures):
            return False
        return bool(np.isin(self.ages, forecast.ages).all() and self.years[0] >= forecast.years[0])

    @cached_property
    def evaluation(self) -> Evaluation:
        forecast, simulation = self.forecast, self.forecast.simulation
        observed = forecast.observed
        return Evaluation.of(
            self.question, simulation.central, simulation.mixture, self.years, self.ages, observed
        )

    def at(self, years: Array, ages: Array) -> Self:
        same = np.array_equal(years, self.years) and np.array_equal(ages, self.ages)
        return self if same else replace(self, years=years, ages=ages)

    def stored_summary(self) -> Array:
        """By (year, age, statistic). It reads no draws."""
        forecast = self.forecast
        cells = np.ix_(self.years - forecast.years[0], np.searchsorted(forecast.ages, self.ages))
        values: Array = forecast.statistics(self.question.name)[cells]
        return values

    def central(self) -> Array:
        return (
            self.stored_summary()[..., 0] if self.summarised else self.evaluation.on_central_path()
        )

    def draws(self, indices: range, backend: Backend = "cpu") -> Array:
        """By (year, age, draw)."""
        forecast = self.forecast
        if self.summarised and forecast.entry.chunks:
            return forecast.read_draws(self.question.name, self.years, self.ages, indices)
        return self.evaluation.draws(forecast.draws(indices), backend)


def pieces(answer: Drawable) -> Iterator[tuple[slice, slice]]:
    """Years and ages whose draws fit in memory together."""
    ages = max(_VALUES_AT_ONCE // answer.count, 1)
    years = max(ages // len(answer.ages), 1)
    return cell_blocks(len(answer.years), len(answer.ages), years, ages)


def lazy_draws(answer: Drawable) -> Any:
    """A dask array by (year, age, draw). What cannot be answered is refused now."""
    import dask.array
    from dask.base import tokenize

    answer.central()
    entry = answer.forecasts[0].entry
    # A kept year can be read alone, but making it again means walking all years before it.
    is_read = isinstance(answer, Answer) and answer.summarised and entry.chunks
    step, size = (1, entry.chunk) if is_read else (_LAZY_YEARS, _LAZY_DRAWS)
    parts = [
        answer.at(answer.years[at:][:step], answer.ages) for at in range(0, len(answer.years), step)
    ]
    shares = [range(answer.count)[start:][:size] for start in range(0, answer.count, size)]
    sources = [(f.store.location, f.entry, f.description.digest) for f in answer.forecasts]
    asked = repr(answer.question), answer.years, answer.ages, getattr(answer, "weights", None)
    name = f"{answer.question.label}-{tokenize(sources, asked)}"
    tasks: Any = {
        (name, row, 0, column): (partial(part.draws, share),)
        for row, part in enumerate(parts)
        for column, share in enumerate(shares)
    }
    chunks = tuple(len(part.years) for part in parts), (len(answer.ages),), tuple(map(len, shares))
    return dask.array.Array(tasks, name, chunks, np.float32)


def answerable_years(question: Question, forecast: StoredForecast, ages: Array) -> Array:
    """The forecast years whose cohorts do not outlive it; the first year if there are none."""
    years = forecast.years
    if question.options.basis == "period":
        return years
    ahead = question.years_needed(years[-1:], ages, forecast.grid)[-1] - years[-1]
    return years[: max(len(years) - ahead, 1)]


def answers(
    forecasts: Sequence[StoredForecast],
    question: Question,
    year: Numbers,
    age: Numbers,
    cohort: Numbers,
    remarks: Remarks,
) -> list[Answer]:
    """One answer per forecast; with birth `cohort`s, one per forecast and age."""
    all_years, all_ages = (
        np.unique(np.concatenate([getattr(f, n) for f in forecasts])) for n in ("years", "grid")
    )
    ages, births = (
        within("age", age, all_ages, "the selection"),
        chosen_numbers("cohort", cohort, all_years),
    )
    if births is not None and year is not None:
        raise InputError("ask for years or for birth cohorts, not both")
    by_cohort = question.options.basis == "cohort"
    if by_cohort:
        years = chosen_numbers("year", year, all_years)
    else:
        years = within(
            "year", year, all_years, "the forecast", ". For the past, ask for what was observed"
        )
    found = []
    for forecast in forecasts:
        grid = forecast.grid
        own_ages = (
            question.default_ages(forecast.ages, grid)
            if ages is None
            else np.intersect1d(ages, grid)
        )
        own_years = years if by_cohort or years is None else np.intersect1d(years, forecast.years)
        for what, asked, own in (("age", ages, own_ages), ("year", years, own_years)):
            if asked is not None and own is not None and len(own) < len(asked):
                owner = forecast.entry.model if what == "age" else forecast.entry.population
                remarks.notes.append(
                    f"{owner} has no forecast for {what} {spans(np.setdiff1d(asked, own))}"
                )
        if not len(own_ages) or (own_years is not None and not len(own_years)):
            continue
        if births is not None:
            found += [Answer(forecast, question, births + one, np.array([one])) for one in own_ages]
            continue
        if own_years is None:
            own_years = answerable_years(question, forecast, own_ages)
            if own_years[-1] < forecast.years[-1]:
                remarks.notes.append(f"cohorts of years after {own_years[-1]} outlive the forecast")
        found.append(Answer(forecast, question, own_years, own_ages))
    if not found:
        raise InputError("the selection is empty: no forecast has both these years and these ages")
    return found


def labelled_draws(found: Sequence[Drawable], *, by_birth: bool) -> "xr.DataArray":
    """One lazy array, with a dimension for each coordinate that varies."""
    import xarray as xr

    if len({answer.question.label for answer in found}) > 1:
        raise InputError("an array of draws holds one measure; `draw_table` takes several")
    rows, cubes = "cohort" if by_birth else "year", []
    for one in found:
        coords = {
            rows: one.years - one.ages[0] * by_birth,
            "age": one.ages,
            "draw": range(one.count),
        }
        cube = xr.DataArray(lazy_draws(one), coords, tuple(coords), one.question.label)
        cubes.append(cube.assign_coords(one.labels))

    def joined(parts: list[xr.DataArray], dims: Sequence[str]) -> xr.DataArray:
        if len(parts) == 1:
            return parts[0]
        names = dict.fromkeys(part[dims[0]].item() for part in parts) if dims else {}
        groups = [
            joined([p for p in parts if p[dims[0]].item() == n], dims[1:]) for n in names
        ] or parts
        if len(groups) == 1:
            return groups[0]
        dim = dims[0] if dims else "age"
        return xr.concat(groups, dim, join="outer", coords="different", compat="equals")

    return joined(cubes, COORDINATES).assign_attrs(units=found[0].question.measure.units)
