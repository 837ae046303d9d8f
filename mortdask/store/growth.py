"""Join a job to what a store holds, or refuse it. Nothing is written here.

Throughout, `old` is the store's manifest, and `new` the one that the job would have on its own.

A job may add to a store, and may not ask for less than is finished. There is one exception. When
a growth is cut short, what had finished growing is kept, so the store is partly larger than the
earlier job. That job must go on working. So the manifest remembers the sizes and the data that
were *outgrown*, and a job that asks for those is served by what replaced them.

For example, forecasts A and B end in 2040, and a growth to 2060 is given up when only A is done.
The store then lists A to 2060 and B to 2040, and has A to 2040 in `outgrown`. A job to 2040 is
accepted and leaves A alone. Once a job asks for A to 2060, the outgrown size is forgotten.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mortdask.data.series import Series
from mortdask.scenarios.scenario import Scenario
from mortdask.store import conflicts
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry, Manifest, Pools
from mortdask.store.reach import changed_reach, joined_reach
from mortdask.store.resizing import entries_in_store, is_at_least, serves, shortfalls
from mortdask.store.store import Store


@dataclass(frozen=True)
class Asked:
    """A job: the manifest that it would have in a store of its own, its data and its scenarios."""

    manifest: Manifest
    series: Sequence[Series]
    scenarios: Mapping[str, Scenario]


@dataclass(frozen=True)
class Extension:
    """A job, joined to a store.

    Attributes:
        manifest: All that the store and the job hold together.
        entries: All the job's forecasts, fitted to the store by `entries_in_store`.
        larger: The store's entries for those of them that it has in a larger size. The run leaves
            these alone.
        series: The job's data, or the store's where it has outgrown them.
    """

    manifest: Manifest
    entries: list[Entry]
    larger: list[Entry]
    series: list[Series]


@dataclass
class _Sizes:
    """The job's forecasts, sorted by how they compare with the store's.

    Attributes:
        accepted: Those that get the job's size, whether they are new, resized or finished already.
        larger: The store's entries for those that keep the store's size.
        shortfalls: A text for each way in which the rest ask for less than is finished.
    """

    accepted: list[Entry] = field(default_factory=list)
    larger: list[Entry] = field(default_factory=list)
    shortfalls: list[str] = field(default_factory=list)


def extended(store: Store, old: Manifest, job: Asked) -> Extension:
    """Return the job joined to the store. Raise `InputError` if that would mix or lose results."""
    # These are of the job's own data, which the next step may exchange for the store's.
    job_checksums = job.manifest.input_checksums
    job = _with_stored_data(store, old, job)
    entries = entries_in_store(old, job.manifest)
    sizes = _compare_sizes(store, old, entries)
    differences = _differences(store, old, job, entries)
    conflicts.refuse_if_any(store, differences.union(sizes.shortfalls))
    manifest = _joined(old, job.manifest, sizes.accepted)
    manifest = _with_still_outgrown(old, manifest, sizes.accepted, job_checksums)
    return Extension(manifest, entries, sizes.larger, list(job.series))


def _outgrown_series(old: Manifest, job: Asked) -> set[str]:
    """Return the names of the job's series whose data a growth replaced before it was cut short."""
    names = set()
    for series in job.series:
        if series.checksum in old.outgrown_data.get(series.name, ()):
            names.add(series.name)
    return names


def _with_stored_data(store: Store, old: Manifest, job: Asked) -> Asked:
    """Return the job as if it had read the store's data, wherever its own are outgrown.

    A job that adds forecasts is left as it is, since these must be made from the data it names.
    """
    names = _outgrown_series(old, job)
    adds_forecasts = any(key not in old.entries for key in job.manifest.entries)
    if not names or adds_forecasts:
        return job
    all_series = []
    for series in job.series:
        if series.name in names:
            all_series.append(store.series(series.population, series.sex, old))
        else:
            all_series.append(series)
    entries = []
    for entry in job.manifest.forecasts:
        if entry.series_name in names:
            # A backtest's variant names the data that score it, so it must follow them.
            entries.append(entry._replace(variant=old.entries[entry.key].variant))
        else:
            entries.append(entry)
    checksums = {series.name: series.checksum for series in all_series}
    manifest = replace(job.manifest, input_checksums=checksums, forecasts=entries)
    return Asked(manifest, all_series, job.scenarios)


def _compare_sizes(store: Store, old: Manifest, entries: Sequence[Entry]) -> _Sizes:
    """Decide of each of the job's forecasts whether it is accepted, left alone or refused."""
    outgrown = {entry.key: entry for entry in old.outgrown}
    sizes = _Sizes()
    for asked in entries:
        stored = old.entries.get(asked.key)
        if stored is None or is_at_least(asked, stored):
            sizes.accepted.append(asked)
        elif not StoredForecast(store, stored).may_have_results():
            sizes.accepted.append(asked)  # It shrinks, and nothing is lost.
        elif _lies_between(asked, outgrown.get(asked.key), stored):
            sizes.larger.append(stored)
        else:
            sizes.shortfalls += shortfalls(stored, asked)
    return sizes


def _lies_between(asked: Entry, before_growth: Entry | None, after_growth: Entry) -> bool:
    """Return whether `asked` lies between a forecast's sizes before and after a broken-off growth.

    If a growth from 2040 to 2060 was cut short, a job may ask for 2040 or 2050, but not for 2030.
    """
    if before_growth is None:
        return False
    return is_at_least(asked, before_growth) and serves(after_growth, asked)


def _differences(store: Store, old: Manifest, job: Asked, entries: Sequence[Entry]) -> set[str]:
    """Return a text for each way, other than size, in which the job is at odds with the store."""
    new = job.manifest
    differences = set(conflicts.changed_settings(old, new))
    differences.update(conflicts.changed_pools(old, new))
    differences.update(changed_reach(old, new, job.scenarios))
    for series in job.series:
        differences.update(conflicts.changed_data(store, old, series))
    differences.update(conflicts.mixed_revisions(store, old, new, entries))
    differences.update(conflicts.unrelated_models(old, new))
    return differences


def _joined_settings(old: Manifest, new: Manifest) -> dict[str, dict[str, Any]]:
    """Return the settings of both. The job's prevail, but a stored model keeps its revision.

    The settings are by table of the job file, such as `models.ch`.
    """
    settings = old.settings | new.settings
    for table in old.settings.keys() & new.settings.keys():
        if table.startswith("models."):
            revision = conflicts.stored_revision(old, table)
            settings[table] = settings[table] | {"revision": revision}
    return settings


def _joined_pools(old: Manifest, new: Manifest) -> Pools:
    """Return each model's stored pools, followed by those that the job adds."""
    pools = dict(new.pools)
    for model, stored_pools in old.pools.items():
        known = set(map(tuple, stored_pools))
        added_pools = [pool for pool in new.pools.get(model, []) if tuple(pool) not in known]
        pools[model] = stored_pools + added_pools
    return pools


def _joined(old: Manifest, new: Manifest, accepted: Sequence[Entry]) -> Manifest:
    """Return the manifest of the store and the job together."""
    return replace(
        new,
        input_checksums=old.input_checksums | new.input_checksums,
        settings=_joined_settings(old, new),
        pools=_joined_pools(old, new),
        forecasts=old.forecasts_with(accepted),
        reach=joined_reach(old, new),
    )


def _with_still_outgrown(
    old: Manifest, joined: Manifest, accepted: Sequence[Entry], job_checksums: Mapping[str, str]
) -> Manifest:
    """Return `joined` with what `old` has outgrown, except where the job has caught up.

    It has caught up with a forecast that gets its size, and with a series if its own data, which
    have the `job_checksums`, are those that the store is to hold.
    """
    accepted_keys = {entry.key for entry in accepted}
    outgrown = [entry for entry in old.outgrown if entry.key not in accepted_keys]
    outgrown_data = dict(old.outgrown_data)
    for name, checksum in job_checksums.items():
        if checksum == joined.input_checksums[name]:
            outgrown_data.pop(name, None)
    return replace(joined, outgrown=outgrown, outgrown_data=outgrown_data)
