"""Files that hold data frames: Parquet, Stata, SAS and R."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mortdask.data.containers.grid import FrameGrid, Grid, check_cells
from mortdask.errors import InputError

Reader = Callable[[str, bytes], Iterator[Grid]]


def _parquet(name: str, content: bytes) -> Iterator[Grid]:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_cells(name, file.metadata.num_rows * file.metadata.num_columns)
    yield FrameGrid(name, file.read().to_pandas())


def _stata(name: str, content: bytes) -> Iterator[Grid]:
    frame = pd.read_stata(io.BytesIO(content))
    dates = frame.select_dtypes("datetime").columns
    yield FrameGrid(name, frame.assign(**{column: frame[column].dt.date for column in dates}))


def _sas(name: str, content: bytes) -> Iterator[Grid]:
    kind = "xport" if content.startswith(b"HEADER") else "sas7bdat"
    with pd.read_sas(io.BytesIO(content), format=kind, encoding="latin-1", iterator=True) as reader:
        rows = reader.nobs if kind == "xport" else reader.row_count
        check_cells(name, rows * len(reader.columns))
        frame = reader.read()
    # pandas turns the transport format's zero into 16^-65.
    numbers = frame.select_dtypes("number")
    yield FrameGrid(name, frame.assign(**numbers.mask(numbers.abs() < 1e-78, 0.0)))


def _long(ages: Any, years: Any, **matrices: Any) -> pd.DataFrame:
    """R's matrices are by (age, year)."""
    cells = {"year": np.tile(years, len(ages)), "age": np.repeat(ages, len(years))}
    values: dict[str, Any] = {
        name: np.ma.filled(np.ma.asarray(matrix, float), np.nan).ravel()
        for name, matrix in matrices.items()
    }
    return pd.DataFrame(cells | values).sort_values(["year", "age"])


def _first(value: Any) -> str:
    return str(np.ravel(value)[0])


def _r_grids(name: str, label: str, value: Any) -> Iterator[Grid]:
    where = f"{name}, object '{label}'" if label else name
    if isinstance(value, pd.DataFrame):
        yield FrameGrid(where, value.rename(columns=str), label)
    elif hasattr(value, "to_pandas") and value.ndim == 2:
        yield FrameGrid(where, value.to_pandas().rename_axis(index=None, columns=None), label)
    elif (
        isinstance(value, Mapping) and {"Dxt", "Ext", "ages", "years"} <= value.keys()
    ):  # StMoMoData
        frame = _long(value["ages"], value["years"], deaths=value["Dxt"], exposure=value["Ext"])
        frame = frame.assign(
            population=_first(value.get("label", label)), sex=_first(value["series"])
        )
        yield FrameGrid(where, frame, label, exposure_basis=_first(value.get("type", "central")))
    elif isinstance(value, Mapping) and {"rate", "year", "age"} <= value.keys():  # demogdata
        if _first(value.get("type", "mortality")) != "mortality":
            raise InputError(f"{where}: it holds {_first(value['type'])}, not mortality")
        for sex, rates in value["rate"].items():
            counts = {"exposure": value["pop"][sex]} if sex in (value.get("pop") or ()) else {}
            frame = _long(value["age"], value["year"], mx=rates, **counts)
            owner = {"population": _first(value.get("label", label)), "sex": str(sex)}
            yield FrameGrid(where, frame.assign(**owner), label)
    elif isinstance(value, Mapping):
        for key, part in value.items():
            yield from _r_grids(name, str(key), part)


def _r(name: str, content: bytes) -> Iterator[Grid]:
    import rdata

    is_list = content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if is_list else ".rds")
    yield from _r_grids(name, "", rdata.conversion.convert(parsed, default_encoding="utf-8"))


_READERS: dict[str, tuple[tuple[bytes, ...], Reader]] = {
    "Parquet": ((b"PAR1",), _parquet),
    "Stata data": (
        (b"<stata_dta>", *(bytes([v, order, 1, 0]) for v in range(104, 116) for order in (1, 2))),
        _stata,
    ),
    "SAS data": ((b"HEADER RECORD*******", bytes(12) + b"\xc2\xea\x81\x60"), _sas),
    "R data": ((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0"), _r),
}


def frame_grids(name: str, content: bytes) -> list[Grid] | None:
    """None for a file of another kind."""
    for kind, (marks, read) in _READERS.items():
        if content.startswith(marks):
            try:
                with warnings.catch_warnings(action="ignore"):
                    return list(read(name, content))
            except InputError:
                raise
            except Exception as error:  # Each library has its own for a damaged file.
                raise InputError(f"{name}: it cannot be read as {kind} ({error!r})") from None
    return None
