"""Turn a selection of forecasts, years and ages into the answers to compute."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import IncompleteError, InputError, spans
from mortdask.measures.question import Question
from mortdask.results.answers import Answer
from mortdask.results.selection import Numbers, chosen_numbers, within
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry
from mortdask.store.store import Store


@dataclass
class Remarks:
    """What the user must know beside a table. `incomplete` names results that are left out."""

    notes: list[str] = field(default_factory=list)
    incomplete: list[str] = field(default_factory=list)

    def require_some(self, found: Sequence[object]) -> None:
        if not found:
            more = f" (and {len(self.incomplete) - 1} more)" * (len(self.incomplete) > 1)
            raise IncompleteError(self.incomplete[0] + more)


def finished(store: Store, entries: Sequence[Entry], remarks: Remarks) -> list[StoredForecast]:
    forecasts = [StoredForecast(store, entry) for entry in entries]
    remarks.incomplete += [f"{one.entry} {one.problem()}" for one in forecasts if not one.done]
    done = [one for one in forecasts if one.done]
    remarks.require_some(done)
    return done


def _answerable_years(question: Question, forecast: StoredForecast, ages: Array) -> Array:
    """The forecast years whose cohorts do not outlive it; the first year if there are none."""
    years = forecast.years
    if question.options.basis == "period":
        return years
    ahead = question.years_needed(years[-1:], ages, forecast.grid)[-1] - years[-1]
    return years[: max(len(years) - ahead, 1)]


def answers(
    forecasts: Sequence[StoredForecast],
    question: Question,
    year: Numbers,
    age: Numbers,
    cohort: Numbers,
    remarks: Remarks,
) -> list[Answer]:
    """One answer per forecast; with birth `cohort`s, one per forecast and age."""
    all_years, all_ages = (
        np.unique(np.concatenate([getattr(f, n) for f in forecasts])) for n in ("years", "grid")
    )
    ages, births = (
        within("age", age, all_ages, "the selection"),
        chosen_numbers("cohort", cohort, all_years),
    )
    if births is not None and year is not None:
        raise InputError("ask for years or for birth cohorts, not both")
    by_cohort = question.options.basis == "cohort"
    if by_cohort:
        years = chosen_numbers("year", year, all_years)
    else:
        years = within(
            "year", year, all_years, "the forecast", ". For the past, ask for what was observed"
        )
    found = []
    for forecast in forecasts:
        grid = forecast.grid
        own_ages = (
            question.default_ages(forecast.ages, grid)
            if ages is None
            else np.intersect1d(ages, grid)
        )
        own_years = years if by_cohort or years is None else np.intersect1d(years, forecast.years)
        for what, asked, own in (("age", ages, own_ages), ("year", years, own_years)):
            if asked is not None and own is not None and len(own) < len(asked):
                owner = forecast.entry.model if what == "age" else forecast.entry.population
                remarks.notes.append(
                    f"{owner} has no forecast for {what} {spans(np.setdiff1d(asked, own))}"
                )
        if not len(own_ages) or (own_years is not None and not len(own_years)):
            continue
        if births is not None:
            found += [Answer(forecast, question, births + one, np.array([one])) for one in own_ages]
            continue
        if own_years is None:
            own_years = _answerable_years(question, forecast, own_ages)
            if own_years[-1] < forecast.years[-1]:
                remarks.notes.append(f"cohorts of years after {own_years[-1]} outlive the forecast")
        found.append(Answer(forecast, question, own_years, own_ages))
    if not found:
        raise InputError("the selection is empty: no forecast has both these years and these ages")
    return found
