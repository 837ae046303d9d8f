"""The report's first sentences, and the warnings that belong beside them."""

import re
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from mortdask.errors import InputError
from mortdask.measures.question import Question
from mortdask.report.surfaces import plain_label
from mortdask.results.results import Results

_PEOPLE = {"female": "women", "male": "men", "total": "both sexes"}
_MOST_WARNINGS = 6


def _number(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.3g}"


def _one_series(results: Results, row: pd.Series, name: str) -> str:
    start, names = "", {key: row[key] for key in ("population", "sex")}
    year = results.forecasts(model=row["model"], **names)[0].description.jump_off_year
    with suppress(InputError):
        past = results.observed(row["measure"], year=year, age=row["age"], **names)
        start = f"from {_number(past['value'].iloc[0])} in {year} "
    return (
        f"For {_PEOPLE[row['sex']]} in {row['population']}, {name} is forecast to go {start}to "
        f"{_number(row['central'])} in {row['year']}. It lies between {_number(row['q0.025'])} and "
        f"{_number(row['q0.975'])} in 95 of 100 simulated futures."
    )


def _many_series(rows: pd.DataFrame, name: str) -> str:
    low, high = (rows.iloc[at] for at in (rows["central"].argmin(), rows["central"].argmax()))
    return (
        f"For {_PEOPLE[low['sex']]} in {len(rows)} populations, {name} in {low['year']} is "
        "forecast "
        f"to range from {_number(low['central'])} ({low['population']}) to "
        f"{_number(high['central'])} ({high['population']}), with a median of "
        f"{_number(rows['central'].median())}."
    )


def forecast_sentences(results: Results, headline: pd.DataFrame) -> Iterator[str]:
    """Of the job's first model."""
    lead = headline["model"].iloc[0]
    own = headline[headline["model"] == lead]
    age, year = own["age"].iloc[0], own["year"].iloc[0]
    name = plain_label(Question.of(own["measure"].iloc[0]), age)
    for _, rows in own[own["age"] == age].groupby("sex", sort=False):
        if len(rows) > 1:
            yield _many_series(rows, name)
        else:
            yield _one_series(results, rows.iloc[0], name)
    alike = headline[(headline["age"] == age) & (headline["year"] == year)]
    ranges = alike.groupby(["population", "sex"])["central"].agg(lambda one: one.max() - one.min())
    text = f"These figures are from the model {lead}."
    if (count := alike["model"].nunique()) > 1:
        units = Question.of(own["measure"].iloc[0]).measure.units
        text += (
            f" The highest and lowest of {count} models typically differ by {ranges.median():.2g} "
            f"{units}, which is uncertainty beyond any one model's intervals."
        )
    yield text


def backtest_sentence(ranking: pd.DataFrame) -> str:
    best = ranking.iloc[0]
    return (
        f"Tested on the past, {best['model']} came closest: it missed "
        f"{plain_label(Question.of('ex'), best['age'])} by {best['mae']:.2f} years on average, and "
        f"its 95% intervals held {best['coverage95']:.0%} of what happened."
    )


def valuation_sentence(values: pd.DataFrame) -> str:
    row = values.iloc[0]
    return (
        f"On 1 January {row['year']} the book is worth {row['mean']:,.0f} on average under "
        f"{row['model']}. In one future out of 200 it needs more than {row['q0.995']:,.0f}."
    )


def main_warnings(status: pd.DataFrame, warnings: pd.DataFrame) -> list[str]:
    """What is missing, then one example of each kind of warning, the commonest first."""
    missing = status[status["state"] != "done"]
    found = [
        f"{len(rows)} of {len(status)} forecasts are {state}, and are not shown. "
        f"{'/'.join(rows.iloc[0][['population', 'sex', 'model']])}: {rows['reason'].iloc[0]}"
        for state, rows in missing.groupby("state")
    ]
    kinds = warnings["warning"].map(lambda text: re.sub(r"[^a-z]", "", text)[:24])
    groups = sorted(
        (rows for _, rows in warnings.groupby([warnings["model"], kinds])), key=len, reverse=True
    )
    for rows in groups[:_MOST_WARNINGS]:
        first, more = rows.iloc[0], f" (and {len(rows) - 1} more like it)" * (len(rows) > 1)
        where = ", ".join(filter(None, first[["population", "sex", "model", "scenario"]]))
        found.append(f"{where}: {first['warning']}{more}")
    if len(groups) > _MOST_WARNINGS:
        found.append(f"{len(groups) - _MOST_WARNINGS} more kinds of warning are listed at the end.")
    return found
