"""What is done, failed, pending or damaged in a store, and what it warns of."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import pandas as pd

from mortdask.conventions import COORDINATES
from mortdask.errors import IncompleteError
from mortdask.fitting.plausibility import sex_warnings
from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import Group, broken_parents, group_path
from mortdask.store.landing import changed_entries, unfinished_growth
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.store import Store
from mortdask.store.summary import GROUP, summary_is_whole

Remark = tuple[str, str, str, str, str]
_GROWING = (
    "a growth is under way or was stopped, and queries answer as before it. Run its job to finish "
    "it, or the earlier job to abandon it"
)
_LANDING = (
    "a growth is being moved into place, and queries answer with it. If its run was stopped, run "
    "the job again before reading the store with other tools"
)


def _damage(forecast: StoredForecast, whole: list[int], verify: bool) -> str:
    store, entry = forecast.store, forecast.entry
    if not forecast.done:
        written = store.files.names(forecast.path) and forecast.attrs.get("status") != "running"
        # A run removes the summary before it changes anything.
        damaged = bool(written and store.files.names(GROUP))
        return "its metadata are missing, damaged or another run's" * damaged
    if broken := sorted({*range(entry.chunks)} - {*whole}):
        return f"chunk {', '.join(map(str, broken[:10]))} is missing, damaged or another run's"
    if not verify:
        return ""
    try:
        store.series(entry.population, entry.sex)
        store.fit(entry)
        _ = forecast.simulation
    except IncompleteError as error:
        return str(error).partition(";")[0]
    if (horizon := store.fit_horizon(entry)) < entry.until:
        return f"its fit's warnings are of a forecast to {horizon}"
    paths = (
        forecast.path,
        group_path("fits", *entry.unit),
        group_path("observed", *entry.series_key),
    )
    if parents := [parent for path in paths for parent in broken_parents(store.files, path)]:
        return f"the group {parents[0]} is missing or damaged"
    return "" if forecast.is_described() else "its summary or coordinates fail their checksum"


def _row(forecast: StoredForecast, verify: bool) -> dict[str, Any]:
    entry, fit = forecast.entry, forecast.store.fit_group(forecast.entry).attrs
    whole = forecast.chunks_done(verify=verify)
    state, reason = "done", ""
    if not forecast.done and (error := fit.get("error") or forecast.attrs.get("error")):
        state, reason = "failed", error
    elif damage := _damage(forecast, whole, verify):
        state, reason = "damaged", damage
    elif not forecast.done:
        left = "the summary" if len(whole) == entry.chunks else "draws"
        state, reason = "pending", f"{left if fit else 'the fit'} not computed yet"
    facts = {"state": state, "chunks_done": len(whole), "chunks": entry.chunks, "reason": reason}
    return entry.labels | facts


def _store_damage(store: Store, manifest: Manifest, rows: list[dict[str, Any]]) -> Iterator[str]:
    if not store.manifest_is_whole():
        yield "the store's list of contents, or its copy, is missing or damaged"
    if manifest.landing:
        return  # The summary is about to be replaced.
    finished = all(row["state"] == "done" for row in rows)
    expected = finished and not all(manifest.origin(entry.model) for entry in manifest.forecasts)
    if (expected or store.files.names(GROUP)) and not summary_is_whole(store, manifest):
        yield "the summary group is missing or fails its checksum"


def _growth(stored: Entry, goal: Entry) -> str:
    """Say what a forecast is growing to."""
    parts = []
    if goal.draws != stored.draws:
        parts.append(f"{goal.draws:,} draws")
    if goal.until != stored.until:
        parts.append(f"the year {goal.until}")
    if (goal.measures, goal.ages) != (stored.measures, stored.ages):
        parts.append("more measures or ages")
    if goal.keep != stored.keep:
        parts.append("kept draws")
    return f"growing to {' and '.join(parts)}" if parts else "being made anew"


def _progress(row: dict[str, Any]) -> str:
    if row["state"] == "done":
        return "finished, and waiting for the growth to end"
    if row["state"] == "failed":
        return f"failed: {row['reason']}"
    if row["chunks"]:
        return f"{row['chunks_done']:,} of {row['chunks']:,} chunks done"
    return "not finished"


def _with_growth(
    rows: list[dict[str, Any]], store: Store, manifest: Manifest, goal: Manifest
) -> list[dict[str, Any]]:
    """Tell in the rows of the store's forecasts how they grow, and add rows for new ones."""
    by_key = dict(zip(manifest.entries, rows, strict=True))
    staged = store.staged()
    for entry in changed_entries(manifest, goal):
        row = _row(StoredForecast(staged, entry), verify=False)
        if stored := manifest.entries.get(entry.key):
            texts = [by_key[entry.key]["reason"], f"{_growth(stored, entry)}: {_progress(row)}"]
            by_key[entry.key] = by_key[entry.key] | {"reason": "; ".join(filter(None, texts))}
        else:
            reason = f"being added: {_progress(row)}"
            by_key[entry.key] = row | {"state": "pending", "reason": reason}
    return list(by_key.values())


def status_frame(store: Store, manifest: Manifest, *, verify: bool) -> pd.DataFrame:
    rows = [_row(StoredForecast(store, entry), verify) for entry in manifest.forecasts]
    whole_store = dict.fromkeys(COORDINATES, "all") | {"state": "damaged"}
    damage = list(_store_damage(store, manifest, rows)) if verify else []
    notes = [_LANDING] if manifest.landing else []
    if goal := unfinished_growth(store, manifest):
        rows = _with_growth(rows, store, manifest, goal)
        notes.append(_GROWING)
    for reason in damage:
        rows.append(whole_store | {"chunks_done": 0, "chunks": 0, "reason": reason})
    frame = pd.DataFrame(rows)
    frame.attrs = {"notes": notes}
    return frame


def remarks_of(
    store: Store, entries: Sequence[Entry], kind: Literal["warnings", "notes"]
) -> list[Remark]:
    """(population, sex, model, scenario, text). A fit's have no scenario; the data's, no model."""
    fits = {unit: store.fit_group(e) for unit, e in {e.unit: e for e in entries}.items()}
    rows = [(*unit, "", text) for unit, fit in fits.items() for text in fit.texts(kind)]
    if kind == "notes":
        for owner in dict.fromkeys(entry.series_key for entry in entries):
            observed = Group.read(store.files, group_path("observed", *owner))
            rows += [(*owner, "", "", text) for text in observed.texts("notes")[1:]]
        return rows
    for unit, fit in fits.items():
        women = fits.get(unit._replace(sex="female")) if unit.sex == "male" else None
        male, female = (group.attrs.get("outlook") if group else None for group in (fit, women))
        if male and female and male["year"] == female["year"]:
            texts = sex_warnings(female["log_rates"], male["log_rates"], male["year"])
            rows += [(*unit, "", text) for text in texts]
    for entry in entries:
        rows += [(*entry.key, text) for text in StoredForecast(store, entry).group.texts(kind)]
    return rows


def named(remarks: Sequence[Remark]) -> list[tuple[str, str]]:
    return [("/".join(filter(None, row[:4])), row[4]) for row in remarks]
