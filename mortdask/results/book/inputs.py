"""Read the files of a request: the book, the curve, the base tables and the scales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

import pandas as pd

from mortdask.data.by_age import BaseTable, Scale, Sources, read_base_tables, read_scales
from mortdask.data.records import Source
from mortdask.data.table_hints import NO_HINTS, GivenHints
from mortdask.errors import InputError
from mortdask.results.book.request import ValueRequest
from mortdask.results.remarks import Remarks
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


def _files_in(sources: Sources) -> list[Source]:
    if isinstance(sources, Mapping):
        sources = list(sources.values())
    if isinstance(sources, list | tuple):
        return [file for source in sources for file in _files_in(source)]
    return [sources] if isinstance(sources, str | PathLike | pd.DataFrame) else []


def _hinted_files(request: ValueRequest) -> list[HintedFile]:
    files = [HintedFile("book", request.book)]
    others = {"curve": request.curve, "base_table": request.base_table, "scale": request.scale}
    for kind, sources in others.items():
        files += [HintedFile(kind, source) for source in _files_in(sources)]
    share_out(request.hints, files)
    return files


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
    base_tables, scales = {}, {}
    if request.base_year is not None:
        base_tables = read_base_tables(
            request.base_table,
            sexes,
            int(request.base_year),
            request.base_column,
            _hints_of("base_table", files),
        )
    if request.scale is not None:
        scales = read_scales(request.scale, sexes, hints=_hints_of("scale", files))
    return Inputs(lives, discount, base_tables, scales)
