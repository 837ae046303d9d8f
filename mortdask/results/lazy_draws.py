"""The draws of some answers as one labelled array, which is computed only when it is used."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mortdask.conventions import COORDINATES
from mortdask.errors import InputError
from mortdask.results.answer import Answer, Drawable, draw_batches
from mortdask.results.combined import Combined

if TYPE_CHECKING:
    import dask.array
    import xarray as xr

# A kept year can be read alone, but making it again means walking all years before it. So draws
# that are made again come several years at a time.
_YEARS_PER_CHUNK = 10
_DRAWS_PER_CHUNK = 10_000


def labelled_draws(answers: Sequence[Drawable], *, by_birth: bool) -> "xr.DataArray":
    """Return a lazy array by (year, age, draw), after a dimension for each coordinate that varies.

    With `by_birth`, the year of birth takes the place of the calendar year.
    """
    if len({answer.question.label for answer in answers}) > 1:
        raise InputError("an array of draws holds one measure; `draw_table` takes several")
    cubes = [_labelled_cube(answer, by_birth=by_birth) for answer in answers]
    return _stacked(cubes, COORDINATES).assign_attrs(units=answers[0].question.measure.units)


def _labelled_cube(answer: Drawable, *, by_birth: bool) -> "xr.DataArray":
    """Return one answer's draws by (year or cohort, age, draw), with its labels."""
    import xarray as xr

    coords: dict[str, Any] = {}
    if by_birth:
        coords["cohort"] = answer.years - answer.ages[0]  # Such an answer has a single age.
    else:
        coords["year"] = answer.years
    coords["age"] = answer.ages
    coords["draw"] = range(answer.count)
    cube = xr.DataArray(_dask_array(answer), coords, tuple(coords), answer.question.label)
    return cube.assign_coords(answer.labels)


def _stacked(cubes: list["xr.DataArray"], coordinates: Sequence[str]) -> "xr.DataArray":
    """Join cubes along those of the coordinates in which they differ, the first outermost.

    Cubes that agree in all of them are one forecast's birth cohorts at several ages.
    """
    if len(cubes) == 1:
        return cubes[0]
    if not coordinates:
        return _concatenated(cubes, "age")

    outermost = coordinates[0]
    cubes_by_name = defaultdict(list)
    for cube in cubes:
        cubes_by_name[cube[outermost].item()].append(cube)
    layers = [_stacked(group, coordinates[1:]) for group in cubes_by_name.values()]
    if len(layers) == 1:
        return layers[0]
    return _concatenated(layers, outermost)


def _concatenated(cubes: list["xr.DataArray"], dimension: str) -> "xr.DataArray":
    """Join cubes along a dimension, with NaN where one lacks another's years, ages or draws."""
    import xarray as xr

    return xr.concat(cubes, dimension, join="outer", coords="different", compat="equals")


def _dask_array(answer: Drawable) -> "dask.array.Array":
    """Return an answer's draws by (year, age, draw), as a dask array."""
    import dask.array

    answer.central()  # What cannot be answered is refused now, and not when the array is used.
    if isinstance(answer, Answer) and answer.draws_are_kept:
        years_per_chunk = 1
        draws_per_chunk = answer.forecast.entry.chunk
    else:
        years_per_chunk = _YEARS_PER_CHUNK
        draws_per_chunk = _DRAWS_PER_CHUNK
    periods = [
        answer.for_cells(answer.years[start : start + years_per_chunk], answer.ages)
        for start in range(0, len(answer.years), years_per_chunk)
    ]
    batches = draw_batches(answer.count, draws_per_chunk)

    name = _array_name(answer)
    # Dask finds a chunk by the array's name and its place along (year, age, draw). Ages are never
    # split, so their place is 0. A task is a tuple of a function and its arguments, here none.
    tasks: dict[Any, Any] = {}
    for row, period in enumerate(periods):
        for column, batch in enumerate(batches):
            tasks[name, row, 0, column] = (partial(period.draws, batch),)
    year_chunks = tuple(len(period.years) for period in periods)
    draw_chunks = tuple(len(batch) for batch in batches)
    chunks = (year_chunks, (len(answer.ages),), draw_chunks)
    return dask.array.Array(tasks, name, chunks, np.float32)


def _array_name(answer: Drawable) -> str:
    """Return a name that reflects all that the draws depend on, since dask tells arrays by name."""
    from dask.base import tokenize

    sources = [
        (forecast.store.location, forecast.entry, forecast.description.digest)
        for forecast in answer.forecasts
    ]
    weights = answer.weights if isinstance(answer, Combined) else None
    asked = (repr(answer.question), answer.years, answer.ages, weights)
    return f"{answer.question.label}-{tokenize(sources, asked)}"
