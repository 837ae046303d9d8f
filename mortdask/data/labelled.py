"""Series as xarray and pandas objects, and back."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortdask.conventions import SEXES, Array
from mortdask.data.assembly.rate_checks import check_rates
from mortdask.data.series import Series
from mortdask.errors import InputError, spans

if TYPE_CHECKING:
    import xarray as xr

_TABLES = ("deaths", "exposure", "mx")
_MOST_CUBE_VALUES = 250_000_000


def long_frame(
    labels: dict[str, Any], years: Array, ages: Array, tables: dict[str, Any]
) -> pd.DataFrame:
    """Tables by (year, age), with one row for each cell."""
    shape = (len(years), len(ages))
    columns = {"year": years[:, None], "age": ages} | tables
    cells = {name: np.broadcast_to(table, shape).ravel() for name, table in columns.items()}
    return pd.DataFrame(labels | cells)


def data_frame(series: Series) -> pd.DataFrame:
    tables = {name: getattr(series, name) for name in _TABLES}
    tables = {name: np.nan if table is None else table for name, table in tables.items()}
    labels = {"population": series.population, "sex": series.sex}
    return long_frame(labels, series.years, series.ages, tables | {"width": series.widths})


def life_table_frame(series: Series) -> pd.DataFrame:
    labels = {"population": series.population, "sex": series.sex}
    return long_frame(labels, series.years, *series.life_table())


def description(series: Series) -> dict[str, Any]:
    """What was recognised in a series."""
    held = np.isfinite(series.mx).any(axis=1)
    step = np.diff(series.years).min(initial=10**6)
    gaps = np.setdiff1d(np.arange(series.years[0], series.years[-1] + 1), series.years[held])
    last = f"{series.ages[-1]}+" if np.isinf(series.widths[-1]) else series.ages[-1]
    return {
        "population": series.population,
        "sex": series.sex,
        "years": f"{series.years[0]}-{series.years[-1]} ({held.sum()})",
        "ages": f"{series.first_age}-{last} ({len(series.ages)})",
        "quantity": series.notes[0].removeprefix("read from "),
        "gaps": spans(gaps)
        if step == 1
        else f"tables {step} or more years apart" * bool(len(gaps)),
        "missing_cells": int(np.isnan(series.mx[held]).sum()),
        "zero_cells": int((series.mx == 0).sum()),
    }


def dataset_of(all_series: Sequence[Series]) -> "xr.Dataset":
    import xarray as xr

    coords = {
        "population": np.array([*dict.fromkeys(s.population for s in all_series)], object),
        "sex": np.array([*dict.fromkeys(s.sex for s in all_series)], object),
        "year": np.unique(np.concatenate([s.years for s in all_series])),
        "age": np.unique(np.concatenate([s.ages for s in all_series])),
    }
    shape = tuple(map(len, coords.values()))
    cubes = {name: np.full(shape, np.nan) for name in _TABLES}
    widths = np.full((*shape[:2], shape[3]), np.nan)
    for series in all_series:
        owner = (
            list(coords["population"]).index(series.population),
            list(coords["sex"]).index(series.sex),
        )
        rows = np.searchsorted(coords["year"], series.years)
        columns = np.searchsorted(coords["age"], series.ages)
        widths[owner][columns] = series.widths
        for name, cube in cubes.items():
            if (table := getattr(series, name)) is not None:
                cube[owner][np.ix_(rows, columns)] = table
    units = {"deaths": "persons", "exposure": "person-years", "mx": "1/year"}
    variables = {name: (tuple(coords), cubes[name], {"units": units[name]}) for name in cubes}
    width = (("population", "sex", "age"), widths, {"units": "years"})
    notes = [f"{series.name}: {note}" for series in all_series for note in series.notes]
    return xr.Dataset(variables, coords | {"width": width}, {"notes": notes})


def _check_cube(data: "xr.Dataset", columns: int) -> None:
    """Refuse a cube before it is loaded. A small netCDF file can declare dimensions of any size."""
    if prod(data.sizes.values()) * columns > _MOST_CUBE_VALUES:
        sizes = " x ".join(f"{size:,} {name}" for name, size in data.sizes.items())
        raise InputError(
            f"the data: their dimensions ({sizes}) make over {_MOST_CUBE_VALUES:,} cells, the "
            "limit; select a part of them with `sel`"
        )


def frame_of(data: Any) -> pd.DataFrame:
    """A Dataset, DataArray or pandas Series as a table, without the padding of a cube."""
    if isinstance(data, pd.Series):
        return data.to_frame(data.name or "value")
    if not hasattr(data, "dims"):
        kind = type(data).__name__
        raise InputError(f"a source is a path, or a pandas or xarray object, not {kind}")
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=data.name or "value")
    _check_cube(data, len(set(data.dims) | set(data.variables)))
    frame: pd.DataFrame = data.to_dataframe().reset_index()
    if "width" in frame:
        frame = frame[frame["width"].notna()]
    owners = [name for name in ("population", "sex", "year") if name in frame]
    filled = frame[list(data.data_vars)].notna().any(axis=1)
    return (
        frame[filled.groupby([frame[name] for name in owners]).transform("any")]
        if owners
        else frame
    )


def _series_in(
    name: str, sex: str, years: Array, ages: Array, widths: Array, tables: Array, check: bool
) -> Series:
    """`tables` are deaths, exposure and mx, padded as in a cube."""
    rows, columns = np.isfinite(tables).any(axis=(0, 2)), ~np.isnan(widths)
    deaths, exposure, mx = (table[rows][:, columns] for table in tables)
    if (tables < 0).any() or np.isinf(tables).any() or columns.sum() < 2:
        raise InputError(f"the data of {name}/{sex} are negative or infinite, or have one age only")
    axes = years[rows], ages[columns], widths[columns]
    series = Series(name, sex, *axes, mx, notes=("read from mx",))
    if np.isfinite(deaths).any() and np.isfinite(exposure).any():
        # The counts decide, in case they were edited. Rates that agree keep their last digits.
        rates = np.divide(deaths, exposure, out=np.full_like(mx, np.nan), where=exposure > 0)
        agree = np.isclose(rates, mx, 1e-12, 0) | ((exposure == 0) & (deaths == 0))
        series = Series(
            name,
            sex,
            *axes,
            np.where(agree, mx, rates),
            deaths,
            exposure,
            ("read from deaths and exposure",),
        )
    if check:
        check_rates(series, "the data")
    return series


def series_makers(data: Any) -> dict[str, dict[str, Callable[[], Series]]]:
    """For what `read` returned, or a selection of it, which needs no parsing. Else empty."""
    dims = ("population", "sex", "year", "age")
    if (
        not hasattr(data, "data_vars")
        or not {*dims, "width"} <= {*data.coords}
        or {*data.data_vars} != {*_TABLES}
    ):
        return {}
    _check_cube(data, len(_TABLES))
    data = data.expand_dims([name for name in dims[:3] if name not in data.dims])
    sizes = {name: data.sizes.get(name, 0) for name in dims}
    names, sexes, years, ages = (np.atleast_1d(data.variables[name].values) for name in dims)
    ordered = all(axis.dtype.kind == "i" and (np.diff(axis) > 0).all() for axis in (years, ages))
    if {*data.dims} != {*dims} or not ordered or not {*sexes} <= {*SEXES}:
        return {}
    cubes = [data.variables[name].set_dims(sizes).values for name in _TABLES]
    widths = data.variables["width"].set_dims({n: sizes[n] for n in dims if n != "year"}).values
    makers: dict[str, dict[str, Callable[[], Series]]] = {}
    for row, column in np.ndindex(widths.shape[:2]):
        own, tables = widths[row, column], np.array([cube[row, column] for cube in cubes], float)
        held = ~np.isnan(own)
        if not np.array_equal((ages + own)[held][:-1], ages[held][1:]):
            return {}  # Ages were picked here and there, which the reader sorts out.
        if np.isfinite(tables).any():
            owner = str(names[row]), str(sexes[column])
            check = bool(data.attrs.get("check_rates", 1))
            makers.setdefault(owner[0], {})[owner[1]] = partial(
                _series_in, *owner, years, ages, own, tables, check
            )
    return makers
