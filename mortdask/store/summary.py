"""The `summary` group: every forecast's statistics in one cube per measure."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mortdask.conventions import COORDINATES, Array
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.store.arrays import (
    METADATA,
    DamageError,
    Variable,
    array_metadata,
    write_array,
    write_pieces,
)
from mortdask.store.files import Files, MemoryFiles
from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import Group, digest_of, write_group
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

GROUP = "summary"
# A summary that replaces another is written here first, out of zarr's sight.
_DRAFT = "records/files/.summary"
DIMS = (*COORDINATES, "year", "age", "statistic")


def _contents(manifest: Manifest) -> str:
    return digest_of([e[:5] + e[6:] for e in manifest.forecasts if not manifest.origin(e.model)])


def read_summary(store: Store, manifest: Manifest) -> dict[str, Variable]:
    if manifest.landing:
        # The group is replaced last, so until then the forecasts speak for themselves.
        files = MemoryFiles()
        _write_cubes(files, GROUP, manifest, _forecasts(store, manifest), ())
        return Group.read(files, GROUP).variables()
    group = Group.read(store.files, GROUP)
    if group.sealed and group.attrs.get("contents") != _contents(manifest):
        raise DamageError(GROUP, "it is of other forecasts")
    return group.variables()


def summary_is_whole(store: Store, manifest: Manifest) -> bool:
    with suppress(DamageError):
        return bool(read_summary(store, manifest))
    return False


def _cubes(
    forecasts: list[StoredForecast], measure: str, labels: dict[str, Any], reported: Collection[str]
) -> Iterator[Array]:
    """One population at a time."""
    places = {name: {label: at for at, label in enumerate(labels[name])} for name in COORDINATES}
    by_population: dict[str, list[Any]] = defaultdict(list)
    for one in forecasts:
        by_population[one.entry.population] += [one] * (measure in one.entry.measures)
    for population in labels["population"]:
        cube = np.full([len(labels[name]) for name in DIMS[1:]], np.nan)
        for one in by_population[population]:
            owner = tuple(places[name][label] for name, label in one.entry.labels.items())[1:]
            rows, columns = one.years - labels["year"][0], np.searchsorted(labels["age"], one.ages)
            try:
                cube[owner][np.ix_(rows, columns)] = one.statistics(measure)
            except DamageError:
                # Another job's forecast cannot be mended by this one. `status` shows it.
                if str(one.entry) in reported:
                    raise
        yield cube


def _forecasts(store: Store, manifest: Manifest) -> list[StoredForecast]:
    entries = [entry for entry in manifest.forecasts if not manifest.origin(entry.model)]
    return [StoredForecast(store, entry) for entry in entries]


def _state(forecasts: list[StoredForecast]) -> str:
    done = [forecast for forecast in forecasts if forecast.done]
    return digest_of([(forecast.entry.key, forecast.attrs.get("checksums")) for forecast in done])


def check_seen(forecasts: Iterable[StoredForecast], reported: Collection[str]) -> None:
    """Raise `DamageError` if a forecast that a task `reported` as done is not seen as done."""
    for forecast in forecasts:
        if str(forecast.entry) in reported and not forecast.done:
            cause = "a worker finished it, and it cannot be seen from here"
            raise DamageError(forecast.path, cause)


def write_summary(store: Store, manifest: Manifest, reported: Collection[str]) -> None:
    """What failed or is unfinished is NaN; backtests are left out.

    A summary that stands is replaced only once the new one is whole.
    """
    files = store.files
    forecasts = _forecasts(store, manifest)
    backtests = [entry for entry in manifest.forecasts if manifest.origin(entry.model)]
    check_seen(forecasts + [StoredForecast(store, entry) for entry in backtests], reported)
    if files.names(_DRAFT):
        files.remove(_DRAFT)
    standing = Group.read(files, GROUP).attrs
    if standing.get("state") == _state(forecasts) and summary_is_whole(store, manifest):
        return
    if standing and any(forecast.done for forecast in forecasts):
        _write_cubes(files, _DRAFT, manifest, forecasts, reported)
        _replace_by_draft(files)
        return
    files.remove(GROUP)
    _write_cubes(files, GROUP, manifest, forecasts, reported)


def _replace_by_draft(files: Files) -> None:
    if not files.exchange(_DRAFT, GROUP):
        # Without its metadata the group is absent for a moment, and is never read as a mixture.
        files.remove(f"{GROUP}/{METADATA}")
        files.remove(GROUP)
        for key in sorted(files.keys_below(_DRAFT), key=lambda key: key == METADATA):
            files.move(f"{_DRAFT}/{key}", f"{GROUP}/{key}")
    files.remove(_DRAFT)


def _labels(forecasts: list[StoredForecast], coordinate: str) -> list[str]:
    return list(dict.fromkeys(forecast.entry.labels[coordinate] for forecast in forecasts))


def _write_cubes(
    files: Files,
    path: str,
    manifest: Manifest,
    forecasts: list[StoredForecast],
    reported: Collection[str],
) -> None:
    done = [forecast for forecast in forecasts if forecast.done]
    if not done:
        return
    labels: dict[str, Any] = {name: _labels(forecasts, name) for name in COORDINATES}
    labels["year"] = np.arange(min(f.years[0] for f in done), max(f.years[-1] for f in done) + 1)
    labels["age"] = np.unique(np.concatenate([forecast.ages for forecast in done]))
    labels["statistic"] = statistic_names()
    shape = [len(values) for values in labels.values()]
    sums = {n: write_array(files, f"{path}/{n}", Variable((n,), v)) for n, v in labels.items()}
    for measure in sorted({name for forecast in done for name in forecast.entry.measures}):
        units = {"units": Question.of(measure).measure.units}
        metadata = array_metadata(DIMS, shape, [1, *shape[1:]], np.dtype(float), units)
        cubes = _cubes(done, measure, labels, reported)
        sums[measure] = write_pieces(files, f"{path}/{measure}", metadata, cubes)
    attrs = {"contents": _contents(manifest), "state": _state(forecasts)}
    write_group(files, path, attrs | {"variables": list(sums), "checksums": sums})
