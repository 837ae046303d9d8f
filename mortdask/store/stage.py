"""The stage: where a growth writes, so that the store's finished results stay as they are."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from mortdask.store.files import ABSENT, Files, Parts, Span

# Zarr ignores what is under `records/files`, and no population's folder begins with a dot.
GROWTH = "records/files/.growth"
STAGE = f"{GROWTH}/stage"


def staged_key(key: str) -> str:
    """Return where a file of the store lies while it is in the stage."""
    return f"{STAGE}/{key}"


class StagedFiles(Files):
    """The files of `home`, with those of its stage laid over them. Only the stage is changed.

    The stage is looked at first, so a file that is moving home is seen in one place or the other.
    If `only` names some files, the stage's others are passed over.
    """

    def __init__(self, home: Files, only: Collection[str] | None = None) -> None:
        super().__init__(home.root)
        self.home = home
        self.only = only
        self.fence = home.fence
        self.is_local = home.is_local

    def _may_be_staged(self, key: str) -> bool:
        return self.only is None or key in self.only

    def expect_other_writers(self) -> None:
        self.home.expect_other_writers()

    def check_fence(self) -> None:
        self.home.check_fence()

    def read(self, key: str) -> bytes:
        if not self._may_be_staged(key):
            return self.home.read(key)
        try:
            return self.home.read(staged_key(key))
        except ABSENT:
            return self.home.read(key)

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        candidates = [key for key in keys if self._may_be_staged(key)]
        staged = self.home.read_many([staged_key(key) for key in candidates])
        contents = dict(zip(candidates, staged, strict=True))
        at_home = [key for key in keys if contents.get(key) is None]
        contents.update(zip(at_home, self.home.read_many(at_home), strict=True))
        return [contents[key] for key in keys]

    def read_spans(self, key: str, spans: Sequence[Span]) -> Iterator[bytes]:
        if not self._may_be_staged(key):
            yield from self.home.read_spans(key, spans)
            return
        delivered = 0
        try:
            for content in self.home.read_spans(staged_key(key), spans):
                delivered += 1
                yield content
        except ABSENT:
            # At a URL each span is a request of its own, and the file may move home between two.
            yield from self.home.read_spans(key, spans[delivered:])

    def size(self, key: str) -> int | None:
        if self._may_be_staged(key):
            staged_size = self.home.size(staged_key(key))
            if staged_size is not None:
                return staged_size
        return self.home.size(key)

    def names(self, key: str = "") -> list[str]:
        names = self.home.names(staged_key(key)) + self.home.names(key)
        return list(dict.fromkeys(names))

    def write(self, key: str, parts: Parts) -> None:
        self.home.write(staged_key(key), parts)

    def write_many(self, contents: Mapping[str, Parts]) -> None:
        self.home.write_many({staged_key(key): parts for key, parts in contents.items()})

    def remove(self, key: str) -> None:
        self.home.remove(staged_key(key))

    def free_bytes(self) -> int | None:
        return self.home.free_bytes()
