"""The rates that one life meets from some age on, and the measures of them.

Each method states its formula in terms of these:

    S(t)    the share still alive t years after the schedule's first age (`alive`)
    d(t)    the share that dies in year t, S(t) - S(t + 1)
    T(x)    the years lived from age x on, per person at the first age (`lived_from`)

The open last age keeps its rate for ever, so within it S falls by the same factor p each year.
"""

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
TAIL_YEARS = 200
# The mode is sought from this age on, so that the deaths of infants cannot be it.
_FIRST_ADULT_AGE = 10
# Keeps a logarithm or a ratio finite where nobody is left.
_TINY = 1e-300
# The variance of a time that is uniform within one year.
_VARIANCE_WITHIN_YEAR = 1 / 12


class MeasureOptions(Settings):
    """The options of all measures. The catalogue says which of them each measure takes."""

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
        """The terms of the annuity or assurance that these options describe."""
        discount = 1 / (1 + (self.interest or 0.0))
        return Contract(self.deferred, self.term, self.frequency, discount)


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


def _element(values: Array, positions: Array) -> Array:
    """Return one element of each row of `values`, where rows lie along the last axis."""
    return np.take_along_axis(values, positions[..., None], axis=-1)[..., 0]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rates that one life meets, with the age and the options that a measure is asked at.

    `mx` is by (..., age), from `first_age` to an open last age. Measures keep its leading axes,
    which are the draw and, for those that compare several schedules, the row.
    """

    mx: Array
    first_age: int
    sex: str
    age: int
    options: MeasureOptions

    @cached_property
    def table(self) -> dict[str, Array]:
        """The columns of the life table, by name."""
        return life_table(self.mx, self.first_age, self.sex)

    @cached_property
    def qx(self) -> Array:
        """The probability of dying within a year of each age, also at the open one."""
        return qx_of_mx(self.mx, self.first_age, self.sex)

    @cached_property
    def alive(self) -> Array:
        """S(0), S(1), ..., on through `TAIL_YEARS` of the open age group."""
        tail = np.repeat(self.qx[..., -1:], TAIL_YEARS, axis=-1)
        return survivors(np.concatenate([self.qx, tail], axis=-1))

    @property
    def _years_to_open_age(self) -> int:
        return int(self.mx.shape[-1]) - 1

    def _open_age_px(self) -> Array:
        """Return p, the share that survives each year in the open age group."""
        # Any first age but 0 will do, since only infants have a rule of their own.
        return 1 - qx_of_mx(self.mx[..., -1:], 1, self.sex)[..., 0]

    def column(self, name: str) -> Array:
        """Return a column of the life table at the age asked for."""
        return self.table[name][..., self.age - self.first_age]

    def lived_from(self, age: int) -> Array:
        """Return T(age). Beyond the open age it falls by p each year."""
        years = age - self.first_age
        within_table = min(years, self._years_to_open_age)
        remaining = self.table["Tx"][..., within_table] / RADIX
        lived: Array = remaining * self._open_age_px() ** (years - within_table)
        return lived

    def survival(self, years: int) -> Array:
        """Return S(years), however many years that is."""
        followed = min(years, self.alive.shape[-1] - 1)
        share: Array = self.alive[..., followed] * self._open_age_px() ** (years - followed)
        return share

    def annuity(self, interest: float, first: int, count: int | None) -> Array:
        """Return Σ v^t S(t) over `count` yearly payments from t = `first`, or for life if None.

        From the open age on, each term is v p times the one before: a geometric series.
        """
        v = 1 / (1 + interest)
        end = np.inf if count is None else first + count
        opening = self._years_to_open_age

        times = np.arange(min(first, opening), int(min(end, opening)))
        before_open_age = self.alive[..., times] @ v**times

        ratio = v * self._open_age_px()
        first_term = ratio ** max(first - opening, 0)
        first_unpaid_term = ratio ** max(end - opening, 0)
        series = (first_term - first_unpaid_term) / (1 - ratio)
        value: Array = before_open_age + self.alive[..., opening] * v**opening * series
        return value

    def weighted(self, weights: Array) -> Array:
        """Return Σ weights[t] S(t), as far as both go."""
        length = min(len(weights), self.alive.shape[-1])
        value: Array = self.alive[..., :length] @ weights[:length]
        return value

    def age_when_left(self, share: float) -> Array:
        """Return the age at which S falls to `share`, taking log S as a line within each year."""
        log_alive = np.log(self.alive + _TINY)
        log_share = np.log(share)
        birthdays_reached = (log_alive >= log_share).sum(axis=-1)
        year_end = np.minimum(birthdays_reached, log_alive.shape[-1] - 1)
        at_start = _element(log_alive, year_end - 1)
        at_end = _element(log_alive, year_end)
        part_of_year = (at_start - log_share) / (at_start - at_end)
        age: Array = self.first_age + year_end - 1 + part_of_year
        return age

    def mode(self) -> Array:
        """Return the commonest adult age at death.

        It is the top of the parabola through the highest d(t) and its two neighbours.
        """
        childhood = max(_FIRST_ADULT_AGE - self.first_age, 0)
        deaths = -np.diff(self.alive)[..., childhood:]
        peak = deaths.argmax(axis=-1)
        before = _element(deaths, np.maximum(peak - 1, 0))
        highest = _element(deaths, peak)
        after = _element(deaths, np.minimum(peak + 1, deaths.shape[-1] - 1))
        part_of_year = (highest - before) / (2 * highest - before - after + _TINY)
        age: Array = self.first_age + childhood + peak + part_of_year
        return age

    def variance(self) -> Array:
        """Return the variance of the age at death, with deaths uniform within each year."""
        deaths = -np.diff(self.alive)
        mid_years = np.arange(deaths.shape[-1]) + 0.5
        mean = deaths @ mid_years
        mean_square = deaths @ mid_years**2
        variance: Array = mean_square - mean**2 + _VARIANCE_WITHIN_YEAR
        return variance

    def entropy(self) -> Array:
        """Return Keyfitz's H = -∫ S log S / e.

        If all rates fall by a small share, life expectancy e rises by H times that share.
        """
        integrand = -self.alive * np.log(self.alive + _TINY)
        entropy: Array = np.trapezoid(integrand) / self.table["ex"][..., 0]
        return entropy

    def stationary_age(self) -> Array:
        """Return the mean age of the stationary population: the first age plus ∫ t S / ∫ S."""
        people = (self.alive[..., 1:] + self.alive[..., :-1]) / 2
        mid_years = np.arange(people.shape[-1]) + 0.5
        # S falls within each year, so mid-years overstate ∫ t S by d(t) / 12, and Σ d(t) is 1.
        total_of_ages = people @ mid_years - 1 / 12
        age: Array = self.first_age + total_of_ages / people.sum(axis=-1)
        return age

    def dependency(self, *, young: bool, old: bool) -> Array:
        """Return the stationary population's young, old or both, per person of working age."""
        entry_age, retirement_age = self.options.working_ages
        from_entry = self.lived_from(entry_age)
        from_retirement = self.lived_from(retirement_age)
        dependants = np.zeros_like(from_entry)
        if young:
            dependants += self.lived_from(self.first_age) - from_entry
        if old:
            dependants += from_retirement
        ratio: Array = dependants / (from_entry - from_retirement)
        return ratio

    def band(self) -> Array:
        """Return T(x) - T(x + width), the years lived in the band that starts at the age asked."""
        return self.lived_from(self.age) - self.lived_from(self.age + self.options.band_width)

    def cross_sectional_length(self) -> Array:
        """Return CAL (Guillot, 2003): the sum over cohorts of their L(x) at their present age.

        Row k of `mx` must be the cohort that is now k years past the first age.
        """
        diagonal = np.arange(self.mx.shape[-1])
        total: Array = self.table["Lx"][..., diagonal, diagonal].sum(axis=-1) / RADIX
        return total
