"""What was observed and what was fitted: parameters, diagnostics and errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.labelled import long_frame
from mortdask.data.series import Series
from mortdask.errors import InputError
from mortdask.lifetable.completion import age_grid, complete
from mortdask.lifetable.table import life_table
from mortdask.measures.evaluation import kept_ages, observed_rates
from mortdask.measures.question import Question
from mortdask.results.answer import Answer
from mortdask.results.selection import Numbers, present, within
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry
from mortdask.store.store import Store

_NOT_DIAGNOSTICS = ("parameters", "observed", "fitted", "residuals", "weights", "width")


def observed_values(series: Series, question: Question, years: Array, ages: Array) -> Array:
    grid = age_grid(series.ages, series.widths)
    needed = question.years_needed(years, ages, grid)
    mx = observed_rates(series, needed, grid)
    if question.fused:
        return life_table(mx, int(grid[0]), series.sex)[question.name][:, ages - grid[0]]
    return question.on_surface(mx, needed, grid, series.sex, years, ages)


def observed_frame(
    series: Series, question: Question, year: Numbers, age: Numbers, kept: Any
) -> pd.DataFrame:
    """Without `year`, all the years for which the data hold what the measure needs."""
    held, grid = series.select().years, age_grid(series.ages, series.widths)
    ages = within("age", age, grid, series.name)
    ages = question.default_ages(kept_ages(kept, grid), grid) if ages is None else ages
    years = held[present("year", year, held)]
    if year is None and not question.plain:
        whole = [
            np.isin(question.years_needed(np.array([one]), ages, grid), held).all() for one in years
        ]
        years = years[whole] if any(whole) else years[-1:]
    values = (
        observed_values(series, question, years, ages) if len(years) else np.empty((0, len(ages)))
    )
    labels = {"population": series.population, "sex": series.sex, "measure": question.label}
    return long_frame(labels, years, ages, {"value": values})


def fitted_frame(store: Store, entry: Entry, year: Numbers, age: Numbers) -> pd.DataFrame:
    fit = {name: variable.values for name, variable in store.fit(entry).items()}
    rows, columns = present("year", year, fit["year"]), present("age", age, fit["age"])
    tables = {name: fit[name][rows][:, columns] for name in ("observed", "fitted", "residuals")}
    return long_frame(entry.unit._asdict(), fit["year"][rows], fit["age"][columns], tables)


def parameter_frame(store: Store, entry: Entry, year: Numbers) -> pd.DataFrame:
    fit = {name: variable.values for name, variable in store.fit(entry).items()}
    rows = present("year", year, fit["year"])
    frame = long_frame(
        entry.unit._asdict(),
        fit["year"][rows],
        fit["parameter"],
        {"value": fit["parameters"][rows]},
    )
    return frame.rename(columns={"age": "parameter"})


def _named_values(store: Store, entry: Entry) -> Iterator[tuple[str, str, float]]:
    fit = store.fit(entry)
    for name, (dims, values, _) in fit.items():
        if name not in _NOT_DIAGNOSTICS and (name,) != dims:
            labels = [
                fit[dim].values if dim in fit else np.arange(n)
                for dim, n in zip(dims, values.shape, strict=True)
            ]
            for cell in np.ndindex(values.shape):
                at = " ".join(
                    f"{dim}={held[i]}" for dim, held, i in zip(dims, labels, cell, strict=True)
                )
                yield name, at, float(values[cell])


def diagnostic_frame(store: Store, entry: Entry) -> pd.DataFrame:
    """Every scalar, age term and statistic of a fit, and tests of each parameter's series."""
    from mortdask.dynamics.diagnostics import series_tests

    rows, fit = list(_named_values(store, entry)), store.fit(entry)
    for parameter, series in zip(fit["parameter"].values, fit["parameters"].values.T, strict=True):
        for test, (statistic, p) in series_tests(fit["year"].values, series).items():
            rows += [
                (test, f"parameter={parameter}", statistic),
                (f"{test}_p", f"parameter={parameter}", p),
            ]
    frame = pd.DataFrame(rows, columns=["name", "at", "value"])
    return frame.assign(**entry.unit._asdict())[[*entry.unit._fields, *frame.columns]]


def _within_sample(store: Store, entry: Entry, ages: Array) -> tuple[Array, Array]:
    """Fitted and observed ex by (year, age). Cells that a fit gave no weight count as exact."""
    fit = {name: variable.values for name, variable in store.fit(entry).items()}
    if ages[0] < fit["age"][0]:
        raise InputError(
            f"{entry.unit} is fitted from age {fit['age'][0]}, so it has no errors below that"
        )
    rows = np.isfinite(fit["fitted"]).any(axis=1)
    years, fitted = fit["year"][rows], fit["fitted"][rows]
    raw = Series(*entry.series_key, years, fit["age"], fit["width"], fit["observed"][rows])
    fitted = np.where(np.isfinite(fitted), fitted, raw.closed.mx)
    mx = complete(
        fitted,
        fit["age"],
        fit["width"],
        entry.sex,
        max(int(ages[-1]), int(age_grid(raw.ages, raw.widths)[-1])),
    )
    ex = life_table(mx, raw.first_age, entry.sex)["ex"][:, ages - raw.first_age]
    return ex, observed_values(
        store.series(entry.population, entry.sex), Question.of("ex"), years, ages
    )


def within_sample_bias(forecast: StoredForecast, ages: Array) -> Array:
    fitted, observed = _within_sample(forecast.store, forecast.entry, ages)
    bias: Array = (fitted - observed).mean(axis=0)
    return bias


def error_frame(forecast: StoredForecast, age: Numbers, *, by_scenario: bool) -> pd.DataFrame:
    """Errors of life expectancy within the sample, and in observed years after the jump-off."""
    store, entry, question = forecast.store, forecast.entry, Question.of("ex")
    series, first = store.series(entry.population, entry.sex), store.fit(entry)["age"].values[0]
    grid = np.intersect1d(
        forecast.grid[forecast.grid >= first], age_grid(series.ages, series.widths)
    )
    ages = (
        kept_ages(forecast.ages.tolist(), grid) if age is None else grid[present("age", age, grid)]
    )
    if not len(ages):
        return pd.DataFrame()
    samples = {"within": _within_sample(store, entry, ages)}
    if len(later := np.intersect1d(forecast.years, series.select().years)):
        central = Answer(forecast, question, later, ages).central()
        samples["holdout"] = central, observed_values(series, question, later, ages)
    labels = entry.labels if by_scenario else entry.unit._asdict()
    return pd.concat(
        pd.DataFrame(
            labels
            | {"sample": name, "age": ages, "years": len(observed)}
            | {"mae": np.abs(modelled - observed).mean(axis=0)}
            | {"mape": 100 * np.abs(modelled / observed - 1).mean(axis=0)}
            | {"bias": (modelled - observed).mean(axis=0)}
        )
        for name, (modelled, observed) in samples.items()
    )
