"""Timing, the data, and the lines that the benchmarks print."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from mortdask.data.reading import read_series
from mortdask.data.series import Series

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("MORTDASK_DATA", ROOT.parent / "shared" / "data")).resolve()
HMD = DATA / "hmd"
GIB = 2**30


def report(what: str, value: float, least: float | None = None, most: float | None = None) -> None:
    target = ""
    if least is not None or most is not None:
        met = (least is None or value >= least) and (most is None or value <= most)
        bounds = [
            f"{sign} {limit:g}"
            for sign, limit in ((">=", least), ("<=", most))
            if limit is not None
        ]
        target = f"target {', '.join(bounds)}: {'met' if met else 'MISSED'}"
    print(f"  {what:<68}{value:>10.3g}  {target}", flush=True)


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """Return the median time of several runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return median(times)


@cache
def us_females() -> Series:
    return read_series(HMD, populations=["USA"], sexes=["female"])[0].select((1950, 2005))


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="mortdask-") as name:
        yield Path(name)


def job_file(path: Path, tables: Mapping[str, Mapping[str, Any]]) -> Path:
    lines = [
        line
        for name, table in tables.items()
        for line in (
            f"[{name}]",
            *(f"{k} = {json.dumps(v, default=str)}" for k, v in table.items()),
        )
    ]
    path.write_text("\n".join(lines))
    return path


@dataclass(frozen=True)
class Usage:
    """What a command took.

    `cpu` is the CPU time of the whole process tree, and `memory` its peak, with shared pages
    counted once.
    """

    wall: float
    cpu: float
    memory: float


def _cpu_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def example(name: str, source: Path) -> dict[str, Any]:
    """A shipped job, on this machine's data."""
    job = tomllib.loads((ROOT / "jobs" / f"{name}.toml").read_text())
    job["data"]["source"] = str(source)
    return job


def copies(folder: Path, count: int) -> Path:
    """An HMD folder of `count` populations, which repeat the real ones that have long series."""
    real = [one for one in sorted(HMD.iterdir()) if one.name not in ("KOR", "DEUTNP")]
    (source := folder / f"data-{count}").mkdir()
    for number in range(count):
        (source / f"P{number}").symlink_to(real[number % len(real)])
    return source


def measured(*arguments: Any, memory: bool = True, cwd: Path = ROOT) -> Usage:
    """Run this interpreter with `arguments`. Watching the memory costs a little time."""
    started = time.perf_counter()
    cpu_before = _cpu_seconds_of_children()
    peak = 0
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=log, stderr=log, cwd=cwd
        )
        while memory and process.poll() is None:
            with suppress(psutil.Error):
                tree = psutil.Process(process.pid)
                peak = max(
                    peak, sum(p.memory_full_info().pss for p in [tree, *tree.children(True)])
                )
            time.sleep(0.05)
        if process.wait():
            log.seek(0)
            raise RuntimeError(log.read().decode()[-2000:])
    return Usage(time.perf_counter() - started, _cpu_seconds_of_children() - cpu_before, peak)


def command(*arguments: Any, memory: bool = True, cwd: Path = ROOT) -> Usage:
    """Run a command of the mortdask that is in the folder `cwd`."""
    return measured("-m", "mortdask", *arguments, memory=memory, cwd=cwd)
