"""One-year capital (Richards, Currie and Ritchie, 2014): see next year's deaths, refit, revalue."""

import hashlib
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError
from mortdask.execution.graph import Graph, Key
from mortdask.fitting.model import Fit
from mortdask.fitting.projecting import project
from mortdask.job.choice import Choice
from mortdask.kernels import fused
from mortdask.kernels.compiler import cache_folder
from mortdask.results.book.basis import Basis, surface_lookup
from mortdask.results.book.next_year import PoolMember, revisions
from mortdask.results.computing import Place
from mortdask.results.remarks import Remarks
from mortdask.stopwatch import numerics
from mortdask.store.arrays import DamageError
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.valuation.book import Book
from mortdask.valuation.discount import Discount
from mortdask.valuation.valuer import Valuer

_REFITS_PER_TASK = 50
# Raise this when the same question comes to give other values, so that saved ones are not used.
_METHOD_REVISION = 2


def _stored_choice(model: str, manifest: Manifest) -> Choice:
    """Return the model and options that the store's fits with this label came from."""
    options = dict(manifest.settings[f"models.{model}"])
    kind, revision = options.pop("kind"), options.pop("revision", 1)
    options.pop("until", None)
    options.pop("origin", None)
    choice = Choice.of(kind, options)
    if revision != choice.model.revision:
        raise InputError(
            f"{model} was fitted by an earlier revision of {kind}, which cannot be refitted; run "
            "the job into a new store"
        )
    return choice


def _series_name(forecast: StoredForecast) -> str:
    return f"{forecast.entry.population}/{forecast.entry.sex}"


def _pool_members(
    names: Sequence[str], known: StoredForecast, choice: Choice, manifest: Manifest
) -> list[PoolMember]:
    """Return the series with these names, which were fitted together with the `known` forecast."""
    store, entry = known.store, known.entry
    all_series, forecasts = [], []
    for name in names:
        population, _, sex = name.rpartition("/")
        all_series.append(store.series(population, sex))
        stored = manifest.entries.get((population, sex, entry.model, entry.scenario))
        forecasts.append(StoredForecast(store, stored) if stored else None)

    members = []
    fits: list[Fit] = []
    for number, (series, forecast) in enumerate(zip(all_series, forecasts, strict=True)):
        if forecast is not None and forecast.done:
            central, mixture = forecast.simulation.central, forecast.simulation.mixture
        else:
            # It only helped to fit the others, so its forecast is made now.
            fits = fits or choice.fit(all_series)
            central = project(fits[number], entry.until, choice.options.jump_off)[0]
            mixture = [central]
        members.append(PoolMember(choice.select(series), central, mixture, known.draws().key))
    return members


@dataclass(frozen=True, eq=False)
class Refitting:
    """The revaluation of some books, after each pool that the basis rests on has been refitted."""

    basis: Basis
    books: Sequence[Book]
    discount: Discount
    choice: Choice
    pools: Sequence[Sequence[PoolMember]]

    @classmethod
    def of(
        cls, basis: Basis, books: Sequence[Book], discount: Discount, manifest: Manifest
    ) -> "Refitting":
        """Find the model behind a basis, and the series that it was fitted to."""
        model = basis.labels["model"]
        choice = _stored_choice(model, manifest)
        forecasts = {_series_name(forecast): forecast for forecast in basis.forecasts}
        pools = []
        for names in manifest.pools.get(model) or [[name] for name in forecasts]:
            in_book = [forecasts[name] for name in names if name in forecasts]
            if in_book:
                pools.append(_pool_members(names, in_book[0], choice, manifest))
        return cls(basis, books, discount, choice, pools)

    def digest(self) -> str:
        """Return a fingerprint of everything that the values depend on."""
        facts: list[object] = [_METHOD_REVISION, self.choice.model.revision, self.choice.options]
        for pool in self.pools:
            facts += [member.data.checksum for member in pool]
        arrays = [self.discount.forces]
        for number, owner in enumerate(self.basis.owners):
            facts += [owner.forecast.entry, owner.forecast.description, owner.year]
            arrays.append(self.basis.central[number].mx)
        for book in self.books:
            facts.append(len(book))
            arrays += [getattr(book, column.name) for column in fields(book)]
        digest = hashlib.sha256(repr(facts).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.hexdigest()[:20]

    def values(self, indices: range, backend: fused.Backend, valuers: Sequence[Valuer]) -> Array:
        """By (book, refit), with a last row that is 1 where a refit did not converge."""
        surfaces: dict[str, list[Array]] = {_series_name(each): [] for each in self.basis.forecasts}
        failed = np.zeros(len(indices))
        cohorts = [owner.cohorts for owner in self.basis.owners]
        oldest = max((each.ages + each.years).max() - 1 for each in cohorts)
        with numerics():
            for pool in self.pools:
                by_draw = revisions(self.choice, pool, surfaces.keys(), oldest, indices, backend)
                for number, revised in enumerate(by_draw):
                    for name, revision in revised.items():
                        surfaces[name].append(revision.mx)
                        failed[number] = max(failed[number], not revision.converged)
        rates = {}
        for number, owner in enumerate(self.basis.owners):
            forecast = owner.forecast
            surface = np.stack(surfaces[_series_name(forecast)], axis=-1)
            future = surface_lookup(surface, int(forecast.years[0]), int(forecast.grid[0]))
            rates[number] = owner.cells(future, len(indices), np.float64)
        return np.vstack([*(valuer.on_draws(rates) for valuer in valuers), failed])


class _Checkpoints:
    """Finished batches: in the store if it may be written to, and else in the user's cache."""

    def __init__(self, refitting: Refitting, *, in_store: bool) -> None:
        self.forecast, self.in_store = refitting.basis.forecasts[0], in_store
        self.name = f"one-year-{refitting.digest()}"
        self.folder = cache_folder() / self.name

    def read(self, batch: range) -> Array | None:
        name, store = f"{batch.start}-{batch.stop}", self.forecast.store
        with suppress(DamageError):
            return np.asarray(store.record(self.forecast.entry, f"{self.name}-{name}")[0])
        from zipfile import BadZipFile

        # A zip file has a checksum, so one that was cut short is not believed.
        with (
            suppress(OSError, ValueError, EOFError, BadZipFile),
            np.load(self.folder / f"{name}.npz") as held,
        ):
            values = np.asarray(held["values"])
            if self.in_store:
                self.write(batch, values)
            return values
        return None

    def write(self, batch: range, values: Array) -> None:
        name = f"{batch.start}-{batch.stop}"
        if self.in_store:
            self.forecast.store.write_record(self.forecast.entry, f"{self.name}-{name}", values)
            return
        # Without a cache the answer is the same; it only cannot be resumed.
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(self.folder / f"{name}.npz", values=values)


def _batch(
    refitting: Refitting, number: int, batch: range, backend: fused.Backend, valuers: list[Valuer]
) -> tuple[int, range, Array]:
    return number, batch, refitting.values(batch, backend, valuers)


def one_year_values(
    work: Sequence[Refitting], refits: int, place: Place, remarks: Remarks, *, save: bool
) -> list[Array]:
    """For each piece of work, the values by (book, refit)."""
    checkpoints = [_Checkpoints(one, in_store=save) for one in work]
    counts = [range(min(refits, one.basis.count)) for one in work]
    batches = [[own[at:][:_REFITS_PER_TASK] for at in own[::_REFITS_PER_TASK]] for own in counts]
    done = [
        {one: kept.read(one) for one in own} for kept, own in zip(checkpoints, batches, strict=True)
    ]
    if resumed := sum(
        len(batch) for own in done for batch, held in own.items() if held is not None
    ):
        remarks.advice.append(f"{resumed} refits were done already")

    def build(graph: Graph, backend: fused.Backend) -> list[Key]:
        keys = []
        for number, (refitting, own) in enumerate(zip(work, done, strict=True)):
            if pending := [batch for batch, held in own.items() if held is None]:
                valuers = partial(refitting.basis.valuers, refitting.books, refitting.discount)
                ready = graph.add("book", valuers, reported=False)
                tasks = (partial(_batch, refitting, number, batch, backend) for batch in pending)
                keys += [graph.add("refits", task, ready, on_device=True) for task in tasks]
        return keys

    def keep(result: tuple[int, range, Array]) -> None:
        number, batch, values = result
        done[number][batch] = values
        checkpoints[number].write(batch, values)

    place.compute(build, holds_the_gil=True, keep=keep)
    found = []
    for refitting, kept, own in zip(work, checkpoints, done, strict=True):
        shutil.rmtree(kept.folder, ignore_errors=True)
        values = np.hstack([held for held in own.values() if held is not None])
        if failed := int(values[-1].sum()):
            model = refitting.basis.labels["model"]
            remarks.notes.append(f"{model}: {failed} refits did not converge, and are included")
        found.append(values[:-1])
    return found
