"""Read a store that may grow meanwhile, so that every answer is of one state of the store.

A reader takes no lock. It notes the manifest when a question begins, and answers the question again
if another manifest has taken its place by the end.
"""

import logging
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

_log = logging.getLogger(__name__)


class _StoreChangedError(Exception):
    """The store's manifest was replaced while a question was being answered."""


class _State:
    """A store, as one of its manifests describes it. `home` is the store as it changes."""

    def __init__(self, home: Store, manifest: Manifest) -> None:
        self.home = home
        self.manifest = manifest
        self.store = home.as_of(manifest)

    def is_past(self) -> bool:
        """Return whether the store has a different manifest by now."""
        latest = self.home.manifest()
        return latest is not self.manifest and latest != self.manifest


# The state of which a question is being answered, if any.
_being_read: ContextVar[_State | None] = ContextVar("being_read", default=None)


def check_unchanged() -> None:
    """Start the question again if the store has changed, before anything is said of it."""
    state = _being_read.get()
    if state is not None and state.is_past():
        raise _StoreChangedError


class Reader:
    """An open store, whose `store` and `manifest` stay the same while a question is answered."""

    def __init__(self, location: str | PathLike[str] | Store) -> None:
        self._home = location if isinstance(location, Store) else Store(location)
        self._last_state = _State(self._home, self._home.manifest())
        self._is_newly_opened = True

    def _state(self) -> _State:
        """Return the state of the question being answered, or between questions the latest."""
        state = _being_read.get()
        if state is not None and state.home is self._home:
            return state
        if self._last_state.is_past():
            self._last_state = _State(self._home, self._home.manifest())
        return self._last_state

    def _state_to_ask(self) -> _State:
        """Return the state in which to begin a question.

        The first question takes the manifest that opening read, which spares a request at a URL.
        If that is past already, the check at the question's end finds it out.
        """
        if self._is_newly_opened:
            self._is_newly_opened = False
            return self._last_state
        return self._state()

    @property
    def store(self) -> Store:
        return self._state().store

    @property
    def manifest(self) -> Manifest:
        return self._state().manifest


def read_steadily(reader: Reader, question: Callable[[], Result]) -> Result:
    """Answer from one state of the store. If a growth lands meanwhile, answer again."""
    being_read = _being_read.get()
    if being_read is not None and being_read.home is reader._home:
        return question()  # It is part of a larger question, which starts again if need be.
    while True:
        state = reader._state_to_ask()
        token = _being_read.set(state)
        try:
            answer = question()
            check_unchanged()
        except _StoreChangedError:
            _log.debug("the store changed during a question, which is answered again")
        except Exception:
            # Files of two states can fail in any way, and the next try will show a true fault.
            if not state.is_past():
                raise
            _log.debug("a question failed while the store changed", exc_info=True)
        else:
            return answer
        finally:
            _being_read.reset(token)


def steady(
    method: Callable[Concatenate[AnyReader, Arguments], Result],
) -> Callable[Concatenate[AnyReader, Arguments], Result]:
    """Decorate a function of a reader, so that it answers from one state of the store."""

    @wraps(method)
    def answer(reader: AnyReader, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return read_steadily(reader, lambda: method(reader, *args, **kwargs))

    return answer
