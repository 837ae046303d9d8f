"""Run a graph on this machine's cores, with no scheduler process and no open port."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import dask.multiprocessing
import dask.threaded

from mortdask.blas import keep_one_blas_thread
from mortdask.errors import IncompleteError
from mortdask.execution.graph import Graph, Listener

_ATTEMPTS = 4


def can_fork() -> bool:
    """Forking starts a worker in milliseconds, but is safe only from a single thread.

    CUDA forbids it once it is initialised, which even finding a device does.
    """
    if multiprocessing.current_process().daemon:
        return False  # A worker of the user's own `multiprocessing.Pool` may start no process.
    cupy = sys.modules.get("cupy")
    has_device = cupy is not None and cupy.cuda.is_available()
    return sys.platform == "linux" and threading.active_count() == 1 and not has_device


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to the run, and must not write on after the run is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    keep_one_blas_thread()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.05)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalRunner:
    """Threads suit kernels, which release the GIL. Fits do not, so many of them need processes."""

    def __init__(self, workers: int, *, processes: bool) -> None:
        self.slots, self.processes = workers, processes
        self.remote = processes and not can_fork()
        self.description = f"{workers} local {'process(es)' if processes else 'thread(s)'}"
        self._pool = self._new_pool()

    def _new_pool(self) -> Executor:
        if not self.processes:
            return ThreadPoolExecutor(self.slots)
        context = multiprocessing.get_context("fork" if can_fork() else "spawn")
        pool = ProcessPoolExecutor(self.slots, context, _serve, (os.getpid(),))
        pool.submit(int).result()  # Fork now, before the run starts threads of its own.
        return pool

    def execute(self, graph: Graph, listener: Listener, *, on_gpus: bool) -> None:
        reported = set(graph.reported)

        def finished(key: Any, result: Any, *_: Any) -> None:
            if key in reported:
                listener(key, result)

        tasks: Any = graph.tasks
        options: dict[str, Any] = {
            "callbacks": [(None, None, None, finished, None)],
            "chunksize": 1,
        }
        get: Any = dask.threaded.get
        if self.processes:
            get, options["optimize_graph"] = dask.multiprocessing.get, False
        for _ in range(_ATTEMPTS):
            try:
                get(tasks, graph.reported, pool=self._pool, **options)
            except BrokenProcessPool:
                # Every task skips what is already in the store.
                self._pool.shutdown()
                self._pool = self._new_pool()
            else:
                return
        raise IncompleteError(f"worker processes were killed {_ATTEMPTS} times; is memory short?")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
