"""Commands that show observed data."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from mortdask.cli.hints import data_hints, names_in
from mortdask.cli.options import (
    FormatOption,
    OutOption,
    Texts,
    many,
)
from mortdask.cli.output import (
    Format,
    printable,
    show,
)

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


class _HintedSources(NamedTuple):
    """The sources, as `mortdask.read` takes them, and the hints that are for all of them."""

    sources: list[str | dict[str, Any]]
    shared_hints: dict[str, Any]


def _places_by_prefix(paths: list[str]) -> dict[str, int]:
    """Return the source that each prefix of a hint means: its path, file name or number."""
    places: dict[str, int] = {}
    for place, path in enumerate(paths):
        for name in (path, Path(path).name, place + 1):
            places.setdefault(f"{name}:", place)
    return places


def _hinted(paths: list[str], pairs: Texts) -> _HintedSources:
    """Give each `--set` to the source that its prefix names, or else to all."""
    places = _places_by_prefix(paths)
    own_pairs: list[list[str]] = [[] for _ in paths]
    shared_pairs: list[str] = []
    for pair in pairs or ():
        prefix = next(filter(pair.startswith, places), None)
        if prefix:
            own_pairs[places[prefix]].append(pair.removeprefix(prefix))
        else:
            shared_pairs.append(pair)
    sources: list[str | dict[str, Any]] = []
    for path, listed in zip(paths, own_pairs, strict=True):
        if listed:
            sources.append({"path": path} | data_hints(shared_pairs + listed))
        else:
            sources.append(path)
    return _HintedSources(sources, data_hints(shared_pairs))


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

    sources, hints = _hinted(source, hint)
    all_series = series_of(sources, names_in(population), names_in(sex), hints)
    notes = assumptions(all_series)
    if form == Format.table and not (year or out):
        show(pd.DataFrame(map(description, all_series)))
        print("".join(f"\nassumed for {printable(note)}" for note in notes))
        return
    frame = rows_in([data_frame(series) for series in all_series], year)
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

    sources, hints = _hinted(source, hint)
    frame = life_table(sources, names_in(population), names_in(sex), year, **hints)
    show(frame, form, out)
