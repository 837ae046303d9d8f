"""Tables of what was observed and what was fitted: measures, rates, parameters and diagnostics."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.labelled import long_frame
from mortdask.data.series import Series
from mortdask.lifetable.completion import age_grid
from mortdask.lifetable.table import life_table
from mortdask.measures.evaluation import kept_ages, observed_rates
from mortdask.measures.question import Question
from mortdask.results.selection import Numbers, present, within
from mortdask.store.arrays import Variable
from mortdask.store.manifest import AskedAges, Entry
from mortdask.store.store import Store

# These variables of a fit have tables of their own, or only describe its data.
_NOT_DIAGNOSTICS = ("parameters", "observed", "fitted", "residuals", "weights", "width")


def observed_values(series: Series, question: Question, years: Array, ages: Array) -> Array:
    """Return a measure of the observed rates, by (year, age)."""
    grid = age_grid(series.ages, series.widths)
    years_needed = question.years_needed(years, ages, grid)
    mx = observed_rates(series, years_needed, grid)
    if question.fused:
        # The measure is a column of the life table, and one table a year serves all the ages.
        table = life_table(mx, int(grid[0]), series.sex)
        return table[question.name][:, ages - grid[0]]
    return question.on_surface(mx, years_needed, grid, series.sex, years, ages)


def observed_frame(
    series: Series, question: Question, year: Numbers, age: Numbers, job_ages: AskedAges
) -> pd.DataFrame:
    """Return a measure of one series' data, with a row for each year and age.

    By default it has the ages that the job keeps, and all years in which the data can give it.
    """
    observed_years = series.select().years
    grid = age_grid(series.ages, series.widths)
    ages = within("age", age, grid, series.name)
    if ages is None:
        ages = question.default_ages(kept_ages(job_ages, grid), grid)
    if year is None and not question.plain:
        years = _fully_observed_years(question, observed_years, ages, grid)
    else:
        years = observed_years[present("year", year, observed_years)]

    values = np.empty((0, len(ages)))
    if len(years):
        values = observed_values(series, question, years, ages)
    labels = {"population": series.population, "sex": series.sex, "measure": question.label}
    return long_frame(labels, years, ages, {"value": values})


def _fully_observed_years(
    question: Question, observed_years: Array, ages: Array, grid: Array
) -> Array:
    """Return the years in which the measure needs only observed rates.

    If there are none, return the last year, so that the refusal tells which rates are lacking.
    """
    is_fully_observed = []
    for year in observed_years:
        years_needed = question.years_needed(np.array([year]), ages, grid)
        is_fully_observed.append(np.isin(years_needed, observed_years).all())
    if not any(is_fully_observed):
        return observed_years[-1:]
    return observed_years[is_fully_observed]


def fit_arrays(store: Store, entry: Entry) -> dict[str, Array]:
    """Return the values of each variable of a forecast's fit, under its name in the store."""
    return {name: variable.values for name, variable in store.fit(entry).items()}


def fitted_frame(store: Store, entry: Entry, year: Numbers, age: Numbers) -> pd.DataFrame:
    """Return a fit's observed rates, fitted rates and residuals, in a row for each year and age."""
    fit = fit_arrays(store, entry)
    rows = present("year", year, fit["year"])
    columns = present("age", age, fit["age"])
    tables = {name: fit[name][rows][:, columns] for name in ("observed", "fitted", "residuals")}
    return long_frame(entry.unit._asdict(), fit["year"][rows], fit["age"][columns], tables)


def parameter_frame(store: Store, entry: Entry, year: Numbers) -> pd.DataFrame:
    """Return a fit's parameters, with a row for each year and parameter."""
    fit = fit_arrays(store, entry)
    rows = present("year", year, fit["year"])
    values = {"value": fit["parameters"][rows]}
    # The parameters' names stand where a table by year and age has its ages.
    frame = long_frame(entry.unit._asdict(), fit["year"][rows], fit["parameter"], values)
    return frame.rename(columns={"age": "parameter"})


class _Diagnostic(NamedTuple):
    """One number about a fit. `place` says what it belongs to, such as "age=65"."""

    name: str
    place: str
    value: float


def diagnostic_frame(store: Store, entry: Entry) -> pd.DataFrame:
    """Return every scalar, age term and statistic of a fit, and tests of each parameter's path."""
    fit = store.fit(entry)
    diagnostics: list[_Diagnostic] = []
    for name, variable in fit.items():
        is_coordinate = variable.dims == (name,)
        if name not in _NOT_DIAGNOSTICS and not is_coordinate:
            diagnostics += _cells_of(name, fit)
    diagnostics += _parameter_tests(fit)

    frame = pd.DataFrame(diagnostics, columns=["name", "at", "value"])
    labels = entry.unit._asdict()
    return frame.assign(**labels)[[*labels, *frame.columns]]


def _cells_of(name: str, fit: Mapping[str, Variable]) -> Iterator[_Diagnostic]:
    """Yield each cell of a fit's variable. An axis with no coordinate is numbered from 0."""
    variable = fit[name]
    for cell in np.ndindex(variable.values.shape):
        places = []
        for dimension, index in zip(variable.dims, cell, strict=True):
            label = fit[dimension].values[index] if dimension in fit else index
            places.append(f"{dimension}={label}")
        yield _Diagnostic(name, " ".join(places), float(variable.values[cell]))


def _parameter_tests(fit: Mapping[str, Variable]) -> Iterator[_Diagnostic]:
    """Yield the statistic and the p-value of each test of each parameter's time series."""
    from mortdask.dynamics.diagnostics import series_tests

    paths = fit["parameters"].values.T  # By (parameter, year).
    for parameter, path in zip(fit["parameter"].values, paths, strict=True):
        place = f"parameter={parameter}"
        for test, (statistic, p_value) in series_tests(fit["year"].values, path).items():
            yield _Diagnostic(test, place, statistic)
            yield _Diagnostic(f"{test}_p", place, p_value)
