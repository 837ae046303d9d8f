"""The store's root attributes: what it is meant to hold, and what that was computed from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from mortdask.conventions import Unit
from mortdask.errors import InputError

FORMAT_VERSION = 1
_MARK = "mortdask"


class Entry(NamedTuple):
    """One forecast, and the draws in each of its chunks."""

    population: str
    sex: str
    model: str
    scenario: str
    draws: int
    chunk: int

    @property
    def unit(self) -> Unit:
        return Unit(self.population, self.sex, self.model)

    @property
    def chunks(self) -> int:
        return -(-self.draws // self.chunk)

    def indices(self, chunk: int) -> range:
        return range(chunk * self.chunk, min((chunk + 1) * self.chunk, self.draws))

    def __str__(self) -> str:
        return "/".join(self[:4])


def is_store(attrs: Mapping[str, Any]) -> bool:
    return "format_version" in attrs and attrs.get("made_by") == _MARK


@dataclass(frozen=True)
class Manifest:
    """`settings` holds, under names such as `models.ch`, the keys that are not at their default.

    `pools` lists, for each model that fits series jointly, the groups of their names.
    """

    job: dict[str, Any]
    input_checksums: dict[str, str]
    versions: dict[str, str]
    settings: dict[str, dict[str, Any]]
    pools: dict[str, list[list[str]]]
    forecasts: list[Entry]

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any], where: str) -> "Manifest":
        version = attrs.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{where} has format_version {version}, and this mortdask reads up to "
                f"{FORMAT_VERSION}; install a newer mortdask"
            )
        try:
            if is_store(attrs):
                values = {name: attrs[name] for name in cls.__dataclass_fields__}
                values["forecasts"] = [Entry(*row) for row in attrs["forecasts"]]
                return cls(**values)
        except (KeyError, TypeError):
            pass
        raise InputError(f"{where} is not a mortdask store")

    def attrs(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {"made_by": _MARK, "format_version": FORMAT_VERSION, **values}

    @cached_property
    def entries(self) -> dict[tuple[str, ...], Entry]:
        return {entry[:4]: entry for entry in self.forecasts}

    def origin(self, model: str) -> int | None:
        """The last fitted year of a backtest's model; None for the others."""
        origin: int | None = self.settings[f"models.{model}"].get("origin")
        return origin

    def _differences(self, new: "Manifest") -> Iterator[str]:
        for table in self.settings.keys() & new.settings.keys():
            before, after = self.settings[table], new.settings[table]
            for key in sorted(before.keys() | after.keys()):
                if before.get(key) != after.get(key):
                    was, now = (values.get(key, "the default") for values in (before, after))
                    name = "forecast.until" if key == "until" else f"{table}.{key}"
                    yield f"{name} was {was} and is now {now}"
        for name, digest in new.input_checksums.items():
            if self.input_checksums.get(name, digest) != digest:
                yield f"the data of {name} have changed"
        for model, pools in new.pools.items():
            for pool in map(set, pools):
                for old in map(set, self.pools.get(model, [])):
                    if old & pool and old != pool:
                        yield (
                            f"{model} fits its series jointly, and {', '.join(sorted(old ^ pool))} "
                            "would change them all; give it its old `populations`, or a new label"
                        )
        for entry in new.forecasts:
            if (held := self.entries.get(entry[:4], entry).draws) > entry.draws:
                yield f"forecast.draws was {held} and is now lower, {entry.draws}"
        if not all(ours & theirs for ours, theirs in zip(self._names(), new._names(), strict=True)):
            yield "the two have no population, or no model, in common"

    def _names(self) -> tuple[set[str], set[str]]:
        """Its populations, and its models without a backtest's origins."""
        models = {entry.model.partition("@")[0] for entry in self.forecasts}
        return {entry.population for entry in self.forecasts}, models

    def extended(self, new: "Manifest", where: str) -> "Manifest":
        """All that either holds. Forecasts that exist keep their chunks."""
        if differences := sorted(set(self._differences(new))):
            listed = "; ".join(differences[:6]) + ("; ..." if len(differences) > 6 else "")
            raise InputError(
                f"{where} holds the results of a different job: {listed}. "
                "Choose another store, or pass --overwrite to replace it"
            )
        entries = self.entries | {
            key: entry._replace(chunk=self.entries.get(key, entry).chunk)
            for key, entry in new.entries.items()
        }
        pools = {
            model: [
                list(pool)
                for pool in dict.fromkeys(
                    map(tuple, self.pools.get(model, []) + new.pools.get(model, []))
                )
            ]
            for model in self.pools | new.pools
        }
        checksums, settings = (
            self.input_checksums | new.input_checksums,
            self.settings | new.settings,
        )
        return Manifest(new.job, checksums, new.versions, settings, pools, list(entries.values()))
