"""Commands that write, run and submit jobs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple, cast, get_args

import typer

from mortdask.cli.options import (
    Backend,
    Cluster,
    FormatOption,
    Scheduler,
    Workers,
    many,
)
from mortdask.cli.output import (
    Format,
    progress_bar,
    say,
    say_some,
    show,
)
from mortdask.errors import InputError, grouped

if TYPE_CHECKING:
    from mortdask.api.request import Request
    from mortdask.engine.outcome import Outcome
    from mortdask.job.plan import Plan
    from mortdask.results.results import Results

Job = Annotated[Path, typer.Argument(help="A job file.")]
Out = Annotated[str | None, typer.Option(help="The store: a folder or an fsspec URL.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check and describe; start nothing.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results in the store.")]
_HEADLINE_ROWS = 40


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("job.toml"),
) -> None:
    """Write a commented starter job."""
    if path.is_dir():
        path = path / "job.toml"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(Path(__file__).with_name("starter.toml").read_bytes())
    except OSError as error:
        raise InputError(f"{path} was not written: {error.strerror}") from None
    say(f"wrote {path}. Next: mortdask run {path}")


def _describe(request: "Request") -> None:
    """Print the size of a job, without running it."""
    from dask.utils import format_bytes

    from mortdask.engine.running import dry_run
    from mortdask.execution.placing import choose_backend

    ready = request.resolve()
    say_some("warning", ready.plan.notes)
    preview = dry_run(ready.plan, ready.store, ready.cluster, overwrite=request.overwrite)
    say_some("note", preview.notes)
    sizes = preview.sizes
    backend, reason = choose_backend(ready.cluster)
    print(
        f"tasks: {preview.tasks:,} ({sizes.fits:,} fits, "
        f"{sizes.forecasts:,} forecasts, {sizes.chunks:,} chunks)"
    )
    print(
        f"store size: about {format_bytes(sizes.store_bytes)}, "
        f"of which {format_bytes(sizes.new_bytes)} new, at {ready.store.location}"
    )
    print(f"memory per worker: about {format_bytes(sizes.worker_bytes)}")
    print(f"backend: {backend} ({reason})")


def _say_remarks(plan: "Plan", results: "Results", outcome: "Outcome") -> None:
    """Print the first of a run's notes, warnings and failures."""
    from mortdask.api.jobs import run_remarks

    notes = run_remarks(plan, results, "notes")
    say_some("note", notes, "; see `mortdask status --notes`", most=5)
    warnings = run_remarks(plan, results, "warnings")
    say_some("warning", warnings, "; see `mortdask status --warnings`")
    failures = grouped(sorted(outcome.failures.items()))
    say_some("failed", failures, "; see `mortdask status`")


def _work_done(plan: "Plan", outcome: "Outcome") -> str:
    """Say how much was computed, and how much was in the store already."""

    def counts(kind: str) -> str:
        return f"{outcome.computed[kind]} computed, {outcome.kept[kind]} kept"

    if plan.job.output.keep == "draws":
        forecasts = f"chunks: {counts('chunk')}"
    else:
        forecasts = f"summaries: {counts('summary')}"
    return f"fits: {counts('fit')}; {forecasts}; {len(outcome.failures)} failed"


class _FinishedRun(NamedTuple):
    results: "Results"
    has_failures: bool


def _carry_out(request: "Request") -> _FinishedRun:
    """Run a request and report on it. Exit with status 1 if not one forecast is finished."""
    from mortdask.engine.running import run_plan
    from mortdask.execution.graph import Observer
    from mortdask.results.results import Results

    ready = request.resolve()
    say_some("warning", ready.plan.notes)
    with progress_bar() as advance:
        observer = Observer(say, advance)
        outcome = run_plan(
            ready.plan, ready.store, ready.cluster, observer, overwrite=request.overwrite
        )
    results = Results(ready.store.location)
    _say_remarks(ready.plan, results, outcome)
    say(f"{_work_done(ready.plan, outcome)}. Store: {ready.store.location}")
    if outcome.computed["summary"] + outcome.kept["summary"] == 0:
        raise typer.Exit(1)
    return _FinishedRun(results, bool(outcome.failures))


def run(
    job: Job,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    backend: Backend = None,
    cluster: Cluster = None,
    dry_run: DryRun = False,
    overwrite: Overwrite = False,
    form: FormatOption = Format.table,
) -> None:
    """Run a job, or resume it, and print its last forecast year."""
    from mortdask.api.request import Request

    request = Request(
        job=job,
        out=out,
        workers=workers,
        scheduler=scheduler,
        backend=backend,
        cluster=cluster,
        overwrite=overwrite,
    )
    if dry_run:
        _describe(request)
        return
    finished = _carry_out(request)
    headline = finished.results.headline()
    if form == Format.table and len(headline) > _HEADLINE_ROWS:
        say(f"the first {_HEADLINE_ROWS} of {len(headline)} forecasts; see `mortdask query`")
        headline = headline.head(_HEADLINE_ROWS)
    show(headline, form)
    if finished.has_failures:
        raise typer.Exit(1)


def backtest(
    job: Job,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    backend: Backend = None,
    cluster: Cluster = None,
    dry_run: DryRun = False,
    overwrite: Overwrite = False,
    by: Annotated[
        list[str] | None, many("Rank within: population, sex, age, horizon, decade, origin.")
    ] = None,
    score: Annotated[
        str, typer.Option(help="ex, rates, mean (of the populations) or gap (of the sexes).")
    ] = "ex",
    form: FormatOption = Format.table,
) -> None:
    """Refit at past origins, and rank the models by their errors of life expectancy."""
    from mortdask.api.request import Request
    from mortdask.results.backtest import GROUPINGS, Scored
    from mortdask.results.selection import chosen_names

    # A misspelt name is refused now, and not after the run.
    chosen_names("grouping", by, GROUPINGS)
    chosen_names("thing to score", score, get_args(Scored))
    request = Request(
        job=job,
        out=out,
        workers=workers,
        scheduler=scheduler,
        backend=backend,
        cluster=cluster,
        overwrite=overwrite,
        backtest=True,
    )
    if dry_run:
        _describe(request)
        return
    results = _carry_out(request).results
    # If any fit failed, the ranking says what it leaves out, and `show` exits with status 1.
    show(results.ranking(by, cast("Scored", score)), form)


def submit(
    job: Job,
    out: Out = None,
    workers: Workers = None,
    backend: Backend = None,
    cluster: Cluster = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the scripts; send nothing.")
    ] = False,
    overwrite: Overwrite = False,
    backtest: Annotated[bool, typer.Option("--backtest", help="Run the job's backtest.")] = False,
) -> None:
    """Send the whole run, scheduler included, to the batch queue."""
    from mortdask.api.request import Request

    request = Request(
        job=job,
        out=out,
        workers=workers,
        backend=backend,
        cluster=cluster,
        overwrite=overwrite,
        backtest=backtest,
    )
    scripts = request.scripts(send=not dry_run)
    if dry_run:
        print(scripts["run"])
        print("# The run then submits each worker job as:\n")
        print(scripts["worker"])
    else:
        print(scripts["answer"])
