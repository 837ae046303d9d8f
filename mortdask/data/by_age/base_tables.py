"""Base tables: q by single age in one year, for each sex."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mortdask.conventions import Array
from mortdask.data.by_age import choosing
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import BaseTableHints
from mortdask.data.by_age.meanings import birth_years_mentioned, is_by_birth_year
from mortdask.data.by_age.plausibility import ImplausibleError
from mortdask.data.by_age.probabilities import OLD_ENOUGH, raw_probabilities
from mortdask.data.by_age.sources import (
    Sources,
    columns_for,
    doubts_of_sex,
    read_columns,
    whose_rates,
)
from mortdask.data.by_age.understanding import check_some_mortality, described, understand
from mortdask.data.table_hints import NO_HINTS, GivenHints
from mortdask.errors import InputError, spans
from mortdask.settings import validated

# Stands for the oldest age of a table that serves for life.
_FOR_LIFE = 10_000
# "ALB" in capitals, or "age last birthday"
_AGE_LAST_BIRTHDAY = re.compile(r"\bALB\b|(?i:age last birthday)")


@dataclass(frozen=True, eq=False)
class BaseTable:
    """A table of q by single age from `first_age`, in `year`.

    Its last q holds up to `oldest_age`.
    """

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
        if self.qx[-1] >= 1 or self.last_age >= OLD_ENOUGH:
            return _FOR_LIFE
        return self.last_age

    def at(self, ages: Array) -> Array:
        """Return q at these ages, which must lie within the table."""
        return np.asarray(self.qx[ages - self.first_age])


def _across_generations(columns: Sequence[Column], year: int, hints: BaseTableHints) -> Column:
    """Return a year's q from a table by year of birth, in which each age is another generation."""
    longest = max(columns, key=lambda column: len(column.ages))
    reading = understand(longest, hints).reading
    by_age = {}
    for column in columns:
        column.check_ages()
        age = year - (column.year or 0)
        if age in by_age or column.is_abridged:
            raise InputError(f"{column.name}: it needs single ages, once for each year of birth")
        if age not in column.ages:
            continue
        try:
            by_age[age] = raw_probabilities(column, reading)[age - column.ages[0]]
        except ImplausibleError as error:
            raise InputError(f"{column.name}: the generation of {column.year} {error}") from None
    if not by_age:
        raise InputError(f"{longest.source}: none of its generations has a rate in {year}")
    ages = np.array(sorted(by_age))
    note = (
        f"it holds {described(reading)} by year of birth, and each age takes the q of its "
        f"generation in {year}; for calendar years, say {hints.to_paste('years', 'calendar')}"
    )
    return replace(
        longest,
        heading="",
        ages=ages,
        widths=np.full(len(ages), np.nan),
        values=np.array([by_age[age] for age in ages]),
        notes=(*longest.notes, note),
    )


def _of_year(columns: list[Column], year: int, hints: BaseTableHints) -> list[Column]:
    """Return the columns of the base year, or else those that name no year."""
    of_year = [column for column in columns if column.year == year]
    undated = [column for column in columns if not column.year]
    years = {column.year for column in columns if column.year}
    if not of_year and not undated:
        remedy = "choose one of those with base_year (--base-year)"
        if len(years) > 1:
            remedy += f", or if they are years of birth, say {hints.to_paste('years', 'birth')}"
        raise InputError(
            f"{columns[0].source}: it has rates for {spans(years)}, and none for the base year "
            f"{year}; {remedy}"
        )
    if of_year and len(years) > 1:
        note = f"of its years {spans(years)} only {year} is used, and not its own improvement"
        return [replace(column, notes=(*column.notes, note)) for column in of_year]
    return of_year or choosing.named_for_year(undated, year)


def _has_several_years(columns: Sequence[Column]) -> bool:
    years = {column.year for column in columns}
    return len(years) > 1 and all(years)


def _is_by_birth_year(columns: Sequence[Column], hints: BaseTableHints) -> bool:
    """Return whether these are the columns of several generations, by the hint or the file."""
    if not _has_several_years(columns):
        return False
    if hints.years:
        return hints.years == "birth"
    return is_by_birth_year(columns[0])


def _with_doubt_of_years(columns: list[Column], hints: BaseTableHints) -> list[Column]:
    """Add a warning to columns by calendar year whose title speaks of generations."""
    mention = birth_years_mentioned(columns[0].title)
    if hints.years or not mention or not _has_several_years(columns):
        return columns
    doubt = (
        f"its years are read as calendar years, though its title says '{mention}'; say "
        f"{hints.to_paste('years', 'birth')} or {hints.to_paste('years', 'calendar')}"
    )
    return [replace(column, warnings=(*column.warnings, doubt)) for column in columns]


def _candidates(columns: list[Column], sex: str, year: int, text: str | None) -> list[Column]:
    """Return the columns that may serve a sex and have the user's words."""
    serving = columns_for(columns, sex, "base table")
    if not text:
        return serving
    matching = choosing.with_words(serving, text)
    if not matching:
        # The words may ask for a unisex column, or for any in a file that was given for this sex.
        others = [
            column
            for column in columns
            if column.given_sex == sex
            or (column.given_sex is None and column.sex.sex in (None, "total"))
        ]
        matching = choosing.with_words(others, text)
    if not matching:
        raise choosing.no_choice(serving, sex, year, text)
    return matching


def _base_table(column: Column, sex: str, year: int, hints: BaseTableHints) -> BaseTable:
    """Return the table in a column, with notes that say how it was read."""
    understood = understand(column, hints)
    table = understood.table
    base = BaseTable(year, int(table.ages[0]), table.qx)
    notes = [*column.notes, *table.notes]
    if base.oldest_age == base.last_age:
        notes.append(f"it ends at {base.last_age}, and values no payment that needs a later age")
    elif table.qx[-1] < 1:
        notes.append(f"it ends at {base.last_age} with q = {table.qx[-1]:g}, which goes on")
    if _AGE_LAST_BIRTHDAY.search(f"{column.heading} {column.title}"):
        notes.append("its ages last birthday are taken as exact ages, half a year younger")
    basis = (
        f"the {sex} base table is {column.name}: {described(understood.reading)} for {year}, "
        f"ages {base.first_age}-{base.last_age}; {whose_rates(column, sex)}"
    )
    warnings = doubts_of_sex(column, sex) + list(column.warnings) + table.warnings
    return replace(
        base,
        notes=("; ".join([basis, *notes]), *column.file_notes),
        warnings=tuple(f"{column.name}: {warning}" for warning in warnings),
    )


def read_base_tables(
    sources: Sources,
    sexes: Sequence[str],
    year: int,
    column: str | None,
    hints: GivenHints = NO_HINTS,
) -> dict[str, BaseTable]:
    """Return each sex's table. `column` has the words that choose among several of one sex."""
    checked = validated(BaseTableHints, dict(hints), BaseTableHints.option)
    columns = read_columns(sources, Path(), checked)
    tables = {}
    for sex in sexes:
        candidates = choosing.of_best_quantity(_candidates(columns, sex, year, column), checked)
        if _is_by_birth_year(candidates, checked):
            chosen = _across_generations(candidates, year, checked)
            as_q = checked.model_copy(update={"quantity": "qx", "scale": 1.0})
            tables[sex] = _base_table(replace(chosen, given_quantity=None), sex, year, as_q)
            continue
        candidates = _of_year(_with_doubt_of_years(candidates, checked), year, checked)
        check_some_mortality(candidates, checked)
        whole = choosing.joined(candidates)
        if whole is None:
            raise choosing.no_choice(candidates, sex, year, column)
        tables[sex] = _base_table(whole, sex, year, checked)
    return tables
