"""How far a model's life expectancy lies from the observed one.

At each age, with the means taken over years:

    bias = mean(modelled − observed)
    MAE  = mean |modelled − observed|
    MAPE = 100 mean |modelled / observed − 1|

The sample "within" has the fitted years, and "holdout" the observed years after the jump-off.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import InputError
from mortdask.lifetable.completion import age_grid, complete
from mortdask.lifetable.table import life_table
from mortdask.measures.evaluation import kept_ages
from mortdask.measures.question import Question
from mortdask.results.answer import Answer
from mortdask.results.fits import fit_arrays, observed_values
from mortdask.results.selection import Numbers, present
from mortdask.store.forecast import StoredForecast


@dataclass(frozen=True, eq=False)
class _Sample:
    """Modelled and observed life expectancy, by (year, age). Its errors are by age."""

    modelled: Array
    observed: Array

    def bias(self) -> Array:
        bias: Array = (self.modelled - self.observed).mean(axis=0)
        return bias

    def errors(self) -> dict[str, Array]:
        return {
            "mae": np.abs(self.modelled - self.observed).mean(axis=0),
            "mape": 100 * np.abs(self.modelled / self.observed - 1).mean(axis=0),
            "bias": self.bias(),
        }


def error_frame(forecast: StoredForecast, age: Numbers, *, by_scenario: bool) -> pd.DataFrame:
    """Return the errors of life expectancy, with a row for each sample and age.

    With `by_scenario`, the rows name their scenario.
    """
    series = forecast.observed()
    ages = _comparable_ages(forecast, series, age)
    if not len(ages):
        return pd.DataFrame()

    samples = {"within": _within_sample(forecast, ages)}
    holdout_years = np.intersect1d(forecast.years, series.select().years)
    if len(holdout_years):
        ex = Question.of("ex")
        samples["holdout"] = _Sample(
            modelled=Answer(forecast, ex, holdout_years, ages).central(),
            observed=observed_values(series, ex, holdout_years, ages),
        )

    labels = forecast.entry.labels if by_scenario else forecast.entry.unit._asdict()
    frames = []
    for name, sample in samples.items():
        description = {"sample": name, "age": ages, "years": len(sample.observed)}
        frames.append(pd.DataFrame(labels | description | sample.errors()))
    return pd.concat(frames)


def within_sample_bias(forecast: StoredForecast, ages: Array) -> Array:
    """Return the mean of fitted less observed life expectancy over the fitted years, by age."""
    return _within_sample(forecast, ages).bias()


def _comparable_ages(forecast: StoredForecast, series: Series, age: Numbers) -> Array:
    """Return the ages asked for, by default the kept ones, that the fit and the data both have."""
    first_fitted_age = forecast.store.fit(forecast.entry)["age"].values[0]
    modelled_ages = forecast.grid[forecast.grid >= first_fitted_age]
    grid: Array = np.intersect1d(modelled_ages, age_grid(series.ages, series.widths))
    if age is None:
        return kept_ages(forecast.ages.tolist(), grid)
    ages: Array = grid[present("age", age, grid)]
    return ages


def _within_sample(forecast: StoredForecast, ages: Array) -> _Sample:
    """Return life expectancy in the fitted years. A cell with no fitted rate counts as exact."""
    entry = forecast.entry
    fit = fit_arrays(forecast.store, entry)
    if ages[0] < fit["age"][0]:
        raise InputError(
            f"{entry.unit} is fitted from age {fit['age'][0]}, so it has no errors below that"
        )
    is_fitted_year = np.isfinite(fit["fitted"]).any(axis=1)
    years = fit["year"][is_fitted_year]
    fitted_mx = fit["fitted"][is_fitted_year]
    observed_mx = fit["observed"][is_fitted_year]
    data = Series(entry.population, entry.sex, years, fit["age"], fit["width"], observed_mx)
    fitted_mx = np.where(np.isfinite(fitted_mx), fitted_mx, data.closed.mx)

    last_age = max(int(ages[-1]), int(age_grid(data.ages, data.widths)[-1]))
    single_age_mx = complete(fitted_mx, fit["age"], fit["width"], entry.sex, last_age)
    fitted_ex = life_table(single_age_mx, data.first_age, entry.sex)["ex"]
    return _Sample(
        modelled=fitted_ex[:, ages - data.first_age],
        observed=observed_values(forecast.observed(), Question.of("ex"), years, ages),
    )
