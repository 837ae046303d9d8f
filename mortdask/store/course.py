"""The course that a run takes through a store: what it settles first, and where it writes.

A new store is filled in place, and so is one that is resumed or repaired. A growth is written to
the stage, and lands when the run ends.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from mortdask.errors import Note
from mortdask.store import landing
from mortdask.store.growth import Asked, Extension, extended
from mortdask.store.landing import Landing
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.store import Store
from mortdask.store.summary import GROUP, write_summary

_MOST_NAMED = 3


@dataclass(frozen=True)
class Course:
    """`base` is the store's manifest once all is settled, and None for a fresh start.

    `view` shows the results that the run can use. An unfinished growth is either `resumed` or
    `abandoned`.
    """

    extension: Extension
    base: Manifest | None = None
    view: Store | None = None
    resumed: bool = False
    abandoned: Landing | None = None

    @property
    def manifest(self) -> Manifest:
        return self.extension.manifest

    @property
    def grows(self) -> bool:
        return self.base is not None and landing.is_growth(self.base, self.manifest)


def _continuing(extension: Extension, old: Manifest, goal: Manifest) -> Extension | None:
    """Return the job in the shards of a growth, if it asks for all that the growth did."""
    manifest = extension.manifest
    if not goal.input_checksums.items() <= manifest.input_checksums.items():
        return None
    begun = {entry.key: entry for entry in landing.changed_entries(old, goal)}
    for key, entry in begun.items():
        asked = manifest.entries.get(key)
        if asked is None or asked._replace(chunk=entry.chunk) != entry:
            return None
    manifest = replace(manifest, forecasts=list((manifest.entries | begun).values()))
    entries = [begun.get(entry.key, entry) for entry in extension.entries]
    return replace(extension, manifest=manifest, entries=entries)


def chart_course(store: Store, old: Manifest | None, job: Asked) -> Course:
    """Decide what a run does to a store whose manifest is `old`. It changes nothing."""
    if old is None:
        return Course(Extension(job.manifest, job.manifest.forecasts, [], list(job.series)))
    view = store.as_of(old)
    base = replace(old, landing=False)
    extension = extended(view, base, job)
    goal = landing.unfinished_growth(store, old)
    if goal is None:
        return Course(extension, base, view)
    if continued := _continuing(extension, old, goal):
        return Course(continued, base, store.staged(), resumed=True)
    abandoned = landing.abandoning(store, old, goal)
    view = store.staged(abandoned.keys)
    extension = extended(view, abandoned.manifest, job)
    return Course(extension, abandoned.manifest, view, abandoned=abandoned)


def _some(entries: Sequence[Entry]) -> str:
    names = ", ".join(map(str, entries[:_MOST_NAMED]))
    if len(entries) > _MOST_NAMED:
        return f"{names} and {len(entries) - _MOST_NAMED} more"
    return names


def _abandonment(abandoned: Landing) -> str:
    text = "the store has an unfinished growth that this job does not ask for, which is abandoned"
    if abandoned.dropped:
        text += f". Unfinished work is removed for {_some(abandoned.dropped)}"
    if abandoned.kept:
        text += f". What had finished growing is kept: {_some(abandoned.kept)}"
    return text


def course_notes(course: Course) -> list[Note]:
    """Return what the user must be told of it."""
    texts = []
    if course.abandoned:
        texts.append(_abandonment(course.abandoned))
    if larger := course.extension.larger:
        texts.append(
            "these forecasts finished growing before a growth was cut short, and keep more draws, "
            f"years, ages or measures than this job asks for: {_some(larger)}"
        )
    return [Note(text) for text in texts]


def settle(store: Store, course: Course) -> None:
    """Complete a landing that was cut off, and abandon a growth that the run does not resume."""
    if course.base is None or course.resumed:
        return
    if course.abandoned and course.abandoned.keys and not store.manifest().landing:
        landing.begin_landing(store, course.abandoned)
    if store.manifest().landing:
        landing.finish_landing(store, course.base)
    landing.discard_growth(store)


def begin(store: Store, course: Course, *, changing: bool) -> Store:
    """Write the manifest and the data, and return the store that the run's tasks are to fill."""
    target = store
    if course.base and course.grows:
        landing.begin_growth(store, course.base, course.manifest)
        target = store.staged()
    else:
        # A summary must not show results that are about to change as final.
        if changing:
            store.files.remove(GROUP)
        store.write_manifest(course.manifest)
    for series in course.extension.series:
        target.write_series(series)
    return target


def completion(store: Store, course: Course, reported: Collection[str]) -> Landing | None:
    """Return what is to land now that the tasks are done, if the run is a growth."""
    if course.base is None or not course.grows:
        return None
    return landing.completing(store, course.base, course.manifest, reported)


def conclude(
    store: Store, course: Course, completed: Landing | None, reported: Collection[str]
) -> None:
    """Land the growth if there is one, and bring the summary up to date."""
    if completed is None:
        write_summary(store, course.manifest, reported)
        return
    if not store.manifest().landing:
        landing.begin_landing(store, completed)
    # Once all of it has landed, the earlier job is of the past.
    manifest = completed.manifest if completed.dropped else course.manifest
    landing.finish_landing(store, manifest, reported)


def completion_notes(completed: Landing | None) -> list[Note]:
    """Return what the user must be told of a growth that has landed."""
    if completed is None or not completed.dropped:
        return []
    return [Note(f"these could not grow, and stay as they were: {_some(completed.dropped)}")]
