"""Run, submit and open jobs."""

import warnings
from typing import TYPE_CHECKING, Literal

from mortdask.api.request import Location, Request, Source
from mortdask.conventions import Unit
from mortdask.errors import Note, ResultWarning, grouped
from mortdask.execution.graph import Observer
from mortdask.results.results import Results
from mortdask.results.stored_remarks import named, remarks_of

if TYPE_CHECKING:
    from mortdask.engine.outcome import Outcome
    from mortdask.job.plan import Plan


def run_remarks(plan: "Plan", results: Results, kind: Literal["warnings", "notes"]) -> list[str]:
    """Return the stored warnings or notes of a plan's forecasts, with a line for each wording."""
    units: set[Unit] = set()
    for group in plan.groups:
        units.update(group.units)
    entries = [entry for entry in results.manifest.forecasts if entry.unit in units]
    remarks = named(remarks_of(results.store, entries, kind))
    if kind == "warnings":
        from mortdask.store.outdated import MISSED_PATH, missed_paths

        missed = missed_paths(results.store, entries, plan.scenarios)
        remarks += [(str(entry), MISSED_PATH) for entry in missed]
    return grouped(remarks)


def failure_warnings(outcome: "Outcome") -> list[str]:
    """Return a warning for each fit or forecast that failed."""
    return [f"{name} failed: {cause}" for name, cause in outcome.failures.items()]


def _carry_out(request: Request) -> Results:
    """Run a request, give its warnings, and open the store."""
    from mortdask.engine.running import run_plan

    ready = request.resolve()
    messages: list[str] = []
    observer = Observer(messages.append)
    outcome = run_plan(
        ready.plan, ready.store, ready.cluster, observer, overwrite=request.overwrite
    )
    results = Results(ready.store.location)
    texts = list(ready.plan.notes)
    # The run's other messages only tell of its progress.
    texts += [str(message) for message in messages if isinstance(message, Note)]
    texts += failure_warnings(outcome)
    texts += run_remarks(ready.plan, results, "warnings")
    for text in texts:
        warnings.warn(text, ResultWarning, stacklevel=3)
    return results


def run(
    job: Source,
    out: Location | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    backend: str | None = None,
    cluster: Source | None = None,
    overwrite: bool = False,
) -> Results:
    """Run or resume a job. A fit that fails is a warning, and the others go on.

    Args:
        job: A job file, or a dictionary of its tables.
        out: The store: a folder or an fsspec URL. By default the job's own.
        workers: The number of local workers, GPUs or batch jobs.
        scheduler: The address of a running dask scheduler.
        backend: "auto", "cpu" or "gpu".
        cluster: A cluster profile, or a dictionary of its keys, in place of the job's own.
        overwrite: Start afresh, where the store holds other results.

    Returns:
        The store, opened.

    >>> job = {"data": {"source": "sample"}, "models": {"lee-carter": {}}}
    >>> job |= {"forecast": {"until": 2030, "draws": 100}}
    >>> mortdask.run(job, "two.zarr").names("population")
    ['JPN', 'USA']
    """
    request = Request(
        job=job,
        out=out,
        workers=workers,
        scheduler=scheduler,
        backend=backend,
        cluster=cluster,
        overwrite=overwrite,
    )
    return _carry_out(request)


def backtest(
    job: Source,
    out: Location | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    backend: str | None = None,
    cluster: Source | None = None,
    overwrite: bool = False,
) -> Results:
    """Refit a job's models at its `[backtest]` origins, and score them. The keywords are `run`'s.

    Args:
        job: A job file, or a dictionary of its tables.
        out: The store, which may hold the job's forecasts too.

    Returns:
        The store, opened. See `Results.ranking`.

    >>> job = {"data": {"source": "sample", "populations": ["USA"]}, "models": {"ensemble": {}}}
    >>> job |= {"backtest": {"origins": [2000], "horizon": 5}, "forecast": {"draws": 100}}
    >>> mortdask.backtest(job, "backtest.zarr").ranking()["n"][0].item()
    10
    """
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
    return _carry_out(request)


def submit(
    job: Location,
    out: Location | None = None,
    *,
    dry_run: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    backend: str | None = None,
    cluster: Location | None = None,
    overwrite: bool = False,
    backtest: bool = False,
) -> dict[str, str]:
    """Send a run to the batch queue. The other keywords are `run`'s.

    Args:
        job: A job file that the nodes can read.
        out: The store.
        dry_run: Only make the scripts.
        backtest: Run the job's backtest.

    Returns:
        The scripts `run` and `worker`, and the queue's `answer`.

    >>> profile = "cluster/slurm-cpu.toml"
    >>> list(mortdask.submit("jobs/quickstart.toml", "new.zarr", cluster=profile, dry_run=True))
    ['run', 'worker']
    """
    request = Request(
        job=job,
        out=out,
        workers=workers,
        scheduler=scheduler,
        backend=backend,
        cluster=cluster,
        overwrite=overwrite,
        backtest=backtest,
    )
    return request.scripts(send=not dry_run)


def open(store: Location) -> Results:
    """Open a store to query it.

    Args:
        store: A folder or an fsspec URL.

    Returns:
        Its results.

    >>> mortdask.open("quickstart.zarr").names("model")
    ['ensemble', 'lee-carter', 'ch']
    """
    return Results(store)
