"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mortdask.cli.output import Format
from mortdask.errors import InputError

# The values of an option that may be repeated.
Texts = list[str] | None

Store = Annotated[str, typer.Argument(help="A store: a folder, a packed zip or an fsspec URL.")]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print.")]
OutOption = Annotated[
    Path | None, typer.Option(help="Write to a .csv, .json, .parquet, .xlsx or .nc file.")
]
Workers = Annotated[int | None, typer.Option(min=1, help="Local workers, GPUs or batch jobs.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a running dask scheduler.")]
Backend = Annotated[str | None, typer.Option(help="auto, cpu or gpu.", show_default="auto")]
Cluster = Annotated[Path | None, typer.Option(help="A cluster profile, in place of the job's own.")]


def many(text: str) -> Any:
    """Return an option that takes several values, with this help."""
    return typer.Option(help=f"{text} Repeat it, or use commas.", show_default=False)


def in_panel(text: str, panel: str, *names: str) -> Any:
    """Return an option that `--help` lists under the heading `panel`."""
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


def joined(texts: Texts) -> str | None:
    """Return a repeated option's values as one text with commas, or None if it was not given."""
    return ",".join(texts) if texts else None


def levels_of(texts: Texts) -> list[float]:
    """Return the levels that an option such as `--quantile 0.9,0.995` gives."""
    listed = joined(texts)
    if listed is None:
        return []
    try:
        return [float(level) for level in listed.split(",")]
    except ValueError:
        raise InputError(f"expected quantiles such as 0.995, not '{listed}'") from None
