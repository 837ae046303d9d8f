"""Commands that show observed data."""

import re
from typing import Annotated, Any

import typer

from mortdask.cli.output import Format, FormatOption, OutOption, many, show
from mortdask.errors import InputError

Source = Annotated[list[str], typer.Argument(help='Files, folders, or "sample".')]
Populations = Annotated[list[str] | None, many("Populations.")]
Sexes = Annotated[list[str] | None, many("female, male or total.")]
Years = Annotated[list[str] | None, many("Years, or a range such as 2000:2010.")]
Hints = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        help="What the file does not say: quantity=qx, sex=male, scale=1000, columns.age=Alter.",
    ),
]


def _hints(pairs: list[str] | None) -> dict[str, Any]:
    hints: dict[str, Any] = {"columns": {}}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals or key == "columns":
            raise InputError(f"--set takes KEY=VALUE, such as quantity=qx, not '{pair}'")
        (hints["columns"] if key.startswith("columns.") else hints)[
            key.removeprefix("columns.")
        ] = value
    return hints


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

    from mortdask.api.data import rows_in, series_of
    from mortdask.data.labelled import data_frame, description

    found = series_of(source, _names(population), _names(sex), _hints(hint))
    owners: dict[str, list[str]] = {}
    for series in found:
        for note in (
            *series.notes[1:],
            *(series.select().closed.notes if series.mx.shape[1] > 1 else ()),
        ):
            owners.setdefault(note, []).append(series.name)
    notes = [
        f"{'all' if len(names) == len(found) > 1 else ', '.join(names)}: {note}"
        for note, names in owners.items()
    ]
    if form == Format.table and not (year or out):
        show(pd.DataFrame(map(description, found)))
        print("".join(f"\nassumed for {note}" for note in notes))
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

    show(life_table(source, _names(population), _names(sex), year, **_hints(hint)), form, out)
