"""One forecast's group: what it was made from, its statistics, and its draws if they are kept.

Its attribute `status` is "running" from `begin` on, and then "done" or "failed".

Each kept measure has statistics by (year, age, statistic), and may have draws by (year, age, draw).
The draws are cut into chunks: `entry.chunk` is the number of draws in each, and `entry.chunks` is
the number of chunks, which is 0 if no draws are kept. A chunk has one shard in each measure's
array, and one in that of the `PARAMETERS`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.kernels.projection import Draws
from mortdask.measures.evaluation import Evaluation
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.store import formats
from mortdask.store.arrays import METADATA, DamageError, Variable
from mortdask.store.description import Description
from mortdask.store.files import Parts
from mortdask.store.groups import (
    Group,
    digest_of,
    group_path,
    metadata_key,
    write_dataset,
    write_group,
)
from mortdask.store.layout import Layout, request_digest
from mortdask.store.manifest import Entry
from mortdask.store.shards import DrawArray, Receipt
from mortdask.store.simulation import Simulation, describe, load_simulation
from mortdask.store.store import Store

# The array of the simulated paths of the model's parameters, by (year, parameter, draw).
PARAMETERS = "parameters"


def forecast_path(entry: Entry) -> str:
    return group_path("forecasts", *entry.key)


class Planned(NamedTuple):
    """What a task that is writing a forecast knows of it, whatever its group says so far."""

    description: Description
    simulation: Simulation


@dataclass(frozen=True)
class StoredForecast:
    """A forecast in a store. Its attributes are read once, so make a new one to see changes.

    Only a task that writes it gives `planned`. Readers learn the same from the store.
    `known_attrs` are the attributes of its group, if they have been read already.
    """

    store: Store
    entry: Entry
    planned: Planned | None = None
    known_attrs: dict[str, Any] | None = field(default=None, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # The attributes that were read go along, since the forecast may grow before it arrives.
        has_read_attrs = "attrs" in self.__dict__  # That is where a cached property is kept.
        attrs = self.attrs if has_read_attrs else self.known_attrs
        return StoredForecast, (self.store, self.entry, None, attrs)

    # What its group says

    @cached_property
    def path(self) -> str:
        return forecast_path(self.entry)

    @cached_property
    def attrs(self) -> dict[str, Any]:
        if self.known_attrs is not None:
            return self.known_attrs
        return Group.read(self.store.files, self.path).attrs

    @cached_property
    def group(self) -> Group:
        return Group(self.store.files, self.path, self.attrs)

    @cached_property
    def layout(self) -> Layout:
        """The way to read it, by its format. It is always written in the latest, `Layout()`."""
        return Layout() if self.planned else formats.layout_of(self.group)

    @cached_property
    def _description(self) -> Description | None:
        if self.planned:
            return self.planned.description
        return self.layout.description(self.group, self.entry)

    @property
    def description(self) -> Description:
        """What it holds. Asking before it has `begun` raises `DamageError`."""
        if self._description is None:
            raise DamageError(self.path)
        return self._description

    @property
    def begun(self) -> bool:
        """Whether its group is intact and was written for this entry, finished or not."""
        return self._description is not None

    @property
    def done(self) -> bool:
        return self.attrs.get("status") == "done" and self.begun

    def may_have_results(self) -> bool:
        """Return whether it is done, or is too damaged to show that it never was."""
        if not self.attrs:
            return self.store.files.size(metadata_key(self.path)) is not None
        return self.done or not self.layout.has_trusted_status

    def is_described(self) -> bool:
        """Return whether all but the draws themselves is intact."""
        if not self.begun or not self.group.is_whole():
            return False
        return all(array.is_declared() for array in self._arrays)

    def problem(self) -> str | None:
        """Return why its results cannot be used yet, or None if they can."""
        if self.done:
            return None
        error = self.store.fit_group(self.entry).attrs.get("error") or self.attrs.get("error")
        if error:
            return f"failed: {error}"
        if not self.begun:
            return "is unfinished or damaged; run the job again"
        if not self.entry.chunks:
            return "is unfinished; run the job again"
        progress = f"{len(self.chunks_done())} of {self.entry.chunks} chunks done"
        return f"is unfinished, with {progress}; run the job again"

    # What it holds

    @cached_property
    def years(self) -> Array:
        """The years that it forecasts, from the one after the jump-off."""
        return np.arange(self.description.jump_off_year + 1, self.description.until + 1)

    @cached_property
    def ages(self) -> Array:
        """The ages at which its measures are kept."""
        return np.array(self.description.kept_ages)

    @property
    def grid(self) -> Array:
        """All ages that the model covers."""
        return np.arange(self.description.first_age, self.description.last_age + 1)

    @cached_property
    def simulation(self) -> Simulation:
        """The projections that its draws follow, which must be those that it describes."""
        if self.planned:
            return self.planned.simulation
        stored = self.description
        batches = stored.refit_batches
        simulation = load_simulation(self.store, self.entry, batches)
        if describe(self.entry, simulation, self.ages, stored.random_key, batches) != stored:
            raise DamageError(f"the projection of {self.entry}")
        return simulation

    def observed(self) -> Series:
        """Return the data of its population and sex, in all the years of their source."""
        return self.store.series(self.entry.population, self.entry.sex)

    def variable(self, name: str) -> Variable:
        return self.group.variable(name)

    def statistics(self, measure: str) -> Array:
        """Return the statistics of a kept measure, by (year, age, statistic)."""
        values: Array = self.variable(f"{measure}_summary").values
        if values.shape != (len(self.years), len(self.ages), len(statistic_names())):
            raise DamageError(f"{self.path}/{measure}_summary")
        return values

    # Its draws

    def draws(self, indices: range | None = None) -> Draws:
        """Return the random key and numbers from which some draws are made, by default all."""
        if indices is None:
            indices = range(self.entry.draws)
        first_word, second_word = self.description.random_key
        return Draws((first_word, second_word), indices)

    def array(self, name: str) -> DrawArray:
        """Return the array of the draws of a kept measure, or of the `PARAMETERS`."""
        description = self.description
        # `contents` goes into each receipt, so that a shard of other results is never taken.
        if name == PARAMETERS:
            row_name = "parameter"
            row_count = description.parameter_count
            attrs = {}
            contents = digest_of(description.digest, name, None)
        else:
            row_name = "age"
            row_count = len(self.ages)
            attrs = {"units": Question.of(name).measure.units}
            contents = digest_of(description.digest, name, description.kept_ages)
        return self.layout.array_type(
            files=self.store.files,
            path=f"{self.path}/{name}",
            dims=("year", row_name, "draw"),
            shape=(len(self.years), row_count, description.draws),
            draws_per_shard=self.entry.chunk,
            attrs=attrs,
            identity={"random_key": description.random_key, "contents": contents},
        )

    @cached_property
    def _arrays(self) -> list[DrawArray]:
        """The arrays of the parameters and of each measure, if it has begun and keeps its draws."""
        if not self.begun or not self.entry.chunks:
            return []
        return [self.array(name) for name in (PARAMETERS, *self.entry.measures)]

    def receipt(self, index: int, *, verify: bool = False) -> Receipt | None:
        """Return what a finished chunk recorded, or None if it is pending, damaged or another's."""
        if not self._arrays:
            return None
        return self.layout.receipt(self._arrays, index, verify=verify)

    def chunks_done(self, *, verify: bool = False) -> list[int]:
        """Return the numbers of the finished chunks. With `verify`, all their bytes are checked."""
        if not self._arrays:
            return []
        present = sorted(self.array(PARAMETERS).indices_present())
        wanted = [index for index in present if index < self.entry.chunks]
        return [index for index in wanted if self.receipt(index, verify=verify)]

    def read_draws(self, name: str, years: Array, ages: Array, indices: range) -> Array:
        """Return some draws of a kept measure, by (year, age, draw).

        If a growth has replaced their shards since the store was opened, they are made again.
        """
        try:
            return self._read_shards(name, years, ages, indices)
        except DamageError:
            if not self._may_have_grown():
                raise
        simulation = self.simulation
        question = Question.of(name)
        evaluation = Evaluation.of(question, simulation.central, simulation.mixture, years, ages)
        return evaluation.draws(self.draws(indices), "cpu")

    def _may_have_grown(self) -> bool:
        """Return whether a growth may have replaced its files since its entry was read."""
        if self.planned:
            return False
        latest = self.store.manifest()
        if self.store.is_staged and not latest.landing:
            return True  # The stage may hold another growth by now.
        return latest.entries.get(self.entry.key) != self.entry

    def _read_shards(self, name: str, years: Array, ages: Array, indices: range) -> Array:
        """Return draws by (year, age, draw). The years and ages must be among those kept."""
        array = self.array(name)
        year_positions = years - self.years[0]
        age_positions = np.searchsorted(self.ages, ages)
        values = np.empty((len(years), len(ages), len(indices)), np.float32)
        shard_size = self.entry.chunk
        first_shard_start = indices.start // shard_size * shard_size
        for shard_start in range(first_shard_start, indices.stop, shard_size):
            # The draws from `start` to `stop` are both wanted and in this shard.
            start = max(shard_start, indices.start)
            stop = min(shard_start + shard_size, indices.stop)
            target = values[..., start - indices.start : stop - indices.start]
            in_shard = slice(start - shard_start, stop - shard_start)
            index = shard_start // shard_size
            array.read_into(target, index, year_positions, age_positions, in_shard)
        return values

    # Writing it

    def _attrs_with(self, status: str) -> dict[str, Any]:
        return vars(self.description) | {"request": request_digest(self.entry), "status": status}

    def begin(self) -> None:
        """Mark it as unfinished, and declare its arrays. Shards that it can still use stay."""
        formats.clear_for_writing(self.group)
        write_group(self.store.files, self.path, self._attrs_with("running"))
        declarations: dict[str, Parts] = {}
        for array in self._arrays:
            declarations |= array.declaration()
        self.store.files.write_many(declarations)

    def write_chunk(self, index: int, arrays: Sequence[Array], **facts: Any) -> None:
        """Write a shard of the parameters and of each measure, with `facts` in their receipts.

        `arrays` has the parameters first, and then the measures in the order of `entry.measures`.
        """
        shards: dict[str, Parts] = {}
        for array, values in zip(self._arrays, arrays, strict=True):
            shards |= array.shard(index, values, **facts)
        self.store.files.write_many(shards)

    def finish(self, variables: Mapping[str, Variable], warnings: Sequence[str]) -> None:
        """Write its coordinates and statistics, and mark it as done."""
        attrs = self._attrs_with("done") | {"warnings": list(warnings)}
        write_dataset(self.store.files, self.path, variables, attrs)

    def fail(self, cause: str) -> None:
        """Mark it as failed."""
        formats.clear_for_writing(self.group)
        write_group(self.store.files, self.path, {"status": "failed", "error": cause})

    def remove_leftovers(self, home: Store) -> None:
        """Remove from `home` what an earlier form of this forecast has there, and this has not."""
        wanted = {array.path for array in self._arrays}
        wanted.update(f"{self.path}/{name}" for name in self.group.texts("variables"))
        for name in home.files.names(self.path):
            path = f"{self.path}/{name}"
            if path in wanted:
                formats.remove_earlier_chunks(home.files, path)
            elif name != METADATA:
                home.files.remove(path)
        for array in self._arrays:
            array_at_home = replace(array, files=home.files)
            array_at_home.remove_from(first=self.entry.chunks)
