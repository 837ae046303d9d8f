"""Every measure, with the options and the cells of the Lexis surface that it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import methodcaller
from typing import Literal

import numpy as np

from mortdask.conventions import RADIX, Array
from mortdask.measures.payments import on_whole_years
from mortdask.measures.schedule import MeasureOptions, Schedule


@dataclass(frozen=True)
class Measure:
    """`start` is where its schedule begins: at the age asked for, the table's first, or `from_age`.

    `reach` is how many years of age from the age asked for it depends on; None means all.
    `rows` names the schedules that it compares, if more than one.
    `weights` says what each survivor after 0, 1, 2, ... years adds, for a measure that is such a
    sum. The fused kernel computes those.
    """

    units: str
    description: str
    value: Callable[[Schedule], Array]
    start: Literal["age", "first", "from_age", "work"] = "age"
    reach: Callable[[int, MeasureOptions], int | None] = lambda age, options: None
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    rows: Literal["year before", "since", "cohorts"] | None = None
    weights: Callable[[int, MeasureOptions, int], Array] | None = None


def _column(name: str, units: str, description: str) -> Measure:
    start: Literal["age", "first"] = "first" if name in ("lx", "dx", "Lx", "Tx") else "age"
    reach = None if name in ("Tx", "ex") else int(name != "lx")
    return Measure(units, description, methodcaller("column", name), start, lambda *_: reach)


def _contract(name: str, description: str) -> Measure:
    def weights(age: int, options: MeasureOptions, length: int) -> Array:
        return on_whole_years(*options.contract.cash_flows(name, length), length)

    def value(s: Schedule) -> Array:
        options = s.options
        if name == "assurance" or options.frequency > 1:
            return s.weighted(weights(s.age, options, s.alive.shape[-1]))
        first = options.deferred + (name == "annuity_immediate")
        return s.annuity(options.interest or 0.0, first, options.term)

    def reach(age: int, options: MeasureOptions) -> int | None:
        last_year_counts = name != "annuity_due" or options.frequency > 1
        return options.term and options.deferred + options.term - 1 + last_year_counts

    optional = ("term", "deferred", "frequency", "second_age", "second_sex", "status")
    return Measure(
        "payments", description, value, "age", reach, ("interest",), optional, weights=weights
    )


def _dependency(description: str, *, young: bool, old: bool) -> Measure:
    value = methodcaller("dependency", young=young, old=old)
    start: Literal["first", "work"] = "first" if young else "work"
    return Measure("ratio", description, value, start, optional=("working_ages",))


def _band(description: str, value: Callable[[Schedule], Array], since: bool = False) -> Measure:
    return Measure(
        "years",
        description,
        value,
        "from_age",
        lambda age, options: options.band_width,
        ("since",) * since,
        ("from_age", "band_width"),
        "since" if since else None,
    )


_PERSONS = "per 100,000"
CATALOGUE = {
    "mx": _column("mx", "1/year", "central death rate"),
    "qx": _column("qx", "probability", "probability of dying within the year of age"),
    "ax": _column("ax", "years", "time lived in the year of age by those who die in it"),
    "lx": _column("lx", _PERSONS, "survivors from the table's first age"),
    "dx": _column("dx", _PERSONS, "deaths in the year of age"),
    "Lx": _column("Lx", f"years {_PERSONS}", "years lived in the year of age"),
    "Tx": _column("Tx", f"years {_PERSONS}", "years lived from the age on"),
    "ex": _column("ex", "years", "life expectancy"),
    "curtate_ex": Measure(
        "years",
        "whole years still to be lived",
        lambda s: s.annuity(0, 1, None),
        weights=lambda age, options, length: 1.0 * (np.arange(length) > 0),
    ),
    "survival": Measure(
        "probability",
        "probability of living to `to_age`",
        lambda s: s.survival((s.options.to_age or 0) - s.age),
        reach=lambda age, options: (options.to_age or 0) - age,
        required=("to_age",),
        weights=lambda age, options, length: 1.0 * (age + np.arange(length) == options.to_age),
    ),
    "annuity_due": _contract("annuity_due", "value of 1 a year, paid at the start of each period"),
    "annuity_immediate": _contract(
        "annuity_immediate", "value of 1 a year, paid at the end of each period"
    ),
    "assurance": _contract("assurance", "value of 1, paid at the end of the period of death"),
    "improvement": Measure(
        "1/year",
        "relative fall in mx from the year before",
        lambda s: 1 - s.mx[..., 0, 0] / s.mx[..., 1, 0],
        rows="year before",
    ),
    "qx_improvement": Measure(
        "1/year",
        "relative fall in qx from the year before, as in a published scale",
        lambda s: 1 - np.divide(*np.moveaxis(s.qx[..., 0], -1, 0)),
        rows="year before",
    ),
    "mode": Measure("years of age", "commonest adult age at death", Schedule.mode),
    "median": Measure("years of age", "median age at death", lambda s: s.age_when_left(0.5)),
    "age_quantile": Measure(
        "years of age",
        "age by which `share` have died",
        lambda s: s.age_when_left(1 - (s.options.share or 0)),
        required=("share",),
    ),
    "max_life_span": Measure(
        "years of age", "age reached by one in 100,000", lambda s: s.age_when_left(1 / RADIX)
    ),
    "variance": Measure("years²", "variance of the age at death", Schedule.variance),
    "entropy": Measure("ratio", "Keyfitz's entropy", Schedule.entropy),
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
    "band_completed": _band("years lived in the age band, per person at `from_age`", Schedule.band),
    "band_available": _band(
        "years of the band not yet lived", lambda s: s.options.band_width - s.band()
    ),
    "band_added": _band(
        "years added to the band after the year `since`", lambda s: -np.diff(s.band())[..., 0], True
    ),
}
