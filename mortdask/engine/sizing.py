"""The manifest that a plan comes to, and the disk and memory that it will take."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from itertools import product
from typing import Any

import numpy as np

from mortdask.conventions import TOP_AGE
from mortdask.errors import InputError
from mortdask.job.groups import FitGroup
from mortdask.job.plan import Plan
from mortdask.measures.evaluation import kept_ages
from mortdask.store.forecast import StoredForecast
from mortdask.store.groups import digest_of
from mortdask.store.manifest import Entry, Manifest, asked_ages
from mortdask.store.reach import reach_of
from mortdask.store.store import Store

_PACKAGES = ("mortdask", "numpy", "scipy", "statsmodels", "llvmlite", "dask")
# The draws in a chunk, and the most bytes, by back end.
_CHUNKS = {"cpu": (10_000, 64e6), "gpu": (100_000, 640e6)}
_LADDER = [digit * 10**power for power in range(2, 6) for digit in (1, 2, 5)]
# The most draws that a task holds at once.
HELD_BYTES = {"cpu": 128_000_000, "gpu": 1_000_000_000}
# Rough costs, which only decide how work is cut into tasks.
_CELL_SECONDS, _VALUE_SECONDS, _FORECAST_SECONDS = 1.2e-9, 5e-9, 0.005
_BYTES_PER_GROUP = 100_000
_WORKER_BASE_BYTES = 250e6


@cache
def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


@dataclass(frozen=True)
class Size:
    """Of one forecast. `held_bytes` are the draws of its kept measures; `seconds` are on a core."""

    years: int
    ages: int
    bytes_per_draw: int
    held_bytes: int
    seconds: float


def size_of(plan: Plan, group: FitGroup) -> Size:
    output, draws = plan.job.output, plan.job.forecast.draws
    grid, years = np.arange(group.first_age, TOP_AGE + 1), group.until - group.first_year + 1
    ages = len(kept_ages(output.ages, grid))
    values = len(output.measures) * ages * years
    seconds = _FORECAST_SECONDS + draws * (
        years * len(grid) * _CELL_SECONDS + values * _VALUE_SECONDS
    )
    per_draw = 4 * (values + group.choice.model.stored * years)
    return Size(years, ages, per_draw, 4 * values * draws, seconds)


def _chunk(plan: Plan, group: FitGroup, backend: str) -> int:
    forecast, (most, budget) = plan.job.forecast, _CHUNKS[backend]
    limit = min(most, budget / size_of(plan, group).bytes_per_draw)
    size = forecast.chunk_size or max([_LADDER[0], *(step for step in _LADDER if step <= limit)])
    return min(size, forecast.draws)


def _model_settings(group: FitGroup) -> dict[str, Any]:
    choice = group.choice
    settings = {"kind": choice.kind, "revision": choice.model.revision}
    settings |= choice.options.model_dump(mode="json", exclude_defaults=True)
    return settings | ({} if group.origin is None else {"origin": group.origin})


def manifest_of(plan: Plan, backend: str) -> Manifest:
    job, output = plan.job, plan.job.output
    kept = tuple(sorted(output.measures)), asked_ages(output.ages), output.keep
    settings: dict[str, dict[str, Any]] = {
        "forecast": {"seed": job.forecast.seed},
        "output": {"measures": sorted(output.measures), "ages": output.ages},
    }
    scenarios = {label: one.settings() for label, one in plan.scenarios.items()}
    settings |= {f"scenarios.{label}": values for label, values in scenarios.items()}
    checksums = {series.name: series.checksum for series in plan.series}
    pools: dict[str, list[list[str]]] = {}
    entries = []
    for group in plan.groups:
        model = _model_settings(group)
        settings[f"models.{group.label}"] = model | {"until": group.until}
        if group.choice.joint != "none":
            pools.setdefault(group.label, []).append(["/".join(owner) for owner in group.pool])
        sizes = job.forecast.draws, _chunk(plan, group, backend), group.until
        basis = digest_of(job.forecast.seed, model, group.fitted_data)
        for unit, (label, values) in product(group.units, scenarios.items()):
            scored = group.origin and checksums[str(unit.series_key)]
            fields: tuple[Any, ...] = (*unit, label, *sizes, *kept)
            entry = Entry(*fields)._replace(basis=basis, variant=digest_of(values, scored))
            entries.append(entry)
    versions = {package: _version(package) for package in _PACKAGES}
    reach = reach_of(plan.scenarios, {entry.series_key for entry in entries})
    return Manifest(job.resolved(), checksums, versions, settings, pools, entries, reach)


@dataclass(frozen=True)
class Estimate:
    """`new_bytes` leave out what the store holds of this job already."""

    fits: int
    forecasts: int
    chunks: int
    store_bytes: int
    new_bytes: int
    worker_bytes: int


def estimate(plan: Plan, entries: list[Entry], existing: Store | None) -> Estimate:
    sizes = {unit: size for g in plan.groups for size in [size_of(plan, g)] for unit in g.units}
    total = new = largest = 0
    for entry in entries:
        size, stored = sizes[entry.unit], StoredForecast(existing, entry) if existing else None
        shard, finished = entry.chunk * size.bytes_per_draw, bool(stored and stored.done)
        done = entry.chunks if finished else len(stored.chunks_done()) if stored else 0
        total += entry.chunks * shard + _BYTES_PER_GROUP
        new += (entry.chunks - done) * shard + _BYTES_PER_GROUP * (not finished)
        held = max(min(size.held_bytes, HELD_BYTES["cpu"]), 4 * entry.draws)
        largest = max(largest, held + 2 * shard)
    chunks = sum(entry.chunks for entry in entries)
    return Estimate(len(sizes), len(entries), chunks, total, new, int(_WORKER_BASE_BYTES + largest))


def check_room_for_groups(plan: Plan, store: Store) -> None:
    """Refuse, from counts alone, a job whose forecasts would fill the disk without any draws."""
    from dask.utils import format_bytes

    fits = sum(len(group.units) for group in plan.groups)
    forecasts = fits * len(plan.scenarios)
    needed, free = forecasts * _BYTES_PER_GROUP, store.files.free_bytes()
    # What the store holds already may be these very forecasts.
    if free is None or needed <= free or needed <= free + store.files.used_bytes():
        return
    raise InputError(
        f"{fits:,} fits x {len(plan.scenarios):,} scenarios make {forecasts:,} forecasts. Even "
        f"without draws they need about {format_bytes(needed)} at {store.location}, and "
        f"{format_bytes(free)} are free; name fewer models, scenarios or populations"
    )


def check_disk(store: Store, needed: int) -> None:
    from dask.utils import format_bytes

    free = store.files.free_bytes()
    if free is not None and needed > free:
        raise InputError(
            f"the job needs about {format_bytes(needed)} at {store.location}, and "
            f"{format_bytes(free)} are free; "
            'lower `draws`, keep fewer ages or measures, or set keep = "summary" (forecasts '
            "whose draws are stored already go on keeping them)"
        )
