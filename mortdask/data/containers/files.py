"""Find the data files of a source, and read their bytes within limits."""

import bz2
import copy
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from mortdask.data.vocabulary.headings import own_name
from mortdask.data.vocabulary.labels import text_of
from mortdask.errors import InputError, unknown_name

MAX_FILE_BYTES = 2 * 2**30
MAX_ARCHIVE_BYTES = 16 * 2**30
MAX_FILES = 100_000
MAX_EXPANSION = 200
_ALWAYS_ALLOWED = 32 * 2**20
# Real tables pack to a twentieth at best, so a large file gets less room to expand.
_LARGE, _LARGE_EXPANSION = 256 * 2**20, 40
_ENDINGS = {".txt", ".csv", ".tsv", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet", ".xml"}
_ENDINGS |= {".xlsb", ".ods", ".rda", ".rdata", ".rds", ".dta", ".sas7bdat", ".xpt", ".px", ".json"}
_PACKERS: dict[bytes, Callable[[io.BytesIO], IO[bytes] | io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_NOT_DATA = re.compile(
    r"(^|/)([.~]|__MACOSX/|(InputDB|DOCS|CHECKS)/|(readme|licen[cs]e|sources|credits)[^/]*$)", re.I
)
_HMD_NAME = re.compile(
    r"(?:(?P<code>.+)\.)?(?P<statistic>c?(?:Deaths|Exposures|Mx)|[fmb]lt(?:per|coh)|Population5?"
    r"|Births|E0(?:per|coh))(?:_(?P<resolution>\d+x\d+|lexis))?\.(?:txt|csv)(?:\.gz)?",
    re.I,
)
_RESOLUTIONS = ("1x1", "lexis", "", "5x1", "1x5", "5x5", "1x10", "5x10")
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError)


@dataclass(frozen=True)
class DataFile:
    """`population` is a guess from the path; it is `firm` if a folder or HMD's prefix gave it.

    `packed_bytes` gives the room that the file takes on disk or in its archive, or 0 if unknown.
    """

    name: str
    stem: str
    population: str
    firm: bool
    load: Callable[[], bytes]
    packed_bytes: Callable[[], int] = int


def _check_size(name: str, size: int, packed: int, limit: int = MAX_FILE_BYTES) -> None:
    if size > limit:
        raise InputError(f"{name}: it holds {size / 2**30:.1f} GiB; the limit is {limit >> 30} GiB")
    most = _LARGE_EXPANSION if size > _LARGE else MAX_EXPANSION
    if size > max(_ALWAYS_ALLOWED, most * packed):
        raise InputError(f"{name}: it unpacks to over {most} times its size, the limit")


def checked_zip(name: str, source: Path | io.BytesIO) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(source)
    except _DAMAGE as error:
        raise InputError(f"{name}: the archive is damaged or cut off ({error})") from None
    members = archive.infolist()
    if len(members) > MAX_FILES:
        raise InputError(f"{name}: it holds {len(members)} files; the limit is {MAX_FILES}")
    # Members can overlap, so their packed sizes may add up to more than the archive.
    on_disk = source.stat().st_size if isinstance(source, Path) else len(source.getvalue())
    packed = min(sum(member.compress_size for member in members), on_disk)
    _check_size(name, sum(member.file_size for member in members), packed, MAX_ARCHIVE_BYTES)
    for member in members:
        _check_size(f"{name}/{member.filename}", member.file_size, member.compress_size)
    return archive


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes] | bz2.BZ2File:
    """Open a member so that it unpacks bit by bit, and on beyond its declared size."""
    opened = copy.copy(member)
    if member.compress_type != zipfile.ZIP_BZIP2:
        opened.file_size += 1
        return archive.open(opened)
    # zipfile would unpack gigabytes of bzip2 in one step. That format has its own checksum.
    opened.compress_type, opened.file_size = zipfile.ZIP_STORED, member.compress_size
    del opened.CRC
    return bz2.BZ2File(io.BytesIO(archive.read(opened)))


def read_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Return a member of a checked archive, unless it is larger than the archive declares."""
    # For LZMA, zipfile bounds the packed bytes that a step takes, and not those that it gives.
    step = 2**12 if member.compress_type == zipfile.ZIP_LZMA else 2**24
    unpacked = io.BytesIO()
    with _open_member(archive, member) as stream:
        while unpacked.write(stream.read(step)):
            if unpacked.tell() > member.file_size:
                raise InputError(
                    f"{name}: the archive is damaged, as {member.filename} is larger than it says"
                )
    return unpacked.getvalue()


def _read(name: str, read: Callable[[], bytes], packed_bytes: Callable[[], int]) -> bytes:
    try:
        content = read()
        opener = next((one for mark, one in _PACKERS.items() if content.startswith(mark)), None)
        if not opener:
            return content
        unpacked, packed = io.BytesIO(), packed_bytes()
        with opener(io.BytesIO(content)) as stream:
            while unpacked.write(stream.read(2**24)):
                _check_size(name, unpacked.tell(), packed)
        return unpacked.getvalue()
    except MemoryError:
        raise InputError(f"{name}: it is too large for the memory limit here") from None
    except _DAMAGE as error:
        raise InputError(f"{name}: it cannot be read, or is cut off ({error})") from None


def _read_path(path: Path) -> bytes:
    _check_size(str(path), path.stat().st_size, path.stat().st_size)
    return path.read_bytes()


def _data_file(
    name: str,
    inside: PurePosixPath,
    outer: str,
    read: Callable[[], bytes],
    packed_bytes: Callable[[], int],
) -> DataFile:
    """`inside` is the path within the source, and `outer` the name of the folder around that."""
    stem = PurePosixPath(inside.name.removesuffix(".gz")).stem
    hmd = _HMD_NAME.fullmatch(inside.name)
    folders = [part for part in inside.parts[:-1] if own_name(part)]
    firm = (hmd and hmd["code"]) or (folders[-1] if folders else "")
    population = firm or ("" if hmd else own_name(stem)) or outer
    load = partial(_read, name, read, packed_bytes)
    return DataFile(name, stem, text_of(population), bool(firm), load, packed_bytes)


def _file_on_disk(path: Path, inside: PurePosixPath, outer: str) -> DataFile:
    return _data_file(
        str(path), inside, outer, partial(_read_path, path), lambda: path.stat().st_size
    )


def _is_data(inside: PurePosixPath) -> bool:
    ending = PurePosixPath(inside.name.removesuffix(".gz")).suffix.lower()
    return ending in _ENDINGS and not _NOT_DATA.search(str(inside))


def _in_archive(path: Path, inside: PurePosixPath) -> Iterator[DataFile]:
    archive = checked_zip(str(path), path)
    for member in sorted(archive.namelist()):
        if _is_data(PurePosixPath(member)):
            entry = archive.getinfo(member)
            read = partial(read_member, str(path), archive, entry)
            packed_bytes = partial(int, entry.compress_size)
            yield _data_file(f"{path}/{member}", inside / member, path.stem, read, packed_bytes)


def _is_archive(path: Path) -> bool:
    """A login page saved as `.zip` is left to the reader, which names it for what it is."""
    if path.suffix.lower() != ".zip" or not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"


def _in_folder(folder: Path, within: PurePosixPath, outer: str) -> Iterator[DataFile]:
    if len(within.parts) > 8:
        return
    for path in sorted(folder.iterdir()):
        inside = within / path.name
        if (
            _NOT_DATA.search(f"{inside}/" if path.is_dir() else str(inside))
            or path.suffix == ".zarr"
        ):
            continue
        if path.is_dir():
            yield from _in_folder(path, inside, outer)
        elif _is_archive(path):
            yield from _in_archive(path, within)
        elif _is_data(inside) or path.suffix.lower() == ".zip":
            yield _file_on_disk(path, inside, outer)


def find_files(path: Path) -> list[DataFile]:
    if not path.exists():
        beside = [item.name for item in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(
            f"{path} does not exist: {unknown_name('file', path.name, sorted(beside))}"
        )
    folder = (path if path.is_dir() else path.parent).absolute()
    names = [part for part in reversed(folder.parts[-3:]) if part != ".." and own_name(part)]
    outer = names[0] if names and names[0] != "/" else "population"
    try:
        if path.is_dir():
            files = list(_in_folder(path, PurePosixPath(), outer))
        elif _is_archive(path):
            files = list(_in_archive(path, PurePosixPath()))
        else:
            return [_file_on_disk(path, PurePosixPath(path.name), outer)]
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error})") from None
    if not files:
        raise InputError(f"{path} holds no data file ({', '.join(sorted(_ENDINGS))}, .gz, .zip)")
    return _best_of_hmd(files)


def _best_of_hmd(files: list[DataFile]) -> list[DataFile]:
    """An HMD download repeats its data in many forms. Keep each population's most direct one."""
    others, forms = [], defaultdict[str, dict[str, list[tuple[int, DataFile]]]](dict)
    for file in files:
        if match := _HMD_NAME.fullmatch(PurePosixPath(file.name).name):
            resolution = (match["resolution"] or "").lower()
            rank = _RESOLUTIONS.index(resolution) if resolution in _RESOLUTIONS else 99
            forms[file.population].setdefault(match["statistic"].lower(), []).append((rank, file))
        else:
            others.append(file)
    for held in forms.values():
        tables = {"fltper", "mltper", "bltper"} & held.keys()
        choices = [{"deaths", "exposures"}, {"deaths", "population"}, {"mx", "exposures"}, tables]
        usable = (names for names in [*choices, {"mx"}] if names and names <= held.keys())
        for statistic in sorted(next(usable, held.keys())):
            finest = min(rank for rank, _ in held[statistic])
            others += [file for rank, file in held[statistic] if rank == finest]
    return others
