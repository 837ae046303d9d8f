"""Take xarray and pandas objects as sources.

What `read` returned becomes series at once. Any other object becomes a table, which is then read
like a file. Objects are recognised by their attributes, since xarray is slow to import.
"""

from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortdask.conventions import SEXES, Array
from mortdask.data.assembly.exposures import death_rates
from mortdask.data.assembly.populations import Makers
from mortdask.data.assembly.rate_checks import check_rates
from mortdask.data.labelled import DIMENSIONS, UNITS, WIDTH_DIMENSIONS
from mortdask.data.series import Series
from mortdask.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_MOST_CUBE_VALUES = 250_000_000
# A rate that differs from its counts' by less than this share differs only by rounding.
_ROUNDING = 1e-12


def _check_cube(data: "xr.Dataset", columns: int) -> None:
    """Refuse a cube before it is loaded. A small netCDF file can declare dimensions of any size."""
    if prod(data.sizes.values()) * columns > _MOST_CUBE_VALUES:
        sizes = " x ".join(f"{size:,} {name}" for name, size in data.sizes.items())
        raise InputError(
            f"the data: their dimensions ({sizes}) make over {_MOST_CUBE_VALUES:,} cells, the "
            "limit; select a part of them with `sel`"
        )


def _without_padding(frame: pd.DataFrame, value_names: list[str]) -> pd.DataFrame:
    """Return a cube's rows, but for the ages and the whole years that a series does not have."""
    if "width" in frame:
        frame = frame[frame["width"].notna()]
    labels = [frame[name] for name in ("population", "sex", "year") if name in frame]
    if not labels:
        return frame
    has_value = frame[value_names].notna().any(axis=1)
    return frame[has_value.groupby(labels).transform("any")]


def frame_of(data: Any) -> pd.DataFrame:
    """Return a Dataset, a DataArray or a pandas Series as a table."""
    if isinstance(data, pd.Series):
        return data.to_frame(data.name or "value")
    if not hasattr(data, "dims"):
        kind = type(data).__name__
        raise InputError(f"a source is a path, or a pandas or xarray object, not {kind}")
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=data.name or "value")
    _check_cube(data, len(set(data.dims) | set(data.variables)))
    return _without_padding(data.to_dataframe().reset_index(), list(data.data_vars))


@dataclass(frozen=True, eq=False)
class _PaddedSeries:
    """One population and sex of a cube.

    `tables` has the deaths, the exposure and mx, by (table, year, age). They are NaN in the years
    that only other series have, and so are the `widths` at such ages.
    """

    population: str
    sex: str
    years: Array
    ages: Array
    widths: Array
    tables: Array
    is_checked: bool

    def has_adjoining_ages(self) -> bool:
        """Return whether each age group ends where the next begins."""
        has_age = ~np.isnan(self.widths)
        ends = (self.ages + self.widths)[has_age]
        return np.array_equal(ends[:-1], self.ages[has_age][1:])

    def series(self) -> Series:
        """Return the series without its padding."""
        has_year = np.isfinite(self.tables).any(axis=(0, 2))
        has_age = ~np.isnan(self.widths)
        if (self.tables < 0).any() or np.isinf(self.tables).any() or has_age.sum() < 2:
            raise InputError(
                f"the data of {self.population}/{self.sex} are negative or infinite, or have one "
                "age only"
            )
        deaths, exposure, mx = (table[has_year][:, has_age] for table in self.tables)
        has_counts = np.isfinite(deaths).any() and np.isfinite(exposure).any()
        series = Series(
            population=self.population,
            sex=self.sex,
            years=self.years[has_year],
            ages=self.ages[has_age],
            widths=self.widths[has_age],
            mx=_rates_by_counts(mx, deaths, exposure) if has_counts else mx,
            deaths=deaths if has_counts else None,
            exposure=exposure if has_counts else None,
            notes=("read from deaths and exposure" if has_counts else "read from mx",),
        )
        if self.is_checked:
            check_rates(series, "the data")
        return series


def _rates_by_counts(mx: Array, deaths: Array, exposure: Array) -> Array:
    """Return the counts' rates, in case those were edited. Rates that agree keep their digits."""
    rates = death_rates(deaths, exposure)
    is_empty = (exposure == 0) & (deaths == 0)
    agrees = np.isclose(rates, mx, rtol=_ROUNDING, atol=0) | is_empty
    return np.where(agrees, mx, rates)


def _has_variables_of_read(data: Any) -> bool:
    if not hasattr(data, "data_vars"):
        return False
    return {*DIMENSIONS, "width"} <= set(data.coords) and set(data.data_vars) == set(UNITS)


def _coordinate(data: "xr.Dataset", name: str) -> Array:
    return np.atleast_1d(data.variables[name].values)


def _is_rising_whole_numbers(axis: Array) -> bool:
    return axis.dtype.kind == "i" and bool((np.diff(axis) > 0).all())


def _has_axes_of_read(data: "xr.Dataset") -> bool:
    return (
        set(data.dims) == set(DIMENSIONS)
        and _is_rising_whole_numbers(_coordinate(data, "year"))
        and _is_rising_whole_numbers(_coordinate(data, "age"))
        and set(_coordinate(data, "sex")) <= set(SEXES)
    )


def _values(data: "xr.Dataset", name: str, dimensions: tuple[str, ...]) -> Array:
    """Return a variable with exactly these dimensions, in this order."""
    sizes = {dimension: data.sizes[dimension] for dimension in dimensions}
    variable: Any = data.variables[name]  # xarray has no types for `set_dims`.
    return np.asarray(variable.set_dims(sizes).values)


def _padded_series(data: "xr.Dataset") -> list[_PaddedSeries]:
    populations = _coordinate(data, "population")
    sexes = _coordinate(data, "sex")
    cubes = [_values(data, name, DIMENSIONS) for name in UNITS]
    widths = _values(data, "width", WIDTH_DIMENSIONS)
    all_series = []
    for population, sex in np.ndindex(len(populations), len(sexes)):
        padded = _PaddedSeries(
            population=str(populations[population]),
            sex=str(sexes[sex]),
            years=_coordinate(data, "year"),
            ages=_coordinate(data, "age"),
            widths=widths[population, sex],
            tables=np.array([cube[population, sex] for cube in cubes], float),
            is_checked=bool(data.attrs.get("check_rates", 1)),
        )
        all_series.append(padded)
    return all_series


def series_makers(data: Any) -> Makers:
    """Return a function that builds each series of a Dataset, by population and then by sex.

    The result is empty unless the data are what `read` returned, or a selection of that.
    """
    if not _has_variables_of_read(data):
        return {}
    _check_cube(data, len(UNITS))
    # To select one population, sex or year drops its dimension.
    dropped = [name for name in ("population", "sex", "year") if name not in data.dims]
    data = data.expand_dims(dropped)
    if not _has_axes_of_read(data):
        return {}
    makers: Makers = {}
    for padded in _padded_series(data):
        if not padded.has_adjoining_ages():
            return {}  # Ages were picked here and there, which the reader of tables sorts out.
        if np.isfinite(padded.tables).any():
            makers.setdefault(padded.population, {})[padded.sex] = padded.series
    return makers
