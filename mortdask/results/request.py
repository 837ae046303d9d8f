"""What a user asks of `query`, `draws` or `draw_table`, as one object that checks itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mortdask.errors import InputError, unknown_name
from mortdask.measures.question import Question, questions_of
from mortdask.results.selection import (
    Names,
    Numbers,
    Selection,
    check_years_or_cohorts,
    list_iterators,
)
from mortdask.results.weights import Weights

_ACROSS = ("population", "sex", "model")


@dataclass(frozen=True, kw_only=True)
class QueryRequest:
    """The draws that are asked for. The fields are the keywords of `Results.query`.

    `options` holds the measures' own keywords, such as `interest`; one that is None is not given.
    Keywords that contradict each other are refused here, and names that a store lacks by `Query`.
    """

    selection: Selection
    measure: Names
    options: Mapping[str, object]
    year: Numbers
    age: Numbers
    cohort: Numbers
    across: str | None
    weights: Weights

    def __post_init__(self) -> None:
        list_iterators(self, ("measure", "year", "age", "cohort"))
        if self.weights is not None and not self.across:
            raise InputError("`weights` has no meaning without `across`")
        check_years_or_cohorts(self.year, self.cohort)
        if self.weights == "backtest" and self.across != "model":
            raise InputError("a backtest's weights are for `across` model")
        if self.across and self.across not in _ACROSS:
            raise InputError(unknown_name("value of `across`", self.across, _ACROSS))

    @property
    def by_birth(self) -> bool:
        """Whether years of birth are asked for, in place of calendar years."""
        return self.cohort is not None

    def questions(self, default_measure: str) -> list[Question]:
        """Return each measure with its options. Birth cohorts put all on the cohort basis."""
        options = dict(self.options)
        if self.by_birth:
            options["basis"] = "cohort"
        questions = questions_of(self.measure or default_measure, options)
        check_basis(questions, self.options)
        return questions


def check_basis(questions: Sequence[Question], options: Mapping[str, object]) -> None:
    """Refuse the period basis where every measure follows a cohort, and so overrules it."""
    all_cohorts = all(question.options.basis == "cohort" for question in questions)
    if options.get("basis") == "period" and all_cohorts:
        raise InputError(
            "`basis` is period, but birth cohorts and measures such as cohort_ex follow people "
            "through the years; leave out one of the two"
        )
