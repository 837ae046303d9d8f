"""Tables to standard output; notes, errors and progress to standard error."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    import pandas as pd

_MOST_NOTES = 20


class Format(StrEnum):
    """How a table is printed."""

    table = "table"
    csv = "csv"
    json = "json"


def printable(text: str) -> str:
    """Return a text with its control codes escaped, so that no label can steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def say(text: str) -> None:
    """Print a line for the user, apart from the table that a pipe may be reading."""
    print(printable(text), file=sys.stderr, flush=True)


def say_some(kind: str, texts: Sequence[str], rest: str = "", most: int = _MOST_NOTES) -> None:
    """Say the first texts of a kind, and count the others. `rest` tells where to find those."""
    for text in texts[:most]:
        say(f"{kind}: {text}")
    if len(texts) > most:
        say(f"{kind}: and {len(texts) - most} more{rest}")


def _cell(value: object) -> str:
    """Return a cell's text: two decimals, or four digits for a number below 10."""
    if not isinstance(value, float):
        return printable(str(value))
    if math.isnan(value):
        return ""
    if value == 0 or abs(value) >= 10:
        return f"{value:.2f}"
    return f"{value:#.4g}"


def _print_table(frame: "pd.DataFrame") -> None:
    """Print a table in columns, with numbers aligned to the right."""
    columns = []
    for name in frame:
        cells = [printable(str(name))]
        cells += map(_cell, frame[name].tolist())
        width = max(map(len, cells))
        is_numeric = frame[name].dtype.kind in "iuf"
        align = str.rjust if is_numeric else str.ljust
        columns.append([align(cell, width) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def show(
    frame: "pd.DataFrame",
    form: Format = Format.table,
    out: Path | None = None,
    matrix: str | None = None,
) -> None:
    """Print a table and its notes, or write it to `out`.

    The command exits with status 1 if unfinished or failed results are left out of the table.
    """
    from mortdask.results.export import export, json_text, write_csv

    say_some("note", frame.attrs.get("notes", []))
    say_some("left out", frame.attrs.get("incomplete", []), "; see `mortdask status`")
    if out:
        export(frame, out, matrix=matrix)
    elif form == Format.csv:
        write_csv(frame, sys.stdout)
    elif form == Format.json:
        sys.stdout.write(json_text(frame))
    else:
        _print_table(frame)
    sys.stdout.flush()
    if frame.attrs.get("incomplete"):
        raise typer.Exit(1)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yield a function that shows how many tasks are done, on a terminal only.

    The bar starts when the first task ends, since its thread must not run while workers are forked.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    task = bar.add_task("tasks", total=None)

    def advance(done: int, total: int) -> None:
        bar.start()
        bar.update(task, completed=done, total=total)

    try:
        yield advance
    finally:
        bar.stop()


@contextmanager
def progress_of_queries() -> Iterator[None]:
    """Show the messages and the progress of any query that computes inside."""
    from mortdask.execution.graph import Observer
    from mortdask.results.computing import observed_by

    with progress_bar() as advance, observed_by(Observer(say, advance)):
        yield
