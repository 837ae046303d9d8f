"""Write a table as CSV, JSON, Parquet, Excel or NetCDF."""

import json
import os
import re
import uuid
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from mortdask.conventions import COORDINATES
from mortdask.errors import InputError, unknown_name
from mortdask.results.xtbml import xtbml_bytes

_KEYS = (
    *("population", "sex", "model", "scenario", "measure", "origin", "horizon", "cohort", "year"),
    *("age", "parameter", "draw", "sample", "name", "at", "decade"),
)
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_EXCEL_ROWS = 1_048_575
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _texts(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]


def _guarded(label: object) -> object:
    """Return a label with an apostrophe before it, if a spreadsheet would run it as a formula."""
    if isinstance(label, str) and label.startswith(_FORMULA_STARTS):
        return f"'{label}"
    return label


def write_csv(frame: pd.DataFrame, target: IO[str] | Path) -> None:
    """Write a table in which no heading or label can run as a spreadsheet's formula."""
    safe = frame.copy(deep=False)
    for name in _texts(frame):
        if any(_guarded(label) is not label for label in frame[name].unique()):
            safe[name] = frame[name].astype(object).map(_guarded)
    safe.rename(columns=_guarded).to_csv(target, index=False, lineterminator="\n")


def json_text(frame: pd.DataFrame) -> str:
    """A list of rows, with every digit kept and null for what is not finite."""
    finite = frame.replace([np.inf, -np.inf], np.nan)
    rows = finite.astype(object).where(finite.notna(), None).to_dict("records")
    return json.dumps(rows, ensure_ascii=False) + "\n"


def _printable(value: Any) -> Any:
    """Excel and XML cannot hold control characters, so they are written out as escapes."""
    if not isinstance(value, str):
        return value
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), value)


def _write_sheets(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    if (rows := max(map(len, sheets.values()))) > _EXCEL_ROWS:
        raise InputError(f"a sheet holds {_EXCEL_ROWS:,} rows, not {rows:,}; use .parquet or .csv")
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame = frame.assign(**{text: frame[text].map(_printable) for text in _texts(frame)})
            frame.rename(columns=_printable).to_excel(
                writer, index=False, sheet_name=name, freeze_panes=(1, 0)
            )
            for row in writer.sheets[name].iter_rows():
                for cell in row:
                    if isinstance(cell.value, str) and cell.value:
                        cell.data_type = "s"


def _matrices(frame: pd.DataFrame, column: str) -> dict[str, pd.DataFrame]:
    """One table by age and year for each forecast and measure, under a name that tells it apart."""
    numbers = [name for name in frame if name not in _KEYS and name not in _texts(frame)]
    if column not in numbers or not {"year", "age"} <= {*frame}:
        raise InputError(f"a table by age and year: {unknown_name('column', column, numbers)}")
    labels = [name for name in (*COORDINATES, "measure") if name in frame]
    if frame.duplicated([*labels, "year", "age"]).any():
        raise InputError("a table by age and year needs one row for each; this has several")
    named = [name for name in labels if name == "sex" or frame[name].nunique() > 1]
    groups = frame.groupby(named, sort=False) if named else [((column,), frame)]
    return {
        _printable(" ".join(map(str, key))): rows.pivot(index="age", columns="year", values=column)
        for key, rows in groups
    }


def _write_matrices(frame: pd.DataFrame, column: str, path: Path) -> None:
    tables, ending = _matrices(frame, column), path.suffix.lower()
    if ending == ".xml":
        measures = {*frame.get("measure", [column])}
        if not (measures <= {"qx"} or measures <= {"qx_improvement", "improvement"}):
            raise InputError("XTbML holds either qx or qx_improvement; ask for one of them")
        path.write_bytes(xtbml_bytes(tables, column, is_scale=measures != {"qx"}))
    elif ending == ".csv" and len(tables) == 1:
        write_csv(next(iter(tables.values())).reset_index(), path)
    elif ending == ".xlsx":
        names = [re.sub(r"[][:*?/\\']", "_", name) for name in tables]
        if max(map(len, names)) > 31 or len({*map(str.casefold, names)}) < len(names):
            names = [f"{number} {name}"[:31] for number, name in enumerate(names, 1)]
        sheets = {n: table.reset_index() for n, table in zip(names, tables.values(), strict=True)}
        about = pd.DataFrame({"sheet": names, "holds": [*tables], "statistic": column})
        _write_sheets(
            sheets | {"about": about.assign(measure=", ".join({*frame.get("measure", [])}))}, path
        )
    else:
        raise InputError("tables by age and year go to .xlsx or .xml, or a single one to .csv")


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
    ".xlsx": lambda frame, path: _write_sheets({"mortdask": frame}, path),
    ".nc": _write_netcdf,
}


def write_whole(path: Path, write: Callable[[Path], Any]) -> None:
    """A failure leaves an earlier file as it was."""
    staged = path.with_name(f".{uuid.uuid4().hex}{path.suffix.lower()}")
    try:
        write(staged)
        staged.replace(path)
    except OSError as error:
        reason = error.strerror if path.parent.is_dir() else "its folder does not exist"
        raise InputError(f"{path} cannot be written: {reason}") from None
    finally:
        if staged.exists():
            staged.unlink()


def export(frame: pd.DataFrame, path: str | os.PathLike[str], matrix: str | None = None) -> None:
    """Write a table to a file.

    Args:
        frame: Any table that mortdask returns.
        path: It ends in .csv, .json, .parquet, .xlsx, .nc, or .xml for XTbML.
        matrix: A column, such as "central" or "q0.005", to write by age and year: one sheet or
            XTbML table for each sex and forecast. For XTbML it is "central" by default.

    Returns:
        Nothing. A failure leaves an earlier file as it was.

    >>> table = results.query("qx", model="ensemble", scenario="baseline", age="all")
    >>> mortdask.export(table, "qx.xlsx", matrix="central")
    """
    ending = Path(path).suffix.lower()
    if matrix or ending == ".xml":
        write_whole(Path(path), partial(_write_matrices, frame, matrix or "central"))
    elif ending in _WRITERS:
        write_whole(Path(path), partial(_WRITERS[ending], frame))
    else:
        raise InputError(f"{path}: {unknown_name('file ending', ending, [*_WRITERS, '.xml'])}")
