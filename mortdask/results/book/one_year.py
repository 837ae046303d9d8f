"""One-year capital (Richards, Currie and Ritchie, 2014): see next year's deaths, refit, revalue."""

import hashlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, InputError
from mortdask.execution.graph import Graph, Key
from mortdask.fitting.model import Fit
from mortdask.fitting.projecting import at_data_ages, central_rates
from mortdask.job.choice import Choice
from mortdask.kernels import fused, reference
from mortdask.kernels.compiler import cache_folder
from mortdask.results.book.basis import Basis, drawn_rates, surface_lookup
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


def _next_exposure(series: Series) -> Array:
    """The last year's people, a year older. The youngest age, and any group, keeps its size."""
    assert series.exposure is not None
    exposure, mx = np.nan_to_num(series.exposure[-1]), series.closed.mx[-1]
    if series.abridged:
        return np.asarray(exposure)
    aged = np.append(exposure[0], exposure[:-1] * np.exp(-(mx[:-1] + mx[1:]) / 2))
    return np.where(np.isinf(series.widths), exposure, aged)


def _appended(series: Series, mx: Array, exposure: Array | None, deaths: Array | None) -> Series:
    def longer(table: Array | None, row: Array | None) -> Any:
        return None if table is None or row is None else np.vstack([table, row])

    if exposure is not None and deaths is not None:
        mx = np.divide(deaths, exposure, out=np.full(len(mx), np.nan), where=exposure > 0)
    other = series.other_sex
    return replace(
        series,
        years=np.append(series.years, series.years[-1] + 1),
        mx=longer(series.mx, mx),
        deaths=longer(series.deaths, deaths),
        exposure=longer(series.exposure, exposure),
        other_sex=longer(other, None if other is None else other[-1]),
        ax=None,
    )


def _next_years(
    choice: Choice, forecast: StoredForecast, indices: range, backend: fused.Backend
) -> list[Series]:
    """The data with one more year: on the central path, and then on each draw with its deaths."""
    data = choice.select(forecast.store.series(*forecast.entry[:2]))
    simulation, grid = forecast.simulation, forecast.grid
    years = np.full(len(grid), forecast.years[0])
    central = reference.central_rates(simulation.central)[simulation.central.lead + 1]
    rates = np.vstack([central, drawn_rates(forecast, indices, backend, years, grid).T])
    expected, *drawn = at_data_ages(rates, grid, data)
    if data.exposure is None or data.deaths is None:
        return [_appended(data, mx, None, None) for mx in (expected, *drawn)]
    exposure, name = _next_exposure(data), int.from_bytes(data.name.encode())
    found = [_appended(data, expected, exposure, expected * exposure)]
    for index, mx in zip(indices, drawn, strict=True):
        random = np.random.default_rng([*forecast.description.random_key, name, index])
        found.append(_appended(data, mx, exposure, random.poisson(mx * exposure).astype(float)))
    return found


def _a_year_on(choice: Choice, jump_off: int) -> Choice:
    """Windows that ended at the jump-off take in the new year."""
    spans = {name: getattr(choice.options, name) for name in ("years", "trend_years")}
    longer = {name: (s[0], jump_off + 1) for name, s in spans.items() if s and s[1] >= jump_off}
    kept = {
        name: [year for year in getattr(choice.options, name) if year != jump_off + 1]
        for name in ("exclude_years", "pandemic_years")
    }
    return choice.changed(bootstrap=0, **longer, **kept)


def _refits(
    choice: Choice, pool: Sequence[StoredForecast], indices: range, backend: fused.Backend
) -> Iterator[list[Fit]]:
    data = [_next_years(choice, forecast, indices, backend) for forecast in pool]
    expected, *drawn = zip(*data, strict=True)
    later = _a_year_on(choice, max(one.description.jump_off_year for one in pool))
    # A model that can start from an earlier answer starts from that of the expected year.
    has_pandemic = {*later.options.pandemic_years} & {*expected[0].years}
    quick = later.fit(expected)[0].refit if choice.joint == "none" and not has_pandemic else None
    for index, members in zip(indices, drawn, strict=True):
        try:
            with np.errstate(all="ignore"):
                yield [quick(members[0])] if quick else later.fit(members)
        except FitError as error:
            raise FitError(
                f"the refit to draw {index} of {pool[0].entry} failed: {error}"
            ) from None


@dataclass(frozen=True, eq=False)
class Refitting:
    """`pools` are the forecasts that were fitted together, for all of the basis' own."""

    basis: Basis
    books: Sequence[Book]
    discount: Discount
    choice: Choice
    pools: Sequence[Sequence[StoredForecast]]

    @classmethod
    def of(
        cls, basis: Basis, books: Sequence[Book], discount: Discount, manifest: Manifest
    ) -> "Refitting":
        first = basis.forecasts[0]
        options = dict(manifest.settings[f"models.{first.entry.model}"])
        kind, revision = options.pop("kind"), options.pop("revision", 1)
        choice = Choice.of(kind, {k: v for k, v in options.items() if k not in ("until", "origin")})
        if revision != choice.model.revision:
            raise InputError(
                f"{first.entry.model} was fitted by an earlier revision of {kind}, which cannot be "
                "refitted; run the job into a new store"
            )
        named = {"/".join(one.entry[:2]): one for one in basis.forecasts}
        together = manifest.pools.get(first.entry.model) or [[name] for name in named]
        entries = {"/".join(e[:2]): e for e in manifest.forecasts if e[2:4] == first.entry[2:4]}
        pools = [
            [named.get(name) or StoredForecast(first.store, entries[name]) for name in pool]
            for pool in together
            if named.keys() & {*pool}
        ]
        return cls(basis, books, discount, choice, pools)

    def digest(self) -> str:
        """Of all that its values depend on."""
        basis = self.basis
        sources = [one.description.digest for pool in self.pools for one in pool]
        bases = [(one.year, one.first_age, one.qx.tolist()) for one in basis.bases]
        owners = [one.entry for one in basis.forecasts]
        asked = self.choice.model.revision, self.choice.options, sources, owners, basis.year, bases
        digest = hashlib.sha256(repr(asked).encode() + self.discount.forces.tobytes())
        for book in self.books:
            for column in fields(book):
                digest.update(getattr(book, column.name).tobytes())
        return digest.hexdigest()[:20]

    def values(self, indices: range, backend: fused.Backend, valuers: Sequence[Valuer]) -> Array:
        """By (book, refit), with a last row that is 1 where a refit did not converge."""
        basis, failed = self.basis, np.zeros(len(indices))
        surfaces: dict[Any, list[Array]] = {one.entry: [] for one in basis.forecasts}
        first_years, oldest = {}, max((own.ages + own.years).max() - 1 for own in basis.cohorts)
        with numerics():
            for pool in self.pools:
                for number, fits in enumerate(_refits(self.choice, pool, indices, backend)):
                    for forecast, fit in zip(pool, fits, strict=True):
                        if forecast.entry in surfaces:
                            until, start = forecast.entry.until, self.choice.options.jump_off
                            rates = central_rates(
                                fit, max(until, fit.data.years[-1] + 1), start, oldest
                            )
                            surfaces[forecast.entry].append(
                                rates[:, : oldest + 1 - forecast.grid[0]]
                            )
                            first_years[forecast.entry] = int(fit.data.years[-1])
                            failed[number] = max(failed[number], not fit.converged)
        futures = {
            owner: surface_lookup(
                np.stack(surfaces[one.entry], -1), first_years[one.entry], int(one.grid[0])
            )
            for owner, one in enumerate(basis.forecasts)
        }
        cells = basis.cells(futures, np.empty(len(indices)))
        return np.vstack([*(valuer.on_draws(cells) for valuer in valuers), failed])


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
