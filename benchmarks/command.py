"""The paper's job as a whole command, and how it grows with the draws and the populations."""

from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.common import GIB, HMD, Usage, command, job_file, report, scratch
from benchmarks.kernels import DRAWS, us_projection
from benchmarks.pairs import PAIRS, compare, timed
from benchmarks.plain import plain_simulation
from mortdask.conventions import DEFAULT_AGES


def paper_job(folder: Path, draws: int, model: str = "ch", keep: str = "draws") -> Path:
    data = {"source": HMD, "populations": ["USA"], "sexes": ["female"], "years": [1950, 2005]}
    tables: Any = {
        "data": data,
        f"models.{model}": {},
        "forecast": {"until": 2050, "draws": draws},
        "output": {"keep": keep},
    }
    return job_file(folder / f"{model}-{draws}-{keep}.toml", tables)


def _populations(folder: Path, count: int) -> Usage:
    source = folder / f"data-{count}"
    source.mkdir()
    for number in range(count):
        (source / f"P{number}").symlink_to(HMD / "USA")
    data = {"source": source, "years": [1960, 2019]}
    tables: Any = {"data": data, "models.lee-carter": {}, "forecast": {"until": 2070}}
    return command("run", job_file(folder / f"{count}.toml", tables))


def _fresh_run(job: Path, *, memory: bool) -> Usage:
    with scratch() as folder:
        return command("run", job, "--out", folder / "store.zarr", memory=memory)


def _against_numpy(folder: Path) -> None:
    job = paper_job(folder, DRAWS)
    plain = partial(plain_simulation, us_projection("ch"), DRAWS, np.array(DEFAULT_AGES))
    _fresh_run(job, memory=False)  # This compiles the kernels.
    times = compare(lambda: _fresh_run(job, memory=False).wall, timed(plain))
    report(f"times as fast as NumPy's simulation alone ({times})", times.speedup, 14)


def _ten_times_the_draws(folder: Path, keep: str) -> None:
    small_job = paper_job(folder, DRAWS, keep=keep)
    large_job = paper_job(folder, 10 * DRAWS, keep=keep)
    pairs = [
        (_fresh_run(small_job, memory=True), _fresh_run(large_job, memory=True))
        for _ in range(PAIRS)
    ]
    what = f'1,000,000 draws, keep = "{keep}"'
    time_ratio = median(large.wall / small.wall for small, large in pairs)
    memory_ratio = median(large.memory / small.memory for small, large in pairs)
    report(f"{what}: times the time", time_ratio, most=11)
    report(f"{what}: times the peak memory", memory_ratio, most=1.5)
    report(f"{what}: peak memory, GiB", median(large.memory for _, large in pairs) / GIB, most=1)


def run() -> None:
    with scratch() as folder:
        _against_numpy(folder)
        for keep in ("draws", "summary"):
            _ten_times_the_draws(folder, keep)
    with scratch() as folder:
        few, many = _populations(folder, 5), _populations(folder, 50)
        report(
            f"50 populations against 5: times the time ({many.wall:.0f} s)",
            many.wall / few.wall,
            most=11,
        )
        report(
            "50 populations against 5: times the peak memory", many.memory / few.memory, most=1.5
        )
