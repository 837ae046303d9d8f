"""The report's tables, with their numbers written out for `page.html`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from mortdask.conventions import SeriesKey
from mortdask.measures.question import Question
from mortdask.report.surfaces import plain_label

_MOST_ROWS = 500


class Column(NamedTuple):
    """A column's heading, and the format of its numbers. One without a format holds text."""

    heading: str
    format: str = ""


RANKING = {
    "model": Column("Model"),
    "age": Column("Age"),
    "mae": Column("Mean error, years", ".2f"),
    "bias": Column("Bias, years", "+.2f"),
    "log_rate_mae": Column("Error of death rates", ".0%"),
    "coverage80": Column("Within the 80% interval", ".0%"),
    "coverage95": Column("Within the 95% interval", ".0%"),
    "crps": Column("Score of the whole range (CRPS)", ".2f"),
}
VALUES = {
    "model": Column("Model"),
    "scenario": Column("Scenario"),
    "central": Column("Central value", ",.0f"),
    "mean": Column("Mean", ",.0f"),
    "sd": Column("Standard deviation", ",.0f"),
    "q0.995": Column("Exceeded 1 time in 200", ",.0f"),
    "duration": Column("Duration, years", ".1f"),
}


@dataclass(frozen=True)
class Listing:
    """The first `rows` of a table as text, and how many `more` it has."""

    columns: list[Column]
    rows: list[list[str]]
    more: int


def listing(frame: pd.DataFrame, columns: Mapping[str, Column] | None = None) -> Listing:
    """Return some columns of a table; by default all, as text."""
    if columns is None:
        columns = {name: Column(name.capitalize()) for name in frame}
    rows = []
    for record in frame.head(_MOST_ROWS).to_dict("records"):
        rows.append([format(record[name], column.format) for name, column in columns.items()])
    return Listing(list(columns.values()), rows, more=len(frame) - len(rows))


class HeadlineColumn(NamedTuple):
    """A model, and words for the measure, age and year that its column shows."""

    model: str
    label: str


class Figure(NamedTuple):
    """A central value and its 95% interval."""

    central: str
    low: str
    high: str


@dataclass(frozen=True)
class Headline:
    """The forecasts' last year, with a row for each series and a column for each model."""

    columns: list[HeadlineColumn]
    rows: dict[SeriesKey, dict[HeadlineColumn, Figure]]


def headline_table(frame: pd.DataFrame) -> Headline:
    """Lay out the table that `Results.headline` gives."""
    style = ".1f" if frame["central"].abs().max() >= 10 else ".3g"
    question = Question.of(frame["measure"].iloc[0])
    headline = Headline([], {})
    for record in frame.to_dict("records"):
        label = f"{plain_label(question, record['age'])}, {record['year']}"
        column = HeadlineColumn(record["model"], label)
        if column not in headline.columns:
            headline.columns.append(column)
        row = headline.rows.setdefault(SeriesKey(record["population"], record["sex"]), {})
        row[column] = Figure(
            central=format(record["central"], style),
            low=format(record["q0.025"], style),
            high=format(record["q0.975"], style),
        )
    return headline
