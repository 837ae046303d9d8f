"""The CPU time that each thread has spent in fits and kernels, which a run reports."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_of_thread = threading.local()


def numerical_seconds() -> float:
    """Return the CPU time that this thread has spent inside `numerics` so far."""
    return getattr(_of_thread, "seconds", 0.0)


@contextmanager
def numerics() -> Iterator[None]:
    """Count the CPU time of a block. A block inside another is not counted twice."""
    counted_before = numerical_seconds()
    started = time.thread_time()
    try:
        yield
    finally:
        _of_thread.seconds = counted_before + (time.thread_time() - started)
