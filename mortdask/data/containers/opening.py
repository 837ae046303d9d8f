"""Tell a file's format from its content, and open it as grids."""

import re
from collections.abc import Iterable

from mortdask.data.containers.cubes import json_stat_grids, pc_axis_grid
from mortdask.data.containers.files import DataFile
from mortdask.data.containers.frames import frame_grids
from mortdask.data.containers.grid import Grid
from mortdask.data.containers.limits import Allowance
from mortdask.data.containers.text import decode, text_grids
from mortdask.data.containers.workbooks import workbook_grids
from mortdask.errors import InputError

_PC_AXIS = re.compile(
    r"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|DECIMALS|MATRIX|CREATION-DATE)\s*="
)


def grids_of(
    file: DataFile, encoding: str | None, purpose: str = "rates"
) -> tuple[Iterable[Grid], list[str]]:
    """Each sheet or object; for text, each way of splitting it. And any note on the encoding."""
    name, content = file.name, file.load()
    allowance = Allowance(name, file.packed_bytes() or len(content))
    if content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return workbook_grids(name, content, allowance), []
    if (grids := frame_grids(name, content, allowance)) is not None:
        return grids, []
    if len(content) > allowance.file_bytes:
        allowance.check_entries(max(content.count(b"\n"), content.count(b"\r")), "lines")
    if declared := re.search(rb'^CODEPAGE\s*=\s*"([\w-]+)"', content[:2000], re.M):
        encoding = encoding or declared[1].decode()
    text, note = decode(name, content, encoding)
    notes = [note] if note else []
    if "<XTbML" in text[:2000]:
        from mortdask.data.containers.xtbml import xtbml_file, xtbml_grids

        if purpose == "rates":
            return xtbml_grids(name, text), notes
        # A base table or a scale needs the file's descriptions, for which cells have no place.
        return [Grid(name, facts={"rate_file": xtbml_file(name, text)})], notes
    is_json = re.match(r'\s*(\[\s*)?\{\s*"', text[:200])
    if not (is_json or _PC_AXIS.match(text)):
        return text_grids(name, text), notes
    try:
        if is_json:
            return list(json_stat_grids(name, text, allowance)), notes
        return [pc_axis_grid(name, text, allowance)], notes
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        kind = "JSON-stat" if is_json else "PC-Axis"
        raise InputError(f"{name}: it cannot be read as {kind} ({error!r})") from None
