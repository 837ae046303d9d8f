"""The life of a growth on disk, in which readers see all of it or none.

1. `begin_growth` records the goal. The run's tasks write to the stage, which readers ignore.
2. `begin_landing` replaces the root's manifest by the grown one, marked as `landing`. From then on
   readers look in the stage too, and any later run completes the move.
3. `finish_landing` moves the files home, and removes the mark.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import groupby

from mortdask.store import formats
from mortdask.store.arrays import METADATA
from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import Group, digest_of, metadata_key, write_group
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.stage import GROWTH, STAGE, staged_key
from mortdask.store.store import Store
from mortdask.store.summary import write_summary

# The group that holds a growth's goal, and a digest of the manifest that it started from.
_GOAL = f"{GROWTH}/goal"


@dataclass(frozen=True)
class Landing:
    """The part of a growth that is to become the store's.

    Attributes:
        manifest: The store's manifest afterwards.
        keys: The files of the stage that move home. The others are removed.
        kept: The new and grown forecasts that land.
        dropped: Those that were to be added or to grow, and do not land.
    """

    manifest: Manifest
    keys: frozenset[str]
    kept: list[Entry]
    dropped: list[Entry]


def _contents_digest(manifest: Manifest) -> str:
    return digest_of(manifest.forecasts, manifest.input_checksums)


def changed_entries(old: Manifest, goal: Manifest) -> list[Entry]:
    """Return the forecasts that `goal` adds, or lists in another size."""
    return [entry for entry in goal.forecasts if old.entries.get(entry.key) != entry]


def is_growth(old: Manifest, goal: Manifest) -> bool:
    """Return whether `goal` has other forecasts or other data than `old`."""
    return old.forecasts != goal.forecasts or old.input_checksums != goal.input_checksums


def unfinished_growth(store: Store, manifest: Manifest) -> Manifest | None:
    """Return the goal of a growth that is under way or was stopped, and has not begun to land."""
    attrs = Group.read(store.files, _GOAL).attrs
    if manifest.landing or attrs.get("from") != _contents_digest(manifest):
        return None
    return formats.sealed_manifest(attrs["manifest"])


def begin_growth(store: Store, old: Manifest, goal: Manifest) -> None:
    """Record the goal. Whatever is then written to `store.staged()` belongs to this growth."""
    store.prepare_for_stage(old)
    write_group(store.files, _GOAL, {"from": _contents_digest(old), "manifest": goal.attrs()})


def has_stage(store: Store) -> bool:
    """Return whether the store holds anything of a growth that has not ended."""
    return bool(store.files.names(GROWTH))


def discard_growth(store: Store) -> None:
    """Remove the stage. Its goal goes first, so that no run resumes from what is half removed."""
    if has_stage(store):
        store.files.remove(_GOAL)
        store.files.remove(GROWTH)


def _unwanted_files(store: Store, landing: Landing) -> list[str]:
    """Return the files in the stage that are not to move home."""
    return [staged_key(key) for key in store.files.keys_below(STAGE) if key not in landing.keys]


def begin_landing(store: Store, landing: Landing) -> None:
    """Make the growth the store's. `finish_landing` must follow, in this run or a later one."""
    unwanted = _unwanted_files(store, landing)
    store.files.remove_many(unwanted)
    # S3 may pass over some files without an error, and they would replace finished results.
    if unwanted and _unwanted_files(store, landing):
        raise OSError("the unfinished part of a growth could not be removed")
    store.write_manifest(replace(landing.manifest, landing=True))


def _make_room(store: Store, manifest: Manifest, staged_keys: Collection[str]) -> None:
    """Prepare the groups at home of those forecasts that the stage replaces."""
    staged = store.staged()
    for entry in manifest.forecasts:
        forecast = StoredForecast(staged, entry)
        if metadata_key(forecast.path) in staged_keys and store.files.names(forecast.path):
            # Those who read zarr directly are told not to trust the group while it changes.
            write_group(store.files, forecast.path, {"status": "running"})
            forecast.remove_leftovers(store)


def _moving_order(key: str) -> tuple[bool, int]:
    """Return a sort key that puts chunks before all metadata, and arrays before their groups."""
    is_metadata = key.endswith(f"/{METADATA}")
    depth = key.count("/")
    return is_metadata, -depth


def finish_landing(store: Store, manifest: Manifest, reported: Collection[str] = ()) -> None:
    """Move the stage's files home, replace the summary, and leave the store with `manifest`."""
    staged_keys = set(store.files.keys_below(STAGE))
    _make_room(store, manifest, staged_keys)
    in_order = sorted(sorted(staged_keys), key=_moving_order)
    for _, keys in groupby(in_order, key=_moving_order):
        store.files.move_many({staged_key(key): key for key in keys})
    landed = replace(manifest, landing=False)
    write_summary(store, landed, reported)
    discard_growth(store)
    store.write_manifest_copy_first(landed)
