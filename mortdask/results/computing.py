"""Run a query's tasks: in this process, on this machine's cores, or on a cluster."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from mortdask.blas import one_blas_thread
from mortdask.execution.graph import Graph, Key, Observer
from mortdask.kernels.fused import Backend

# A cluster profile: the path of its file, or its keys.
Profile = str | PathLike[str] | Mapping[str, Any]
# Adds tasks for a back end to a graph, and returns the keys of the results that are wanted.
GraphBuilder = Callable[[Graph, Backend], Sequence[Key]]
Result = TypeVar("Result")

_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)


@contextmanager
def observed_by(observer: Observer) -> Iterator[None]:
    """Show the progress of the queries that are made within this context."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


@dataclass(frozen=True)
class Place:
    """Where to compute, by the keywords of `run`. With none, a query uses this machine's cores."""

    workers: int | None = None
    scheduler: str | None = None
    backend: str | None = None
    cluster: Profile | None = None

    @one_blas_thread()
    def compute(
        self,
        build: GraphBuilder,
        *,
        holds_the_gil: bool = False,
        keep: Callable[[Any], None] = lambda result: None,
    ) -> list[Any]:
        """Run the tasks that `build` adds to a graph, and return the results of its keys.

        `keep` is given each result as it comes. `holds_the_gil` says that the tasks run mostly in
        Python, so that threads would not speed them up.
        """
        graph = Graph()
        is_default = self == Place()
        if is_default:
            keys = build(graph, "cpu")
            if len(graph.tasks) <= 1:
                return _run_here(graph, keep)

        from mortdask.execution.placing import place
        from mortdask.job.loading import overridden
        from mortdask.job.schema import Cluster

        observer = _observer.get() or Observer()
        cluster = overridden(
            Cluster(), self.cluster, self.workers, self.scheduler, self._asked_backend()
        )
        runner, backend, reason = place(cluster, Path(), observer.say, holds_the_gil=holds_the_gil)
        results: dict[Key, Any] = {}

        def on_finished(key: Key, result: Any) -> None:
            results[key] = result
            keep(result)
            observer.advance(len(results), len(graph.reported))

        with closing(runner):
            if not is_default:
                # Only the runner can tell which back end the tasks must be built for.
                observer.say(f"backend: {backend} ({reason}), on {runner.description}")
                keys = build(graph, backend)
            runner.execute(graph, on_finished, on_gpus=backend == "gpu")
        return [results[key] for key in keys]

    def map(
        self, kind: str, work: Sequence[Callable[[Backend], Result]], *, holds_the_gil: bool = False
    ) -> list[Result]:
        """Call each function with the back end, as a task named `kind`, and return the results."""

        def build(graph: Graph, backend: Backend) -> list[Key]:
            return [graph.add(kind, partial(task, backend), on_device=True) for task in work]

        return self.compute(build, holds_the_gil=holds_the_gil)

    def _asked_backend(self) -> str | None:
        """Return the back end to ask for. A number of workers alone asks for no GPU."""
        if self == Place(workers=self.workers):
            return "cpu"
        return self.backend


def _run_here(graph: Graph, keep: Callable[[Any], None]) -> list[Any]:
    """Run a graph of at most one task in this process, which saves starting a runner."""
    results = []
    for (task,) in graph.tasks.values():
        result = task()
        keep(result)
        results.append(result)
    return results
