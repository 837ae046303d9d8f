"""Where a query's tasks run."""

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

Profile = str | PathLike[str] | Mapping[str, Any]
Result = TypeVar("Result")
_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)


@contextmanager
def observed_by(observer: Observer) -> Iterator[None]:
    """Show the progress of the queries made inside."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


@dataclass(frozen=True)
class Place:
    """The flags of `run`. With none of them, a query runs on this machine's cores."""

    workers: int | None = None
    scheduler: str | None = None
    backend: str | None = None
    cluster: Profile | None = None

    @one_blas_thread()
    def compute(
        self,
        build: Callable[[Graph, Backend], Sequence[Key]],
        *,
        holds_the_gil: bool = False,
        keep: Callable[[Any], None] = lambda result: None,
    ) -> list[Any]:
        """The results of the keys that `build` returns. `keep` is given each as it comes."""
        graph, observer = Graph(), _observer.get() or Observer()
        if self == Place():
            keys = build(graph, "cpu")
            if len(graph.tasks) <= 1:
                found = [task() for task, *_ in graph.tasks.values()]
                for result in found:
                    keep(result)
                return found
        from mortdask.execution.placing import place
        from mortdask.job.loading import overridden
        from mortdask.job.schema import Cluster

        backend = "cpu" if self == Place(self.workers) else self.backend
        cluster = overridden(Cluster(), self.cluster, self.workers, self.scheduler, backend)
        runner, chosen, reason = place(cluster, Path(), observer.say, holds_the_gil=holds_the_gil)
        results: dict[Key, Any] = {}

        def finished(key: Key, result: Any) -> None:
            results[key] = result
            keep(result)
            observer.advance(len(results), len(graph.reported))

        with closing(runner):
            if self != Place():
                observer.say(f"backend: {chosen} ({reason}), on {runner.description}")
                keys = build(graph, chosen)
            runner.execute(graph, finished, on_gpus=chosen == "gpu")
        return [results[key] for key in keys]

    def map(
        self, kind: str, work: Sequence[Callable[[Backend], Result]], *, holds_the_gil: bool = False
    ) -> list[Result]:
        """One task for each piece of work, which is told the back end."""

        def build(graph: Graph, backend: Backend) -> list[Key]:
            return [graph.add(kind, partial(one, backend), on_device=True) for one in work]

        return self.compute(build, holds_the_gil=holds_the_gil)
