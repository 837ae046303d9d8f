"""Observed data and their life tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from mortdask.data import labelled
from mortdask.data.hints import HintKeywords, Hints
from mortdask.data.reading import Reading, read_source
from mortdask.data.series import Series
from mortdask.errors import InputError, spans
from mortdask.results.selection import Names, Numbers, present
from mortdask.settings import as_list, validated

if TYPE_CHECKING:
    import xarray as xr


def _reading(source: Any, populations: Names, sexes: Names, hints: Mapping[str, Any]) -> Reading:
    population_list = as_list(populations) if populations else None
    sex_list = as_list(sexes) if sexes else None
    return read_source(source, validated(Hints, hints), population_list, sex_list)


def series_of(
    source: Any, populations: Names, sexes: Names, hints: Mapping[str, Any]
) -> list[Series]:
    """Return the series of a source that the names and the hints select."""
    return _reading(source, populations, sexes, hints).selected()


def read(
    source: Any, populations: Names = None, sexes: Names = None, **hints: Unpack[HintKeywords]
) -> "xr.Dataset":
    """Read mortality data.

    Args:
        source: A file, a folder, "sample", a pandas or xarray object, or a list of them. An item
            may be a dictionary of a `path` and its own hints.
        populations: Which to read; by default all.
        sexes: Which to read; by default all. "total" is made from women's and men's counts where
            the source lacks it.
        hints: What a file does not say. Where it does, `population`, `sex` and `year` select.

    Returns:
        Deaths, exposure and mx by (population, sex, year, age). `attrs["notes"]` lists every
        assumption made.

    >>> mortdask.read("sample", "JPN")["mx"].dims
    ('population', 'sex', 'year', 'age')
    """
    data = labelled.dataset_of(series_of(source, populations, sexes, hints))
    all_hints: list[Mapping[str, Any]] = [hints]
    all_hints += [item for item in as_list(source) if isinstance(item, dict)]
    if any(given.get("check_rates") is False for given in all_hints):
        # The dataset can be given to `fit`, which must not refuse what was accepted here.
        return data.assign_attrs(check_rates=0)
    return data


def rows_in(frames: list[pd.DataFrame], year: Numbers) -> pd.DataFrame:
    """Return the tables as one, with only the rows of the years that are asked for."""
    frame = pd.concat(frames, ignore_index=True)
    years = np.unique(frame["year"])
    wanted = years[present("year", year, years)]
    if not len(wanted):
        asked = ",".join(map(str, as_list(year)))
        raise InputError(f"the data have no year {asked}; they hold {spans(years)}")
    return frame[frame["year"].isin(wanted)].reset_index(drop=True)


def life_table(
    source: Any,
    populations: Names = None,
    sexes: Names = None,
    years: Numbers = None,
    **hints: Unpack[HintKeywords],
) -> pd.DataFrame:
    """Make observed period life tables, by the Methods Protocol of the Human Mortality Database.

    Args:
        source: As for `read`.
        populations: Which to read; by default all.
        sexes: Which to read; by default all.
        years: A number, a list, or a range such as "2000:2010"; by default all.
        hints: What a file does not say. Where it does, `population`, `sex` and `year` select.

    Returns:
        A row for each year and age. `attrs["notes"]` lists every assumption made.

    >>> mortdask.life_table("sample", "JPN", "male", 2000)["ex"][0].round(1).item()
    77.7
    """
    reading = _reading(source, populations, sexes, hints)
    # A year's missing cells are pooled from its neighbours, so all tables are made before choosing.
    frames = [labelled.life_table_frame(series.select()) for series in reading.series]
    hinted = rows_in(frames, reading.year)
    frame = rows_in([hinted], years)
    frame.attrs["notes"] = assumptions(reading.series)
    return frame


def assumptions(all_series: Sequence[Series]) -> list[str]:
    """Return what was assumed in reading the series and in closing their tables, each once."""
    names_by_note: dict[str, list[str]] = {}
    for series in all_series:
        # A series' first note only says what it was read from.
        for note in series.notes[1:] + series.select().closed.notes:
            names_by_note.setdefault(note, []).append(series.name)
    lines = []
    for note, names in names_by_note.items():
        holds_for_all = len(names) > 1 and len(names) == len(all_series)
        owners = "all" if holds_for_all else ", ".join(names)
        lines.append(f"{owners}: {note}")
    return lines
