"""The CPU time that each thread has spent in fits and kernels, which a run reports."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_own = threading.local()


def numerical_seconds() -> float:
    return getattr(_own, "seconds", 0.0)


@contextmanager
def numerics() -> Iterator[None]:
    before = numerical_seconds() - time.thread_time()
    try:
        yield
    finally:
        _own.seconds = before + time.thread_time()
