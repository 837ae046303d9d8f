"""A small cache of what was read last, for the scenarios of a fit to share."""

from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar

# So many values stay whatever their size, and more only while all of them fit in `_MOST_BYTES`.
_FEWEST_VALUES = 2
_MOST_VALUES = 64
_MOST_BYTES = 16_000_000


class Weighed(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Weighed)


class Recent(Generic[Value]):
    """The latest values that were loaded, by their keys.

    Each step is one operation on a dictionary. So threads can share it without a lock, which a
    forked process might inherit while it is held.
    """

    def __init__(self) -> None:
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, load: Callable[[], Value]) -> Value:
        """Return the value of a key. Threads that load it at once all get the same object."""
        values = self._values
        value = values.get(key)
        if value is None:
            value = values.setdefault(key, load())
            self._drop_oldest()
        return value

    def clear(self) -> None:
        # A value that another thread is still loading goes into the old dictionary.
        self._values = {}

    def _drop_oldest(self) -> None:
        total_bytes = 0
        newest_first = reversed(self._values.copy().items())
        for count, (key, value) in enumerate(newest_first, 1):
            total_bytes += value.nbytes
            if count > _MOST_VALUES or (count > _FEWEST_VALUES and total_bytes > _MOST_BYTES):
                self._values.pop(key, None)
