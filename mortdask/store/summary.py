"""The `summary` group: every forecast's statistics, in one cube for each measure.

A cube is by (population, sex, model, scenario, year, age, statistic). It is NaN where a forecast
is unfinished, has failed or does not reach. Backtests are left out. Queries read the cubes by way
of their index; see `summary_index`.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.store import formats
from mortdask.store.arrays import (
    METADATA,
    DamageError,
    Variable,
    array_metadata,
    checksum,
    encode_array,
    write_pieces,
)
from mortdask.store.extent import Extent
from mortdask.store.files import Files, MemoryFiles, Parts
from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import Group, digest_of, metadata_key, short_digest, write_group
from mortdask.store.manifest import Entry, Manifest, distinct_labels
from mortdask.store.opening import open_forecasts
from mortdask.store.remote import RemoteFiles
from mortdask.store.store import Store
from mortdask.store.summary_index import (
    DIMS,
    GROUP,
    INDEX,
    Index,
    contents_digest,
    positions,
    summarised_entries,
)

__all__ = ["GROUP", "check_seen", "read_summary", "summary_is_whole", "write_summary"]

# A summary that replaces another is written here first, out of zarr's sight.
_DRAFT = "records/files/.summary"
# A cube of up to this size is one chunk, and so one request. Others have one for each population.
_SMALL_CUBE_BYTES = 2**20
_FORECASTS_READ_AT_ONCE = 32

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


def _summarised_forecasts(store: Store, manifest: Manifest) -> list[StoredForecast]:
    return open_forecasts(store, summarised_entries(manifest))


def _state_digest(forecasts: Sequence[StoredForecast]) -> str:
    """Return a digest of the statistics that are finished so far."""
    done = [forecast for forecast in forecasts if forecast.done]
    return digest_of([(forecast.entry.key, forecast.attrs.get("checksums")) for forecast in done])


def read_summary(store: Store, manifest: Manifest) -> dict[str, Variable]:
    """Return the cubes and their coordinates, or raise `DamageError`."""
    if manifest.landing:
        # The group is replaced last, so until then the forecasts speak for themselves.
        files = MemoryFiles()
        _write_cubes(files, GROUP, _summarised_forecasts(store, manifest), reported=())
        return Group.read(files, GROUP).variables()
    return _variables_of(Group.read(store.files, GROUP), manifest)


def _variables_of(group: Group, manifest: Manifest) -> dict[str, Variable]:
    if formats.is_summary_of_others(group, contents_digest(summarised_entries(manifest))):
        raise DamageError(GROUP, "it is of other forecasts")
    return group.variables()


def summary_is_whole(store: Store, manifest: Manifest) -> bool:
    """Return whether the summary is intact, and is of the manifest's forecasts."""
    return _is_whole(Group.read(store.files, GROUP), manifest)


def _is_whole(group: Group, manifest: Manifest) -> bool:
    try:
        variables = _variables_of(group, manifest)
    except DamageError:
        return False
    if "index" not in group.attrs:
        return bool(variables)  # Earlier releases wrote none.
    index = group.files.read_if_present(f"{GROUP}/{INDEX}")
    return index is not None and short_digest(index) == group.attrs["index"]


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
    check_seen(open_forecasts(store, backtests), reported)
    if files.names(_DRAFT):
        files.remove(_DRAFT)  # A killed run left it.
    standing = Group.read(files, GROUP)
    is_current = "index" in standing.attrs and standing.attrs["state"] == _state_digest(forecasts)
    if is_current and _is_whole(standing, manifest):
        return
    if standing.attrs and any(forecast.done for forecast in forecasts):
        _write_cubes(files, _DRAFT, forecasts, reported)
        _replace_by_draft(files)
    else:
        files.remove(GROUP)
        _write_cubes(files, GROUP, forecasts, reported)


def _replace_by_draft(files: Files) -> None:
    """Put the draft in the summary's place, in one step where the file system allows it."""
    if not files.exchange(_DRAFT, GROUP):
        # The group's metadata go first and come last, so it is never read as a mixture.
        files.remove(metadata_key(GROUP))
        files.remove(GROUP)
        keys = [key for key in files.keys_below(_DRAFT) if key != METADATA]
        files.move_many({f"{_DRAFT}/{key}": f"{GROUP}/{key}" for key in keys})
        files.move(metadata_key(_DRAFT), metadata_key(GROUP))
    files.remove(_DRAFT)


def _axes_of(forecasts: Sequence[StoredForecast], done: Sequence[StoredForecast]) -> _Axes:
    """Return axes with the labels of all forecasts, and the years and ages of those `done`."""
    entries = [forecast.entry for forecast in forecasts]
    extents = {Extent.of(forecast.description) for forecast in done}
    first_year = min(extent.jump_off_year for extent in extents) + 1
    last_year = max(extent.until for extent in extents)
    return _Axes(
        population=distinct_labels(entries, "population"),
        sex=distinct_labels(entries, "sex"),
        model=distinct_labels(entries, "model"),
        scenario=distinct_labels(entries, "scenario"),
        year=np.arange(first_year, last_year + 1),
        age=np.unique(np.concatenate([extent.ages for extent in extents])),
        statistic=statistic_names(),
    )


class _Gatherer:
    """Gathers the statistics of finished forecasts into cubes, and notes what the index needs.

    `unreadable` has the forecasts that had to be left out, and `chunk_checksums` is by measure.
    """

    def __init__(
        self, done: Sequence[StoredForecast], axes: _Axes, reported: Collection[str]
    ) -> None:
        self._axes = axes
        self._reported = reported
        self._by_population = defaultdict(list)
        for forecast in done:
            self._by_population[forecast.entry.population].append(forecast)
        self._populations = positions(axes.population)
        self._sexes = positions(axes.sex)
        self._models = positions(axes.model)
        self._scenarios = positions(axes.scenario)

        is_small = math.prod(axes.shape) * np.dtype(float).itemsize <= _SMALL_CUBE_BYTES
        self.chunk_shape = axes.shape if is_small else [1, *axes.shape[1:]]
        self.unreadable: set[Entry] = set()
        self.chunk_checksums: dict[str, list[str]] = {}

    def chunks(self, measure: str) -> Iterator[Array]:
        """Yield a measure's cube one chunk at a time, so that it need not fit in memory."""
        populations = self._axes.population
        per_chunk = self.chunk_shape[0]
        checksums = self.chunk_checksums.setdefault(measure, [])
        for start in range(0, len(populations), per_chunk):
            chunk = np.full(self.chunk_shape, np.nan, "<f8")
            forecasts = []
            for population in populations[start : start + per_chunk]:
                forecasts += self._by_population[population]
            _for_each(partial(self._fill, chunk, measure), forecasts)
            checksums.append(checksum(chunk.tobytes()).hex())
            yield chunk

    def _fill(self, chunk: Array, measure: str, forecast: StoredForecast) -> None:
        """Put a forecast's statistics in their place in its chunk, if it keeps the measure."""
        entry = forecast.entry
        if measure not in entry.measures:
            return
        try:
            statistics = forecast.statistics(measure)
        except DamageError as error:
            if str(entry) in self._reported:
                raise
            # Another job's forecast cannot be mended by this one. `status` shows it.
            logger.debug("The summary leaves out %s: %s", entry, error)
            self.unreadable.add(entry)
            return
        place_in_chunk = self._populations[entry.population] % len(chunk)
        of_sex = chunk[place_in_chunk, self._sexes[entry.sex]]
        table = of_sex[self._models[entry.model], self._scenarios[entry.scenario]]
        first_row = forecast.years[0] - self._axes.year[0]
        rows = slice(first_row, first_row + len(forecast.years))
        table[rows, self._axes.age.searchsorted(forecast.ages)] = statistics


def _for_each(read: Callable[[StoredForecast], None], forecasts: Sequence[StoredForecast]) -> None:
    """Call a function that reads a forecast on each of them, at a URL on many at a time."""
    if forecasts and isinstance(forecasts[0].store.files, RemoteFiles):
        with ThreadPoolExecutor(_FORECASTS_READ_AT_ONCE) as threads:
            list(threads.map(read, forecasts))  # Taking the results raises any error.
        return
    for forecast in forecasts:
        read(forecast)


def _index_of(forecasts: Sequence[StoredForecast], axes: _Axes, gatherer: _Gatherer) -> Index:
    """Return the index of the cubes that have been gathered."""
    numbers_by_extent: dict[Extent, int] = {}
    extent_numbers: list[int | None] = []
    for forecast in forecasts:
        number = None
        if forecast.done and forecast.entry not in gatherer.unreadable:
            extent = Extent.of(forecast.description)
            number = numbers_by_extent.setdefault(extent, len(numbers_by_extent))
        extent_numbers.append(number)
    return Index(
        contents=contents_digest([forecast.entry for forecast in forecasts]),
        years=axes.year.tolist(),
        ages=axes.age.tolist(),
        extents=list(numbers_by_extent),
        extent_numbers=extent_numbers,
        populations_per_chunk=gatherer.chunk_shape[0],
        chunk_checksums=gatherer.chunk_checksums,
    )


def _write_cubes(
    files: Files, path: str, forecasts: Sequence[StoredForecast], reported: Collection[str]
) -> None:
    """Write a summary of these forecasts at `path`, unless none of them is done."""
    done = [forecast for forecast in forecasts if forecast.done]
    if not done:
        return
    axes = _axes_of(forecasts, done)
    checksums = {}
    small_files: dict[str, Parts] = {}
    for name, labels in zip(DIMS, axes, strict=True):
        coordinate = encode_array(f"{path}/{name}", Variable((name,), labels))
        small_files.update(coordinate.contents)
        checksums[name] = coordinate.checksum

    measures = set[str]()
    for forecast in done:
        measures.update(forecast.entry.measures)
    gatherer = _Gatherer(done, axes, reported)
    for measure in sorted(measures):
        units = {"units": Question.of(measure).measure.units}
        metadata = array_metadata(DIMS, axes.shape, gatherer.chunk_shape, np.dtype(float), units)
        chunks = gatherer.chunks(measure)
        checksums[measure] = write_pieces(files, f"{path}/{measure}", metadata, chunks)

    index = _index_of(forecasts, axes, gatherer)
    index_content = index.encoded()
    small_files[f"{path}/{INDEX}"] = [index_content]
    files.write_many(small_files)
    # The state leaves out what could not be read, so that the run which mends it adds it here.
    gathered = [forecast for forecast in done if forecast.entry not in gatherer.unreadable]
    attrs = {
        "contents": index.contents,
        "state": _state_digest(gathered),
        "index": short_digest(index_content),
        "variables": list(checksums),
        "checksums": checksums,
    }
    write_group(files, path, attrs)
