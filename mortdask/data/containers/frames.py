"""Files that hold data frames: Parquet, Stata, SAS and R."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mortdask.data.containers.frame_sizes import check_parquet, check_stata, parsed_r
from mortdask.data.containers.grid import FrameGrid, Grid
from mortdask.data.containers.limits import FREE_TEXT, Allowance
from mortdask.errors import InputError

Reader = Callable[[str, bytes, Allowance], Iterator[Grid]]


def _parquet(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_parquet(content, file.metadata, allowance)
    frame = file.read().to_pandas()
    # A table without columns can have an index of any length.
    allowance.check_table(*frame.shape)
    yield FrameGrid(name, frame)


def _stata(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    check_stata(content, allowance)
    frame = pd.read_stata(io.BytesIO(content))
    allowance.check_table(*frame.shape)
    dates = frame.select_dtypes("datetime").columns
    yield FrameGrid(name, frame.assign(**{column: frame[column].dt.date for column in dates}))


def _sas_rows(reader: Any, allowance: Allowance) -> pd.DataFrame:
    """Read a .sas7bdat file in parts, as its rows may be compressed."""
    cells = reader.row_count * len(reader.columns)
    # pandas counts the columns by their descriptions, and sets room aside by their declared number.
    allowance.check_table(reader.row_count, max(reader.column_count, len(reader.columns)))
    allowance.check_text(reader.row_length, 1)
    parts, text = [], 0
    step = max(FREE_TEXT // max(reader.row_length, 1), 1)
    for _ in range(0, reader.row_count, step):
        part = reader.read(step)
        for _, column in part.select_dtypes(exclude=["number", "datetime"]).items():
            text += sum(map(len, column.dropna()))
        allowance.check_text(text, cells)
        parts.append(part)
    return pd.concat(parts) if parts else pd.DataFrame()


def _sas(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    kind = "xport" if content.startswith(b"HEADER") else "sas7bdat"
    with pd.read_sas(io.BytesIO(content), format=kind, encoding="latin-1", iterator=True) as reader:
        if kind == "xport":
            allowance.check_table(reader.nobs, len(reader.columns))
            frame = reader.read()
        else:
            frame = _sas_rows(reader, allowance)
    # pandas turns the transport format's zero into 16^-65.
    numbers = frame.select_dtypes("number")
    yield FrameGrid(name, frame.assign(**numbers.mask(numbers.abs() < 1e-78, 0.0)))


def _long(ages: Any, years: Any, allowance: Allowance, **matrices: Any) -> pd.DataFrame:
    """R's matrices are by (age, year)."""
    allowance.check_table(len(ages) * len(years), 2 + len(matrices))
    cells = {"year": np.tile(years, len(ages)), "age": np.repeat(ages, len(years))}
    values: dict[str, Any] = {
        name: np.ma.filled(np.ma.asarray(matrix, float), np.nan).ravel()
        for name, matrix in matrices.items()
    }
    return pd.DataFrame(cells | values).sort_values(["year", "age"])


def _first(value: Any) -> str:
    return str(np.ravel(value)[0])


def _r_grids(name: str, label: str, value: Any, allowance: Allowance) -> Iterator[Grid]:
    where = f"{name}, object '{label}'" if label else name
    if isinstance(value, pd.DataFrame):
        allowance.check_table(*value.shape)
        yield FrameGrid(where, value.rename(columns=str), label)
    elif hasattr(value, "to_pandas") and value.ndim == 2:
        allowance.check_table(max(value.shape), min(value.shape))
        yield FrameGrid(where, value.to_pandas().rename_axis(index=None, columns=None), label)
    elif (
        isinstance(value, Mapping) and {"Dxt", "Ext", "ages", "years"} <= value.keys()
    ):  # StMoMoData
        counts = {"deaths": value["Dxt"], "exposure": value["Ext"]}
        frame = _long(value["ages"], value["years"], allowance, **counts)
        frame = frame.assign(
            population=_first(value.get("label", label)), sex=_first(value["series"])
        )
        yield FrameGrid(where, frame, label, exposure_basis=_first(value.get("type", "central")))
    elif isinstance(value, Mapping) and {"rate", "year", "age"} <= value.keys():  # demogdata
        if _first(value.get("type", "mortality")) != "mortality":
            raise InputError(f"{where}: it holds {_first(value['type'])}, not mortality")
        for sex, rates in value["rate"].items():
            counts = {"exposure": value["pop"][sex]} if sex in (value.get("pop") or ()) else {}
            frame = _long(value["age"], value["year"], allowance, mx=rates, **counts)
            owner = {"population": _first(value.get("label", label)), "sex": str(sex)}
            yield FrameGrid(where, frame.assign(**owner), label)
    elif isinstance(value, Mapping):
        for key, part in value.items():
            yield from _r_grids(name, str(key), part, allowance)


def _r(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    import rdata

    value = rdata.conversion.convert(parsed_r(content, allowance), default_encoding="utf-8")
    yield from _r_grids(name, "", value, allowance)


_READERS: dict[str, tuple[tuple[bytes, ...], Reader]] = {
    "Parquet": ((b"PAR1",), _parquet),
    "Stata data": (
        (b"<stata_dta>", *(bytes([v, order, 1, 0]) for v in range(104, 116) for order in (1, 2))),
        _stata,
    ),
    "SAS data": ((b"HEADER RECORD*******", bytes(12) + b"\xc2\xea\x81\x60"), _sas),
    "R data": ((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0"), _r),
}


def frame_grids(name: str, content: bytes, allowance: Allowance) -> list[Grid] | None:
    """None for a file of another kind."""
    for kind, (marks, read) in _READERS.items():
        if content.startswith(marks):
            try:
                with warnings.catch_warnings(action="ignore"):
                    return list(read(name, content, allowance))
            except InputError:
                raise
            except MemoryError:
                raise InputError(
                    f"{name}: it declares more {kind} than the memory here can hold; if the file "
                    "is small, it is damaged"
                ) from None
            except Exception as error:  # Each library has its own for a damaged file.
                raise InputError(f"{name}: it cannot be read as {kind} ({error!r})") from None
    return None
