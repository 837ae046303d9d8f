"""What queries read, and how their time and memory depend on the store."""

from functools import partial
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
        many = {"stress": [step / 100 for step in range(1, 20)]}
        tables = {
            "data": {"source": str(HMD), "years": [1960, 2019]},
            "models": {"lee-carter": {}},
            "scenarios": {"s": many},
        }
        mortdask.run(tables | {"forecast": {"until": 2050, "draws": 100}}, wide)

        def summary(store: Any) -> None:
            mortdask.open(store).query(
                population="USA", sex="female", scenario="baseline", year=2050
            )

        base, deep, broad = (seconds(partial(summary, store), 20) for store in (small, large, wide))
        report(
            f"summary query: time at 1,000 times the draws ({1e3 * deep:.1f} ms)",
            deep / base,
            most=1.5,
        )
        report(
            f"summary query: time at 920 times the forecasts ({1e3 * broad:.1f} ms)",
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
