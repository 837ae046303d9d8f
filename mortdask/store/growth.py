"""How a store grows with a job, and which changes would mix results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mortdask.conventions import DEFAULT_AGES
from mortdask.data.series import Series
from mortdask.errors import IncompleteError, InputError, spans
from mortdask.store.manifest import AskedAges, Entry, Manifest
from mortdask.store.store import Store

# These are compared forecast by forecast, since each may grow.
_GROWING = ("until", "measures", "ages")


def _changed_settings(old: Manifest, new: Manifest) -> Iterator[str]:
    for table in (old.settings.keys() & new.settings.keys()) - {"output"}:
        before, after = old.settings[table], new.settings[table]
        for key in sorted((before.keys() | after.keys()) - {"until", "revision"}):
            if before.get(key) != after.get(key):
                was, now = (values.get(key, "the default") for values in (before, after))
                yield f"{table}.{key} was {was} and is now {now}"


def _changed_pools(old: Manifest, new: Manifest) -> Iterator[str]:
    for model, pools in new.pools.items():
        for pool in map(set, pools):
            for held in map(set, old.pools.get(model, [])):
                if held & pool and held != pool:
                    yield (
                        f"{model} fits its series jointly, and {', '.join(sorted(held ^ pool))} "
                        "would change them all; give it its old `populations`, or a new label"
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
        held = store.series(series.population, series.sex, old)
    except IncompleteError:
        yield text
        return
    if lost := {*held.years} - {*series.years}:
        yield f"{text}: years {spans(lost)} are gone"
    for model in {e.model for e in old.forecasts if e[:2] == (series.population, series.sex)}:
        settings = old.settings[f"models.{model}"]
        if _fitted_part(held, settings) != _fitted_part(series, settings):
            hint = "" if "years" in settings else " (it names no `years`, so it fits them all)"
            yield f"{text} in the years that {model} is fitted to{hint}"


def _covers(new: AskedAges, old: AskedAges) -> bool:
    if "all" in (new, old):
        return new == "all"
    return {*(old or DEFAULT_AGES)} <= {*(new or DEFAULT_AGES)}


def _shrunk(held: Entry, entry: Entry) -> Iterator[str]:
    for name in ("draws", "until"):
        if (was := getattr(held, name)) > (now := getattr(entry, name)):
            yield f"forecast.{name} was {was} and is now lower, {now}"
    if not {*held.measures} <= {*entry.measures}:
        yield f"output.measures was {[*held.measures]}, and can only grow"
    if not _covers(entry.ages, held.ages):
        ages = held.ages if held.ages == "all" else [*(held.ages or DEFAULT_AGES)]
        yield f"output.ages was {ages}, and can only grow"


def _mixed_revisions(store: Store, old: Manifest, new: Manifest, own: Sequence[Entry]) -> set[str]:
    """Results of an earlier revision can gain draws and scenarios, which need no new fit."""
    found = set()
    for entry in own:
        table = f"models.{entry.model}"
        now = new.settings[table]["revision"]
        was = old.settings.get(table, {"revision": now}).get("revision", 1)
        if was != now and not store.fit_is_whole(entry):
            found.add(
                f"{entry.model} was fitted by revision {was} of its model, and would now be fitted "
                f"by revision {now}; give it a new label"
            )
    return found


def _grown(entry: Entry, old: Manifest, bases: Mapping[Any, str], rescored: bool) -> Entry:
    """Draws that are kept stay kept, in shards of the size that they have."""
    entry = entry._replace(basis=bases.get((entry.unit, entry.until), entry.basis))
    if not (held := old.entries.get(entry[:4])):
        return entry
    same_cells = all(getattr(held, name) == getattr(entry, name) for name in _GROWING)
    keeps_shards = same_cells and (held.chunks > 1 or (held.chunks and held.draws == entry.draws))
    return entry._replace(
        keep="draws" if held.keep == "draws" else entry.keep,
        chunk=held.chunk if keeps_shards else entry.chunk,
        variant=entry.variant if rescored or entry.basis != held.basis else held.variant,
    )


def _names(manifest: Manifest) -> tuple[set[str], set[str]]:
    """Its populations, and its models without a backtest's origins."""
    models = {entry.model.partition("@")[0] for entry in manifest.forecasts}
    return {entry.population for entry in manifest.forecasts}, models


def extended(store: Store, old: Manifest, new: Manifest, series: Sequence[Series]) -> Manifest:
    """All that either manifest holds."""
    bases = {(entry.unit, entry.until): entry.basis for entry in old.forecasts}
    changed = {n for n, sum_ in new.input_checksums.items() if old.input_checksums.get(n) != sum_}
    own = [
        _grown(entry, old, bases, "/".join(entry[:2]) in changed and bool(new.origin(entry.model)))
        for entry in new.forecasts
    ]
    differences = {*_changed_settings(old, new), *_changed_pools(old, new)}
    differences |= {text for one in series for text in _changed_data(store, old, one)}
    differences |= {text for e in own for text in _shrunk(old.entries.get(e[:4], e), e)}
    differences |= _mixed_revisions(store, old, new, own)
    if not all(ours & theirs for ours, theirs in zip(_names(old), _names(new), strict=True)):
        differences.add("the two have no population, or no model, in common")
    if differences:
        listed = "; ".join(sorted(differences)[:6]) + ("; ..." if len(differences) > 6 else "")
        raise InputError(
            f"{store.location} holds the results of a different job: {listed}. "
            "Choose another store, or pass --overwrite to replace it"
        )
    settings = old.settings | new.settings
    for table in old.settings.keys() & new.settings.keys():
        if table.startswith("models."):
            settings[table] = settings[table] | {"revision": old.settings[table].get("revision", 1)}
    pools = {
        model: [*held, *(pool for pool in new.pools.get(model, []) if pool not in held)]
        for model, held in old.pools.items()
    }
    return replace(
        new,
        input_checksums=old.input_checksums | new.input_checksums,
        settings=settings,
        pools=new.pools | pools,
        forecasts=list((old.entries | {entry[:4]: entry for entry in own}).values()),
    )
