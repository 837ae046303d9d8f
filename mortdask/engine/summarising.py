"""The statistics of a forecast's draws, block by block, and the group that they end in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import BASELINE, QUANTILES, Array
from mortdask.data.series import Series
from mortdask.errors import spans
from mortdask.fitting.plausibility import interval_warnings
from mortdask.kernels import fused, reference
from mortdask.kernels.reduction import reduced
from mortdask.lifetable.table import life_table
from mortdask.measures.evaluation import Evaluation, invalid_draws, observed_rates
from mortdask.measures.question import Question
from mortdask.measures.statistics import SCORES, scores, statistic_names
from mortdask.store.arrays import Variable
from mortdask.store.forecast import StoredForecast

_LAST_SCORED_AGE = 100
_PILOT_DRAWS = 1000


@dataclass(eq=False)
class Block:
    """Some years and ages of a forecast. Its tables are by (year, age, column).

    `statistics` lack the central path. `invalid` are the draws with an invalid life table.
    """

    years: Array
    ages: Array
    statistics: dict[str, Array] = field(default_factory=dict)
    scores: Array | None = None
    invalid: Array = field(default_factory=lambda: np.empty(0, int))

    def cells(self, forecast: StoredForecast) -> tuple[Array, ...]:
        return np.ix_(self.years - forecast.years[0], np.searchsorted(forecast.ages, self.ages))

    def take(self, forecast: StoredForecast, name: str, draws: Array, seen: Array | None) -> None:
        """`seen` is a backtest's observed life expectancy. It reorders `draws`."""
        self.statistics[name] = reduced(draws, QUANTILES)
        if name == "ex" and seen is not None:
            cells = self.cells(forecast)
            self.scores = scores(central_of(forecast, name)[cells], np.sort(draws), seen[cells])


def central_of(forecast: StoredForecast, name: str) -> Array:
    return evaluation_of(forecast, name, forecast.years, forecast.ages).on_central_path()


def evaluation_of(forecast: StoredForecast, name: str, years: Array, ages: Array) -> Evaluation:
    simulation = forecast.simulation
    return Evaluation.of(Question.of(name), simulation.central, simulation.mixture, years, ages)


def fused_measures(forecast: StoredForecast) -> list[str]:
    """Those that the kernel gives. It makes life tables in any case, to check them."""
    return [name for name in forecast.entry.measures if Question.of(name).fused] or ["ex"]


def summarise_afresh(
    work: Sequence[tuple[StoredForecast, Block, Array | None]], backend: fused.Backend
) -> Iterator[Block]:
    """Fill each block from draws that are made for it and not kept."""
    launches = [
        fused.life_tables(f.simulation.mixture, f.draws(), fused_measures(f), b.ages, b.years)
        for f, b, _ in work
    ]
    plain = [launch for launch, (*_, seen) in zip(launches, work, strict=True) if seen is None]
    summaries = fused.summarise(plain, QUANTILES, backend)
    for launch, (forecast, block, seen) in zip(launches, work, strict=True):
        if seen is None:
            tables, block.invalid = next(summaries)
            block.statistics |= dict(zip(launch.measures, tables, strict=True))
        else:
            result = next(fused.run([launch], backend))
            block.invalid = result.invalid
            for name, draws in zip(launch.measures, result.measures, strict=True):
                block.take(forecast, name, draws, seen)
        for name in {*forecast.entry.measures} - {*launch.measures}:
            evaluation = evaluation_of(forecast, name, block.years, block.ages)
            block.take(forecast, name, evaluation.draws(forecast.draws(), backend), None)
        yield block


def observed_outcomes(forecast: StoredForecast, data: Series) -> tuple[Array, Array]:
    """Observed ex, and the mean absolute error of log m from each age to 100, by (year, age)."""
    series = data.select()
    grid = forecast.grid[forecast.grid >= series.first_age]
    seen, known = np.isin(forecast.years, series.years), forecast.ages >= grid[0]
    ex, errors = np.full((2, len(seen), len(known)), np.nan)
    if seen.any() and known.any():
        mx, at = observed_rates(series, forecast.years[seen], grid), forecast.ages[known] - grid[0]
        ex[np.ix_(seen, known)] = life_table(mx, int(grid[0]), series.sex)["ex"][:, at]
        central = reference.central_rates(forecast.simulation.central)[-len(seen) :][
            seen, -len(grid) :
        ]
        used = (mx > 0) & (grid <= min(_LAST_SCORED_AGE, series.ages[-1]))
        with np.errstate(all="ignore"):
            misses = np.where(used, np.abs(np.log(central / mx)), 0.0)
            total, count = (np.cumsum(part[:, ::-1], axis=1)[:, ::-1] for part in (misses, used))
            errors[np.ix_(seen, known)] = (total / count)[:, at]
    return ex, errors


def _warnings(forecast: StoredForecast, ex: Array | None, backend: fused.Backend) -> list[str]:
    """`ex` has the statistics of life expectancy in the last year at the first kept age."""
    entry, simulation, years, ages = (
        forecast.entry,
        forecast.simulation,
        forecast.years,
        forecast.ages,
    )
    found = []
    if isinstance(entry.ages, tuple) and (uncovered := {*entry.ages} - {*ages.tolist()}):
        found.append(
            f"ages {spans(uncovered)} are not kept: the model covers {spans(forecast.grid)}"
        )
    if unconverged := simulation.unconverged:
        found.append(
            f"{unconverged} of {len(simulation.mixture)} bootstrap refits did not converge"
        )
    if ex is None or entry.draws < 100:
        evaluation = evaluation_of(forecast, "ex", years[-1:], ages[:1])
        ex = reduced(evaluation.draws(forecast.draws(range(_PILOT_DRAWS)), backend), QUANTILES)[
            0, 0
        ]
    return found + interval_warnings(
        dict(zip(statistic_names()[1:], ex, strict=True)),
        int(ages[0]),
        int(years[-1]),
        len(years),
        may_be_narrow=entry.scenario != BASELINE,
    )


def finish(
    forecast: StoredForecast,
    blocks: Sequence[Block],
    invalid: int,
    log_rate_errors: Array | None,
    backend: fused.Backend,
) -> None:
    """Join the blocks, and mark the forecast as done."""
    central, shape = forecast.simulation.central, (len(forecast.years), len(forecast.ages))
    warnings = invalid_draws(invalid, forecast.entry.draws, central)
    coords = {"year": forecast.years, "age": forecast.ages, "statistic": statistic_names()}
    variables = {name: Variable((name,), values) for name, values in coords.items()}
    if forecast.entry.keep == "draws":
        parameters = reference.central_parameters(central)[central.lead + 1 :, :, 0]
        variables["parameter"] = Variable(("parameter",), central.law.parameters)
        variables["central_parameters"] = Variable(("year", "parameter"), parameters)
    for name in forecast.entry.measures:
        table = np.full((*shape, len(statistic_names())), np.nan)
        table[..., 0] = central_of(forecast, name)
        for block in blocks:
            table[..., 1:][block.cells(forecast)] = block.statistics[name]
        units = {"units": Question.of(name).measure.units}
        variables[f"{name}_summary"] = Variable(("year", "age", "statistic"), table, units)
    if log_rate_errors is not None:
        marks = np.full((*shape, len(SCORES)), np.nan)
        for block in blocks:
            marks[block.cells(forecast)] = block.scores
        variables["score"] = Variable(("score",), [*SCORES, "log_rate_error"])
        variables["scores"] = Variable(
            ("year", "age", "score"), np.dstack([marks, log_rate_errors])
        )
    ex = variables["ex_summary"].values[-1, 0, 1:] if "ex_summary" in variables else None
    forecast.finish(variables, warnings + _warnings(forecast, ex, backend))
