"""Improvement scales: the yearly fall in q by year and age, for each sex."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age.choosing import choices
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.falls import LARGEST_FALL, yearly_falls
from mortdask.data.by_age.hints import ScaleHints
from mortdask.data.by_age.meanings import birth_years_mentioned
from mortdask.data.by_age.sources import (
    Sources,
    columns_for,
    doubts_of_sex,
    read_columns,
    whose_rates,
)
from mortdask.data.table_hints import NO_HINTS, GivenHints
from mortdask.data.vocabulary.labels import period_in
from mortdask.errors import InputError, spans
from mortdask.settings import validated

# "year of birth" or "birth year". A scale's title may speak of cohorts for other reasons.
_BIRTH_YEAR = re.compile(r"year of birth|birth.?year", re.I)


@dataclass(frozen=True, eq=False)
class Scale:
    """The fall in q from the year before, by (year, age). Its edges hold for all beyond them."""

    first_year: int
    first_age: int
    rates: Array
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def at(self, years: Array, ages: Array) -> Array:
        """Return the fall in each of these cells. Years and ages are broadcast together."""
        year_count, age_count = self.rates.shape
        rows = np.clip(years - self.first_year, 0, year_count - 1)
        columns = np.clip(ages - self.first_age, 0, age_count - 1)
        return np.asarray(self.rates[rows, columns])

    def factors(self, base_year: int, years: Array, ages: Array) -> Array:
        """Return q in each of these cells over q at the same age in `base_year`."""
        first_year = min(years.min(), base_year)
        all_years = np.arange(first_year, max(years.max(), base_year) + 1)
        all_ages = np.arange(ages.max() + 1)
        # q by (year, age), as a share of that in the year before the first.
        relative_qx = np.cumprod(1 - self.at(all_years[:, None], all_ages), axis=0)
        in_base_year = relative_qx[base_year - first_year, ages]
        return np.asarray(relative_qx[years - first_year, ages] / in_base_year)


def _by_year(columns: list[Column]) -> list[Column]:
    """Return the columns that have a year, in the order of years, or else all the columns.

    Headings that differ only in a year, as "MI 2021" and "MI 2022" do, give that year.
    """
    dated = [column for column in columns if column.year]
    stems = {column.heading_without_years for column in columns}
    if not dated and len(columns) > 1 and len(stems) == 1:
        for column in columns:
            period = period_in(column.heading)
            if period:
                dated.append(replace(column, year=period.middle))
    return sorted(dated or columns, key=lambda column: column.year or 0)


def _check_full(columns: Sequence[Column], sex: str, hints: ScaleHints) -> None:
    """Refuse columns that are not one table by age and consecutive calendar years."""
    first = columns[0]
    years = np.array([column.year or 0 for column in columns])
    shape = "a scale is one column by age, or a full table by age and consecutive years"
    if len(set(years)) < len(years):
        raise InputError(
            f"{first.source}: {shape}, and for {sex} lives it has {choices(columns)}; give one, "
            f"or choose as in {hints.to_paste('columns.value', first.heading)}"
        )
    if (np.diff(years) != 1).any():
        raise InputError(f"{first.source}: {shape}, and it has the years {spans(years)}")
    for column in columns:
        if not np.array_equal(column.ages, first.ages):
            raise InputError(
                f"{first.source}: {shape}, and it has ages {spans(first.ages)} in {first.year} "
                f"but {spans(column.ages)} in {column.year}"
            )
    in_title = _BIRTH_YEAR.search(first.title)
    says_birth = in_title or birth_years_mentioned(first.year_heading)
    if first.year and (hints.years == "birth" or (says_birth and not hints.years)):
        raise InputError(
            f"{first.source}: a scale is by calendar year, not by year of birth; if this one is, "
            f"say {hints.to_paste('years', 'calendar')}"
        )
    first.check_ages()


def _at_single_ages(column: Column, rates: Array) -> tuple[Array, str]:
    """Return the rates of a scale with age bands or pivot ages at each age, and say how."""
    ages = np.arange(column.ages[0], column.ages[-1] + 1)
    if (column.widths[:-1] > 1).any():
        bands = np.searchsorted(column.ages, ages, side="right") - 1
        return rates[:, bands], "each band's rate holds for all its ages"
    between = [np.interp(ages, column.ages, row) for row in rates]
    return np.array(between), "ages between those given are interpolated linearly"


def _scale(columns: list[Column], sex: str, hints: ScaleHints) -> Scale:
    """Return the scale that one sex's columns make, with notes that say how it was read."""
    columns = _by_year(columns)
    _check_full(columns, sex, hints)
    first = columns[0]
    if len(columns) > 1 and first.heading == str(first.year):
        first = replace(first, heading="")
    falls = yearly_falls(first, np.array([column.values for column in columns]), hints)
    first_year = (first.year or 0) + falls.years_lost
    years = f"years {first_year}-{columns[-1].year}" if len(columns) > 1 else "every year"
    remarks = [
        f"the {sex} improvement scale is {first.name}: {falls.read_as}, for ages "
        f"{first.ages[0]}-{first.ages[-1]} and {years}, whose edges hold beyond them",
        whose_rates(first, sex),
    ]
    rates = falls.rates
    if first.is_abridged:
        rates, how = _at_single_ages(first, rates)
        remarks.append(how)
    warnings = doubts_of_sex(first, sex) + falls.warnings
    for column in columns:
        warnings += [warning for warning in column.warnings if warning not in warnings]
    return Scale(
        first_year,
        int(first.ages[0]),
        rates,
        notes=("; ".join(remarks), *first.file_notes),
        warnings=tuple(f"{first.name}: {warning}" for warning in warnings),
    )


def _flat_scale(rate: float, hints: GivenHints) -> Scale:
    """Return the scale with this fall at every age and in every year."""
    if hints:
        raise InputError("the scale is one number, so it takes no hints; 0.015 is 1.5%")
    if not abs(rate) <= LARGEST_FALL:
        raise InputError(
            f"an improvement scale holds yearly falls, such as 0.015 for 1.5%, not {abs(rate):g}"
        )
    return Scale(0, 0, np.array([[float(rate)]]))


def _flat_rates(sources: Sources, sexes: Sequence[str]) -> dict[str, float] | None:
    """Return each sex's rate, if the sources are one number or a number for each sex."""
    if isinstance(sources, Real):
        return dict.fromkeys(sexes, float(sources))
    if not isinstance(sources, Mapping):
        return None
    if not all(isinstance(rate, Real) for rate in sources.values()):
        return None
    for sex in sexes:
        if sex not in sources:
            raise InputError(f"the improvement scale has no rate for {sex} lives")
    return {sex: float(sources[sex]) for sex in sexes}


def read_scales(
    sources: Sources, sexes: Sequence[str], folder: Path = Path(), hints: GivenHints = NO_HINTS
) -> dict[str, Scale]:
    """Return each sex's scale. A number is the same improvement at every age and in every year."""
    checked = validated(ScaleHints, dict(hints), ScaleHints.option)
    rates = _flat_rates(sources, sexes)
    if rates is not None:
        return {sex: _flat_scale(rate, hints) for sex, rate in rates.items()}
    columns = read_columns(sources, folder, checked)
    return {
        sex: _scale(columns_for(columns, sex, "improvement scale"), sex, checked) for sex in sexes
    }
