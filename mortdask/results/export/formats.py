"""Write a table row by row as CSV, JSON, Parquet or Excel, or as arrays in NetCDF.

Labels come from users' files, so none may run as a formula in a spreadsheet.
"""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, TypeVar

import numpy as np
import pandas as pd

from mortdask.conventions import COORDINATES
from mortdask.errors import InputError

# The columns that say what a row is about, in the order of a NetCDF file's dimensions.
KEY_COLUMNS = (
    *COORDINATES,
    "measure",
    "origin",
    "horizon",
    "cohort",
    "year",
    "age",
    "parameter",
    "draw",
    "sample",
    "name",
    "at",
    "decade",
)
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_EXCEL_ROWS = 1_048_575  # A sheet has 2**20 rows, and the first holds the headings.
Label = TypeVar("Label")


def text_columns(frame: pd.DataFrame) -> list[str]:
    """Return the names of the columns that do not hold numbers."""
    return [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]


def printable(label: Label) -> Label | str:
    """Return a label with its control characters as escapes, since Excel and XML hold none."""
    if not isinstance(label, str):
        return label
    return _CONTROL_CHARACTER.sub(lambda match: match[0].encode("unicode_escape").decode(), label)


def _looks_like_a_formula(label: object) -> bool:
    return isinstance(label, str) and label.startswith(_FORMULA_STARTS)


def _guarded(label: object) -> object:
    """Return a label with an apostrophe before it, if a spreadsheet would run it as a formula."""
    return f"'{label}" if _looks_like_a_formula(label) else label


def write_csv(frame: pd.DataFrame, target: IO[str] | Path) -> None:
    """Write a table in which no heading or label can run as a spreadsheet's formula."""
    safe = frame.copy(deep=False)
    for name in text_columns(frame):
        if any(_looks_like_a_formula(label) for label in frame[name].unique()):
            safe[name] = frame[name].astype(object).map(_guarded)
    safe.rename(columns=_guarded).to_csv(target, index=False, lineterminator="\n")


def json_text(frame: pd.DataFrame) -> str:
    """Return a JSON list of the rows, with every digit kept and null for what is not finite."""
    finite = frame.replace([np.inf, -np.inf], np.nan)
    rows = finite.astype(object).where(finite.notna(), None).to_dict("records")
    return json.dumps(rows, ensure_ascii=False) + "\n"


def write_sheets(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write an Excel workbook with a sheet for each named table."""
    row_count = max(len(frame) for frame in sheets.values())
    if row_count > _EXCEL_ROWS:
        raise InputError(
            f"a sheet holds {_EXCEL_ROWS:,} rows, not {row_count:,}; use .parquet or .csv"
        )
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            _write_sheet(writer, name, frame)


def _write_sheet(writer: pd.ExcelWriter, name: str, frame: pd.DataFrame) -> None:
    labels = {column: frame[column].map(printable) for column in text_columns(frame)}
    safe = frame.assign(**labels).rename(columns=printable)
    safe.to_excel(writer, index=False, sheet_name=name, freeze_panes=(1, 0))
    # openpyxl takes a text that starts with "=" for a formula, unless it is marked as a string.
    for row in writer.sheets[name].iter_rows():
        for cell in row:
            if isinstance(cell.value, str) and cell.value:
                cell.data_type = "s"


def _write_netcdf(frame: pd.DataFrame, path: Path) -> None:
    """Write each column as an array over the key columns; over the rows if keys repeat."""
    keys = [name for name in KEY_COLUMNS if name in frame]
    if "cohort" in keys and "year" in keys:
        keys.remove("year")  # A cohort and an age fix the year.
    texts = text_columns(frame)
    table = frame.astype(dict.fromkeys(texts, object))
    if keys and not frame.duplicated(keys).any():
        table = table.set_index(keys)

    dataset = table.to_xarray()
    for name in texts:
        # NetCDF has no missing text, so an empty one stands for it.
        labels = dataset[name].values
        dataset[name] = (dataset[name].dims, np.where(pd.isna(labels), "", labels).astype(str))
    dataset.attrs["units"] = frame.attrs.get("units", "")
    dataset.to_netcdf(path, engine="h5netcdf")


def _write_json(frame: pd.DataFrame, path: Path) -> None:
    path.write_text(json_text(frame), encoding="utf-8")


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    frame.to_parquet(path, index=False)


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    write_sheets({"mortdask": frame}, path)


WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".csv": write_csv,
    ".json": _write_json,
    ".parquet": _write_parquet,
    ".xlsx": _write_workbook,
    ".nc": _write_netcdf,
}
