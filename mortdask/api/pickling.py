"""Pickle fits, whose dynamics are functions that a model makes as it goes."""

import io
import sys
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import cloudpickle

# The type of what `functools.cache` returns has no public name, so it is taken from an example.
_CACHED_FUNCTION = type(cache(abs))


def _is_importable(function: Any) -> bool:
    """Return whether another process would find the function under its name."""
    module = getattr(function, "__module__", "__main__")
    if module == "__main__":
        return False
    name = getattr(function, "__qualname__", "")
    return getattr(sys.modules.get(module), name, None) is function


def _cached(function: Callable[..., Any], maxsize: int | None, typed: bool) -> Callable[..., Any]:
    return lru_cache(maxsize, typed)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle takes local functions, but not those that `functools.cache` has wrapped."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, _CACHED_FUNCTION) and not _is_importable(obj):
            parameters = obj.cache_parameters()
            return _cached, (obj.__wrapped__, parameters["maxsize"], parameters["typed"])
        return super().reducer_override(obj)


def pickled(value: object) -> bytes:
    """Return bytes that `pickle.loads` reads, with the code of any local function in them."""
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()
