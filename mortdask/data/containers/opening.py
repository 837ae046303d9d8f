"""Tell a file's format from its content, and open it as grids."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from mortdask.data.containers.cubes import json_stat_grids, pc_axis_grid
from mortdask.data.containers.files import DataFile
from mortdask.data.containers.frames import frame_grids
from mortdask.data.containers.grid import Facts, Grid
from mortdask.data.containers.limits import Allowance
from mortdask.data.containers.text import decode, text_grids
from mortdask.data.containers.workbooks import is_workbook, workbook_grids
from mortdask.errors import InputError

# A text's format shows within this many characters of its start.
_OPENING = 2000
# The first statement of a PC-Axis file, as CHARSET="ANSI";
_PC_AXIS = re.compile(
    r"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|DECIMALS|MATRIX|CREATION-DATE)\s*="
)
# The encoding that a PC-Axis file declares, as CODEPAGE="iso-8859-15";
_CODE_PAGE = re.compile(rb'^CODEPAGE\s*=\s*"([\w-]+)"', re.M)
# The start of an object, as {"version", or of a list of them, as [{"year"
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')


class OpenedFile(NamedTuple):
    """A file's grids, and a note if its encoding had to be assumed.

    There is a grid for each sheet or object. For text, there is one for each way of splitting it.
    """

    grids: Iterable[Grid]
    notes: list[str]


@contextmanager
def _refusing_damage(name: str, format_name: str) -> Iterator[None]:
    """Turn the errors that a file of the wrong structure causes into a refusal."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{name}: it cannot be read as {format_name} ({error!r})") from None


def _declared_encoding(content: bytes) -> str | None:
    match = _CODE_PAGE.search(content[:_OPENING])
    return match[1].decode() if match else None


def _grids_in_xtbml(name: str, text: str, purpose: str) -> list[Grid]:
    from mortdask.data.containers.xtbml import xtbml_file, xtbml_grids

    if purpose == "rates":
        return xtbml_grids(name, text)
    # A base table or a scale needs the file's descriptions, for which cells have no place.
    return [Grid(name, facts=Facts(rate_file=xtbml_file(name, text)))]


def _grids_in_text(name: str, text: str, purpose: str, allowance: Allowance) -> Iterable[Grid]:
    """Return the grids of XTbML, JSON-stat, PC-Axis or delimited text, whichever this is."""
    if "<XTbML" in text[:_OPENING]:
        return _grids_in_xtbml(name, text, purpose)
    if _JSON.match(text[:200]):
        with _refusing_damage(name, "JSON-stat"):
            return list(json_stat_grids(name, text, allowance))
    if _PC_AXIS.match(text):
        with _refusing_damage(name, "PC-Axis"):
            return [pc_axis_grid(name, text, allowance)]
    return text_grids(name, text)


def grids_of(file: DataFile, encoding: str | None, purpose: str = "rates") -> OpenedFile:
    """Open a file of any format.

    `purpose` is `rates` for mortality data, `base` for a base table, or `scale` for an improvement
    scale. It matters only for XTbML.
    """
    content = file.load()
    allowance = Allowance(file.name, file.packed_bytes() or len(content))
    if is_workbook(content):
        return OpenedFile(workbook_grids(file.name, content, allowance), [])
    frames = frame_grids(file.name, content, allowance)
    if frames is not None:
        return OpenedFile(frames, [])

    was_packed = len(content) > allowance.file_bytes
    if was_packed:
        lines = max(content.count(b"\n"), content.count(b"\r"))
        allowance.check_entries(lines, "lines")
    text, note = decode(file.name, content, encoding or _declared_encoding(content))
    notes = [note] if note else []
    return OpenedFile(_grids_in_text(file.name, text, purpose, allowance), notes)
