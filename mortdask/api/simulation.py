"""The draws of one forecast as plain arrays, which `FittedModel.simulate` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mortdask.conventions import Array
from mortdask.kernels import fused
from mortdask.measures.evaluation import invalid_draws
from mortdask.measures.question import Question
from mortdask.results.answer import answers
from mortdask.results.remarks import Remarks
from mortdask.store.forecast import StoredForecast


def _to_last_year(values: Array, years: int) -> Array:
    """Return values by year with NaN added for the years whose cohorts outlive the forecast."""
    missing = years - len(values)
    if not missing:
        return values
    widths = [(0, missing)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, widths, constant_values=np.nan)


def simulated_dataset(
    forecast: StoredForecast, questions: Sequence[Question], draws: int, warnings: list[str]
) -> xr.Dataset:
    """Return the first `draws` draws of each measure and of the parameters, and central paths."""
    simulation = forecast.simulation
    # One launch gives the parameters' paths, and every measure that is a column of the life table.
    columns = [question.name for question in questions if question.fused] or ["ex"]
    addresses = forecast.draws(range(draws))
    launch = fused.life_tables(simulation.mixture, addresses, columns, forecast.ages)
    launched = next(fused.run([launch]))
    invalid_draws(len(launched.invalid), draws, simulation.central)

    variables: dict[str, Any] = {"parameters": (("year", "parameter", "draw"), launched.paths)}
    for question in questions:
        (answer,) = answers([forecast], question, None, forecast.ages.tolist(), None, Remarks())
        if question.fused:
            drawn = launched.measures[columns.index(question.label)]
        else:
            drawn = answer.draws(range(draws))
        drawn = _to_last_year(drawn, len(forecast.years))
        central = _to_last_year(answer.central(), len(forecast.years))
        attrs = {"units": question.measure.units}
        variables[question.label] = (("year", "age", "draw"), drawn, attrs)
        variables[f"{question.label}_central"] = (("year", "age"), central, attrs)
    coordinates = {
        "year": forecast.years,
        "age": forecast.ages,
        "parameter": list(simulation.central.law.parameters),
    }
    return xr.Dataset(variables, coordinates, {"warnings": warnings})
