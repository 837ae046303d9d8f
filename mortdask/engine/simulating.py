"""The step `simulate`: make the chunks of draws that a forecast keeps, and write their shards.

A forecast that keeps no draws has no chunks. Its draws are made in `summarise`, and dropped there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from mortdask.conventions import Array
from mortdask.engine.measuring import Wanted, draws_of_other_measures, kernel_measures
from mortdask.engine.orders import WHOLE, ForecastOrder, Share, by_fit
from mortdask.engine.workspace import Workspace
from mortdask.kernels import fused
from mortdask.kernels.launch import BYTES_PER_VALUE, HELD_BYTES, Launch, Simulated
from mortdask.store.forecast import StoredForecast


@dataclass(frozen=True)
class _Chunk:
    """A chunk that is to be made."""

    order: ForecastOrder
    forecast: StoredForecast
    index: int
    launch: Launch

    @property
    def n_bytes(self) -> int:
        """The size of its measures and parameters."""
        forecast = self.forecast
        n_rows = len(forecast.entry.measures) * len(forecast.ages)
        n_rows += forecast.description.parameter_count
        return BYTES_PER_VALUE * n_rows * len(forecast.years) * self.launch.count

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.forecast, self.forecast.years, self.forecast.ages, self.launch.draws)


@dataclass(frozen=True)
class Simulate:
    """Check a share of each forecast's chunks, and make those that are not whole.

    `summary_follows` says that the same task goes on to summarise them.
    """

    orders: tuple[ForecastOrder, ...]
    share: Share = WHOLE
    summary_follows: bool = False

    name: ClassVar[str] = "simulate"
    needs_device: ClassVar[bool] = True

    def carry_out(self, space: Workspace) -> None:
        space.together(partial(self._simulate, space), self.orders)

    def _simulate(self, space: Workspace, orders: Sequence[ForecastOrder]) -> None:
        chunks = []
        for scenarios in by_fit(orders):
            of_fit = [chunk for order in scenarios for chunk in self._lacking(space, order)]
            # The same chunk of all scenarios is one pass of the kernel.
            chunks += sorted(of_fit, key=lambda chunk: chunk.index)
        all_bytes = sum(chunk.n_bytes for chunk in chunks)
        keeps_draws = self.summary_follows and all_bytes <= HELD_BYTES[space.backend]

        for batch in _batches(chunks, HELD_BYTES[space.backend]):
            others = draws_of_other_measures([chunk.wanted for chunk in batch], space.backend)
            results = fused.run([chunk.launch for chunk in batch], space.backend)
            for chunk, other_measures in zip(batch, others, strict=True):
                _write(space, chunk, next(results), other_measures, keeps_draws=keeps_draws)

    def _lacking(self, space: Workspace, order: ForecastOrder) -> Iterator[_Chunk]:
        """Yield the chunks of this share that are to be made, and take note of the others."""
        progress = space.progress(order)
        if progress.shards_are_checked:
            return
        for index in self.share.of(order.entry.chunks):
            forecast = space.forecast(order)
            receipt = forecast.receipt(index, verify=True)
            if receipt is not None:
                progress.invalid_by_chunk[index] = int(receipt["invalid"])
                continue
            mixture = forecast.simulation.mixture
            draws = forecast.draws(order.entry.indices(index))
            launch = fused.life_tables(mixture, draws, kernel_measures(forecast), forecast.ages)
            yield _Chunk(order, forecast, index, launch)


def _batches(chunks: Sequence[_Chunk], most_bytes: int) -> Iterator[list[_Chunk]]:
    """Yield the chunks in lists that fit in memory together."""
    batch: list[_Chunk] = []
    batch_bytes = 0
    for chunk in chunks:
        if batch and batch_bytes + chunk.n_bytes > most_bytes:
            yield batch
            batch = []
            batch_bytes = 0
        batch.append(chunk)
        batch_bytes += chunk.n_bytes
    if batch:
        yield batch


def _write(
    space: Workspace,
    chunk: _Chunk,
    result: Simulated,
    other_measures: dict[str, Array],
    *,
    keeps_draws: bool,
) -> None:
    """Write a chunk's shards, and take note of them."""
    forecast = chunk.forecast
    measures = dict(zip(chunk.launch.measures, result.measures, strict=True)) | other_measures
    arrays = [result.paths] + [measures[name] for name in forecast.entry.measures]
    invalid = len(result.invalid)
    forecast.write_chunk(chunk.index, arrays, invalid=invalid, backend=space.backend)

    progress = space.progress(chunk.order)
    progress.invalid_by_chunk[chunk.index] = invalid
    progress.chunks_made.add(chunk.index)
    if keeps_draws:
        space.fresh_draws.setdefault(forecast.entry, {})[chunk.index] = measures
