"""Two workers against one, a simulated cluster of 1,000 slots, and the whole world."""

import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from distributed import Client, LocalCluster

import mortdask
from benchmarks.command import paper_job
from benchmarks.common import DATA, copies, example, report, scratch, seconds
from mortdask.api.request import Request
from mortdask.engine.bundling import build_graph
from mortdask.engine.outcome import Run
from mortdask.engine.sizing import manifest_of
from mortdask.store.growth import Extension

_SLOTS = 1000


def _run_seconds(job: Any, **options: Any) -> float:
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        return seconds(partial(mortdask.run, job, folder / "store.zarr", **options), 1)


def _workers(folder: Path) -> None:
    job = paper_job(folder, 1_000_000)
    one, two = (min(_run_seconds(job, workers=n) for _ in range(2)) for n in (1, 2))
    report("two workers against one, on 1,000,000 draws of CH", one / two, 1.7)


def _costs(source: Path) -> dict[str, tuple[float, float, float]]:
    """By model, the seconds of one series' fit, of one forecast, and of each of its draws."""
    job, costs = example("sweep", source), {}
    for label, options in job["models"].items():
        one = job | {"models": {label: options}}
        few = one | {"forecast": job["forecast"] | {"draws": 2}}
        jobs = few | {"scenarios": {}}, few, one
        fits, forecasts, whole = (
            min(_run_seconds(j, workers=1) for _ in range(2)) / 4 for j in jobs
        )
        each = max(forecasts - fits, 0) / 6
        costs[label] = max(fits - each, 0), each, (whole - forecasts) / 7 / job["forecast"]["draws"]
    return costs


def _duration(kind: str, arguments: tuple[Any, ...], costs: dict[str, Any]) -> float:
    """Of one task of the graph."""
    if kind in ("fit", "forecasts"):
        fits, orders = arguments
        fitting = sum(costs[fit.group.label][0] * len(fit.entries) for fit in fits)
        entries = [order.entry for order in orders]
        return fitting + sum(costs[e.model][1] + costs[e.model][2] * e.draws for e in entries)
    entry = arguments[0].entry
    if kind == "blocks":
        return costs[entry.model][1] + costs[entry.model][2] * entry.draws
    if kind == "block":
        return costs[entry.model][2] * entry.draws / (arguments[2][0] * arguments[2][1])
    return costs[entry.model][1] / 2


def _asleep(duration: float, *needs: Any) -> None:
    time.sleep(duration)


def _simulated_cluster(folder: Path) -> None:
    """The real graph on a real scheduler. Its tasks only sleep, for their measured times."""
    costs, job = _costs(copies(folder, 2)), example("sweep", copies(folder, 200))
    ready = Request(job=job, out=folder / "large.zarr").resolve()
    plan, store = ready.plan, ready.store
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with (
        LocalCluster(
            n_workers=10, threads_per_worker=_SLOTS // 10, host="127.0.0.1", **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(_asleep, 0)
        for draws in (10_000, 1_000_000):
            forecast = plan.job.forecast.model_copy(update={"draws": draws})
            sized = replace(plan, job=replace(plan.job, forecast=forecast))
            run = Run(store, 0, "cpu", remote=True)
            manifest = manifest_of(sized, "cpu")
            extension = Extension(manifest, manifest.forecasts, [], sized.series)
            graph = build_graph(sized, extension, run, _SLOTS)
            tasks = {
                key: (
                    partial(_asleep, _duration(key[0].split("-")[0], call.args[2:], costs)),
                    *needs,
                )
                for key, (call, *needs) in graph.tasks.items()
            }
            work = sum(call.args[0] for call, *_ in tasks.values())
            wall = seconds(partial(client.get, tasks, graph.reported), 1)
            what = f"simulated, {draws:,} draws: slots busy ({len(tasks):,} tasks, {wall:.0f} s)"
            report(what, work / wall / _SLOTS, 0.8)


def _world(folder: Path) -> None:
    """The UN's 123 countries, and 77 of them again."""
    rates = pd.read_csv(DATA / "wpp" / "mx-2019.csv.gz")
    again = rates[rates["population"].isin(rates["population"].unique()[:77])]
    pd.concat([rates, again.assign(population=again["population"] + 1000)]).to_csv(
        folder / "world.csv", index=False
    )
    job = example("world", folder / "world.csv")
    del job["data"]["where"]
    plain = _run_seconds(job | {"models": {"lee-carter": {}}})
    with warnings.catch_warnings(action="ignore"):
        ours = seconds(partial(mortdask.run, job, folder / "world.zarr"), 1)
    report(
        f"200 countries: the ensemble's time over Lee-Carter's ({ours:.0f} s)", ours / plain, most=3
    )
    mortdask.write_report(folder / "world.zarr", page := folder / "world.html")
    report("200 countries: the report, MB", page.stat().st_size / 1e6, most=10)


def run() -> None:
    for part in (_workers, _world, _simulated_cluster):
        with scratch() as folder:
            part(folder)
