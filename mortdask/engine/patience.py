"""Try again after trouble that passes. That is safe, as all work skips what is intact."""

import errno
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from mortdask.store.arrays import DamageError, read_json
from mortdask.store.files import LostLockError
from mortdask.store.lock import LOCK
from mortdask.store.store import Store

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
# NFS can hide a new file for a minute from a node that looked for it before it was there.
PAUSES = (0.05, 0.2, 0.5, 1, 2, 4, 8, 15, 20, 20)
_IO_ATTEMPTS = 6
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EPERM, errno.EROFS}
_fences_seen: set[str | None] = set()


def patiently(work: Callable[[], Result]) -> Result:
    """Return the result of some work, which is tried again after a pause if the store fails it.

    A `DamageError` here is of something that this run wrote, and that is not yet seen.
    """
    for attempt, pause in enumerate(PAUSES, 1):
        try:
            return work()
        except OSError as error:
            if error.errno in _LASTING or attempt >= _IO_ATTEMPTS:
                raise
            logger.info("trying again in %g s: %s", pause, error)
        except DamageError as error:
            logger.info("looking again in %g s: %s", pause, error)
        time.sleep(pause)
    return work()


def await_fence(store: Store) -> None:
    """Wait until this worker sees the run's fence. It does so once for each run."""
    if store.files.fence in _fences_seen:
        return
    for pause in PAUSES:
        try:
            store.files.check_fence()
            break
        except LostLockError:
            # A node that sees neither the fence nor another run's lock may only be late.
            if read_json(store.files, LOCK).get("token", "") not in str(store.files.fence):
                raise
        time.sleep(pause)
    _fences_seen.add(store.files.fence)
