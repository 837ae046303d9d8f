"""What the report and the plots both show by age and year."""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.kernels import reference
from mortdask.lifetable.table import life_expectancy
from mortdask.measures.question import Question
from mortdask.store.forecast import StoredForecast

OLDEST_SHOWN = 100
_YEARS_SHOWN = 70
_BANDWIDTH = 2.0


class Surface(NamedTuple):
    """`values` are by (year, age)."""

    years: Array
    ages: Array
    values: Array


def plain_label(question: Question, age: int) -> str:
    return f"{question.measure.description} at {f'age {age}' if age else 'birth'}"


def recent(series: Series, jump_off: int) -> Series:
    series = series.select()
    return series.take(series.years > jump_off - _YEARS_SHOWN)


def central_rates(forecast: StoredForecast) -> Surface:
    """From the last year of data."""
    central = forecast.simulation.central
    rates, shown = reference.central_rates(central)[central.lead :], central.ages <= OLDEST_SHOWN
    return Surface(central.years[central.lead :], central.ages[shown], rates[:, shown])


def _near(values: Array, targets: Array) -> Array:
    spacing = max(np.median(np.diff(values)) if len(values) > 1 else 1, 1)
    weights = (
        np.exp(-0.5 * ((targets[:, None] - values) / max(_BANDWIDTH, spacing / 2)) ** 2) + 1e-300
    )
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def past_improvement(series: Series) -> Surface:
    """The yearly fall in m, in per cent, averaged over a few neighbouring years and ages."""
    single = series.positive.single_ages()
    ages, years = (
        single.ages[single.ages <= OLDEST_SHOWN],
        np.arange(single.years[0], single.years[-1]) + 1,
    )
    if not len(years):
        return Surface(years, ages, np.empty((0, len(ages))))
    changes = np.diff(np.log(single.mx[:, : len(ages)]), axis=0) / np.diff(single.years)[:, None]
    middles = (single.years[1:] + single.years[:-1] + 1) / 2
    return Surface(
        years, ages, -100 * np.expm1(_near(middles, years) @ changes @ _near(ages, ages).T)
    )


def future_improvement(rates: Surface) -> Surface:
    """From the model's own jump-off, so that its misfit is not taken for a change."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return Surface(
            rates.years[1:], rates.ages, 100 * (1 - rates.values[1:] / rates.values[:-1])
        )


def schedule_years(rates: Surface) -> Array:
    """The middle and the end of a forecast."""
    return np.unique(rates.years[[len(rates.years) // 2, -1]])


def observed_at_single_ages(series: Series) -> Surface:
    single = series.closed.single_ages()
    return Surface(single.years, single.ages, single.mx)


def expectancies(forecast: StoredForecast, past: Surface, age: int) -> tuple[Array, Array, Array]:
    """Years, and period and cohort life expectancy at `age`, while the forecast sees cohorts out.

    They begin up to 20 years before the forecast, as far as the data have no gap.
    """
    central, ages = forecast.simulation.central, np.arange(age, forecast.grid[-1] + 1)
    rates = reference.central_rates(central)[central.lead + 1 :, ages - central.ages[0]]
    first = int(forecast.years[0])
    if np.isin(ages, past.ages).all():
        while first > forecast.years[0] - 20 and first - 1 in past.years:
            first -= 1
        seen = (past.years >= first) & (past.years < forecast.years[0])
        rates = np.vstack([past.values[seen][:, ages - past.ages[0]], rates])
    starts, older = np.arange(len(rates) - len(ages) + 1), np.arange(len(ages))
    period, cohort = rates[starts], rates[starts[:, None] + older, older]
    return (
        first + starts,
        life_expectancy(period, age, central.sex),
        life_expectancy(cohort, age, central.sex),
    )
