"""Run a graph on dask.distributed: an existing scheduler, local GPUs, or a batch system."""

from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from distributed import Client, KilledWorker, as_completed

from mortdask.engine.batch import LOOPBACK, start_batch_cluster
from mortdask.engine.graph import Graph
from mortdask.engine.local import Listener
from mortdask.errors import IncompleteError, InputError
from mortdask.job.tables import Cluster
from mortdask.kernels.gpu import device_problem

GPU = "GPU"
_CONNECT_SECONDS = 15
# Pre-emption is no fault of the task that was running.
_ALLOWED_FAILURES = 20


def cuda_cluster_options(workers: int | None) -> dict[str, Any]:
    return {
        "n_workers": workers,
        "resources": {GPU: 1},
        "host": LOOPBACK,
        "dashboard_address": f"{LOOPBACK}:0",
        "worker_dashboard_address": f"{LOOPBACK}:0",
    }


def _cuda_cluster(workers: int | None) -> Any:
    try:
        dask_cuda = import_module("dask_cuda")
    except ImportError:
        raise InputError("dask-cuda is not installed (the extra `gpu` brings it)") from None
    return dask_cuda.LocalCUDACluster(**cuda_cluster_options(workers))


class ClusterRunner:
    remote = True

    def __init__(self, cluster: Cluster, folder: Path) -> None:
        with ExitStack() as stack:
            stack.enter_context(
                dask.config.set({"distributed.scheduler.allowed-failures": _ALLOWED_FAILURES})
            )
            target: Any = cluster.address
            if cluster.kind == "cuda":
                target = stack.enter_context(_cuda_cluster(cluster.workers))
            elif not target:
                target = stack.enter_context(start_batch_cluster(cluster, folder))
            try:
                client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(
                    f"no dask scheduler answers at {cluster.address}: {error}"
                ) from None
            self.client = stack.enter_context(client)
            self.description = f"the dask scheduler at {self.client.scheduler.address}"
            self._stack = stack.pop_all()

    def gpu_problem(self) -> str | None:
        """Why this scheduler's workers cannot simulate on GPUs."""
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        declared = [name for name, worker in workers.items() if worker["resources"].get(GPU)]
        if not declared:
            return f'no worker declares a GPU; start them with --resources "{GPU}=1"'
        return next(filter(None, self.client.run(device_problem, workers=declared).values()), None)

    def execute(self, graph: Graph, listener: Listener, *, on_gpus: bool) -> None:
        annotations = {"resources": {GPU: 1}} if on_gpus else None
        layers: Any = {
            "others": MaterializedLayer(graph.others),
            "chunks": MaterializedLayer(graph.chunks, annotations),
        }
        futures = self.client.get(
            HighLevelGraph(layers, {name: set() for name in layers}), list(graph.tasks), sync=False
        )
        try:
            for future, outcome in as_completed(futures, with_results=True, loop=self.client.loop):
                if isinstance(outcome, BaseException):
                    raise IncompleteError(f"the scheduler cancelled the work: {outcome}")
                listener(future.key, outcome)
        except KilledWorker as error:
            raise IncompleteError(f"workers keep dying; is memory short? {error}") from None

    def close(self) -> None:
        self._stack.close()
