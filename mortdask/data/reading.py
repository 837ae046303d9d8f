"""From a source to its series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mortdask.conventions import SEXES
from mortdask.data.assemble import series_of
from mortdask.data.blocks import Block, blocks_of
from mortdask.data.context import context_of
from mortdask.data.files import DataFile, decode, find_files
from mortdask.data.grids import Grid, frame_grid, parquet_grid, text_grids, workbook_grids
from mortdask.data.hints import Hints
from mortdask.data.labels import own_name, sex_of, text_of, words
from mortdask.data.layout import Layout, find_layout
from mortdask.data.rows import Rows
from mortdask.data.series import Series, with_other_sex
from mortdask.errors import InputError, unknown_name
from mortdask.settings import as_list, validated

SAMPLE = "sample"
_SAMPLE_FOLDER = Path(__file__).parent / "sample"


@dataclass(frozen=True)
class _Input:
    file: DataFile
    hints: Hints

    def blocks(self) -> Iterator[Block]:
        name, content = self.file.name, self.file.load()
        note = None
        if content[:4] == b"PAR1":
            grids: Iterable[Grid] = [parquet_grid(name, content)]
        elif content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            grids = workbook_grids(name, content)
        else:
            text, note = decode(name, content, self.hints.encoding)
            if "<XTbML" in text[:2000]:
                from mortdask.data.xtbml import xtbml_grid

                grids = [xtbml_grid(name, text)]
            else:
                grids = text_grids(name, text)
        for block in _grid_blocks(name, grids, self.file.stem, self.file.population, self.hints):
            yield replace(block, notes=(*block.notes, note)) if note else block


def _parsed(inputs: Sequence[_Input]) -> list[Block]:
    """Two files at a time: pandas' parser releases the GIL for about half of the work."""
    pool = ThreadPoolExecutor(2)
    try:
        return [
            block for found in pool.map(lambda item: [*item.blocks()], inputs) for block in found
        ]
    finally:
        pool.shutdown(cancel_futures=True)


def _grid_blocks(
    name: str, grids: Iterable[Grid], stem: str, population: str, hints: Hints
) -> Iterator[Block]:
    tables: list[tuple[Grid, Layout]] = []
    skipped, refusal = [], None
    for grid in grids:
        try:
            layout = find_layout(grid, hints)
        except InputError as error:
            # A wrong separator can give a header that is wrong; a sheet has no second chance.
            if not grid.text:
                raise
            layout, refusal = None, refusal or error
        if layout:
            tables.append((grid, layout))
            if grid.text:
                break
        elif grid.sheet:
            skipped.append(grid.sheet)
    if not tables:
        raise refusal or InputError(
            f"{name}: no table was found. It needs a header such as year,age,deaths,exposure "
            "(or mx, or qx), or years or ages across the top, and data rows below it. "
            'Other headings can be named with columns = { age = "..." }'
        )
    named = len({own_name(grid.sheet) for grid, _ in tables}) > 1
    for grid, layout in tables:
        own = own_name(grid.sheet) if named else ""
        context = context_of(grid.name, stem, grid.sheet, own or population, layout, hints)
        rows = Rows(grid, layout, hints)
        if skipped:
            rows.notes.append(f"{name}: sheets without a table: {', '.join(skipped)}")
        yield from blocks_of(rows, context)


def _object_blocks(source: Any, hints: Hints) -> Iterator[Block]:
    if not isinstance(source, pd.DataFrame):
        from mortdask.data.labelled import frame_of

        source = frame_of(source)
    return _grid_blocks("the data", [frame_grid("the data", source)], "", "population", hints)


def _path(source: str | PathLike[str], folder: Path) -> Path:
    if not str(source).strip():
        raise InputError(f'the source is empty; expected a file, a folder or "{SAMPLE}"')
    if source == SAMPLE:
        return _SAMPLE_FOLDER
    path = folder / Path(source).expanduser()
    # A job file written on Windows.
    return path if path.exists() else folder / str(source).replace("\\", "/")


def read_series(
    source: Any,
    hints: Hints | None = None,
    populations: Sequence[str] | None = None,
    sexes: Sequence[str] | None = None,
    folder: Path = Path(),
) -> list[Series]:
    """Each population and sex of a source: a path, `sample`, an object in memory, or a list.

    An item can also be a mapping with a `path` and hints of its own.
    """
    hints = hints or Hints()
    blocks: list[Block] = []
    inputs: list[_Input] = []
    for item in as_list(source):
        own = hints
        if isinstance(item, Mapping) and not hasattr(item, "dims"):
            if "path" not in item:
                raise InputError(f"the source {dict(item)} needs a `path`")
            extra = {key: value for key, value in item.items() if key != "path"}
            item, own = item["path"], validated(Hints, hints.model_dump() | extra, "data", "source")
        if isinstance(item, str | PathLike):
            inputs += [_Input(file, own) for file in find_files(_path(item, folder))]
        else:
            blocks += _object_blocks(item, own)
    wanted = [text_of(name) for name in populations or []]

    def needed(item: _Input) -> bool:
        unsure = item.hints.population or not item.file.firm
        return bool(not wanted or unsure or item.file.population in wanted)

    blocks += _parsed([item for item in inputs if needed(item)])
    if not {*wanted} <= {block.population for block in blocks}:
        blocks += _parsed([item for item in inputs if not needed(item)])
    return _chosen_series(blocks, wanted, sexes)


def _chosen_series(
    blocks: list[Block], wanted: list[str], sexes: Sequence[str] | None
) -> list[Series]:
    grouped = defaultdict[str, dict[str, list[Block]]](dict)
    for block in blocks:
        grouped[block.population].setdefault(block.sex, []).append(block)
    if not grouped:
        raise InputError("the source is empty")
    spellings: dict[str, str] = {}
    for name, by_sex in grouped.items():
        if (other := spellings.setdefault("".join(words(name)).casefold() or name, name)) != name:
            source = next(iter(by_sex.values()))[0].source
            raise InputError(
                f"{source}: the populations '{other}' and '{name}' differ only in spelling"
            )
    series = []
    for population in dict.fromkeys(wanted or grouped):
        if population not in grouped:
            raise InputError(unknown_name("population", population, sorted(grouped)))
        held = grouped[population]
        names = [sex_of(sex) or sex for sex in sexes] if sexes else [s for s in SEXES if s in held]
        for sex in names:
            if sex not in held:
                raise InputError(f"{population}: {unknown_name('sex', sex, held)}")
        made = {sex: series_of(held[sex]) for sex in names}
        for sex, other in (("female", "male"), ("male", "female")):
            # A fault in a sex that was not asked for stops nothing.
            with suppress(InputError):
                if sex in made and other in held:
                    made[sex] = with_other_sex(made[sex], made.get(other) or series_of(held[other]))
        series += made.values()
    return series


def default_sexes(series: list[Series]) -> list[Series]:
    """Females and males; the total only of a population that has neither."""
    split = {one.population for one in series if one.sex != "total"}
    return [one for one in series if one.sex != "total" or one.population not in split]
