"""Gather the columns of the files that a user gave, and find those that serve a sex."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mortdask.conventions import SEXES
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import ByAgeHints, ScaleHints
from mortdask.data.by_age.library import library_columns
from mortdask.data.by_age.sexes import TableSex
from mortdask.data.by_age.sheets import sheet_columns
from mortdask.data.containers.rate_files import RateFile
from mortdask.data.numeric_tables import file_tables
from mortdask.data.records import Source
from mortdask.errors import InputError, unknown_name

# A file, a folder or a data frame; several of them; or one for each sex, by its name.
Sources = Any


def _with_hinted_sex(columns: list[Column], sex: str) -> list[Column]:
    """Give the hint's sex to the columns that name none. Refuse it if all name another."""
    named = {column.sex.sex for column in columns}
    if not named & {None, sex}:
        first = columns[0]
        raise InputError(
            f"{first.source}: the hint says {sex}, and its {first.sex.told_by} says "
            f"{first.sex.sex}; to use it all the same, give it as {sex}=FILE"
        )
    hinted = TableSex(sex, "hint")
    return [column if column.sex.sex else replace(column, sex=hinted) for column in columns]


def _columns_of(source: Source, hints: ByAgeHints) -> list[Column]:
    """Return the columns of one file, folder or data frame."""
    purpose = "scale" if isinstance(hints, ScaleHints) else "base"
    columns = []
    for entry in file_tables(source, hints, purpose):
        if isinstance(entry.table, RateFile):
            in_table = library_columns(entry.table, entry.stem, hints)
        else:
            in_table = sheet_columns(entry.table, entry.stem, hints)
        notes = tuple(entry.notes)
        columns += [replace(column, file_notes=notes) for column in in_table]
    if not columns:
        name = source if isinstance(source, str | PathLike) else "the table"
        raise InputError(f"{name}: it has no column of numbers beside its ages")
    return _with_hinted_sex(columns, hints.sex) if hints.sex else columns


def read_columns(sources: Sources, folder: Path, hints: ByAgeHints) -> list[Column]:
    """Return every column of values in these sources."""
    by_sex: Mapping[str | None, Any] = sources if isinstance(sources, Mapping) else {None: sources}
    columns = []
    for sex, given in by_sex.items():
        if sex is not None and sex not in SEXES:
            raise InputError(unknown_name("sex", sex, SEXES))
        listed = given if isinstance(given, list | tuple) else [given]
        for source in listed:
            if isinstance(source, int | float):
                raise InputError(f"expected a file or a data frame, not the number {source:g}")
            located = folder / source if isinstance(source, str | PathLike) else source
            columns += [replace(column, given_sex=sex) for column in _columns_of(located, hints)]
    return columns


def _best_for(columns: Sequence[Column], sex: str) -> list[Column]:
    """Return the columns of this sex; or else those that name no sex, or that blend both."""
    of_sex = [column for column in columns if column.sex.sex == sex]
    return of_sex or [column for column in columns if column.sex.sex in (None, "total")]


def columns_for(columns: Sequence[Column], sex: str, what: str) -> list[Column]:
    """Return the columns that may serve a sex. The other sex's do only as `SEX=FILE`."""
    given = [column for column in columns if column.given_sex == sex]
    if given:
        return _best_for(given, sex) or given
    serving = _best_for([column for column in columns if column.given_sex in (None, "total")], sex)
    if serving:
        return serving
    present = dict.fromkeys(str(column.given_sex or column.sex.sex) for column in columns)
    reason = ""
    if columns and not columns[0].given_sex:
        reason = f" ({columns[0].source}, by its {columns[0].sex.told_by})"
    raise InputError(
        f"the {what} has no {sex} rates, only {', '.join(present) or 'empty columns'}{reason}; add "
        f"a file for {sex} lives, or give one as {sex}=FILE to use it whatever its sex"
    )


def whose_rates(column: Column, sex: str) -> str:
    """Return words that say whose rates a column holds, and how that is known."""
    if column.sex.sex == "total" and sex != "total":
        return f"unisex by its {column.sex.told_by}, so it serves any sex"
    if column.sex.sex:
        return f"{column.sex.sex} by its {column.sex.told_by}"
    if column.given_sex:
        return f"given as {column.given_sex}"
    return "it names no sex, so it serves any"


def doubts_of_sex(column: Column, sex: str) -> list[str]:
    """Return the warnings that are due when this column serves this sex."""
    doubts = [column.sex.doubt] if column.sex.doubt else []
    if column.sex.sex not in (None, "total", sex):
        doubts.append(
            f"it is for {column.sex.sex} lives by its {column.sex.told_by}, and serves {sex} "
            "lives as you asked"
        )
    return doubts
