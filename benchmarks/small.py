"""2,000 small populations with 100 draws, in CPU time against before."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mortdask
from benchmarks.common import HMD, ROOT, command, job_file, report, scratch
from benchmarks.pairs import compare, earlier_version

_POPULATIONS = 2000
_PEOPLE_IN_THE_US = 3e8


def _write_towns(path: Path) -> None:
    """Write women's deaths in towns of 50,000 to 500,000 people, at US rates of 1995-2019."""
    nation = mortdask.read(HMD, "USA").sel(sex="female", year=slice(1995, 2019), age=slice(0, 100))
    cells = nation[["deaths", "exposure"]].to_dataframe().reset_index()
    cells = cells[["sex", "year", "age", "deaths", "exposure"]]
    random = np.random.default_rng(0)
    towns = []
    for number in range(_POPULATIONS):
        share = random.uniform(50_000, 500_000) / _PEOPLE_IN_THE_US
        deaths = random.poisson(share * cells["deaths"])
        exposure = (share * cells["exposure"]).round(3)
        towns.append(cells.assign(population=f"T{number}", deaths=deaths, exposure=exposure))
    pd.concat(towns).to_csv(path, index=False)


def _cpu_seconds(job: Path, version: Path) -> float:
    store = job.with_suffix(".zarr")
    usage = command("run", job, "--out", store, memory=False, cwd=version)
    shutil.rmtree(store)
    return usage.cpu


def run() -> None:
    with scratch() as folder, earlier_version() as before:
        _write_towns(folder / "towns.csv")
        for model in ("lee-carter", "ensemble"):
            tables = {
                "data": {"source": "towns.csv"},
                f"models.{model}": {},
                "forecast": {"until": 2050, "draws": 100},
            }
            job = job_file(folder / f"{model}.toml", tables)
            times = compare(partial(_cpu_seconds, job, ROOT), partial(_cpu_seconds, job, before))
            report(f"{model}: times as fast ({times})", times.speedup, 2)
