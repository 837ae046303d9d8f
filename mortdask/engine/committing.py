"""The step `commit`: join a forecast's blocks, check it, and write it to the store as done."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mortdask.conventions import BASELINE, QUANTILES, Array
from mortdask.engine.block import Block
from mortdask.engine.measuring import central_of, evaluation_of
from mortdask.engine.orders import ForecastOrder
from mortdask.engine.scoring import Observed, observed_for
from mortdask.engine.workspace import Progress, Workspace
from mortdask.errors import IncompleteError, spans
from mortdask.fitting.plausibility import interval_warnings
from mortdask.kernels import reference
from mortdask.kernels.reduction import reduced
from mortdask.measures.evaluation import invalid_draws
from mortdask.measures.question import Question
from mortdask.measures.statistics import SCORES, statistic_names
from mortdask.store.arrays import Variable
from mortdask.store.forecast import StoredForecast

# With fewer draws, or without life expectancy, an interval is judged on draws made for the purpose.
_FEWEST_DRAWS_TO_JUDGE = 100
_PILOT_DRAWS = 1000


@dataclass(frozen=True)
class Commit:
    """Finish each forecast that has not failed, and count it in the run's outcome."""

    orders: tuple[ForecastOrder, ...]

    name: ClassVar[str] = "commit"
    needs_device: ClassVar[bool] = False

    def carry_out(self, space: Workspace) -> None:
        space.each(partial(_commit, space), self.orders)
        for order in self.orders:
            space.forget(order)


def _commit(space: Workspace, order: ForecastOrder) -> None:
    progress = space.progress(order)
    outcome = space.outcome
    n_made = len(progress.chunks_made)
    outcome.count("chunk", computed=True, times=n_made)
    outcome.count("chunk", computed=False, times=order.entry.chunks - n_made)
    is_new = bool(progress.blocks) and _cover_all_cells(progress.blocks, space.forecast(order))
    # A scheduler runs a lost worker's tasks again, even after the commit. Those find the forecast
    # done, and give no blocks, while other shares still have theirs. What is stored then stands.
    if is_new:
        write_forecast(order, space.forecast(order), progress)
    elif not progress.has_statistics:
        raise IncompleteError("the statistics of some years are lacking; run the job again")
    outcome.count("summary", computed=is_new)
    outcome.done.add(str(order.entry))


def _cover_all_cells(blocks: Sequence[Block], forecast: StoredForecast) -> bool:
    is_covered = np.zeros((len(forecast.years), len(forecast.ages)), bool)
    for block in blocks:
        is_covered[block.rows, block.columns] = True
    return bool(is_covered.all())


def write_forecast(order: ForecastOrder, forecast: StoredForecast, progress: Progress) -> None:
    """Write the statistics and warnings. Invalid draws that were not expected raise `FitError`."""
    entry = order.entry
    warnings = invalid_draws(_count_invalid(progress), entry.draws, forecast.simulation.central)
    coordinates = {"year": forecast.years, "age": forecast.ages, "statistic": statistic_names()}
    variables = {name: Variable((name,), values) for name, values in coordinates.items()}
    if entry.keep == "draws":
        variables |= _parameter_variables(forecast)
    tables = {name: _statistics_table(forecast, name, progress.blocks) for name in entry.measures}
    for name, table in tables.items():
        units = {"units": Question.of(name).measure.units}
        variables[f"{name}_summary"] = Variable(("year", "age", "statistic"), table, units)
    observed = observed_for(order, forecast)
    if observed is not None:
        variables |= _score_variables(observed, progress.blocks)
    warnings += _coverage_warnings(forecast) + _interval_warnings(forecast, tables.get("ex"))
    forecast.finish(variables, warnings)


def _count_invalid(progress: Progress) -> int:
    """Return the number of invalid draws. One that is invalid in several blocks counts once."""
    in_blocks = np.concatenate([block.invalid for block in progress.blocks])
    return sum(progress.invalid_by_chunk.values()) + len(np.unique(in_blocks))


def _parameter_variables(forecast: StoredForecast) -> dict[str, Variable]:
    projection = forecast.simulation.central
    by_year = reference.central_parameters(projection)[projection.lead + 1 :, :, 0]
    return {
        "parameter": Variable(("parameter",), projection.law.parameters),
        "central_parameters": Variable(("year", "parameter"), by_year),
    }


def _statistics_table(forecast: StoredForecast, name: str, blocks: Sequence[Block]) -> Array:
    """Return a measure by (year, age, statistic). The first statistic is the central value."""
    table = np.full((len(forecast.years), len(forecast.ages), len(statistic_names())), np.nan)
    table[..., 0] = central_of(forecast, name)
    for block in blocks:
        table[block.rows, block.columns, 1:] = block.statistics[name]
    return table


def _score_variables(observed: Observed, blocks: Sequence[Block]) -> dict[str, Variable]:
    names = [*SCORES, "log_rate_error"]
    table = np.full((*observed.ex.shape, len(names)), np.nan)
    for block in blocks:
        table[block.rows, block.columns, :-1] = block.scores
    table[..., -1] = observed.log_rate_errors
    return {
        "score": Variable(("score",), names),
        "scores": Variable(("year", "age", "score"), table),
    }


def _coverage_warnings(forecast: StoredForecast) -> list[str]:
    """Return warnings of ages that the model lacks, and of refits that did not converge."""
    warnings = []
    asked_ages = forecast.entry.ages
    if isinstance(asked_ages, tuple):
        uncovered = set(asked_ages).difference(forecast.ages.tolist())
        if uncovered:
            covered = spans(forecast.grid)
            warnings.append(f"ages {spans(uncovered)} are not kept: the model covers {covered}")
    simulation = forecast.simulation
    if simulation.unconverged:
        n_refits = len(simulation.mixture)
        warnings.append(f"{simulation.unconverged} of {n_refits} bootstrap refits did not converge")
    return warnings


def _interval_warnings(forecast: StoredForecast, ex_table: Array | None) -> list[str]:
    """Judge the interval of life expectancy in the last year, at the first kept age."""
    last_year = forecast.years[-1:]
    first_age = forecast.ages[:1]
    if ex_table is not None and forecast.entry.draws >= _FEWEST_DRAWS_TO_JUDGE:
        statistics = ex_table[-1, 0, 1:]
    else:
        evaluation = evaluation_of(forecast, "ex", last_year, first_age)
        # So few draws are not worth a device, and this step may run where there is none.
        pilot = evaluation.draws(forecast.draws(range(_PILOT_DRAWS)), "cpu")
        statistics = reduced(pilot, QUANTILES)[0, 0]
    return interval_warnings(
        dict(zip(statistic_names()[1:], statistics, strict=True)),
        age=int(first_age[0]),
        year=int(last_year[0]),
        horizon=len(forecast.years),
        may_be_narrow=forecast.entry.scenario != BASELINE,
    )
