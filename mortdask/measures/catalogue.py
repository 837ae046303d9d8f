"""Every measure, with the options and the cells of the Lexis surface that it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mortdask.conventions import RADIX, Array
from mortdask.measures.payments import on_whole_years
from mortdask.measures.schedule import MeasureOptions, Schedule

Start: TypeAlias = Literal["age", "first", "from_age", "work"]


def _all_later_ages(age: int, options: MeasureOptions) -> None:
    """The reach of a measure that depends on the whole rest of life."""


@dataclass(frozen=True)
class Measure:
    """One quantity that can be asked for, and how it is computed.

    Attributes:
        units: Its units, as shown to users.
        description: What it is, as shown to users.
        value: The function that computes it from a schedule.
        start: Where that schedule begins: at the "age" asked for, at the table's "first" age, at
            the option "from_age", or at the first age of "work".
        reach: A function of the age and the options. It returns on how many years of age, from that
            age on, the measure depends; None means all. A cohort needs no later years' rates.
        required: The options that must be given.
        optional: The options that may be given, besides `basis`.
        rows: For a measure of several schedules, what the rows of `mx` are: the year asked for and
            then the "year before" or the year "since", or all living "cohorts".
        weights: For a measure that is Σ w[t] × the share alive after t years, a function of the
            age, the options and a length that returns w. The fused kernel computes such sums.
    """

    units: str
    description: str
    value: Callable[[Schedule], Array]
    start: Start = "age"
    reach: Callable[[int, MeasureOptions], int | None] = _all_later_ages
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    rows: Literal["year before", "since", "cohorts"] | None = None
    weights: Callable[[int, MeasureOptions, int], Array] | None = None


def _column(name: str, units: str, description: str, *, start: Start, reach: int | None) -> Measure:
    """Return the measure that is a column of the life table."""
    return Measure(
        units,
        description,
        lambda schedule: schedule.column(name),
        start=start,
        reach=lambda age, options: reach,
    )


def _contract(name: str, description: str) -> Measure:
    """Return the measure that is the value of an annuity or an assurance."""

    def weights(age: int, options: MeasureOptions, length: int) -> Array:
        times, amounts = options.contract.cash_flows(name, length)
        return on_whole_years(times, amounts, length)

    def value(schedule: Schedule) -> Array:
        options = schedule.options
        if name == "assurance" or options.frequency > 1:
            return schedule.weighted(weights(schedule.age, options, schedule.alive.shape[-1]))
        first_payment = options.deferred if name == "annuity_due" else options.deferred + 1
        return schedule.annuity(options.interest or 0.0, first_payment, options.term)

    def reach(age: int, options: MeasureOptions) -> int | None:
        if options.term is None:
            return None
        end = options.deferred + options.term
        # A yearly annuity due makes its last payment before the deaths of its last year.
        if name == "annuity_due" and options.frequency == 1:
            return end - 1
        return end

    return Measure(
        "payments",
        description,
        value,
        reach=reach,
        required=("interest",),
        optional=("term", "deferred", "frequency", "second_age", "second_sex", "status"),
        weights=weights,
    )


def _dependency(description: str, *, young: bool, old: bool) -> Measure:
    """Return the measure that is a dependency ratio of the stationary population."""
    return Measure(
        "ratio",
        description,
        lambda schedule: schedule.dependency(young=young, old=old),
        start="first" if young else "work",
        optional=("working_ages",),
    )


def _band(description: str, value: Callable[[Schedule], Array], *, since: bool = False) -> Measure:
    """Return a measure of the years in a band of ages. With `since`, it compares two years."""
    return Measure(
        "years",
        description,
        value,
        start="from_age",
        reach=lambda age, options: options.band_width,
        required=("since",) if since else (),
        optional=("from_age", "band_width"),
        rows="since" if since else None,
    )


def _band_available(schedule: Schedule) -> Array:
    return schedule.options.band_width - schedule.band()


def _band_added(schedule: Schedule) -> Array:
    lived = schedule.band()
    change_back_to_since: Array = lived[..., 1] - lived[..., 0]
    return -change_back_to_since


def _relative_fall(rates: Array) -> Array:
    """Return the fall at the first age, from rates by (..., this year or the year before, age)."""
    this_year = rates[..., 0, 0]
    year_before = rates[..., 1, 0]
    fall: Array = 1 - this_year / year_before
    return fall


def _each_later_birthday(age: int, options: MeasureOptions, length: int) -> Array:
    """Return the weights of the curtate expectancy, S(1) + S(2) + ..."""
    return np.where(np.arange(length) > 0, 1.0, 0.0)


def _years_to_survive(age: int, options: MeasureOptions) -> int:
    return (options.to_age or 0) - age


def _survival(schedule: Schedule) -> Array:
    return schedule.survival(_years_to_survive(schedule.age, schedule.options))


def _only_at_to_age(age: int, options: MeasureOptions, length: int) -> Array:
    """Return the weights that pick out the share alive at `to_age`."""
    return np.where(age + np.arange(length) == options.to_age, 1.0, 0.0)


def _age_quantile(schedule: Schedule) -> Array:
    share_dead = schedule.options.share or 0
    return schedule.age_when_left(1 - share_dead)


_PERSONS = "per 100,000"
_PERSON_YEARS = f"years {_PERSONS}"

CATALOGUE = {
    # The life table. Columns that count survivors depend on all younger ages too.
    "mx": _column("mx", "1/year", "central death rate", start="age", reach=1),
    "qx": _column(
        "qx", "probability", "probability of dying within the year of age", start="age", reach=1
    ),
    "ax": _column(
        "ax", "years", "time lived in the year of age by those who die in it", start="age", reach=1
    ),
    "lx": _column("lx", _PERSONS, "survivors from the table's first age", start="first", reach=0),
    "dx": _column("dx", _PERSONS, "deaths in the year of age", start="first", reach=1),
    "Lx": _column("Lx", _PERSON_YEARS, "years lived in the year of age", start="first", reach=1),
    "Tx": _column("Tx", _PERSON_YEARS, "years lived from the age on", start="first", reach=None),
    "ex": _column("ex", "years", "life expectancy", start="age", reach=None),
    # Sums over the survivors.
    "curtate_ex": Measure(
        "years",
        "whole years still to be lived",
        lambda schedule: schedule.annuity(interest=0, first=1, count=None),
        weights=_each_later_birthday,
    ),
    "survival": Measure(
        "probability",
        "probability of living to `to_age`",
        _survival,
        reach=_years_to_survive,
        required=("to_age",),
        weights=_only_at_to_age,
    ),
    "annuity_due": _contract("annuity_due", "value of 1 a year, paid at the start of each period"),
    "annuity_immediate": _contract(
        "annuity_immediate", "value of 1 a year, paid at the end of each period"
    ),
    "assurance": _contract("assurance", "value of 1, paid at the end of the period of death"),
    # Change from one year to the next.
    "improvement": Measure(
        "1/year",
        "relative fall in mx from the year before",
        lambda schedule: _relative_fall(schedule.mx),
        rows="year before",
    ),
    "qx_improvement": Measure(
        "1/year",
        "relative fall in qx from the year before, as in a published scale",
        lambda schedule: _relative_fall(schedule.qx),
        rows="year before",
    ),
    # The distribution of the age at death.
    "mode": Measure("years of age", "commonest adult age at death", Schedule.mode),
    "median": Measure(
        "years of age", "median age at death", lambda schedule: schedule.age_when_left(0.5)
    ),
    "age_quantile": Measure(
        "years of age", "age by which `share` have died", _age_quantile, required=("share",)
    ),
    "max_life_span": Measure(
        "years of age",
        "age reached by one in 100,000",
        lambda schedule: schedule.age_when_left(1 / RADIX),
    ),
    "variance": Measure("years²", "variance of the age at death", Schedule.variance),
    "entropy": Measure("ratio", "Keyfitz's entropy", Schedule.entropy),
    # The population that constant births would give.
    "stationary_age": Measure(
        "years of age", "mean age of the stationary population", Schedule.stationary_age
    ),
    "old_age_dependency": _dependency(
        "stationary old per person of working age", young=False, old=True
    ),
    "youth_dependency": _dependency(
        "stationary young per person of working age", young=True, old=False
    ),
    "total_dependency": _dependency("both of these together", young=True, old=True),
    "cal": Measure(
        "years",
        "cross-sectional average length of life (Guillot, 2003)",
        Schedule.cross_sectional_length,
        rows="cohorts",
    ),
    # Life expectancy, split into bands of ages.
    "band_completed": _band("years lived in the age band, per person at `from_age`", Schedule.band),
    "band_available": _band("years of the band not yet lived", _band_available),
    "band_added": _band("years added to the band after the year `since`", _band_added, since=True),
}
