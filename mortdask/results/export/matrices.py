"""Write one column of a table as matrices, with a row for each age and a column for each year."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from mortdask.conventions import COORDINATES
from mortdask.errors import InputError, unknown_name
from mortdask.results.export.formats import (
    KEY_COLUMNS,
    printable,
    text_columns,
    write_csv,
    write_sheets,
)
from mortdask.results.export.xtbml import xtbml_bytes

# Excel's rules for the name of a sheet.
_LONGEST_SHEET_NAME = 31
_NOT_IN_A_SHEET_NAME = re.compile(r"[][:*?/\\']")


def write_matrices(frame: pd.DataFrame, column: str, path: Path) -> None:
    """Write a matrix of `column` for each forecast and measure, in the format of the ending."""
    matrices = _matrices(frame, column)
    ending = path.suffix.lower()
    if ending == ".xml":
        _write_xtbml(matrices, frame, column, path)
    elif ending == ".xlsx":
        _write_workbook(matrices, frame, column, path)
    elif ending == ".csv" and len(matrices) == 1:
        (matrix,) = matrices.values()
        write_csv(matrix.reset_index(), path)
    else:
        raise InputError("tables by age and year go to .xlsx or .xml, or a single one to .csv")


def _matrices(frame: pd.DataFrame, column: str) -> dict[str, pd.DataFrame]:
    """Return a matrix for each forecast and measure, named by its sex and the labels that vary."""
    texts = text_columns(frame)
    numeric = [name for name in frame if name not in KEY_COLUMNS and name not in texts]
    if column not in numeric or "year" not in frame or "age" not in frame:
        raise InputError(f"a table by age and year: {unknown_name('column', column, numeric)}")
    labels = [name for name in (*COORDINATES, "measure") if name in frame]
    if frame.duplicated([*labels, "year", "age"]).any():
        raise InputError("a table by age and year needs one row for each; this has several")

    naming_labels = [name for name in labels if name == "sex" or frame[name].nunique() > 1]
    if not naming_labels:
        return {printable(column): frame.pivot(index="age", columns="year", values=column)}
    matrices = {}
    for names, rows in frame.groupby(naming_labels, sort=False):
        title = printable(" ".join(map(str, names)))
        matrices[title] = rows.pivot(index="age", columns="year", values=column)
    return matrices


def _write_xtbml(
    matrices: Mapping[str, pd.DataFrame], frame: pd.DataFrame, column: str, path: Path
) -> None:
    """Write a mortality table or an improvement scale, which is all that XTbML can describe."""
    measures = set(frame.get("measure", [column]))
    if not (measures <= {"qx"} or measures <= {"qx_improvement", "improvement"}):
        raise InputError("XTbML holds either qx or qx_improvement; ask for one of them")
    path.write_bytes(xtbml_bytes(matrices, column, is_scale=measures != {"qx"}))


def _write_workbook(
    matrices: Mapping[str, pd.DataFrame], frame: pd.DataFrame, column: str, path: Path
) -> None:
    """Write a sheet for each matrix, and a last one that says what each holds."""
    titles = list(matrices)
    sheet_names = _sheet_names(titles)
    sheets = {}
    for sheet_name, matrix in zip(sheet_names, matrices.values(), strict=True):
        sheets[sheet_name] = matrix.reset_index()
    measures = ", ".join(dict.fromkeys(frame.get("measure", [])))
    sheets["about"] = pd.DataFrame(
        {"sheet": sheet_names, "holds": titles, "statistic": column, "measure": measures}
    )
    write_sheets(sheets, path)


def _sheet_names(titles: list[str]) -> list[str]:
    """Return names that Excel accepts. If any is too long or repeats, all are numbered and cut."""
    names = [_NOT_IN_A_SHEET_NAME.sub("_", title) for title in titles]
    are_short = all(len(name) <= _LONGEST_SHEET_NAME for name in names)
    are_distinct = len({name.casefold() for name in names}) == len(names)
    if are_short and are_distinct:
        return names
    return [f"{number} {name}"[:_LONGEST_SHEET_NAME] for number, name in enumerate(names, 1)]
