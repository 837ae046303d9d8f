"""Answer for many forecasts at once from the summary's cubes, without opening their groups.

Each function returns None where the cubes cannot give all that the groups would. The groups then
answer, and say what is wrong if anything is.
"""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mortdask.measures.question import Question
from mortdask.results.coverage import Coverage, empty_selection, is_kept
from mortdask.results.frames import kept_frame
from mortdask.results.kept_unindexed import unindexed_frames
from mortdask.results.remarks import Remarks
from mortdask.results.request import QueryRequest
from mortdask.store.arrays import DamageError
from mortdask.store.extent import Extent
from mortdask.store.forecast import StoredForecast
from mortdask.store.manifest import Entry, Manifest
from mortdask.store.store import Store
from mortdask.store.summary_index import Cells, Cubes

# On a disk, reading this many groups takes no longer than reading the index and a large chunk.
_FEW_FORECASTS = 16

logger = logging.getLogger(__name__)


def kept_frames(
    store: Store, manifest: Manifest, request: QueryRequest, remarks: Remarks
) -> list[pd.DataFrame] | None:
    """Return a table of the kept statistics for each measure that is asked for.

    `remarks` are added to only if the tables are returned.
    """
    entries = request.selection.entries(manifest)
    questions = request.questions(manifest.default_measure)
    if request.across or not all(question.plain for question in questions):
        return None
    cubes = _cubes_for(store, manifest, entries)
    if cubes is None:
        if len(entries) <= _FEW_FORECASTS:
            return None
        return unindexed_frames(store, manifest, request, entries, remarks)

    finished = [entry for entry in entries if entry in cubes.extents]
    frames = []
    warnings: list[str] = []
    for question in questions:
        frame = _answer(cubes, question, finished, request, warnings)
        if frame is None:
            return None
        frames.append(frame)

    for forecast in _not_in(cubes, store, entries):
        remarks.incomplete.append(f"{forecast.entry} {forecast.problem()}")
    remarks.warnings += warnings
    return frames


def kept_headline(
    store: Store, manifest: Manifest, entries: Sequence[Entry], question: Question
) -> pd.DataFrame | None:
    """Return the statistics of each finished forecast in its last year, at its first kept age."""
    cubes = _cubes_for(store, manifest, entries)
    if cubes is None or not question.plain:
        return None
    finished = [entry for entry in entries if entry in cubes.extents]
    extents = {cubes.extents[entry] for entry in finished}
    cells = {extent: Cells(extent.years[-1:], extent.ages[:1]) for extent in extents}
    return _frame(cubes, question, finished, cells)


def _cubes_for(store: Store, manifest: Manifest, entries: Sequence[Entry]) -> Cubes | None:
    """Return the cubes, if they hold every finished one of these forecasts, and at least one."""
    if store.files.is_local and len(entries) <= _FEW_FORECASTS:
        return None
    cubes = Cubes.of(store.files, manifest)
    if cubes is None or not any(entry in cubes.extents for entry in entries):
        return None
    if any(forecast.done for forecast in _not_in(cubes, store, entries)):
        return None
    return cubes


def _not_in(cubes: Cubes, store: Store, entries: Sequence[Entry]) -> list[StoredForecast]:
    return [StoredForecast(store, entry) for entry in entries if entry not in cubes.extents]


def _answer(
    cubes: Cubes,
    question: Question,
    entries: Sequence[Entry],
    request: QueryRequest,
    warnings: list[str],
) -> pd.DataFrame | None:
    """Return the rows of the forecasts that have any of the years and ages, and add `warnings`."""
    extents = [cubes.extents[entry] for entry in entries]
    coverage = Coverage(question, extents, request.year, request.age, cohort=None)
    cells = {}
    for extent in set(extents):
        covered = coverage.of(extent)
        if covered.is_empty:
            continue
        if not is_kept(extent, covered.years, covered.ages):
            return None
        cells[extent] = Cells(covered.years, covered.ages)
    if not cells:
        raise empty_selection()

    answering = []
    for entry, extent in zip(entries, extents, strict=True):
        warnings += coverage.of(extent).warnings(entry)
        if extent in cells:
            answering.append(entry)
    return _frame(cubes, question, answering, cells)


def _frame(
    cubes: Cubes, question: Question, entries: Sequence[Entry], cells: Mapping[Extent, Cells]
) -> pd.DataFrame | None:
    """Return each forecast's statistics, at the `cells` of its extent."""
    if not all(question.name in entry.measures for entry in entries):
        return None
    try:
        values = cubes.statistics(question.name, entries, cells)
    except DamageError as error:
        logger.debug("The summary is passed over: %s", error)
        return None

    years_by_row = {extent: years.repeat(len(ages)) for extent, (years, ages) in cells.items()}
    ages_by_row = {extent: np.tile(ages, len(years)) for extent, (years, ages) in cells.items()}
    extents = [cubes.extents[entry] for entry in entries]
    cells_by_row = {
        "year": np.concatenate([years_by_row[extent] for extent in extents]),
        "age": np.concatenate([ages_by_row[extent] for extent in extents]),
    }
    row_counts = np.array([len(years_by_row[extent]) for extent in extents])
    return kept_frame(question, entries, row_counts, cells_by_row, values)
