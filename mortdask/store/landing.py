"""Move a growth from the stage into the store, so that readers see all of it or none.

The root's manifest is replaced first, marked as `landing`. From then on readers look in the stage
too, and any run completes the move. The mark goes when all files are home.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from mortdask.store.arrays import METADATA
from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import Group, digest_of, group_path, write_group
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.stage import GROWTH, STAGE
from mortdask.store.store import Store
from mortdask.store.summary import check_seen, write_summary

# The manifest that the growth is working towards.
_GOAL = f"{GROWTH}/goal"


@dataclass(frozen=True)
class Landing:
    """`manifest` is the store's after it, and `keys` are the files of the stage that it needs.

    Of the forecasts that were to be added or to grow, some are `kept` and the others `dropped`.
    """

    manifest: Manifest
    keys: frozenset[str]
    kept: list[Entry]
    dropped: list[Entry]


def _contents(manifest: Manifest) -> str:
    return digest_of(manifest.forecasts, manifest.input_checksums)


def changed_entries(old: Manifest, goal: Manifest) -> list[Entry]:
    """Return the forecasts that `goal` adds, or lists in another size."""
    return [entry for entry in goal.forecasts if old.entries.get(entry.key) != entry]


def is_growth(old: Manifest, goal: Manifest) -> bool:
    return old.forecasts != goal.forecasts or old.input_checksums != goal.input_checksums


def unfinished_growth(store: Store, manifest: Manifest) -> Manifest | None:
    """Return the goal of a growth that is under way or was stopped, and has not begun to land."""
    attrs = Group.read(store.files, _GOAL).attrs
    if manifest.landing or attrs.get("from") != _contents(manifest):
        return None
    return Manifest.from_attrs({"checksums": {}, **attrs["manifest"]})


def begin_growth(store: Store, old: Manifest, goal: Manifest) -> None:
    """Record the goal. Whatever is then written to `store.staged()` belongs to this growth."""
    if not Group.read(store.files, "").sealed:
        # Format 1 lacks the group that hides the stage from zarr.
        store.write_manifest_copy_first(old)
    write_group(store.files, _GOAL, {"from": _contents(old), "manifest": goal.attrs()})


def has_stage(store: Store) -> bool:
    return bool(store.files.names(GROWTH))


def discard_growth(store: Store) -> None:
    """Remove the stage. Its goal goes first, so that no run resumes from what is half removed."""
    if has_stage(store):
        store.files.remove(_GOAL)
        store.files.remove(GROWTH)


def _pool_mates(manifest: Manifest, entries: Iterable[Entry]) -> set[str]:
    """Return the names of these forecasts' series, and of those that were fitted with them."""
    names = set()
    for model, name in {(entry.model, entry.series_name) for entry in entries}:
        names.add(name)
        for pool in manifest.pools.get(model, []):
            if name in pool:
                names.update(pool)
    return names


def _pools_of(goal: Manifest, entries: Sequence[Entry]) -> dict[str, list[list[str]]]:
    """Return those pools of `goal` that one of these forecasts is from."""
    fitted = {(entry.model, entry.series_name) for entry in entries}
    pools: dict[str, list[list[str]]] = {}
    for model, listed in goal.pools.items():
        for pool in listed:
            if any((model, name) in fitted for name in pool):
                pools.setdefault(model, []).append(pool)
    return pools


def _reach_of(goal: Manifest, entries: Sequence[Entry]) -> dict[str, dict[str, str]]:
    """Return the part of `goal.reach` that is about these forecasts."""
    reach: dict[str, dict[str, str]] = {}
    for entry in sorted(entries, key=lambda entry: entry.series_name):
        if entry.scenario not in goal.reach:
            continue
        digests = reach.setdefault(entry.scenario, {})
        if entry.series_name in goal.reach[entry.scenario]:
            digests[entry.series_name] = goal.reach[entry.scenario][entry.series_name]
    return reach


def _listing_only(old: Manifest, goal: Manifest, kept: Sequence[Entry]) -> Manifest:
    """Return `old`, with those forecasts of `goal` that are kept and the data that they need."""
    entries = list((old.entries | {entry.key: entry for entry in kept}).values())
    checksums = dict(old.input_checksums)
    for name in sorted(_pool_mates(goal, kept)):
        checksums[name] = goal.input_checksums[name]
    settings = dict(old.settings)
    for entry in kept:
        for table in (f"models.{entry.model}", f"scenarios.{entry.scenario}"):
            settings.setdefault(table, goal.settings[table])
    return replace(
        old,
        input_checksums=checksums,
        settings=settings,
        pools=_pools_of(goal, entries),
        forecasts=entries,
        reach=_reach_of(goal, entries),
    )


def _remembering(old: Manifest, grown: Manifest) -> Manifest:
    """Return `grown` with a note of what it replaces, so that the earlier job can still be run."""
    replaced = {e.key: e for e in old.forecasts if grown.entries[e.key] != e}
    replaced |= {entry.key: entry for entry in old.outgrown}
    data = dict(old.outgrown_data)
    for name, checksum in old.input_checksums.items():
        if grown.input_checksums[name] != checksum:
            data[name] = [*data.get(name, []), checksum]
    return replace(grown, outgrown=list(replaced.values()), outgrown_data=data)


def _takes_its_fit(store: Store, entry: Entry) -> bool:
    """A fit that failed, or is of a horizon that is dropped, must not replace a good one."""
    staged = store.staged()
    if store.fit_group(entry).attrs.get("status") != "done":
        return True
    is_done = staged.fit_group(entry).attrs.get("status") == "done"
    return is_done and staged.fit_horizon(entry) == entry.until


def _needed_keys(
    store: Store, staged_keys: Iterable[str], entries: Sequence[Entry], series: Iterable[str]
) -> frozenset[str]:
    """Return the files of the stage that belong to these forecasts, or to the data so named."""
    staged = store.staged()
    folders = {group_path("observed", *name.rsplit("/", 1)) for name in series}
    files = set()
    for entry in entries:
        folders.add(group_path("forecasts", *entry.key))
        files.update(staged.record_keys(entry))
    for entry in {(entry.unit, entry.until): entry for entry in entries}.values():
        if _takes_its_fit(store, entry):
            folders.add(group_path("fits", *entry.unit))
    for folder in folders:
        files.update(f"{parent}/{METADATA}" for parent in PurePosixPath(folder).parents)
    needed = set()
    for key in staged_keys:
        if key in files or not folders.isdisjoint(map(str, PurePosixPath(key).parents)):
            needed.add(key)
    return frozenset(needed)


def _landing(
    store: Store, old: Manifest, goal: Manifest, entries: Sequence[Entry], manifest: Manifest
) -> Landing:
    """Return the landing of these forecasts of `goal`, which leads to `manifest`."""
    checksums = manifest.input_checksums
    series = [name for name, value in goal.input_checksums.items() if checksums.get(name) == value]
    keys = _needed_keys(store, store.files.keys_below(STAGE), entries, series)
    changed, taken = changed_entries(old, goal), set(entries)
    kept = [entry for entry in changed if entry in taken]
    dropped = [entry for entry in changed if entry not in taken]
    return Landing(_remembering(old, manifest), keys, kept, dropped)


def abandoning(store: Store, old: Manifest, goal: Manifest) -> Landing:
    """Return the landing of a growth that is given up: only of the forecasts that it finished."""
    staged = store.staged()
    finished = []
    for entry in goal.forecasts:
        forecast = StoredForecast(staged, entry)
        was_written = store.files.size(f"{STAGE}/{forecast.path}/{METADATA}") is not None
        if was_written and forecast.done:
            finished.append(entry)
    return _landing(store, old, goal, finished, _listing_only(old, goal, finished))


def completing(store: Store, old: Manifest, goal: Manifest, reported: Collection[str]) -> Landing:
    """Return the landing of a growth that ran to its end. A failure replaces no finished result.

    Raises `DamageError` if a forecast that a task `reported` as done is not seen as done.
    """
    staged = store.staged()
    forecasts = [StoredForecast(staged, entry) for entry in goal.forecasts]
    check_seen(forecasts, reported)
    entries, staying = [], {}
    for forecast in forecasts:
        earlier = old.entries.get(forecast.entry.key)
        if earlier and not forecast.done and StoredForecast(store, earlier).done:
            staying[earlier.key] = earlier
        else:
            entries.append(forecast.entry)
    manifest = replace(goal, forecasts=list((goal.entries | staying).values()))
    return _landing(store, old, goal, entries, manifest)


def begin_landing(store: Store, landing: Landing) -> None:
    """Make the growth the store's. `finish_landing` must follow, in this run or a later one."""
    for key in store.files.keys_below(STAGE):
        if key not in landing.keys:
            store.files.remove(f"{STAGE}/{key}")
    store.write_manifest(replace(landing.manifest, landing=True))


def _moving_order(key: str) -> tuple[bool, int, str]:
    """Chunks go before their metadata, and arrays before their groups."""
    return key.endswith(f"/{METADATA}"), -key.count("/"), key


def finish_landing(store: Store, manifest: Manifest, reported: Collection[str] = ()) -> None:
    """Move the stage's files home, replace the summary, and leave the store with `manifest`."""
    files, staged = store.files, store.staged()
    keys = set(files.keys_below(STAGE))
    for entry in manifest.forecasts:
        forecast = StoredForecast(staged, entry)
        if f"{forecast.path}/{METADATA}" in keys and files.names(forecast.path):
            # Those who read zarr directly are told not to trust the group while it changes.
            write_group(files, forecast.path, {"status": "running"})
            forecast.remove_leftovers(store)
    for key in sorted(keys, key=_moving_order):
        files.move(f"{STAGE}/{key}", key)
    landed = replace(manifest, landing=False)
    write_summary(store, landed, reported)
    discard_growth(store)
    store.write_manifest_copy_first(landed)
