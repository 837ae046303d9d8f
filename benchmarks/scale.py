"""Two workers against one, the graph of a very large job, and what a task costs the scheduler."""

import pickle
import time
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, LocalCluster

from benchmarks.command import paper_job
from benchmarks.common import HMD, report, scratch, seconds
from mortdask.api.jobs import Request
from mortdask.engine.graph import build_graph
from mortdask.engine.outcome import Outcome
from mortdask.engine.running import Observer, run_plan
from mortdask.engine.simulating import Run
from mortdask.engine.sizing import manifest_of

_MODELS = (
    "lee-carter",
    "ch",
    "heligman-pollard",
    "jam-jar",
    "differences",
    "cbd",
    "m7",
    "apc",
    "plat",
    "ensemble",
)


def _simulation_seconds(request: Request) -> float:
    """From the end of the fit to the end of the last chunk."""
    times: list[float] = []
    run_plan(*request.resolve(), Observer(advance=lambda *_: times.append(time.perf_counter())))
    return times[-2] - times[1]


def _workers() -> None:
    with scratch() as folder:
        job = paper_job(folder, 400_000)
        one, two = (
            min(_simulation_seconds(Request(job, folder / f"{n}-{i}", workers=n)) for i in range(2))
            for n in (1, 2)
        )
    report("two workers against one, on the simulation", one / two, 1.7)
    report("one CH chunk of 10,000 draws with its write, seconds", one / 40)


def _large_graph() -> None:
    with scratch() as folder:
        for number in range(100):
            (folder / f"P{number}").symlink_to(HMD / "USA")
        job: Any = {
            "data": {"source": str(folder), "years": [1960, 2019]},
            "models": {name: {} for name in _MODELS},
            "scenarios": {"slow": {"pace": [0.25, 0.5, 0.75, 1.5]}},
            "forecast": {"until": 2070},
        }
        plan, store, _ = Request(job, folder / "large.zarr").resolve()
    graphs = []
    run = Run(store, "", 0, ("ex",), None, "cpu")
    taken = seconds(
        lambda: graphs.append(
            build_graph(plan, manifest_of(plan, "cpu").entries, run, on_workers=True)
        ),
        1,
    )
    tasks = graphs[0].tasks
    report(f"graph of 100 × 2 × 10 × 5 forecasts ({len(tasks):,} tasks), seconds", taken, most=10)
    report("bytes per task sent to the scheduler", len(cloudpickle.dumps(tasks)) / len(tasks))
    report(
        "bytes that a chunk returns through it",
        len(pickle.dumps(Outcome("chunk", True))),
        most=1000,
    )


def _scheduler_cost() -> None:
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        tasks = {("nothing", index): (partial(Outcome, "chunk"),) for index in range(5000)}
        started = time.process_time()
        client.get(tasks, list(tasks))
        report("CPU of scheduler and client per task, ms", (time.process_time() - started) / 5)


def run() -> None:
    _workers()
    _large_graph()
    _scheduler_cost()
