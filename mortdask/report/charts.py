"""The numbers behind the page's charts, thinned so that any store fits in one file.

Each function returns a piece of the JSON that `sections.js` draws.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mortdask.conventions import BASELINE, DEFAULT_AGES, Array, SeriesKey
from mortdask.data.series import Series
from mortdask.kernels.fused import Backend
from mortdask.lifetable.completion import age_grid
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.report import surfaces
from mortdask.report.packing import (
    PackedAxis,
    PackedRows,
    PackedSurface,
    pack_axis,
    pack_map,
    pack_rows,
    pack_schedules,
    to_one_digit,
)
from mortdask.report.surfaces import Surface
from mortdask.results.answer import Answer
from mortdask.results.computing import Place
from mortdask.results.fits import observed_values
from mortdask.results.results import Results
from mortdask.store.forecast import StoredForecast

# The lines of a fan, in the order in which the page expects them.
DRAWN = ("central", "q0.025", "q0.1", "q0.9", "q0.975")
_DRAWN_COLUMNS = [statistic_names().index(name) for name in DRAWN]
_LEVELS = [float(name.removeprefix("q")) for name in DRAWN[1:]]
# The page has room for this many values in all its fans. Most take one letter.
_FAN_VALUES = 2_500_000
_MOST_AGES = 8
# In a store with more forecasts, only the baselines get maps and schedules.
_MOST_WITH_SCENARIOS = 2000
# With more forecasts than this in detail, cohorts get no intervals, which need draws.
_MOST_WITH_DRAWS = 100
# With this many forecasts, the charts take longer than starting processes to share them does.
_FEWEST_FORECASTS_TO_FORK = 300
_COHORT_AGE = 65
_COHORT_DRAWS = 2000
# The precision of years of life, and of improvements in per cent.
_STEP_OF_YEARS = 0.01
_STEP_OF_IMPROVEMENT = 0.1


@dataclass(frozen=True)
class _Room:
    """How many charts of each kind share the page, and so how finely each can be drawn.

    Attributes:
        every: Fans show one year in so many.
        step: What a fan's values are rounded to. With None, `pack_rows` chooses it.
        series: The number of series, each of which has charts of its past.
        baselines: The number of baseline forecasts, each of which has a map of residuals.
        detailed: The number of forecasts that have schedules, a map of improvement, and cohorts.
        details_scenarios: Whether those are all the forecasts, or else the baselines alone.
    """

    every: int
    step: float | None
    series: int
    baselines: int
    detailed: int
    details_scenarios: bool


class _Cohorts(NamedTuple):
    """Life expectancy at `age`: a row for the period's, the cohort's, and any of its quantiles."""

    age: int
    years: PackedAxis
    values: PackedRows


class _SeriesCharts(NamedTuple):
    """The charts of one series: those of its past, and those of each of its forecasts."""

    history: dict[str, object]
    forecasts: list[dict[str, object]]


def _shown_ages(forecast: StoredForecast) -> Array:
    """Return up to eight of the kept ages: the usual ones, or else evenly spread ones."""
    ages = forecast.ages
    if len(ages) <= _MOST_AGES:
        return ages
    usual = ages[np.isin(ages, [ages[0], *DEFAULT_AGES])]
    if len(usual) > 2:
        return usual
    return ages[:: math.ceil(len(ages) / _MOST_AGES)]


def _thinned(by_year: Array, every: int) -> Array:
    """Return one year in `every`, counted so that the last is among them."""
    from_last_backwards = by_year[::-every]
    return from_last_backwards[::-1]


def _cohorts(forecast: StoredForecast, past: Surface, room: _Room) -> _Cohorts | None:
    """Return the chart of cohort life expectancy, unless the forecast is too short for one."""
    age = int(max(_COHORT_AGE, forecast.grid[0]))
    central = surfaces.expectancies(forecast, past, age)
    years = _thinned(central.years, room.every)
    if len(years) < 2:
        return None
    rows = [_thinned(central.period, room.every), _thinned(central.cohort, room.every)]
    if room.detailed <= _MOST_WITH_DRAWS:
        answer = Answer(forecast, Question.of("cohort_ex"), years, np.array([age]))
        draw_numbers = range(min(answer.count, _COHORT_DRAWS))
        by_year_and_draw = answer.draws(draw_numbers)[:, 0]
        rows.extend(np.quantile(by_year_and_draw, _LEVELS, axis=1))
    return _Cohorts(age, pack_axis(years), pack_rows(np.array(rows), _STEP_OF_YEARS))


def _fans(forecast: StoredForecast, question: Question, room: _Room) -> dict[str, object]:
    """Return a forecast's fan at each shown age, from its stored statistics."""
    ages = _shown_ages(forecast)
    years = _thinned(forecast.years, room.every)
    cells = np.ix_(years - forecast.years[0], np.searchsorted(forecast.ages, ages))
    by_year_age_and_line = forecast.statistics(question.name)[cells][..., _DRAWN_COLUMNS]
    by_age_line_and_year = by_year_age_and_line.transpose(1, 2, 0)
    return {
        "names": forecast.entry.key,
        "years": pack_axis(years),
        "ages": ages.tolist(),
        "fans": [pack_rows(fan, room.step) for fan in by_age_line_and_year],
    }


def _details(forecast: StoredForecast, past: Surface, room: _Room) -> dict[str, object]:
    """Return a forecast's age schedules, its map of improvement, and its cohorts."""
    rates = surfaces.central_rates(forecast)
    years = surfaces.schedule_years(rates)
    schedules = Surface(years, rates.ages, rates.values[years - rates.years[0]])
    improvement = surfaces.future_improvement(rates)
    return {
        "schedules": pack_schedules(schedules, room.detailed),
        "improvement": pack_map(improvement, room.detailed, _STEP_OF_IMPROVEMENT),
        "cohorts": _cohorts(forecast, past, room),
    }


def _residuals(forecast: StoredForecast, room: _Room) -> PackedSurface:
    """Return the map of a fit's residuals, in steps of about an eighth of a large one."""
    fit = forecast.store.fit(forecast.entry)
    residuals = fit["residuals"].values
    large = np.nanquantile(np.abs(residuals), 0.9) if np.isfinite(residuals).any() else 0.0
    surface = Surface(fit["year"].values, fit["age"].values, residuals)
    return pack_map(surface, room.baselines, to_one_digit(large / 8))


def _forecast_charts(
    forecast: StoredForecast, past: Surface, question: Question, room: _Room
) -> dict[str, object]:
    """Return all that the page shows of one forecast."""
    # A copy, which forgets its simulation afterwards: thousands of them would fill the memory.
    forecast = copy(forecast)
    is_baseline = forecast.entry.scenario == BASELINE
    charts = _fans(forecast, question, room)
    if is_baseline or room.details_scenarios:
        charts |= _details(forecast, past, room)
    if is_baseline:
        charts["residuals"] = _residuals(forecast, room)
    return charts


def _history(
    series: Series, forecasts: Sequence[StoredForecast], question: Question, room: _Room
) -> dict[str, object]:
    """Return the observed past that is drawn beside the forecasts of one series."""
    jump_offs = [forecast.description.jump_off_year for forecast in forecasts]
    data = surfaces.recent(series, min(jump_offs))
    shown = np.concatenate([_shown_ages(forecast) for forecast in forecasts])
    ages = np.intersect1d(shown, age_grid(data.ages, data.widths))
    values = observed_values(data, question, data.years, ages) if len(ages) else np.empty((0, 0))
    fitted = data.take(data.years <= max(jump_offs))
    first_and_last = np.unique([0, len(fitted.years) - 1])
    ends = fitted.take(first_and_last, data.ages <= surfaces.OLDEST_SHOWN)
    improvement = surfaces.past_improvement(fitted)
    return {
        "names": forecasts[0].entry.series_key,
        "years": pack_axis(data.years),
        "ages": ages.tolist(),
        "values": [pack_rows(by_year[None], room.step) for by_year in values.T],
        "schedules": pack_schedules(Surface(ends.years, ends.ages, ends.mx), room.series),
        "improvement": pack_map(improvement, room.series, _STEP_OF_IMPROVEMENT),
    }


def _series_charts(
    forecasts: Sequence[StoredForecast], question: Question, room: _Room, backend: Backend
) -> _SeriesCharts:
    """Return the charts of the forecasts of one series. They need no GPU, whatever `backend` is."""
    series = forecasts[0].observed()
    past = surfaces.observed_at_single_ages(series.select())
    return _SeriesCharts(
        history=_history(series, forecasts, question, room),
        forecasts=[_forecast_charts(forecast, past, question, room) for forecast in forecasts],
    )


def _room_for(forecasts: Sequence[StoredForecast], question: Question) -> _Room:
    """Share out the page among these forecasts."""
    fan_values = 0
    for forecast in forecasts:
        fan_values += len(forecast.years) * len(_shown_ages(forecast)) * len(DRAWN)
    baselines = sum(forecast.entry.scenario == BASELINE for forecast in forecasts)
    details_scenarios = len(forecasts) <= _MOST_WITH_SCENARIOS
    is_in_years = question.measure.units in ("years", "years of age")
    return _Room(
        every=math.ceil(fan_values / _FAN_VALUES),
        step=_STEP_OF_YEARS if is_in_years else None,
        series=len({forecast.entry.series_key for forecast in forecasts}),
        baselines=baselines,
        detailed=len(forecasts) if details_scenarios else baselines,
        details_scenarios=details_scenarios,
    )


def chart_data(results: Results, forecasts: Sequence[StoredForecast]) -> dict[str, object]:
    """Return the charts of these forecasts' default measure, and of their series' past."""
    question = Question.of(results.manifest.default_measure)
    room = _room_for(forecasts, question)
    by_series: dict[SeriesKey, list[StoredForecast]] = {}
    for forecast in forecasts:
        by_series.setdefault(forecast.entry.series_key, []).append(forecast)

    tasks = [partial(_series_charts, of_series, question, room) for of_series in by_series.values()]
    if len(forecasts) >= _FEWEST_FORECASTS_TO_FORK and results.store.files.is_local:
        all_charts = Place().map("charts", tasks, holds_the_gil=True)
    else:
        all_charts = [task("cpu") for task in tasks]
    charts = []
    for of_series in all_charts:
        charts += of_series.forecasts
    return {
        "label": question.measure.description,
        "units": question.measure.units,
        "every": room.every,
        "forecasts": charts,
        "history": [of_series.history for of_series in all_charts],
    }
