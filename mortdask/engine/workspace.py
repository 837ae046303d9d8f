"""What the steps of one task have at hand, and what they hand on to later tasks.

All that is handed on is small. No draws pass through a scheduler.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from mortdask.conventions import Array, Unit
from mortdask.engine.block import Block
from mortdask.engine.orders import ForecastOrder
from mortdask.engine.outcome import Outcome, Run, cause_or_raise
from mortdask.job.choice import Pool, Survey
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry

logger = logging.getLogger(__name__)


@dataclass
class Progress:
    """What the steps so far have found out about one forecast.

    Attributes:
        has_failed: Whether it has failed, and is marked so in the store.
        has_statistics: Whether the store had its statistics, intact and current.
        shards_are_checked: Whether all its shards are known to be whole, and need no second look.
        invalid_by_chunk: For each chunk that is whole by now, the number of its invalid draws.
        chunks_made: Those chunks that this run has made.
        blocks: The statistics that this run has taken.
    """

    has_failed: bool = False
    has_statistics: bool = False
    shards_are_checked: bool = False
    invalid_by_chunk: dict[int, int] = field(default_factory=dict)
    chunks_made: set[int] = field(default_factory=set)
    blocks: list[Block] = field(default_factory=list)

    @property
    def needs_statistics(self) -> bool:
        """Whether its statistics are to be taken. Stored ones stand unless a shard was made."""
        return not self.has_statistics or bool(self.chunks_made)

    def add(self, other: "Progress") -> None:
        self.has_failed |= other.has_failed
        self.has_statistics |= other.has_statistics
        self.shards_are_checked |= other.shards_are_checked
        self.invalid_by_chunk |= other.invalid_by_chunk
        self.chunks_made |= other.chunks_made
        self.blocks += other.blocks


@dataclass
class Findings:
    """What earlier steps have found out. A fit in stages goes by its `FitOrder.name`.

    Attributes:
        pending_pools: The fits in stages that have a member which the store lacks.
        surveys: What their pools need to know of each series.
        pools: The pools of those fits.
        failed_pools: The cause, where one of those pools could not be made.
        failed_fits: The cause of each fit's failure.
        progress: That of each forecast which is not yet committed.
    """

    pending_pools: set[Unit] = field(default_factory=set)
    surveys: dict[Unit, Survey] = field(default_factory=dict)
    pools: dict[Unit, Pool] = field(default_factory=dict)
    failed_pools: dict[Unit, str] = field(default_factory=dict)
    failed_fits: dict[Unit, str] = field(default_factory=dict)
    progress: defaultdict[Entry, Progress] = field(default_factory=lambda: defaultdict(Progress))

    def add(self, other: "Findings", forecasts: Iterable[Entry]) -> None:
        """Take in another task's findings, but only the progress of these forecasts."""
        self.pending_pools |= other.pending_pools
        self.surveys |= other.surveys
        self.pools |= other.pools
        self.failed_pools |= other.failed_pools
        self.failed_fits |= other.failed_fits
        for entry in forecasts:
            if entry in other.progress:
                self.progress[entry].add(other.progress[entry])


class Workspace:
    """The store, the findings so far, and the outcome of one attempt at a task.

    Attributes:
        fits_checked: For each fit that this task has looked for, whether the store had it whole.
        fresh_draws: The measures of the chunks that this task has just made, by forecast and chunk.
            They spare `summarise` the reading of their shards.
    """

    def __init__(self, run: Run, findings: Findings) -> None:
        self.store = run.store
        self.seed = run.seed
        self.backend = run.backend
        self.findings = findings
        self.outcome = Outcome()
        self.fits_checked: dict[Unit, bool] = {}
        self.fresh_draws: dict[Entry, dict[int, dict[str, Array]]] = {}
        self._forecasts: dict[Entry, StoredForecast] = {}

    def forecast(self, order: ForecastOrder) -> StoredForecast:
        """Return the forecast as it is to be, from its records, which are read once."""
        if order.entry not in self._forecasts:
            self._forecasts[order.entry] = order.planned(self.store)
        return self._forecasts[order.entry]

    def progress(self, order: ForecastOrder) -> Progress:
        return self.findings.progress[order.entry]

    def unload(self, order: ForecastOrder) -> None:
        """Free the memory of a forecast's projections. They are read again if they are needed."""
        self._forecasts.pop(order.entry, None)

    def forget(self, order: ForecastOrder) -> None:
        """Let go of a forecast that has been through its last step."""
        self.unload(order)
        self.fresh_draws.pop(order.entry, None)
        self.findings.progress.pop(order.entry, None)

    def fail_fit(self, unit: Unit, cause: str) -> None:
        self.findings.failed_fits[unit] = cause
        self.outcome.failures[str(unit)] = cause

    def fail_forecast(self, order: ForecastOrder, cause: str) -> None:
        """Mark a forecast as failed for its later steps, and in the store unless it is done."""
        stored = StoredForecast(self.store, order.entry)
        if not stored.done:
            stored.fail(cause)
        self.progress(order).has_failed = True

    def together(
        self, work: Callable[[Sequence[ForecastOrder]], None], orders: Sequence[ForecastOrder]
    ) -> None:
        """Do some work on those forecasts that have not failed. An error fails only its own."""
        orders = [order for order in orders if not self.progress(order).has_failed]
        if not orders:
            return
        try:
            work(orders)
        except Exception as error:
            cause = cause_or_raise(error)
        else:
            return
        if len(orders) == 1:
            self.fail_forecast(orders[0], cause)
            self.outcome.failures[str(orders[0].entry)] = cause
            return
        logger.info("trying %d forecasts one by one, after this: %s", len(orders), cause)
        for order in orders:
            self.together(work, [order])

    def each(self, work: Callable[[ForecastOrder], None], orders: Sequence[ForecastOrder]) -> None:
        """Do some work on each forecast that has not failed. An error fails only its own."""
        for order in orders:
            self.together(lambda alone: work(alone[0]), [order])
