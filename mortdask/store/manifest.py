"""The store's root attributes: what it is meant to hold, and what that was computed from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from mortdask.conventions import COORDINATES, ForecastKey, SeriesKey, Unit
from mortdask.errors import InputError

FORMAT_VERSION = 2
_MARK = "mortdask"
_REQUIRED = ("job", "input_checksums", "versions", "settings", "pools", "forecasts")
# These are written only where they say something.
_OPTIONAL = ("reach", "outgrown", "outgrown_data", "landing")
AskedAges = tuple[int, ...] | str | None


class Entry(NamedTuple):
    """One forecast, as it was asked for. `chunk` is the number of draws in each of its shards.

    `basis` is a digest of the seed, data and settings that its fit came from, and `variant` one of
    its scenario, and of the data that a backtest scores. Both are empty for format 1's results.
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
        return dict(zip(COORDINATES, self.key, strict=True))

    @property
    def chunks(self) -> int:
        return -(-self.draws // self.chunk) if self.keep == "draws" else 0

    def indices(self, chunk: int) -> range:
        return range(chunk * self.chunk, min((chunk + 1) * self.chunk, self.draws))

    def __str__(self) -> str:
        return "/".join(self.key)


def asked_ages(ages: Any) -> AskedAges:
    return tuple(ages) if isinstance(ages, list) else ages


def _entry(row: list[Any], settings: Mapping[str, Any]) -> Entry:
    if len(row) == 6:  # Format 1
        output = settings["output"]
        row = [*row, settings[f"models.{row[2]}"]["until"], output["measures"], output["ages"]]
    fields: list[Any] = [tuple(item) if isinstance(item, list) else item for item in row]
    entry = Entry(*fields)
    if [*map(type, entry[:8])] != [*[str] * 4, *[int] * 3, tuple] or min(entry[4:6]) < 1:
        raise ValueError(row)
    if f"models.{entry.model}" not in settings or not entry.measures:
        raise ValueError(row)
    return entry


@dataclass(frozen=True)
class Manifest:
    """`settings` holds, under names such as `models.ch`, the keys that are not at their default.

    `pools` lists, for each model that fits series jointly, the groups of their names.

    `reach` names, by scenario, the series that it changes, each with a digest of its scale or
    path. `outgrown` and `outgrown_data` are what a growth replaced before it was cut short: a job
    may still ask for those. With `landing`, some of the files are still in the stage.
    """

    job: dict[str, Any]
    input_checksums: dict[str, str]
    versions: dict[str, str]
    settings: dict[str, dict[str, Any]]
    pools: dict[str, list[list[str]]]
    forecasts: list[Entry]
    reach: dict[str, dict[str, str]] = field(default_factory=dict)
    outgrown: list[Entry] = field(default_factory=list)
    outgrown_data: dict[str, list[str]] = field(default_factory=dict)
    landing: bool = False

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Manifest | None":
        """None if these are not a store's attributes, or not whole."""
        version = attrs.get("format_version")
        if attrs.get("made_by") != _MARK or version != (2 if "checksums" in attrs else 1):
            return None
        try:
            values = {name: attrs[name] for name in _REQUIRED}
            values |= {name: attrs[name] for name in _OPTIONAL if name in attrs}
            settings = values["settings"]
            entries = [_entry(row, settings) for row in values.pop("forecasts")]
            outgrown = [_entry(row, settings) for row in values.pop("outgrown", [])]
            landing = bool(values.pop("landing", False))
            tables = [*values.values(), *settings.values(), *values.get("reach", {}).values()]
            whole = entries and settings["output"]["measures"]
        except (KeyError, TypeError, ValueError, AttributeError):
            return None
        if not whole or not all(isinstance(table, dict) for table in tables):
            return None
        return cls(**values, forecasts=entries, outgrown=outgrown, landing=landing)

    def attrs(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in _REQUIRED}
        values |= {name: getattr(self, name) for name in _OPTIONAL if getattr(self, name)}
        return {"made_by": _MARK, "format_version": FORMAT_VERSION, **values}

    @cached_property
    def entries(self) -> dict[tuple[str, ...], Entry]:
        return {entry.key: entry for entry in self.forecasts}

    @cached_property
    def horizons(self) -> dict[Unit, set[int]]:
        """The last years of each fit's forecasts."""
        horizons: dict[Unit, set[int]] = {}
        for entry in self.forecasts:
            horizons.setdefault(entry.unit, set()).add(entry.until)
        return horizons

    @cached_property
    def names(self) -> list[list[str]]:
        """The populations, sexes, models and scenarios."""
        return [[*dict.fromkeys(held)] for held in zip(*self.entries, strict=True)]

    @property
    def default_measure(self) -> str:
        kept = self.settings["output"]["measures"]
        return "ex" if "ex" in kept else str(kept[0])

    def origin(self, model: str) -> int | None:
        """The last fitted year of a backtest's model; None for the others."""
        origin: int | None = self.settings[f"models.{model}"].get("origin")
        return origin


def refuse_newer(attrs: Any, where: str) -> None:
    version = attrs.get("format_version") if isinstance(attrs, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{where} has format_version {version}, and this mortdask reads up to "
            f"{FORMAT_VERSION}; install a newer mortdask. If none wrote it, zarr.json is damaged"
        )
