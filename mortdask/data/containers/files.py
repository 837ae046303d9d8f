"""Find the data files of a source: a file, a folder or a zip archive.

Each file comes with a guess at its population, taken from its path. `own_name` leaves what a name
says beside its content, so "USA_Mx_1x1" tells of USA, and a folder called "deaths" of no one.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from mortdask.data.containers.unpacking import (
    DAMAGE,
    check_size,
    checked_zip,
    decompressed,
    read_member,
)
from mortdask.data.vocabulary.headings import own_name
from mortdask.data.vocabulary.labels import text_of
from mortdask.errors import InputError, unknown_name

_ENDINGS = {".txt", ".csv", ".tsv", ".tab", ".dat", ".xml", ".px", ".json"}
_ENDINGS |= {".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"}
_ENDINGS |= {".parquet", ".rda", ".rdata", ".rds", ".dta", ".sas7bdat", ".xpt"}
# The limit also ends a loop of symbolic links.
_DEEPEST_FOLDER = 8
# A hidden or temporary file, as "~$book.xlsx"; HMD's "InputDB/"; or one such as "README.txt"
_NOT_DATA = re.compile(
    r"(^|/)([.~]|__MACOSX/|(InputDB|DOCS|CHECKS)/|(readme|licen[cs]e|sources|credits)[^/]*$)", re.I
)
# The name of one of HMD's files, as "Deaths_1x1.txt" or "USA.fltper_5x1.txt"
_HMD_NAME = re.compile(
    r"(?:(?P<code>.+)\.)?"
    r"(?P<statistic>c?(?:Deaths|Exposures|Mx)|[fmb]lt(?:per|coh)|Population5?|Births|E0(?:per|coh))"
    r"(?:_(?P<resolution>\d+x\d+|lexis))?"
    r"\.(?:txt|csv)(?:\.gz)?",
    re.I,
)
# HMD's groupings of ages by years, the finest first. "" is for a name that gives none.
_RESOLUTIONS = ("1x1", "lexis", "", "5x1", "1x5", "5x5", "1x10", "5x10")
# The sets of HMD's statistics from which rates follow with their counts, the most direct first.
_HMD_COUNTS = ({"deaths", "exposures"}, {"deaths", "population"}, {"mx", "exposures"})
_HMD_LIFE_TABLES = {"fltper", "mltper", "bltper"}


def _unknown_size() -> int:
    return 0


@dataclass(frozen=True)
class DataFile:
    """A file that is found, and not yet read. `name` is its whole path, for messages.

    `population` is a guess from the path; it is `firm` if a folder or HMD's prefix gave it. `load`
    returns the unpacked content. `packed_bytes` returns the room that the file takes on disk or in
    its archive, or 0 if that is unknown.
    """

    name: str
    stem: str
    population: str
    firm: bool
    load: Callable[[], bytes]
    packed_bytes: Callable[[], int] = _unknown_size


@dataclass(frozen=True)
class _HmdFile:
    """A file of HMD's. A lower `coarseness` means finer groups of ages and years."""

    file: DataFile
    statistic: str
    coarseness: float


def _load(name: str, read: Callable[[], bytes], packed_bytes: Callable[[], int]) -> bytes:
    """Read and unpack a file, and refuse it if that fails."""
    try:
        return decompressed(name, read(), packed_bytes())
    except MemoryError:
        raise InputError(f"{name}: it is too large for the memory limit here") from None
    except DAMAGE as error:
        raise InputError(f"{name}: it cannot be read, or is cut off ({error})") from None


def _without_gz(inside: PurePosixPath) -> PurePosixPath:
    """Return a file's own name, without any ending .gz."""
    return PurePosixPath(inside.name.removesuffix(".gz"))


def _firm_population(inside: PurePosixPath) -> str:
    """Return the population that HMD's prefix or the innermost telling folder names, or ""."""
    hmd_name = _HMD_NAME.fullmatch(inside.name)
    if hmd_name and hmd_name["code"]:
        return hmd_name["code"]
    for folder in reversed(inside.parts[:-1]):
        if own_name(folder):
            return folder
    return ""


def _data_file(
    name: str,
    inside: PurePosixPath,
    fallback: str,
    read: Callable[[], bytes],
    packed_bytes: Callable[[], int],
) -> DataFile:
    """Return the file at the path `inside` the source.

    Its population is called `fallback` if that path names none.
    """
    stem = _without_gz(inside).stem
    firm_population = _firm_population(inside)
    population_in_stem = "" if _HMD_NAME.fullmatch(inside.name) else own_name(stem)
    return DataFile(
        name=name,
        stem=stem,
        population=text_of(firm_population or population_in_stem or fallback),
        firm=bool(firm_population),
        load=partial(_load, name, read, packed_bytes),
        packed_bytes=packed_bytes,
    )


def _file_on_disk(path: Path, inside: PurePosixPath, fallback: str) -> DataFile:
    def size() -> int:
        return path.stat().st_size

    def read() -> bytes:
        check_size(str(path), size(), packed=size())
        return path.read_bytes()

    return _data_file(str(path), inside, fallback, read, size)


def _is_data(inside: PurePosixPath) -> bool:
    ending = _without_gz(inside).suffix.lower()
    return ending in _ENDINGS and not _NOT_DATA.search(str(inside))


def _is_archive(path: Path) -> bool:
    """Return whether a file is a zip archive, by both its name and its content.

    A login page that was saved as `.zip` is left to the reader, which names it for what it is.
    """
    if path.suffix.lower() != ".zip" or not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"


def _in_archive(path: Path, within: PurePosixPath) -> Iterator[DataFile]:
    """Yield the data files of an archive that lies in the folder `within` the source."""
    archive = checked_zip(str(path), path)
    for name in sorted(archive.namelist()):
        if not _is_data(PurePosixPath(name)):
            continue
        member = archive.getinfo(name)
        read = partial(read_member, str(path), archive, member)
        packed_bytes = partial(int, member.compress_size)  # A function that returns this size.
        yield _data_file(f"{path}/{name}", within / name, path.stem, read, packed_bytes)


def _in_folder(folder: Path, within: PurePosixPath, fallback: str) -> Iterator[DataFile]:
    """Yield the data files in a folder and below it. `within` is its path in the source."""
    if len(within.parts) > _DEEPEST_FOLDER:
        return
    for path in sorted(folder.iterdir()):
        inside = within / path.name
        written = f"{inside}/" if path.is_dir() else str(inside)
        if _NOT_DATA.search(written) or path.suffix == ".zarr":
            continue
        if path.is_dir():
            yield from _in_folder(path, inside, fallback)
        elif _is_archive(path):
            yield from _in_archive(path, within)
        elif _is_data(inside) or path.suffix.lower() == ".zip":
            yield _file_on_disk(path, inside, fallback)


def _check_exists(path: Path) -> None:
    """Refuse a path that does not exist, and name those beside it."""
    if path.exists():
        return
    neighbours = []
    if path.parent.is_dir():
        neighbours = sorted(neighbour.name for neighbour in path.parent.iterdir())
    raise InputError(f"{path} does not exist: {unknown_name('file', path.name, neighbours)}")


def _fallback_population(path: Path) -> str:
    """Return the nearest of the three folders around a source's files that may name a people."""
    folder = path if path.is_dir() else path.parent
    for name in reversed(folder.absolute().parts[-3:]):
        if name not in ("..", "/") and own_name(name):
            return name
    return "population"


def find_files(path: Path) -> list[DataFile]:
    """Return the data files at a path. Of an HMD download, only those that are needed are kept."""
    _check_exists(path)
    fallback = _fallback_population(path)
    try:
        if path.is_dir():
            files = list(_in_folder(path, PurePosixPath(), fallback))
        elif _is_archive(path):
            files = list(_in_archive(path, PurePosixPath()))
        else:
            return [_file_on_disk(path, PurePosixPath(path.name), fallback)]
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error})") from None
    if not files:
        raise InputError(f"{path} holds no data file ({', '.join(sorted(_ENDINGS))}, .gz, .zip)")
    return _without_hmd_repeats(files)


def _as_hmd_file(file: DataFile) -> _HmdFile | None:
    """Return what a file's name says if it is one of HMD's, and else None."""
    match = _HMD_NAME.fullmatch(PurePosixPath(file.name).name)
    if not match:
        return None
    resolution = (match["resolution"] or "").lower()
    coarseness = _RESOLUTIONS.index(resolution) if resolution in _RESOLUTIONS else math.inf
    return _HmdFile(file, match["statistic"].lower(), coarseness)


def _most_direct(statistics: set[str]) -> Collection[str]:
    """Return those of a population's statistics that give its rates best, or else all."""
    for counts in _HMD_COUNTS:
        if counts <= statistics:
            return counts
    life_tables = statistics & _HMD_LIFE_TABLES
    if life_tables:
        return life_tables
    return {"mx"} if "mx" in statistics else statistics


def _best_of_population(hmd_files: list[_HmdFile]) -> Iterator[DataFile]:
    """Yield the finest files of one population's most direct statistics."""
    statistics = {hmd.statistic for hmd in hmd_files}
    for statistic in sorted(_most_direct(statistics)):
        candidates = [hmd for hmd in hmd_files if hmd.statistic == statistic]
        finest = min(hmd.coarseness for hmd in candidates)
        yield from (hmd.file for hmd in candidates if hmd.coarseness == finest)


def _without_hmd_repeats(files: list[DataFile]) -> list[DataFile]:
    """Return the files without the many other forms in which an HMD download repeats its data."""
    kept = []
    by_population = defaultdict(list)
    for file in files:
        hmd = _as_hmd_file(file)
        if hmd:
            by_population[file.population].append(hmd)
        else:
            kept.append(file)
    for hmd_files in by_population.values():
        kept.extend(_best_of_population(hmd_files))
    return kept
