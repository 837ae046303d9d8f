"""Files that hold data frames: Parquet, Stata, SAS and R."""

import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import pandas as pd

from mortdask.data.containers.frame_sizes import check_parquet, check_stata
from mortdask.data.containers.grid import FrameGrid, Grid
from mortdask.data.containers.limits import FREE_TEXT, Allowance
from mortdask.data.containers.r_data import r_grids
from mortdask.errors import InputError

if TYPE_CHECKING:
    from pandas.io.sas.sas7bdat import SAS7BDATReader

# pandas turns the zero of SAS's transport format into 16^-65, which lies just below this.
_SAS_ZERO = 1e-78


@dataclass(frozen=True)
class _Format:
    """A format whose files begin with one of `marks`. `read` takes a file's name and content."""

    name: str
    marks: tuple[bytes, ...]
    read: Callable[[str, bytes, Allowance], Iterator[Grid]]


def _parquet_grids(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_parquet(content, file.metadata, allowance)
    frame = file.read().to_pandas()
    # A table without columns can have an index of any length.
    allowance.check_table(*frame.shape)
    yield FrameGrid(name, frame)


def _stata_grids(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    check_stata(content, allowance)
    frame = pd.read_stata(io.BytesIO(content))
    allowance.check_table(*frame.shape)
    # pandas gives each date a time of day.
    dates = {column: frame[column].dt.date for column in frame.select_dtypes("datetime").columns}
    yield FrameGrid(name, frame.assign(**dates))


def _text_length(frame: pd.DataFrame) -> int:
    """Return the number of characters in a frame's columns of text."""
    texts = frame.select_dtypes(exclude=["number", "datetime"])
    return sum(sum(map(len, column.dropna())) for _, column in texts.items())


def _sas7bdat_frame(reader: "SAS7BDATReader", allowance: Allowance) -> pd.DataFrame:
    """Read a .sas7bdat file in batches, and check each, as its rows may be compressed."""
    cells = reader.row_count * len(reader.columns)
    # pandas counts the columns by their descriptions, and sets room aside by their declared number.
    allowance.check_table(reader.row_count, max(reader.column_count, len(reader.columns)))
    allowance.check_text(reader.row_length, 1)

    batch_rows = max(FREE_TEXT // max(reader.row_length, 1), 1)
    batches = []
    text_length = 0
    for _ in range(0, reader.row_count, batch_rows):
        batch = reader.read(batch_rows)
        text_length += _text_length(batch)
        allowance.check_text(text_length, cells)
        batches.append(batch)
    return pd.concat(batches) if batches else pd.DataFrame()


def _sas_grids(name: str, content: bytes, allowance: Allowance) -> Iterator[Grid]:
    kind = "xport" if content.startswith(b"HEADER") else "sas7bdat"
    with pd.read_sas(io.BytesIO(content), format=kind, encoding="latin-1", iterator=True) as reader:
        if kind == "xport":
            allowance.check_table(reader.nobs, len(reader.columns))
            frame = reader.read()
        else:
            frame = _sas7bdat_frame(reader, allowance)
    numbers = frame.select_dtypes("number")
    with_zeros = numbers.mask(numbers.abs() < _SAS_ZERO, 0.0)
    yield FrameGrid(name, frame.assign(**with_zeros))


# Before Stata 13, a file begins with the number of its format, its byte order, and then 1 and 0.
_OLD_STATA_MARKS = tuple(
    bytes([release, byte_order, 1, 0]) for release, byte_order in product(range(104, 116), (1, 2))
)
_FORMATS = (
    _Format("Parquet", (b"PAR1",), _parquet_grids),
    _Format("Stata data", (b"<stata_dta>", *_OLD_STATA_MARKS), _stata_grids),
    _Format("SAS data", (b"HEADER RECORD*******", bytes(12) + b"\xc2\xea\x81\x60"), _sas_grids),
    _Format("R data", (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0"), r_grids),
)


def _read_as(file_format: _Format, name: str, content: bytes, allowance: Allowance) -> list[Grid]:
    """Return a file's grids, and turn any failure of its library into a refusal."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(file_format.read(name, content, allowance))
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{name}: it declares more {file_format.name} than the memory here can hold; if the "
            "file is small, it is damaged"
        ) from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"{name}: it cannot be read as {file_format.name} ({error!r})") from None


def frame_grids(name: str, content: bytes, allowance: Allowance) -> list[Grid] | None:
    """Return a grid for each data frame in a file, or None if it is of another format."""
    for file_format in _FORMATS:
        if content.startswith(file_format.marks):
            return _read_as(file_format, name, content, allowance)
    return None
