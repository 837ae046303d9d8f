"""Read a store that may grow meanwhile. Every answer is of one state of the store."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from os import PathLike
from typing import Concatenate, ParamSpec, TypeVar

from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
AnyReader = TypeVar("AnyReader", bound="Reader")


class _StoreChangedError(Exception):
    """The store's manifest was replaced while a question was being answered."""


class _State:
    """A store, as one of its manifests describes it."""

    def __init__(self, home: Store, manifest: Manifest) -> None:
        self.home = home
        self.manifest = manifest
        self.store = home.as_of(manifest)

    def is_past(self) -> bool:
        latest = self.home.manifest()
        return latest is not self.manifest and latest != self.manifest


_being_read: ContextVar[_State | None] = ContextVar("being_read", default=None)


def check_unchanged() -> None:
    """Start the question again if the store has changed, before anything is said of it."""
    state = _being_read.get()
    if state is not None and state.is_past():
        raise _StoreChangedError


class Reader:
    """`store` and `manifest` are the latest, and stay the same while a question is answered."""

    def __init__(self, location: str | PathLike[str] | Store) -> None:
        self._home = location if isinstance(location, Store) else Store(location)
        self._last_state = _State(self._home, self._home.manifest())

    def _state(self) -> _State:
        state = _being_read.get()
        if state is not None and state.home is self._home:
            return state
        if self._last_state.is_past():
            self._last_state = _State(self._home, self._home.manifest())
        return self._last_state

    @property
    def store(self) -> Store:
        return self._state().store

    @property
    def manifest(self) -> Manifest:
        return self._state().manifest


def read_steadily(reader: Reader, question: Callable[[], Result]) -> Result:
    """Answer from one state of the store. If a growth lands meanwhile, answer again."""
    if reader._state() is _being_read.get():
        return question()
    while True:
        state = reader._state()
        token = _being_read.set(state)
        try:
            answer = question()
            check_unchanged()
        except _StoreChangedError:
            continue
        except Exception:
            # Files of two states can fail in any way, and the next try will show a true fault.
            if not state.is_past():
                raise
        else:
            return answer
        finally:
            _being_read.reset(token)


def steady(
    method: Callable[Concatenate[AnyReader, Arguments], Result],
) -> Callable[Concatenate[AnyReader, Arguments], Result]:
    """Make a function of a reader answer through `read_steadily`."""

    @wraps(method)
    def answer(reader: AnyReader, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return read_steadily(reader, lambda: method(reader, *args, **kwargs))

    return answer
