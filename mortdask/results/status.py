"""What is done, failed, pending or damaged in a store, and how far a growth has come."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from mortdask.conventions import ForecastKey
from mortdask.errors import IncompleteError
from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import broken_parents, group_path
from mortdask.store.landing import changed_entries, unfinished_growth
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.opening import open_forecasts
from mortdask.store.store import Store
from mortdask.store.summary import GROUP, summary_is_whole

_GROWING = (
    "a growth is under way or was stopped, and queries answer as before it. Run its job to finish "
    "it, or the earlier job to abandon it"
)
_LANDING = (
    "a growth is being moved into place, and queries answer with it. If its run was stopped, run "
    "the job again before reading the store with other tools"
)
# Damage that belongs to no one forecast is listed under this key.
_WHOLE_STORE = ForecastKey("all", "all", "all", "all")
_CHUNKS_IN_A_REASON = 10
# So many are opened together. One that is verified holds its projections until it is let go.
_FORECASTS_AT_ONCE = 32


@dataclass(frozen=True)
class _Status:
    """The state of one forecast, with the reason why it is not simply done."""

    key: ForecastKey
    state: Literal["done", "failed", "pending", "damaged"]
    chunks_done: int = 0
    chunks: int = 0
    reason: str = ""

    def as_row(self) -> dict[str, str | int]:
        return self.key._asdict() | {
            "state": self.state,
            "chunks_done": self.chunks_done,
            "chunks": self.chunks,
            "reason": self.reason,
        }


def status_frame(store: Store, manifest: Manifest, *, verify: bool) -> pd.DataFrame:
    """Return a row for each forecast, and one for each damage to the store as a whole.

    With `verify`, everything is read and its checksum checked.
    """
    store = store.as_of(manifest)  # This one remembers nothing that earlier questions read.
    statuses = []
    for start in range(0, len(manifest.forecasts), _FORECASTS_AT_ONCE):
        forecasts = open_forecasts(store, manifest.forecasts[start : start + _FORECASTS_AT_ONCE])
        statuses += [_status_of(forecast, verify=verify) for forecast in forecasts]
    store_damage = list(_store_damage(store, manifest, statuses)) if verify else []

    notes = [_LANDING] if manifest.landing else []
    goal = unfinished_growth(store, manifest)
    if goal:
        statuses = _with_growth(statuses, store, manifest, goal)
        notes.append(_GROWING)
    statuses += [_Status(_WHOLE_STORE, "damaged", reason=reason) for reason in store_damage]

    frame = pd.DataFrame([status.as_row() for status in statuses])
    frame.attrs = {"notes": notes}
    return frame


def _status_of(forecast: StoredForecast, *, verify: bool) -> _Status:
    """Return whether a forecast has failed, is damaged, is done or is pending, in that order."""
    entry = forecast.entry
    fit_attrs = {} if forecast.done else forecast.store.fit_group(entry).attrs
    whole_chunks = forecast.chunks_done(verify=verify)
    status = _Status(entry.key, "done", len(whole_chunks), entry.chunks)

    error = fit_attrs.get("error") or forecast.attrs.get("error")
    if error and not forecast.done:
        return replace(status, state="failed", reason=error)
    damage = _damage(forecast, whole_chunks, verify=verify)
    if damage:
        return replace(status, state="damaged", reason=damage)
    if forecast.done:
        return status

    if not fit_attrs:
        next_step = "the fit"
    elif len(whole_chunks) == entry.chunks:
        next_step = "the summary"
    else:
        next_step = "draws"
    return replace(status, state="pending", reason=f"{next_step} not computed yet")


def _damage(forecast: StoredForecast, whole_chunks: list[int], *, verify: bool) -> str | None:
    """Return the first damage that is found in a forecast, if any."""
    if not forecast.done:
        if _was_once_done(forecast):
            return "its metadata are missing, damaged or another run's"
        return None
    broken_chunks = sorted(set(range(forecast.entry.chunks)) - set(whole_chunks))
    if broken_chunks:
        listed = ", ".join(map(str, broken_chunks[:_CHUNKS_IN_A_REASON]))
        return f"chunk {listed} is missing, damaged or another run's"
    if verify:
        return _damage_beside_the_draws(forecast)
    return None


def _was_once_done(forecast: StoredForecast) -> bool:
    """Return whether a forecast that does not read as done has files from a finished run."""
    files = forecast.store.files
    if not files.names(forecast.path) or forecast.attrs.get("status") == "running":
        return False
    # A run removes the summary before it changes anything, and writes it last.
    return bool(files.names(GROUP))


def _damage_beside_the_draws(forecast: StoredForecast) -> str | None:
    """Read a finished forecast's data, fit, projection and summary, and return the first damage."""
    store = forecast.store
    entry = forecast.entry
    try:
        forecast.observed()
        store.fit(entry)
        _ = forecast.simulation
    except IncompleteError as error:
        return str(error).partition(";")[0]  # The cause, without the advice after it.

    horizon = store.fit_horizon(entry)
    if horizon < entry.until:
        return f"its fit's warnings are of a forecast to {horizon}"
    fit_path = group_path("fits", *entry.unit)
    data_path = group_path("observed", *entry.series_key)
    for path in (forecast.path, fit_path, data_path):
        parents = broken_parents(store.files, path)
        if parents:
            return f"the group {parents[0]} is missing or damaged"
    if not forecast.is_described():
        return "its summary or coordinates fail their checksum"
    return None


def _store_damage(store: Store, manifest: Manifest, statuses: Sequence[_Status]) -> Iterator[str]:
    """Yield the damage to the store's manifest and to its summary of all forecasts."""
    if not store.manifest_is_whole():
        yield "the store's list of contents, or its copy, is missing or damaged"
    if manifest.landing:
        return  # The summary is about to be replaced.
    all_done = all(status.state == "done" for status in statuses)
    only_backtest = all(manifest.origin(entry.model) for entry in manifest.forecasts)
    needs_summary = all_done and not only_backtest
    if (needs_summary or store.files.names(GROUP)) and not summary_is_whole(store, manifest):
        yield "the summary group is missing or fails its checksum"


def _with_growth(
    statuses: Sequence[_Status], store: Store, manifest: Manifest, goal: Manifest
) -> list[_Status]:
    """Tell in each forecast's reason how it grows towards `goal`, and add the new forecasts."""
    by_key = {status.key: status for status in statuses}
    stage = store.staged()
    for entry in changed_entries(manifest, goal):
        staged = _status_of(StoredForecast(stage, entry), verify=False)
        stored_entry = manifest.entries.get(entry.key)
        if stored_entry is None:
            reason = f"being added: {_progress(staged)}"
            by_key[entry.key] = replace(staged, state="pending", reason=reason)
            continue
        stored = by_key[entry.key]
        reason = f"{_growth(stored_entry, entry)}: {_progress(staged)}"
        if stored.reason:
            reason = f"{stored.reason}; {reason}"
        by_key[entry.key] = replace(stored, reason=reason)
    return list(by_key.values())


def _growth(stored: Entry, goal: Entry) -> str:
    """Say what a forecast is growing to."""
    gains = []
    if goal.draws != stored.draws:
        gains.append(f"{goal.draws:,} draws")
    if goal.until != stored.until:
        gains.append(f"the year {goal.until}")
    if goal.measures != stored.measures or goal.ages != stored.ages:
        gains.append("more measures or ages")
    if goal.keep != stored.keep:
        gains.append("kept draws")
    if not gains:
        return "being made anew"
    return f"growing to {' and '.join(gains)}"


def _progress(staged: _Status) -> str:
    """Say how far the grown form of a forecast has come."""
    if staged.state == "done":
        return "finished, and waiting for the growth to end"
    if staged.state == "failed":
        return f"failed: {staged.reason}"
    if staged.chunks:
        return f"{staged.chunks_done:,} of {staged.chunks:,} chunks done"
    return "not finished"
