"""Tables to standard output; notes, errors and progress to standard error."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mortdask.errors import FIRST_ROWS, FitError, IncompleteError, InputError, ResultWarning

if TYPE_CHECKING:
    import pandas as pd


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print.")]
OutOption = Annotated[
    Path | None, typer.Option(help="Write to a .csv, .json, .parquet, .xlsx or .nc file.")
]
Workers = Annotated[int | None, typer.Option(min=1, help="Local workers, GPUs or batch jobs.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a running dask scheduler.")]
Backend = Annotated[str | None, typer.Option(help="auto, cpu or gpu.", show_default="auto")]
Cluster = Annotated[Path | None, typer.Option(help="A cluster profile, in place of the job's own.")]
_MOST_NOTES = 20


def many(text: str) -> Any:
    return typer.Option(help=f"{text} Repeat it, or use commas.", show_default=False)


def printable(text: str) -> str:
    """Labels come from files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def say_some(kind: str, texts: Sequence[str], rest: str = "", most: int = _MOST_NOTES) -> None:
    for text in texts[:most]:
        say(f"{kind}: {text}")
    if len(texts) > most:
        say(f"{kind}: and {len(texts) - most} more{rest}")


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return printable(str(value))
    if value != value:
        return ""
    return f"{value:.2f}" if abs(value) >= 10 or not value else f"{value:#.4g}"


def _print_table(frame: "pd.DataFrame") -> None:
    columns = []
    for name in frame:
        cells = [printable(str(name)), *map(_cell, frame[name].tolist())]
        width, numeric = max(map(len, cells)), frame[name].dtype.kind in "iuf"
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def show(
    frame: "pd.DataFrame", form: Format = Format.table, out: Path | None = None, **layout: Any
) -> None:
    """Exits with status 1 if unfinished or failed results are left out of the table."""
    from mortdask.results.export import export, json_text, write_csv

    say_some("note", frame.attrs.get("notes", []))
    say_some("left out", frame.attrs.get("incomplete", []), "; see `mortdask status`")
    if out:
        export(frame, out, **layout)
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
    """Shown on a terminal only. It starts with the first task's end, after workers are forked."""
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


def _interrupt(number: int, frame: Any) -> None:
    raise KeyboardInterrupt(number)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn expected errors into one message and an exit status."""

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, _interrupt)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResultWarning)  # `show` prints them.
                command(**arguments)
        except (InputError, IncompleteError, FitError) as error:
            first, _, table = str(error).partition(f"\n{FIRST_ROWS}\n")
            for line in [f"error: {first}", *[FIRST_ROWS] * bool(table), *table.splitlines()]:
                say(line)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except KeyboardInterrupt as stop:
            say("stopped. Finished work is kept; run the same command again to resume")
            raise typer.Exit(128 + (stop.args[0] if stop.args else signal.SIGINT)) from None
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    return wrapper
