"""Present series as pandas and xarray objects. `in_memory` reads such objects back."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import spans

if TYPE_CHECKING:
    import xarray as xr

# The dimensions of the Dataset that `read` returns, and its variables with their units. `in_memory`
# unpacks the variables in this order.
DIMENSIONS = ("population", "sex", "year", "age")
WIDTH_DIMENSIONS = ("population", "sex", "age")
UNITS = {"deaths": "persons", "exposure": "person-years", "mx": "1/year"}


def long_frame(
    labels: Mapping[str, object], years: Array, ages: Array, tables: Mapping[str, Any]
) -> pd.DataFrame:
    """Return one row for each year and age, with a column for each label and each table.

    A table is an array by (year, age), or anything that broadcasts to one.
    """
    shape = (len(years), len(ages))
    columns = dict(labels)
    for name, table in {"year": years[:, None], "age": ages, **tables}.items():
        columns[name] = np.broadcast_to(table, shape).ravel()
    return pd.DataFrame(columns)


def _labels(series: Series) -> dict[str, str]:
    return {"population": series.population, "sex": series.sex}


def _tables(series: Series) -> dict[str, Array | None]:
    return {"deaths": series.deaths, "exposure": series.exposure, "mx": series.mx}


def data_frame(series: Series) -> pd.DataFrame:
    """Return the counts and rates, with one row for each year and age. Unknown counts are NaN."""
    tables = {name: np.nan if table is None else table for name, table in _tables(series).items()}
    tables["width"] = series.widths
    return long_frame(_labels(series), series.years, series.ages, tables)


def life_table_frame(series: Series) -> pd.DataFrame:
    """Return the period life tables, with one row for each year and age."""
    ages, columns = series.life_table()
    return long_frame(_labels(series), series.years, ages, columns)


def _gaps(years: Array, has_rates: Array) -> str:
    """Return the years without rates, or the tables' spacing where no two are a year apart."""
    missing_years = np.setdiff1d(np.arange(years[0], years[-1] + 1), years[has_rates])
    if not len(missing_years):
        return ""
    step = np.diff(years).min(initial=10**6)
    if step == 1:
        return spans(missing_years)
    return f"tables {step} or more years apart"


def description(series: Series) -> dict[str, str | int]:
    """Return what was recognised in a series, as one row of the table of `mortdask data`."""
    has_rates = np.asarray(np.isfinite(series.mx).any(axis=1))
    open_mark = "+" if np.isinf(series.widths[-1]) else ""
    return {
        "population": series.population,
        "sex": series.sex,
        "years": f"{series.years[0]}-{series.years[-1]} ({has_rates.sum()})",
        "ages": f"{series.first_age}-{series.ages[-1]}{open_mark} ({len(series.ages)})",
        "quantity": series.notes[0].removeprefix("read from "),
        "gaps": _gaps(series.years, has_rates),
        "missing_cells": int(np.isnan(series.mx[has_rates]).sum()),
        "zero_cells": int((series.mx == 0).sum()),
    }


def dataset_of(all_series: Sequence[Series]) -> "xr.Dataset":
    """Return the series as cubes by (population, sex, year, age), padded with NaN."""
    import xarray as xr

    populations = list(dict.fromkeys(series.population for series in all_series))
    sexes = list(dict.fromkeys(series.sex for series in all_series))
    years = np.unique(np.concatenate([series.years for series in all_series]))
    ages = np.unique(np.concatenate([series.ages for series in all_series]))

    shape = (len(populations), len(sexes), len(years), len(ages))
    cubes = {name: np.full(shape, np.nan) for name in UNITS}
    widths = np.full((len(populations), len(sexes), len(ages)), np.nan)
    notes = []
    for series in all_series:
        place = (populations.index(series.population), sexes.index(series.sex))
        rows = np.searchsorted(years, series.years)
        columns = np.searchsorted(ages, series.ages)
        widths[place][columns] = series.widths
        for name, table in _tables(series).items():
            if table is not None:
                cubes[name][place][np.ix_(rows, columns)] = table
        notes += [f"{series.name}: {note}" for note in series.notes]

    variables = {name: (DIMENSIONS, cubes[name], {"units": unit}) for name, unit in UNITS.items()}
    coordinates = {
        "population": np.array(populations, object),
        "sex": np.array(sexes, object),
        "year": years,
        "age": ages,
        "width": (WIDTH_DIMENSIONS, widths, {"units": "years"}),
    }
    return xr.Dataset(variables, coordinates, {"notes": notes})
