"""Commands that show observed data."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from mortdask.cli.output import Format, FormatOption, OutOption, many, printable, show
from mortdask.errors import InputError

Source = Annotated[list[str], typer.Argument(help='Files, folders, or "sample".')]
Populations = Annotated[list[str] | None, many("Populations.")]
Sexes = Annotated[list[str] | None, many("female, male or total.")]
Years = Annotated[list[str] | None, many("Years, or a range such as 2000:2010.")]
Hints = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        help="What the file does not say: quantity=qx, columns.age=Alter, where.cause=All. "
        "FILE:KEY=VALUE is for one source alone.",
    ),
]
_TABLES = ("columns", "where", "labels")


def _hints(pairs: list[str]) -> dict[str, Any]:
    hints: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        table, _, name = key.partition(".")
        if not equals or (table in _TABLES) != bool(name):
            raise InputError(
                f"--set takes KEY=VALUE, such as quantity=qx or columns.age=Alter, not '{pair}'"
            )
        is_list = table in ("sheets", "header_rows", "where") or key == "columns.population"
        (hints.setdefault(table, {}) if name else hints)[name or key] = (
            _names([text]) if is_list else text
        )
    return hints


def _sources(paths: list[str], pairs: list[str] | None) -> tuple[list[Any], dict[str, Any]]:
    """The sources, with the hints that begin with their name or number; and the other hints."""
    own: list[list[str]] = [[] for _ in paths]
    shared: list[str] = []
    for pair in pairs or ():
        names = [
            (f"{name}:", at)
            for at, path in enumerate(paths)
            for name in (path, Path(path).name, at + 1)
        ]
        prefix, at = next(
            ((prefix, at) for prefix, at in names if pair.startswith(prefix)), ("", 0)
        )
        (own[at] if prefix else shared).append(pair.removeprefix(prefix))
    sources = [
        {"path": path, **_hints(shared + listed)} if listed else path
        for path, listed in zip(paths, own, strict=True)
    ]
    return sources, _hints(shared)


def _names(values: list[str] | None) -> list[str]:
    """A comma before a space is part of a name, as in `Korea, Republic of`."""
    return [name for value in values or () for name in re.split(r",(?! )", value)]


def data(
    source: Source,
    population: Populations = None,
    sex: Sexes = None,
    year: Years = None,
    hint: Hints = None,
    form: FormatOption = Format.table,
    out: OutOption = None,
) -> None:
    """Show what was recognised in a source. As CSV or JSON, or with --year: the cells read."""
    import pandas as pd

    from mortdask.api.data import assumptions, rows_in, series_of
    from mortdask.data.labelled import data_frame, description

    sources, hints = _sources(source, hint)
    found = series_of(sources, _names(population), _names(sex), hints)
    notes = assumptions(found)
    if form == Format.table and not (year or out):
        show(pd.DataFrame(map(description, found)))
        print("".join(f"\nassumed for {printable(note)}" for note in notes))
        return
    frame = rows_in([data_frame(series) for series in found], year)
    frame.attrs["notes"] = notes
    show(frame, form, out)


def lifetable(
    source: Source,
    population: Populations = None,
    sex: Sexes = None,
    year: Years = None,
    hint: Hints = None,
    form: FormatOption = Format.table,
    out: OutOption = None,
) -> None:
    """Print observed life tables."""
    from mortdask.api.data import life_table

    sources, hints = _sources(source, hint)
    show(life_table(sources, _names(population), _names(sex), year, **hints), form, out)
