"""What queries read, and how their time and memory depend on the store."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import mortdask
from benchmarks.command import paper_job
from benchmarks.common import GIB, HMD, ROOT, command, measured, report, scratch, seconds
from benchmarks.kernels import us_projection
from benchmarks.pairs import compare, earlier_version, timed
from benchmarks.sweep import sweep_store
from mortdask.conventions import DEFAULT_AGES, QUANTILES
from mortdask.kernels import fused
from mortdask.kernels.projection import Draws
from mortdask.kernels.reduction import reduced
from mortdask.store.files import Files


class _CountingFiles(Files):
    count = 0

    def read(self, key: str) -> bytes:
        content = super().read(key)
        self.count += len(content)
        return content

    def read_spans(self, key: str, spans: Sequence[tuple[int, int]]) -> Iterator[bytes]:
        for content in super().read_spans(key, spans):
            self.count += len(content)
            yield content


def _share_read(store: Any, **query: Any) -> float:
    results = mortdask.open(store)
    results.store.files = files = _CountingFiles(results.store.location)
    results.query(**query)
    return files.count / files.used_bytes()


def _forty_countries(folder: Path, store: Path) -> None:
    (source := folder / "countries").mkdir()
    for name in ("USA", *(f"P{number}" for number in range(39))):
        (source / name).symlink_to(HMD / "USA")
    job = {
        "data": {"source": source, "years": [1960, 2019]},
        "models": {"lc": {"kind": "lee-carter", "components": [1, 2, 3, 4, 5]}},
        "scenarios": {"s": {"stress": [-0.2, -0.1, 0.1, 0.2, 0.3]}},
        "forecast": {"until": 2070, "draws": 64},
    }
    mortdask.run(job, store)


def _summary_of_a_million(folder: Path) -> None:
    projection, ages = us_projection("lee-carter"), np.array(DEFAULT_AGES)
    launch = fused.life_tables(
        [projection], Draws((1, 2), range(1_000_000)), ["ex"], ages, projection.years[1:11]
    )
    kernel, summary = [], []
    for _ in range(3):
        made: list[Any] = []
        kernel.append(seconds(partial(made.extend, fused.run([launch])), 1))
        summary.append(seconds(partial(reduced, made[0].measures, QUANTILES), 1))
    report(
        "summary of 1,000,000 draws: share of Lee-Carter's kernel",
        min(summary) / min(kernel),
        most=0.25,
    )
    job = paper_job(folder, 1_000_000, "lee-carter")
    job.write_text(f'{job.read_text()}\n[output]\nkeep = "summary"')
    usage = command("run", job, "--out", folder / "summary.zarr")
    report("    peak memory of that run, GiB", usage.memory / GIB, most=1)


def _cohort_annuity() -> None:
    draws, years = 100_000, 46
    fit = mortdask.fit(HMD / "USA", "lee-carter", sex="female", years=[1950, 2005])
    results, found = fit.forecast(2005 + years, draws=draws, keep="summary"), fit.dataset
    a, b, k = found["a"].values[65:], found["b1"].values[65:], found["parameters"].values[:, 0]

    def plain() -> Any:
        """Only the cohort's own cells are computed."""
        random, changes = np.random.default_rng(0), np.diff(k)
        drift = random.normal(changes.mean(), changes.std() / len(changes) ** 0.5, (draws, 1))
        paths = k[-1] + np.cumsum(drift + changes.std() * random.standard_normal((draws, years)), 1)
        mx = np.exp(np.resize(a, years) + np.resize(b, years) * paths)
        values = 1 + np.cumprod(1 - mx / (1 + mx / 2), axis=1) @ 1.03 ** -np.arange(1, years + 1)
        return values.mean(), values.std(), np.quantile(values, QUANTILES)

    asked = {"year": 2006, "age": 65, "basis": "cohort", "interest": 0.03}
    ours, theirs = seconds(partial(results.query, "annuity_due", **asked), 5), seconds(plain)
    what = f"cohort annuity: times as fast as NumPy ({1e3 * ours:.0f} ms, {1e3 * theirs:.0f} ms)"
    report(what, theirs / ours, 15)


def _summary_against_xarray(store: Path) -> None:
    """Time a query of one year and age. xarray is given its quickest way, which is without dask."""

    def by_xarray() -> None:
        cubes = xr.open_zarr(store, group="summary", consolidated=False, chunks=None)
        cubes["ex"].sel(year=2050, age=65).to_dataframe()

    def by_mortdask() -> None:
        mortdask.open(store).query(year=2050, age=65)

    by_xarray()  # Neither side is to pay for its imports here.
    by_mortdask()
    in_python = compare(timed(by_mortdask), timed(by_xarray))
    report(f"sweep's summary query: times as fast as xarray ({in_python})", in_python.speedup, 1)

    script = (
        "import xarray as xr;"
        f"cubes = xr.open_zarr({str(store)!r}, group='summary', consolidated=False, chunks=None);"
        "print(cubes['ex'].sel(year=2050, age=65).to_dataframe())"
    )
    as_commands = compare(
        timed(partial(command, "query", store, "--year", 2050, "--age", 65, memory=False)),
        timed(partial(measured, "-c", script, memory=False)),
    )
    report(f"    as commands ({as_commands})", as_commands.speedup, 1)


def _commands_against_before(store: Path, before: Path, store_before: Path) -> None:
    """Time commands on the whole sweep. Each version asks the store that it wrote itself."""

    def against_before(what: str, least: float, name: str, *flags: object) -> None:
        pair = compare(
            timed(partial(command, name, store, *flags, memory=False, cwd=ROOT)),
            timed(partial(command, name, store_before, *flags, memory=False, cwd=before)),
        )
        report(f"sweep's {what}: times as fast as before ({pair})", pair.speedup, least)

    cohort = ("--measure", "cohort_ex", "--age", 65, "--year", 2025)
    against_before("cohort_ex at 65 in 2025", 4, "query", *cohort)
    against_before("differences in 2050", 4, "query", "--versus", "baseline", "--year", 2050)
    with scratch() as folder:
        against_before("report", 2, "report", "--out", folder / "page.html")


def _questions_to_the_sweep() -> None:
    with sweep_store() as store, earlier_version() as before, sweep_store(before) as store_before:
        _summary_against_xarray(store)
        _commands_against_before(store, before, store_before)


def run() -> None:
    _questions_to_the_sweep()
    _cohort_annuity()
    with scratch() as folder:
        _summary_of_a_million(folder)
    with scratch() as folder:
        small, large = (paper_job(folder, draws, "lee-carter") for draws in (1000, 1_000_000))
        for job in (small, large):
            command("run", job, memory=False)
        small, large, wide = (
            small.with_suffix(".zarr"),
            large.with_suffix(".zarr"),
            folder / "wide.zarr",
        )
        _forty_countries(folder, wide)
        mortdask.write_report(wide, page := folder / "report.html")
        report(
            "report of 40 countries × 2 × 5 models × 6 scenarios, MB",
            page.stat().st_size / 1e6,
            most=10,
        )

        def summary(store: Any) -> None:
            model = "lc-components=1" if store == wide else None
            mortdask.open(store).query(
                population="USA", sex="female", model=model, scenario="baseline", year=2050
            )

        base, deep, broad = (seconds(partial(summary, store), 20) for store in (small, large, wide))
        report(
            f"summary query: time at 1,000 times the draws ({1e3 * deep:.1f} ms)",
            deep / base,
            most=1.5,
        )
        report(
            f"summary query: time at 2,400 times the forecasts ({1e3 * broad:.1f} ms)",
            broad / base,
            most=3,
        )
        report("summary query: share of the store read", _share_read(large), most=1e-4)
        report(
            "one year's draws at 1,000,000: share read",
            _share_read(large, year=2040, quantiles=0.995),
            most=0.05,
        )
        usage = command("query", large, "--year", 2040, "--age", 67, "--quantile", 0.995)
        report(
            "one year at an age that was not kept: peak memory, GiB", usage.memory / GIB, most=0.5
        )
    report("`mortdask --help`, seconds", seconds(partial(command, "--help", memory=False)))
