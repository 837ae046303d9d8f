"""Books of lives against NumPy life by life and against before, and one-year capital."""

import json
import tomllib
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mortdask
from benchmarks.common import GIB, HMD, ROOT, command, measured, report, scratch, seconds
from benchmarks.pairs import compare, earlier_version, timed
from mortdask.conventions import Array

_DRAWS, _TIMED_LIVES, _REFITS = 10_000, 100, 2000
_TIMED_REFITS = 20


def _book(count: int) -> pd.DataFrame:
    """Made-up pensioners, each with a spouse, paid yearly."""
    random = np.random.default_rng(0)
    age, male = random.triangular(50, 68, 100, count), random.random(count) < 0.5
    return pd.DataFrame(
        {
            "sex": np.where(male, "male", "female"),
            "age": age,
            "amount": random.lognormal(9, 0.7, count),
            "multiplier": random.uniform(0.8, 1.3, count),
            "spouse_sex": np.where(male, "female", "male"),
            "spouse_age": np.maximum(age + random.normal(0, 3, count), 45),
            "spouse_share": 0.5,
        }
    ).round(3)


def _plain(book: pd.DataFrame, rates: dict[str, Array]) -> Array:
    """One life at a time, on all draws at once. `rates` are by (year, age, draw)."""

    def alive(sex: str, age: float, multiplier: float, count: int) -> Array:
        years = np.minimum(np.arange(count), 110 - int(age))
        mx = multiplier * rates[sex][years, int(age) + years - 45]
        lx = np.cumprod(np.vstack([np.ones(_DRAWS), 1 - mx / (1 + mx / 2)]), axis=0)
        between = lx[:-1] + age % 1 * (lx[1:] - lx[:-1])
        return between / between[0]

    total = np.zeros(_DRAWS)
    for row in book.itertuples():
        count = 121 - int(min(row.age, row.spouse_age))
        own = alive(row.sex, row.age, row.multiplier, count)
        spouse = alive(row.spouse_sex, row.spouse_age, 1, count)
        total += (
            row.amount * 1.03 ** -np.arange(count) @ (own + row.spouse_share * spouse * (1 - own))
        )
    return total


def _scaled(work: Callable[[], object], factor: float) -> Callable[[], float]:
    """Return a function that does a part of some work, and returns the seconds of the whole."""
    seconds_of_part = timed(work)
    return lambda: factor * seconds_of_part()


def _small_books(folder: Path) -> None:
    """Time the README's command against before, and a book in ten groups against it whole."""
    # Each version reads the store that it wrote itself.
    job = (ROOT / "jobs" / "quickstart.toml").read_text()
    written_to = tomllib.loads(job)["output"]["store"]
    options = ["--year", 2025, "--interest", 0.03, "--model", "ensemble"]

    def readme_command(name: str, version: Path) -> Callable[[], float]:
        (folder / f"{name}.toml").write_text(job.replace(written_to, f"{name}.zarr"))
        command("run", folder / f"{name}.toml", memory=False, cwd=version)
        arguments = ["value", folder / f"{name}.zarr", ROOT / "jobs" / "book.csv", *options]
        return lambda: command(*arguments, memory=False, cwd=version).wall

    with earlier_version() as before:
        readme = compare(readme_command("now", ROOT), readme_command("before", before))
    report(f"The README's value: times as fast as before ({readme})", readme.speedup, 4)

    book = _book(2000).assign(section=np.arange(2000) % 10)
    results = mortdask.open(folder / "now.zarr")
    value = partial(results.value, book, year=2025, interest=0.03, model="ensemble")
    split = compare(timed(partial(value, by="section")), timed(value))
    report(f"2,000 rows in ten groups: times the time whole ({split})", 1 / split.speedup, most=2)


def _cash_flows(folder: Path, job: dict[str, Any]) -> None:
    """Time the cash flows of the folder's book against before, each on its own store."""
    arguments = [folder / "book.csv", "--year", 2025, "--show", "cash-flows"]

    def cash_flows(store: Path, version: Path) -> Callable[[], float]:
        return lambda: command("value", store, *arguments, memory=False, cwd=version).wall

    with earlier_version() as before:
        earlier_store = folder / "earlier.zarr"
        running = "import json, sys, mortdask; mortdask.run(json.loads(sys.argv[1]), sys.argv[2])"
        measured("-c", running, json.dumps(job), earlier_store, memory=False, cwd=before)
        flows = compare(cash_flows(folder / "store.zarr", ROOT), cash_flows(earlier_store, before))
    report(f"100,000 lives' cash flows: times as fast as before ({flows})", flows.speedup, 1)


def _books(folder: Path) -> None:
    job = {
        "data": {"source": str(HMD / "USA"), "years": [1960, 2019]},
        "models": {"ensemble": {}},
        "forecast": {"until": 2090, "draws": _DRAWS},
        "output": {"keep": "summary"},
    }
    results, asked = mortdask.run(job, folder / "store.zarr"), {"year": 2025, "interest": 0.03}
    small, large = _book(100_000), _book(1_000_000)
    rates = {
        sex: results.draws("mx", sex=sex, year="2025:", age="45:110").values
        for sex in ("female", "male")
    }
    ours = timed(partial(results.value, small, **asked))
    plain = _scaled(partial(_plain, small[:_TIMED_LIVES], rates), len(small) / _TIMED_LIVES)
    pace = compare(ours, plain)
    report(f"100,000 lives: times as fast as NumPy ({pace})", pace.speedup, 50)
    growth = compare(timed(partial(results.value, large, **asked)), ours)
    report(f"1,000,000 lives: times that time ({growth})", 1 / growth.speedup, most=3)
    sections = small.assign(section=np.arange(len(small)) % 10)
    split = compare(timed(partial(results.value, sections, by="section", **asked)), ours)
    report(
        f"100,000 lives in ten groups: times the time whole ({split})", 1 / split.speedup, most=2
    )
    monthly = seconds(partial(results.value, small.assign(frequency=12), **asked), 1)
    report("100,000 lives paid monthly, seconds", monthly)
    grouped = results.value(small[:5000], show="draws", **asked)["value"]
    error = np.abs(grouped / _plain(small[:5000], rates) - 1).max()
    report("5,000 grouped lives: largest relative error of a draw", error, most=1e-4)
    small.to_csv(folder / "book.csv", index=False)
    usage = command(
        "value", folder / "store.zarr", folder / "book.csv", "--year", 2025, "--interest", 0.03
    )
    report("100,000 lives, as a command: peak memory, GiB", usage.memory / GIB, most=1)
    _cash_flows(folder, job)


def _capital(folder: Path) -> None:
    data = {"source": HMD / "GBRTENW", "sexes": ["male"], "years": [1961, 2010], "ages": [50, 104]}
    job = {"data": data, "models": {"poisson-lee-carter": {}}, "forecast": {"until": 2050}}
    results = mortdask.run(job, folder / "capital.zarr")
    life = pd.DataFrame({"sex": ["male"], "age": 70, "amount": 1, "term": 35, "frequency": 365})
    ours = partial(results.value, life, year=2011, interest=0.03, one_year=True)
    capital = ours()
    for name in ("one_year_mean", "one_year_capital", "run_off_capital"):
        report(f"England and Wales: {name}", capital[name].item())
    if not find_spec("pystmomo"):
        print("  skipped: pip install --no-deps pystmomo")
        return
    import pystmomo

    cells = mortdask.read(data["source"], sexes="male").sel(
        year=slice(1961, 2011), age=slice(50, 104)
    )
    deaths, exposure = (cells[name].squeeze().values.T.copy() for name in ("deaths", "exposure"))
    random, expected = np.random.default_rng(0), deaths[:, -1].copy()

    def theirs() -> None:
        for _ in range(_TIMED_REFITS):
            deaths[:, -1] = random.poisson(expected)
            pystmomo.forecast(
                pystmomo.lc().fit(deaths, exposure, cells["age"].values, cells["year"].values), h=35
            )

    refits = compare(timed(ours), _scaled(theirs, _REFITS / _TIMED_REFITS))
    report(f"2,000 refits: times as fast as pystmomo ({refits})", refits.speedup, 20)


def run() -> None:
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        _capital(folder)
        _small_books(folder)
        _books(folder)
