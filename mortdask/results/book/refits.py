"""Run the refits of one-year capital in batches, and keep each batch so that none is done twice."""

import hashlib
import logging
import shutil
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array, ForecastKey, SeriesKey
from mortdask.errors import InputError
from mortdask.execution.graph import Graph, Key
from mortdask.fitting.model import Fit
from mortdask.fitting.projecting import project
from mortdask.job.choice import Choice
from mortdask.kernels.compiler import cache_folder
from mortdask.kernels.fused import Backend
from mortdask.results.book.bases import StoredBasis
from mortdask.results.computing import Place
from mortdask.results.remarks import Remarks
from mortdask.store.arrays import DamageError
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.valuation.mortality.next_year import PoolMember
from mortdask.valuation.one_year import Refitting, Revaluations
from mortdask.valuation.sums.valuer import Valuer
from mortdask.valuation.values import Valuation, batches_of

_log = logging.getLogger(__name__)

_REFITS_PER_TASK = 50
# Raise this when the same question comes to give other values, so that saved ones are not used.
_METHOD_REVISION = 4


def _stored_choice(model: str, manifest: Manifest) -> Choice:
    """Return the model and options that the store's fits with this label came from."""
    options = dict(manifest.settings[f"models.{model}"])
    kind = options.pop("kind")
    revision = options.pop("revision", 1)
    # The manifest keeps these with the model's options, but they are not among them.
    options.pop("until", None)
    options.pop("origin", None)
    choice = Choice.of(kind, options)
    if revision != choice.model.revision:
        raise InputError(
            f"{model} was fitted by an earlier revision of {kind}, which cannot be refitted; run "
            "the job into a new store"
        )
    return choice


def _pool_members(
    names: Sequence[str], in_book: StoredForecast, choice: Choice, manifest: Manifest
) -> list[PoolMember]:
    """Return the series with these names, which were fitted together.

    `in_book` is the forecast of any of them. It gives what all share, such as the random numbers.
    """
    keys = []
    for name in names:
        population, sex = SeriesKey.from_name(name)
        keys.append(ForecastKey(population, sex, in_book.entry.model, in_book.entry.scenario))
    all_series = [in_book.store.series(key.population, key.sex) for key in keys]

    members = []
    fits: list[Fit] = []
    for place, (key, series) in enumerate(zip(keys, all_series, strict=True)):
        entry = manifest.entries.get(key)
        forecast = StoredForecast(in_book.store, entry) if entry else None
        if forecast is not None and forecast.done:
            central = forecast.simulation.central
            mixture = forecast.simulation.mixture
        else:
            # The store has no forecast of it, so one is made now. One fit serves the whole pool.
            if not fits:
                fits = choice.fit(all_series)
            central = project(fits[place], in_book.entry.until, choice.options.jump_off)[0]
            mixture = [central]
        members.append(PoolMember(choice.select(series), central, mixture, in_book.draws().key))
    return members


def _refitting(stored: StoredBasis, valuation: Valuation, manifest: Manifest) -> Refitting:
    """Return the valuation with the model behind its basis, and the series that were fitted."""
    choice = _stored_choice(stored.key.model, manifest)
    forecasts = {forecast.entry.series_name: forecast for forecast in stored.forecasts}
    each_alone = [[name] for name in forecasts]
    pools = []
    for names in manifest.pools.get(stored.key.model) or each_alone:
        in_book = [forecasts[name] for name in names if name in forecasts]
        if in_book:
            pools.append(_pool_members(names, in_book[0], choice, manifest))
    return Refitting(valuation, choice, pools)


def _digest(refitting: Refitting, forecasts: Sequence[StoredForecast]) -> str:
    """Return a fingerprint of everything that the values depend on. Saved values bear it."""
    choice = refitting.choice
    valuation = refitting.valuation
    assert valuation.discount is not None
    facts: list[object] = [_METHOD_REVISION, choice.model.revision, choice.options]
    for pool in refitting.pools:
        facts += [member.data.checksum for member in pool]
    arrays = [valuation.discount.forces]
    for place, forecast in enumerate(forecasts):
        facts += [forecast.entry, forecast.description, valuation.basis.owners[place].year]
        arrays.append(valuation.basis.central[place].mx)
    for book in valuation.books:
        facts.append(len(book))
        arrays += book.columns().values()
    digest = hashlib.sha256(repr(facts).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:20]


def _packed(revaluations: Revaluations) -> Array:
    """Return the form that is saved: a row for each book, then one with 1 for no convergence."""
    return np.vstack([revaluations.values, ~revaluations.converged])


def _unpacked(saved: Array) -> Revaluations:
    return Revaluations(values=saved[:-1], converged=saved[-1] == 0)


class _Checkpoints:
    """The finished batches of one basis: in the store if asked, and else in the user's cache."""

    def __init__(self, digest: str, forecast: StoredForecast, *, in_store: bool) -> None:
        self.forecast = forecast
        self.in_store = in_store
        self.name = f"one-year-{digest}"
        self.folder = cache_folder() / self.name

    def read(self, batch: range) -> Revaluations | None:
        """Return a batch that was finished earlier, or None if there is no intact one."""
        saved = self._from_store(batch)
        if saved is not None:
            return saved
        cached = self._from_cache(batch)
        if cached is not None and self.in_store:
            self.write(batch, cached)
        return cached

    def write(self, batch: range, revaluations: Revaluations) -> None:
        """Keep a finished batch."""
        packed = _packed(revaluations)
        if self.in_store:
            self.forecast.store.write_record(self.forecast.entry, self._record_name(batch), packed)
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(self.folder / self._file_name(batch), values=packed)
        except OSError as error:
            _log.info("these refits cannot be resumed, as the cache is not writable: %s", error)

    def clear_cache(self) -> None:
        """Remove the cached batches. There may be none, and any that stay do no harm."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def _record_name(self, batch: range) -> str:
        return f"{self.name}-{batch.start}-{batch.stop}"

    def _file_name(self, batch: range) -> str:
        return f"{batch.start}-{batch.stop}.npz"

    def _from_store(self, batch: range) -> Revaluations | None:
        try:
            saved = self.forecast.store.record(self.forecast.entry, self._record_name(batch))[0]
        except DamageError:
            # It was never saved, or is not intact. Either way it is computed again.
            return None
        return _unpacked(np.asarray(saved))

    def _from_cache(self, batch: range) -> Revaluations | None:
        from zipfile import BadZipFile

        path = self.folder / self._file_name(batch)
        try:
            with np.load(path) as archive:
                return _unpacked(np.asarray(archive["values"]))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, EOFError, BadZipFile) as error:
            # A zip file has a checksum, so one that was cut short ends up here.
            _log.info("%s cannot be read, so its refits are done again: %s", path, error)
            return None


class _FinishedBatch(NamedTuple):
    """The result of a task, for one of the bases that are refitted."""

    basis_number: int
    batch: range
    revaluations: Revaluations


def _run_batch(
    refitting: Refitting, basis_number: int, batch: range, backend: Backend, valuer: Valuer
) -> _FinishedBatch:
    return _FinishedBatch(basis_number, batch, refitting.values(batch, backend, valuer))


class Refits:
    """The refits that one basis needs, and those of them that are finished."""

    def __init__(
        self,
        stored: StoredBasis,
        valuation: Valuation,
        manifest: Manifest,
        count: int,
        *,
        save: bool,
    ) -> None:
        self.model = stored.key.model
        self.refitting = _refitting(stored, valuation, manifest)
        digest = _digest(self.refitting, stored.forecasts)
        self.checkpoints = _Checkpoints(digest, stored.forecasts[0], in_store=save)
        self.batches = batches_of(range(min(count, stored.basis.draw_count)), _REFITS_PER_TASK)
        self.finished: dict[range, Revaluations] = {}

    def resume(self) -> int:
        """Take up the batches that were finished earlier, and return their number of refits."""
        for batch in self.batches:
            revaluations = self.checkpoints.read(batch)
            if revaluations is not None:
                self.finished[batch] = revaluations
        return sum(len(batch) for batch in self.finished)

    def add_tasks(self, graph: Graph, backend: Backend, basis_number: int) -> list[Key]:
        """Add a task for each batch that is still to be done, and return their keys."""
        pending = [batch for batch in self.batches if batch not in self.finished]
        if not pending:
            return []
        valuer = graph.add("book", self.refitting.valuation.valuer, reported=False)
        keys = []
        for batch in pending:
            task = partial(_run_batch, self.refitting, basis_number, batch, backend)
            keys.append(graph.add("refits", task, valuer, on_device=True))
        return keys

    def keep(self, batch: range, revaluations: Revaluations) -> None:
        """Record a batch that has just been finished."""
        self.finished[batch] = revaluations
        self.checkpoints.write(batch, revaluations)


def one_year_values(work: Sequence[Refits], place: Place, remarks: Remarks) -> list[Revaluations]:
    """Do the refits that are still to be done, and return each basis's values a year on."""
    resumed = sum(refits.resume() for refits in work)
    if resumed:
        remarks.notes.append(f"{resumed} refits were done already")

    def build(graph: Graph, backend: Backend) -> list[Key]:
        keys = []
        for number, refits in enumerate(work):
            keys += refits.add_tasks(graph, backend, number)
        return keys

    def keep(finished: _FinishedBatch) -> None:
        work[finished.basis_number].keep(finished.batch, finished.revaluations)

    place.compute(build, holds_the_gil=True, keep=keep)

    by_basis = []
    for refits in work:
        refits.checkpoints.clear_cache()
        revaluations = Revaluations.joined([refits.finished[batch] for batch in refits.batches])
        failed = np.count_nonzero(~revaluations.converged)
        if failed:
            remarks.warnings.append(
                f"{refits.model}: {failed} refits did not converge, and are included"
            )
        by_basis.append(revaluations)
    return by_basis
