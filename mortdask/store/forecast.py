"""One forecast's group: its draws, the record of which chunks are done, and its summary."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.projection import Projection
from mortdask.scenarios import Change
from mortdask.store.arrays import (
    METADATA,
    DamageError,
    Variable,
    group_attrs,
    read_array,
    read_json,
    write_array,
    write_dataset,
    write_group,
    write_json,
)
from mortdask.store.manifest import Entry
from mortdask.store.packing import projection_of
from mortdask.store.shards import DrawArray
from mortdask.store.store import Store, group_path

PARAMETERS = "parameters"


@dataclass(frozen=True)
class Simulation:
    """`central` is the fit's projection. Draws follow `mixture`: it, or a bootstrap's refits."""

    central: Projection
    mixture: list[Projection]
    digest: str


def load_simulation(store: Store, entry: Entry, batches: int) -> Simulation:
    names = ["projection", f"scenario-{entry.scenario}", *(f"refits-{i}" for i in range(batches))]
    (own, change, *refits), contents = zip(
        *[store.record(entry.unit, n) for n in names], strict=True
    )
    records = [own, *(record for batch in refits for record in batch["projections"])]
    central, *mixture = (Change(**change).applied_to(projection_of(record)) for record in records)
    return Simulation(
        central, mixture or [central], hashlib.sha256(b"".join(contents)).hexdigest()[:16]
    )


@dataclass(frozen=True)
class StoredForecast:
    """Its attributes are read once, so make a new one to see later changes."""

    store: Store
    entry: Entry

    @cached_property
    def path(self) -> str:
        return group_path("forecasts", *self.entry[:4])

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return group_attrs(self.store.files, self.path)

    @property
    def done(self) -> bool:
        return self.attrs.get("status") == "done" and self.attrs.get("draws") == self.entry.draws

    @cached_property
    def years(self) -> Array:
        return np.arange(self.attrs["jump_off_year"] + 1, self.attrs["until"] + 1)

    @cached_property
    def ages(self) -> Array:
        return np.array(self.attrs["kept_ages"])

    @property
    def grid(self) -> Array:
        """All ages that the model covers."""
        return np.arange(self.attrs["first_age"], self.attrs["last_age"] + 1)

    @cached_property
    def simulation(self) -> Simulation:
        simulation = load_simulation(self.store, self.entry, self.attrs["refit_batches"])
        if simulation.digest != self.attrs["digest"]:
            raise DamageError(group_path("projections", *self.entry.unit))
        return simulation

    def array(self, name: str) -> DrawArray:
        rows = self.attrs["parameter_count"] if name == PARAMETERS else len(self.ages)
        return DrawArray(
            self.store.files, f"{self.path}/{name}", len(self.years), rows, self.entry.chunk
        )

    def _arrays(self) -> list[DrawArray]:
        return [self.array(name) for name in (PARAMETERS, *self.attrs["measures"])]

    def begin(
        self, variables: Mapping[str, Variable], attrs: dict[str, Any], units: Mapping[str, str]
    ) -> None:
        write_dataset(self.store.files, self.path, variables, attrs | {"status": "running"})
        begun = StoredForecast(self.store, self.entry)
        begun.array(PARAMETERS).declare("parameter", self.entry.draws, {})
        for name, unit in units.items():
            begun.array(name).declare("age", self.entry.draws, {"units": unit})

    def finish(self, variables: Mapping[str, Variable], warnings: Sequence[str]) -> None:
        for name, variable in variables.items():
            write_array(self.store.files, f"{self.path}/{name}", variable)
        names = list(dict.fromkeys([*self.attrs["variables"], *variables]))
        self.update(
            status="done",
            variables=names,
            warnings=[*dict.fromkeys([*self.attrs["warnings"], *warnings])],
        )

    def update(self, **attrs: Any) -> None:
        write_group(self.store.files, self.path, self.attrs | attrs)

    def variable(self, name: str) -> Variable:
        return read_array(self.store.files, f"{self.path}/{name}")

    def is_described(self) -> bool:
        """Whether all but the draws themselves is intact."""
        try:
            for name in self.attrs["variables"]:
                self.variable(name)
            shapes = [
                read_json(self.store.files, f"{a.path}/{METADATA}")["shape"] for a in self._arrays()
            ]
        except (DamageError, KeyError, TypeError):
            return False
        return all(shape[-1] == self.entry.draws for shape in shapes)

    def _receipt_key(self, index: int) -> str:
        # Inside an array's folder, zarr does not mind files that are not its own.
        return f"{self.path}/{PARAMETERS}/done/{index}"

    def write_chunk(
        self, index: int, paths: Array, measures: Sequence[Array], **facts: Any
    ) -> None:
        for array, values in zip(self._arrays(), [paths, *measures], strict=True):
            array.write(index, values)
        receipt = {"draws": paths.shape[2], "digest": self.attrs["digest"], **facts}
        write_json(self.store.files, self._receipt_key(index), receipt)

    def receipt(self, index: int) -> dict[str, Any] | None:
        """What a finished chunk recorded; None if it is pending, or holds fewer draws than now."""
        receipt = read_json(self.store.files, self._receipt_key(index))
        wanted = {"draws": len(self.entry.indices(index)), "digest": self.attrs.get("digest")}
        return receipt if isinstance(receipt, dict) and wanted.items() <= receipt.items() else None

    def chunk_is_whole(self, index: int, *, verify: bool) -> bool:
        return all(array.is_whole(index, verify=verify) for array in self._arrays())

    def read_draws(self, name: str, years: range, rows: Array) -> Array:
        """All draws of some rows, in the years at these positions, by (year, row, draw)."""
        array = self.array(name)
        values = np.empty((len(years), len(rows), self.entry.draws), np.float32)
        for index in range(self.entry.chunks):
            draws = self.entry.indices(index)
            array.read_into(values[..., draws.start : draws.stop], index, years, rows)
        return values

    def problem(self) -> str | None:
        """Why its results cannot be used yet."""
        if self.done:
            return None
        error = self.store.fit_attrs(self.entry.unit).get("error") or self.attrs.get("error")
        if error:
            return f"failed: {error}"
        finished = sum(self.receipt(index) is not None for index in range(self.entry.chunks))
        return (
            f"is unfinished, with {finished} of {self.entry.chunks} chunks done; run the job again"
        )
