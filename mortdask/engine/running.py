"""A whole run: check that it can be done, lock the store, and carry it out."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from dask.system import cpu_count
from dask.utils import format_bytes

from mortdask.blas import one_blas_thread
from mortdask.conventions import SeriesKey
from mortdask.engine.bundling import build_graph
from mortdask.engine.outcome import Outcome, Run
from mortdask.engine.patience import patiently
from mortdask.engine.sizing import (
    Estimate,
    check_disk,
    check_room_for_groups,
    estimate,
    manifest_of,
)
from mortdask.errors import IncompleteError, InputError, Note
from mortdask.execution.graph import Key, Observer, Runner
from mortdask.execution.placing import choose_backend, place
from mortdask.job.plan import Plan
from mortdask.job.schema import BATCH_SYSTEMS, Cluster
from mortdask.store.course import (
    Course,
    begin,
    chart_course,
    completion,
    completion_notes,
    conclude,
    course_notes,
    settle,
)
from mortdask.store.growth import Asked
from mortdask.store.landing import has_stage
from mortdask.store.lock import locked
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

_MOST_CHUNKS = 5_000_000
_WORTH_A_HINT = 2**30


def _checked_course(
    plan: Plan, store: Store, backend: str, existing: Manifest | None, overwrite: bool
) -> tuple[Course, Estimate]:
    """What the run is to do to the store. Refuses what would mix results, or not fit."""
    check_room_for_groups(plan, store)
    job = Asked(manifest_of(plan, backend), plan.series, plan.scenarios)
    course = chart_course(store, None if overwrite else existing, job)
    entries = [course.manifest.entries[key] for key in job.manifest.entries]
    sizes = estimate(plan, entries, course.view)
    check_disk(store, sizes.new_bytes - (store.files.used_bytes() if existing and overwrite else 0))
    if sizes.chunks > _MOST_CHUNKS:
        raise InputError(f"the job makes {sizes.chunks:,} chunks; raise `chunk_size`, or split it")
    return course, sizes


def _pool_notes(plan: Plan, old: Manifest | None) -> list[Note]:
    """Say where new series are fitted apart from stored ones that one job would have joined."""
    notes = []
    for group in plan.groups:
        pools = old.pools.get(group.label, []) if old else []
        names = ["/".join(owner) for owner in group.pool]
        joins = group.choice.group(*group.pool[0])
        for pool in pools:
            if pool != names and group.choice.group(*SeriesKey.from_name(pool[0])) == joins:
                text = f"{group.label} fits {', '.join(names)} apart from the store's "
                notes.append(Note(f"{text}{', '.join(pool)}; to fit them jointly, use a new label"))
    return notes


def _notes(plan: Plan, course: Course, sizes: Estimate) -> list[Note]:
    hints = [Note(text) for text in size_hint(plan, sizes)]
    return course_notes(course) + _pool_notes(plan, course.base) + hints


def size_hint(plan: Plan, sizes: Estimate) -> list[str]:
    text = (
        f'this run writes about {format_bytes(sizes.new_bytes)} of draws. With keep = "summary" '
        "in [output] it would store none, and queries would make them again"
    )
    return [text] * (sizes.new_bytes > _WORTH_A_HINT and plan.job.output.keep == "draws")


@dataclass(frozen=True)
class Preview:
    """A job's size, its number of tasks, and what a run would have to say."""

    sizes: Estimate
    tasks: int
    notes: list[Note]


def dry_run(plan: Plan, store: Store, cluster: Cluster, *, overwrite: bool = False) -> Preview:
    backend = choose_backend(cluster)[0]
    course, sizes = _checked_course(plan, store, backend, store.existing_manifest(), overwrite)
    in_queue = cluster.kind in BATCH_SYSTEMS
    slots = (cluster.workers or 1) * cluster.cores if in_queue else cluster.workers or cpu_count()
    run = Run(store, plan.job.forecast.seed, backend, remote=False)
    graph = build_graph(plan, course.extension, run, slots)
    return Preview(sizes, len(graph.tasks), _notes(plan, course, sizes))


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


def _execute(plan: Plan, course: Course, run: Run, runner: Runner, observer: Observer) -> Outcome:
    graph = build_graph(plan, course.extension, run, runner.slots)
    outcomes: dict[Key, Outcome] = {}

    def finished(key: Key, result: tuple[Outcome, Any]) -> None:
        outcomes.setdefault(key, result[0])
        observer.advance(len(outcomes), len(graph.reported))

    runner.execute(graph, finished, on_gpus=run.backend == "gpu")
    total = Outcome()
    for outcome in outcomes.values():
        total.add(outcome)
    for entry in course.extension.larger:
        total.count("summary", computed=False)
        total.count("chunk", computed=False, times=entry.chunks)
    return total


def run_plan(
    plan: Plan, store: Store, cluster: Cluster, observer: Observer, *, overwrite: bool = False
) -> Outcome:
    existing, backend = store.existing_manifest(), choose_backend(cluster)[0]
    checked_for = existing, backend
    course, sizes = _checked_course(plan, store, backend, existing, overwrite)
    many_fits = len(plan.groups) > 1 or bool(plan.groups[0].choice.options.bootstrap)
    with one_blas_thread():
        forks = many_fits and store.files.is_local
        runner, backend, reason = place(cluster, plan.job.folder, observer.say, holds_the_gil=forks)
        # The runner is closed inside the lock, so that no task outlives it.
        with closing(runner), writing(store) as store, closing(runner):
            existing = store.existing_manifest()
            # Another run may have changed the store, or its stage, before this one had the lock.
            if (existing, backend) != checked_for or course.abandoned or has_stage(store):
                course, sizes = _checked_course(plan, store, backend, existing, overwrite)
            observer.say(f"backend: {backend} ({reason}), on {runner.description}")
            for note in _notes(plan, course, sizes):
                observer.say(note)
            if overwrite and existing:
                patiently(store.clear)
            patiently(partial(settle, store, course))
            target = patiently(partial(begin, store, course, changing=sizes.new_bytes > 0))
            run = Run(target, plan.job.forecast.seed, backend, runner.remote)
            total = _execute(plan, course, run, runner, observer)
            completed = patiently(partial(completion, store, course, total.done))
            patiently(partial(conclude, store, course, completed, total.done))
            for note in completion_notes(completed):
                observer.say(note)
    return total
