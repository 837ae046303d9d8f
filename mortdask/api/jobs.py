"""Run, submit and open jobs."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mortdask.errors import InputError, Note, ResultWarning, grouped
from mortdask.execution.graph import Observer
from mortdask.results.results import Results
from mortdask.results.status import named, remarks_of
from mortdask.store.store import Store

if TYPE_CHECKING:
    from mortdask.job.plan import Plan
    from mortdask.job.schema import Cluster

Location = str | PathLike[str]
Source = Location | Mapping[str, Any]


@dataclass(frozen=True)
class Request:
    """A job, and what the caller says beside it."""

    job: Source
    out: Location | None = None
    workers: int | None = None
    scheduler: str | None = None
    backend: str | None = None
    cluster: Source | None = None
    overwrite: bool = False
    backtest: bool = False

    def resolve(self) -> "tuple[Plan, Store, Cluster]":
        from mortdask.job.loading import load_job, overridden
        from mortdask.job.plan import plan_job

        job = load_job(self.job)
        cluster = overridden(job.cluster, self.cluster, self.workers, self.scheduler, self.backend)
        return plan_job(job, backtest=self.backtest), Store(self.out or job.store), cluster

    def scripts(self, *, send: bool) -> dict[str, str]:
        """The batch scripts of the run and of a worker; with `send`, the queue's answer too."""
        from mortdask.engine.running import dry_run
        from mortdask.execution import batch

        if isinstance(self.job, Mapping) or isinstance(self.cluster, Mapping):
            raise InputError(
                "a submitted job and its cluster must be files that the nodes can read"
            )
        plan, store, cluster = self.resolve()
        arguments = ["backtest" if self.backtest else "run", str(Path(self.job).absolute())]
        profile = self.cluster and Path(self.cluster).absolute()
        flags = {
            "out": store.location,
            "workers": self.workers,
            "backend": self.backend,
            "cluster": profile,
        }
        arguments += [
            part for flag, value in flags.items() if value for part in (f"--{flag}", str(value))
        ]
        arguments += ["--overwrite"] * self.overwrite
        folder = plan.job.folder
        scripts = {
            "run": batch.driver_script(cluster, folder, arguments),
            "worker": batch.worker_script(cluster, folder),
        }
        dry_run(plan, store, cluster, overwrite=self.overwrite)
        if send:
            scripts["answer"] = batch.submit_script(cluster, folder, scripts["run"])
        return scripts


def run_remarks(plan: "Plan", results: Results, kind: Literal["warnings", "notes"]) -> list[str]:
    """Of this job's forecasts, with a line for each kind of remark."""
    units = {unit for group in plan.groups for unit in group.units}
    entries = [entry for entry in results.manifest.forecasts if entry.unit in units]
    remarks = named(remarks_of(results.store, entries, kind))
    if kind == "warnings":
        from mortdask.store.outdated import MISSED_PATH, missed_paths

        missed = missed_paths(results.store, entries, plan.scenarios)
        remarks += [(str(entry), MISSED_PATH) for entry in missed]
    return grouped(remarks)


def _carry_out(request: Request) -> Results:
    from mortdask.engine.running import run_plan

    plan, store, cluster = request.resolve()
    said: list[str] = []
    outcome = run_plan(plan, store, cluster, Observer(said.append), overwrite=request.overwrite)
    results = Results(store.location)
    failures = [f"{name} failed: {cause}" for name, cause in outcome.failures.items()]
    hints = [str(text) for text in said if isinstance(text, Note)]
    for text in [*plan.notes, *hints, *failures, *run_remarks(plan, results, "warnings")]:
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
    return _carry_out(Request(job, out, workers, scheduler, backend, cluster, overwrite))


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
    return _carry_out(Request(job, out, workers, scheduler, backend, cluster, overwrite, True))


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
    request = Request(job, out, workers, scheduler, backend, cluster, overwrite, backtest)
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
