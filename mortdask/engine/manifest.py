"""The manifest that a plan would have in a store of its own."""

from dataclasses import asdict
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from mortdask.engine.costs import size_of
from mortdask.job.groups import FitGroup
from mortdask.job.plan import Plan
from mortdask.store.groups import digest_of
from mortdask.store.manifest import Entry, Manifest, Pools, asked_ages
from mortdask.store.reach import reach_of

_PACKAGES = ("mortdask", "numpy", "scipy", "statsmodels", "llvmlite", "dask")
# The most draws and the most bytes in a chunk, by back end.
_CHUNK_DRAWS = {"cpu": 10_000, "gpu": 100_000}
_CHUNK_BYTES = {"cpu": 64e6, "gpu": 640e6}
# The sizes that a chunk may have, unless the job names one.
_ROUND_SIZES = (100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000)


@cache
def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _draws_per_chunk(plan: Plan, group: FitGroup, backend: str) -> int:
    forecast = plan.job.forecast
    if forecast.chunk_size:
        return min(forecast.chunk_size, forecast.draws)
    affordable = _CHUNK_BYTES[backend] / size_of(plan, group).bytes_per_draw
    limit = min(_CHUNK_DRAWS[backend], affordable)
    size = max((size for size in _ROUND_SIZES if size <= limit), default=_ROUND_SIZES[0])
    return min(size, forecast.draws)


def _model_settings(group: FitGroup) -> dict[str, Any]:
    choice = group.choice
    settings = {"kind": choice.kind, "revision": choice.model.revision}
    settings |= choice.options.model_dump(mode="json", exclude_defaults=True)
    if group.origin is not None:
        settings["origin"] = group.origin
    return settings


class _Listing:
    """Gathers the settings, pools and entries of a plan's groups."""

    def __init__(self, plan: Plan, backend: str) -> None:
        self.plan = plan
        self.backend = backend
        self.checksums = {series.name: series.checksum for series in plan.series}
        self.scenarios = {label: scenario.settings() for label, scenario in plan.scenarios.items()}
        self.pools: Pools = {}
        self.entries: list[Entry] = []
        self._known_variants: dict[object, dict[str, str]] = {}

        output = plan.job.output
        self.settings: dict[str, dict[str, Any]] = {
            "forecast": {"seed": plan.job.forecast.seed},
            "output": {"measures": sorted(output.measures), "ages": output.ages},
        }
        for label, values in self.scenarios.items():
            self.settings[f"scenarios.{label}"] = values

    def _variants(self, scored_on: object) -> dict[str, str]:
        """Return the digest of each scenario, together with the data that score a backtest."""
        if scored_on not in self._known_variants:
            variants = {label: digest_of(keys, scored_on) for label, keys in self.scenarios.items()}
            self._known_variants[scored_on] = variants
        return self._known_variants[scored_on]

    def add(self, group: FitGroup) -> None:
        job = self.plan.job
        model = _model_settings(group)
        self.settings[f"models.{group.label}"] = model | {"until": group.until}
        if group.choice.joint != "none":
            self.pools.setdefault(group.label, []).append([str(key) for key in group.pool])

        basis = digest_of(job.forecast.seed, model, group.fitted_data)
        chunk = _draws_per_chunk(self.plan, group, self.backend)
        for unit in group.units:
            scored_on = group.origin and self.checksums[str(unit.series_key)]
            for label, variant in self._variants(scored_on).items():
                entry = Entry(
                    unit.population,
                    unit.sex,
                    unit.model,
                    scenario=label,
                    draws=job.forecast.draws,
                    chunk=chunk,
                    until=group.until,
                    measures=tuple(sorted(job.output.measures)),
                    ages=asked_ages(job.output.ages),
                    keep=job.output.keep,
                    basis=basis,
                    variant=variant,
                )
                self.entries.append(entry)


def _reading(plan: Plan, checksums: dict[str, str]) -> dict[str, Any]:
    """Return what lets a later run tell that the store holds the data of its files."""
    data = plan.data
    if data.fingerprint is None:
        return {}
    fingerprint = asdict(data.fingerprint)
    return {"fingerprint": fingerprint, "series": checksums, "warnings": list(data.warnings)}


def manifest_of(plan: Plan, backend: str) -> Manifest:
    """Return the plan's manifest. The back end decides only the size of its chunks."""
    listing = _Listing(plan, backend)
    for group in plan.groups:
        listing.add(group)
    return Manifest(
        job=plan.job.resolved(),
        input_checksums=listing.checksums,
        versions={package: _version(package) for package in _PACKAGES},
        settings=listing.settings,
        pools=listing.pools,
        forecasts=listing.entries,
        reading=_reading(plan, listing.checksums),
        reach=reach_of(plan.scenarios, {entry.series_key for entry in listing.entries}),
    )
