"""Commands that write, run and submit jobs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast, get_args

import typer

from mortdask.cli.output import (
    Backend,
    Cluster,
    Format,
    FormatOption,
    Scheduler,
    Workers,
    many,
    progress_bar,
    say,
    say_some,
    show,
)
from mortdask.errors import InputError, grouped

if TYPE_CHECKING:
    from mortdask.api.jobs import Request
    from mortdask.engine.outcome import Outcome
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
    path = path / "job.toml" if path.is_dir() else path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(Path(__file__).with_name("starter.toml").read_bytes())
    except OSError as error:
        raise InputError(f"{path} was not written: {error.strerror}") from None
    say(f"wrote {path}. Next: mortdask run {path}")


def _describe(request: "Request") -> None:
    from dask.utils import format_bytes

    from mortdask.engine.running import dry_run
    from mortdask.execution.placing import choose_backend

    plan, store, cluster = request.resolve()
    say_some("warning", plan.notes)
    preview = dry_run(plan, store, cluster, overwrite=request.overwrite)
    sizes = preview.sizes
    say_some("note", preview.notes)
    print(
        f"tasks: {preview.tasks:,} ({sizes.fits:,} fits, "
        f"{sizes.forecasts:,} forecasts, {sizes.chunks:,} chunks)"
    )
    print(
        f"store size: about {format_bytes(sizes.store_bytes)}, "
        f"of which {format_bytes(sizes.new_bytes)} new, at {store.location}"
    )
    print(f"memory per worker: about {format_bytes(sizes.worker_bytes)}")
    print("backend: {} ({})".format(*choose_backend(cluster)))


def _carry_out(request: "Request") -> "tuple[Results, Outcome]":
    from mortdask.api.jobs import run_remarks
    from mortdask.engine.running import run_plan
    from mortdask.execution.graph import Observer
    from mortdask.results.results import Results

    plan, store, cluster = request.resolve()
    say_some("warning", plan.notes)
    with progress_bar() as advance:
        outcome = run_plan(
            plan, store, cluster, Observer(say, advance), overwrite=request.overwrite
        )
    results = Results(store.location)
    say_some("note", run_remarks(plan, results, "notes"), "; see `mortdask status --notes`", most=5)
    say_some(
        "warning", run_remarks(plan, results, "warnings"), "; see `mortdask status --warnings`"
    )
    say_some(
        "failed",
        grouped(sorted(outcome.failures.items())),
        "; see `mortdask status`",
    )
    shown = {"chunk": "chunks"} if plan.job.output.keep == "draws" else {"summary": "summaries"}
    counts = (
        f"{name}: {outcome.computed[kind]} computed, {outcome.kept[kind]} kept"
        for kind, name in ({"fit": "fits"} | shown).items()
    )
    say(f"{'; '.join(counts)}; {len(outcome.failures)} failed. Store: {store.location}")
    if not outcome.computed["summary"] + outcome.kept["summary"]:
        raise typer.Exit(1)
    return results, outcome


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
    from mortdask.api.jobs import Request

    request = Request(job, out, workers, scheduler, backend, cluster, overwrite)
    if dry_run:
        _describe(request)
        return
    results, outcome = _carry_out(request)
    headline = results.headline()
    if form == Format.table and len(headline) > _HEADLINE_ROWS:
        say(f"the first {_HEADLINE_ROWS} of {len(headline)} forecasts; see `mortdask query`")
        headline = headline.head(_HEADLINE_ROWS)
    show(headline, form)
    raise typer.Exit(bool(outcome.failures))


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
    from mortdask.api.jobs import Request
    from mortdask.results.backtest import GROUPINGS, Scored
    from mortdask.results.selection import chosen_names

    chosen_names("grouping", by, GROUPINGS)
    chosen_names("thing to score", score, get_args(Scored))
    request = Request(job, out, workers, scheduler, backend, cluster, overwrite, backtest=True)
    if dry_run:
        _describe(request)
        return
    show(_carry_out(request)[0].ranking(by, cast("Scored", score)), form)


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
    from mortdask.api.jobs import Request

    scripts = Request(job, out, workers, None, backend, cluster, overwrite, backtest).scripts(
        send=not dry_run
    )
    if dry_run:
        print(
            f"{scripts['run']}\n# The run then submits each worker job as:\n\n{scripts['worker']}"
        )
    else:
        print(scripts["answer"])


def models(
    name: Annotated[
        str | None, typer.Argument(help="One model, to see what each option means.")
    ] = None,
    form: FormatOption = Format.table,
) -> None:
    """List the models and their options."""
    import pandas as pd

    from mortdask.fitting.model import Options
    from mortdask.models.registry import find_model, model_names
    from mortdask.settings import described

    if name:
        say(f"{name}: {find_model(name).summary}")
        show(pd.DataFrame(described(find_model(name).options)), form)
        return
    rows: list[dict[str, Any]] = []
    for kind in model_names():
        model = find_model(kind)
        own = [key for key in model.options.model_fields if key not in Options.model_fields]
        needs = "deaths and exposures" if model.needs_counts else "rates"
        ages = "{}-{}".format(*model.ages)
        rows.append(
            {
                "model": kind,
                "ages": ages,
                "needs": needs,
                "options": " ".join(own),
                "description": model.summary,
            }
        )
    if form != Format.table:
        show(pd.DataFrame(rows), form)
        return
    for row in rows:
        print(
            "{model}\n    {description}\n    ages {ages}; needs {needs}; options: {options}".format(
                **row
            )
        )
    print(
        f"\nEvery model also takes: {' '.join(Options.model_fields)}\n"
        "For details: mortdask models NAME"
    )
