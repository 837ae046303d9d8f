"""A measure with its options: which cells it needs, and its value on a surface of rates.

Asked at age x in year t, a measure reads the rate at age y from year t on the period basis, and
from year t + (y - x) on the cohort basis.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError, unknown_name
from mortdask.kernels.projection import MEASURES
from mortdask.measures.catalogue import CATALOGUE, Measure
from mortdask.measures.schedule import MeasureOptions, Schedule
from mortdask.settings import validated

# Survival curves are cut or padded to this many years, so that those of any two lives line up.
_LONGEST_LIFE = 160
_COHORT_PREFIX = "cohort_"


class Cells(NamedTuple):
    """The cells of a schedule. `years` is by age, or by (row, age) if there are several rows."""

    years: Array
    ages: Array


@dataclass(frozen=True)
class Question:
    """A measure of the catalogue, by its name, with the options that it is asked with."""

    name: str
    options: MeasureOptions

    @classmethod
    def of(cls, name: str, values: Mapping[str, Any] | None = None) -> "Question":
        """Return the question that a user's name and options ask, or raise `InputError`.

        Options that are None count as not given. `cohort_ex` is short for `ex` with
        `basis = "cohort"`, and so for every measure.
        """
        given = {key: value for key, value in (values or {}).items() if value is not None}
        measure_name = _catalogue_name(name)
        if measure_name not in CATALOGUE:
            raise InputError(unknown_name("measure", name, CATALOGUE))
        if _with_underscores(name).startswith(_COHORT_PREFIX):
            given["basis"] = "cohort"
        options = validated(MeasureOptions, given)
        _check_option_names(measure_name, set(given))
        _check_option_values(measure_name, options)
        return cls(measure_name, options)

    @property
    def measure(self) -> Measure:
        """Its entry in the catalogue. `Measure` explains `start`, `reach` and `rows`."""
        return CATALOGUE[self.name]

    @property
    def label(self) -> str:
        """The name that results show, such as `ex` or `cohort_ex`."""
        if self.options.basis == "cohort":
            return _COHORT_PREFIX + self.name
        return self.name

    @cached_property
    def plain(self) -> bool:
        """Whether it is what a job keeps under this name: one year's rates, with no option."""
        return not self.measure.rows and not self.options.model_dump(exclude_defaults=True)

    @property
    def fused(self) -> bool:
        """Whether it is a column of the period life table, which the fused kernel writes itself."""
        return self.plain and self.name in MEASURES

    @property
    def terms(self) -> dict[str, Any]:
        """A contract's terms, as columns to show beside its value. Other measures have none."""
        if "interest" not in self.measure.required:
            return {}
        options = self.options
        terms = {
            "basis": options.basis,
            "interest": options.interest,
            "term": "life" if options.term is None else str(options.term),
            "deferred": options.deferred,
            "frequency": options.frequency,
        }
        if options.second_age is not None:
            terms["second_age"] = options.second_age
            terms["status"] = options.status or "joint"
        return terms

    def default_ages(self, kept: Array, grid: Array) -> Array:
        """Return the ages to show when none are asked for, given those that the job `kept`."""
        options = self.options
        if self.measure.start == "from_age":
            return np.arange(options.from_age, grid[-1], options.band_width)
        if self.name.endswith("dependency") or self.name == "cal":
            # These describe a whole population, so they are shown once.
            return grid[:1]
        if options.to_age is not None:
            return kept[kept <= options.to_age]
        return kept

    def cells(self, year: int, age: int, grid: Array) -> Cells:
        """Return the cells whose rates make the schedule for the value at one year and age."""
        first_age = self._first_age(age, grid)
        self._check_ages(age, first_age, grid)
        ages = np.arange(first_age, grid[-1] + 1)
        if self.measure.rows == "cohorts":
            # Row k is the cohort that is ages[k] old in `year`, so it was y old ages[k] - y years
            # before. Ages that it has yet to reach are not used, and are given `year` itself.
            years_ago = np.maximum(ages[:, None] - ages, 0)
            return Cells(year - years_ago, ages)

        years = self._years_compared(year)
        if self.options.basis == "period":
            return Cells(years.repeat(len(ages), axis=-1), ages)
        # Ages that the measure does not reach repeat the last year that it does need.
        reach = self.measure.reach(age, self.options)
        last_age = grid[-1] if reach is None else max(age + reach - 1, first_age)
        return Cells(years + np.minimum(ages, last_age) - age, ages)

    def _years_compared(self, year: int) -> Array:
        """Return the year of each row of the schedule, with a last axis of length 1 for the age."""
        if self.measure.rows == "year before":
            return np.array([[year], [year - 1]])
        if self.measure.rows == "since":
            return np.array([[year], [self.options.since]])
        return np.array([year])

    def _first_age(self, age: int, grid: Array) -> int:
        """Return the age at which the schedule begins."""
        start = self.measure.start
        if start == "age":
            return int(age)
        if start == "first":
            return int(grid[0])
        if start == "from_age":
            return self.options.from_age
        entry_age, _retirement_age = self.options.working_ages
        return entry_age

    def _check_ages(self, age: int, first_age: int, grid: Array) -> None:
        """Raise `InputError` if the rates do not cover the schedule, or ages are out of order."""
        counts_children = self.name in ("youth_dependency", "total_dependency")
        needed_from = 0 if counts_children else first_age
        if not grid[0] <= needed_from <= grid[-1]:
            raise InputError(
                f"{self.name} needs rates from age {needed_from}, "
                f"and these cover ages {grid[0]}-{grid[-1]}"
            )
        if self.measure.start == "from_age" and age < first_age:
            raise InputError(f"the band at age {age} begins before from_age, {first_age}")
        to_age = self.options.to_age
        if to_age is not None and to_age < age:
            raise InputError(f"to_age {to_age} is below the age {age}")

    def years_needed(self, years: Array, ages: Array, grid: Array) -> Array:
        """Return, in order, every year whose rates the values at these years and ages read."""
        needed = [
            self.cells(int(year), int(age), grid).years.ravel()
            for year, age in product(years, ages)
        ]
        return np.unique(np.concatenate(needed))

    def answer(
        self,
        rates: Callable[[Array, Array], Array],
        grid: Array,
        sex: str,
        years: Array,
        ages: Array,
    ) -> Array:
        """Return the measure by (year, age, draw).

        `rates(years, ages)` must return mx in those cells, with the draw as a further, last axis.
        """

        def value(year: int, age: int) -> Array:
            cells = self.cells(year, age, grid)
            draws_last = rates(cells.years, cells.ages).astype(float)
            mx = np.moveaxis(draws_last, -1, 0)
            schedule = Schedule(mx, int(cells.ages[0]), sex, age, self.options)
            # A draw with invalid rates gives NaN, and is counted elsewhere.
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                return self.measure.value(schedule)

        by_year = []
        for year in years:
            by_year.append([value(int(year), int(age)) for age in ages])
        return np.array(by_year)

    def on_surface(
        self, mx: Array, surface_years: Array, grid: Array, sex: str, years: Array, ages: Array
    ) -> Array:
        """Return the measure by (year, age), from `mx` by (year of the surface, age of `grid`)."""

        def rates_as_one_draw(cell_years: Array, cell_ages: Array) -> Array:
            rows = np.searchsorted(surface_years, cell_years)
            rates: Array = mx[rows, cell_ages - grid[0], None]
            return rates

        return self.answer(rates_as_one_draw, grid, sex, years, ages)[:, :, 0]


class SurvivalCurve(Question):
    """Asks for the share alive after 0, 1, 2, ... years, on the rates that a contract reads.

    Its answers have those years as a further axis. Two of them value a contract on two lives.
    """

    @property
    def measure(self) -> Measure:
        return replace(CATALOGUE[self.name], value=_survival_curve, weights=None)


def _survival_curve(schedule: Schedule) -> Array:
    """Return the share alive by (draw, year), for exactly `_LONGEST_LIFE` years."""
    alive = schedule.alive[..., :_LONGEST_LIFE]
    missing_years = _LONGEST_LIFE - alive.shape[-1]
    return np.pad(alive, [(0, 0), (0, missing_years)])


def questions_of(measures: str | Sequence[str], options: Mapping[str, Any]) -> list[Question]:
    """Return a question for each measure that is named, in a list or with commas between.

    Each measure gets the options that it takes. An option that no measure lists is passed to all
    of them. So `basis` reaches every measure, and an option that suits none is refused.
    """
    names = _split_names(measures)
    taken_by_any: set[str] = set()
    for name in names:
        taken_by_any |= _options_taken_by(name)

    questions = []
    for name in names:
        only_for_others = taken_by_any - _options_taken_by(name)
        given = {key: value for key, value in options.items() if key not in only_for_others}
        questions.append(Question.of(name, given))
    return questions


def _split_names(measures: str | Sequence[str]) -> list[str]:
    if isinstance(measures, str):
        return measures.split(",")
    names = []
    for text in measures:
        names += text.split(",")
    return names


def _with_underscores(name: str) -> str:
    return str(name).replace("-", "_")


def _catalogue_name(name: str) -> str:
    """Return a measure's name as the catalogue spells it: `cohort-curtate-ex` is `curtate_ex`."""
    return _with_underscores(name).removeprefix(_COHORT_PREFIX)


def _options_taken_by(name: str) -> set[str]:
    """Return the options that a measure lists. An unknown measure lists none."""
    measure = CATALOGUE.get(_catalogue_name(name))
    if measure is None:
        return set()
    return set(measure.required + measure.optional)


def _check_option_names(name: str, given: set[str]) -> None:
    """Raise `InputError` if a measure lacks an option that it needs, or has one with no meaning."""
    for option in CATALOGUE[name].required:
        if option not in given:
            meaning = MeasureOptions.model_fields[option].description
            raise InputError(f"{name} needs `{option}` ({meaning})")
    meaningless = given - _options_taken_by(name) - {"basis"}
    if meaningless:
        raise InputError(f"`{min(meaningless)}` has no meaning for {name}")


def _check_option_values(name: str, options: MeasureOptions) -> None:
    """Raise `InputError` if the options do not suit the measure, or one another."""
    if options.basis == "cohort" and CATALOGUE[name].rows in ("year before", "cohorts"):
        raise InputError(f"{name} has no cohort basis")
    if (options.status or options.second_sex) and options.second_age is None:
        raise InputError("a second life needs `second_age`")
    if name == "assurance" and options.status == "reversionary":
        raise InputError("an assurance on two lives is on the first death (joint) or the last")
