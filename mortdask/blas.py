"""Hold linear algebra to one thread while mortdask works, and give the threads back afterwards.

Tasks fill the cores already, so further threads only compete with them, and could change the last
digits. NumPy and SciPy each bring a BLAS library, and SciPy's is loaded only by the first fit that
needs it. So libraries that are loaded are limited directly, and later ones through the environment,
which they read as they load.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import LibController

Result = TypeVar("Result")
_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


@lru_cache(maxsize=1)
def _libraries(module_count: int) -> "list[LibController]":
    """Return the loaded BLAS libraries.

    The search is slow. `module_count` is only the cache's key, so that an import has it repeated.
    """
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _default_threads(library: "LibController") -> int:
    """Return the threads that a library would take if it were loaded in this environment."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    for variable in (f"{library.internal_api.upper()}_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "")
        if setting.isdecimal() and int(setting) > 0:
            return min(int(setting), cores)
    return cores


class _Limit:
    """The process's one limit. Its first holder sets it, and its last one lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._former_variables: dict[str, str] = {}
        self._former_threads: dict[str, int] = {}

    def hold(self) -> None:
        with self._lock:
            if not self._holders:
                self._set()
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._lift()

    def _set(self) -> None:
        libraries = _libraries(len(sys.modules))
        self._former_threads = {library.filepath: library.num_threads for library in libraries}
        self._former_variables = {
            name: os.environ[name] for name in _VARIABLES if name in os.environ
        }
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))
        for library in libraries:
            library.set_num_threads(1)

    def _lift(self) -> None:
        for name in _VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(self._former_variables)
        for library in _libraries(len(sys.modules)):
            threads = self._former_threads.get(library.filepath) or _default_threads(library)
            library.set_num_threads(threads)


_limit = _Limit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS inside the block. Blocks may nest, and may overlap on several threads."""
    _limit.hold()
    try:
        yield
    finally:
        _limit.release()


def keep_one_blas_thread() -> None:
    """Limit BLAS for the rest of this process's life, as suits a worker that a run has started."""
    _limit.hold()


def call_on_one_blas_thread(function: Callable[..., Result], *arguments: object) -> Result:
    """Call a task on a worker that may serve others before and after it."""
    with one_blas_thread():
        return function(*arguments)
