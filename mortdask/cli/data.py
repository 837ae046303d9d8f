"""Commands that show observed data."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mortdask.cli.hints import data_hints, names_in
from mortdask.cli.output import Format, FormatOption, OutOption, many, printable, show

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


def _sources(paths: list[str], pairs: list[str] | None) -> tuple[list[Any], dict[str, Any]]:
    """Return the sources, with the hints that begin with their name or number; and the others."""
    places: dict[str, int] = {}
    for place, path in enumerate(paths):
        for name in (path, Path(path).name, place + 1):
            places.setdefault(f"{name}:", place)
    pairs_by_source: list[list[str]] = [[] for _ in paths]
    shared: list[str] = []
    for pair in pairs or ():
        prefix = next(filter(pair.startswith, places), None)
        if prefix:
            pairs_by_source[places[prefix]].append(pair.removeprefix(prefix))
        else:
            shared.append(pair)
    sources = [
        {"path": path, **data_hints(shared + listed)} if listed else path
        for path, listed in zip(paths, pairs_by_source, strict=True)
    ]
    return sources, data_hints(shared)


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
    found = series_of(sources, names_in(population), names_in(sex), hints)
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
    show(life_table(sources, names_in(population), names_in(sex), year, **hints), form, out)
