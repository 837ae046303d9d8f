"""How a store grows with a job, and which changes would mix results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mortdask.conventions import DEFAULT_AGES
from mortdask.data.series import Series
from mortdask.errors import IncompleteError, InputError, spans
from mortdask.scenarios.scenario import Scenario
from mortdask.store.arrays import METADATA
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import AskedAges, Entry, Manifest
from mortdask.store.reach import SELECTING_KEYS, TABLE_KEYS, changed_reach, joined_reach
from mortdask.store.store import Store

# These are compared forecast by forecast, since each may grow.
_GROWING = ("until", "measures", "ages")
_MOST_NAMED = 6


@dataclass(frozen=True)
class Asked:
    """A job: the manifest that it would have in a store of its own, its data and its scenarios."""

    manifest: Manifest
    series: Sequence[Series]
    scenarios: Mapping[str, Scenario]


@dataclass(frozen=True)
class Extension:
    """`manifest` lists all that a store and a job hold together.

    `entries` are the job's forecasts. Those in `larger` are in the store with more than the job
    asks for, and are left alone. `series` are the job's data, or the store's if it has outgrown
    them.
    """

    manifest: Manifest
    entries: list[Entry]
    larger: list[Entry]
    series: list[Series]


def _changed_settings(old: Manifest, new: Manifest) -> Iterator[str]:
    for table in (old.settings.keys() & new.settings.keys()) - {"output"}:
        before, after = old.settings[table], new.settings[table]
        keys = (before.keys() | after.keys()) - {"until", "revision"}
        if table.startswith("scenarios."):
            # These are compared series by series.
            keys -= set(SELECTING_KEYS)
            keys -= {key for key in TABLE_KEYS if key in before and key in after}
        for key in sorted(keys):
            if before.get(key) != after.get(key):
                was, now = (values.get(key, "the default") for values in (before, after))
                yield f"{table}.{key} was {was} and is now {now}"


def _changed_pools(old: Manifest, new: Manifest) -> Iterator[str]:
    for model, pools in new.pools.items():
        for pool in map(set, pools):
            for stored in map(set, old.pools.get(model, [])):
                if stored & pool and stored != pool:
                    yield (
                        f"{model} fits its series jointly, and {', '.join(sorted(stored ^ pool))} "
                        "would change them all; give it its old `populations` and `sexes`, name "
                        "only the new series, or give it a new label"
                    )


def _fitted_part(series: Series, settings: Mapping[str, Any]) -> str:
    try:
        part = series.select(settings.get("years"), None, settings.get("exclude_years", ()))
    except InputError:
        return ""
    return part.checksum


def _changed_data(store: Store, old: Manifest, series: Series) -> Iterator[str]:
    """Data may change in years that no fit of the store has used."""
    if old.input_checksums.get(series.name, series.checksum) == series.checksum:
        return
    text = f"the data of {series.name} have changed"
    try:
        stored = store.series(series.population, series.sex, old)
    except IncompleteError:
        yield text
        return
    if lost := set(stored.years) - set(series.years):
        yield f"{text}: years {spans(lost)} are gone"
    for model in {entry.model for entry in old.forecasts if entry.series_name == series.name}:
        settings = old.settings[f"models.{model}"]
        if _fitted_part(stored, settings) != _fitted_part(series, settings):
            hint = "" if "years" in settings else " (it names no `years`, so it fits them all)"
            yield f"{text} in the years that {model} is fitted to{hint}"


def _covers(new: AskedAges, old: AskedAges) -> bool:
    if "all" in (new, old):
        return new == "all"
    return set(old or DEFAULT_AGES) <= set(new or DEFAULT_AGES)


def _shrunk(stored: Entry, entry: Entry) -> list[str]:
    """Name each way in which `entry` asks for less than is `stored`."""
    texts = []
    for name in ("draws", "until"):
        was, now = getattr(stored, name), getattr(entry, name)
        if was > now:
            texts.append(f"forecast.{name} was {was} and is now lower, {now}")
    if not set(stored.measures) <= set(entry.measures):
        texts.append(f"output.measures was {list(stored.measures)}, and can only grow")
    if not _covers(entry.ages, stored.ages):
        ages = stored.ages if stored.ages == "all" else list(stored.ages or DEFAULT_AGES)
        texts.append(f"output.ages was {ages}, and can only grow")
    return texts


def _lies_between(earlier: Entry, entry: Entry, stored: Entry) -> bool:
    """Return whether `entry` asks for all that the forecast once was, and nothing that it lacks."""
    if entry.variant != stored.variant and entry.basis == stored.basis:
        return False
    if entry.keep == "draws" and stored.keep != "draws":
        return False
    return not _shrunk(earlier, entry) and not _shrunk(entry, stored)


def _may_shrink(store: Store, stored: Entry) -> bool:
    """A forecast that failed or was never finished has no results to lose. A damaged one has."""
    forecast = StoredForecast(store, stored)
    if forecast.attrs:
        return not forecast.done and not forecast.is_format_1
    return store.files.size(f"{forecast.path}/{METADATA}") is None


def _mixed_revisions(
    store: Store, old: Manifest, new: Manifest, entries: Sequence[Entry]
) -> Iterator[str]:
    """Results of an earlier revision can gain draws and scenarios, which need no new fit."""
    for entry in entries:
        table = f"models.{entry.model}"
        now = new.settings[table]["revision"]
        was = old.settings.get(table, {"revision": now}).get("revision", 1)
        if was != now and not store.fit_is_whole(entry, old.horizons.get(entry.unit, ())):
            yield (
                f"{entry.model} was fitted by revision {was} of its model, and would now be fitted "
                f"by revision {now}; give it a new label"
            )


def _variant(stored: Entry, entry: Entry, old: Manifest, new: Manifest) -> str:
    """A scenario's change stays the store's. A backtest follows the data that score it."""
    if entry.basis != stored.basis and not stored.variant:
        return entry.variant  # It leaves format 1.
    if not new.origin(entry.model):
        return stored.variant
    name = entry.series_name
    if stored.variant or old.input_checksums.get(name) != new.input_checksums.get(name):
        return entry.variant
    return stored.variant


def _grown(stored: Entry, entry: Entry, variant: str) -> Entry:
    """Draws that are kept stay kept, in shards of the size that they have."""
    if _shrunk(stored, entry):
        return entry._replace(variant=variant)
    same_cells = all(getattr(stored, name) == getattr(entry, name) for name in _GROWING)
    has_whole_shards = stored.chunks > 1 or (stored.chunks and stored.draws == entry.draws)
    return entry._replace(
        keep="draws" if stored.keep == "draws" else entry.keep,
        chunk=stored.chunk if same_cells and has_whole_shards else entry.chunk,
        variant=variant,
    )


def _in_terms_of(old: Manifest, new: Manifest) -> list[Entry]:
    """Return the job's forecasts, made from the fits and shards that the store has."""
    bases = {(entry.unit, entry.until): entry.basis for entry in old.outgrown + old.forecasts}
    entries = []
    for asked in new.forecasts:
        entry = asked._replace(basis=bases.get((asked.unit, asked.until), asked.basis))
        if stored := old.entries.get(entry.key):
            entry = _grown(stored, entry, _variant(stored, entry, old, new))
        entries.append(entry)
    return entries


def _models(manifest: Manifest) -> set[str]:
    """Its models, without a backtest's origins."""
    return {entry.model.partition("@")[0] for entry in manifest.forecasts}


def _refuse(store: Store, differences: set[str]) -> None:
    if not differences:
        return
    listed = "; ".join(sorted(differences)[:_MOST_NAMED])
    if len(differences) > _MOST_NAMED:
        listed += "; ..."
    raise InputError(
        f"{store.location} holds the results of a different job: {listed}. "
        "Choose another store, or pass --overwrite to replace it"
    )


def _with_outgrown_data(store: Store, old: Manifest, asked: Asked) -> Asked:
    """Put the store's data in place of those that it has outgrown, unless the job fits anew."""
    new = asked.manifest
    outgrown = {
        series.name
        for series in asked.series
        if series.checksum in old.outgrown_data.get(series.name, ())
    }
    if not outgrown or not new.entries.keys() <= old.entries.keys():
        return asked
    series = [
        store.series(given.population, given.sex, old) if given.name in outgrown else given
        for given in asked.series
    ]
    entries = [
        entry._replace(variant=old.entries[entry.key].variant)
        if entry.series_name in outgrown
        else entry
        for entry in new.forecasts
    ]
    checksums = {given.name: given.checksum for given in series}
    new = replace(new, input_checksums=checksums, forecasts=entries)
    return replace(asked, manifest=new, series=series)


def _joined(old: Manifest, new: Manifest, entries: Sequence[Entry]) -> Manifest:
    settings = old.settings | new.settings
    for table in old.settings.keys() & new.settings.keys():
        if table.startswith("models."):
            settings[table] = settings[table] | {"revision": old.settings[table].get("revision", 1)}
    pools = dict(new.pools)
    for model, stored in old.pools.items():
        pools[model] = stored + [pool for pool in new.pools.get(model, []) if pool not in stored]
    by_key = {entry.key: entry for entry in entries}
    return replace(
        new,
        input_checksums=old.input_checksums | new.input_checksums,
        settings=settings,
        pools=pools,
        forecasts=list((old.entries | by_key).values()),
        reach=joined_reach(old, new),
        outgrown=[entry for entry in old.outgrown if entry.key not in by_key],
    )


def extended(store: Store, old: Manifest, job: Asked) -> Extension:
    """Return what the store is to hold after the job. Refuses what would mix or lose results."""
    asked = _with_outgrown_data(store, old, job)
    new = asked.manifest
    earlier_sizes = {entry.key: entry for entry in old.outgrown}
    differences = {*_changed_settings(old, new), *_changed_pools(old, new)}
    differences.update(changed_reach(old, new, asked.scenarios))
    entries, to_make, larger = _in_terms_of(old, new), [], []
    for entry in entries:
        stored = old.entries.get(entry.key, entry)
        shortfalls = _shrunk(stored, entry)
        if not shortfalls or _may_shrink(store, stored):
            to_make.append(entry)
        elif _lies_between(earlier_sizes.get(entry.key, stored), entry, stored):
            larger.append(stored)
        else:
            differences.update(shortfalls)
    for series in asked.series:
        differences.update(_changed_data(store, old, series))
    differences.update(_mixed_revisions(store, old, new, entries))
    if _models(old).isdisjoint(_models(new)):
        differences.add("the two have no model in common")
    _refuse(store, differences)
    given = job.manifest.input_checksums
    outgrown_data = {
        name: checksums
        for name, checksums in old.outgrown_data.items()
        if name not in given or given[name] != new.input_checksums[name]
    }
    manifest = replace(_joined(old, new, to_make), outgrown_data=outgrown_data)
    return Extension(manifest, entries, larger, list(asked.series))
