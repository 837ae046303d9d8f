"""Read the files of a request: the book, the curve, the base tables and the scales."""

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
from mortdask.results.book.request import ValueRequest
from mortdask.results.remarks import Remarks
from mortdask.settings import validated
from mortdask.valuation.book import Lives
from mortdask.valuation.book_file.reading import read_book
from mortdask.valuation.discount import Discount
from mortdask.valuation.file_hints import HintedFile, share_out


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the user's own files hold. Tables and scales are by sex."""

    lives: Lives
    discount: Discount | None
    base_tables: dict[str, BaseTable]
    scales: dict[str, Scale]

    def add_remarks_to(self, remarks: Remarks) -> None:
        for part in (self.lives, self.discount, *self.base_tables.values(), *self.scales.values()):
            if part is not None:
                remarks.advice += part.notes
                remarks.notes += part.warnings


class _Reading(NamedTuple):
    """Files that are read with the same hints, and the sexes that they serve."""

    sources: Sources
    sexes: list[str]
    hints: GivenHints


def _files_in(kind: str, sources: Sources, sex: str | None = None) -> Iterator[HintedFile]:
    if isinstance(sources, Mapping):
        for given_sex, source in sources.items():
            yield from _files_in(kind, source, given_sex)
    elif isinstance(sources, list | tuple):
        for source in sources:
            yield from _files_in(kind, source, sex)
    elif isinstance(sources, str | PathLike | pd.DataFrame):
        yield HintedFile(kind, sources, sex)


def _hinted_files(request: ValueRequest) -> list[HintedFile]:
    files = [HintedFile("book", request.book)]
    files += _files_in("curve", request.curve)
    files += _files_in("base_table", request.base_table)
    files += _files_in("scale", request.scale)
    share_out(request.hints, files)
    return files


def _reading_for(sex: str, file_of: Mapping[Column, HintedFile], what: str) -> _Reading:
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
    return next((file.hints for file in files if file.kind == kind), NO_HINTS)


def _discount(request: ValueRequest, hints: GivenHints) -> Discount | None:
    if request.curve is not None:
        return Discount.read(request.curve, request.curve_column, int(request.year), hints)
    return None if request.interest is None else Discount.flat(request.interest)


def _check_whole_counts(lives: Lives) -> None:
    is_partial = lives.book.count % 1 != 0
    if is_partial.any():
        row = lives.book.rows[is_partial][0]
        raise InputError(f"{lives.name}, row {row}: simulating lives needs a whole count")


def read_inputs(request: ValueRequest, populations: Sequence[str]) -> Inputs:
    """Return what a request's files hold. `populations` are those that the book may name."""
    files = _hinted_files(request)
    book_hints = _hints_of("book", files)
    lives = read_book(request.book, int(request.year), populations, request.by, book_hints)
    if request.lives:
        _check_whole_counts(lives)
    discount = _discount(request, _hints_of("curve", files))
    sexes = list(dict.fromkeys(sex for _, sex in lives.owners))
    base_tables: dict[str, BaseTable] = {}
    scales: dict[str, Scale] = {}
    if request.base_year is not None:
        year, column = int(request.base_year), request.base_column
        for part in _readings(request.base_table, BaseTableHints, files, sexes):
            base_tables |= read_base_tables(part.sources, part.sexes, year, column, part.hints)
    if request.scale is not None:
        for part in _readings(request.scale, ScaleHints, files, sexes):
            scales |= read_scales(part.sources, part.sexes, hints=part.hints)
    return Inputs(lives, discount, base_tables, scales)
