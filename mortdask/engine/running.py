"""A whole run: check that it can be done, lock the store, and carry it out."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any

from dask.system import cpu_count
from dask.utils import format_bytes

from mortdask.blas import one_blas_thread
from mortdask.engine.bundling import build_graph
from mortdask.engine.outcome import Outcome, Run
from mortdask.engine.patience import patiently
from mortdask.engine.sizing import Estimate, check_disk, estimate, manifest_of
from mortdask.errors import IncompleteError, InputError
from mortdask.execution.graph import Key, Observer
from mortdask.execution.placing import choose_backend, place
from mortdask.job.plan import Plan
from mortdask.job.schema import BATCH_SYSTEMS, Cluster
from mortdask.store.growth import extended
from mortdask.store.lock import locked
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store
from mortdask.store.summary import GROUP, write_summary

_MOST_CHUNKS = 5_000_000
_WORTH_A_HINT = 2**30


def _checked_manifest(
    plan: Plan, store: Store, backend: str, existing: Manifest | None, overwrite: bool
) -> tuple[Manifest, Estimate]:
    """What the store is to hold after the run. Refuses what would mix results, or not fit."""
    merged = own = manifest_of(plan, backend)
    if resumed := existing and not overwrite:
        assert existing
        merged = extended(store, existing, own, plan.series)
    sizes = estimate(plan, [merged.entries[key] for key in own.entries], store if resumed else None)
    check_disk(store, sizes.new_bytes - (store.files.used_bytes() if existing and overwrite else 0))
    if sizes.chunks > _MOST_CHUNKS:
        raise InputError(f"the job makes {sizes.chunks:,} chunks; raise `chunk_size`, or split it")
    return merged, sizes


def size_hint(plan: Plan, sizes: Estimate) -> list[str]:
    text = (
        f'this run writes about {format_bytes(sizes.new_bytes)} of draws. With keep = "summary" '
        "in [output] it would store none, and queries would make them again"
    )
    return [text] * (sizes.new_bytes > _WORTH_A_HINT and plan.job.output.keep == "draws")


def dry_run(
    plan: Plan, store: Store, cluster: Cluster, *, overwrite: bool = False
) -> tuple[Estimate, int]:
    """The job's size, and its number of tasks."""
    backend = choose_backend(cluster)[0]
    manifest, sizes = _checked_manifest(plan, store, backend, store.existing_manifest(), overwrite)
    in_queue = cluster.kind in BATCH_SYSTEMS
    slots = (cluster.workers or 1) * cluster.cores if in_queue else cluster.workers or cpu_count()
    run = Run(store, plan.job.forecast.seed, backend, remote=False)
    return sizes, len(build_graph(plan, manifest.entries, run, slots).tasks)


@contextmanager
def writing(store: Store) -> Iterator[Store]:
    """The store under this run's lock."""
    with ExitStack() as stack:
        fenced = None
        try:
            fenced = stack.enter_context(locked(store.files))
            yield Store(fenced)
        except OSError as error:
            reason = str(error.strerror or error).partition("\n")[0]
            if not fenced:
                raise InputError(f"{store.location} cannot be written: {reason}") from None
            fenced.check_fence()
            raise IncompleteError(
                f"writing to {store.location} failed: {reason}. "
                "Finished work is kept; run the same command again to resume"
            ) from None


def _begin(store: Store, plan: Plan, manifest: Manifest, *, changing: bool) -> None:
    # A summary must not show results that are about to change as final.
    if changing:
        store.files.remove(GROUP)
    store.write_manifest(manifest)
    for series in plan.series:
        store.write_series(series)


def run_plan(
    plan: Plan, store: Store, cluster: Cluster, observer: Observer, *, overwrite: bool = False
) -> Outcome:
    existing, backend = store.existing_manifest(), choose_backend(cluster)[0]
    checked_for = existing, backend
    manifest, sizes = _checked_manifest(plan, store, backend, existing, overwrite)
    many_fits = len(plan.groups) > 1 or bool(plan.groups[0].choice.options.bootstrap)
    outcomes: dict[Key, Outcome] = {}
    with one_blas_thread():
        forks = many_fits and store.files.is_local
        runner, backend, reason = place(cluster, plan.job.folder, observer.say, holds_the_gil=forks)
        # The runner is closed inside the lock, so that no task outlives it.
        with closing(runner), writing(store) as store, closing(runner):
            if ((existing := store.existing_manifest()), backend) != checked_for:
                manifest, sizes = _checked_manifest(plan, store, backend, existing, overwrite)
            observer.say(f"backend: {backend} ({reason}), on {runner.description}")
            for text in size_hint(plan, sizes):
                observer.say(text)
            if overwrite and existing:
                patiently(store.clear)
            patiently(partial(_begin, store, plan, manifest, changing=sizes.new_bytes > 0))
            run = Run(store, plan.job.forecast.seed, backend, runner.remote)
            graph = build_graph(plan, manifest.entries, run, runner.slots)

            def finished(key: Key, result: tuple[Outcome, Any]) -> None:
                outcomes.setdefault(key, result[0])
                observer.advance(len(outcomes), len(graph.reported))

            runner.execute(graph, finished, on_gpus=backend == "gpu")
            total = Outcome()
            for outcome in outcomes.values():
                total.add(outcome)
            patiently(partial(write_summary, store, manifest, total.done))
    return total
