"""The steps of forecasts: many small ones whole in one task, and a large one in parts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from mortdask.conventions import BASELINE, Array
from mortdask.engine.fitting import FitOrder, fit_step
from mortdask.engine.outcome import Outcome, Run, cause_of
from mortdask.engine.summarising import (
    Block,
    evaluation_of,
    finish,
    fused_measures,
    observed_outcomes,
    summarise_afresh,
)
from mortdask.kernels import fused
from mortdask.measures.evaluation import kept_ages
from mortdask.scenarios.change import change_of
from mortdask.scenarios.scenario import Scenario
from mortdask.store.arrays import DamageError
from mortdask.store.forecast import Planned, StoredForecast
from mortdask.store.manifest import Entry
from mortdask.store.records import change_name
from mortdask.store.simulation import describe, load_simulation

Reports = Sequence[tuple[Outcome, object]]


@dataclass(frozen=True)
class Order:
    """One forecast to make. A backtest's is `scored` against the data that have this checksum."""

    entry: Entry
    scenario: Scenario
    key: tuple[int, int]
    refit_batches: int
    scored: str | None

    def planned(self, run: Run) -> StoredForecast:
        store, entry = run.store, self.entry
        try:
            simulation = load_simulation(store, entry, self.refit_batches)
        except DamageError:
            if entry.scenario == BASELINE:
                raise
            change = change_of(self.scenario, store.projection(entry), entry.population)
            store.write_record(entry, change_name(entry.scenario), change, entry.variant)
            simulation = load_simulation(store, entry, self.refit_batches)
        ages = kept_ages(entry.ages, simulation.central.ages)
        described = describe(entry, simulation, ages, self.key, self.refit_batches)
        return StoredForecast(store, entry, Planned(described, simulation))

    def outcomes(self, forecast: StoredForecast) -> tuple[Array | None, Array | None]:
        if not self.scored:
            return None, None
        data = forecast.store.checked_series(self.entry.population, self.entry.sex, self.scored)
        return observed_outcomes(forecast, data)


@contextmanager
def _failing_alone(run: Run, outcome: Outcome, orders: Sequence[Order]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = cause_of(error)
        for entry in (order.entry for order in orders if str(order.entry) not in outcome.done):
            StoredForecast(run.store, entry).fail(cause)
            outcome.failures[str(entry)] = cause


def _can_go_on(run: Run, outcome: Outcome, order: Order, before: Sequence[Outcome]) -> bool:
    unit, name = str(order.entry.unit), str(order.entry)
    for report in before:
        if cause := report.failures.get(unit):
            StoredForecast(run.store, order.entry).fail(cause)
            outcome.failures[unit] = cause
            return False
        if cause := report.failures.get(name):
            outcome.failures[name] = cause
            return False
    return True


def _summarised(forecast: StoredForecast) -> StoredForecast | None:
    """The forecast as it is stored, if all but perhaps its shards is intact and current."""
    held = StoredForecast(forecast.store, forecast.entry)
    if not (held.done and held.description == forecast.description and held.is_described()):
        return None
    if held.layout.mends_single_shards:
        return held
    return held if len(held.chunks_done(verify=True)) == held.entry.chunks else None


def _mark_done(outcome: Outcome, forecast: StoredForecast, *, computed: bool) -> None:
    outcome.count("summary", computed=computed)
    outcome.done.add(str(forecast.entry))


def _invalid_by_chunk(forecast: StoredForecast, indices: range) -> dict[int, int]:
    """Of those chunks that are whole."""
    receipts = {index: forecast.receipt(index, verify=True) for index in indices}
    return {index: int(one["invalid"]) for index, one in receipts.items() if one}


def _make_chunks(
    run: Run, chunks: Sequence[tuple[StoredForecast, int]]
) -> Iterator[tuple[list[Array], int]]:
    """Simulate and store each. Yields its measures, and its count of invalid draws."""
    launches = [
        fused.life_tables(
            f.simulation.mixture, f.draws(f.entry.indices(i)), fused_measures(f), f.ages
        )
        for f, i in chunks
    ]
    results = fused.run(launches, run.backend)
    for (forecast, index), launch, result in zip(chunks, launches, results, strict=True):
        made = dict(zip(launch.measures, result.measures, strict=True))
        for name in {*forecast.entry.measures} - made.keys():
            evaluation = evaluation_of(forecast, name, forecast.years, forecast.ages)
            made[name] = evaluation.draws(launch.draws, run.backend)
        values, invalid = [made[name] for name in forecast.entry.measures], len(result.invalid)
        forecast.write_chunk(index, [result.paths, *values], invalid=invalid, backend=run.backend)
        yield values, invalid


def _read_block(forecast: StoredForecast, block: Block, seen: Array | None) -> None:
    for name in forecast.entry.measures:
        draws = forecast.read_draws(name, block.years, block.ages, forecast.draws().indices)
        block.take(forecast, name, draws, seen)


def _whole_forecasts(run: Run, outcome: Outcome, orders: Sequence[Order]) -> None:
    """Their launches go to the back end together."""
    afresh, stored = [], []
    for order in orders:
        forecast, chunks = order.planned(run), range(order.entry.chunks)
        held = _summarised(forecast)
        whole = _invalid_by_chunk(held or forecast, chunks)
        outcome.count("chunk", computed=False, times=len(whole))
        if held and len(whole) == len(chunks):
            _mark_done(outcome, forecast, computed=False)
        elif chunks:
            forecast.begin()
            stored.append((order, forecast, whole, [i for i in chunks if i not in whole]))
        else:
            afresh.append((forecast, *order.outcomes(forecast)))
    work = [(forecast, Block(forecast.years, forecast.ages), seen) for forecast, seen, _ in afresh]
    for (forecast, _, errors), block in zip(
        afresh, summarise_afresh(work, run.backend), strict=True
    ):
        finish(forecast, [block], len(block.invalid), errors, run.backend)
        _mark_done(outcome, forecast, computed=True)
    made = _make_chunks(run, [(f, index) for _, f, _, missing in stored for index in missing])
    for order, forecast, whole, missing in stored:
        parts, block = list(islice(made, len(missing))), Block(forecast.years, forecast.ages)
        seen, errors = order.outcomes(forecast)
        if whole:
            _read_block(forecast, block, seen)
        for at, name in enumerate(() if whole else forecast.entry.measures):
            pieces = [values[at] for values, _ in parts]
            block.take(forecast, name, np.dstack(pieces) if pieces[1:] else pieces[0], seen)
        invalid = sum(whole.values()) + sum(count for _, count in parts)
        outcome.count("chunk", computed=True, times=len(missing))
        finish(forecast, [block], invalid, errors, run.backend)
        _mark_done(outcome, forecast, computed=True)


def bundle_step(
    run: Run, outcome: Outcome, fits: Sequence[FitOrder], orders: Sequence[Order], before: Reports
) -> None:
    """Some fits, and then some whole forecasts of those or of earlier fits."""
    for fit in fits:
        fit_step(run, outcome, fit)
    reports = [outcome, *(report for report, _ in before)]
    orders = [order for order in orders if _can_go_on(run, outcome, order, reports)]
    if run.backend == "gpu":
        try:
            _whole_forecasts(run, outcome, orders)
        except Exception as error:
            cause_of(error)  # What is left is tried one by one, to find whose fault it is.
    for order in orders:
        if str(order.entry) not in outcome.done:
            with _failing_alone(run, outcome, [order]):
                _whole_forecasts(run, outcome, [order])


# A large forecast: prepare → chunks, if draws are kept → gather → blocks → finish.


@dataclass(frozen=True)
class Progress:
    """`summarised` means that the stored statistics stand. A failed forecast has no progress."""

    summarised: bool
    invalid: int = 0
    checked: bool = False


def prepare_step(run: Run, outcome: Outcome, order: Order, before: Reports) -> Progress | None:
    if _can_go_on(run, outcome, order, [report for report, _ in before]):
        with _failing_alone(run, outcome, [order]):
            forecast = order.planned(run)
            if held := _summarised(forecast):
                return Progress(True, checked=not held.layout.mends_single_shards)
            forecast.begin()
            return Progress(False)
    return None


def chunks_step(
    run: Run,
    outcome: Outcome,
    order: Order,
    indices: range,
    before: tuple[Outcome, Progress | None],
) -> Progress | None:
    if not (progress := before[1]) or progress.checked:
        outcome.count("chunk", computed=False, times=len(indices) * bool(progress))
        return progress
    with _failing_alone(run, outcome, [order]):
        forecast = order.planned(run)
        whole = _invalid_by_chunk(forecast, indices)
        missing = [(forecast, index) for index in indices if index not in whole]
        invalid = sum(whole.values()) + sum(count for _, count in _make_chunks(run, missing))
        outcome.count("chunk", computed=False, times=len(whole))
        outcome.count("chunk", computed=True, times=len(missing))
        return Progress(progress.summarised and not missing, invalid)
    return None


def gather(parts: Sequence[tuple[Outcome, Progress | None]]) -> tuple[Outcome, Progress | None]:
    found = [progress for _, progress in parts if progress]
    together = Progress(all(one.summarised for one in found), sum(one.invalid for one in found))
    return Outcome(), together if len(found) == len(parts) else None


def block_step(
    run: Run,
    outcome: Outcome,
    order: Order,
    place: tuple[int, int],
    grid: tuple[int, int],
    before: tuple[Outcome, Progress | None],
) -> list[Block] | None:
    """All draws of the years and ages at `place`, when the forecast is cut as `grid` says."""
    if not (progress := before[1]) or progress.summarised:
        return []
    with _failing_alone(run, outcome, [order]):
        forecast = order.planned(run)
        axes = zip((forecast.years, forecast.ages), grid, place, strict=True)
        years, ages = (np.array_split(axis, count)[at] for axis, count, at in axes)
        if not len(years) or not len(ages):
            return []
        block, seen = Block(years, ages), order.outcomes(forecast)[0]
        if not order.entry.chunks:
            return list(summarise_afresh([(forecast, block, seen)], run.backend))
        _read_block(forecast, block, seen)
        return [block]
    return None


def finish_step(
    run: Run,
    outcome: Outcome,
    order: Order,
    before: tuple[Outcome, Progress | None],
    parts: Sequence[tuple[Outcome, list[Block] | None]],
) -> None:
    if not (progress := before[1]) or any(found is None for _, found in parts):
        return
    with _failing_alone(run, outcome, [order]):
        forecast, blocks = order.planned(run), [b for _, found in parts for b in found or ()]
        if not progress.summarised:
            invalid = progress.invalid + len(np.unique(np.hstack([b.invalid for b in blocks])))
            finish(forecast, blocks, invalid, order.outcomes(forecast)[1], run.backend)
        _mark_done(outcome, forecast, computed=not progress.summarised)


def blocks_step(
    run: Run, outcome: Outcome, order: Order, grid: tuple[int, int], before: Reports
) -> None:
    """A whole forecast that is short enough for one task, and too large to hold at once."""
    ready = outcome, prepare_step(run, outcome, order, before)
    places = product(range(grid[0]), range(grid[1]))
    parts = [(outcome, block_step(run, outcome, order, place, grid, ready)) for place in places]
    finish_step(run, outcome, order, ready, parts)
