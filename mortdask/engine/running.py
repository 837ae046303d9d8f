"""A whole run: choose where it goes, check that it can, and carry it out."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dask.system import cpu_count
from threadpoolctl import threadpool_limits

from mortdask.engine.graph import build_graph, count_tasks
from mortdask.engine.local import LocalRunner, can_fork
from mortdask.engine.outcome import Outcome, Tally
from mortdask.engine.simulating import Run
from mortdask.engine.sizing import Estimate, check_disk, estimate, manifest_of
from mortdask.errors import IncompleteError, InputError
from mortdask.job.plan import Plan
from mortdask.job.tables import BATCH_SYSTEMS, Cluster
from mortdask.kernels.fused import Backend
from mortdask.kernels.gpu import device_problem
from mortdask.store.lock import locked
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store
from mortdask.store.summary import write_summary

if TYPE_CHECKING:
    from mortdask.engine.clusters import ClusterRunner

_MOST_TASKS = 5_000_000


@dataclass(frozen=True)
class Observer:
    """`say` gets notes for the user; `advance` the tasks done and their total."""

    say: Callable[[str], None] = lambda text: None
    advance: Callable[[int, int], None] = lambda done, total: None


def _gpu_problem(cluster: Cluster, runner: "ClusterRunner | None") -> str | None:
    if cluster.kind in BATCH_SYSTEMS:
        return None if cluster.gpus else "the cluster's jobs ask for no GPUs; set `gpus`"
    if cluster.address:
        return runner.gpu_problem() if runner else "the scheduler was not asked"
    return device_problem()


def choose_backend(cluster: Cluster, runner: "ClusterRunner | None" = None) -> tuple[Backend, str]:
    """The back end, and why. A GPU that was asked for is never replaced by the CPU."""
    if cluster.backend == "cpu" and cluster.kind != "cuda":
        return "cpu", "as asked"
    problem = _gpu_problem(cluster, runner)
    if not problem:
        return ("cpu" if cluster.backend == "cpu" else "gpu"), "GPUs are available"
    if (cluster.backend == "gpu" or cluster.kind == "cuda") and (runner or not cluster.address):
        raise InputError(f"a GPU was asked for, but {problem}")
    return "cpu", problem


def _runner(
    plan: Plan, store: Store, cluster: Cluster
) -> "tuple[LocalRunner | ClusterRunner, Backend, str]":
    backend, reason = choose_backend(cluster)
    if cluster.kind == "auto" and backend == "gpu" and not cluster.address:
        cluster = cluster.model_copy(update={"kind": "cuda"})
    if cluster.address or cluster.kind not in ("auto", "threads", "processes"):
        from mortdask.engine.clusters import ClusterRunner

        remote = ClusterRunner(cluster, plan.job.folder)
        try:
            return remote, *choose_backend(cluster, remote)
        except InputError:
            remote.close()
            raise
    workers = cluster.workers or cpu_count()
    many_fits = len(plan.groups) > 1 or bool(plan.groups[0].choice.options.bootstrap)
    suits = many_fits and workers > 1 and can_fork() and "://" not in store.location
    processes = cluster.kind == "processes" or (cluster.kind == "auto" and suits)
    return LocalRunner(workers, processes=processes), backend, reason


def _manifest(plan: Plan, store: Store, backend: str, overwrite: bool) -> tuple[Manifest, Estimate]:
    """What the store is to hold after the run. Refuses what would mix results, or not fit."""
    own, existing = manifest_of(plan, backend), store.existing_manifest()
    merged = own if overwrite or not existing else existing.extended(own, store.location)
    entries = [merged.entries[key] for key in own.entries]
    resumed = store if existing and not overwrite else None
    sizes = estimate(plan, entries, count_tasks(plan, entries), resumed)
    check_disk(store, sizes.new_bytes - (store.files.used_bytes() if existing and overwrite else 0))
    if sizes.tasks > _MOST_TASKS:
        raise InputError(f"the job makes {sizes.tasks:,} tasks; raise `chunk_size`, or split it")
    return merged, sizes


def dry_run(plan: Plan, store: Store, cluster: Cluster, *, overwrite: bool = False) -> Estimate:
    return _manifest(plan, store, choose_backend(cluster)[0], overwrite)[1]


@contextmanager
def _writing(store: Store) -> Iterator[None]:
    started = False
    try:
        with locked(store.files):
            started = True
            yield
    except OSError as error:
        reason = str(error.strerror or error).partition("\n")[0]
        if not started:
            raise InputError(f"{store.location} cannot be written: {reason}") from None
        raise IncompleteError(
            f"writing to {store.location} failed: {reason}. "
            "Finished work is kept; run the same command again to resume"
        ) from None


def run_plan(
    plan: Plan, store: Store, cluster: Cluster, observer: Observer, *, overwrite: bool = False
) -> Tally:
    dry_run(plan, store, cluster, overwrite=overwrite)
    outcomes: dict[Any, Outcome] = {}
    job, ages = plan.job, plan.job.output.ages
    with threadpool_limits(1):
        runner, backend, reason = _runner(plan, store, cluster)
        # The runner is closed inside the lock, so that no task outlives it.
        with closing(runner), _writing(store), closing(runner):
            observer.say(f"backend: {backend} ({reason}), on {runner.description}")
            manifest, sizes = _manifest(plan, store, backend, overwrite)
            if overwrite:
                store.clear()
            store.write_manifest(manifest)
            for series in plan.series:
                store.write_series(series)
            kept = tuple(ages) if isinstance(ages, list) else ages
            measures = tuple(sorted(job.output.measures))
            run = Run(store, uuid.uuid4().hex[:12], job.forecast.seed, measures, kept, backend)

            def finished(key: Any, outcome: Outcome) -> None:
                outcomes.setdefault(key, outcome)
                observer.advance(len(outcomes), sizes.tasks)

            # A summary must not show results that are about to change as final.
            if sizes.new_bytes:
                store.files.remove("summary")
            graph = build_graph(plan, manifest.entries, run, on_workers=runner.remote)
            runner.execute(graph, finished, on_gpus=backend == "gpu")
            write_summary(store, manifest)
    tally = Tally()
    for outcome in outcomes.values():
        tally.add(outcome)
    return tally
