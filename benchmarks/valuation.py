"""Books of lives against NumPy life by life, and one-year capital against a loop over pystmomo."""

import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mortdask
from benchmarks.common import GIB, HMD, command, report, scratch, seconds
from mortdask.conventions import Array

_DRAWS, _TIMED_LIVES, _REFITS = 10_000, 100, 2000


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


def _books(folder: Path) -> None:
    job = {
        "data": {"source": HMD / "USA", "years": [1960, 2019]},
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
    plain = seconds(partial(_plain, small[:_TIMED_LIVES], rates), 1) * len(small) / _TIMED_LIVES
    ours = seconds(partial(results.value, small, **asked), 2)
    report(f"100,000 lives: times as fast as NumPy ({ours:.1f} s, {plain:.0f} s)", plain / ours, 50)
    million = seconds(partial(results.value, large, **asked), 2)
    report(f"1,000,000 lives: times that time ({million:.1f} s)", million / ours, most=3)
    monthly = seconds(partial(results.value, small.assign(frequency=12), **asked), 1)
    report("100,000 lives paid monthly, seconds", monthly)
    grouped = results.value(small[:1000], show="draws", **asked)["value"]
    error = np.abs(grouped / _plain(small[:1000], rates) - 1).max()
    report("1,000 grouped lives: largest relative error of a draw", error, most=1e-4)
    small.to_csv(folder / "book.csv", index=False)
    usage = command(
        "value", folder / "store.zarr", folder / "book.csv", "--year", 2025, "--interest", 0.03
    )
    report("100,000 lives, as a command: peak memory, GiB", usage.memory / GIB, most=1)


def _capital(folder: Path) -> None:
    data = {"source": HMD / "GBRTENW", "sexes": ["male"], "years": [1961, 2010], "ages": [50, 104]}
    job = {"data": data, "models": {"poisson-lee-carter": {}}, "forecast": {"until": 2050}}
    results, found = mortdask.run(job, folder / "capital.zarr"), list[Any]()
    life = pd.DataFrame({"sex": ["male"], "age": 70, "amount": 1, "term": 35, "frequency": 365})
    ours = seconds(
        lambda: found.append(results.value(life, year=2011, interest=0.03, one_year=True)), 2
    )
    for name in ("one_year_mean", "one_year_capital", "run_off_capital"):
        report(f"England and Wales: {name}", found[0][name].item())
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
        for _ in range(20):
            deaths[:, -1] = random.poisson(expected)
            pystmomo.forecast(
                pystmomo.lc().fit(deaths, exposure, cells["age"].values, cells["year"].values), h=35
            )

    loop = seconds(theirs, 1) * _REFITS / 20
    report(f"2,000 refits: times as fast as pystmomo ({ours:.1f} s, {loop:.0f} s)", loop / ours, 20)


def run() -> None:
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        _capital(folder)
        _books(folder)
