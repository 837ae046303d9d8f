"""One run at a time. The holder keeps rewriting the lock, so any node can see that it lives."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path
from typing import Any

from mortdask.errors import InputError
from mortdask.store.arrays import read_json, write_json
from mortdask.store.files import RUN_FOLDER, Files, LostLockError, MemoryFiles

LOCK = f"{RUN_FOLDER}/lock"
BEAT_SECONDS = 2.0
# Network file systems look for changes when a file is opened, so a few missed beats are proof.
SILENCE_SECONDS = 15.0
# Clocks of different nodes may disagree, but not by this much.
_LONG_AGO_SECONDS = 600.0


def _place() -> str:
    """Process numbers mean the same within one place: a host, and a container on it."""
    with suppress(OSError):
        return f"{socket.gethostname()} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def _started(pid: int) -> float | None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return process.create_time() - psutil.boot_time()
    return None


def live_holder(files: Files) -> dict[str, Any] | None:
    """The run that holds the lock, if it lives. A lock from another node is watched to find out."""
    seen = read_json(files, LOCK)
    if isinstance(seen, dict) and seen.get("place") == _place():
        started = _started(seen["pid"])
        return seen if started is not None and abs(started - seen["started"]) < 2 else None
    if isinstance(seen, dict) and time.time() - seen.get("beat", 0) > _LONG_AGO_SECONDS:
        return None
    deadline = time.monotonic() + (SILENCE_SECONDS if seen else BEAT_SECONDS)
    while time.monotonic() < deadline and files.size(LOCK) is not None:
        time.sleep(BEAT_SECONDS / 10)
        if (now := read_json(files, LOCK)) and now != seen:
            return dict(now)
    return None


def _acquire(files: Files, own: dict[str, Any]) -> None:
    with suppress(FileExistsError):
        return files.create(LOCK, json.dumps(own).encode())
    holder = live_holder(files)
    if not holder:
        # Of two runs that take over at once, the one that wrote last goes on.
        files.remove(RUN_FOLDER)
        with suppress(FileExistsError):
            files.create(LOCK, json.dumps(own).encode())
        time.sleep(BEAT_SECONDS / 10)
        holder = read_json(files, LOCK) or {}
    if holder.get("token") != own["token"]:
        where = str(holder.get("place", "another node")).split()[0]
        raise InputError(
            f"{files.root} is in use by another run (process {holder.get('pid')} on {where}); "
            "wait for it to end, or stop it"
        )
    files.remove_staged()
    return None


@contextmanager
def locked(files: Files) -> Iterator[Files]:
    """The same files, behind a fence that stands for as long as this run holds the lock."""
    if isinstance(files, MemoryFiles):
        yield files
        return
    own = {"place": _place(), "pid": os.getpid(), "started": _started(os.getpid())}
    own |= {"token": uuid.uuid4().hex, "beat": time.time()}
    _acquire(files, own)
    fenced, stop = copy(files), threading.Event()
    fenced.fence = fence = f"{RUN_FOLDER}/{own['token']}"

    def ours() -> bool:
        holder = read_json(files, LOCK) or own
        return holder.get("token") == own["token"]

    def beat() -> None:
        while not stop.wait(BEAT_SECONDS):
            with suppress(OSError, LostLockError):  # The tasks will report both.
                if not ours():
                    files.remove(fence)
                write_json(fenced, LOCK, own | {"beat": time.time()})

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        files.create(fence, b"")
        yield fenced
        fenced.check_fence()
        if not ours():
            raise LostLockError(files.root)
    finally:
        stop.set()
        heart.join()
        with suppress(OSError, LostLockError):
            if ours():
                fenced.check_fence()
                files.remove_staged()
                files.remove(RUN_FOLDER)
