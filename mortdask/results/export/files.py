"""Choose a format by a file's ending, and write the file whole or not at all."""

import os
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from mortdask.errors import InputError, unknown_name
from mortdask.results.export.formats import WRITERS
from mortdask.results.export.matrices import write_matrices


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
        write_whole(Path(path), partial(write_matrices, frame, matrix or "central"))
    elif ending in WRITERS:
        write_whole(Path(path), partial(WRITERS[ending], frame))
    else:
        raise InputError(f"{path}: {unknown_name('file ending', ending, [*WRITERS, '.xml'])}")


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Have `write` make a file beside `path`, and rename it, so that a failure replaces nothing."""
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
