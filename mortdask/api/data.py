"""Observed data and their life tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortdask.data import labelled
from mortdask.data.hints import Hints
from mortdask.data.reading import read_series
from mortdask.data.series import Series
from mortdask.errors import InputError, spans
from mortdask.results.selection import Names, Numbers, present
from mortdask.settings import as_list, validated

if TYPE_CHECKING:
    import xarray as xr


def series_of(source: Any, populations: Names, sexes: Names, hints: dict[str, Any]) -> list[Series]:
    populations, sexes = (as_list(names) if names else None for names in (populations, sexes))
    return read_series(source, validated(Hints, hints), populations, sexes)


def read(source: Any, populations: Names = None, sexes: Names = None, **hints: Any) -> "xr.Dataset":
    """Deaths, exposure and mx by (population, sex, year, age).

    `source` is a file, a folder, "sample", a pandas or xarray object, or a list of them. `hints`
    say what a file does not: columns, quantity, scale, population, sex, year, decimal, encoding.
    The attribute `notes` lists every assumption made.
    """
    return labelled.dataset_of(series_of(source, populations, sexes, hints))


def rows_in(frames: list[pd.DataFrame], year: Numbers) -> pd.DataFrame:
    frame = pd.concat(frames, ignore_index=True)
    years = np.unique(frame["year"])
    if not len(wanted := years[present("year", year, years)]):
        asked = ",".join(map(str, as_list(year)))
        raise InputError(f"the data have no year {asked}; they hold {spans(years)}")
    return frame[frame["year"].isin(wanted)].reset_index(drop=True)


def life_table(
    source: Any, populations: Names = None, sexes: Names = None, years: Numbers = None, **hints: Any
) -> pd.DataFrame:
    """Observed period life tables, by the Methods Protocol of the Human Mortality Database."""
    selected = [series.select() for series in series_of(source, populations, sexes, hints)]
    frame = rows_in([labelled.life_table_frame(series) for series in selected], years)
    frame.attrs["notes"] = [f"{one.name}: {note}" for one in selected for note in one.closed.notes]
    return frame
