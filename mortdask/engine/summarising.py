"""The step `summarise`: take the mean, SD and quantiles of a forecast's draws, block by block.

Draws that are kept are read from their shards. Others are made here, and the back end then gives
just their statistics where it can.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import ClassVar

import numpy as np

from mortdask.conventions import QUANTILES, Array
from mortdask.engine.block import Block, blocks_of
from mortdask.engine.costs import scenarios_per_pass
from mortdask.engine.measuring import (
    Wanted,
    central_of,
    draws_of_other_measures,
    kernel_measures,
    other_measures,
)
from mortdask.engine.orders import WHOLE, ForecastOrder, Share, by_fit
from mortdask.engine.scoring import Observed, observed_for
from mortdask.engine.workspace import Workspace
from mortdask.kernels import fused
from mortdask.kernels.launch import BYTES_PER_VALUE, HELD_BYTES, Launch, draws_held_for_summary
from mortdask.kernels.reduction import reduced
from mortdask.measures.statistics import scores
from mortdask.store.forecast import StoredForecast

# Whole years are read as quickly in small blocks as in large ones, so they take less memory.
_PART_OF_MEMORY_FOR_READING = 0.25


@dataclass(frozen=True)
class _Piece:
    """A block that is to be filled, with its forecast and what a backtest is scored on."""

    forecast: StoredForecast
    block: Block
    observed: Observed | None

    @property
    def years(self) -> Array:
        return self.forecast.years[self.block.rows]

    @property
    def ages(self) -> Array:
        return self.forecast.ages[self.block.columns]

    def launch(self) -> Launch:
        """Return the request that makes all its draws."""
        forecast = self.forecast
        mixture = forecast.simulation.mixture
        measures = kernel_measures(forecast)
        return fused.life_tables(mixture, forecast.draws(), measures, self.ages, self.years)

    def take(self, name: str, draws: Array) -> None:
        """Take the statistics of a measure's draws, by (year, age, draw). This reorders them."""
        block = self.block
        block.statistics[name] = reduced(draws, QUANTILES)
        if name == "ex" and self.observed is not None:
            central = central_of(self.forecast, name)[block.rows, block.columns]
            observed = self.observed.ex[block.rows, block.columns]
            block.scores = scores(central, np.sort(draws), observed)


@dataclass(frozen=True)
class Summarise:
    """Take the statistics of a share of each forecast's years, unless stored ones stand."""

    orders: tuple[ForecastOrder, ...]
    share: Share = WHOLE

    name: ClassVar[str] = "summarise"

    @property
    def needs_device(self) -> bool:
        return any(order.entry.chunks == 0 for order in self.orders)

    def carry_out(self, space: Workspace) -> None:
        pending = [order for order in self.orders if space.progress(order).needs_statistics]
        with_shards = [order for order in pending if order.entry.chunks]
        without_shards = [order for order in pending if not order.entry.chunks]
        space.each(partial(self._from_shards, space), with_shards)
        space.together(partial(self._from_new_draws, space), without_shards)

    def _pieces(
        self, order: ForecastOrder, forecast: StoredForecast, most_cells: int
    ) -> list[_Piece]:
        """Return this share of a forecast, in blocks of at most so many cells."""
        observed = observed_for(order, forecast)
        blocks = blocks_of(self.share.of(len(forecast.years)), len(forecast.ages), most_cells)
        return [_Piece(forecast, block, observed) for block in blocks]

    def _from_shards(self, space: Workspace, order: ForecastOrder) -> None:
        forecast = space.forecast(order)
        fresh_draws = space.fresh_draws.pop(order.entry, {})
        for piece in self._pieces(order, forecast, _cells_to_read(forecast)):
            for name in order.entry.measures:
                piece.take(name, _kept_draws(piece, name, fresh_draws))
            space.progress(order).blocks.append(piece.block)

    def _from_new_draws(self, space: Workspace, orders: Sequence[ForecastOrder]) -> None:
        pieces_by_order = {}
        for scenarios in by_fit(orders):
            for order in scenarios:
                forecast = space.forecast(order)
                most_cells = _cells_to_make(order, forecast, len(scenarios), space.backend)
                pieces_by_order[order.entry] = self._pieces(order, forecast, most_cells)

        all_pieces = [piece for pieces in pieces_by_order.values() for piece in pieces]
        _take_kernel_measures(all_pieces, space.backend)
        for scenarios in by_fit(orders):
            of_scenarios = [pieces_by_order[order.entry] for order in scenarios]
            # The scenarios of a fit are cut alike, unless an earlier job gave some other sizes.
            for side_by_side in zip_longest(*of_scenarios):
                _take_other_measures([piece for piece in side_by_side if piece], space.backend)
        for order in orders:
            space.progress(order).blocks += [piece.block for piece in pieces_by_order[order.entry]]


def _kept_draws(piece: _Piece, name: str, fresh_draws: dict[int, dict[str, Array]]) -> Array:
    """Return a block's draws by (year, age, draw): from memory if all are there, or else read."""
    forecast = piece.forecast
    n_chunks = forecast.entry.chunks
    if len(fresh_draws) < n_chunks:
        return forecast.read_draws(name, piece.years, piece.ages, forecast.draws().indices)
    block = piece.block
    parts = [fresh_draws[index][name][block.rows, block.columns] for index in range(n_chunks)]
    if n_chunks == 1:
        return parts[0]
    return np.concatenate(parts, axis=2)


def _cells_to_read(forecast: StoredForecast) -> int:
    """Return how many years times ages of kept draws to read at once."""
    affordable = HELD_BYTES["cpu"] // (BYTES_PER_VALUE * forecast.entry.draws)
    # A shard is read in bands of ages, so a block with part of a year reads more than it needs.
    one_year = min(len(forecast.ages), affordable)
    return max(int(_PART_OF_MEMORY_FOR_READING * affordable), one_year)


def _cells_to_make(
    order: ForecastOrder, forecast: StoredForecast, n_scenarios: int, backend: fused.Backend
) -> int:
    """Return how many years times ages to make draws for at once, among a fit's scenarios.

    Each block walks the paths from the start, so blocks are as large as the memory allows.
    """
    n_draws = order.entry.draws
    n_projections = len(forecast.simulation.mixture)
    n_together = min(n_scenarios, scenarios_per_pass(order.n_refits))
    values_held = n_together * len(kernel_measures(forecast))
    values_held *= draws_held_for_summary(n_draws, n_projections, backend)
    # The other measures need all their draws at once, and so do a backtest's scores.
    values_held = max(values_held, n_together * len(other_measures(forecast)) * n_draws)
    if order.scored_on:
        values_held = max(values_held, len(order.entry.measures) * n_draws)
    return HELD_BYTES[backend] // (BYTES_PER_VALUE * values_held)


def _take_kernel_measures(pieces: Sequence[_Piece], backend: fused.Backend) -> None:
    """Fill in the columns of the life table, and the invalid draws."""
    plain = [piece for piece in pieces if piece.observed is None]
    summaries = fused.summarise([piece.launch() for piece in plain], QUANTILES, backend)
    for piece, summary in zip(plain, summaries, strict=True):
        names = kernel_measures(piece.forecast)
        piece.block.statistics.update(zip(names, summary.statistics, strict=True))
        piece.block.invalid = summary.invalid

    # A backtest's scores need the draws themselves.
    for piece in pieces:
        if piece.observed is not None:
            (result,) = fused.run([piece.launch()], backend)
            piece.block.invalid = result.invalid
            for name, draws in zip(kernel_measures(piece.forecast), result.measures, strict=True):
                piece.take(name, draws)


def _take_other_measures(pieces: Sequence[_Piece], backend: fused.Backend) -> None:
    """Fill in the measures that the kernel does not give, in one block of each scenario."""
    wanted = [
        Wanted(piece.forecast, piece.years, piece.ages, piece.forecast.draws()) for piece in pieces
    ]
    for piece, measures in zip(pieces, draws_of_other_measures(wanted, backend), strict=True):
        for name, draws in measures.items():
            piece.take(name, draws)
