"""The sweep of 200 populations: its longest chain of tasks, and 1,000 simulated workers."""

import json
import time
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from distributed import Client, LocalCluster

import mortdask
from benchmarks.common import copies, example, report, scratch, seconds
from mortdask.api.request import Request
from mortdask.engine.manifest import manifest_of
from mortdask.engine.outcome import Run
from mortdask.engine.packing import build_graph
from mortdask.engine.tasks import Step
from mortdask.engine.workspace import Workspace
from mortdask.execution.graph import Graph, Key
from mortdask.store.growth import Extension

_POPULATIONS = 200
_SLOTS = 1000


@dataclass(frozen=True)
class _Work:
    """What a step does: its `kind` names the step and the model, and its time follows `amount`."""

    kind: str
    amount: float


def _work_of(step: Any) -> _Work:
    if not step.orders:
        return _Work(f"{step.name} {step.order.name.model}", len(step.order.members))
    entry = step.orders[0].entry
    amount = len(step.orders)
    if step.name == "summarise":
        amount *= entry.draws / step.share.count
    return _Work(f"{step.name} {entry.model}", amount)


@dataclass(frozen=True)
class _TimedStep:
    """A step that adds its CPU time to a log, from whichever process it runs in."""

    step: Step
    task_number: int
    log: Path

    @property
    def orders(self) -> Any:
        return self.step.orders

    def carry_out(self, space: Workspace) -> None:
        started = time.thread_time()
        self.step.carry_out(space)
        work = _work_of(self.step)
        line = json.dumps([self.task_number, work.kind, work.amount, time.thread_time() - started])
        with self.log.open("a") as file:
            file.write(line + "\n")


@dataclass(frozen=True)
class _TimedRun:
    """A real run's graph, the seconds of each task by its number, and those of a unit of work."""

    graph: Graph
    task_seconds: dict[int, float]
    unit_seconds: dict[str, float]


def _timed_run(job: dict[str, Any], folder: Path) -> _TimedRun:
    log = folder / "steps.log"
    graphs = []

    def timed_graph(*arguments: Any) -> Graph:
        graph = build_graph(*arguments)
        for key, (task, needs) in graph.tasks.items():
            steps = tuple(_TimedStep(step, key[1], log) for step in task.steps)
            graph.tasks[key] = (replace(task, steps=steps), needs)
        graphs.append(graph)
        return graph

    with patch("mortdask.engine.running.build_graph", timed_graph):
        mortdask.run(job, folder / "real.zarr")
    by_task: Counter[Any] = Counter()
    by_kind: Counter[Any] = Counter()
    amounts: Counter[Any] = Counter()
    for task_number, kind, amount, taken in map(json.loads, log.read_text().splitlines()):
        by_task[task_number] += taken
        by_kind[kind] += taken
        amounts[kind] += amount
    unit_seconds = {kind: by_kind[kind] / amounts[kind] for kind in amounts}
    return _TimedRun(graphs[0], by_task, unit_seconds)


def _longest_chain(timed: _TimedRun) -> float:
    """Return the seconds that the run would take on any number of workers."""
    ends: dict[Key, float] = {}
    # A task is added to a graph after all that it needs.
    for key, (_, needs) in timed.graph.tasks.items():
        start = max((ends[need] for need in needs), default=0.0)
        ends[key] = start + timed.task_seconds[key[1]]
    return max(ends.values())


def _asleep(duration: float, *needs: Any) -> None:
    time.sleep(duration)


def _sleeping_tasks(job: dict[str, Any], folder: Path, timed: _TimedRun) -> dict[Key, Any]:
    """Return the job's real graph for `_SLOTS`, with tasks that sleep for their measured times."""
    ready = Request(job=job, out=folder / "unused.zarr").resolve()
    manifest = manifest_of(ready.plan, "cpu")
    extension = Extension(manifest, manifest.forecasts, [], ready.plan.series)
    graph = build_graph(ready.plan, extension, Run(ready.store, 0, "cpu", remote=True), _SLOTS)
    tasks = {}
    for key, (task, needs) in graph.tasks.items():
        works = [_work_of(step) for step in task.steps]
        duration = sum(timed.unit_seconds.get(work.kind, 0) * work.amount for work in works)
        tasks[key] = (partial(_asleep, duration), needs)
    return tasks


def _simulated_cluster(job: dict[str, Any], folder: Path, timed: _TimedRun) -> None:
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with (
        LocalCluster(
            n_workers=10, threads_per_worker=_SLOTS // 10, host="127.0.0.1", **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(_asleep, 0)
        for draws in (10_000, 1_000_000):
            sized = job | {"forecast": job["forecast"] | {"draws": draws}}
            tasks = _sleeping_tasks(sized, folder, timed)
            work = sum(call.args[0] for call, _ in tasks.values())
            wall = seconds(partial(client.get, tasks, list(tasks)), 1)
            what = f"simulated, {draws:,} draws: slots busy ({len(tasks):,} tasks, {wall:.0f} s)"
            report(what, work / wall / _SLOTS, 0.8)


def run() -> None:
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        job = example("sweep", copies(folder, _POPULATIONS))
        timed = _timed_run(job, folder)
        work = sum(timed.task_seconds.values())
        chain = _longest_chain(timed)
        report(f"all work over the longest chain ({work:.0f} s, {chain:.2f} s)", work / chain, 200)
        _simulated_cluster(job, folder, timed)
