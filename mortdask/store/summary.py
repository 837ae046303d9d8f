"""The `summary` group: every forecast's statistics in one cube per measure."""

import hashlib
import json
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np

from mortdask.measures.statistics import statistic_names
from mortdask.store.arrays import (
    METADATA,
    DamageError,
    Variable,
    array_metadata,
    chunk_key,
    group_attrs,
    read_array,
    read_checked,
    write_array,
    write_chunk,
    write_group,
    write_json,
)
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

GROUP = "summary"
DIMS = ("population", "sex", "model", "scenario", "year", "age", "statistic")


def summary_is_whole(store: Store) -> bool:
    attrs = group_attrs(store.files, GROUP)
    with suppress(DamageError, KeyError):
        populations = next(read_array(store.files, f"{GROUP}/{name}") for name in DIMS).values
        for name in set(attrs["variables"]) - {*DIMS}:
            for row in range(len(populations)):
                read_checked(store.files, chunk_key(f"{GROUP}/{name}", row, *[0] * 6))
        return True
    return False


def write_summary(store: Store, manifest: Manifest) -> None:
    """One population at a time. What failed or is unfinished is NaN; backtests are left out."""
    entries = [entry for entry in manifest.forecasts if manifest.origin(entry.model) is None]
    done = [one for one in (StoredForecast(store, entry) for entry in entries) if one.done]
    state = json.dumps([entries, [(one.entry, one.attrs["digest"]) for one in done]])
    digest, files = hashlib.sha256(state.encode()).hexdigest()[:16], store.files
    if group_attrs(files, GROUP).get("contents") == digest and summary_is_whole(store):
        return
    files.remove(GROUP)
    if not done:
        return
    coords: dict[str, Any] = {
        name: [*dict.fromkeys(entry[axis] for entry in entries)]
        for axis, name in enumerate(DIMS[:4])
    }
    years, ages = (
        np.unique(np.concatenate([getattr(one, n) for one in done])) for n in ("years", "ages")
    )
    labels: dict[str, Any] = coords | {"year": years, "age": ages, "statistic": statistic_names()}
    shape = [len(values) for values in labels.values()]
    by_population = defaultdict(list)
    for one in done:
        by_population[one.entry.population].append(one)
    for measure in done[0].attrs["measures"]:
        path = f"{GROUP}/{measure}"
        for row, population in enumerate(coords["population"]):
            cube = np.full(shape[1:], np.nan)
            for one in by_population[population]:
                owner = tuple(coords[name].index(getattr(one.entry, name)) for name in DIMS[1:4])
                cells = np.ix_(np.searchsorted(years, one.years), np.searchsorted(ages, one.ages))
                _, cube[owner][cells], attrs = one.variable(f"{measure}_summary")
            write_chunk(files, chunk_key(path, row, *[0] * 6), cube)
        write_json(
            files,
            f"{path}/{METADATA}",
            array_metadata(DIMS, shape, [1, *shape[1:]], cube.dtype, attrs),
        )
    for name, values in labels.items():
        write_array(files, f"{GROUP}/{name}", Variable((name,), values))
    write_group(
        files, GROUP, {"contents": digest, "variables": [*DIMS, *done[0].attrs["measures"]]}
    )
