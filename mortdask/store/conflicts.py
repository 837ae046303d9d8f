"""The differences between a store and a job that would mix their results.

Each function yields a text for every difference of its kind. `old` is the store's manifest, and
`new` is the one that the job would have in a store of its own.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from mortdask.data.series import Series
from mortdask.errors import IncompleteError, InputError, spans
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.reach import SELECTING_KEYS, TABLE_KEYS
from mortdask.store.store import Store

_MOST_NAMED = 6


def _fixed_keys(table: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """Return the keys of a table of settings that must stay as they are."""
    keys = before.keys() | after.keys()
    keys -= {"until", "revision"}  # These are compared forecast by forecast.
    if table.startswith("scenarios."):
        # These are compared series by series, in `reach`.
        keys -= set(SELECTING_KEYS)
        keys -= {key for key in TABLE_KEYS if key in before and key in after}
    return sorted(keys)


def changed_settings(old: Manifest, new: Manifest) -> Iterator[str]:
    """Yield each change of the seed, or of the options of a model or scenario that both have."""
    for table in old.settings.keys() & new.settings.keys():
        if table == "output":
            continue  # It may grow.
        before = old.settings[table]
        after = new.settings[table]
        for key in _fixed_keys(table, before, after):
            if before.get(key) != after.get(key):
                was = before.get(key, "the default")
                now = after.get(key, "the default")
                yield f"{table}.{key} was {was} and is now {now}"


def changed_pools(old: Manifest, new: Manifest) -> Iterator[str]:
    """Yield each case of a stored series that would be fitted jointly with others than before."""
    for model, pools in new.pools.items():
        for pool in map(set, pools):
            for stored_pool in old.pools_with(model, pool):
                if pool == set(stored_pool):
                    continue
                names = ", ".join(sorted(pool.symmetric_difference(stored_pool)))
                yield (
                    f"{model} fits its series jointly, and {names} would change them all; give it "
                    "its old `populations` and `sexes`, name only the new series, or give it a new "
                    "label"
                )


def _checksum_of_fitted_years(series: Series, settings: Mapping[str, Any]) -> str | None:
    """Return the checksum of the years that a model is fitted to, or None if some are lacking."""
    try:
        fitted = series.select(settings.get("years"), None, settings.get("exclude_years", ()))
    except InputError:
        return None
    return fitted.checksum


def changed_data(store: Store, old: Manifest, series: Series) -> Iterator[str]:
    """Yield each change of a series, except in years that no fit of the store has used."""
    stored_checksum = old.input_checksums.get(series.name)
    if stored_checksum is None or stored_checksum == series.checksum:
        return
    text = f"the data of {series.name} have changed"
    try:
        stored = store.series(series.population, series.sex, old)
    except IncompleteError:
        yield text  # The stored data are damaged, so it cannot be said where.
        return
    if lost_years := set(stored.years) - set(series.years):
        yield f"{text}: years {spans(lost_years)} are gone"
    for model in old.models_by_series.get(series.name, ()):
        settings = old.settings[f"models.{model}"]
        before = _checksum_of_fitted_years(stored, settings)
        if before != _checksum_of_fitted_years(series, settings):
            hint = "" if "years" in settings else " (it names no `years`, so it fits them all)"
            yield f"{text} in the years that {model} is fitted to{hint}"


def stored_revision(old: Manifest, table: str) -> int:
    """Return the revision that made the results of a model, by its table of settings."""
    revision: int = old.settings[table].get("revision", 1)
    return revision


def mixed_revisions(
    store: Store, old: Manifest, new: Manifest, entries: Sequence[Entry]
) -> Iterator[str]:
    """Yield each model that would need a new fit, by another revision than its stored fits.

    Results of an earlier revision can still gain draws and scenarios, which need no new fit.
    """
    for entry in entries:
        table = f"models.{entry.model}"
        if table not in old.settings:
            continue
        was = stored_revision(old, table)
        now = new.settings[table]["revision"]
        if was != now and not store.fit_is_whole(entry, old.horizons.get(entry.unit, ())):
            yield (
                f"{entry.model} was fitted by revision {was} of its model, and would now be fitted "
                f"by revision {now}; give it a new label"
            )


def _models(manifest: Manifest) -> set[str]:
    """Return the labels of its models. A backtest's, such as `ch@2005`, counts as `ch`."""
    return {entry.model.partition("@")[0] for entry in manifest.forecasts}


def unrelated_models(old: Manifest, new: Manifest) -> Iterator[str]:
    """Yield a text if the job shares no model with the store, and so is likely not meant for it."""
    if _models(old).isdisjoint(_models(new)):
        yield "the two have no model in common"


def refuse_if_any(store: Store, differences: Collection[str]) -> None:
    """Raise an `InputError` that names the first of these differences, if there are any."""
    if not differences:
        return
    listed = "; ".join(sorted(differences)[:_MOST_NAMED])
    if len(differences) > _MOST_NAMED:
        listed += "; ..."
    raise InputError(
        f"{store.location} holds the results of a different job: {listed}. "
        "Choose another store, or pass --overwrite to replace it"
    )
