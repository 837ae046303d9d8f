"""The sweep of jobs/sweep.toml: all countries × 2 sexes × 5 models × 6 scenarios × 10,000 draws."""

import json
import resource
import sys
import time
import tomllib
from pathlib import Path

from benchmarks.common import GIB, HMD, ROOT, measured, report, scratch
from mortdask.api.jobs import Request
from mortdask.engine.running import Observer, run_plan


def _cpu_seconds() -> float:
    return sum(
        sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )


def _sweep(folder: Path, draws: int) -> None:
    job = tomllib.loads((ROOT / "jobs" / "sweep.toml").read_text())
    job["data"]["source"], job["forecast"]["draws"] = str(HMD), draws
    if draws == 1:
        del job["scenarios"]
    plan, store, cluster = Request(job, folder / f"{draws}.zarr", workers=2).resolve()
    started, before = time.perf_counter(), _cpu_seconds()
    tally = run_plan(plan, store, cluster, Observer())
    cores = (_cpu_seconds() - before) / (time.perf_counter() - started)
    figures = {"share": tally.busy / _cpu_seconds(), "cores": cores, "failed": len(tally.failures)}
    (folder / f"{draws}.json").write_text(json.dumps(figures | {"done": tally.computed["summary"]}))


def run() -> None:
    with scratch() as folder:
        usage = measured("-m", "benchmarks.sweep", folder, 10_000)
        measured("-m", "benchmarks.sweep", folder, 1, memory=False)
        sweep, fits = (json.loads((folder / f"{draws}.json").read_text()) for draws in (10_000, 1))
    report(f"seconds, for {sweep['done']} forecasts ({sweep['failed']} failed)", usage.wall)
    report("peak memory, GiB", usage.memory / GIB, most=2)
    report("share of CPU time in fits and kernels", sweep["share"], 0.7)
    report("cores busy, of 2", sweep["cores"], 1.7, 2.05)
    report("cores busy while only fitting", fits["cores"], 1.7, 2.05)


if __name__ == "__main__":
    _sweep(Path(sys.argv[1]), int(sys.argv[2]))
