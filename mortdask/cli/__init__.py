"""The command line. Each command imports what it needs, so that `--help` is quick."""

import gc
import os
from typing import Annotated

import typer

import mortdask
from mortdask.cli import data, jobs, listings, query, stores, value
from mortdask.cli.guard import guarded

# In the order in which `--help` lists them.
_COMMANDS = (
    jobs.init,
    jobs.run,
    jobs.submit,
    jobs.backtest,
    stores.status,
    query.query,
    value.value,
    stores.report,
    stores.pack,
    data.data,
    data.lifetable,
    listings.models,
    listings.measures,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in _COMMANDS:
    app.command()(guarded(command))


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"mortdask {mortdask.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Forecast mortality: fit models, simulate draws into a zarr store, and query it."""


def main() -> None:
    """Run the command `mortdask`."""
    # Tasks fill the cores already, and starting BLAS threads takes longer than a small fit.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports make millions of objects that are never garbage, and each collection walks them all.
    gc.set_threshold(100_000)
    try:
        app(prog_name="mortdask")
    finally:
        # That spares the last collection, as Python exits.
        gc.freeze()
