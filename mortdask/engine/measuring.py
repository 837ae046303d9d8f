"""The ways to a kept measure: the kernel gives columns of the life table, and NumPy the others."""

from mortdask.conventions import Array
from mortdask.measures.evaluation import Evaluation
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
