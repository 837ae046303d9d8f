"""The store's root attributes: what it is meant to hold, and what that was computed from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from mortdask.conventions import COORDINATES, ForecastKey, SeriesKey, Unit

FORMAT_VERSION = 3
_MADE_BY = "mortdask"
_REQUIRED = ("job", "input_checksums", "versions", "settings", "pools", "forecasts")
# These are written only where they say something.
_OPTIONAL = ("reach", "outgrown", "outgrown_data", "landing", "reading")

# The ages that a job keeps: some, "all", or None for the default ones.
AskedAges: TypeAlias = tuple[int, ...] | str | None
# By model, the groups of series that it fits jointly, each as a list of their names.
Pools: TypeAlias = dict[str, list[list[str]]]
# By scenario, the names of the series that it changes, each with a digest of its scale or path.
Reach: TypeAlias = dict[str, dict[str, str]]


class Entry(NamedTuple):
    """One forecast, as it was asked for. It is stored as a list, so the fields' order is fixed.

    `chunk` is the number of draws in each of its shards, and `until` is its last year. `keep` is
    "draws" or "summary". `basis` is a digest of the seed, data and settings that its fit came
    from, and `variant` one of its scenario and of the data that score a backtest.
    """

    population: str
    sex: str
    model: str
    scenario: str
    draws: int
    chunk: int
    until: int
    measures: tuple[str, ...]
    ages: AskedAges
    keep: str = "draws"
    basis: str = ""
    variant: str = ""

    @property
    def unit(self) -> Unit:
        return Unit(self.population, self.sex, self.model)

    @property
    def key(self) -> ForecastKey:
        return ForecastKey(self.population, self.sex, self.model, self.scenario)

    @property
    def series_key(self) -> SeriesKey:
        return SeriesKey(self.population, self.sex)

    @property
    def series_name(self) -> str:
        return f"{self.population}/{self.sex}"

    @property
    def labels(self) -> dict[str, str]:
        """Its population, sex, model and scenario, by those names."""
        return dict(zip(COORDINATES, self.key, strict=True))

    @property
    def request(self) -> tuple[object, ...]:
        """The fields that decide its results, for digests. The size of its shards does not."""
        size = (self.draws, self.until, self.measures, self.ages, self.keep)
        return (*size, self.basis, self.variant)

    @property
    def chunks(self) -> int:
        """The number of its shards, which is 0 if it keeps no draws."""
        if self.keep != "draws":
            return 0
        return (self.draws + self.chunk - 1) // self.chunk

    def indices(self, chunk: int) -> range:
        """Return the draws in the shard of this number."""
        start = chunk * self.chunk
        return range(start, min(start + self.chunk, self.draws))

    def __str__(self) -> str:
        return "/".join(self.key)


def asked_ages(ages: list[int] | AskedAges) -> AskedAges:
    """Return a job's `output.ages` in the form that an entry holds."""
    return tuple(ages) if isinstance(ages, list) else ages


def _is_well_formed(entry: Entry) -> bool:
    if any(type(label) is not str for label in entry.key):
        return False
    if any(type(number) is not int for number in (entry.draws, entry.chunk, entry.until)):
        return False
    has_measures = type(entry.measures) is tuple and len(entry.measures) > 0
    return has_measures and entry.draws >= 1 and entry.chunk >= 1


def _entry_of(row: list[Any], settings: Mapping[str, Any]) -> Entry:
    """Return the entry that a stored list stands for, or raise `ValueError` or `TypeError`."""
    entry = Entry._make(tuple(value) if isinstance(value, list) else value for value in row)
    if not _is_well_formed(entry) or f"models.{entry.model}" not in settings:
        raise ValueError(row)
    return entry


@dataclass(frozen=True)
class Manifest:
    """What a store is meant to hold.

    Attributes:
        job: The last job that was run into it, with its defaults filled in.
        input_checksums: The checksum of each series' data, by a name such as `USA/female`.
        versions: The versions of the packages that ran that job.
        settings: Under names such as `models.ch`, the job's keys that are not at their default.
        pools: The series that each model fits jointly.
        forecasts: An entry for each forecast.
        reach: The series that each scenario changes, unless it treats all alike.
        outgrown: The entries that a growth replaced before it was cut short. The earlier job may
            still ask for those.
        outgrown_data: The checksums of the data that such a growth replaced, by series.
        landing: Whether some of the files are still in the stage.
        reading: A fingerprint of the files that the last job read, with the checksums of the series
            and the warnings that they gave.
    """

    job: dict[str, Any]
    input_checksums: dict[str, str]
    versions: dict[str, str]
    settings: dict[str, dict[str, Any]]
    pools: Pools
    forecasts: list[Entry]
    reach: Reach = field(default_factory=dict)
    outgrown: list[Entry] = field(default_factory=list)
    outgrown_data: dict[str, list[str]] = field(default_factory=dict)
    landing: bool = False
    reading: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Manifest | None":
        """Return the manifest that `attrs()` gave, or None if these are anything else."""
        if attrs.get("made_by") != _MADE_BY or attrs.get("format_version") != FORMAT_VERSION:
            return None
        try:
            settings = attrs["settings"]
            manifest = cls(
                job=attrs["job"],
                input_checksums=attrs["input_checksums"],
                versions=attrs["versions"],
                settings=settings,
                pools=attrs["pools"],
                forecasts=[_entry_of(row, settings) for row in attrs["forecasts"]],
                reach=attrs.get("reach", {}),
                outgrown=[_entry_of(row, settings) for row in attrs.get("outgrown", [])],
                outgrown_data=attrs.get("outgrown_data", {}),
                reading=attrs.get("reading", {}),
                landing=bool(attrs.get("landing", False)),
            )
            return manifest if manifest._is_well_formed() else None
        except (KeyError, TypeError, ValueError, AttributeError):
            return None  # A part is missing, or is of the wrong type.

    def _is_well_formed(self) -> bool:
        tables: list[object] = [self.job, self.input_checksums, self.versions, self.pools]
        tables += [self.outgrown_data, self.reading]
        tables.extend(self.settings.values())
        tables.extend(self.reach.values())
        if not all(isinstance(table, dict) for table in tables):
            return False
        return bool(self.forecasts and self.settings["output"]["measures"])

    def attrs(self) -> dict[str, Any]:
        """Return the manifest as the attributes of a group."""
        attrs = {"made_by": _MADE_BY, "format_version": FORMAT_VERSION}
        for name in _REQUIRED + _OPTIONAL:
            value = getattr(self, name)
            if value or name in _REQUIRED:
                attrs[name] = value
        return attrs

    @cached_property
    def entries(self) -> dict[tuple[str, ...], Entry]:
        """Its forecasts, each under its `ForecastKey`."""
        return {entry.key: entry for entry in self.forecasts}

    def forecasts_with(self, entries: Iterable[Entry]) -> list[Entry]:
        """Return its forecasts with these entries: each in its namesake's place, or at the end."""
        by_key = dict(self.entries)
        for entry in entries:
            by_key[entry.key] = entry
        return list(by_key.values())

    @cached_property
    def horizons(self) -> dict[Unit, set[int]]:
        """The last years of each fit's forecasts."""
        horizons: dict[Unit, set[int]] = {}
        for entry in self.forecasts:
            horizons.setdefault(entry.unit, set()).add(entry.until)
        return horizons

    @cached_property
    def models_by_series(self) -> dict[str, set[str]]:
        """The models that are fitted to each series, by its name."""
        models: dict[str, set[str]] = {}
        for entry in self.forecasts:
            models.setdefault(entry.series_name, set()).add(entry.model)
        return models

    @cached_property
    def _pool_by_member(self) -> dict[tuple[str, str], list[str]]:
        pool_by_member = {}
        for model, pools in self.pools.items():
            for pool in pools:
                pool_by_member.update({(model, name): pool for name in pool})
        return pool_by_member

    def pools_with(self, model: str, names: Iterable[str]) -> list[list[str]]:
        """Return each of a model's pools that has one of these series."""
        pools = (self._pool_by_member.get((model, name)) for name in names)
        # No series is in two pools of a model, so the first one tells them apart.
        return list({pool[0]: pool for pool in pools if pool}.values())

    @cached_property
    def series_by_scenario(self) -> dict[str, list[SeriesKey]]:
        """The series that have a forecast under each scenario, whether it changes them or not."""
        series: dict[str, set[SeriesKey]] = {}
        for entry in self.forecasts:
            series.setdefault(entry.scenario, set()).add(entry.series_key)
        return {label: sorted(keys) for label, keys in series.items()}

    @cached_property
    def names(self) -> list[list[str]]:
        """The distinct labels of each of the `COORDINATES`."""
        return [distinct_labels(self.forecasts, coordinate) for coordinate in COORDINATES]

    @property
    def default_measure(self) -> str:
        """The measure of a question that names none: `ex` if it is kept, or else the first."""
        kept = self.settings["output"]["measures"]
        return "ex" if "ex" in kept else str(kept[0])

    def origin(self, model: str) -> int | None:
        """Return the last fitted year of a backtest's model, and None for any other model."""
        origin: int | None = self.settings[f"models.{model}"].get("origin")
        return origin


def distinct_labels(entries: Iterable[Entry], coordinate: str) -> list[str]:
    """Return the populations, sexes, models or scenarios of some entries, in their order."""
    return list(dict.fromkeys(getattr(entry, coordinate) for entry in entries))
