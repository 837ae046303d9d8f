"""The numbers behind the page's charts, thinned and packed to fit in one file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mortdask.conventions import BASELINE, DEFAULT_AGES, Array
from mortdask.data.series import Series
from mortdask.lifetable.completion import age_grid
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.report import surfaces
from mortdask.report.surfaces import Surface
from mortdask.results.answer import Answer
from mortdask.results.fits import observed_values
from mortdask.results.results import Results
from mortdask.store.forecast import StoredForecast

DRAWN = ("central", "q0.025", "q0.1", "q0.9", "q0.975")
_LEVELS = [float(name[1:]) for name in DRAWN[1:]]
# Values in all fans, and in all maps of one kind. Most take one character.
_FAN_VALUES, _MAP_VALUES = 2_500_000, 700_000
_MOST_AGES, _COHORT_AGE = 8, 65
_MOST_WITH_SCENARIOS, _MOST_WITH_DRAWS, _COHORT_DRAWS = 2000, 100, 2000
# One character holds a change of -30 to 30 steps; a larger one is written out between `!`s.
ALPHABET = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxy"
_CODES: dict[float, str] = dict(enumerate(ALPHABET, -30))


def _encoded(values: Array, step: float | None = None) -> tuple[float, int, str]:
    """The step, the number of rows, and each row's changes in whole steps. NaN is `?`."""
    finite = np.isfinite(values)
    step = step or float(f"{np.abs(values[finite]).max(initial=1e-30) / 1000:.1g}")
    changes = np.diff(np.round(np.where(finite, values, 0) / step), prepend=0).ravel().tolist()
    codes = (_CODES.get(change) or f"!{change:.0f}!" for change in changes)
    known = finite.ravel().tolist()
    return (
        step,
        len(values),
        "".join(c if ok else f"{c}?" for c, ok in zip(codes, known, strict=True)),
    )


def _axis(values: Array) -> Any:
    """Evenly spaced values as their first, step and count."""
    steps = np.unique(np.diff(values))
    if len(steps) != 1:
        return values.tolist()
    return {"from": int(values[0]), "by": int(steps[0]), "count": len(values)}


def _map(surface: Surface, count: int, step: float | None) -> list[Any]:
    """One of `count` such maps, as means of blocks that are as small as the page has room for."""
    size = int(np.ceil(np.sqrt(max(count * surface.values.size / _MAP_VALUES, 1))))
    known = np.isfinite(surface.values)
    sums, cells = np.where(known, surface.values, 0), known.astype(float)
    for axis, length in enumerate(known.shape if known.size else ()):
        sums, cells = (np.add.reduceat(t, np.arange(0, length, size), axis) for t in (sums, cells))
    means = np.divide(sums, cells, out=np.full_like(sums, np.nan), where=cells > 0)
    return [_axis(surface.years[::size]), _axis(surface.ages[::size]), _encoded(means, step)]


def _schedules(surface: Surface, count: int) -> list[Any]:
    every = int(np.ceil(count * surface.values.size / _MAP_VALUES))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(surface.values[:, ::every])
    return [surface.years.tolist(), _axis(surface.ages[::every]), _encoded(logs, 0.01)]


def _shown_ages(forecast: StoredForecast) -> Array:
    ages = forecast.ages
    if len(ages) <= _MOST_AGES:
        return ages
    usual = ages[np.isin(ages, [ages[0], *DEFAULT_AGES])]
    return usual if len(usual) > 2 else ages[:: -(-len(ages) // _MOST_AGES)]


def _cohorts(forecast: StoredForecast, past: Surface, every: int, *, with_draws: bool) -> Any:
    age = int(max(_COHORT_AGE, forecast.grid[0]))
    years, *rows = (one[::-every][::-1] for one in surfaces.expectancies(forecast, past, age))
    if len(years) < 2:
        return None
    if with_draws:
        answer = Answer(forecast, Question.of("cohort_ex"), years, np.array([age]))
        draws = answer.draws(range(min(answer.count, _COHORT_DRAWS)))[:, 0]
        rows += [*np.quantile(draws, _LEVELS, axis=1)]
    return [age, _axis(years), _encoded(np.array(rows), 0.01)]


def _forecast(
    forecast: StoredForecast, question: Question, every: int, step: float | None
) -> dict[str, Any]:
    ages, years = _shown_ages(forecast), forecast.years[::-1][::every][::-1]
    cells = np.ix_(years - forecast.years[0], np.searchsorted(forecast.ages, ages))
    values = forecast.statistics(question.name)[cells][..., [*map(statistic_names().index, DRAWN)]]
    fans = [_encoded(own, step) for own in values.transpose(1, 2, 0)]
    return {"names": forecast.entry.key, "years": _axis(years), "ages": ages.tolist(), "fans": fans}


def _details(forecast: StoredForecast, past: Surface, count: int, every: int) -> dict[str, Any]:
    rates = surfaces.central_rates(forecast)
    years = surfaces.schedule_years(rates)
    return {
        "schedules": _schedules(
            Surface(years, rates.ages, rates.values[years - rates.years[0]]), count
        ),
        "improvement": _map(surfaces.future_improvement(rates), count, 0.1),
        "cohorts": _cohorts(forecast, past, every, with_draws=count <= _MOST_WITH_DRAWS),
    }


def _residuals(forecast: StoredForecast, count: int) -> list[Any]:
    fit = forecast.store.fit(forecast.entry)
    values = fit["residuals"].values
    typical = np.nanquantile(np.abs(values), 0.9) if np.isfinite(values).any() else 0.0
    surface = Surface(fit["year"].values, fit["age"].values, values)
    return _map(surface, count, float(f"{typical / 8:.1g}"))


def _history(
    series: Series,
    own: Sequence[StoredForecast],
    question: Question,
    count: int,
    step: float | None,
) -> dict[str, Any]:
    jump_off = min(one.description.jump_off_year for one in own)
    data = surfaces.recent(series, jump_off)
    ages = np.intersect1d(
        np.concatenate([*map(_shown_ages, own)]), age_grid(data.ages, data.widths)
    )
    values = observed_values(data, question, data.years, ages) if len(ages) else np.empty((0, 0))
    fitted = data.take(data.years <= max(one.description.jump_off_year for one in own))
    ends = fitted.take(np.unique([0, len(fitted.years) - 1]), data.ages <= surfaces.OLDEST_SHOWN)
    return {
        "names": own[0].entry.series_key,
        "years": _axis(data.years),
        "ages": ages.tolist(),
        "values": [_encoded(one[None], step) for one in values.T],
        "schedules": _schedules(Surface(ends.years, ends.ages, ends.mx), count),
        "improvement": _map(surfaces.past_improvement(fitted), count, 0.1),
    }


def chart_data(results: Results, forecasts: Sequence[StoredForecast]) -> dict[str, Any]:
    question = Question.of(results.manifest.default_measure)
    step = 0.01 if question.measure.units in ("years", "years of age") else None
    total = sum(len(one.years) * len(_shown_ages(one)) * len(DRAWN) for one in forecasts)
    every, rows, history = -(-total // _FAN_VALUES), [], []
    baselines = {one.entry for one in forecasts if one.entry.scenario == BASELINE}
    detailed = (
        {one.entry for one in forecasts} if len(forecasts) <= _MOST_WITH_SCENARIOS else baselines
    )
    owners: dict[tuple[str, str], list[StoredForecast]] = {}
    for one in forecasts:
        owners.setdefault(one.entry.series_key, []).append(one)
    for owner, own in owners.items():
        series = results.store.series(*owner)
        past = surfaces.observed_at_single_ages(series.select())
        history.append(_history(series, own, question, len(owners), step))
        # Copies, since thousands of loaded simulations would fill the memory.
        for one in (StoredForecast(held.store, held.entry) for held in own):
            rows.append(_forecast(one, question, every, step))
            if one.entry in detailed:
                rows[-1] |= _details(one, past, len(detailed), every)
            if one.entry in baselines:
                rows[-1]["residuals"] = _residuals(one, len(baselines))
    names = {"label": question.measure.description, "units": question.measure.units}
    return names | {"every": every, "forecasts": rows, "history": history}
