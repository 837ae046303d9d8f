"""Put a request to a store: find the forecasts, pair lives, combine them, and compare them."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import pandas as pd

from mortdask.errors import InputError
from mortdask.measures.question import Question
from mortdask.results import backtest
from mortdask.results.across import combine, whole_groups
from mortdask.results.answer import Answer, Drawable, answers
from mortdask.results.combined import Combined
from mortdask.results.computing import Place
from mortdask.results.differences import difference_frames
from mortdask.results.frames import summary_frames
from mortdask.results.kept import kept_frames
from mortdask.results.remarks import Remarks
from mortdask.results.request import QueryRequest
from mortdask.results.selection import Reference, reference_of
from mortdask.results.statistics_table import Statistics
from mortdask.results.two_lives import TwoLives
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Manifest
from mortdask.store.store import Store

_PRICING = (
    "this value is on one year's rates, with no later improvement; pricing needs basis cohort"
)
_OTHER_SEX = {"female": "male", "male": "female", "total": "total"}


@dataclass(frozen=True)
class Query:
    """A request, put to one state of a store. `remarks` gathers what the user must be told."""

    store: Store
    manifest: Manifest
    request: QueryRequest
    remarks: Remarks = field(default_factory=Remarks)

    @cached_property
    def questions(self) -> list[Question]:
        return self.request.questions(self.manifest.default_measure)

    @property
    def units(self) -> str:
        """The distinct units of the measures, as one text."""
        return ", ".join(dict.fromkeys(question.measure.units for question in self.questions))

    def answers(self) -> list[Drawable]:
        """Return an answer for each measure and forecast, or with `across` each group of them.

        No draw is read or made yet.
        """
        entries = self.request.selection.entries(self.manifest)
        forecasts = self.remarks.finished(self.store, entries)
        all_answers: list[Drawable] = []
        for question in self.questions:
            all_answers += self._answers_to(question, forecasts)
            if self._is_a_price_on_period_rates(question):
                self.remarks.notes.append(_PRICING)
        self.remarks.require_some(all_answers)

        across = self.request.across
        if not across:
            return all_answers
        weights = self.request.weights
        if weights == "backtest":
            weights = backtest.model_weights(self.store, self.manifest, self.remarks)
        return combine(all_answers, across, weights, self.remarks, by_birth=self.request.by_birth)

    def frames(
        self, statistics: Statistics, versus: str | None, place: Place
    ) -> list[pd.DataFrame]:
        """Return tables of the statistics of each answer, or of its difference from `versus`."""
        if not versus and statistics == Statistics():
            frames = kept_frames(self.store, self.manifest, self.request, self.remarks)
            if frames is not None:
                return frames

        all_answers = self.answers()
        if not versus:
            return summary_frames(all_answers, statistics, place)

        reference = reference_of(versus, self.manifest)
        coordinate = reference.coordinate
        if coordinate == self.request.across:
            raise InputError(f"`versus` names a {coordinate}, and `across` combines those")
        # The reference is compared with itself only where nothing else is selected.
        others = [answer for answer in all_answers if answer.labels[coordinate] != reference.name]
        return difference_frames(
            others or all_answers,
            reference.name,
            partial(self._counterpart, reference=reference),
            statistics,
            place,
            self.remarks,
        )

    def _answers_to(self, question: Question, forecasts: list[StoredForecast]) -> list[Drawable]:
        """Return the forecasts' answers to one question, on one life or two as it asks."""
        request = self.request
        on_one_life = answers(
            forecasts, question, request.year, request.age, request.cohort, self.remarks
        )
        if request.across in ("population", "sex"):
            on_one_life = whole_groups(on_one_life, forecasts, request.across, self.remarks)
        if question.options.second_age is None:
            return list(on_one_life)
        couples = [self._with_second_life(answer) for answer in on_one_life]
        return [couple for couple in couples if couple is not None]

    def _is_a_price_on_period_rates(self, question: Question) -> bool:
        """Return whether a contract is valued on the period basis only because none was chosen."""
        is_contract = bool(question.terms)
        basis_was_chosen = bool(self.request.options.get("basis"))
        return is_contract and question.options.basis == "period" and not basis_was_chosen

    def _with_second_life(self, first: Answer) -> TwoLives | None:
        """Return the answer on two lives, or None if the second life's forecast is unfinished."""
        second_sex = first.question.options.second_sex or _OTHER_SEX[first.forecast.entry.sex]
        second = self._sibling(first.forecast, Reference("sex", second_sex))
        if second is None:
            return None
        return TwoLives.of(first, second, self.remarks, trim=self.request.year is None)

    def _sibling(self, forecast: StoredForecast, reference: Reference) -> StoredForecast | None:
        """Return the forecast that has the reference's name, and otherwise this forecast's names.

        If that is unfinished, remark on it and return None.
        """
        key = forecast.entry.key._replace(**{reference.coordinate: reference.name})
        if key not in self.manifest.entries:
            raise InputError(f"the store has no {key} to pair {forecast.entry} with")
        sibling = StoredForecast(self.store, self.manifest.entries[key])
        problem = sibling.problem()
        if problem:
            self.remarks.incomplete.append(f"{sibling.entry} {problem}")
            return None
        return sibling

    def _counterpart(self, answer: Drawable, reference: Reference) -> Drawable | None:
        """Return the same answer from the reference's forecasts, or None if any is unfinished."""
        if isinstance(answer, Combined):
            counterparts = [self._counterpart(member, reference) for member in answer.members]
            finished = [member for member in counterparts if member is not None]
            if len(finished) < len(counterparts):
                return None
            return answer.with_members(finished)

        if isinstance(answer, TwoLives):
            first = self._sibling(answer.first.forecast, reference)
            second = self._sibling(answer.second, reference)
            if reference.coordinate == "sex":
                raise InputError("two lives cannot be compared across the sexes")
            if first is None or second is None:
                return None
            return TwoLives(replace(answer.first, forecast=first), second)

        (forecast,) = answer.forecasts
        sibling = self._sibling(forecast, reference)
        if sibling is None:
            return None
        return Answer(sibling, answer.question, answer.years, answer.ages)
