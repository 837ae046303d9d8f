"""Choose what is to land of a growth that has ended, or is given up. Nothing is written here.

Two manifests and two views of the files take part, and they go in pairs:

    old    what the store lists before the growth    is read in `home`, the store's own files
    goal   what the growth was working towards       is read in `home.staged()`

A `Landing` has a third manifest, between these two, and the staged files that it needs.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from mortdask.conventions import SeriesKey
from mortdask.store.forecast import StoredForecast, forecast_path
from mortdask.store.groups import metadata_key, parents_of
from mortdask.store.landing import Landing, changed_entries
from mortdask.store.manifest import Entry, Manifest, Pools, Reach
from mortdask.store.observed import observed_path
from mortdask.store.stage import STAGE, staged_key
from mortdask.store.store import Store, fit_path
from mortdask.store.summary import check_seen


def abandoning(home: Store, old: Manifest, goal: Manifest) -> Landing:
    """Return the landing of a growth that is given up: `old`, plus the forecasts it finished."""
    staged = home.staged()
    finished = []
    for entry in goal.forecasts:
        forecast = StoredForecast(staged, entry)
        # The staged view also shows the forecasts at home, which are not this growth's work.
        is_in_stage = home.files.size(staged_key(metadata_key(forecast.path))) is not None
        if is_in_stage and forecast.done:
            finished.append(entry)
    return _landing(home, old, goal, finished, _old_manifest_plus(old, goal, finished))


def completing(home: Store, old: Manifest, goal: Manifest, reported: Collection[str]) -> Landing:
    """Return the landing of a growth that ran to its end: `goal`, but for failures.

    A forecast that failed to grow stays as it was, if it had results. Raise `DamageError` if one
    that a task `reported` as done is not seen as done.
    """
    staged = home.staged()
    forecasts = [StoredForecast(staged, entry) for entry in goal.forecasts]
    check_seen(forecasts, reported)
    arriving = []
    staying = []
    for forecast in forecasts:
        earlier = old.entries.get(forecast.entry.key)
        if earlier and not forecast.done and StoredForecast(home, earlier).done:
            staying.append(earlier)
        else:
            arriving.append(forecast.entry)
    manifest = replace(goal, forecasts=goal.forecasts_with(staying))
    return _landing(home, old, goal, arriving, manifest)


def _landing(
    home: Store, old: Manifest, goal: Manifest, arriving: Sequence[Entry], result: Manifest
) -> Landing:
    """Return the landing in which these forecasts of `goal` arrive, and which leads to `result`."""
    changed = changed_entries(old, goal)
    arrives = set(arriving)
    return Landing(
        manifest=_remembering_outgrown(old, result),
        keys=_needed_keys(home, arriving, _arriving_series(goal, result)),
        kept=[entry for entry in changed if entry in arrives],
        dropped=[entry for entry in changed if entry not in arrives],
    )


# The manifest after the landing


def _series_behind(goal: Manifest, entries: Iterable[Entry]) -> set[str]:
    """Return the names of these forecasts' series, and of those that were fitted with them."""
    names_by_model: dict[str, set[str]] = {}
    for entry in entries:
        names_by_model.setdefault(entry.model, set()).add(entry.series_name)
    names: set[str] = set()
    for model, fitted in names_by_model.items():
        names.update(fitted, *goal.pools_with(model, fitted))
    return names


def _pools_of(goal: Manifest, entries: Sequence[Entry]) -> Pools:
    """Return those pools of `goal` that one of these forecasts is from."""
    fitted = {(entry.model, entry.series_name) for entry in entries}
    pools: Pools = {}
    for model, pools_of_model in goal.pools.items():
        for pool in pools_of_model:
            if any((model, name) in fitted for name in pool):
                pools.setdefault(model, []).append(pool)
    return pools


def _reach_of(goal: Manifest, entries: Sequence[Entry]) -> Reach:
    """Return the part of `goal.reach` that is about these forecasts."""
    reach: Reach = {}
    for entry in sorted(entries, key=lambda entry: entry.series_name):
        if entry.scenario not in goal.reach:
            continue
        digests_in_goal = goal.reach[entry.scenario]
        digests = reach.setdefault(entry.scenario, {})
        if entry.series_name in digests_in_goal:
            digests[entry.series_name] = digests_in_goal[entry.series_name]
    return reach


def _old_manifest_plus(old: Manifest, goal: Manifest, finished: Sequence[Entry]) -> Manifest:
    """Return `old` with some forecasts of `goal`, and the data and settings that they need."""
    entries = old.forecasts_with(finished)
    checksums = dict(old.input_checksums)
    for name in sorted(_series_behind(goal, finished)):
        checksums[name] = goal.input_checksums[name]
    settings = dict(old.settings)
    for entry in finished:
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


def _remembering_outgrown(old: Manifest, result: Manifest) -> Manifest:
    """Return `result` with a note of what it replaces, so that the earlier job can still be run."""
    outgrown = {entry.key: entry for entry in old.forecasts if result.entries[entry.key] != entry}
    for entry in old.outgrown:
        outgrown[entry.key] = entry  # After several growths, the first size is the one to keep.
    outgrown_data = dict(old.outgrown_data)
    for name, checksum in old.input_checksums.items():
        if result.input_checksums[name] != checksum:
            outgrown_data[name] = [*outgrown_data.get(name, []), checksum]
    return replace(result, outgrown=list(outgrown.values()), outgrown_data=outgrown_data)


# The files that land


def _arriving_series(goal: Manifest, result: Manifest) -> list[SeriesKey]:
    """Return the series for which `result` lists the data of `goal`."""
    series = []
    for name, checksum in goal.input_checksums.items():
        if result.input_checksums.get(name) == checksum:
            series.append(SeriesKey.from_name(name))
    return series


def _has_finished_fit(view: Store, entry: Entry) -> bool:
    return view.fit_group(entry).attrs.get("status") == "done"


def _brings_its_fit(home: Store, entry: Entry) -> bool:
    """Return whether the stage's group of a forecast's fit is to land with that forecast.

    A fit has one group for all its forecasts, with warnings about the years up to its horizon. A
    finished one at home gives way only to a finished one with the horizon of this forecast, and
    so neither to a failure nor to the fit of a longer forecast that is dropped.
    """
    if not _has_finished_fit(home, entry):
        return True
    staged = home.staged()
    return _has_finished_fit(staged, entry) and staged.fit_horizon(entry) == entry.until


def _needed_groups(home: Store, entries: Sequence[Entry], series: Iterable[SeriesKey]) -> set[str]:
    """Return the paths of the groups of these forecasts, of their fits, and of these series."""
    paths = {observed_path(key) for key in series}
    paths.update(forecast_path(entry) for entry in entries)
    # The scenarios of one fit and horizon all give the same answer, so only one is asked.
    one_for_each_fit = {(entry.unit, entry.until): entry for entry in entries}
    for entry in one_for_each_fit.values():
        if _brings_its_fit(home, entry):
            paths.add(fit_path(entry.unit))
    return paths


def _needed_keys(
    home: Store, entries: Sequence[Entry], series: Iterable[SeriesKey]
) -> frozenset[str]:
    """Return the files of the stage that belong to these forecasts and series."""
    groups = _needed_groups(home, entries, series)
    # Outside those groups they need their records, and the metadata of the groups above.
    single_files = set()
    staged = home.staged()
    for entry in entries:
        single_files.update(staged.records.keys_of(entry))
    for path in groups:
        single_files.update(metadata_key(parent) for parent in parents_of(path))
    needed = set()
    for key in home.files.keys_below(STAGE):
        if key in single_files or not groups.isdisjoint(parents_of(key)):
            needed.add(key)
    return frozenset(needed)
