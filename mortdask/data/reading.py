"""From a source to its series."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mortdask.conventions import SEXES
from mortdask.data.assembly.hinting import Part, hinted_blocks
from mortdask.data.assembly.joining import series_of, total_of
from mortdask.data.containers.files import DataFile, find_files
from mortdask.data.containers.grid import FrameGrid
from mortdask.data.containers.opening import grids_of
from mortdask.data.hints import Hints
from mortdask.data.labelled import frame_of, series_makers
from mortdask.data.layout.blocks import Block
from mortdask.data.layout.tables import file_blocks
from mortdask.data.series import Series, with_other_sex
from mortdask.data.vocabulary.labels import sex_of, text_of, unaccented
from mortdask.errors import InputError, spans, unknown_name
from mortdask.settings import as_list, validated

SAMPLE = "sample"
_SAMPLE_FOLDER = Path(__file__).parent / "sample"
# By population and sex, how to make each series. Only those that are asked for are made.
Makers = Mapping[str, Mapping[str, Callable[[], Series]]]


@dataclass(frozen=True)
class _Input:
    file: DataFile
    part: Part

    def blocks(self) -> list[Block]:
        file, hints = self.file, self.part.hints
        try:
            grids, notes = grids_of(file, hints.encoding)
            named = file.name, file.stem, file.population
            return list(file_blocks(grids, *named, guessed=not file.firm, hints=hints, notes=notes))
        except MemoryError:
            raise InputError(f"{file.name}: it is too large for the memory limit here") from None


@dataclass(frozen=True)
class Reading:
    """A source's series in all their years, and the `year` that a hint selects among those."""

    series: list[Series]
    year: int | None = None

    def selected(self) -> list[Series]:
        """Return the series, in the selected year alone if there is one."""
        if self.year is None:
            return self.series
        chosen = [
            replace(series.take(series.years == self.year), notes=series.notes)
            for series in self.series
            if self.year in series.years
        ]
        if not chosen:
            years = spans(year for series in self.series for year in series.years)
            raise InputError(f"the data have no year {self.year}; they hold {years}")
        return chosen


def _parse(inputs: Sequence[_Input]) -> None:
    """Add each file's blocks to its part, two files at a time.

    pandas' parser releases the GIL for about half of the work.
    """
    pool = ThreadPoolExecutor(2)
    try:
        for item, blocks in zip(inputs, pool.map(_Input.blocks, inputs), strict=True):
            item.part.blocks.extend(blocks)
    finally:
        pool.shutdown(cancel_futures=True)


def _object_blocks(source: Any, hints: Hints) -> Iterator[Block]:
    grid = FrameGrid("the data", source if isinstance(source, pd.DataFrame) else frame_of(source))
    return file_blocks([grid], grid.name, "", "population", guessed=True, hints=hints, notes=[])


def _path(source: str | PathLike[str], folder: Path) -> Path:
    if not str(source).strip():
        raise InputError(f'the source is empty; expected a file, a folder or "{SAMPLE}"')
    if source == SAMPLE:
        return _SAMPLE_FOLDER
    path = folder / Path(source).expanduser()
    # A job file written on Windows.
    return path if path.exists() else folder / str(source).replace("\\", "/")


def _parse_needed(parts: Sequence[Part], inputs: Sequence[_Input], wanted: list[str]) -> None:
    """Parse the files, but for those whose place says that they are of another population."""
    hinted = {part.hints.population for part in parts}
    firm_names = {item.file.population if item.file.firm else None for item in inputs}
    hint_selects = len(hinted) == 1 and None not in firm_names and hinted <= firm_names
    if hint_selects:
        _parse([item for item in inputs if item.file.population in hinted])
        return

    def needed(item: _Input) -> bool:
        unsure = item.part.hints.population or not item.file.firm
        return bool(not wanted or unsure or item.file.population in wanted)

    _parse([item for item in inputs if needed(item)])
    names = hinted | {block.population for part in parts for block in part.blocks}
    if not set(wanted) <= names:
        _parse([item for item in inputs if not needed(item)])


def _parts(source: Any, hints: Hints, wanted: list[str], folder: Path) -> list[Part]:
    """Return each item of the source, with its hints and its blocks."""
    parts: list[Part] = []
    inputs: list[_Input] = []
    for item in as_list(source):
        part = Part(hints)
        if isinstance(item, Mapping) and not hasattr(item, "dims"):
            if "path" not in item:
                raise InputError(f"the source {dict(item)} needs a `path`")
            extra = {key: value for key, value in item.items() if key != "path"}
            part = Part(validated(Hints, hints.model_dump() | extra, "data", "source"))
            item = item["path"]
        if isinstance(item, str | PathLike):
            inputs += [_Input(file, part) for file in find_files(_path(item, folder))]
        else:
            part.blocks.extend(_object_blocks(item, part.hints))
        parts.append(part)
    _parse_needed(parts, inputs, wanted)
    return parts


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
    wanted = [text_of(name) for name in populations or []]
    if hints == Hints() and (makers := series_makers(source)):
        return Reading(_chosen_series(makers, wanted, sexes))
    hinted = hinted_blocks(_parts(source, hints, wanted, folder), hints)
    if hinted.sex:
        if sexes and hinted.sex not in map(sex_of, sexes):
            raise InputError(
                f"`sex` selects {hinted.sex}, and `sexes` {', '.join(sexes)}; give one"
            )
        sexes = [hinted.sex]
    return Reading(_chosen_series(_makers(_paired(hinted.blocks)), wanted, sexes), hinted.year)


def read_series(
    source: Any,
    hints: Hints | None = None,
    populations: Sequence[str] | None = None,
    sexes: Sequence[str] | None = None,
    folder: Path = Path(),
) -> list[Series]:
    """Return each population and sex of a source, as `read_source` finds and its hints select."""
    return read_source(source, hints, populations, sexes, folder).selected()


def _paired(blocks: list[Block]) -> list[Block]:
    """Deaths alone and exposures alone are one population's, if one of the two has no name."""
    held = defaultdict[str, set[str]](set)
    for block in blocks:
        held[block.population].add(block.quantity)
    lone = [
        [name for name in held if held[name] == {quantity}] for quantity in ("deaths", "exposure")
    ]
    if [*map(len, lone)] != [1, 1]:
        return blocks
    pair = [next(block for block in blocks if block.population == names[0]) for names in lone]
    if not any(block.guessed for block in pair):
        return blocks
    name, names = min(pair, key=lambda block: block.guessed).population, [*lone[0], *lone[1]]
    note = (
        f"the deaths in {pair[0].source} and the exposures in {pair[1].source} are taken as one "
        "population's"
    )
    return [
        replace(block, population=name, notes=(*block.notes, note))
        if block.population in names
        else block
        for block in blocks
    ]


def _makers(blocks: list[Block]) -> Makers:
    grouped = defaultdict[str, dict[str, list[Block]]](dict)
    for block in blocks:
        grouped[block.population].setdefault(block.sex, []).append(block)
    if not grouped:
        raise InputError("the source is empty")
    spellings: dict[str, str] = {}
    for name, by_sex in grouped.items():
        if (other := spellings.setdefault(re.sub(r"[\s_]", "", unaccented(name)), name)) != name:
            source = next(iter(by_sex.values()))[0].source
            raise InputError(
                f"{source}: the populations '{other}' and '{name}' differ only in spelling"
            )
    return {
        name: {sex: partial(series_of, own) for sex, own in held.items()}
        for name, held in grouped.items()
    }


def _population_series(
    name: str, makers: Mapping[str, Callable[[], Series]], sexes: Sequence[str] | None
) -> Iterator[Series]:
    made = cache(lambda sex: makers[sex]())
    asked = (
        [sex_of(sex) or sex for sex in sexes] if sexes else [sex for sex in SEXES if sex in makers]
    )
    for sex in dict.fromkeys(asked):
        if sex == "total" and sex not in makers and {"female", "male"} <= makers.keys():
            yield total_of(made("female"), made("male"))
            continue
        if sex not in makers:
            raise InputError(f"{name}: {unknown_name('sex', sex, makers)}")
        series, other = made(sex), {"female": "male", "male": "female"}.get(sex, "")
        # A fault in a sex that was not asked for stops nothing.
        with suppress(InputError):
            series = with_other_sex(series, made(other)) if other in makers else series
        yield series


def _chosen_series(makers: Makers, wanted: list[str], sexes: Sequence[str] | None) -> list[Series]:
    if unknown := [name for name in wanted if name not in makers]:
        raise InputError(unknown_name("population", unknown[0], sorted(makers)))
    names = dict.fromkeys(wanted or makers)
    return [series for name in names for series in _population_series(name, makers[name], sexes)]


def default_sexes(series: list[Series]) -> list[Series]:
    """Females and males; the total only of a population that has neither."""
    split = {one.population for one in series if one.sex != "total"}
    return [one for one in series if one.sex != "total" or one.population not in split]
