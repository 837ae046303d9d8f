"""One forecast's group: what it was made from, its statistics, and its draws if they are kept."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from mortdask.conventions import BASELINE, DEFAULT_AGES, Array
from mortdask.data.series import Series
from mortdask.kernels.projection import Draws, Projection
from mortdask.measures.evaluation import Evaluation
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.store.arrays import METADATA, DamageError, Variable, read_json
from mortdask.store.groups import Group, digest_of, group_path, write_dataset, write_group
from mortdask.store.manifest import Entry
from mortdask.store.packing import projection_of
from mortdask.store.shards import DrawArray
from mortdask.store.store import PROJECTION, Store

PARAMETERS = "parameters"
_FORMAT_1_FOLDERS = ("c", "done")


@dataclass(frozen=True)
class Simulation:
    """`central` is the fit's projection. Draws follow `mixture`: it, or a bootstrap's refits."""

    central: Projection
    mixture: list[Projection]
    digest: str
    unconverged: int


def load_simulation(store: Store, entry: Entry, batches: int) -> Simulation:
    records, where = [store.record(entry, PROJECTION)], f"the projection of {entry}"
    change = None
    try:
        records.append(store.record(entry, f"scenario-{entry.scenario}", entry.variant))
        change = records[-1][0]
    except DamageError:
        # Only format 1 has a record for the baseline.
        if entry.scenario != BASELINE:
            raise
    refits = [store.record(entry, f"refits-{batch}") for batch in range(batches)]
    try:
        others = [one for batch, _ in refits for one in batch["projections"]]
        unconverged = sum(int(batch["unconverged"]) for batch, _ in refits)
    except (TypeError, KeyError, ValueError):
        raise DamageError(where) from None
    central, *mixture = (projection_of(one, change, where) for one in [records[0][0], *others])
    shapes = {
        (p.years[0], p.years[-1], p.ages[0], p.ages[-1], p.lead, len(p.law.parameters))
        for p in (central, *mixture)
    }
    if len(shapes) > 1 or central.years[-1] != entry.until:
        raise DamageError(where, "its years, ages or parameters disagree")
    digest = hashlib.sha256(b"".join(content.data for _, content in records + refits))
    return Simulation(central, mixture or [central], digest.hexdigest()[:16], unconverged)


@dataclass(frozen=True)
class Description:
    """The attributes of a forecast's group that say what it holds."""

    draws: int
    jump_off_year: int
    until: int
    first_age: int
    last_age: int
    kept_ages: list[int]
    measures: list[str]
    parameter_count: int
    random_key: list[int]
    refit_batches: int
    digest: str

    @classmethod
    def of(
        cls, entry: Entry, simulation: Simulation, ages: Array, key: Sequence[int], batches: int
    ) -> "Description":
        central = simulation.central
        span = central.jump_off, int(central.years[-1]), int(central.ages[0]), int(central.ages[-1])
        kept = ages.tolist(), [*entry.measures], len(central.law.parameters)
        return cls(entry.draws, *span, *kept, [*key], batches, simulation.digest)

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> "Description | None":
        with suppress(KeyError, TypeError, ValueError):
            found = cls(**{field.name: attrs[field.name] for field in fields(cls)})
            numbers = [attrs[field.name] for field in fields(cls) if field.type is int]
            kept, horizon = found.kept_ages, found.until - found.jump_off_year
            if (
                {*map(type, [*numbers, *kept, *found.random_key])} == {int}
                and len(found.random_key) == 2
                and all(0 <= word < 2**32 for word in found.random_key)
                and 0 <= found.first_age <= min(kept) <= max(kept) <= found.last_age < 1000
                and kept == sorted({*kept})
                and 0 < horizon < 10**4
                and 0 <= found.refit_batches < 10**6
            ):
                return found
        return None


def _request(entry: Entry) -> str:
    return digest_of(entry.draws, *entry[6:])


@dataclass(frozen=True)
class StoredForecast:
    """Its attributes are read once, so make a new one to see later changes.

    A task that is writing the forecast passes the description and simulation that it has `planned`.
    """

    store: Store
    entry: Entry
    planned: tuple[Description, Simulation] | None = None

    def __reduce__(self) -> Any:
        # The attributes that were read go along, since the forecast may grow before it arrives.
        state = {"_attrs_read": self._attrs_read} if "_attrs_read" in vars(self) else None
        return StoredForecast, (self.store, self.entry), state

    @cached_property
    def path(self) -> str:
        return group_path("forecasts", *self.entry.key)

    @cached_property
    def _attrs_read(self) -> dict[str, Any]:
        return Group.read(self.store.files, self.path).attrs

    @cached_property
    def group(self) -> Group:
        return Group(self.store.files, self.path, self._attrs_read)

    @property
    def attrs(self) -> dict[str, Any]:
        return self.group.attrs

    @property
    def is_format_1(self) -> bool:
        return not self.planned and bool(self.attrs) and not self.group.sealed

    def _format_1_agrees(self, held: Description) -> bool:
        """Its attributes have no checksum, so they are held against its coordinates, which do."""
        asked = self.entry.ages
        wanted = {*range(1000)} if isinstance(asked, str) else {*(asked or DEFAULT_AGES)}
        wanted &= {*range(held.first_age, held.last_age + 1)}
        with suppress(DamageError):
            return (
                not (self.entry.basis or self.entry.variant)
                and (held.draws, held.until) == (self.entry.draws, self.entry.until)
                and held.measures == [*self.entry.measures]
                and wanted <= {*held.kept_ages}
                and self.variable("age").values.tolist() == held.kept_ages
                and self.variable("year").values[0] == held.jump_off_year + 1
            )
        return False

    @cached_property
    def _described(self) -> Description | None:
        if self.planned:
            return self.planned[0]
        held = Description.from_attrs(self.attrs)
        if held and self.is_format_1:
            return held if self._format_1_agrees(held) else None
        return held if self.attrs.get("request") == _request(self.entry) else None

    @property
    def description(self) -> Description:
        if not self._described:
            raise DamageError(self.path)
        return self._described

    @property
    def begun(self) -> bool:
        return self._described is not None

    @property
    def done(self) -> bool:
        return self.attrs.get("status") == "done" and self.begun

    @cached_property
    def years(self) -> Array:
        return np.arange(self.description.jump_off_year + 1, self.description.until + 1)

    @cached_property
    def ages(self) -> Array:
        return np.array(self.description.kept_ages)

    @property
    def grid(self) -> Array:
        """All ages that the model covers."""
        return np.arange(self.description.first_age, self.description.last_age + 1)

    @cached_property
    def simulation(self) -> Simulation:
        if self.planned:
            return self.planned[1]
        held = self.description
        found = load_simulation(self.store, self.entry, held.refit_batches)
        if (
            Description.of(self.entry, found, self.ages, held.random_key, held.refit_batches)
            != held
        ):
            raise DamageError(f"the projection of {self.entry}")
        return found

    def observed(self) -> Series:
        """Return the data of its population and sex, in all the years of their source."""
        return self.store.series(self.entry.population, self.entry.sex)

    def draws(self, indices: range | None = None) -> Draws:
        """The addresses of some of its draws, by default all."""
        first, second = self.description.random_key
        return Draws((first, second), range(self.entry.draws) if indices is None else indices)

    def array(self, name: str) -> DrawArray:
        held, of_paths = self.description, name == PARAMETERS
        contents = digest_of(held.digest, name, None if of_paths else held.kept_ages)
        return DrawArray(
            self.store.files,
            f"{self.path}/{name}",
            ("year", "parameter" if of_paths else "age", "draw"),
            (len(self.years), held.parameter_count if of_paths else len(self.ages), held.draws),
            self.entry.chunk,
            {} if of_paths else {"units": Question.of(name).measure.units},
            None if self.is_format_1 else {"random_key": held.random_key, "contents": contents},
        )

    @cached_property
    def _arrays(self) -> list[DrawArray]:
        return [self.array(n) for n in (PARAMETERS, *self.entry.measures) if self.entry.chunks]

    def _attrs(self, status: str) -> dict[str, Any]:
        return asdict(self.description) | {"request": _request(self.entry), "status": status}

    def begin(self) -> None:
        """Mark it as unfinished. Shards that it can still use stay."""
        if self.attrs and not self.group.sealed:
            self.store.files.remove(self.path)
        write_group(self.store.files, self.path, self._attrs("running"))
        for array in self._arrays:
            array.declare()

    def finish(self, variables: Mapping[str, Variable], warnings: Sequence[str]) -> None:
        attrs = self._attrs("done") | {"warnings": [*warnings]}
        write_dataset(self.store.files, self.path, variables, attrs)

    def fail(self, cause: str) -> None:
        if self.is_format_1:
            self.store.files.remove(self.path)
        write_group(self.store.files, self.path, {"status": "failed", "error": cause})

    def remove_leftovers(self, home: Store) -> None:
        """Remove from `home` what an earlier form of this forecast has there, and this has not."""
        wanted = {array.path for array in self._arrays} if self.begun else set()
        wanted |= {f"{self.path}/{name}" for name in self.group.texts("variables")}
        for name in home.files.names(self.path):
            path = f"{self.path}/{name}"
            if name == METADATA:
                continue
            if path not in wanted:
                home.files.remove(path)
                continue
            for folder in set(_FORMAT_1_FOLDERS).intersection(home.files.names(path)):
                home.files.remove(f"{path}/{folder}")
        for array in self._arrays if self.begun else ():
            replace(array, files=home.files).remove_from(self.entry.chunks)

    def variable(self, name: str) -> Variable:
        return self.group.variable(name)

    def statistics(self, measure: str) -> Array:
        """By (year, age, statistic)."""
        values: Array = self.variable(f"{measure}_summary").values
        if values.shape != (len(self.years), len(self.ages), len(statistic_names())):
            raise DamageError(f"{self.path}/{measure}_summary")
        return values

    def is_described(self) -> bool:
        """Whether all but the draws themselves is intact."""
        with suppress(DamageError):
            self.group.variables()
            return all(array.is_declared() for array in self._arrays)
        return False

    def write_chunk(self, index: int, arrays: Sequence[Array], **facts: Any) -> None:
        """`arrays` are the paths, and then each kept measure."""
        for array, values in zip(self._arrays, arrays, strict=True):
            array.write(index, values, **facts)

    def receipt(self, index: int, *, verify: bool = False) -> dict[str, Any] | None:
        """What a finished chunk recorded; None if it is pending, damaged or another run's."""
        receipts = [array.receipt(index, verify=verify) for array in self._arrays if self.begun]
        if not receipts or None in receipts:
            return None
        if self.is_format_1:
            return read_json(self.store.files, f"{self.path}/{PARAMETERS}/done/{index}") or None
        return receipts[0]

    def chunks_done(self, *, verify: bool = False) -> list[int]:
        if not self.begun or not self.entry.chunks:
            return []
        present = sorted(self.array(PARAMETERS).indices_present())
        chunks = [index for index in present if index < self.entry.chunks]
        return [index for index in chunks if self.receipt(index, verify=verify)]

    def read_draws(self, name: str, years: Array, ages: Array, indices: range) -> Array:
        """A kept measure by (year, age, draw). Draws whose shards grew away are made again."""
        try:
            return self._read_shards(name, years, ages, indices)
        except DamageError:
            if not self._may_have_grown():
                raise
        central, mixture = self.simulation.central, self.simulation.mixture
        evaluation = Evaluation.of(Question.of(name), central, mixture, years, ages)
        return evaluation.draws(self.draws(indices), "cpu")

    def _may_have_grown(self) -> bool:
        if self.planned:
            return False
        latest = self.store.manifest()
        if self.store.is_staged and not latest.landing:
            return True  # The stage may hold another growth by now.
        return latest.entries.get(self.entry.key) != self.entry

    def _read_shards(self, name: str, years: Array, ages: Array, indices: range) -> Array:
        array, size = self.array(name), self.entry.chunk
        cells = years - self.years[0], np.searchsorted(self.ages, ages)
        values = np.empty((len(years), len(ages), len(indices)), np.float32)
        for index in range(indices.start // size, -(-indices.stop // size)):
            start, stop = max(index * size, indices.start), min((index + 1) * size, indices.stop)
            target = values[..., start - indices.start : stop - indices.start]
            array.read_into(target, index, *cells, slice(start - index * size, stop - index * size))
        return values

    def problem(self) -> str | None:
        """Why its results cannot be used yet."""
        if self.done:
            return None
        if error := self.store.fit_group(self.entry).attrs.get("error") or self.attrs.get("error"):
            return f"failed: {error}"
        count = self.entry.chunks
        progress = f", with {len(self.chunks_done())} of {count} chunks done" * bool(count)
        return f"is unfinished{progress if self.begun else ' or damaged'}; run the job again"
