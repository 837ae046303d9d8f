"""The files of a store at an fsspec URL, such as `s3://bucket/us.zarr`."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from mortdask.errors import InputError
from mortdask.store.files import Files, Span

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_REQUESTS_AT_ONCE = 32


def _together(request: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Make a request for each item, many at once, and return the results in their order."""
    if len(items) < 2:
        return [request(item) for item in items]
    with ThreadPoolExecutor(_MOST_REQUESTS_AT_ONCE) as threads:
        return list(threads.map(request, items))


class RemoteFiles(Files):
    """Files in an object store. It replaces an object whole, so no partial files are needed."""

    is_local = False

    def __init__(self, url: str) -> None:
        import fsspec

        super().__init__(url.rstrip("/"))
        try:
            self.system, self.prefix = fsspec.core.url_to_fs(self.root, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"{url}: {error}") from None

    def _address(self, key: str) -> str:
        return f"{self.prefix}/{key}"

    def read(self, key: str) -> bytes:
        return bytes(self.system.cat_file(self._address(key)))

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        return _together(self.read_if_present, keys)

    def read_spans(self, key: str, spans: Sequence[Span]) -> Iterator[bytes]:
        for start, size in spans:
            yield bytes(self.system.cat_file(self._address(key), start=start, end=start + size))

    def remove_partial_files(self) -> None:
        pass

    def write(self, key: str, parts: Sequence[Any]) -> None:
        self.check_fence()
        self.system.pipe_file(self._address(key), b"".join(parts))

    def create(self, key: str, content: bytes) -> None:
        self.system.pipe_file(self._address(key), content, mode="create")

    def size(self, key: str) -> int | None:
        try:
            return int(self.system.size(self._address(key)))
        except FileNotFoundError:
            return None

    def names(self, key: str = "") -> list[str]:
        try:
            addresses = self.system.ls(self._address(key).rstrip("/"), detail=False)
        except FileNotFoundError:
            return []
        return [address.rstrip("/").rpartition("/")[2] for address in addresses]

    def remove(self, key: str) -> None:
        self.check_fence()
        with suppress(FileNotFoundError):  # There is nothing to remove.
            self.system.rm(self._address(key), recursive=True)

    def keys_below(self, key: str) -> list[str]:
        top = self._address(key)
        return [address[len(top) + 1 :] for address in self.system.find(top)]

    def move(self, source: str, target: str) -> None:
        self.check_fence()
        self.system.cp_file(self._address(source), self._address(target))
        self.system.rm_file(self._address(source))

    def free_bytes(self) -> None:
        return None
