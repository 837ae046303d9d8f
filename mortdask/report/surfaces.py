"""What the report and the plots both show by age and year."""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.lifetable.table import life_expectancy
from mortdask.measures import central
from mortdask.measures.question import Question
from mortdask.store.forecast import StoredForecast

OLDEST_SHOWN = 100
_YEARS_SHOWN = 70
_COHORTS_BEFORE_FORECAST = 20
# The standard deviation, in years and in ages, of the weights that smooth past improvements.
_BANDWIDTH = 2.0


class Surface(NamedTuple):
    """Some `values` by (year, age), with their `years` and `ages`."""

    years: Array
    ages: Array
    values: Array


class Expectancies(NamedTuple):
    """Life expectancy at one age in each of the `years`, on the `period` and `cohort` basis."""

    years: Array
    period: Array
    cohort: Array


def plain_label(question: Question, age: int) -> str:
    """Return a measure's name for a lay reader, such as "life expectancy at birth"."""
    when = f"age {age}" if age else "birth"
    return f"{question.measure.description} at {when}"


def recent(series: Series, jump_off: int) -> Series:
    """Return the observed years that are worth showing beside a forecast."""
    series = series.select()
    return series.take(series.years > jump_off - _YEARS_SHOWN)


def central_rates(forecast: StoredForecast) -> Surface:
    """Return m on the central path, from the last year of data."""
    projection = forecast.simulation.central
    # Row `lead` is the jump-off. Any rows before it only carry the path through a pandemic.
    years = projection.years[projection.lead :]
    mx = central.central_rates(projection)[projection.lead :]
    shown = projection.ages <= OLDEST_SHOWN
    return Surface(years, projection.ages[shown], mx[:, shown])


def _smoothing_weights(points: Array, targets: Array) -> Array:
    """Return by (target, point) the Gaussian weights that average the points near each target."""
    spacing = np.median(np.diff(points)) if len(points) > 1 else 1
    bandwidth = max(_BANDWIDTH, spacing / 2)
    distances = (targets[:, None] - points) / bandwidth
    # The tiny addition leaves weights to divide by in the middle of a long gap.
    weights = np.exp(-0.5 * distances**2) + 1e-300
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def past_improvement(series: Series) -> Surface:
    """Return the yearly fall in m, in per cent, averaged over a few neighbouring years and ages."""
    single = series.positive.single_ages()
    ages = single.ages[single.ages <= OLDEST_SHOWN]
    years = np.arange(single.years[0] + 1, single.years[-1] + 1)
    if not len(years):
        return Surface(years, ages, np.empty((0, len(ages))))
    logs = np.log(single.mx[:, : len(ages)])
    changes = np.diff(logs, axis=0) / np.diff(single.years)[:, None]
    # A change over several years stands at the middle of the years in which it happened.
    middles = (single.years[1:] + single.years[:-1] + 1) / 2
    over_years = _smoothing_weights(middles, years)
    over_ages = _smoothing_weights(ages, ages)
    smooth = over_years @ changes @ over_ages.T
    return Surface(years, ages, -100 * np.expm1(smooth))


def future_improvement(rates: Surface) -> Surface:
    """Return the yearly fall in forecast m, in per cent.

    It starts from the model's own jump-off, so that the model's misfit is not taken for a change.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        falls = 100 * (1 - rates.values[1:] / rates.values[:-1])
    return Surface(rates.years[1:], rates.ages, falls)


def schedule_years(rates: Surface) -> Array:
    """Return the middle and the last year of a forecast."""
    return np.unique(rates.years[[len(rates.years) // 2, -1]])


def observed_at_single_ages(series: Series) -> Surface:
    """Return the observed m, as the life tables have it."""
    single = series.closed.single_ages()
    return Surface(single.years, single.ages, single.mx)


def expectancies(forecast: StoredForecast, past: Surface, age: int) -> Expectancies:
    """Return central life expectancy at `age`, in the years whose cohorts the forecast sees out.

    These begin up to 20 years before the forecast, as far as the `past` has no gap.
    """
    projection = forecast.simulation.central
    ages = np.arange(age, forecast.grid[-1] + 1)
    # m by (year, age), from the year after the jump-off. Observed years are then put before it.
    mx = central.central_rates(projection)[projection.lead + 1 :, ages - projection.ages[0]]
    first_year = int(forecast.years[0])
    if past.ages[0] <= ages[0] and ages[-1] <= past.ages[-1]:
        earliest = first_year - _COHORTS_BEFORE_FORECAST
        observed_years = set(past.years.tolist())
        while first_year > earliest and first_year - 1 in observed_years:
            first_year -= 1
        used = (past.years >= first_year) & (past.years < forecast.years[0])
        mx = np.vstack([past.values[used][:, ages - past.ages[0]], mx])

    # The cohort that is `age` in row t meets the rate mx[t + k, k] after k years.
    starts = np.arange(len(mx) - len(ages) + 1)
    years_on = np.arange(len(ages))
    along_diagonals = mx[starts[:, None] + years_on, years_on]
    period, cohort = life_expectancy(np.stack([mx[starts], along_diagonals]), age, projection.sex)
    return Expectancies(first_year + starts, period, cohort)
