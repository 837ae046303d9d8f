"""The rates that one life meets from some age on, and the measures of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypedDict

import numpy as np
from pydantic import Field

from mortdask.conventions import RADIX, Array, Sex
from mortdask.lifetable.table import life_table, qx_of_mx, survivors
from mortdask.measures.payments import Contract
from mortdask.settings import Settings, Span, Whole

# The open age group is followed this many years, at its own rate, where no closed form serves.
TAIL_YEARS = 80
_FIRST_ADULT_AGE = 10


class MeasureOptions(Settings):
    basis: Literal["period", "cohort"] = Field(
        "period", description="one year's rates, or those met by people of that age in that year"
    )
    interest: float | None = Field(None, gt=-0.1, lt=1, description="annual; 0.023 is 2.3%")
    term: Whole | None = Field(None, ge=1, description="the most years of cover; default: for life")
    deferred: Whole = Field(0, ge=0, description="years before the cover begins")
    frequency: Whole = Field(1, ge=1, le=365, description="payments a year; 12 is monthly")
    second_age: Whole | None = Field(None, ge=0, description="the age of a second life")
    second_sex: Sex | None = Field(None, description="its sex; default: the other")
    status: Literal["joint", "last", "reversionary"] | None = Field(
        None, description="while both live (the default), either does, or the second alone does"
    )
    to_age: Whole | None = Field(None, ge=0, le=200, description="the age to survive to")
    share: float | None = Field(None, gt=0, lt=1, description="the share that has died")
    from_age: Whole = Field(60, ge=0, description="the age whose life expectancy bands split")
    band_width: Whole = Field(10, ge=1, description="years of age in a band")
    since: Whole | None = Field(None, description="the year that added years are counted from")
    working_ages: Span = Field((20, 60), description="first age at work, and first age after it")

    @property
    def contract(self) -> Contract:
        return Contract(self.deferred, self.term, self.frequency, 1 / (1 + (self.interest or 0.0)))


class MeasureKeywords(TypedDict, total=False):
    """`MeasureOptions` as keyword arguments."""

    basis: Literal["period", "cohort"]
    interest: float
    term: int
    deferred: int
    frequency: int
    second_age: int
    second_sex: str
    status: Literal["joint", "last", "reversionary"]
    to_age: int
    share: float
    from_age: int
    band_width: int
    since: int
    working_ages: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Schedule:
    """`mx` by (..., age) from `first_age` to an open last age. The measure is asked at `age`."""

    mx: Array
    first_age: int
    sex: str
    age: int
    options: MeasureOptions

    @cached_property
    def table(self) -> dict[str, Array]:
        return life_table(self.mx, self.first_age, self.sex)

    @cached_property
    def qx(self) -> Array:
        return qx_of_mx(self.mx, self.first_age, self.sex)

    @cached_property
    def alive(self) -> Array:
        """The share alive at each birthday, on through the open age group."""
        qx = self.qx
        return survivors(np.concatenate([qx, np.repeat(qx[..., -1:], TAIL_YEARS, -1)], axis=-1))

    def column(self, name: str) -> Array:
        return self.table[name][..., self.age - self.first_age]

    def lived_from(self, age: int) -> Array:
        """Years lived from `age` on, per person at the first age."""
        beyond = max(age - self.first_age - self.mx.shape[-1] + 1, 0)
        remaining = self.table["Tx"][..., age - self.first_age - beyond] / RADIX
        result: Array = remaining * self._last_survival() ** beyond
        return result

    def _last_survival(self) -> Array:
        return 1 - qx_of_mx(self.mx[..., -1:], 1, self.sex)[..., 0]

    def survival(self, years: int) -> Array:
        within = min(years, self.alive.shape[-1] - 1)
        result: Array = self.alive[..., within] * self._last_survival() ** (years - within)
        return result

    def annuity(self, interest: float, first: int, count: int | None) -> Array:
        """The value of 1 paid `first`, `first` + 1, ... years from now, to whoever is alive."""
        top, discount = self.mx.shape[-1] - 1, 1 / (1 + interest)
        end = np.inf if count is None else first + count
        times = np.arange(min(first, top), int(min(end, top)))
        ratio = discount * self._last_survival()
        tail = (ratio ** max(first - top, 0) - ratio ** max(end - top, 0)) / (1 - ratio)
        closed = self.alive[..., times] @ discount**times
        value: Array = closed + self.alive[..., top] * discount**top * tail
        return value

    def weighted(self, weights: Array) -> Array:
        """Σ weights[t] × the share alive after t years."""
        value: Array = self.alive[..., : len(weights)] @ weights[: self.alive.shape[-1]]
        return value

    def age_when_left(self, share: float) -> Array:
        """The age at which `share` are still alive, with a constant hazard within each year."""
        logs = np.log(self.alive + 1e-300)
        passed = np.minimum((logs >= np.log(share)).sum(axis=-1), logs.shape[-1] - 1)[..., None]
        before, after = (np.take_along_axis(logs, passed + shift, -1)[..., 0] for shift in (-1, 0))
        age: Array = (
            self.first_age + passed[..., 0] - 1 + (before - np.log(share)) / (before - after)
        )
        return age

    def mode(self) -> Array:
        """The commonest adult age at death, from a parabola through the three highest d(x)."""
        skipped = max(_FIRST_ADULT_AGE - self.first_age, 0)
        deaths = -np.diff(self.alive)[..., skipped:]
        peak = deaths.argmax(axis=-1)[..., None]
        left, middle, right = (
            np.take_along_axis(deaths, np.clip(peak + shift, 0, deaths.shape[-1] - 1), -1)[..., 0]
            for shift in (-1, 0, 1)
        )
        within = (middle - left) / (2 * middle - left - right + 1e-300)
        age: Array = self.first_age + skipped + peak[..., 0] + within
        return age

    def variance(self) -> Array:
        deaths = -np.diff(self.alive)
        ages = np.arange(deaths.shape[-1]) + 0.5
        result: Array = deaths @ ages**2 - (deaths @ ages) ** 2 + 1 / 12
        return result

    def entropy(self) -> Array:
        """Keyfitz's H: the share of life gained when all rates fall by a small share."""
        disorder = -self.alive * np.log(self.alive + 1e-300)
        result: Array = np.trapezoid(disorder) / self.table["ex"][..., 0]
        return result

    def stationary_age(self) -> Array:
        people = (self.alive[..., 1:] + self.alive[..., :-1]) / 2
        moment = people @ (np.arange(people.shape[-1]) + 0.5) - 1 / 12
        age: Array = self.first_age + moment / people.sum(axis=-1)
        return age

    def dependency(self, *, young: bool, old: bool) -> Array:
        begin, end = (self.lived_from(age) for age in self.options.working_ages)
        dependants = young * (self.lived_from(self.first_age) - begin) + old * end
        ratio: Array = dependants / (begin - end)
        return ratio

    def band(self) -> Array:
        return self.lived_from(self.age) - self.lived_from(self.age + self.options.band_width)

    def cross_sectional_length(self) -> Array:
        """Row a of `mx` is the cohort that is now a years past the first age."""
        now = np.arange(self.mx.shape[-1])
        total: Array = self.table["Lx"][..., now, now].sum(axis=-1) / RADIX
        return total
