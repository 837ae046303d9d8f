"""The manifest that a plan comes to, and the disk and memory that it will take."""

from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from mortdask.conventions import TOP_AGE
from mortdask.errors import InputError
from mortdask.job.plan import FitGroup, Plan
from mortdask.measures.evaluation import kept_ages
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.store import Store

_PACKAGES = ("mortdask", "numpy", "scipy", "statsmodels", "numba", "llvmlite", "dask")
# The draws in a chunk, and the most bytes, by back end.
_CHUNKS = {"cpu": (10_000, 64e6), "gpu": (100_000, 640e6)}
_LADDER = [digit * 10**power for power in range(2, 6) for digit in (1, 2, 5)]
_BYTES_PER_GROUP = 250_000
_WORKER_BASE_BYTES = 250e6


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _bytes_per_draw(plan: Plan, group: FitGroup) -> int:
    output = plan.job.output
    ages = kept_ages(output.ages, np.arange(group.first_age, TOP_AGE + 1))
    rows = group.choice.model.stored + len(output.measures) * len(ages)
    return 4 * rows * (group.until - group.first_year + 1)


def _chunk(plan: Plan, group: FitGroup, backend: str) -> int:
    forecast, (most, budget) = plan.job.forecast, _CHUNKS[backend]
    limit = min(most, budget / _bytes_per_draw(plan, group))
    size = forecast.chunk_size or max([_LADDER[0], *(step for step in _LADDER if step <= limit)])
    return min(size, forecast.draws)


def manifest_of(plan: Plan, backend: str) -> Manifest:
    job = plan.job
    settings: dict[str, dict[str, Any]] = {
        "forecast": {"seed": job.forecast.seed},
        "output": {"measures": sorted(job.output.measures), "ages": job.output.ages},
    }
    for label, scenario in plan.scenarios.items():
        settings[f"scenarios.{label}"] = scenario.model_dump(mode="json", exclude_defaults=True)
    pools: dict[str, list[list[str]]] = {}
    entries = []
    for group in plan.groups:
        if (table := f"models.{group.label}") not in settings:
            options = group.choice.options.model_dump(mode="json", exclude_defaults=True)
            settings[table] = {"kind": group.choice.kind, "until": group.until, **options}
            settings[table] |= {} if group.origin is None else {"origin": group.origin}
        if group.choice.joint != "none":
            pools.setdefault(group.label, []).append(["/".join(unit[:2]) for unit in group.units])
        sizes = job.forecast.draws, _chunk(plan, group, backend)
        entries += [Entry(*unit, label, *sizes) for unit in group.units for label in plan.scenarios]
    checksums = {series.name: series.checksum for series in plan.series}
    versions = {package: _version(package) for package in _PACKAGES}
    return Manifest(job.resolved(), checksums, versions, settings, pools, entries)


@dataclass(frozen=True)
class Estimate:
    fits: int
    forecasts: int
    chunks: int
    tasks: int
    store_bytes: int
    new_bytes: int
    worker_bytes: int


def estimate(plan: Plan, entries: list[Entry], tasks: int, existing: Store | None) -> Estimate:
    """`new_bytes` leaves out what the `existing` store holds of this job already."""
    per_draw = {u: _bytes_per_draw(plan, group) for group in plan.groups for u in group.units}
    total = new = 0
    for entry in entries:
        stored = StoredForecast(existing, entry) if existing else None
        done = 0
        if stored and stored.attrs:
            done = (
                entry.chunks
                if stored.done
                else sum(bool(stored.receipt(i)) for i in range(entry.chunks))
            )
        total += entry.chunks * entry.chunk * per_draw[entry.unit] + _BYTES_PER_GROUP
        new += (entry.chunks - done) * entry.chunk * per_draw[entry.unit] + _BYTES_PER_GROUP * (
            not done
        )
    largest = max(
        max(2 * entry.chunk * per_draw[entry.unit], 40 * entry.draws) for entry in entries
    )
    chunks = sum(entry.chunks for entry in entries)
    return Estimate(
        len(per_draw), len(entries), chunks, tasks, total, new, int(_WORKER_BASE_BYTES + largest)
    )


def check_disk(store: Store, needed: int) -> None:
    from dask.utils import format_bytes

    free = store.files.free_bytes()
    if free is not None and needed > free:
        raise InputError(
            f"the job needs about {format_bytes(needed)} at {store.location}, and "
            f"{format_bytes(free)} are free; lower `draws`, or keep fewer ages or measures"
        )
