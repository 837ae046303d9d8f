"""A request to run or submit a job, which the functions and the commands both make."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mortdask.errors import InputError
from mortdask.store.store import Store

if TYPE_CHECKING:
    from mortdask.job.plan import Plan
    from mortdask.job.schema import Cluster

Location = str | PathLike[str]
Source = Location | Mapping[str, Any]


@dataclass(frozen=True)
class ReadyJob:
    """What a run needs: what to make, where to keep it, and where to compute it."""

    plan: "Plan"
    store: Store
    cluster: "Cluster"


@dataclass(frozen=True, kw_only=True)
class Request:
    """A job, and the keywords of `run` that the caller gives beside it."""

    job: Source
    out: Location | None = None
    workers: int | None = None
    scheduler: str | None = None
    backend: str | None = None
    cluster: Source | None = None
    overwrite: bool = False
    backtest: bool = False

    def resolve(self) -> ReadyJob:
        """Load the job, read its data and plan it. The caller's keywords overrule the job's."""
        from mortdask.api.recalling import recalled_data
        from mortdask.job.loading import load_job, overridden
        from mortdask.job.plan import plan_job

        job = load_job(self.job)
        cluster = overridden(job.cluster, self.cluster, self.workers, self.scheduler, self.backend)
        store = Store(self.out or job.store)
        data = None if self.overwrite else recalled_data(job, store)
        return ReadyJob(plan_job(job, backtest=self.backtest, data=data), store, cluster)

    def _arguments(self, job: Location, profile: Location | None, store: Store) -> list[str]:
        """Return the arguments of the command that carries out this request on another node."""
        command = "backtest" if self.backtest else "run"
        arguments = [command, str(Path(job).absolute()), "--out", store.location]
        if self.workers:
            arguments += ["--workers", str(self.workers)]
        if self.backend:
            arguments += ["--backend", self.backend]
        if profile:
            arguments += ["--cluster", str(Path(profile).absolute())]
        if self.overwrite:
            arguments.append("--overwrite")
        return arguments

    def scripts(self, *, send: bool) -> dict[str, str]:
        """Return the batch scripts `run` and `worker`; with `send`, the queue's `answer` too."""
        from mortdask.engine.running import dry_run
        from mortdask.execution import batch

        if isinstance(self.job, Mapping) or isinstance(self.cluster, Mapping):
            raise InputError(
                "a submitted job and its cluster must be files that the nodes can read"
            )
        ready = self.resolve()
        arguments = self._arguments(self.job, self.cluster, ready.store)
        folder = ready.plan.job.folder
        scripts = {
            "run": batch.driver_script(ready.cluster, folder, arguments),
            "worker": batch.worker_script(ready.cluster, folder),
        }
        # A job that the run would refuse is refused now, and not after its wait in the queue.
        dry_run(ready.plan, ready.store, ready.cluster, overwrite=self.overwrite)
        if send:
            scripts["answer"] = batch.submit_script(ready.cluster, folder, scripts["run"])
        return scripts
