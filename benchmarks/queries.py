"""What queries read, and how their time and memory depend on the store."""

from functools import partial
from pathlib import Path
from typing import Any

import mortdask
from benchmarks.command import paper_job
from benchmarks.common import GIB, HMD, command, report, scratch, seconds
from mortdask.store.files import Files


class _CountingFiles(Files):
    count = 0

    def read(self, key: str, start: int = 0, size: int = -1) -> bytes:
        content = super().read(key, start, size)
        self.count += len(content)
        return content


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


def run() -> None:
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
