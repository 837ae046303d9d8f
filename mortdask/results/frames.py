"""Lay out answers as tables, with a row for each year and age.

A data frame costs more to make than most answers, so all answers to one question share one.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from mortdask.conventions import COORDINATES, Array
from mortdask.errors import InputError
from mortdask.measures.question import Question
from mortdask.measures.statistics import statistic_names
from mortdask.results.answer import Drawable
from mortdask.results.blocks import Subject
from mortdask.results.computing import Place
from mortdask.results.statistics_table import Columns, Statistics, statistics_of
from mortdask.store.manifest import Entry

# This bounds the memory of a table of single draws.
_MOST_ROWS = 50_000_000


def summary_frames(
    answers: Sequence[Drawable], statistics: Statistics, place: Place
) -> list[pd.DataFrame]:
    """Return tables of the answers' statistics."""
    tables = statistics_of([Subject(answer) for answer in answers], statistics, place)
    return answer_frames(answers, tables)


def draw_frames(answers: Sequence[Drawable], place: Place) -> list[pd.DataFrame]:
    """Return a table for each answer, with a row for each year, age and draw."""
    row_count = sum(len(answer.years) * len(answer.ages) * answer.count for answer in answers)
    if row_count > _MOST_ROWS:
        raise InputError(
            f"these are {row_count:,} draws, and a table holds {_MOST_ROWS:,}; select fewer"
        )
    tasks = [partial(answer.draws, range(answer.count)) for answer in answers]
    frames = []
    for answer, draws in zip(answers, place.map("draws", tasks), strict=True):
        (cells,) = answer_frames([answer], [{}])
        rows = cells.loc[cells.index.repeat(answer.count)]
        draw_numbers = np.tile(np.arange(answer.count), len(cells))
        frames.append(rows.assign(draw=draw_numbers, value=draws.ravel()))
    return frames


def answer_frames(
    answers: Sequence[Drawable],
    tables: Sequence[Columns],
    texts: Sequence[Mapping[str, str]] | None = None,
) -> list[pd.DataFrame]:
    """Return a frame for each run of answers to one question.

    Each answer has a table of statistics, and may have some `texts` to show in columns after them.
    """
    if texts is None:
        texts = [{}] * len(answers)
    frames = []
    for _, run in groupby(range(len(answers)), key=lambda place: answers[place].question):
        places = list(run)
        rows = slice(places[0], places[-1] + 1)
        frames.append(_frame_of(answers[rows], tables[rows], texts[rows]))
    return frames


def _frame_of(
    answers: Sequence[Drawable], tables: Sequence[Columns], texts: Sequence[Mapping[str, str]]
) -> pd.DataFrame:
    """Return the rows of some answers to one question."""
    row_counts = np.array([len(answer.years) * len(answer.ages) for answer in answers])
    labels = [answer.labels for answer in answers]
    columns: dict[str, Any] = {
        "year": np.concatenate([answer.years.repeat(len(answer.ages)) for answer in answers]),
        "age": np.concatenate([np.tile(answer.ages, len(answer.years)) for answer in answers]),
    }
    for name in tables[0]:
        columns[name] = np.concatenate([table[name].ravel() for table in tables])
    for name in texts[0]:
        columns[name] = _repeated([of_answer[name] for of_answer in texts], row_counts)
    names = {name: [of_answer[name] for of_answer in labels] for name in COORDINATES}
    return _question_frame(answers[0].question, names, row_counts, columns)


def kept_frame(
    question: Question,
    entries: Sequence[Entry],
    row_counts: Array,
    cells: Mapping[str, Array],
    values: Array,
) -> pd.DataFrame:
    """Return the kept statistics of some forecasts, which have `row_counts` rows each.

    `cells` has the year and the age of each row, and `values` are by (row, statistic).
    """
    statistics = dict(zip(statistic_names(), values.T, strict=True))
    names = {name: [getattr(entry, name) for entry in entries] for name in COORDINATES}
    return _question_frame(question, names, row_counts, {**cells, **statistics})


def _question_frame(
    question: Question,
    names: Mapping[str, Sequence[str]],
    row_counts: Array,
    columns: Mapping[str, Any],
) -> pd.DataFrame:
    """Return the answers' labels, then `columns`, and then any cohort and contract terms.

    `names` has each answer's name on each coordinate, and `row_counts` the number of its rows.
    `columns` are by row, and begin with the year and the age.
    """
    all_columns = {name: _repeated(labels, row_counts) for name, labels in names.items()}
    all_columns["measure"] = question.label
    all_columns.update(columns)
    if question.options.basis == "cohort":
        all_columns["cohort"] = columns["year"] - columns["age"]
    return pd.DataFrame(all_columns | question.terms)


def _repeated(texts: Sequence[str], counts: Array) -> Any:
    """Return a column of text. Converting before repeating is the quicker order."""
    return pd.Series(texts).array.repeat(counts)
