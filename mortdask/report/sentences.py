"""The report's first sentences, and the warnings that belong beside them."""

import logging
import re

import pandas as pd

from mortdask.conventions import COORDINATES
from mortdask.errors import InputError
from mortdask.measures.question import Question
from mortdask.report.surfaces import plain_label
from mortdask.results.results import Results

_log = logging.getLogger(__name__)
_PEOPLE = {"female": "women", "male": "men", "total": "both sexes"}
_MOST_WARNINGS = 6
# Warnings that begin with this many equal letters are taken for one kind.
_LETTERS_OF_A_KIND = 24


def _number(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.3g}"


def _starting_point(results: Results, row: pd.Series) -> str:
    """Return words such as "from 81.1 in 2017 ", or none if that year has no observed value."""
    series = {"population": row["population"], "sex": row["sex"]}
    year = results.forecasts(model=row["model"], **series)[0].description.jump_off_year
    try:
        past = results.observed(row["measure"], year=year, age=row["age"], **series)
    except InputError as error:
        _log.info("the report's first sentence has no observed value: %s", error)
        return ""
    return f"from {_number(past['value'].iloc[0])} in {year} "


def _of_one_population(results: Results, row: pd.Series, measure: str) -> str:
    return (
        f"For {_PEOPLE[row['sex']]} in {row['population']}, {measure} is forecast to go "
        f"{_starting_point(results, row)}to {_number(row['central'])} in {row['year']}. It lies "
        f"between {_number(row['q0.025'])} and {_number(row['q0.975'])} in 95 of 100 simulated "
        "futures."
    )


def _of_many_populations(rows: pd.DataFrame, measure: str) -> str:
    lowest = rows.iloc[rows["central"].argmin()]
    highest = rows.iloc[rows["central"].argmax()]
    return (
        f"For {_PEOPLE[lowest['sex']]} in {len(rows)} populations, {measure} in {lowest['year']} "
        f"is forecast to range from {_number(lowest['central'])} ({lowest['population']}) to "
        f"{_number(highest['central'])} ({highest['population']}), with a median of "
        f"{_number(rows['central'].median())}."
    )


def _of_the_models(headline: pd.DataFrame, first: pd.Series, question: Question) -> str:
    """Name the model of the `first` row, and say how far the others are from each other."""
    text = f"These figures are from the model {first['model']}."
    comparable = headline[(headline["age"] == first["age"]) & (headline["year"] == first["year"])]
    models = comparable["model"].nunique()
    if models == 1:
        return text
    by_series = comparable.groupby(["population", "sex"])["central"]
    typical_range = (by_series.max() - by_series.min()).median()
    return (
        f"{text} The highest and lowest of {models} models typically differ by {typical_range:.2g} "
        f"{question.measure.units}, which is uncertainty beyond any one model's intervals."
    )


def forecast_sentences(results: Results, headline: pd.DataFrame) -> list[str]:
    """Return a sentence for each sex on the job's first model, and one on the other models."""
    first = headline.iloc[0]
    question = Question.of(first["measure"])
    measure = plain_label(question, first["age"])
    leading = headline[(headline["model"] == first["model"]) & (headline["age"] == first["age"])]
    sentences = []
    for _, rows in leading.groupby("sex", sort=False):
        if len(rows) > 1:
            sentences.append(_of_many_populations(rows, measure))
        else:
            sentences.append(_of_one_population(results, rows.iloc[0], measure))
    sentences.append(_of_the_models(headline, first, question))
    return sentences


def backtest_sentence(ranking: pd.DataFrame) -> str:
    """Say how the best model of a backtest did."""
    best = ranking.iloc[0]
    return (
        f"Tested on the past, {best['model']} came closest: it missed "
        f"{plain_label(Question.of('ex'), best['age'])} by {best['mae']:.2f} years on average, and "
        f"its 95% intervals held {best['coverage95']:.0%} of what happened."
    )


def valuation_sentence(values: pd.DataFrame) -> str:
    """Say what the book is worth under the first model."""
    row = values.iloc[0]
    return (
        f"On 1 January {row['year']} the book is worth {row['mean']:,.0f} on average under "
        f"{row['model']}. In one future out of 200 it needs more than {row['q0.995']:,.0f}."
    )


def _missing_forecasts(status: pd.DataFrame) -> list[str]:
    """Return a line for each state other than done, with one forecast as an example."""
    lines = []
    for state, rows in status[status["state"] != "done"].groupby("state"):
        example = rows.iloc[0]
        lines.append(
            f"{len(rows)} of {len(status)} forecasts are {state}, and are not shown. "
            f"{example['population']}/{example['sex']}/{example['model']}: {example['reason']}"
        )
    return lines


def _kind_of(warning: str) -> str:
    """Return a warning's opening letters, without the names and numbers that vary."""
    return re.sub(r"[^a-z]", "", warning)[:_LETTERS_OF_A_KIND]


def _example_of(rows: pd.DataFrame) -> str:
    """Return the first of some warnings of one kind, and count the others."""
    first = rows.iloc[0]
    where = ", ".join(first[name] for name in COORDINATES if first[name])
    line = f"{where}: {first['warning']}"
    if len(rows) > 1:
        line += f" (and {len(rows) - 1} more like it)"
    return line


def main_warnings(status: pd.DataFrame, warnings: pd.DataFrame) -> list[str]:
    """Return what is missing, and then an example of each kind of warning, the commonest first."""
    grouping = warnings.groupby([warnings["model"], warnings["warning"].map(_kind_of)])
    kinds = sorted((rows for _, rows in grouping), key=len, reverse=True)
    lines = _missing_forecasts(status)
    lines += map(_example_of, kinds[:_MOST_WARNINGS])
    if len(kinds) > _MOST_WARNINGS:
        lines.append(f"{len(kinds) - _MOST_WARNINGS} more kinds of warning are listed at the end.")
    return lines
