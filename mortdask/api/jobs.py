"""Run, submit and open jobs."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mortdask.errors import InputError, ResultWarning
from mortdask.results.results import Results
from mortdask.settings import validated
from mortdask.store.store import Store

if TYPE_CHECKING:
    from mortdask.job.plan import Plan
    from mortdask.job.tables import Cluster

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
        from mortdask.job.loading import load_cluster, load_job
        from mortdask.job.plan import plan_job
        from mortdask.job.tables import Cluster

        job = load_job(self.job)
        values = (job.cluster if self.cluster is None else load_cluster(self.cluster)).model_dump()
        given = {"workers": self.workers, "backend": self.backend, "address": self.scheduler}
        values |= {key: value for key, value in given.items() if value is not None}
        cluster = validated(Cluster, values | ({"kind": "scheduler"} if self.scheduler else {}))
        return plan_job(job, backtest=self.backtest), Store(self.out or job.store), cluster

    def scripts(self, *, send: bool) -> dict[str, str]:
        """The batch scripts of the run and of a worker; with `send`, the queue's answer too."""
        from mortdask.engine import batch
        from mortdask.engine.running import dry_run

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


def _carry_out(request: Request) -> Results:
    from mortdask.engine.running import Observer, run_plan

    plan, store, cluster = request.resolve()
    tally = run_plan(plan, store, cluster, Observer(), overwrite=request.overwrite)
    texts = [*plan.notes, *(f"{name} failed: {cause}" for name, cause in tally.failures.items())]
    if tally.warnings:
        texts.append(f"the store keeps {len(tally.warnings)} warning(s); see its .warnings()")
    for text in texts:
        warnings.warn(text, ResultWarning, stacklevel=3)
    return Results(store.location)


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
    """Run or resume a job: a file, or a dictionary of its tables. A failed fit is a warning."""
    return _carry_out(Request(job, out, workers, scheduler, backend, cluster, overwrite))


def backtest(job: Source, out: Location | None = None, **options: Any) -> Results:
    """Run a job's backtest, with the options of `run`. See `Results.ranking`."""
    return _carry_out(Request(job, out, backtest=True, **options))


def submit(
    job: Location, out: Location | None = None, *, dry_run: bool = False, **options: Any
) -> dict[str, str]:
    """Send a run to the batch queue. Returns the scripts `run` and `worker`, and the `answer`."""
    return Request(job, out, **options).scripts(send=not dry_run)


def open(store: Location) -> Results:
    """A store's results, read only."""
    return Results(store)
