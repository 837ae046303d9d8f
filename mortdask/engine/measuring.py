"""The ways to a kept measure: the kernel gives columns of the life table, and NumPy the others."""

from collections.abc import Sequence
from typing import NamedTuple

from mortdask.conventions import Array
from mortdask.kernels.fused import Backend
from mortdask.kernels.projection import Draws
from mortdask.measures.evaluation import Evaluation, draws_of
from mortdask.measures.question import Question
from mortdask.store.forecast import StoredForecast


def kernel_measures(forecast: StoredForecast) -> list[str]:
    """Return the measures to ask the kernel for. Life tables are always made, to check them."""
    columns = [name for name in forecast.entry.measures if Question.of(name).fused]
    return columns or ["ex"]


def other_measures(forecast: StoredForecast) -> list[str]:
    """Return the kept measures that are no column of the life table."""
    return [name for name in forecast.entry.measures if not Question.of(name).fused]


def evaluation_of(forecast: StoredForecast, name: str, years: Array, ages: Array) -> Evaluation:
    simulation = forecast.simulation
    return Evaluation.of(Question.of(name), simulation.central, simulation.mixture, years, ages)


def central_of(forecast: StoredForecast, name: str) -> Array:
    """Return a measure on the path with no shocks, by (year, kept age)."""
    return evaluation_of(forecast, name, forecast.years, forecast.ages).on_central_path()


class Wanted(NamedTuple):
    """Some draws of a forecast, at some of its years and ages."""

    forecast: StoredForecast
    years: Array
    ages: Array
    draws: Draws


def draws_of_other_measures(wanted: Sequence[Wanted], backend: Backend) -> list[dict[str, Array]]:
    """Return each part's other measures by (year, age, draw). Scenarios share the kernel's work."""
    by_part: list[dict[str, Array]] = [{} for _ in wanted]
    names = dict.fromkeys(name for part in wanted for name in other_measures(part.forecast))
    for name in names:
        evaluations = {}
        for place, part in enumerate(wanted):
            if name in part.forecast.entry.measures:
                evaluations[place] = evaluation_of(part.forecast, name, part.years, part.ages)
        draws = [wanted[place].draws for place in evaluations]
        results = draws_of(list(evaluations.values()), draws, backend)
        for place, values in zip(evaluations, results, strict=True):
            by_part[place][name] = values
    return by_part
