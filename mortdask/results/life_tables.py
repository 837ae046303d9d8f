"""Life tables and decompositions, on the central path joined to the observed past."""

from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.labelled import long_frame
from mortdask.errors import InputError
from mortdask.kernels import reference
from mortdask.lifetable.table import life_table
from mortdask.measures.arriaga import arriaga
from mortdask.measures.evaluation import observed_rates
from mortdask.measures.question import Question
from mortdask.results.selection import Numbers, chosen_numbers, within
from mortdask.store.forecast import StoredForecast


def _ages(forecast: StoredForecast, from_age: int | None) -> Array:
    within("age", from_age, forecast.grid, str(forecast.entry))
    return forecast.grid[forecast.grid >= (from_age or 0)]


def joined_rates(forecast: StoredForecast, years: Array, ages: Array) -> Array:
    """mx by (year, age) for rising `years`: observed up to the jump-off, and then central."""
    central = forecast.simulation.central
    if years[-1] > central.years[-1]:
        raise InputError(
            f"this needs rates up to {years[-1]}, and the forecast ends in {central.years[-1]}; "
            f"run the job with until = {years[-1]}"
        )
    past = years[years <= central.jump_off]
    future = reference.central_rates(central)[years[len(past) :] - central.years[0], -len(ages) :]
    if not len(past):
        return future
    return np.vstack([observed_rates(forecast.observed(), past, ages), future])


def life_table_frame(
    forecast: StoredForecast, year: Numbers, cohort: Numbers, from_age: int | None
) -> pd.DataFrame:
    ages, sex = _ages(forecast, from_age), forecast.entry.sex
    births = chosen_numbers("cohort", cohort, forecast.years)
    if births is None:
        years = chosen_numbers("year", year, forecast.years)
        years = forecast.years[-1:] if years is None else years
        table = life_table(joined_rates(forecast, years, ages), int(ages[0]), sex)
        return long_frame(forecast.entry.labels, years, ages, table)
    if year is not None:
        raise InputError("ask for years or for birth cohorts, not both")
    lived = births[:, None] + ages
    years = np.unique(lived)
    mx = joined_rates(forecast, years, ages)[np.searchsorted(years, lived), ages - ages[0]]
    columns = life_table(mx, int(ages[0]), sex) | {"cohort": births[:, None], "year": lived}
    return long_frame(forecast.entry.labels, births, ages, columns)


def _two_or_more(forecast: StoredForecast, year: Numbers) -> Array:
    years = chosen_numbers("year", year, forecast.years)
    years = np.array([forecast.years[0] - 1, forecast.years[-1]]) if years is None else years
    if len(years) < 2:
        raise InputError("a change needs two or more years, such as 2000,2050")
    return years


def arriaga_frame(forecast: StoredForecast, year: Numbers, from_age: int | None) -> pd.DataFrame:
    """Each age's part in the change of life expectancy from each year asked for to the next."""
    years, ages = _two_or_more(forecast, year), _ages(forecast, from_age)
    mx = joined_rates(forecast, years, ages)
    parts = arriaga(mx[:-1], mx[1:], int(ages[0]), forecast.entry.sex)
    return long_frame(
        forecast.entry.labels, years[1:], ages, {"since": years[:-1, None], "contribution": parts}
    )


def band_frame(forecast: StoredForecast, year: Numbers, **options: Any) -> pd.DataFrame:
    """Mayhew and Smith's table: years completed in each band, added since, and still available."""
    question, years = Question.of("band_completed", options), _two_or_more(forecast, year)
    ages = _ages(forecast, question.options.from_age)
    starts, mx = question.default_ages(ages, ages), joined_rates(forecast, years, ages)
    completed = question.on_surface(mx, years, ages, forecast.entry.sex, years, starts)
    columns = {
        "completed": completed,
        "added": np.diff(completed, axis=0, prepend=np.nan),
        "available": question.options.band_width - completed,
    }
    return long_frame(forecast.entry.labels, years, starts, columns)
