"""Read the user's own files: the book, the curve, the base tables and the scales."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mortdask.data.by_age import BaseTable, Scale, Sources, read_base_tables, read_scales
from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import BaseTableHints, ByAgeHints, ScaleHints
from mortdask.data.by_age.sources import columns_for, read_columns
from mortdask.data.records import Source
from mortdask.data.table_hints import NO_HINTS, GivenHints
from mortdask.errors import InputError
from mortdask.settings import validated
from mortdask.valuation.book import Lives
from mortdask.valuation.book_file.reading import read_book
from mortdask.valuation.discount import Discount
from mortdask.valuation.file_hints import HintedFile, share_out


@dataclass(frozen=True, eq=False, kw_only=True)
class UserFiles:
    """The files of a valuation and how to read them, named as the keywords of `Results.value`."""

    book: Source
    year: int
    by: Sequence[str]
    interest: float | None
    curve: Source | None
    curve_column: str | None
    base_table: Sources
    base_year: int | None
    base_column: str | None
    scale: Sources
    hints: GivenHints


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the user's own files hold. Tables and scales are by sex."""

    lives: Lives
    discount: Discount | None
    base_tables: dict[str, BaseTable]
    scales: dict[str, Scale]

    def contents(self) -> list[Lives | Discount | BaseTable | Scale]:
        """Return all that was read. Each has the `notes` and `warnings` on how it was read."""
        discounts = [] if self.discount is None else [self.discount]
        return [self.lives, *discounts, *self.base_tables.values(), *self.scales.values()]


class _Reading(NamedTuple):
    """Files that are read with the same hints, and the sexes that they serve."""

    sources: Sources
    sexes: list[str]
    hints: GivenHints


def _files_in(kind: str, sources: Sources, sex: str | None = None) -> Iterator[HintedFile]:
    """Yield each file among the sources. A number, such as a flat scale, is no file."""
    if isinstance(sources, Mapping):
        for given_sex, source in sources.items():
            yield from _files_in(kind, source, given_sex)
    elif isinstance(sources, list | tuple):
        for source in sources:
            yield from _files_in(kind, source, sex)
    elif isinstance(sources, str | PathLike | pd.DataFrame):
        yield HintedFile(kind, sources, sex)


def _hinted_files(given: UserFiles) -> list[HintedFile]:
    """Return all the files, each with the hints that are meant for it."""
    files = [HintedFile("book", given.book)]
    files += _files_in("curve", given.curve)
    files += _files_in("base_table", given.base_table)
    files += _files_in("scale", given.scale)
    share_out(given.hints, files)
    return files


def _reading_for(sex: str, file_of: Mapping[Column, HintedFile], what: str) -> _Reading:
    """Return the reading of just the files whose columns serve this sex."""
    columns = columns_for(list(file_of), sex, what)
    serving = list(dict.fromkeys(file_of[column] for column in columns))
    if any(file.hints != serving[0].hints for file in serving):
        raise InputError(
            f"several files hold the {what} for {sex} lives, and their hints differ; give them "
            "the same hints, or say which sex each is for, as in male=FILE"
        )
    sources: dict[str | None, list[Source]] = {}
    for file in serving:
        sources.setdefault(file.sex, []).append(file.source)
    return _Reading(sources, [sex], serving[0].hints)


def _readings(
    sources: Sources, schema: type[ByAgeHints], files: Sequence[HintedFile], sexes: list[str]
) -> list[_Reading]:
    """Return one reading of all the tables or scales; or one for each sex, if hints differ."""
    files = [file for file in files if file.kind == schema.option]
    hints = _hints_of(schema.option, files)
    if all(file.hints == hints for file in files):
        return [_Reading(sources, sexes, hints)]
    file_of: dict[Column, HintedFile] = {}
    for file in files:
        checked = validated(schema, file.hints, schema.option)
        file_of |= dict.fromkeys(read_columns({file.sex: file.source}, Path(), checked), file)
    return [_reading_for(sex, file_of, schema.option.replace("_", " ")) for sex in sexes]


def _hints_of(kind: str, files: Sequence[HintedFile]) -> GivenHints:
    """Return the hints of the first file of this kind."""
    return next((file.hints for file in files if file.kind == kind), NO_HINTS)


def _discount(given: UserFiles, hints: GivenHints) -> Discount | None:
    """Return the discounting on the curve or at the flat rate, if either is given."""
    if given.curve is not None:
        return Discount.read(given.curve, given.curve_column, given.year, hints)
    if given.interest is not None:
        return Discount.flat(given.interest)
    return None


def _check_whole_counts(lives: Lives) -> None:
    """Refuse a row that stands for a part of a life."""
    is_partial = lives.book.count % 1 != 0
    if is_partial.any():
        row = lives.book.rows[is_partial][0]
        raise InputError(f"{lives.name}, row {row}: simulating lives needs a whole count")


def _base_tables(
    given: UserFiles, files: Sequence[HintedFile], sexes: list[str]
) -> dict[str, BaseTable]:
    """Return the base table of each sex, if any are given."""
    tables: dict[str, BaseTable] = {}
    if given.base_year is None:
        return tables
    for reading in _readings(given.base_table, BaseTableHints, files, sexes):
        tables |= read_base_tables(
            reading.sources, reading.sexes, int(given.base_year), given.base_column, reading.hints
        )
    return tables


def _scales(given: UserFiles, files: Sequence[HintedFile], sexes: list[str]) -> dict[str, Scale]:
    """Return the scale of each sex, if any are given."""
    scales: dict[str, Scale] = {}
    if given.scale is None:
        return scales
    for reading in _readings(given.scale, ScaleHints, files, sexes):
        scales |= read_scales(reading.sources, reading.sexes, hints=reading.hints)
    return scales


def read_inputs(given: UserFiles, populations: Sequence[str], *, whole_counts: bool) -> Inputs:
    """Return what the files hold. `populations` are those that the book may name.

    With `whole_counts`, each row must stand for a whole number of lives.
    """
    files = _hinted_files(given)
    lives = read_book(given.book, given.year, populations, given.by, _hints_of("book", files))
    if whole_counts:
        _check_whole_counts(lives)
    discount = _discount(given, _hints_of("curve", files))
    sexes = list(dict.fromkeys(owner.sex for owner in lives.owners))
    return Inputs(lives, discount, _base_tables(given, files, sexes), _scales(given, files, sexes))
