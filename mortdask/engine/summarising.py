"""The statistics of a finished forecast, read back year by year, and a backtest's scores."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import IncompleteError
from mortdask.kernels import reference
from mortdask.lifetable.table import life_table
from mortdask.measures.evaluation import Evaluation, invalid_draws, observed_rates
from mortdask.measures.question import Question
from mortdask.measures.statistics import SCORES, cell_blocks, scores, statistic_names, summarise
from mortdask.store.arrays import Variable
from mortdask.store.forecast import StoredForecast

_VALUES_AT_ONCE = 1_000_000
_LAST_SCORED_AGE = 100
_WIDEST_INTERVAL = 30.0


def _blocks(forecast: StoredForecast) -> list[tuple[slice, slice]]:
    ages = max(_VALUES_AT_ONCE // forecast.entry.draws, 1)
    years = max(ages // len(forecast.ages), 1)
    # Ages share a checked chunk, so a year is split only when it would not fit at all.
    return list(cell_blocks(len(forecast.years), len(forecast.ages), years, 8 * ages))


def _statistics(
    forecast: StoredForecast, name: str, central: Array, observed: Array | None
) -> tuple[Array, Array]:
    """The summary, and with `observed` the scores, each by (year, age, column)."""
    summary = np.empty((*central.shape, len(statistic_names())))
    marks = np.empty((*central.shape, len(SCORES)))

    def fill(cells: tuple[slice, slice]) -> None:
        years, rows = range(len(central))[cells[0]], np.arange(central.shape[1])[cells[1]]
        draws = forecast.read_draws(name, years, rows)
        draws.sort()
        summary[cells] = summarise(central[cells], draws)
        if observed is not None:
            marks[cells] = scores(central[cells], draws, observed[cells])

    # A large forecast's summary is often the last task, with the other cores idle.
    with ThreadPoolExecutor(2 if forecast.entry.chunks > 4 else 1) as pool:
        list(pool.map(fill, _blocks(forecast)))
    return summary, marks


def _validity(forecast: StoredForecast) -> list[str]:
    receipts = [forecast.receipt(index) for index in range(forecast.entry.chunks)]
    if None in receipts:
        raise IncompleteError("a chunk is missing; do all workers see the same store?")
    invalid = sum(receipt["invalid"] for receipt in receipts if receipt)
    return invalid_draws(invalid, forecast.entry.draws, forecast.simulation.central)


def _observed(forecast: StoredForecast) -> tuple[Array, Array]:
    """Observed ex, and the mean absolute error of log m from each age to 100, by (year, age)."""
    series = forecast.store.series(*forecast.entry[:2]).select()
    grid = forecast.grid[forecast.grid >= series.first_age]
    seen, known = np.isin(forecast.years, series.years), forecast.ages >= grid[0]
    ex, errors = np.full((2, len(seen), len(known)), np.nan)
    if seen.any() and known.any():
        mx, at = observed_rates(series, forecast.years[seen], grid), forecast.ages[known] - grid[0]
        ex[np.ix_(seen, known)] = life_table(mx, int(grid[0]), series.sex)["ex"][:, at]
        central = reference.central_rates(forecast.simulation.central)[1:][seen, -len(grid) :]
        used = (mx > 0) & (grid <= min(_LAST_SCORED_AGE, series.ages[-1]))
        with np.errstate(all="ignore"):
            misses = np.where(used, np.abs(np.log(central / mx)), 0.0)
            total, count = (np.cumsum(part[:, ::-1], axis=1)[:, ::-1] for part in (misses, used))
            errors[np.ix_(seen, known)] = (total / count)[:, at]
    return ex, errors


def _too_wide(summary: Array, forecast: StoredForecast) -> list[str]:
    names = statistic_names()
    low, high, sd = (summary[-1, 0, names.index(name)] for name in ("q0.025", "q0.975", "sd"))
    text = (
        f"the 95% interval of e{forecast.ages[0]} in {forecast.years[-1]} is {low:.1f} to "
        f"{high:.1f}, with an SD of {sd:.3g}: this model cannot pin down these data"
    )
    return [text] if max(high - low, 3 * sd) > _WIDEST_INTERVAL else []


def summary_of(forecast: StoredForecast, scored: bool) -> tuple[dict[str, Variable], list[str]]:
    warnings, variables, simulation = _validity(forecast), {}, forecast.simulation
    for name in forecast.attrs["measures"]:
        question, scoring = Question.of(name), scored and name == "ex"
        central = Evaluation.of(
            question, simulation.central, (), forecast.years, forecast.ages
        ).on_central_path()
        observed, errors = _observed(forecast) if scoring else (None, central)
        summary, marks = _statistics(forecast, name, central, observed)
        units = {"units": question.measure.units}
        variables[f"{name}_summary"] = Variable(("year", "age", "statistic"), summary, units)
        if name == "ex":
            warnings += _too_wide(summary, forecast)
        if scoring:
            variables["score"] = Variable(("score",), [*SCORES, "log_rate_error"])
            variables["scores"] = Variable(("year", "age", "score"), np.dstack([marks, errors]))
    return variables, warnings
