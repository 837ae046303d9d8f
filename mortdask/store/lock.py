"""One run at a time. The holder keeps rewriting the lock, so any node can see that it lives.

The holder also makes a fence: an empty file, named by its token, that its tasks look for before
each write. A run that takes the store over removes the fence, which stops the earlier run's tasks.
"""

import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

from mortdask.errors import InputError
from mortdask.store.arrays import read_json, write_json
from mortdask.store.files import RUN_FOLDER, Files, LostLockError, MemoryFiles

LOCK = f"{RUN_FOLDER}/lock"
BEAT_SECONDS = 2.0
# Network file systems look for changes when a file is opened, so a few missed beats are proof.
SILENCE_SECONDS = 15.0
_LOOK_AGAIN_SECONDS = BEAT_SECONDS / 10
# Clocks of different nodes may disagree, but not by this much.
_LONG_AGO_SECONDS = 600.0
# Two readings of one process's start differ by less than this.
_SAME_START_SECONDS = 2.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Holder:
    """What a lock says of the run that holds it. The defaults stand for what it does not say.

    `started` tells the process from a later one with the same `pid`, `token` is the run's random
    name, and `beat` is the time at which it last wrote the lock.
    """

    place: str = "another node"
    pid: int | None = None
    started: float | None = None
    token: str | None = None
    beat: float = 0.0

    def __str__(self) -> str:
        host = str(self.place).split()[0]
        return f"process {self.pid} on {host}"


def _read_holder(files: Files) -> Holder | None:
    """Return what the lock says, or None if it is missing or cannot be understood."""
    document = read_json(files, LOCK)
    if not document:
        return None
    known = {field.name for field in fields(Holder)}
    return Holder(**{name: value for name, value in document.items() if name in known})


def _this_place() -> str:
    """Return the host and the container on it, within which process numbers mean the same."""
    host = socket.gethostname()
    try:
        container = Path("/proc/self/ns/pid").readlink()
    except OSError:  # Only Linux has such namespaces.
        return host
    return f"{host} {container}"


def _start_time(pid: int) -> float | None:
    """Return the seconds from the machine's boot to a process's start, or None if it has ended."""
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None


def _runs_here(holder: Holder) -> bool:
    """Return whether the process of a holder in this place is still running."""
    if holder.pid is None or holder.started is None:
        return False
    started = _start_time(holder.pid)
    return started is not None and abs(started - holder.started) < _SAME_START_SECONDS


def _await_beat(files: Files, last_seen: Holder | None, seconds: float) -> Holder | None:
    """Watch the lock, and return its holder if it is rewritten within this time."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and files.size(LOCK) is not None:
        time.sleep(_LOOK_AGAIN_SECONDS)
        holder = _read_holder(files)
        if holder is not None and holder != last_seen:
            return holder
    return None


def live_holder(files: Files) -> Holder | None:
    """Return the run that holds the lock, if it lives. One on another node is watched to see."""
    holder = _read_holder(files)
    if holder is None:
        # A lock is empty for a moment after it is created.
        return _await_beat(files, None, BEAT_SECONDS)
    if holder.place == _this_place():
        return holder if _runs_here(holder) else None
    if time.time() - holder.beat > _LONG_AGO_SECONDS:
        return None
    return _await_beat(files, holder, SILENCE_SECONDS)


def _try_to_create(files: Files, this_run: Holder) -> bool:
    """Create the lock, and return whether this run was the first to do so."""
    try:
        files.create(LOCK, json.dumps(asdict(this_run)).encode())
    except FileExistsError:
        return False
    return True


def _take_over(files: Files, this_run: Holder) -> Holder:
    """Replace a dead run's lock, and return who holds it then."""
    files.remove(RUN_FOLDER)
    _try_to_create(files, this_run)
    # Of two runs that take over at once, the one that wrote last goes on.
    time.sleep(_LOOK_AGAIN_SECONDS)
    return _read_holder(files) or Holder()


def _acquire(files: Files, this_run: Holder) -> None:
    """Take the lock, or raise `InputError` if a living run has it."""
    if _try_to_create(files, this_run):
        return
    holder = live_holder(files) or _take_over(files, this_run)
    if holder.token != this_run.token:
        raise InputError(
            f"{files.root} is in use by another run ({holder}); wait for it to end, or stop it"
        )
    files.remove_partial_files()


class _HeldLock:
    """The lock that this run has acquired. `fenced` are the store's files behind its fence."""

    def __init__(self, files: Files, this_run: Holder) -> None:
        self.files = files
        self.this_run = this_run
        self.fence = f"{RUN_FOLDER}/{this_run.token}"
        self.fenced = copy(files)
        self.fenced.fence = self.fence

    def is_taken_over(self) -> bool:
        holder = _read_holder(self.files)
        return holder is not None and holder.token != self.this_run.token

    def beat_until(self, stop: threading.Event) -> None:
        """Keep rewriting the lock. If another run has taken it, remove this run's fence."""
        while not stop.wait(BEAT_SECONDS):
            try:
                if self.is_taken_over():
                    self.files.remove(self.fence)
                write_json(self.fenced, LOCK, asdict(replace(self.this_run, beat=time.time())))
            except (OSError, LostLockError) as error:
                # The tasks meet the same trouble, and report it to the user.
                logger.debug("The lock on %s was not renewed: %s", self.files.root, error)

    def release(self) -> None:
        """Remove the lock and any partial files, unless they are another run's by now."""
        try:
            if self.is_taken_over():
                return
            self.fenced.check_fence()
            self.files.remove_partial_files()
            self.files.remove(RUN_FOLDER)
        except (OSError, LostLockError) as error:
            # The next run takes over a lock that is left behind.
            logger.debug("The lock on %s was not removed: %s", self.files.root, error)


@contextmanager
def locked(files: Files) -> Iterator[Files]:
    """Hold the store's lock, and give the same files behind this run's fence."""
    if isinstance(files, MemoryFiles):
        yield files
        return
    pid = os.getpid()
    this_run = Holder(_this_place(), pid, _start_time(pid), uuid.uuid4().hex, time.time())
    _acquire(files, this_run)
    lock = _HeldLock(files, this_run)
    stop = threading.Event()
    heart = threading.Thread(target=lock.beat_until, args=(stop,), daemon=True)
    heart.start()
    try:
        files.create(lock.fence, b"")
        # A run that took the store over just before this had no fence to remove.
        if lock.is_taken_over():
            raise LostLockError(files.root)
        yield lock.fenced.for_lock_holder()
        lock.fenced.check_fence()
        if lock.is_taken_over():
            raise LostLockError(files.root)
    finally:
        stop.set()
        heart.join()
        lock.release()
