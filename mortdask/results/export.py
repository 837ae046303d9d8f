"""Write a table as CSV, JSON, Parquet, Excel or NetCDF."""

import json
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from mortdask.errors import InputError, unknown_name

_KEYS = (
    *("population", "sex", "model", "scenario", "measure", "origin", "horizon", "cohort", "year"),
    *("age", "parameter", "draw", "sample", "name", "at"),
)
_EXCEL_ROWS = 1_048_575
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _texts(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]


def write_csv(frame: pd.DataFrame, target: IO[str] | Path) -> None:
    """A label that a spreadsheet would run as a formula gets an apostrophe before it."""
    guarded = {
        name: frame[name].replace(risky)
        for name in _texts(frame)
        if (
            risky := {
                text: f"'{text}"
                for text in frame[name].unique()
                if str(text).startswith(_FORMULA_STARTS)
            }
        )
    }
    frame.assign(**guarded).to_csv(target, index=False, lineterminator="\n")


def json_text(frame: pd.DataFrame) -> str:
    """A list of rows, with every digit kept and null for what is not finite."""
    finite = frame.replace([np.inf, -np.inf], np.nan)
    rows = finite.astype(object).where(finite.notna(), None).to_dict("records")
    return json.dumps(rows, ensure_ascii=False) + "\n"


def _write_excel(frame: pd.DataFrame, path: Path) -> None:
    if len(frame) > _EXCEL_ROWS:
        raise InputError(
            f"a sheet holds {_EXCEL_ROWS:,} rows, not {len(frame):,}; use .parquet or .csv"
        )
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False, sheet_name="mortdask", freeze_panes=(1, 0))
        for row in writer.sheets["mortdask"].iter_rows():
            for cell in row:
                if isinstance(cell.value, str) and cell.value:
                    cell.data_type = "s"


def _write_netcdf(frame: pd.DataFrame, path: Path) -> None:
    # A cohort and an age fix the year.
    keys = [name for name in _KEYS if name in frame and not (name == "year" and "cohort" in frame)]
    plain = frame.astype(dict.fromkeys(_texts(frame), object))
    cube = (
        plain.set_index(keys).to_xarray()
        if keys and not frame.duplicated(keys).any()
        else plain.to_xarray()
    )
    for name in {*_texts(frame)} & {*cube.variables}:
        cube[name] = (
            cube[name].dims,
            np.where(pd.isna(cube[name].values), "", cube[name].values).astype(str),
        )
    cube.attrs["units"] = frame.attrs.get("units", "")
    cube.to_netcdf(path, engine="h5netcdf")


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], Any]] = {
    ".csv": write_csv,
    ".json": lambda frame, path: path.write_text(json_text(frame), encoding="utf-8"),
    ".parquet": lambda frame, path: frame.to_parquet(path, index=False),
    ".xlsx": _write_excel,
    ".nc": _write_netcdf,
}


def write_whole(path: Path, write: Callable[[Path], Any]) -> None:
    """A failure leaves an earlier file as it was."""
    partial = path.with_name(f".{uuid.uuid4().hex}{path.suffix.lower()}")
    try:
        write(partial)
        partial.replace(path)
    except OSError as error:
        reason = error.strerror if path.parent.is_dir() else "its folder does not exist"
        raise InputError(f"{path} cannot be written: {reason}") from None
    finally:
        if partial.exists():
            partial.unlink()


def export(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table in the format that the file's ending names."""
    ending = Path(path).suffix.lower()
    if ending not in _WRITERS:
        raise InputError(f"{path}: {unknown_name('file ending', ending, _WRITERS)}")
    write_whole(Path(path), lambda partial: _WRITERS[ending](frame, partial))
