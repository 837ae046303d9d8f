"""The sweep of jobs/sweep.toml: all countries × 2 sexes × 5 models × 6 scenarios × 10,000 draws."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import GIB, HMD, ROOT, example, measured, report, scratch
from mortdask.api.jobs import Request
from mortdask.engine.running import run_plan
from mortdask.execution.graph import Observer

_RELEASE = "1a7a7aa"


def _cpu_seconds() -> float:
    return sum(
        sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )


def _sweep(folder: Path) -> None:
    plan, store, cluster = Request(example("sweep", HMD), folder / "new.zarr", workers=2).resolve()
    started, before = time.perf_counter(), _cpu_seconds()
    outcome = run_plan(plan, store, cluster, Observer())
    cores = (_cpu_seconds() - before) / (time.perf_counter() - started)
    figures = {"share": outcome.busy / _cpu_seconds(), "cores": cores, "done": len(outcome.done)}
    (folder / "figures.json").write_text(json.dumps(figures))


def _released_sweep(folder: Path) -> float:
    """Its own job, with its own code, which stores every draw."""
    archive = subprocess.run(
        ["git", "archive", _RELEASE], cwd=ROOT, check=True, capture_output=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    program = (
        "import mortdask, tomllib; job = tomllib.load(open('jobs/sweep.toml', 'rb')); "
        f"job['data']['source'] = {str(HMD)!r}; mortdask.run(job, 'old.zarr', workers=2)"
    )
    return measured("-c", program, memory=False, cwd=folder).wall


def _sizes(store: Path) -> list[int]:
    return [path.stat().st_size for path in store.rglob("*") if path.is_file()]


def run() -> None:
    with scratch() as folder:
        usage = measured("-m", "benchmarks.sweep", folder)
        sweep, new = json.loads((folder / "figures.json").read_text()), _sizes(folder / "new.zarr")
        report(f"seconds, for {sweep['done']} forecasts", usage.wall)
        report("peak memory, GiB", usage.memory / GIB, most=2)
        report("share of CPU time in fits and kernels", sweep["share"], 0.85)
        report("cores busy, of 2", sweep["cores"], 1.85, 2.05)
        measured("-m", "mortdask", "report", folder / "new.zarr", "--out", folder / "page.html")
        report("its report, MB", (folder / "page.html").stat().st_size / 1e6, most=10)
        before, old = _released_sweep(folder), _sizes(folder / "old.zarr")
    report(f"times as fast as commit {_RELEASE} ({before:.0f} s)", before / usage.wall, 1.5)
    report(f"share of its bytes ({sum(new) / 1e6:.0f} MB)", sum(new) / sum(old), most=0.02)
    report(f"share of its files ({len(new):,})", len(new) / len(old))


if __name__ == "__main__":
    _sweep(Path(sys.argv[1]))
