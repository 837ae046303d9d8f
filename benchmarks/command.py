"""The paper's job as a whole command, and how it grows with the draws and the populations."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import GIB, HMD, Usage, command, job_file, report, scratch, seconds
from benchmarks.kernels import DRAWS, us_projection
from benchmarks.plain import plain_simulation
from mortdask.conventions import DEFAULT_AGES


def paper_job(folder: Path, draws: int, model: str = "ch") -> Path:
    data = {"source": HMD, "populations": ["USA"], "sexes": ["female"], "years": [1950, 2005]}
    tables: Any = {"data": data, f"models.{model}": {}, "forecast": {"until": 2050, "draws": draws}}
    return job_file(folder / f"{model}-{draws}.toml", tables)


def _populations(folder: Path, count: int) -> Usage:
    source = folder / f"data-{count}"
    source.mkdir()
    for number in range(count):
        (source / f"P{number}").symlink_to(HMD / "USA")
    data = {"source": source, "years": [1960, 2019]}
    tables: Any = {"data": data, "models.lee-carter": {}, "forecast": {"until": 2070}}
    return command("run", job_file(folder / f"{count}.toml", tables))


def run() -> None:
    plain = seconds(
        partial(plain_simulation, us_projection("ch"), DRAWS, np.array(DEFAULT_AGES)), 1
    )
    with scratch() as folder:
        job = paper_job(folder, DRAWS)
        small = command("run", job)
        wall = min(
            command("run", job, "--out", folder / f"{i}.zarr", memory=False).wall for i in range(3)
        )
        report(
            f"times as fast as NumPy's simulation alone ({wall:.1f} s, {plain:.1f} s)",
            plain / wall,
            12,
        )
        report("peak memory, GiB", small.memory / GIB, most=1)
        large = command("run", paper_job(folder, 10 * DRAWS))
        report(
            f"1,000,000 draws: times the time ({large.wall:.0f} s)",
            large.wall / small.wall,
            most=11,
        )
        report("1,000,000 draws: times the peak memory", large.memory / small.memory, most=1.5)
        report("1,000,000 draws: peak memory, GiB", large.memory / GIB, most=1)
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
