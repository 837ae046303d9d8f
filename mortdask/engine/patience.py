"""Try again after trouble that passes. That is safe, as all work skips what is intact."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from mortdask.engine.outcome import Outcome, Run
from mortdask.stopwatch import numerical_seconds
from mortdask.store.arrays import DamageError, read_json
from mortdask.store.files import LostLockError
from mortdask.store.lock import LOCK
from mortdask.store.store import Store

Result = TypeVar("Result")
# NFS can hide a new file for a minute from a node that looked for it before it was there.
PAUSES = (0.05, 0.2, 0.5, 1, 2, 4, 8, 15, 20, 20)
_IO_ATTEMPTS = 6
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EPERM, errno.EROFS}
_welcomed: set[str | None] = set()


def patiently(work: Callable[[], Result]) -> Result:
    """A `DamageError` here is of something that this run wrote, and that is not yet seen."""
    for attempt, pause in enumerate(PAUSES, 1):
        try:
            return work()
        except OSError as error:
            if error.errno in _LASTING or attempt >= _IO_ATTEMPTS:
                raise
        except DamageError:
            pass
        time.sleep(pause)
    return work()


def _await_fence(store: Store) -> None:
    """A node that sees neither the run's mark nor any lock may only be late to see them."""
    for pause in PAUSES:
        try:
            return store.files.check_fence()
        except LostLockError:
            if read_json(store.files, LOCK).get("token", "") not in str(store.files.fence):
                raise
        time.sleep(pause)
    return None


def task(step: Callable[..., Result], run: Run, *arguments: object) -> tuple[Outcome, Result]:
    """Carry out `step(run, outcome, *arguments)` as one task."""
    if run.remote and run.store.files.fence not in _welcomed:
        _await_fence(run.store)
        _welcomed.add(run.store.files.fence)
    own, before = (
        Run(Store(run.store.files), run.seed, run.backend, run.remote),
        numerical_seconds(),
    )

    def attempt() -> tuple[Outcome, Result]:
        own.store.files.check_fence()
        outcome = Outcome()
        result = step(own, outcome, *arguments)
        outcome.busy = numerical_seconds() - before
        return outcome, result

    return patiently(attempt)
