"""A whole run: check that it can be done, lock the store, and carry it out."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial

from dask.system import cpu_count
from dask.utils import format_bytes

from mortdask.blas import one_blas_thread
from mortdask.conventions import SeriesKey
from mortdask.engine.manifest import manifest_of
from mortdask.engine.outcome import Outcome, Run
from mortdask.engine.packing import build_graph
from mortdask.engine.patience import patiently
from mortdask.engine.sizing import (
    Estimate,
    check_disk,
    check_room_for_groups,
    estimate,
)
from mortdask.engine.tasks import Report
from mortdask.errors import IncompleteError, InputError, Note
from mortdask.execution.graph import Key, Observer, Runner
from mortdask.execution.placing import choose_backend, place
from mortdask.job.plan import Plan
from mortdask.job.schema import BATCH_SYSTEMS, Cluster
from mortdask.kernels.fused import Backend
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
# A pool of so few series is fitted before processes would have paid for themselves.
_FEW_MEMBERS = 4


@dataclass(frozen=True)
class _Intent:
    """What a run is to do to a store whose manifest is `existing`, and how large that is."""

    existing: Manifest | None
    backend: Backend
    course: Course
    sizes: Estimate


def _checked_intent(plan: Plan, store: Store, backend: Backend, *, overwrite: bool) -> _Intent:
    """Look at the store, and refuse a job that would mix results there, or would not fit."""
    existing = store.existing_manifest()
    check_room_for_groups(plan, store)
    job = Asked(manifest_of(plan, backend), plan.series, plan.scenarios)
    course = chart_course(store, None if overwrite else existing, job)
    entries = [course.manifest.entries[key] for key in job.manifest.entries]
    sizes = estimate(plan, entries, course.view)
    freed_bytes = store.files.used_bytes() if existing and overwrite else 0
    check_disk(store, sizes.new_bytes - freed_bytes)
    if sizes.chunks > _MOST_CHUNKS:
        raise InputError(f"the job makes {sizes.chunks:,} chunks; raise `chunk_size`, or split it")
    return _Intent(existing, backend, course, sizes)


def _still_holds(intent: _Intent, store: Store, backend: Backend) -> bool:
    """Return whether no other run has changed the store or its stage, before this one's lock."""
    if backend != intent.backend or store.existing_manifest() != intent.existing:
        return False
    return not intent.course.abandoned and not has_stage(store)


def _pool_notes(plan: Plan, old: Manifest | None) -> list[Note]:
    """Say where new series are fitted apart from stored ones that one job would have joined."""
    if old is None:
        return []
    # By a model's label and a key that is equal for the series which it would join.
    stored_pools = defaultdict(list)
    for label, choice in {group.label: group.choice for group in plan.groups}.items():
        for pool in old.pools.get(label, []):
            stored_pools[label, choice.group(*SeriesKey.from_name(pool[0]))].append(pool)
    notes = []
    for group in plan.groups:
        names = [str(key) for key in group.pool]
        for pool in stored_pools[group.label, group.choice.group(*group.pool[0])]:
            if pool != names:
                text = f"{group.label} fits {', '.join(names)} apart from the store's "
                notes.append(Note(f"{text}{', '.join(pool)}; to fit them jointly, use a new label"))
    return notes


def _notes(plan: Plan, intent: _Intent) -> list[Note]:
    """Return what the user must be told before the run."""
    notes = course_notes(intent.course) + _pool_notes(plan, intent.course.base)
    new_bytes = intent.sizes.new_bytes
    if plan.job.output.keep == "draws" and new_bytes > _WORTH_A_HINT:
        text = (
            f'this run writes about {format_bytes(new_bytes)} of draws. With keep = "summary" '
            "in [output] it would store none, and queries would make them again"
        )
        notes.append(Note(text))
    return notes


@dataclass(frozen=True)
class Preview:
    """A job's size, its number of tasks, and what a run would have to say."""

    sizes: Estimate
    tasks: int
    notes: list[Note]


def _slots_expected(cluster: Cluster) -> int:
    if cluster.kind in BATCH_SYSTEMS:
        return (cluster.workers or 1) * cluster.cores
    return cluster.workers or cpu_count()


def dry_run(plan: Plan, store: Store, cluster: Cluster, *, overwrite: bool = False) -> Preview:
    """Return what a run would do. Nothing is started, and nothing is written."""
    backend, _ = choose_backend(cluster)
    intent = _checked_intent(plan, store, backend, overwrite=overwrite)
    run = Run(store, plan.job.forecast.seed, backend, remote=False)
    graph = build_graph(plan, intent.course.extension, run, _slots_expected(cluster))
    return Preview(intent.sizes, len(graph.tasks), _notes(plan, intent))


@contextmanager
def writing(store: Store) -> Iterator[Store]:
    """Give the store under this run's lock, and say plainly why a write to it failed."""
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
    """Carry out all tasks, and return the sum of their outcomes."""
    graph = build_graph(plan, course.extension, run, runner.slots)
    outcomes: dict[Key, Outcome] = {}

    def finished(key: Key, report: Report) -> None:
        # A task that is run again finds its own work, and would count it as kept.
        outcomes.setdefault(key, report.outcome)
        observer.advance(len(outcomes), len(graph.reported))

    runner.execute(graph, finished, on_gpus=run.backend == "gpu")
    total = Outcome()
    for outcome in outcomes.values():
        total.add(outcome)
    for entry in course.extension.larger:
        total.count("summary", computed=False)
        total.count("chunk", computed=False, times=entry.chunks)
    return total


def _has_many_fits(plan: Plan) -> bool:
    """Return whether several tasks will be fitting, which holds Python's global lock."""
    group = plan.groups[0]
    has_many_members = group.choice.has_stages and len(group.units) > _FEW_MEMBERS
    return len(plan.groups) > 1 or has_many_members or bool(group.choice.options.bootstrap)


def _fill(plan: Plan, store: Store, intent: _Intent, runner: Runner, observer: Observer) -> Outcome:
    """Lead the store, whose lock this run holds, through the intended course."""
    course = intent.course
    patiently(partial(settle, store, course))
    target = patiently(partial(begin, store, course, changing=intent.sizes.new_bytes > 0))
    run = Run(target, plan.job.forecast.seed, intent.backend, runner.remote)
    outcome = _execute(plan, course, run, runner, observer)
    completed = patiently(partial(completion, store, course, outcome.done))
    patiently(partial(conclude, store, course, completed, outcome.done))
    for note in completion_notes(completed):
        observer.say(note)
    return outcome


@one_blas_thread()
def run_plan(
    plan: Plan, store: Store, cluster: Cluster, observer: Observer, *, overwrite: bool = False
) -> Outcome:
    """Carry out a plan into a store. A job that is to be refused starts no worker."""
    backend, _ = choose_backend(cluster)
    intent = _checked_intent(plan, store, backend, overwrite=overwrite)
    forks = _has_many_fits(plan) and store.files.is_local
    runner, backend, reason = place(cluster, plan.job.folder, observer.say, holds_the_gil=forks)
    # The runner is closed inside the lock, so that no task outlives it.
    with closing(runner), writing(store) as locked_store, closing(runner):
        if not _still_holds(intent, locked_store, backend):
            intent = _checked_intent(plan, locked_store, backend, overwrite=overwrite)
        observer.say(f"backend: {backend} ({reason}), on {runner.description}")
        for note in _notes(plan, intent):
            observer.say(note)
        if overwrite and intent.existing:
            patiently(locked_store.clear)
        return _fill(plan, locked_store, intent, runner, observer)
