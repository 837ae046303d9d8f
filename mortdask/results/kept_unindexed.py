"""Answer from the cubes of a summary that has no index, as `kept` does from one that has.

Only years and ages that are spelled out can be answered so, and only if every finished forecast
keeps them all. Then nothing is left out, and there is nothing to warn of.
"""

import logging
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from mortdask.conventions import Array
from mortdask.measures.question import Question
from mortdask.results.frames import kept_frame
from mortdask.results.remarks import Remarks
from mortdask.results.request import QueryRequest
from mortdask.results.selection import chosen_numbers, is_closed
from mortdask.store.arrays import DamageError
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.opening import open_forecasts
from mortdask.store.store import Store
from mortdask.store.summary_index import Cells
from mortdask.store.summary_unindexed import UnindexedCubes

logger = logging.getLogger(__name__)


def unindexed_frames(
    store: Store,
    manifest: Manifest,
    request: QueryRequest,
    entries: Sequence[Entry],
    remarks: Remarks,
) -> list[pd.DataFrame] | None:
    """Return a table for each measure, or None if the forecasts' own groups must answer."""
    if not is_closed(request.year) or not is_closed(request.age):
        return None
    questions = request.questions(manifest.default_measure)
    try:
        cubes = UnindexedCubes.of(store.files, manifest)
        if cubes is None:
            return None
        ages = chosen_numbers("age", request.age, cubes.ages)
        years = chosen_numbers("year", request.year, cubes.years)
        cells = Cells(np.asarray(years), np.asarray(ages))
        by_question = _statistics_by_question(cubes, questions, entries, cells)
    except DamageError as error:
        logger.debug("The summary is passed over: %s", error)
        return None
    if by_question is None:
        return None

    # By (question, entry, year, age). A forecast with a gap must turn out to be unfinished.
    is_gap = np.array([np.isnan(values).all(axis=-1) for values in by_question])
    has_gap = np.asarray(is_gap.any(axis=(0, 2, 3)))
    whole = list(compress(entries, ~has_gap))
    with_gaps = open_forecasts(store, list(compress(entries, has_gap)))
    if not whole or any(forecast.done for forecast in with_gaps):
        return None

    for forecast in with_gaps:
        remarks.incomplete.append(f"{forecast.entry} {forecast.problem()}")
    pairs = zip(questions, by_question, strict=True)
    return [_frame(question, whole, cells, values[~has_gap]) for question, values in pairs]


def _statistics_by_question(
    cubes: UnindexedCubes, questions: Sequence[Question], entries: Sequence[Entry], cells: Cells
) -> list[Array] | None:
    """Return each measure by (entry, year, age, statistic), or None if the cubes lack any."""
    by_question = []
    for question in questions:
        if not all(question.name in entry.measures for entry in entries):
            return None
        values = cubes.statistics(question.name, entries, cells)
        if values is None:
            return None
        by_question.append(values)
    return by_question


def _frame(
    question: Question, entries: Sequence[Entry], cells: Cells, values: Array
) -> pd.DataFrame:
    """Return the rows of `values`, which are by (entry, year, age, statistic)."""
    years, ages = cells
    cells_by_row = {
        "year": np.tile(years.repeat(len(ages)), len(entries)),
        "age": np.tile(ages, len(years) * len(entries)),
    }
    values_by_row = values.reshape(-1, values.shape[-1])
    row_counts = np.full(len(entries), len(years) * len(ages))
    return kept_frame(question, entries, row_counts, cells_by_row, values_by_row)
