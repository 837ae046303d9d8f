"""Run a graph on dask.distributed: an existing scheduler, local GPUs, or a batch system."""

import asyncio
import queue
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.system import cpu_count
from distributed import Client, KilledWorker, Nanny

from mortdask.blas import call_on_one_blas_thread
from mortdask.errors import IncompleteError, InputError
from mortdask.execution.batch import GPU, LOOPBACK
from mortdask.execution.graph import Graph, Listener
from mortdask.execution.worker_jobs import WorkerJobs, started_jobs
from mortdask.job.schema import Cluster
from mortdask.kernels.gpu import device_count, device_problem

_CONNECT_SECONDS = 15
# Pre-emption is no fault of the task that was running.
_ALLOWED_FAILURES = 20
_ON_LOOPBACK = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}


def cuda_cluster_options(workers: int | None) -> dict[str, Any]:
    own = {"n_workers": workers, "resources": {GPU: 1}}
    return own | _ON_LOOPBACK | {"worker_dashboard_address": f"{LOOPBACK}:0"}


def add_fitting_workers(cluster: Any, count: int) -> None:
    """dask-cuda gives each GPU one thread, on which fits would queue while the device idles."""
    options = _ON_LOOPBACK | {"nthreads": 1, "dashboard": False}
    cluster.worker_spec |= {f"fits-{i}": {"cls": Nanny, "options": options} for i in range(count)}
    cluster.sync(cluster._correct_state)


def _cuda_cluster(workers: int | None, stack: ExitStack) -> Any:
    try:
        dask_cuda = import_module("dask_cuda")
    except ImportError:
        raise InputError("dask-cuda is not installed (the extra `gpu` brings it)") from None
    if (workers or 0) > (devices := device_count()):
        raise InputError(f"{workers} GPU workers were asked for, and there are {devices} GPU(s)")
    cluster = stack.enter_context(dask_cuda.LocalCUDACluster(**cuda_cluster_options(workers)))
    add_fitting_workers(cluster, max(cpu_count() - (workers or devices), 1))
    return cluster


class ClusterRunner:
    remote = True

    def __init__(self, cluster: Cluster, folder: Path, say: Callable[[str], None]) -> None:
        self._jobs: WorkerJobs | None = None
        with ExitStack() as stack:
            stack.enter_context(
                dask.config.set({"distributed.scheduler.allowed-failures": _ALLOWED_FAILURES})
            )
            target: Any = cluster.address
            if cluster.kind == "cuda":
                target = _cuda_cluster(cluster.workers, stack)
            elif not target:
                self._jobs = stack.enter_context(started_jobs(cluster, folder, say))
                target = self._jobs.scheduler
            try:
                client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(
                    f"no dask scheduler answers at {cluster.address}: {error}"
                ) from None
            self.client = stack.enter_context(client)
            self.description = f"the dask scheduler at {self.client.scheduler.address}"
            expected = (cluster.workers or 1) * (cluster.cores if self._jobs else 1)
            self.slots = max(expected, sum(self.client.nthreads().values()))
            self._stack = stack.pop_all()

    def _workers(self, *, with_gpu: bool) -> list[str]:
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        return [
            name for name, one in workers.items() if bool(one["resources"].get(GPU)) == with_gpu
        ]

    def gpu_problem(self) -> str | None:
        """Why this scheduler's workers cannot simulate on GPUs."""
        if not (declared := self._workers(with_gpu=True)):
            return f'no worker declares a GPU; start them with --resources "{GPU}=1"'
        return next(filter(None, self.client.run(device_problem, workers=declared).values()), None)

    def _layers(self, graph: Graph, on_gpus: bool) -> HighLevelGraph:
        tasks: dict[Any, Any] = {
            key: (partial(call_on_one_blas_thread, function), *needs)
            for key, (function, *needs) in graph.tasks.items()
        }
        layers: Any = {"all": MaterializedLayer(tasks)}
        if on_gpus:
            plain = self._workers(with_gpu=False)
            on_host = {"workers": plain, "allow_other_workers": True} if plain else None
            layers = {
                name: MaterializedLayer(
                    {k: task for k, task in tasks.items() if (k in graph.on_device) == side},
                    annotations,
                )
                for name, side, annotations in (
                    ("host", False, on_host),
                    ("device", True, {"resources": {GPU: 1}, "priority": 1}),
                )
            }
        return HighLevelGraph(layers, {name: set() for name in layers})

    def execute(self, graph: Graph, listener: Listener, *, on_gpus: bool) -> None:
        futures = self.client.get(self._layers(graph, on_gpus), graph.reported, sync=False)
        finished, left = queue.SimpleQueue[Any](), len(futures)
        for future in futures:
            future.add_done_callback(finished.put)
        while left:
            ready = []
            with suppress(queue.Empty):
                ready.append(finished.get(timeout=0.5))
                ready += [finished.get() for _ in range(finished.qsize())]
            if self._jobs:
                self._jobs.watch()
            if any(future.cancelled() for future in ready):
                raise IncompleteError("the scheduler cancelled the work, or has gone")
            # A result that went with its worker is made again, which may need a new worker.
            try:
                results = self.client.sync(self._gathered, ready)
            except KilledWorker as error:
                raise IncompleteError(f"workers keep dying; is memory short? {error}") from None
            if results is None:
                for future in ready:
                    future.add_done_callback(finished.put)
                continue
            for future, result in zip(ready, results, strict=True):
                listener(future.key, result)
            left -= len(ready)

    async def _gathered(self, futures: list[Any]) -> list[Any] | None:
        with suppress(TimeoutError):
            return list(await asyncio.wait_for(self.client.gather(futures, asynchronous=True), 5))
        return None

    def close(self) -> None:
        self._stack.close()
