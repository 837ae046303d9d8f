"""The course that a run takes through a store: what it settles first, and where it writes.

A run calls `chart_course`, `settle` and `begin`, carries out its tasks, and calls `completion` and
`conclude`. A new store is filled in place, and so is one that is resumed or repaired. A growth is
written to the stage, and lands when the run ends.

What earlier runs left decides the manifest that this one builds on, and the files that it can use:

    the store has                      `Course.base`               `Course.view`
    nothing                            None                        None
    no growth under way                its manifest                its own files
    a landing that was cut off         its manifest, once landed   those, and the whole stage
    a growth that the job asks for     its manifest                those, and the whole stage
    a growth that the job abandons     that, plus what finished    those, and what finished

Throughout, `old` is the store's manifest, and `goal` is that of an earlier run's unfinished growth.
`reported` has the names, as `str(entry)`, of the forecasts that this run's tasks say are done.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from mortdask.errors import Note
from mortdask.store import keeping, landing, summary
from mortdask.store.growth import Asked, Extension, extended
from mortdask.store.landing import Landing
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.store import Store

# A note names this many forecasts, and counts the rest.
_MOST_NAMED = 3


@dataclass(frozen=True)
class Course:
    """What a run is to do to a store.

    Attributes:
        extension: The job, joined to `base`.
        base: The manifest that the store has after `settle`. It is None for a fresh start.
        view: The results that the run can use, as they lie before `settle`.
        resumed: Whether the run goes on with an unfinished growth.
        abandoned: What is to land of an unfinished growth that the run gives up.
    """

    extension: Extension
    base: Manifest | None = None
    view: Store | None = None
    resumed: bool = False
    abandoned: Landing | None = None

    @property
    def manifest(self) -> Manifest:
        """The manifest that the run is working towards."""
        return self.extension.manifest

    @property
    def grows(self) -> bool:
        """Whether the run changes a store's list of forecasts or its data, and so is staged."""
        return self.base is not None and landing.is_growth(self.base, self.manifest)


def chart_course(store: Store, old: Manifest | None, job: Asked) -> Course:
    """Return what a job is to do to a store whose manifest is `old`, or raise `InputError`.

    Nothing is changed, so a job that is refused abandons no growth.
    """
    if old is None:
        return _fresh_start(job)
    course = _building_on(store, old, job)
    goal = landing.unfinished_growth(store, old)
    if goal is None:
        return course
    if _asks_for_all_of_growth(course.manifest, old, goal):
        return _resuming(store, old, goal, course.extension)
    return _abandoning(store, old, goal, job)


def _fresh_start(job: Asked) -> Course:
    manifest = job.manifest
    return Course(Extension(manifest, manifest.forecasts, larger=[], series=list(job.series)))


def _building_on(store: Store, old: Manifest, job: Asked) -> Course:
    """Return the course that builds on `old` alone, as if no growth were unfinished."""
    view = store.as_of(old)
    base = replace(old, landing=False)  # `settle` completes a landing that was cut off.
    return Course(extended(view, base, job), base, view)


def _asks_for_all_of_growth(wanted: Manifest, old: Manifest, goal: Manifest) -> bool:
    """Return whether `wanted` has the data and forecasts that a growth from `old` to `goal` adds.

    The size of their shards may differ.
    """
    for name, checksum in goal.input_checksums.items():
        if wanted.input_checksums.get(name) != checksum:
            return False
    for begun in landing.changed_entries(old, goal):
        asked = wanted.entries.get(begun.key)
        if asked is None or asked.request != begun.request:
            return False
    return True


def _resuming(store: Store, old: Manifest, goal: Manifest, extension: Extension) -> Course:
    """Return the course that goes on with a growth, in shards of the size that it began with."""
    begun = {entry.key: entry for entry in landing.changed_entries(old, goal)}
    forecasts = extension.manifest.forecasts_with(begun.values())
    extension = replace(
        extension,
        manifest=replace(extension.manifest, forecasts=forecasts),
        entries=[begun.get(entry.key, entry) for entry in extension.entries],
    )
    return Course(extension, base=old, view=store.staged(), resumed=True)


def _abandoning(store: Store, old: Manifest, goal: Manifest, job: Asked) -> Course:
    """Return the course that lands what a growth finished, and joins the job to the result."""
    abandoned = keeping.abandoning(store, old, goal)
    # This shows the store as that landing will leave it.
    view = store.staged(only=abandoned.keys)
    extension = extended(view, abandoned.manifest, job)
    return Course(extension, base=abandoned.manifest, view=view, abandoned=abandoned)


# Following the course. A step may be tried again after an I/O error, so each looks whether its
# landing has begun already.


def settle(store: Store, course: Course) -> None:
    """Complete a landing that was cut off, and abandon a growth that the run does not resume."""
    if course.base is None or course.resumed:
        return
    if course.abandoned and course.abandoned.keys and not store.manifest().landing:
        landing.begin_landing(store, course.abandoned)
    # This is the landing just begun, or one that an earlier run left.
    if store.manifest().landing:
        landing.finish_landing(store, course.base)
    landing.discard_growth(store)


def begin(store: Store, course: Course, *, changing: bool) -> Store:
    """Write the manifest and the data, and return the store that the run's tasks are to fill.

    `changing` says that the tasks have results to write.
    """
    if course.base and course.grows:
        landing.begin_growth(store, course.base, course.manifest)
        target = store.staged()
    else:
        # A summary must not show results that are about to change as final.
        if changing:
            store.files.remove(summary.GROUP)
        store.write_manifest(course.manifest)
        target = store
    target.write_series(course.extension.series)
    return target


def completion(store: Store, course: Course, reported: Collection[str]) -> Landing | None:
    """Return what is to land now that the tasks are done, or None if the run is no growth."""
    if course.base is None or not course.grows:
        return None
    return keeping.completing(store, course.base, course.manifest, reported)


def conclude(
    store: Store, course: Course, completed: Landing | None, reported: Collection[str]
) -> None:
    """Land the growth if there is one, and bring the summary up to date."""
    if completed is None:
        summary.write_summary(store, course.manifest, reported)
        return
    if not store.manifest().landing:
        landing.begin_landing(store, completed)
    # `completed.manifest` remembers what was outgrown, so that the earlier job can still be run.
    # That is wanted only if a part of the growth failed.
    manifest = completed.manifest if completed.dropped else course.manifest
    landing.finish_landing(store, manifest, reported)


# What the user is told


def _first_names(entries: Sequence[Entry]) -> str:
    names = ", ".join(map(str, entries[:_MOST_NAMED]))
    if len(entries) > _MOST_NAMED:
        return f"{names} and {len(entries) - _MOST_NAMED} more"
    return names


def _abandonment_note(abandoned: Landing) -> Note:
    text = "the store has an unfinished growth that this job does not ask for, which is abandoned"
    if abandoned.dropped:
        text += f". Unfinished work is removed for {_first_names(abandoned.dropped)}"
    if abandoned.kept:
        text += f". What had finished growing is kept: {_first_names(abandoned.kept)}"
    return Note(text)


def course_notes(course: Course) -> list[Note]:
    """Return what the user must be told before a run takes this course."""
    notes = []
    if course.abandoned:
        notes.append(_abandonment_note(course.abandoned))
    larger = course.extension.larger
    if larger:
        text = (
            "these forecasts finished growing before a growth was cut short, and keep more draws, "
            f"years, ages or measures than this job asks for: {_first_names(larger)}"
        )
        notes.append(Note(text))
    return notes


def completion_notes(completed: Landing | None) -> list[Note]:
    """Return what the user must be told of a growth that has landed."""
    if completed is None or not completed.dropped:
        return []
    names = _first_names(completed.dropped)
    return [Note(f"these could not grow, and stay as they were: {names}")]
