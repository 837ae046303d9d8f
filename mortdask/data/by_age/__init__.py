"""Actuaries' tables by age: base tables of q, and scales of its yearly improvement."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mortdask.conventions import SEXES, Array
from mortdask.data.numeric_tables import NumericTable, numeric_tables
from mortdask.data.table_hints import NO_HINTS, GivenHints, TableHints
from mortdask.data.vocabulary.headings import heading_of
from mortdask.data.vocabulary.labels import age_of, period_of, sex_in, text_of, words
from mortdask.errors import InputError, spans, unknown_name
from mortdask.settings import validated

# A file, a folder or a data frame; several of them; or one for each sex, by its name.
Sources = Any
_LARGEST_IMPROVEMENT = 0.3
_OLD_ENOUGH_TO_GO_ON = 99
_FOR_LIFE = 10_000


class _Column(NamedTuple):
    """`sex` is None where nothing tells it."""

    source: str
    heading: str
    sex: str | None
    year: int | None
    ages: Array
    values: Array


def _columns_of(table: NumericTable, sex: str | None) -> Iterator[_Column]:
    records, headings = table.records, table.records.headings
    roles = {heading_of(text).role: name for name, text in reversed(headings.items())}
    of_ages = roles.get("age", next(iter(headings)))
    ages = records.coded(of_ages).mapped(lambda cell: (age_of(text_of(cell)) or [-1])[0], int)
    records.refuse(ages < 0, "is not an age", of_ages)
    keys = [roles[role] for role in ("sex", "year") if roles.get(role, of_ages) != of_ages]
    sexes = records.sexes(roles["sex"]) if "sex" in roles else np.full(len(ages), "")
    years = records.numbers(roles["year"]) if roles.get("year") in keys else np.zeros(len(ages))
    for name in [name for name in headings if name not in (of_ages, *keys)]:
        if records.is_remark(name):
            continue
        heading, values = headings[name], records.numbers(name)
        period, said = period_of(heading), sex_in(heading, initials=True)
        for own, year in dict.fromkeys(zip(sexes.tolist(), years.tolist(), strict=True)):
            rows = (sexes == own) & (years == year) & ~np.isnan(values)
            if rows.any():
                told = sex or own or said or table.sex
                when = period.middle if period else int(year) or None
                yield _Column(records.name, heading, told, when, ages[rows], values[rows])


def _columns(sources: Sources, purpose: str, folder: Path, hints: GivenHints) -> list[_Column]:
    checked_hints = validated(TableHints, dict(hints))
    named: Sequence[tuple[str | None, Any]]
    if isinstance(sources, Mapping):
        named = [*sources.items()]
    else:
        named = [
            (None, one) for one in (sources if isinstance(sources, list | tuple) else [sources])
        ]
    found: list[_Column] = []
    for sex, source in named:
        if sex is not None and sex not in SEXES:
            raise InputError(unknown_name("sex", sex, SEXES))
        source = folder / source if isinstance(source, str | PathLike) else source
        found += [
            one
            for table in numeric_tables(source, checked_hints, purpose)
            for one in _columns_of(table, sex)
        ]
    return found


def _for_sex(columns: list[_Column], sex: str, what: str) -> list[_Column]:
    """A table that names no sex serves all."""
    own = [one for one in columns if one.sex == sex] or [one for one in columns if not one.sex]
    if not own:
        held = ", ".join(dict.fromkeys(str(one.sex) for one in columns))
        raise InputError(f"the {what} has no {sex} rates, only {held or 'empty columns'}")
    for one in own:
        if (np.diff(one.ages) != 1).any():
            raise InputError(
                f"{one.source}: '{one.heading}' needs each single age once, in order, and it has "
                f"{spans(one.ages)}"
            )
    return own


@dataclass(frozen=True, eq=False)
class BaseTable:
    """q from `first_age`, in `year`. The last one holds up to `oldest_age`."""

    year: int
    first_age: int
    qx: Array
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.qx) - 1

    @property
    def oldest_age(self) -> int:
        """The oldest age whose q the table can give, which is very large if it serves for life."""
        if self.qx[-1] >= 1 or self.last_age >= _OLD_ENOUGH_TO_GO_ON:
            return _FOR_LIFE
        return self.last_age

    def at(self, ages: Array) -> Array:
        return np.asarray(self.qx[ages - self.first_age])


def read_base_tables(
    sources: Sources,
    sexes: Sequence[str],
    year: int,
    column: str | None,
    hints: GivenHints = NO_HINTS,
) -> dict[str, BaseTable]:
    """`column` has the words that a heading must hold, where a sex has several columns."""
    columns, tables = _columns(sources, "base", Path(), hints), {}
    for sex in sexes:
        own = _for_sex(columns, sex, "base table")
        headings = [one.heading for one in own]
        if column:
            own = [one for one in own if {*words(column)} <= {*words(one.heading)}]
        own = [one for one in own if one.year == year] or [one for one in own if not one.year]
        own = [one for one in own if heading_of(one.heading).role == "qx"] or own
        if len(own) != 1:
            raise InputError(
                f"the base table needs one column of {sex} rates for {year}, and it has "
                f"{', '.join(dict.fromkeys(headings))}; choose with base_column (--base-column)"
            )
        (source, heading, _, _, ages, values), role = own[0], heading_of(own[0].heading).role
        if role == "lx":
            values = values[values > 0]
            values = 1 - np.append(values[1:], 0) / values
        elif role == "mx":
            values = np.minimum(values / (1 + values / 2), 1)
        if (wrong := (values < 0) | (values > 1)).any():
            raise InputError(
                f"{source}: '{heading}' gives q = {values[wrong][0]:g} at age "
                f"{ages[wrong.argmax()]}, and a probability lies from 0 to 1"
            )
        notes = []
        if values[-1] < 1:
            notes.append(
                f"the {sex} base table ends at {ages[-1]} with q = {values[-1]:g}, which goes on"
            )
        tables[sex] = BaseTable(year, int(ages[0]), values, tuple(notes))
    return tables


@dataclass(frozen=True, eq=False)
class Scale:
    """The fall in q from the year before, by (year, age). Its edges hold for all beyond them."""

    first_year: int
    first_age: int
    rates: Array
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def at(self, years: Array, ages: Array) -> Array:
        rows = np.clip(years - self.first_year, 0, self.rates.shape[0] - 1)
        return np.asarray(
            self.rates[rows, np.clip(ages - self.first_age, 0, self.rates.shape[1] - 1)]
        )

    def factors(self, base_year: int, years: Array, ages: Array) -> Array:
        """q in each cell over q at that age in `base_year`."""
        span = np.arange(min(years.min(), base_year), max(years.max(), base_year) + 1)
        fallen = np.cumprod(1 - self.at(span[:, None], np.arange(ages.max() + 1)), axis=0)
        return np.asarray(fallen[years - span[0], ages] / fallen[base_year - span[0], ages])


def _scale(columns: list[_Column]) -> Scale:
    columns = sorted([one for one in columns if one.year] or columns, key=lambda one: one.year or 0)
    first, years = columns[0], np.array([one.year or 0 for one in columns])
    if (np.diff(years) != 1).any() or any(
        not np.array_equal(one.ages, first.ages) for one in columns
    ):
        raise InputError(
            f"{first.source}: a scale is one column by age, or a full table by age and "
            "consecutive years, for each sex"
        )
    return Scale(int(years[0]), int(first.ages[0]), np.array([one.values for one in columns]))


def read_scales(
    sources: Sources, sexes: Sequence[str], folder: Path = Path(), hints: GivenHints = NO_HINTS
) -> dict[str, Scale]:
    """A number is the same improvement at every age and in every year."""
    if isinstance(sources, int | float):
        scales = dict.fromkeys(sexes, Scale(0, 0, np.array([[float(sources)]])))
    else:
        columns = _columns(sources, "scale", folder, hints)
        scales = {sex: _scale(_for_sex(columns, sex, "improvement scale")) for sex in sexes}
    for scale in scales.values():
        if not (largest := np.abs(scale.rates).max()) <= _LARGEST_IMPROVEMENT:
            raise InputError(
                f"an improvement scale holds yearly falls, such as 0.015 for 1.5%, not {largest:g}"
            )
    return scales
