"""Choose a runner and a back end for a cluster's settings."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dask.system import cpu_count

from mortdask.errors import InputError
from mortdask.execution.graph import Runner
from mortdask.execution.local import LocalRunner, can_fork
from mortdask.job.schema import BATCH_SYSTEMS, Cluster
from mortdask.kernels.fused import Backend
from mortdask.kernels.gpu import device_problem

if TYPE_CHECKING:
    from mortdask.execution.scheduler import ClusterRunner


class Placement(NamedTuple):
    runner: Runner
    backend: Backend
    reason: str


def _gpu_problem(cluster: Cluster, runner: "ClusterRunner | None") -> str | None:
    if cluster.kind in BATCH_SYSTEMS:
        return None if cluster.gpus else "the cluster's jobs ask for no GPUs; set `gpus`"
    if cluster.address:
        return runner.gpu_problem() if runner else "the scheduler was not asked"
    return device_problem()


def choose_backend(cluster: Cluster, runner: "ClusterRunner | None" = None) -> tuple[Backend, str]:
    """The back end, and why. A GPU that was asked for is never replaced by the CPU."""
    if cluster.backend == "cpu" and cluster.kind != "cuda":
        return "cpu", "as asked"
    problem = _gpu_problem(cluster, runner)
    if not problem:
        return ("cpu" if cluster.backend == "cpu" else "gpu"), "GPUs are available"
    if (cluster.backend == "gpu" or cluster.kind == "cuda") and (runner or not cluster.address):
        raise InputError(f"a GPU was asked for, but {problem}")
    return "cpu", problem


def place(
    cluster: Cluster, folder: Path, say: Callable[[str], None], *, holds_the_gil: bool
) -> Placement:
    """Start the runner. Left to choose, it forks for work that `holds_the_gil`, as fits do."""
    backend, reason = choose_backend(cluster)
    if cluster.kind == "auto" and backend == "gpu" and not cluster.address:
        if find_spec("dask_cuda"):
            cluster = cluster.model_copy(update={"kind": "cuda"})
        else:
            reason = "the first GPU; dask-cuda would use them all"
    if cluster.address or cluster.kind not in ("auto", "threads", "processes"):
        from mortdask.execution.scheduler import ClusterRunner

        remote = ClusterRunner(cluster, folder, say)
        try:
            return Placement(remote, *choose_backend(cluster, remote))
        except InputError:
            remote.close()
            raise
    workers = cluster.workers or cpu_count()
    suits = cluster.kind == "auto" and holds_the_gil and workers > 1 and can_fork()
    return Placement(
        LocalRunner(workers, processes=suits or cluster.kind == "processes"), backend, reason
    )
