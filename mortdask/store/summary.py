"""The `summary` group: every forecast's statistics in one cube per measure."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mortdask.conventions import COORDINATES, Array
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.store.arrays import DamageError, Variable, array_metadata, write_array, write_pieces
from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import Group, digest_of, write_group
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

GROUP = "summary"
DIMS = (*COORDINATES, "year", "age", "statistic")


def _contents(manifest: Manifest) -> str:
    return digest_of([e[:5] + e[6:] for e in manifest.forecasts if not manifest.origin(e.model)])


def read_summary(store: Store, manifest: Manifest) -> dict[str, Variable]:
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


def write_summary(store: Store, manifest: Manifest, reported: Collection[str]) -> None:
    """What failed or is unfinished is NaN; backtests are left out.

    A forecast that a task `reported` as done must be seen as done. Raises `DamageError` if not.
    """
    forecasts, files = [StoredForecast(store, entry) for entry in manifest.forecasts], store.files
    for one in forecasts:
        if str(one.entry) in reported and not one.done:
            raise DamageError(one.path, "a worker finished it, and it cannot be seen from here")
    forecasts = [one for one in forecasts if not manifest.origin(one.entry.model)]
    done = [one for one in forecasts if one.done]
    state = digest_of([(one.entry[:4], one.attrs.get("checksums")) for one in done])
    if Group.read(files, GROUP).attrs.get("state") == state and summary_is_whole(store, manifest):
        return
    files.remove(GROUP)
    if not done:
        return
    labels: dict[str, Any] = {
        name: [*dict.fromkeys(one.entry[axis] for one in forecasts)]
        for axis, name in enumerate(COORDINATES)
    }
    labels["year"] = np.arange(min(f.years[0] for f in done), max(f.years[-1] for f in done) + 1)
    labels["age"] = np.unique(np.concatenate([one.ages for one in done]))
    labels["statistic"] = statistic_names()
    shape = [len(values) for values in labels.values()]
    sums = {n: write_array(files, f"{GROUP}/{n}", Variable((n,), v)) for n, v in labels.items()}
    for measure in sorted({name for one in done for name in one.entry.measures}):
        units = {"units": Question.of(measure).measure.units}
        metadata = array_metadata(DIMS, shape, [1, *shape[1:]], np.dtype(float), units)
        cubes = _cubes(done, measure, labels, reported)
        sums[measure] = write_pieces(files, f"{GROUP}/{measure}", metadata, cubes)
    attrs = {"contents": _contents(manifest), "state": state}
    write_group(files, GROUP, attrs | {"variables": [*sums], "checksums": sums})
