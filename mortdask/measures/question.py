"""A measure with its options: which years it needs, and its value on a surface of rates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError, unknown_name
from mortdask.kernels.projection import MEASURES
from mortdask.measures.catalogue import CATALOGUE, Measure
from mortdask.measures.schedule import MeasureOptions, Schedule
from mortdask.settings import validated

_LONGEST_LIFE = 160
_COHORT = "cohort_"
_TERMS = ("basis", "interest", "term", "deferred", "frequency")


@dataclass(frozen=True)
class Question:
    name: str
    options: MeasureOptions

    @classmethod
    def of(cls, name: str, values: Mapping[str, Any] | None = None) -> "Question":
        """`cohort_ex` is short for `ex` with `basis = "cohort"`, and so for every measure."""
        given = {key: value for key, value in (values or {}).items() if value is not None}
        plain = str(name).replace("-", "_")
        if plain.startswith(_COHORT):
            plain, given = plain.removeprefix(_COHORT), given | {"basis": "cohort"}
        if plain not in CATALOGUE:
            raise InputError(unknown_name("measure", name, CATALOGUE))
        measure, options = CATALOGUE[plain], validated(MeasureOptions, given)
        if lacking := [key for key in measure.required if key not in given]:
            meaning = MeasureOptions.model_fields[lacking[0]].description
            raise InputError(f"{plain} needs `{lacking[0]}` ({meaning})")
        if idle := given.keys() - {"basis", *measure.required, *measure.optional}:
            raise InputError(f"`{min(idle)}` has no meaning for {plain}")
        if options.basis == "cohort" and measure.rows in ("year before", "cohorts"):
            raise InputError(f"{plain} has no cohort basis")
        if (options.status or options.second_sex) and options.second_age is None:
            raise InputError("a second life needs `second_age`")
        if plain == "assurance" and options.status == "reversionary":
            raise InputError("an assurance on two lives is on the first death (joint) or the last")
        return cls(plain, options)

    @property
    def measure(self) -> Measure:
        return CATALOGUE[self.name]

    @property
    def label(self) -> str:
        return _COHORT * (self.options.basis == "cohort") + self.name

    @cached_property
    def plain(self) -> bool:
        """Whether it is what a job keeps under this name: one year's rates, with no option."""
        return not self.measure.rows and not self.options.model_dump(exclude_defaults=True)

    @property
    def terms(self) -> dict[str, Any]:
        """A contract's terms, as columns beside its value."""
        if "interest" not in self.measure.required:
            return {}
        terms = {name: getattr(self.options, name) for name in _TERMS}
        if self.options.second_age is not None:
            terms |= {
                "second_age": self.options.second_age,
                "status": self.options.status or "joint",
            }
        return terms | {"term": "life" if self.options.term is None else str(self.options.term)}

    @property
    def fused(self) -> bool:
        return self.plain and self.name in MEASURES

    def default_ages(self, kept: Array, grid: Array) -> Array:
        """The ages to show when none are asked for."""
        options, start = self.options, self.measure.start
        if start == "from_age":
            return np.arange(options.from_age, grid[-1], options.band_width)
        if self.name.endswith("dependency") or self.name == "cal":
            return grid[:1]
        return kept if options.to_age is None else kept[kept <= options.to_age]

    def _start(self, age: int, grid: Array) -> int:
        options, start = self.options, self.measure.start
        starts = {"age": age, "first": grid[0], "from_age": options.from_age}
        first = int(starts.get(start, options.working_ages[0]))
        needs_birth = self.name in ("youth_dependency", "total_dependency")
        if not grid[0] <= first <= grid[-1] or (needs_birth and first > 0):
            raise InputError(
                f"{self.name} needs rates from age {0 if needs_birth else first}, "
                f"and these cover ages {grid[0]}-{grid[-1]}"
            )
        if start == "from_age" and age < first:
            raise InputError(f"the band at age {age} begins before from_age, {first}")
        if options.to_age is not None and options.to_age < age:
            raise InputError(f"to_age {options.to_age} is below the age {age}")
        return first

    def cells(self, year: int, age: int, grid: Array) -> tuple[Array, Array]:
        """The years and the ages of the rates that one value depends on."""
        ages, rows = np.arange(self._start(age, grid), grid[-1] + 1), self.measure.rows
        if rows == "cohorts":
            return year + np.minimum(ages - ages[:, None], 0), ages
        other = {"year before": year - 1, "since": self.options.since}.get(rows or "")
        years = np.array([year] if other is None else [[year], [other]])
        if self.options.basis == "period":
            return years + 0 * ages, ages
        # Ages that the measure does not reach repeat the last year that it does need.
        reach = self.measure.reach(age, self.options)
        last = grid[-1] if reach is None else max(age + reach - 1, ages[0])
        return years + np.minimum(ages, last) - age, ages

    def years_needed(self, years: Array, ages: Array, grid: Array) -> Array:
        offsets = [
            self.cells(int(year), int(age), grid)[0].ravel() for year in years for age in ages
        ]
        return np.unique(np.concatenate(offsets))

    def answer(
        self,
        rates: Callable[[Array, Array], Array],
        grid: Array,
        sex: str,
        years: Array,
        ages: Array,
    ) -> Array:
        """Values by (year, age, draw). `rates(years, ages)` gives mx in cells, by (..., draw)."""

        def value(year: int, age: int) -> Array:
            at_years, at_ages = self.cells(year, age, grid)
            mx = np.moveaxis(rates(at_years, at_ages).astype(float), -1, 0)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                return self.measure.value(Schedule(mx, int(at_ages[0]), sex, age, self.options))

        return np.array([[value(int(year), int(age)) for age in ages] for year in years])

    def on_surface(
        self, mx: Array, held: Array, grid: Array, sex: str, years: Array, ages: Array
    ) -> Array:
        """Values by (year, age), from `mx` by (year of `held`, age of `grid`)."""

        def rates(at_years: Array, at_ages: Array) -> Array:
            found: Array = mx[np.searchsorted(held, at_years), at_ages - grid[0], None]
            return found

        return self.answer(rates, grid, sex, years, ages)[:, :, 0]


class SurvivalCurve(Question):
    """The share alive after 0, 1, 2, ... years, as a last axis, on a contract's rates."""

    @property
    def measure(self) -> Measure:
        def curve(s: Schedule) -> Array:
            missing = max(_LONGEST_LIFE - s.alive.shape[-1], 0)
            return np.pad(s.alive[..., :_LONGEST_LIFE], [(0, 0), (0, missing)])

        return replace(CATALOGUE[self.name], value=curve, weights=None)


def questions_of(measures: str | Sequence[str], options: Mapping[str, Any]) -> list[Question]:
    """Commas part names. Each measure takes the options that it knows; some measure must."""
    listed = [measures] if isinstance(measures, str) else measures
    names = [part for name in listed for part in name.split(",")]
    known = [CATALOGUE.get(name.replace("-", "_").removeprefix(_COHORT)) for name in names]
    taken = [{*one.required, *one.optional} if one else set() for one in known]
    others = set[str]().union(*taken)
    return [
        Question.of(name, {k: v for k, v in options.items() if k in own or k not in others})
        for name, own in zip(names, taken, strict=True)
    ]
