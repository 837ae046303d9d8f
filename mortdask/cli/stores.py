"""Commands on a whole store: `status`, `report` and `pack`."""

from pathlib import Path
from typing import Annotated

import typer

from mortdask.cli.options import (
    FormatOption,
    Store,
)
from mortdask.cli.output import (
    Format,
    say,
    show,
)


def status(
    store: Store,
    verify: Annotated[bool, typer.Option("--verify", help="Check every checksum.")] = False,
    warnings: Annotated[bool, typer.Option("--warnings", help="List the stored warnings.")] = False,
    notes: Annotated[bool, typer.Option("--notes", help="List the routine notes.")] = False,
    form: FormatOption = Format.table,
) -> None:
    """Show done, failed, pending and damaged work. Exit status 1 means failed or damaged."""
    import pandas as pd

    from mortdask.results.results import Results

    results = Results(store)
    frame = results.status(verify=verify)
    remarks = []
    if warnings:
        remarks.append(results.warnings())
    if notes:
        remarks.append(results.notes())
    show(pd.concat(remarks, ignore_index=True) if remarks else frame, form)
    counts = frame["state"].value_counts()
    say(", ".join(f"{count} {state}" for state, count in counts.items()))
    if frame["state"].isin(["failed", "damaged"]).any():
        raise typer.Exit(1)


def report(
    store: Store,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    book: Annotated[Path | None, typer.Option(help="A book of lives to value in it.")] = None,
    year: Annotated[int | None, typer.Option(help="The year of that valuation.")] = None,
    interest: Annotated[float | None, typer.Option(help="Its flat rate: 0.03 is 3%.")] = None,
    curve: Annotated[Path | None, typer.Option(help="Or its spot rates by maturity.")] = None,
    curve_column: Annotated[str | None, typer.Option(help="The curve's heading.")] = None,
) -> None:
    """Write one self-contained HTML page of a store's results."""
    from mortdask.report.page import write_report

    write_report(
        store, out, book=book, year=year, interest=interest, curve=curve, curve_column=curve_column
    )
    say(f"wrote {out}")


def pack(
    store: Store,
    out: Annotated[str, typer.Argument(help="The zip to write: a file or an fsspec URL.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
) -> None:
    """Pack a store into one zip, which the other commands and xarray read in place."""
    from mortdask.api.packing import pack_store

    packed = pack_store(store, out, overwrite=overwrite)
    for text in packed.warnings:
        say(f"warning: {text}")
    say(f"wrote {packed.location}")
