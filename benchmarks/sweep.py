"""The sweep of jobs/sweep.toml: all countries × 2 sexes × 5 models × 6 scenarios × 10,000 draws."""

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.common import GIB, HMD, ROOT, command, measured, report, scratch
from benchmarks.pairs import compare, earlier_version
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


def _seconds_to_run(job: Path, store: Path, version: Path, *, afresh: bool) -> float:
    if afresh and store.exists():
        shutil.rmtree(store)
    return command("run", job, "--out", store, memory=False, cwd=version).wall


def _report_size(name: str, store: Path) -> None:
    paths = list(store.rglob("*"))
    sizes = [path.stat().st_size for path in paths if path.is_file()]
    report(f"{name}: MB", sum(sizes) / 1e6)
    report(f"{name}: files", len(sizes))
    report(f"{name}: folders", len(paths) - len(sizes))


def _write_share_of_numerics(job: Path) -> None:
    """Run a job, and note beside it what share of the CPU time went to fits and kernels."""
    ready = Request(job=job, out=job.with_name("watched.zarr")).resolve()
    outcome = run_plan(ready.plan, ready.store, ready.cluster, Observer())
    times = os.times()
    cpu = times.user + times.system + times.children_user + times.children_system
    job.with_name("share.txt").write_text(str(outcome.busy / cpu))


def run() -> None:
    with scratch() as folder, earlier_version() as before:
        job = sweep_job(folder)
        ours = partial(_seconds_to_run, job, folder / "ours.zarr", ROOT)
        theirs = partial(_seconds_to_run, job, folder / "before.zarr", before)
        times = compare(partial(ours, afresh=True), partial(theirs, afresh=True))
        report(f"the sweep: times as fast as before ({times})", times.speedup, 2)
        times = compare(partial(ours, afresh=False), partial(theirs, afresh=False))
        report(f"repeating it: times as fast as before ({times})", times.speedup, 4)
        _report_size("its store", folder / "ours.zarr")
        _report_size("its store before", folder / "before.zarr")

        usage = measured("-m", "benchmarks.sweep", job)
        share = float((folder / "share.txt").read_text())
        report("share of CPU time in fits and kernels", share, 0.85)
        report("peak memory, GiB", usage.memory / GIB, most=2)
        report("cores busy, of 2", usage.cpu / usage.wall, 1.85, 2.05)
        command("report", folder / "ours.zarr", "--out", folder / "page.html", memory=False)
        report("its report, MB", (folder / "page.html").stat().st_size / 1e6, most=10)


if __name__ == "__main__":
    _write_share_of_numerics(Path(sys.argv[1]))
