"""The files of a store at an fsspec URL, such as `s3://bucket/us.zarr`.

Each request takes long and costs money. So few are made, and independent ones are made together.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any, TypeVar

from mortdask.errors import InputError
from mortdask.store.files import Files, Parts, Span, Stamp
from mortdask.store.listing import Listing
from mortdask.store.ranges import Range, rounds_of

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_REQUESTS_AT_ONCE = 32
# The fence is looked at again after so many files have been written or moved.
_FILES_PER_FENCE_CHECK = 128
# fsspec's `rm` takes a name with one of these for a pattern.
_GLOB_CHARACTERS = frozenset("*?[")


def _ask(request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Make a request of a file system, and raise any failure of it as an `OSError`.

    Its client has errors of its own, as for a lost connection. A run would take those for a
    failure of the forecast, where it should try again.
    """
    try:
        return request(*arguments, **options)
    except OSError:
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


def _together(request: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Make a request for each item, many at once, and return the results in their order."""
    if len(items) < 2:
        return [request(item) for item in items]
    with ThreadPoolExecutor(_MOST_REQUESTS_AT_ONCE) as threads:
        return list(threads.map(request, items))


def _options_for(url: str) -> dict[str, Any]:
    """Return the options of the file system at a URL, beside those that the user has set."""
    import fsspec

    options: dict[str, Any] = {"use_listings_cache": False}
    if url.startswith(("s3://", "s3a://")):
        # s3fs would otherwise ask for each file's size before reading it, and keep 10 connections.
        options["max_concurrency"] = 1
        client = {"max_pool_connections": _MOST_REQUESTS_AT_ONCE}
        for protocol in ("s3", "s3a"):
            client |= fsspec.config.conf.get(protocol, {}).get("config_kwargs", {})
        options["config_kwargs"] = client
    return options


class RemoteFiles(Files):
    """Files in an object store. It replaces an object whole, so no partial files are needed.

    Those of the run that holds the lock have a `Listing`, which spares most requests to read.
    """

    is_local = False

    def __init__(self, url: str) -> None:
        import fsspec

        root = url.rstrip("/")
        # The closing slash tells a folder with such a name from a packed store.
        super().__init__(f"{root}/" if root.lower().endswith(".zip") else root)
        try:
            self.system, self.prefix = fsspec.core.url_to_fs(self.root, **_options_for(url))
        except (ImportError, ValueError) as error:
            raise InputError(f"{url}: {error}") from None
        self._listing = Listing(None)

    def _address(self, key: str) -> str:
        return f"{self.prefix}/{key}".rstrip("/")

    def _details_below(self, key: str) -> dict[str, dict[str, Any]]:
        """Return what the server says of each file under a folder, by its key relative to that."""
        top = self._address(key)
        details = _ask(self.system.find, top, detail=True)
        below = {address[len(top) + 1 :]: facts for address, facts in details.items()}
        # An object that is named like a folder only marks one.
        return {name: facts for name, facts in below.items() if name and not name.endswith("/")}

    def for_lock_holder(self) -> "RemoteFiles":
        listed = copy(self)
        listed._listing = Listing(self._details_below(""))
        return listed

    def expect_other_writers(self) -> None:
        self._listing.abandon()

    # Reading

    def read(self, key: str) -> bytes:
        content = self._listing.content(key)
        if content is None:
            content = bytes(_ask(self.system.cat_file, self._address(key)))
            self._listing.note_read(key, content)
        return content

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        needed = self._listing.needing_requests(keys)
        contents = dict(zip(needed, _together(self.read_if_present, needed), strict=True))
        return [contents[key] if key in contents else self.read_if_present(key) for key in keys]

    def read_spans(self, key: str, spans: Sequence[Span]) -> Iterator[bytes]:
        def fetch(stretch: Range) -> bytes:
            if stretch.stop == stretch.start:
                return b""  # No request can ask for that.
            answer = _ask(self.system.cat_file, address, start=stretch.start, end=stretch.stop)
            content = bytes(answer)
            if len(content) > stretch.stop - stretch.start:
                return content[stretch.start : stretch.stop]  # The server ignores ranges.
            return content

        address = self._address(key)
        for batch in rounds_of(spans):
            try:
                contents = _together(fetch, batch.ranges)
            except OSError as error:
                # S3 refuses a range that starts after the end, where a disk gives no bytes.
                size = None if isinstance(error, FileNotFoundError) else self.size(key)
                if size is None or size > batch.ranges[-1].start:
                    raise
                contents = [fetch(item) if item.start < size else b"" for item in batch.ranges]
            yield from batch.cut(contents)

    def size(self, key: str) -> int | None:
        if self._listing.covers(key):
            return self._listing.size(key)
        try:
            return int(_ask(self.system.size, self._address(key)))
        except FileNotFoundError:
            return None

    def names(self, key: str = "") -> list[str]:
        if self._listing.lacks_folder(key):
            return []
        try:
            addresses = _ask(self.system.ls, self._address(key), detail=False)
        except FileNotFoundError:
            return []
        # A web console makes a folder by writing an object with its name, which is not in it.
        marker = f"{self._address(key)}/"
        inside = [address for address in addresses if address != marker]
        return [address.rstrip("/").rpartition("/")[2] for address in inside]

    def keys_below(self, key: str) -> list[str]:
        if self._listing.lacks_folder(key):
            return []
        return list(self._details_below(key))

    def sizes(self) -> dict[str, int]:
        return {key: int(facts["size"]) for key, facts in self._details_below("").items()}

    def stamp(self, key: str) -> Stamp:
        facts = _ask(self.system.info, self._address(key))
        if facts["type"] == "directory":
            raise IsADirectoryError(key)
        if facts["size"] is None:
            raise OSError("the server does not tell its size")
        return Stamp(int(facts["size"]), str(facts))

    def free_bytes(self) -> None:
        return None

    # Changing

    def _checked_batches(self, keys: Sequence[str]) -> Iterator[Sequence[str]]:
        """Yield the keys in batches, each after a look at the fence."""
        for start in range(0, len(keys), _FILES_PER_FENCE_CHECK):
            self.check_fence()
            yield keys[start : start + _FILES_PER_FENCE_CHECK]

    def write(self, key: str, parts: Parts) -> None:
        self.write_many({key: parts})

    def write_many(self, contents: Mapping[str, Parts]) -> None:
        def put(key: str) -> None:
            content = b"".join(contents[key])
            with self._listing.changing():
                _ask(self.system.pipe_file, self._address(key), content)
                self._listing.note_written(key, content)

        for keys in self._checked_batches(list(contents)):
            _together(put, keys)

    def create(self, key: str, content: bytes) -> None:
        with self._listing.changing():
            _ask(self.system.pipe_file, self._address(key), content, mode="create")
            self._listing.note_written(key, content)

    def upload(self, path: Path, key: str) -> None:
        """Copy a file from a disk, without holding all of it in memory."""
        self._listing.abandon()
        _ask(self.system.put_file, str(path), self._address(key))

    def remove_partial_files(self) -> None:
        pass

    def remove(self, key: str) -> None:
        if self._listing.lacks_folder(key):
            is_file = self._listing.size(key) is not None
            self.remove_many([key] if is_file else [])
            return
        # This finds a file of that name too, and takes no name for a pattern.
        addresses = _ask(self.system.find, self._address(key))
        self.remove_many([address[len(self.prefix) + 1 :] for address in addresses])

    def remove_many(self, keys: Sequence[str]) -> None:
        def delete(address: str) -> None:
            with suppress(FileNotFoundError):  # There is nothing to remove.
                _ask(self.system.rm_file, address)

        if not keys:
            return
        self.check_fence()
        addresses = [f"{self.prefix}/{key}" for key in keys]
        plain = [address for address in addresses if _GLOB_CHARACTERS.isdisjoint(address)]
        one_by_one = [address for address in addresses if not _GLOB_CHARACTERS.isdisjoint(address)]
        with self._listing.changing():
            try:
                if plain:
                    _ask(self.system.rm, plain)  # S3 removes a thousand files in one request.
            except FileNotFoundError:
                one_by_one = addresses  # Some were gone, and others may be left.
            _together(delete, one_by_one)
            self._listing.note_removed(keys)

    def move(self, source: str, target: str) -> None:
        self.move_many({source: target})

    def move_many(self, targets: Mapping[str, str]) -> None:
        def copy_file(source: str) -> None:
            with self._listing.changing():
                _ask(self.system.cp_file, self._address(source), self._address(targets[source]))
                self._listing.note_copied(source, targets[source])

        for sources in self._checked_batches(list(targets)):
            _together(copy_file, sources)
            self.remove_many(sources)
