"""Two workers against one, and the whole world."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import mortdask
from benchmarks.command import paper_job
from benchmarks.common import DATA, example, report, scratch, seconds
from benchmarks.pairs import compare


def _run_seconds(job: Any, **options: Any) -> float:
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        return seconds(partial(mortdask.run, job, folder / "store.zarr", **options), 1)


def _workers(folder: Path) -> None:
    job = paper_job(folder, 1_000_000)
    two, one = (partial(_run_seconds, job, workers=count) for count in (2, 1))
    times = compare(two, one)
    report(f"two workers against one, on 1,000,000 draws of CH ({times})", times.speedup, 1.7)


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
    for part in (_workers, _world):
        with scratch() as folder:
            part(folder)
