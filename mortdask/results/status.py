"""What is done, failed, pending or damaged in a store."""

from typing import Any

import pandas as pd

from mortdask.errors import IncompleteError
from mortdask.results.selection import COORDINATES
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store
from mortdask.store.summary import GROUP, summary_is_whole


def _damage(forecast: StoredForecast, chunks: list[int], verify: bool) -> str:
    store, entry = forecast.store, forecast.entry
    if broken := [i for i in chunks if not forecast.chunk_is_whole(i, verify=verify)]:
        return f"chunk {', '.join(map(str, broken[:10]))} is missing or fails its checksum"
    if forecast.done and len(chunks) < entry.chunks:
        return "the record of a finished chunk is missing"
    if not verify or not forecast.done:
        return ""
    try:
        store.series(entry.population, entry.sex)
        store.fit(entry.unit)
        _ = forecast.simulation
    except IncompleteError as error:
        return str(error).partition(";")[0]
    return "" if forecast.is_described() else "its summary or coordinates fail their checksum"


def _row(forecast: StoredForecast, verify: bool) -> dict[str, Any]:
    entry, fit = forecast.entry, forecast.store.fit_attrs(forecast.entry.unit)
    chunks = [index for index in range(entry.chunks) if forecast.receipt(index)]
    state, reason = "done", ""
    if error := fit.get("error") or forecast.attrs.get("error"):
        state, reason = "failed", error
    elif damage := _damage(forecast, chunks, verify):
        state, reason = "damaged", damage
    elif not forecast.done:
        left = "the summary" if len(chunks) == entry.chunks else "draws"
        state, reason = "pending", f"{left if fit else 'the fit'} not computed yet"
    return dict(zip(COORDINATES, entry, strict=False)) | {
        "state": state,
        "chunks_done": len(chunks),
        "chunks": entry.chunks,
        "reason": reason,
    }


def status_frame(store: Store, manifest: Manifest, *, verify: bool) -> pd.DataFrame:
    rows = [_row(StoredForecast(store, entry), verify) for entry in manifest.forecasts]
    if verify and store.files.names(GROUP) and not summary_is_whole(store):
        damage = {
            "state": "damaged",
            "chunks_done": 0,
            "chunks": 0,
            "reason": "the summary group fails its checksum",
        }
        rows.append(dict.fromkeys(COORDINATES, "all") | damage)
    return pd.DataFrame(rows)


def warning_frame(store: Store, manifest: Manifest) -> pd.DataFrame:
    """A fit's warnings have no scenario."""
    units = dict.fromkeys(entry.unit for entry in manifest.forecasts)
    rows = [
        (*unit, "", text) for unit in units for text in store.fit_attrs(unit).get("warnings", [])
    ]
    for entry in manifest.forecasts:
        rows += [
            (*entry[:4], text) for text in StoredForecast(store, entry).attrs.get("warnings", [])
        ]
    return pd.DataFrame(rows, columns=[*COORDINATES, "warning"])
