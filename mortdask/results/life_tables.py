"""Life tables and decompositions, on the central path joined to the observed past."""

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
from mortdask.results.selection import Numbers, check_years_or_cohorts, chosen_numbers, within
from mortdask.store.forecast import StoredForecast


def joined_rates(forecast: StoredForecast, years: Array, ages: Array) -> Array:
    """Return mx by (year, age): observed up to the jump-off, and then on the central path.

    `years` must rise, and `ages` must run without a gap to the model's last age.
    """
    central = forecast.simulation.central
    if years[-1] > central.years[-1]:
        raise InputError(
            f"this needs rates up to {years[-1]}, and the forecast ends in {central.years[-1]}; "
            f"run the job with until = {years[-1]}"
        )
    past_years = years[years <= central.jump_off]
    future_years = years[years > central.jump_off]
    future_mx = reference.central_rates(central)[future_years - central.years[0], -len(ages) :]
    if not len(past_years):
        return future_mx
    past_mx = observed_rates(forecast.observed(), past_years, ages)
    return np.vstack([past_mx, future_mx])


def life_table_frame(
    forecast: StoredForecast, year: Numbers, cohort: Numbers, from_age: int | None
) -> pd.DataFrame:
    """Return the life tables of some years or birth cohorts; by default of the last year."""
    ages = _ages_from(forecast, from_age)
    births = chosen_numbers("cohort", cohort, forecast.years)
    check_years_or_cohorts(year, cohort)
    if births is not None:
        return _cohort_tables(forecast, births, ages)

    years = chosen_numbers("year", year, forecast.years)
    if years is None:
        years = forecast.years[-1:]
    mx = joined_rates(forecast, years, ages)
    table = life_table(mx, int(ages[0]), forecast.entry.sex)
    return long_frame(forecast.entry.labels, years, ages, table)


def _cohort_tables(forecast: StoredForecast, births: Array, ages: Array) -> pd.DataFrame:
    """Return the life tables of birth cohorts, from the diagonals of the rates by year and age."""
    year_at_age = births[:, None] + ages  # By (cohort, age).
    years = np.unique(year_at_age)
    period_mx = joined_rates(forecast, years, ages)
    cohort_mx = period_mx[np.searchsorted(years, year_at_age), ages - ages[0]]
    table = life_table(cohort_mx, int(ages[0]), forecast.entry.sex)
    columns = table | {"cohort": births[:, None], "year": year_at_age}
    return long_frame(forecast.entry.labels, births, ages, columns)


def arriaga_frame(forecast: StoredForecast, year: Numbers, from_age: int | None) -> pd.DataFrame:
    """Return each age's contribution to the change in life expectancy from year to year."""
    years = _years_to_compare(forecast, year)
    ages = _ages_from(forecast, from_age)
    mx = joined_rates(forecast, years, ages)
    contributions = arriaga(mx[:-1], mx[1:], int(ages[0]), forecast.entry.sex)
    columns = {"since": years[:-1, None], "contribution": contributions}
    return long_frame(forecast.entry.labels, years[1:], ages, columns)


def band_frame(
    forecast: StoredForecast, year: Numbers, from_age: int | None, band_width: int | None
) -> pd.DataFrame:
    """Return the years of life completed, added and still available in each band of age.

    This is the table of Mayhew and Smith (2016). Years are added since the previous year asked for.
    """
    question = Question.of("band_completed", {"from_age": from_age, "band_width": band_width})
    years = _years_to_compare(forecast, year)
    ages = _ages_from(forecast, question.options.from_age)
    band_starts = question.default_ages(ages, ages)
    mx = joined_rates(forecast, years, ages)
    completed = question.on_surface(mx, years, ages, forecast.entry.sex, years, band_starts)
    columns = {
        "completed": completed,
        "added": np.diff(completed, axis=0, prepend=np.nan),
        "available": question.options.band_width - completed,
    }
    return long_frame(forecast.entry.labels, years, band_starts, columns)


def _ages_from(forecast: StoredForecast, from_age: int | None) -> Array:
    """Return the model's ages from `from_age` on, and refuse an age that it does not cover."""
    within("age", from_age, forecast.grid, str(forecast.entry))
    return forecast.grid[forecast.grid >= (from_age or 0)]


def _years_to_compare(forecast: StoredForecast, year: Numbers) -> Array:
    """Return the two or more years asked for; by default the jump-off year and the last."""
    years = chosen_numbers("year", year, forecast.years)
    if years is None:
        return np.array([forecast.years[0] - 1, forecast.years[-1]])
    if len(years) < 2:
        raise InputError("a change needs two or more years, such as 2000,2050")
    return years
