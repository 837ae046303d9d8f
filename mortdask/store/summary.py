"""The `summary` group: every forecast's statistics, in one cube for each measure.

A cube is by (population, sex, model, scenario, year, age, statistic). It is NaN where a forecast
is unfinished, has failed or does not reach. Backtests are left out.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mortdask.conventions import COORDINATES, Array
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.store import formats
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
from mortdask.store.groups import Group, digest_of, metadata_key, write_group
from mortdask.store.manifest import Entry, Manifest, distinct_labels
from mortdask.store.store import Store

GROUP = "summary"
DIMS = (*COORDINATES, "year", "age", "statistic")
# A summary that replaces another is written here first, out of zarr's sight.
_DRAFT = "records/files/.summary"

logger = logging.getLogger(__name__)


class _Axes(NamedTuple):
    """The labels along each of a cube's `DIMS`."""

    population: list[str]
    sex: list[str]
    model: list[str]
    scenario: list[str]
    year: Array
    age: Array
    statistic: Sequence[str]

    @property
    def shape(self) -> list[int]:
        return [len(labels) for labels in self]


def _summarised_entries(manifest: Manifest) -> list[Entry]:
    return [entry for entry in manifest.forecasts if not manifest.origin(entry.model)]


def _summarised_forecasts(store: Store, manifest: Manifest) -> list[StoredForecast]:
    return [StoredForecast(store, entry) for entry in _summarised_entries(manifest)]


def _contents_digest(manifest: Manifest) -> str:
    """Return a digest of the forecasts that the summary is meant to hold."""
    return digest_of([entry.key + entry.request for entry in _summarised_entries(manifest)])


def _state_digest(forecasts: Sequence[StoredForecast]) -> str:
    """Return a digest of the statistics that are finished so far."""
    done = [forecast for forecast in forecasts if forecast.done]
    return digest_of([(forecast.entry.key, forecast.attrs.get("checksums")) for forecast in done])


def read_summary(store: Store, manifest: Manifest) -> dict[str, Variable]:
    """Return the cubes and their coordinates, or raise `DamageError`."""
    if manifest.landing:
        # The group is replaced last, so until then the forecasts speak for themselves.
        files = MemoryFiles()
        _write_cubes(files, GROUP, manifest, _summarised_forecasts(store, manifest), reported=())
        return Group.read(files, GROUP).variables()
    group = Group.read(store.files, GROUP)
    if formats.is_summary_of_others(group, _contents_digest(manifest)):
        raise DamageError(GROUP, "it is of other forecasts")
    return group.variables()


def summary_is_whole(store: Store, manifest: Manifest) -> bool:
    """Return whether the summary is intact, and is of the manifest's forecasts."""
    try:
        return bool(read_summary(store, manifest))
    except DamageError:
        return False


def check_seen(forecasts: Iterable[StoredForecast], reported: Collection[str]) -> None:
    """Raise `DamageError` if a forecast that a task `reported` as done is not seen as done."""
    for forecast in forecasts:
        if str(forecast.entry) in reported and not forecast.done:
            cause = "a worker finished it, and it cannot be seen from here"
            raise DamageError(forecast.path, cause)


def write_summary(store: Store, manifest: Manifest, reported: Collection[str]) -> None:
    """Bring the summary up to date. One that stands is replaced only once the new one is whole.

    `reported` names the forecasts that this run's tasks finished, which must all be readable.
    """
    files = store.files
    forecasts = _summarised_forecasts(store, manifest)
    backtests = [entry for entry in manifest.forecasts if manifest.origin(entry.model)]
    check_seen(forecasts, reported)
    check_seen([StoredForecast(store, entry) for entry in backtests], reported)
    if files.names(_DRAFT):
        files.remove(_DRAFT)  # A killed run left it.
    standing = Group.read(files, GROUP).attrs
    if standing.get("state") == _state_digest(forecasts) and summary_is_whole(store, manifest):
        return
    if standing and any(forecast.done for forecast in forecasts):
        _write_cubes(files, _DRAFT, manifest, forecasts, reported)
        _replace_by_draft(files)
    else:
        files.remove(GROUP)
        _write_cubes(files, GROUP, manifest, forecasts, reported)


def _replace_by_draft(files: Files) -> None:
    """Put the draft in the summary's place, in one step where the file system allows it."""
    if not files.exchange(_DRAFT, GROUP):
        # The group's metadata go first and come last, so it is never read as a mixture.
        files.remove(metadata_key(GROUP))
        files.remove(GROUP)
        for key in sorted(files.keys_below(_DRAFT), key=lambda key: key == METADATA):
            files.move(f"{_DRAFT}/{key}", f"{GROUP}/{key}")
    files.remove(_DRAFT)


def _axes_of(forecasts: Sequence[StoredForecast], done: Sequence[StoredForecast]) -> _Axes:
    """Return axes with the labels of all forecasts, and the years and ages of those `done`."""
    entries = [forecast.entry for forecast in forecasts]
    first_year = min(forecast.years[0] for forecast in done)
    last_year = max(forecast.years[-1] for forecast in done)
    return _Axes(
        population=distinct_labels(entries, "population"),
        sex=distinct_labels(entries, "sex"),
        model=distinct_labels(entries, "model"),
        scenario=distinct_labels(entries, "scenario"),
        year=np.arange(first_year, last_year + 1),
        age=np.unique(np.concatenate([forecast.ages for forecast in done])),
        statistic=statistic_names(),
    )


def _positions(labels: Sequence[str]) -> dict[str, int]:
    return {label: position for position, label in enumerate(labels)}


def _slices_by_population(
    forecasts: Sequence[StoredForecast], measure: str, axes: _Axes, reported: Collection[str]
) -> Iterator[Array]:
    """Yield a measure's cube one population at a time, so that it need not fit in memory."""
    sexes = _positions(axes.sex)
    models = _positions(axes.model)
    scenarios = _positions(axes.scenario)
    by_population = defaultdict(list)
    for forecast in forecasts:
        if measure in forecast.entry.measures:
            by_population[forecast.entry.population].append(forecast)
    for population in axes.population:
        values = np.full(axes.shape[1:], np.nan)
        for forecast in by_population[population]:
            entry = forecast.entry
            table = values[sexes[entry.sex], models[entry.model], scenarios[entry.scenario]]
            rows = forecast.years - axes.year[0]
            columns = np.searchsorted(axes.age, forecast.ages)
            try:
                table[np.ix_(rows, columns)] = forecast.statistics(measure)
            except DamageError as error:
                if str(entry) in reported:
                    raise
                # Another job's forecast cannot be mended by this one. `status` shows it.
                logger.debug("The summary leaves out %s: %s", entry, error)
        yield values


def _write_cubes(
    files: Files,
    path: str,
    manifest: Manifest,
    forecasts: Sequence[StoredForecast],
    reported: Collection[str],
) -> None:
    """Write a summary of these forecasts at `path`, unless none of them is done."""
    done = [forecast for forecast in forecasts if forecast.done]
    if not done:
        return
    axes = _axes_of(forecasts, done)
    checksums = {}
    for name, labels in zip(DIMS, axes, strict=True):
        checksums[name] = write_array(files, f"{path}/{name}", Variable((name,), labels))

    measures = set[str]()
    for forecast in done:
        measures.update(forecast.entry.measures)
    one_population = [1, *axes.shape[1:]]
    for measure in sorted(measures):
        units = {"units": Question.of(measure).measure.units}
        metadata = array_metadata(DIMS, axes.shape, one_population, np.dtype(float), units)
        slices = _slices_by_population(done, measure, axes, reported)
        checksums[measure] = write_pieces(files, f"{path}/{measure}", metadata, slices)

    attrs = {
        "contents": _contents_digest(manifest),
        "state": _state_digest(forecasts),
        "variables": list(checksums),
        "checksums": checksums,
    }
    write_group(files, path, attrs)
