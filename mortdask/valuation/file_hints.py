"""Share out the user's hints among a valuation's files: the book, curve, base tables and scales."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mortdask.data.by_age.hints import BaseTableHints, ScaleHints
from mortdask.data.records import Source
from mortdask.data.survey import Survey
from mortdask.data.table_hints import GivenHints, TableHints
from mortdask.data.vocabulary.labels import sex_of, text_of
from mortdask.data.vocabulary.numbers import is_number
from mortdask.errors import InputError, unknown_name
from mortdask.settings import SettingError, as_list, validated
from mortdask.valuation.book_file.columns import BookHints
from mortdask.valuation.curves.hints import CurveHints

SCHEMAS: dict[str, type[TableHints]] = {
    "book": BookHints,
    "curve": CurveHints,
    "base_table": BaseTableHints,
    "scale": ScaleHints,
}
# What each kind of file is searched for, where that is not "rates".
_PURPOSES = {"base_table": "base", "scale": "scale"}
_KEYS_WITH_NAMES = ("columns", "where", "labels")


class _Hint(NamedTuple):
    """One hint. `name` is the key within `columns`, `where` or `labels`."""

    key: str
    name: str | None
    value: Any  # It is as the user gave it, and is checked only by the file's reader.

    def __str__(self) -> str:
        key = self.key if self.name is None else f"{self.key}.{self.name}"
        return f"{key}={','.join(map(str, as_list(self.value)))}"

    def add_to(self, hints: dict[str, Any]) -> None:
        """Enter the hint among a file's hints."""
        if self.name is None:
            hints[self.key] = self.value
        else:
            hints.setdefault(self.key, {})[self.name] = self.value

    def mistake_for(self, kind: str) -> SettingError | None:
        """Return why this kind of file does not take the hint, if it does not."""
        alone: dict[str, Any] = {}
        self.add_to(alone)
        try:
            validated(SCHEMAS[kind], alone)
        except SettingError as mistake:
            return mistake
        return None


@dataclass(eq=False)
class HintedFile:
    """A source of one of the kinds in `SCHEMAS`, with the hints that are meant for it.

    `sex` is the one that the user wrote before it, as in `male=FILE`.
    """

    kind: str
    source: Source
    sex: str | None = None
    hints: dict[str, Any] = field(default_factory=dict)

    def is_called(self, scope: str) -> bool:
        """Return whether a hint's prefix names this file, by its kind, path or name."""
        if scope.replace("-", "_") == self.kind:
            return True
        if not isinstance(self.source, str | PathLike):
            return False
        return Path(scope) == Path(self.source) or scope == Path(self.source).name


def _single_hints(hints: GivenHints) -> Iterator[_Hint]:
    """Yield the hints one by one, with each entry of `columns`, `where` and `labels` alone."""
    for key, value in hints.items():
        if key in _KEYS_WITH_NAMES and isinstance(value, Mapping):
            yield from (_Hint(key, text_of(name), item) for name, item in value.items())
        elif key == "sheets":
            yield _Hint(key, None, [str(sheet) for sheet in as_list(value)])
        else:
            yield _Hint(key, None, value)


def _shows_need(survey: Survey, hint: _Hint, *, is_book: bool) -> bool:
    """Return whether a file holds what the hint speaks of."""
    if hint.key == "decimal":
        return survey.may_use_decimal(hint.value, by_default=is_book)
    if hint.key == "encoding":
        return survey.needs_encoding()
    if hint.key == "sheets":
        return any(map(survey.has_sheet, hint.value))
    if hint.key == "columns":
        return any(survey.has_heading(text_of(heading)) for heading in as_list(hint.value))
    if hint.key == "date_order":
        return survey.has_dates()
    if hint.key == "where":
        return survey.has_heading(str(hint.name))
    if hint.key == "labels":
        # Any table has a 1, and few have it as a sex.
        could_be_sex = sex_of(text_of(hint.value)) and survey.has_column_of_sexes()
        is_telling = is_book or could_be_sex or not is_number(hint.name)
        return bool(is_telling) and survey.has_cell(str(hint.name))
    return False


class _Router:
    """Decides which files a hint without a prefix is meant for."""

    def __init__(self, files: Sequence[HintedFile], encoding: str | None) -> None:
        self.files = files
        self.surveys = {
            file: Survey(file.source, _PURPOSES.get(file.kind, "rates"), encoding) for file in files
        }

    def _refusal(self, hint: _Hint) -> InputError:
        """Return the error that says why none of the files takes the hint."""
        for kind in SCHEMAS:
            if hint.mistake_for(kind) is None:
                return InputError(f"the hint {hint} has no effect without a file as `{kind}`")
        kinds = [kind for kind, schema in SCHEMAS.items() if hint.key in schema.model_fields]
        if not kinds:
            keys = [key for schema in SCHEMAS.values() for key in schema.model_fields]
            return InputError(unknown_name("hint", hint.key, keys))
        given = [file.kind for file in self.files if file.kind in kinds]
        problems = {kind: hint.mistake_for(kind) for kind in given or kinds}
        reasons = " ".join(f"For `{kind}`, {problem}" for kind, problem in problems.items())
        return InputError(f"no file takes the hint {hint}. {reasons}")

    def _in_need(self, files: list[HintedFile], hint: _Hint) -> list[HintedFile]:
        """Return those of the files that hold what the hint speaks of."""
        return [
            file
            for file in files
            if _shows_need(self.surveys[file], hint, is_book=file.kind == "book")
        ]

    def _for_sex(self, takers: list[HintedFile]) -> list[HintedFile]:
        """Return the book if it has no column of sexes, and else the tables and scales."""
        books = [file for file in takers if file.kind == "book"]
        tables = [file for file in takers if file.kind != "book"]
        for book in books:
            named_column = book.hints.get("columns", {}).get("sex")
            if not (named_column or self.surveys[book].has_column_of_sexes()):
                return books
        return tables

    def _without_book(self, takers: list[HintedFile], hint: _Hint) -> list[HintedFile]:
        """Return the files for a hint that several take, none of which is the book."""
        kinds = list(dict.fromkeys(file.kind for file in takers))
        in_need = self._in_need(takers, hint)
        if in_need:
            return in_need
        if len(kinds) == 1:
            return takers
        # Only death rates come per 1,000 or per 100,000.
        is_per_thousand = hint.key == "scale" and text_of(hint.value) in ("1000", "100000")
        if "base_table" in kinds and (is_per_thousand or hint.key == "check_rates"):
            return [file for file in takers if file.kind == "base_table"]
        choices = " or ".join(f"--set {kind}:{hint}" for kind in kinds)
        raise InputError(f"the hint {hint} could be meant for several files; write {choices}")

    def files_for(self, hint: _Hint) -> list[HintedFile]:
        """Return the files that show a need for the hint; failing those, the book."""
        takers = [file for file in self.files if hint.mistake_for(file.kind) is None]
        if not takers:
            raise self._refusal(hint)
        if len(takers) == 1:
            return takers
        if hint.key == "sex":
            return self._for_sex(takers)
        books = [file for file in takers if file.kind == "book"]
        if not books:
            return self._without_book(takers, hint)
        # The book may be large, so it is looked at only if another file has a claim.
        others = self._in_need([file for file in takers if file.kind != "book"], hint)
        if not others:
            return books
        return self._in_need(books, hint) + others

    def deliver(self, hint: _Hint) -> None:
        """Give a hint to its files. Of several sheets, each file gets those that it has."""
        files = self.files_for(hint)
        if hint.key != "sheets" or len(files) == 1:
            for file in files:
                hint.add_to(file.hints)
            return
        for sheet in hint.value:
            holders = [file for file in files if self.surveys[file].has_sheet(sheet)]
            if not holders:
                raise InputError(f"the hint {hint} names the sheet '{sheet}', which no file has")
            for file in holders:
                file.hints.setdefault("sheets", []).append(sheet)


def _files_called(scope: str, files: Sequence[HintedFile]) -> list[HintedFile]:
    """Return the files that a hint's prefix names, or refuse a prefix that names none."""
    called = [file for file in files if file.is_called(scope)]
    if called:
        return called
    if scope.replace("-", "_") in SCHEMAS:
        raise InputError(f"hints for `{scope}` have no effect, since no such file is given")
    names = [file.kind for file in files]
    names += [Path(file.source).name for file in files if isinstance(file.source, str | PathLike)]
    raise InputError(f"hints are given for an {unknown_name('file', scope, names)}")


def share_out(hints: GivenHints, files: Sequence[HintedFile]) -> None:
    """Give each file its hints. Those under its kind or its name overrule the others."""
    scoped = {}
    shared = {}
    for key, value in hints.items():
        if isinstance(value, Mapping) and key not in _KEYS_WITH_NAMES:
            scoped[str(key)] = value
        else:
            shared[key] = value
    router = _Router(files, shared.get("encoding"))
    # Whether the book lacks a sex is known only once its columns are.
    for hint in sorted(_single_hints(shared), key=lambda hint: hint.key == "sex"):
        router.deliver(hint)
    # Hints for a kind of file go first, so that those for one file overrule them.
    for scope in sorted(scoped, key=lambda scope: scope not in SCHEMAS):
        for file in _files_called(scope, files):
            for hint in _single_hints(scoped[scope]):
                hint.add_to(file.hints)
