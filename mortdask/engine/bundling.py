"""One dask graph for a whole job, in tasks of a few seconds each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from math import ceil
from typing import Any

from mortdask.conventions import ForecastKey
from mortdask.engine import simulating
from mortdask.engine.fitting import FitOrder, refit_batches, refit_step
from mortdask.engine.outcome import Run
from mortdask.engine.patience import task
from mortdask.engine.simulating import Order
from mortdask.engine.sizing import HELD_BYTES, Size, size_of
from mortdask.execution.graph import Graph, Key
from mortdask.job.groups import FitGroup
from mortdask.job.plan import Plan
from mortdask.kernels.projection import draw_key
from mortdask.store.growth import Extension

_SHORTEST, _LONGEST = 0.1, 4.0
_TASKS_PER_SLOT = 8
# Three times what a scheduler and its client spend on one task, so that they keep ahead.
_SCHEDULING_SECONDS = 0.008
_DEVICE_SPEED = 30


@dataclass
class _Bundle:
    fits: list[FitOrder] = field(default_factory=list)
    orders: list[Order] = field(default_factory=list)
    needs: dict[Key, None] = field(default_factory=dict)
    seconds: float = 0.0
    held_bytes: int = 0


def _pieces(count: int, parts: int) -> Iterator[range]:
    parts = min(max(parts, 1), count)
    return (range(count * at // parts, count * (at + 1) // parts) for at in range(parts))


class _Builder:
    """Work is packed into bundles until each takes about `seconds`."""

    def __init__(self, run: Run, seconds: float) -> None:
        self.run, self.seconds, self.graph = run, seconds, Graph()
        self.on_gpus = run.backend == "gpu"
        self.kernel_seconds = seconds * (_DEVICE_SPEED if self.on_gpus else 1)
        self.independent, self.dependent = _Bundle(), _Bundle()

    def add(self, kind: str, step: Any, *arguments: Any, after: Sequence[Any], device: bool) -> Key:
        return self.graph.add(
            kind, partial(task, step, self.run, *arguments), *after, on_device=device
        )

    def close(self, bundle: _Bundle) -> Key | None:
        if not (bundle.fits or bundle.orders):
            return None
        kind, work = "forecasts" if bundle.orders else "fit", (bundle.fits, bundle.orders)
        needs, device = [list(bundle.needs)], bool(bundle.orders)
        return self.add(kind, simulating.bundle_step, *work, after=needs, device=device)

    def is_large(self, size: Size) -> bool:
        return size.seconds > self.kernel_seconds or size.held_bytes > HELD_BYTES[self.run.backend]

    def add_group(self, fit: FitOrder, orders: Sequence[Order], size: Size) -> None:
        group = fit.group
        batches, together = (
            len(refit_batches(group)),
            _fit_seconds(group) + size.seconds * len(orders),
        )
        if together <= 2 * self.seconds and not (batches or self.on_gpus or self.is_large(size)):
            if self.independent.seconds + together / 2 > self.seconds:
                self.close(self.independent)
                self.independent = _Bundle()
            self.independent.fits.append(fit)
            self.independent.orders += orders
            self.independent.seconds += together
            return
        fitted = self.close(_Bundle([fit]))
        assert fitted
        needs = [fitted] + [
            self.add("refits", refit_step, fit, part, after=[fitted], device=False)
            for part in _pieces(batches, ceil(_refit_seconds(group) / self.seconds))
        ]
        for order in orders:
            (self.add_large if self.is_large(size) else self.add_small)(order, size, needs)

    def add_small(self, order: Order, size: Size, needs: list[Key]) -> None:
        bundle = self.dependent
        # A GPU hands over the draws of a whole bundle at once.
        held = size.held_bytes * (self.on_gpus and order.entry.keep == "draws")
        full = bundle.seconds + size.seconds / 2 > self.kernel_seconds
        if full or bundle.held_bytes + held > HELD_BYTES[self.run.backend]:
            self.close(bundle)
            self.dependent = bundle = _Bundle()
        bundle.orders.append(order)
        bundle.needs |= dict.fromkeys(needs)
        bundle.seconds, bundle.held_bytes = bundle.seconds + size.seconds, bundle.held_bytes + held

    def add_large(self, order: Order, size: Size, needs: list[Key]) -> None:
        """Each block has all draws of its years and ages, so its quantiles are exact."""
        parts, chunks = ceil(size.seconds / self.kernel_seconds), order.entry.chunks
        for_memory = ceil(size.held_bytes / HELD_BYTES[self.run.backend])
        # A block that makes its own draws must walk their paths from the start, so few are better.
        count = max(for_memory, min(ceil(parts / 3) if chunks else parts, ceil(size.years / 2)))
        grid = min(count, size.years), min(ceil(count / size.years), size.ages)
        if parts == 1 and not chunks:
            self.add("blocks", simulating.blocks_step, order, grid, after=[needs], device=True)
            return
        ready = self.add("prepare", simulating.prepare_step, order, after=[needs], device=False)
        if chunks:
            written = [
                self.add("chunks", simulating.chunks_step, order, part, after=[ready], device=True)
                for part in _pieces(chunks, max(parts, for_memory * self.on_gpus))
            ]
            ready = self.graph.add("gather", simulating.gather, written, reported=False)
        blocks = [
            self.add(
                "block", simulating.block_step, order, at, grid, after=[ready], device=not chunks
            )
            for at in product(*map(range, grid))
        ]
        self.add("finish", simulating.finish_step, order, after=[ready, blocks], device=False)


def _fit_seconds(group: FitGroup) -> float:
    return group.choice.model.seconds * len(group.units)


def _refit_seconds(group: FitGroup) -> float:
    return group.choice.model.seconds * group.choice.options.bootstrap / 2


def build_graph(plan: Plan, extension: Extension, run: Run, slots: int) -> Graph:
    """Tasks read their inputs from the store, so they carry names and settings only."""
    checksums = {(series.population, series.sex): series.checksum for series in extension.series}
    entries = {entry.key: entry for entry in extension.entries}
    left_alone = {entry.key for entry in extension.larger}
    work, total = [], 0.0
    for group in plan.groups:
        key, batches = draw_key(run.seed, group.label, group.pool), len(refit_batches(group))
        orders = [
            Order(
                entries[ForecastKey(*unit, label)],
                scenario,
                key,
                batches,
                checksums[unit.series_key] if group.origin else None,
            )
            for unit in group.units
            for label, scenario in plan.scenarios.items()
        ]
        firsts = tuple(order.entry for order in orders[:: len(plan.scenarios)])
        pool = tuple(checksums.get(owner, "") for owner in group.pool)
        horizons = [extension.manifest.horizons[unit] for unit in group.units]
        fit = FitOrder(group, firsts, pool, frozenset().union(*horizons))
        orders = [order for order in orders if order.entry.key not in left_alone]
        size = size_of(plan, group)
        work.append((fit, orders, size))
        total += _fit_seconds(group) + _refit_seconds(group) + size.seconds * len(orders)
    # Enough tasks to even out the slots, and no more than a scheduler can hand out.
    even = min(max(total / (_TASKS_PER_SLOT * slots), _SHORTEST), _LONGEST)
    seconds = max(even, min(_SCHEDULING_SECONDS * slots, total / slots / 2))
    builder = _Builder(run, _LONGEST if slots == 1 else seconds)
    for item in sorted(work, key=lambda item: -_fit_seconds(item[0].group)):
        builder.add_group(*item)
    builder.close(builder.independent)
    builder.close(builder.dependent)
    return builder.graph
