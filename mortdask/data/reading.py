"""Read a source as series of death rates.

Each file is opened as grids of cells (`containers`), the tables in those are cut into blocks of
values (`layout`), and the blocks of all files are joined into series (`assembly`).

A source is a list of items, each a file, a folder or an object with its hints. A file's place is
its folder or HMD's prefix to its name. Where that names a population, the name is firm, and the
file need not be parsed unless that population is wanted.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mortdask.data.assembly.hinting import Item, hinted_blocks
from mortdask.data.assembly.populations import chosen_series, makers_of, with_counts_paired
from mortdask.data.containers.files import DataFile, find_files
from mortdask.data.containers.grid import FrameGrid
from mortdask.data.containers.opening import grids_of
from mortdask.data.fingerprint import Fingerprint, WatchedFiles
from mortdask.data.hints import Hints
from mortdask.data.in_memory import frame_of, series_makers
from mortdask.data.layout.blocks import Block
from mortdask.data.layout.context import Origin
from mortdask.data.layout.tables import file_blocks
from mortdask.data.series import Series
from mortdask.data.vocabulary.labels import sex_of, text_of
from mortdask.errors import InputError, spans
from mortdask.settings import as_list, validated

SAMPLE = "sample"
_SAMPLE_FOLDER = Path(__file__).parent / "sample"
_IN_MEMORY = Origin(name="the data", stem="", population="population", is_guess=True)
# pandas' parser releases the GIL for about half of the work, so more threads would gain nothing.
_PARSING_THREADS = 2


@dataclass(frozen=True)
class Reading:
    """A source's series in all their years, and the `year` that a hint selects among those.

    Only a source that is all files has a `fingerprint`.
    """

    series: list[Series]
    year: int | None = None
    fingerprint: Fingerprint | None = None

    def selected(self) -> list[Series]:
        """Return the series, in the selected year alone if there is one."""
        if self.year is None:
            return self.series
        chosen = []
        for series in self.series:
            if self.year in series.years:
                in_year = series.take(series.years == self.year)
                chosen.append(replace(in_year, notes=series.notes))
        if not chosen:
            years = spans(year for series in self.series for year in series.years)
            raise InputError(f"the data have no year {self.year}; they hold {years}")
        return chosen


@dataclass(frozen=True)
class _ItemFile:
    """A file that is not parsed yet, and the item of the source to which it belongs."""

    file: DataFile
    item: Item

    @property
    def firm_population(self) -> str | None:
        """The population that its folder or HMD's prefix names, if either does."""
        return self.file.population if self.file.firm else None

    def may_hold(self, populations: Sequence[str]) -> bool:
        """Return False only if its place says that it is of another population than these."""
        if not populations or self.item.hints.population or self.firm_population is None:
            return True
        return self.firm_population in populations

    def blocks(self) -> list[Block]:
        """Parse the file, and return its blocks."""
        file = self.file
        origin = Origin(file.name, file.stem, file.population, is_guess=not file.firm)
        try:
            grids, notes = grids_of(file, self.item.hints.encoding)
            blocks = file_blocks(grids, origin, self.item.hints)
        except MemoryError:
            raise InputError(f"{file.name}: it is too large for the memory limit here") from None
        return [block.with_notes(*notes) for block in blocks]


def _parse(files: Sequence[_ItemFile]) -> None:
    """Add each file's blocks to its item."""
    pool = ThreadPoolExecutor(_PARSING_THREADS)
    try:
        for file, blocks in zip(files, pool.map(_ItemFile.blocks, files), strict=True):
            file.item.blocks.extend(blocks)
    finally:
        pool.shutdown(cancel_futures=True)


def _population_selected_by_place(items: Sequence[Item], files: Sequence[_ItemFile]) -> str | None:
    """Return the hint `population`, if the files' places alone tell which of them it selects."""
    hinted_names = {item.hints.population for item in items}
    firm_names = {file.firm_population for file in files}
    items_agree = len(hinted_names) == 1
    all_files_are_named = None not in firm_names
    if items_agree and all_files_are_named and hinted_names <= firm_names:
        return hinted_names.pop()
    return None


def _known_populations(items: Sequence[Item]) -> set[str | None]:
    """Return the names that the hints give, and those in the blocks that are parsed so far."""
    names: set[str | None] = set()
    for item in items:
        names.add(item.hints.population)
        names.update(block.population for block in item.blocks)
    return names


def _parse_needed(
    items: Sequence[Item], files: Sequence[_ItemFile], populations: Sequence[str]
) -> None:
    """Parse the files, but for those whose place says that they are of another population."""
    selected = _population_selected_by_place(items, files)
    if selected is not None:
        _parse([file for file in files if file.firm_population == selected])
        return
    _parse([file for file in files if file.may_hold(populations)])
    # A population that is still missing may be named inside one of the other files.
    if not set(populations) <= _known_populations(items):
        _parse([file for file in files if not file.may_hold(populations)])


def _path(source: str | PathLike[str], folder: Path) -> Path:
    """Return the file or folder that a source names. A relative one lies in `folder`."""
    if not str(source).strip():
        raise InputError(f'the source is empty; expected a file, a folder or "{SAMPLE}"')
    if source == SAMPLE:
        return _SAMPLE_FOLDER
    path = folder / Path(source).expanduser()
    if path.exists():
        return path
    # The job file may have been written on Windows.
    return folder / str(source).replace("\\", "/")


def _object_blocks(data: object, hints: Hints) -> list[Block]:
    """Return the blocks of a pandas or xarray object."""
    frame = data if isinstance(data, pd.DataFrame) else frame_of(data)
    return file_blocks([FrameGrid(_IN_MEMORY.name, frame)], _IN_MEMORY, hints)


def _content_and_hints(listed: object, shared: Hints) -> tuple[object, Hints]:
    """Return the path or object of one listed item, and the hints that hold for it."""
    # A Dataset is a mapping too.
    if not isinstance(listed, Mapping) or hasattr(listed, "dims"):
        return listed, shared
    if "path" not in listed:
        raise InputError(f"the source {dict(listed)} needs a `path`")
    item_hints = {key: value for key, value in listed.items() if key != "path"}
    return listed["path"], validated(Hints, shared.model_dump() | item_hints, "data", "source")


@dataclass(frozen=True)
class _Listing:
    """A source's items, with the blocks of those in memory, and its files, which are not parsed."""

    items: list[Item]
    files: list[_ItemFile]
    watched: WatchedFiles
    is_all_files: bool


def _listing_of(
    source: object,
    shared: Hints,
    populations: Sequence[str],
    sexes: Sequence[str] | None,
    folder: Path,
) -> _Listing:
    items = []
    files = []
    is_all_files = True
    asked: list[object] = [shared.model_dump(mode="json"), populations, sexes]
    for listed in as_list(source):
        content, hints = _content_and_hints(listed, shared)
        item = Item(hints)
        if isinstance(content, str | PathLike):
            files += [_ItemFile(file, item) for file in find_files(_path(content, folder))]
        else:
            item.blocks.extend(_object_blocks(content, hints))
            is_all_files = False
        items.append(item)
        asked.append([hints.model_dump(mode="json"), len(files)])
    watched = WatchedFiles([file.file for file in files], asked)
    files = [_ItemFile(new, old.item) for new, old in zip(watched.files, files, strict=True)]
    return _Listing(items, files, watched, is_all_files)


def _population_names(populations: Sequence[str] | None) -> list[str]:
    return [text_of(population) for population in populations or []]


def is_unchanged(
    earlier: Fingerprint,
    source: Any,
    hints: Hints,
    populations: Sequence[str] | None,
    sexes: Sequence[str] | None,
    folder: Path,
) -> bool:
    """Return whether `read_source` would give what it gave in a reading with this fingerprint."""
    contents = [_content_and_hints(listed, hints)[0] for listed in as_list(source)]
    if not all(isinstance(content, str | PathLike) for content in contents):
        return False
    listing = _listing_of(source, hints, _population_names(populations), sexes, folder)
    return listing.watched.match(earlier)


def read_source(
    source: Any,
    hints: Hints | None = None,
    populations: Sequence[str] | None = None,
    sexes: Sequence[str] | None = None,
    folder: Path = Path(),
) -> Reading:
    """Read a path, `sample`, an object in memory, or a list of them.

    An item can also be a mapping with a `path` and hints of its own.
    """
    hints = hints or Hints()
    names = _population_names(populations)
    if hints == Hints():
        # A Dataset that `read` returned needs no parsing, unless a hint is to change it.
        ready_makers = series_makers(source)
        if ready_makers:
            return Reading(chosen_series(ready_makers, names, sexes))

    listing = _listing_of(source, hints, names, sexes, folder)
    _parse_needed(listing.items, listing.files, names)
    hinted = hinted_blocks(listing.items, hints)
    if hinted.sex:
        if sexes and hinted.sex not in map(sex_of, sexes):
            raise InputError(
                f"`sex` selects {hinted.sex}, and `sexes` {', '.join(sexes)}; give one"
            )
        sexes = [hinted.sex]
    # A maker builds one series when it is called, so that only the chosen ones are built.
    makers = makers_of(with_counts_paired(hinted.blocks))
    fingerprint = listing.watched.fingerprint() if listing.is_all_files else None
    return Reading(chosen_series(makers, names, sexes), hinted.year, fingerprint)


def read_series(
    source: Any,
    hints: Hints | None = None,
    populations: Sequence[str] | None = None,
    sexes: Sequence[str] | None = None,
    folder: Path = Path(),
) -> list[Series]:
    """Return each population and sex of a source, as `read_source` finds and its hints select."""
    return read_source(source, hints, populations, sexes, folder).selected()


def default_sexes(all_series: list[Series]) -> list[Series]:
    """Return the females and males, and the total only of a population that has neither."""
    with_sexes = {series.population for series in all_series if series.sex != "total"}
    return [
        series
        for series in all_series
        if series.sex != "total" or series.population not in with_sexes
    ]
