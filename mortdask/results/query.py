"""A query: the answers that its selection, measures, years and ages come to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from mortdask.errors import InputError
from mortdask.measures.question import Question, questions_of
from mortdask.results import backtest
from mortdask.results.across import Combined, Weights, combined, whole_groups
from mortdask.results.answer import Answer, Drawable, answers
from mortdask.results.computing import Place
from mortdask.results.remarks import Remarks
from mortdask.results.selection import Names, Numbers, Selection, reference_of
from mortdask.results.statistics_table import Statistics, difference_frames, summary_frames
from mortdask.results.two_lives import TwoLives
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

_PRICING = (
    "this value is on one year's rates, with no later improvement; pricing needs basis cohort"
)


def check_basis(questions: Sequence[Question], options: Mapping[str, Any]) -> None:
    """Refuse the period basis where every measure follows a cohort, and so overrules it."""
    all_cohorts = all(question.options.basis == "cohort" for question in questions)
    if options.get("basis") == "period" and all_cohorts:
        raise InputError(
            "`basis` is period, but birth cohorts and measures such as cohort_ex follow people "
            "through the years; leave out one of the two"
        )


@dataclass(frozen=True)
class Query:
    store: Store
    manifest: Manifest
    selection: Selection
    measure: Names
    year: Numbers
    age: Numbers
    cohort: Numbers
    options: Mapping[str, Any]
    across: str | None
    weights: Weights
    remarks: Remarks = field(default_factory=Remarks)

    @cached_property
    def questions(self) -> list[Question]:
        options = {**self.options, **({} if self.cohort is None else {"basis": "cohort"})}
        questions = questions_of(self.measure or self.manifest.default_measure, options)
        check_basis(questions, self.options)
        return questions

    @property
    def units(self) -> str:
        return ", ".join(dict.fromkeys(question.measure.units for question in self.questions))

    def _sibling(self, forecast: StoredForecast, **labels: str) -> StoredForecast | None:
        """The forecast that differs in these labels, if it is finished."""
        wanted = tuple((forecast.entry.labels | labels).values())
        if wanted not in self.manifest.entries:
            raise InputError(f"the store has no {'/'.join(wanted)} to pair {forecast.entry} with")
        found = StoredForecast(self.store, self.manifest.entries[wanted])
        if problem := found.problem():
            self.remarks.incomplete.append(f"{found.entry} {problem}")
        return None if problem else found

    def _on_its_lives(self, answer: Answer) -> Drawable | None:
        options = answer.question.options
        if options.second_age is None:
            return answer
        other = {"female": "male", "male": "female"}.get(answer.forecast.entry.sex, "total")
        second = self._sibling(answer.forecast, sex=options.second_sex or other)
        return TwoLives.of(answer, second, self.remarks, trim=self.year is None) if second else None

    def answers(self) -> list[Drawable]:
        if self.weights is not None and not self.across:
            raise InputError("`weights` has no meaning without `across`")
        forecasts = self.remarks.finished(self.store, self.selection.entries(self.manifest))
        found: list[Drawable] = []
        for question in self.questions:
            own = answers(forecasts, question, self.year, self.age, self.cohort, self.remarks)
            if self.across in ("population", "sex"):
                own = whole_groups(own, forecasts, self.across, self.remarks)
            found += filter(None, map(self._on_its_lives, own))
            if (
                question.terms
                and question.options.basis == "period"
                and not self.options.get("basis")
            ):
                self.remarks.advice.append(_PRICING)
        self.remarks.require_some(found)
        if not self.across:
            return found
        weights = self.weights
        if weights == "backtest":
            if self.across != "model":
                raise InputError("a backtest's weights are for `across` model")
            weights = backtest.model_weights(self.store, self.manifest, self.remarks)
        return [
            *combined(found, self.across, weights, self.remarks, by_birth=self.cohort is not None)
        ]

    def _counterpart(self, answer: Drawable, labels: dict[str, str]) -> Drawable | None:
        if isinstance(answer, Combined):
            members = [self._counterpart(member, labels) for member in answer.members]
            return None if None in members else answer.with_members(list(filter(None, members)))
        own, *others = (self._sibling(forecast, **labels) for forecast in answer.forecasts)
        if isinstance(answer, TwoLives):
            if "sex" in labels:
                raise InputError("two lives cannot be compared across the sexes")
            first = replace(answer.first, forecast=own) if own else None
            return TwoLives(first, others[0]) if first and others[0] else None
        return Answer(own, answer.question, answer.years, answer.ages) if own else None

    def frames(
        self, statistics: Statistics, versus: str | None, place: Place
    ) -> list[pd.DataFrame]:
        found = self.answers()
        if not versus:
            return summary_frames(found, statistics, place)
        coordinate, name = reference_of(versus, self.manifest)
        if coordinate == self.across:
            raise InputError(f"`versus` names a {coordinate}, and `across` combines those")
        return difference_frames(
            [one for one in found if one.labels[coordinate] != name] or found,
            name,
            lambda answer: self._counterpart(answer, {coordinate: name}),
            statistics,
            place,
            self.remarks,
        )
