"""The sweep of jobs/sweep.toml: all countries × 2 sexes × 5 models × 6 scenarios × 10,000 draws."""

import json
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common import GIB, HMD, ROOT, command, example, measured, report, scratch
from mortdask.api.request import Request
from mortdask.engine.running import run_plan
from mortdask.execution.graph import Observer


def sweep_job(folder: Path, source: Path = HMD) -> Path:
    """Write the shipped sweep's job into a folder, on the data at `source`."""
    text = (ROOT / "jobs" / "sweep.toml").read_text()
    path = folder / "sweep.toml"
    path.write_text(text.replace('"../data/hmd"', json.dumps(str(source))))
    return path


@contextmanager
def sweep_store(version: Path = ROOT) -> Iterator[Path]:
    """Give the finished sweep's store, as the mortdask in the folder `version` writes it."""
    with scratch() as folder:
        store = folder / "sweep.zarr"
        command("run", sweep_job(folder), "--out", store, memory=False, cwd=version)
        yield store


def _cpu_seconds() -> float:
    return sum(
        sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )


def _sweep(folder: Path) -> None:
    ready = Request(job=example("sweep", HMD), out=folder / "new.zarr", workers=2).resolve()
    started, before = time.perf_counter(), _cpu_seconds()
    outcome = run_plan(ready.plan, ready.store, ready.cluster, Observer())
    cores = (_cpu_seconds() - before) / (time.perf_counter() - started)
    figures = {"share": outcome.busy / _cpu_seconds(), "cores": cores, "done": len(outcome.done)}
    (folder / "figures.json").write_text(json.dumps(figures))


def _sizes(store: Path) -> list[int]:
    return [path.stat().st_size for path in store.rglob("*") if path.is_file()]


def run() -> None:
    with scratch() as folder:
        usage = measured("-m", "benchmarks.sweep", folder)
        sweep = json.loads((folder / "figures.json").read_text())
        sizes = _sizes(folder / "new.zarr")
        report(f"seconds, for {sweep['done']} forecasts", usage.wall)
        report("peak memory, GiB", usage.memory / GIB, most=2)
        report("share of CPU time in fits and kernels", sweep["share"], 0.85)
        report("cores busy, of 2", sweep["cores"], 1.85, 2.05)
        measured("-m", "mortdask", "report", folder / "new.zarr", "--out", folder / "page.html")
        report("its report, MB", (folder / "page.html").stat().st_size / 1e6, most=10)
        report("its store, MB", sum(sizes) / 1e6)
        report("its store, files", len(sizes))


if __name__ == "__main__":
    _sweep(Path(sys.argv[1]))
