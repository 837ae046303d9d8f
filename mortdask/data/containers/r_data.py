"""R's .rda and .rds files: data frames, matrices, and the objects of StMoMo and demography."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.containers.frame_sizes import parsed_r
from mortdask.data.containers.grid import Facts, FrameGrid, Grid
from mortdask.data.containers.limits import Allowance
from mortdask.errors import InputError

# One of R's lists, by the names of its elements.
RList = Mapping[str, Any]

# The elements by which a `StMoMoData` and a `demogdata` object are known.
_STMOMO_ELEMENTS = {"Dxt", "Ext", "ages", "years"}
_DEMOGDATA_ELEMENTS = {"rate", "year", "age"}


def _long_frame(
    ages: Array, years: Array, matrices: Mapping[str, Array], allowance: Allowance
) -> pd.DataFrame:
    """Return a row for each year and age, with a column for each matrix by (age, year)."""
    allowance.check_table(len(ages) * len(years), 2 + len(matrices))
    columns = {"year": np.tile(years, len(ages)), "age": np.repeat(ages, len(years))}
    for quantity, matrix in matrices.items():
        # rdata masks R's NA.
        columns[quantity] = np.ma.filled(np.ma.asarray(matrix, float), np.nan).ravel()
    return pd.DataFrame(columns).sort_values(["year", "age"])


def _text(value: Any) -> str:
    """Return a single string, which in R is a vector of one."""
    return str(np.ravel(value)[0])


def _stmomo_grid(place: str, label: str, data: RList, allowance: Allowance) -> Grid:
    """Return the deaths and exposures of a `StMoMoData` object."""
    matrices = {"deaths": data["Dxt"], "exposure": data["Ext"]}
    frame = _long_frame(data["ages"], data["years"], matrices, allowance)
    frame = frame.assign(population=_text(data.get("label", label)), sex=_text(data["series"]))
    facts = Facts(exposure_basis=_text(data.get("type", "central")))
    return FrameGrid(place, frame, label, facts)


def _demogdata_grids(place: str, label: str, data: RList, allowance: Allowance) -> Iterator[Grid]:
    """Yield the rates of each sex in a `demogdata` object, with exposures where it has them."""
    content = _text(data.get("type", "mortality"))
    if content != "mortality":
        raise InputError(f"{place}: it holds {content}, not mortality")
    exposures = data.get("pop") or {}
    for sex, rates in data["rate"].items():
        matrices = {"mx": rates}
        if sex in exposures:
            matrices["exposure"] = exposures[sex]
        frame = _long_frame(data["age"], data["year"], matrices, allowance)
        frame = frame.assign(population=_text(data.get("label", label)), sex=str(sex))
        yield FrameGrid(place, frame, label)


def _grids_in(name: str, label: str, value: Any, allowance: Allowance) -> Iterator[Grid]:
    """Yield the tables in the R object called `label`. Objects of other kinds have none."""
    place = f"{name}, object '{label}'" if label else name
    if isinstance(value, pd.DataFrame):
        allowance.check_table(*value.shape)
        yield FrameGrid(place, value.rename(columns=str), label)
    elif hasattr(value, "to_pandas") and value.ndim == 2:
        # rdata gives a matrix with named rows and columns as an xarray.
        allowance.check_table(max(value.shape), min(value.shape))
        yield FrameGrid(place, value.to_pandas().rename_axis(index=None, columns=None), label)
    elif not isinstance(value, Mapping):
        return
    elif value.keys() >= _STMOMO_ELEMENTS:
        yield _stmomo_grid(place, label, value, allowance)
    elif value.keys() >= _DEMOGDATA_ELEMENTS:
        yield from _demogdata_grids(place, label, value, allowance)
    else:
        for element_name, element in value.items():
            yield from _grids_in(name, str(element_name), element, allowance)


def r_grids(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    """Yield a grid for each table in an R file."""
    import rdata

    value = rdata.conversion.convert(parsed_r(content, allowance), default_encoding="utf-8")
    yield from _grids_in(name, "", value, allowance)
