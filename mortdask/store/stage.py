"""The stage: where a growth writes, so that the store's finished results stay as they are."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from mortdask.store.arrays import ABSENT
from mortdask.store.files import Files

# Zarr ignores what is under `records/files`, and no population's folder begins with a dot.
GROWTH = "records/files/.growth"
STAGE = f"{GROWTH}/stage"


class StagedFiles(Files):
    """The files of `home`, under those in its stage. Only the stage is ever changed.

    The stage is looked at first, so a file that is moving home is seen in one place or the other.
    With `only`, the stage's other files are passed over.
    """

    def __init__(self, home: Files, only: Collection[str] | None = None) -> None:
        super().__init__(home.root)
        self.home = home
        self.only = only
        self.fence = home.fence
        self.is_local = home.is_local

    def _may_be_staged(self, key: str) -> bool:
        return self.only is None or key in self.only

    def check_fence(self) -> None:
        self.home.check_fence()

    def read(self, key: str) -> bytes:
        if not self._may_be_staged(key):
            return self.home.read(key)
        try:
            return self.home.read(f"{STAGE}/{key}")
        except ABSENT:
            return self.home.read(key)

    def read_spans(self, key: str, spans: Sequence[tuple[int, int]]) -> Iterator[bytes]:
        if not self._may_be_staged(key):
            yield from self.home.read_spans(key, spans)
            return
        delivered = 0
        try:
            for content in self.home.read_spans(f"{STAGE}/{key}", spans):
                delivered += 1
                yield content
        except ABSENT:
            yield from self.home.read_spans(key, spans[delivered:])

    def size(self, key: str) -> int | None:
        size = self.home.size(f"{STAGE}/{key}") if self._may_be_staged(key) else None
        return self.home.size(key) if size is None else size

    def names(self, key: str = "") -> list[str]:
        return list(dict.fromkeys(self.home.names(f"{STAGE}/{key}") + self.home.names(key)))

    def write(self, key: str, parts: Sequence[Any]) -> None:
        self.home.write(f"{STAGE}/{key}", parts)

    def remove(self, key: str) -> None:
        self.home.remove(f"{STAGE}/{key}")

    def free_bytes(self) -> int | None:
        return self.home.free_bytes()
